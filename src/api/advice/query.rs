//! What the user knows of the store.

use super::allowance::is_exempt;
use crate::api::{Code, Plan};
use crate::base::{Error, Result, work};
use crate::plan::{Medium, Request};

/// More sub-chunks than this are never good advice.
const MAX_SUB_CHUNKS: u64 = 4096;
/// Codes whose plans for all shards would go through more terms than this are passed over.
const MAX_TERMS: u64 = 1 << 24;
const MAX_SHARD_BYTES: u64 = 1 << 48;
/// Ceph gets a longer object as several stripes, since it rewrites whole ones.
const CEPH_CHUNK_BYTES: u64 = 1 << 20;
const CEPH_SHARDS: u64 = 255;
/// About what the planner spends on other sets of helpers.
const EXPLORING_WORK: u64 = 12_000_000;

/// The store that [`recommend`](super::recommend) is asked about.
#[derive(Clone, Debug)]
pub struct Query {
    pub(super) data_shards: usize,
    pub(super) parity_shards: usize,
    /// A shard's length, or with `is_object` that of all data shards together.
    bytes: u64,
    is_object: bool,
    least_read_bytes: u64,
    transfer_only: bool,
    pub(super) medium: Medium,
    pub(super) ceph: bool,
    pub(super) sites: Option<usize>,
    pub(super) second_away: f64,
    pub(super) patterns: usize,
    pub(super) all_unbeaten: bool,
}

impl Query {
    /// Asks about codes with `k` data shards and `m` parity shards.
    pub fn new(data_shards: usize, parity_shards: usize) -> Self {
        Self {
            data_shards,
            parity_shards,
            bytes: 1 << 20,
            is_object: false,
            least_read_bytes: 1,
            transfer_only: false,
            medium: Medium::default(),
            ceph: false,
            sites: None,
            second_away: 0.1,
            patterns: 0,
            all_unbeaten: false,
        }
    }

    /// The length of a shard, by default 1 MiB. It replaces [`object_bytes`](Self::object_bytes).
    #[must_use]
    pub fn shard_bytes(mut self, shard_bytes: u64) -> Self {
        self.bytes = shard_bytes;
        self.is_object = false;
        self
    }

    /// The length of a typical object, which is cut into the data shards. It replaces
    /// [`shard_bytes`](Self::shard_bytes).
    #[must_use]
    pub fn object_bytes(mut self, object_bytes: u64) -> Self {
        self.bytes = object_bytes;
        self.is_object = true;
        self
    }

    /// Leaves out codes whose sub-chunks would be shorter than this, such as a disk block.
    #[must_use]
    pub fn least_read_bytes(mut self, least_read_bytes: u64) -> Self {
        self.least_read_bytes = least_read_bytes;
        self
    }

    /// Whether helpers can only send bytes as they are stored.
    #[must_use]
    pub fn transfer_only(mut self, transfer_only: bool) -> Self {
        self.transfer_only = transfer_only;
        self
    }

    /// What shards are stored on, by default flash. It changes the costs, but no other figure.
    #[must_use]
    pub fn medium(mut self, medium: Medium) -> Self {
        self.medium = medium;
        self
    }

    /// Whether the store is a Ceph pool with regrow's plugin. Helpers then cannot compute and must
    /// all send equally much, and the figures are those of what the plugin fetches.
    #[must_use]
    pub fn ceph(mut self, ceph: bool) -> Self {
        self.ceph = ceph;
        self
    }

    /// The number of racks or servers that a stripe's shards are dealt out to, in turn. A shard is then
    /// rebuilt at its own site, and every figure of what is sent counts only what crosses sites.
    #[must_use]
    pub fn sites(mut self, sites: usize) -> Self {
        self.sites = Some(sites);
        self
    }

    /// The share of repairs, from 0 to 1, in which a second shard is slow, away or lost. It is 0.1
    /// by default. It sets the costs, and so which codes are tried first.
    #[must_use]
    pub fn second_away(mut self, share: f64) -> Self {
        self.second_away = share;
        self
    }

    /// The most cases to plan for each sampled figure, however long that
    /// takes. With `n * (n - 1)` for `n` shards, those for bad days are exact. With 0, the default,
    /// a fixed amount of work decides.
    #[must_use]
    pub fn patterns(mut self, patterns: usize) -> Self {
        self.patterns = patterns;
        self
    }

    /// Whether to list the [`unbeaten`](super::Recommendation::unbeaten) profiles too: those that no
    /// other beats on sub-chunks, worst and mean traffic, bytes read, seeks and arithmetic all at once.
    /// Their samples may be a single case, and a code for which even that is too slow is left out.
    #[must_use]
    pub fn all_unbeaten(mut self, all_unbeaten: bool) -> Self {
        self.all_unbeaten = all_unbeaten;
        self
    }

    pub(super) fn shards(&self) -> usize {
        self.data_shards + self.parity_shards
    }

    /// The sites that hold a shard.
    pub(super) fn site_count(&self) -> usize {
        self.sites.unwrap_or(usize::MAX).min(self.shards())
    }

    pub(super) fn site_of(&self, shard: usize) -> u32 {
        (shard % self.site_count()) as u32
    }

    /// The request for these shards, at the site of the first.
    pub(super) fn request(&self, lost: &[usize]) -> Request {
        let request = Request::new(lost.iter().copied());
        if self.site_count() == self.shards() {
            return request;
        }
        let sites = (0..self.shards()).map(|shard| self.site_of(shard));
        request.sites(sites).at(self.site_of(lost[0]))
    }

    /// One parity shard cannot bear the absence of two.
    pub(super) fn has_bad_days(&self) -> bool {
        self.parity_shards > 1
    }

    pub(super) fn with_sizes(&self, profile: &str) -> String {
        format!("{profile} k={} m={}", self.data_shards, self.parity_shards)
    }

    /// What a shard holds of an object, before it is padded to suit a code.
    pub(super) fn unpadded_bytes(&self) -> u64 {
        match self.is_object {
            true => self.bytes.div_ceil(self.data_shards as u64),
            false => self.bytes,
        }
    }

    /// How many stripes an object is cut into.
    pub(super) fn stripes(&self) -> u64 {
        match self.ceph {
            true => self.unpadded_bytes().div_ceil(CEPH_CHUNK_BYTES),
            false => 1,
        }
    }

    pub(super) fn is_transfer_only(&self) -> bool {
        self.transfer_only || self.ceph
    }

    pub(super) fn most_sub_chunks(&self) -> u64 {
        self.most_if_slower(1)
    }

    /// The most sub-chunks for a family whose plans take so many times as long as others'.
    pub(super) fn most_if_slower(&self, factor: u64) -> u64 {
        let shards = self.shards() as u64;
        let affordable = MAX_TERMS / factor / (shards * shards * self.parity_shards as u64);
        (self.unpadded_bytes().div_ceil(self.stripes()) / self.least_read_bytes.max(1))
            .min(affordable)
            .clamp(1, MAX_SUB_CHUNKS)
    }

    /// The plan that the store would follow for some of the absent shards.
    pub(super) fn plan(
        &self,
        code: &Code,
        lost: &[usize],
        absent: &[usize],
        transfer_only: bool,
    ) -> Result<Plan> {
        let request = (self.request(lost))
            .unavailable(absent.iter().copied())
            .transfer_only(transfer_only)
            .equal_payloads(self.ceph);
        let (plan, units) = work::counted(|| code.plan(&request));
        // The planner counts its algebra. That leaves out what a plan takes to lay out and to price,
        // and a third of the time that equal payloads take to try other sets of helpers.
        if !is_exempt(code) {
            work::spend(code.shards() * (3000 + 100 * code.sub_chunks() as usize));
            work::spend(usize::from(self.ceph) * units.min(EXPLORING_WORK) as usize / 2);
        }
        plan
    }

    /// Checks all but `k` and `m`, which must be those of some code.
    pub(super) fn check(&self) -> Result<()> {
        if !(0.0..=1.0).contains(&self.second_away) {
            let reason = "the share of repairs with a second shard away must be from 0 to 1";
            return Err(Error::BadQuery { reason });
        }
        if self.sites.is_some_and(|sites| sites < 2 || self.ceph) {
            let reason = match self.ceph {
                true => "the Ceph plugin does not plan for sites",
                false => "there must be at least two sites, or nothing crosses between them",
            };
            return Err(Error::BadQuery { reason });
        }
        let shards = if self.ceph { self.shards() } else { 0 };
        Error::check_limit("shards (k + m) for Ceph", shards as u64, CEPH_SHARDS)?;
        if self.bytes == 0 {
            let reason = "a shard or an object must have at least one byte";
            return Err(Error::BadQuery { reason });
        }
        Error::check_limit("bytes in a shard", self.unpadded_bytes(), MAX_SHARD_BYTES)
    }
}
