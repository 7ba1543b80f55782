//! What the caller wants repaired.

use std::cmp::Reverse;
use std::ops::Range;

use super::{Blocks, Cost, Medium, Span, Widening};
use crate::base::buffers::{PerShard, check_count, check_shard};
use crate::base::memory::{StdVec, ToList};
use crate::base::{Error, MAX_SHARDS, Result, Strategy};
use crate::codes::{Constraints, Loss, Shape};

/// The shards to rebuild, and what the repair may rely on.
///
/// ```
/// let request = regrow::Request::new([3]).unavailable([7]).transfer_only(true);
/// ```
#[derive(Clone, Debug, Default)]
pub struct Request {
    pub(super) lost: StdVec<usize>,
    pub(super) unavailable: StdVec<usize>,
    pub(super) constraints: Constraints,
    pub(super) costs: StdVec<Cost>,
    pub(super) has_costs: bool,
    /// The length at which costs and widened reads are weighed.
    pub(super) shard_bytes: Option<u64>,
    /// For a part of a degraded read, the window at which they are weighed instead.
    pub(super) weighed: Option<Span>,
    pub(super) sub_chunks: Option<Range<u64>>,
    pub(super) spare: bool,
    pub(super) widening: Widening,
    pub(super) sites: Option<StdVec<u32>>,
    pub(super) at: Option<u32>,
    pub(crate) busy: Option<StdVec<u64>>,
    pub(super) least_traffic: bool,
    /// Whether its costs are those of a degraded read that was given none.
    pub(super) weighs_reads: bool,
}

impl Request {
    /// Asks for these shards, each named once. The outputs of the rebuild follow this order.
    pub fn new(lost: impl IntoIterator<Item = usize>) -> Self {
        Self {
            lost: lost.into_iter().collect(),
            ..Self::default()
        }
    }

    /// Adds shards that cannot help. Naming a lost one is harmless.
    #[must_use]
    pub fn unavailable(mut self, shards: impl IntoIterator<Item = usize>) -> Self {
        self.unavailable.extend(shards);
        self
    }

    /// Whether helpers can only send bytes as they are stored. Such a plan never reads more than
    /// plain decoding; with a [`read_alignment`](Self::read_alignment), at the length that was weighed.
    #[must_use]
    pub fn transfer_only(mut self, transfer_only: bool) -> Self {
        self.constraints.transfer_only = transfer_only;
        self
    }

    /// Whether all helpers must send equally much: by padding or by plain decoding, whichever is less.
    #[must_use]
    pub fn equal_payloads(mut self, equal_payloads: bool) -> Self {
        self.constraints.equal_payloads = equal_payloads;
        self
    }

    /// Allows only this strategy, even if another would send less. Planning fails with
    /// [`Error::StrategyUnusable`] if the code has no such repair for the request.
    /// It has no effect if nothing is lost.
    #[must_use]
    pub fn strategy(mut self, strategy: Strategy) -> Self {
        self.constraints.strategy = Some(strategy);
        self
    }

    /// Gives each shard its costs as a helper. The planner then minimises their total for whole
    /// shards of about `shard_bytes`, over strategies and sets of helpers. The plan serves any length.
    #[must_use]
    pub fn costs(mut self, costs: impl IntoIterator<Item = Cost>, shard_bytes: u64) -> Self {
        (self.costs, self.shard_bytes) = (costs.into_iter().collect(), Some(shard_bytes));
        self.has_costs = true;
        self
    }

    /// The length at which to weigh the reads of a [`read_alignment`](Self::read_alignment), for a
    /// request without [`costs`](Self::costs), which set it too.
    #[must_use]
    pub fn cost_shard_bytes(mut self, shard_bytes: u64) -> Self {
        self.shard_bytes = Some(shard_bytes);
        self
    }

    /// Rebuilds only these sub-chunks of each lost shard, and fetches only what they depend on.
    /// [`Code::read`](crate::api::Code::read) does that for a byte range.
    #[must_use]
    pub fn sub_chunks(mut self, sub_chunks: Range<u64>) -> Self {
        self.sub_chunks = Some(sub_chunks);
        self
    }

    /// Whether to add a helper, so that [`Plan::check`](crate::api::Plan::check) covers every payload.
    /// Its payload is traffic on top, and other helpers send more where the check needs it. If the
    /// cheapest repair cannot be checked so, the plan is plain decoding from `k + 1` shards. If the
    /// request rules that out too, planning fails with [`Error::NoCheck`].
    #[must_use]
    pub fn spare_helper(mut self, spare: bool) -> Self {
        self.spare = spare;
        self
    }

    /// Makes helpers read whole blocks of this many bytes, counted from the shard's start; 0 and 1
    /// mean none. Their ranges are widened to those, cut at the shard's end and merged, and all
    /// totals count them so. Payloads stay the same: [`Plan::helper_compute`](crate::api::Plan::helper_compute)
    /// takes the widened ranges, and drops what is not needed. For a
    /// [`transfer_only`](Self::transfer_only) plan that is all it does, on whichever host you like.
    ///
    /// The choice of a plan weighs the widened reads at the length given to [`costs`](Self::costs) or
    /// [`cost_shard_bytes`](Self::cost_shard_bytes). With neither, it ignores the alignment.
    #[must_use]
    pub fn read_alignment(mut self, bytes: u64) -> Self {
        self.widening.alignment = bytes;
        self
    }

    /// Makes helpers read through any gap that takes no longer than a seek on this medium. That widens
    /// their ranges as a [`read_alignment`](Self::read_alignment) does, and is weighed in the same way.
    /// A narrow window of a code with sub-chunks may then read most of the shard.
    #[must_use]
    pub fn medium(mut self, medium: Medium) -> Self {
        self.widening.gap_bytes = medium.seek_bytes();
        self
    }

    /// Whether a [degraded read](crate::api::Code::read) sends the least, whatever its helpers must
    /// read for that. Otherwise, and without costs, they read at most 1.5 times the least that they could.
    #[must_use]
    pub fn least_traffic(mut self, least_traffic: bool) -> Self {
        self.least_traffic = least_traffic;
        self
    }

    /// Gives the site of every shard, lost ones too, as any numbers. A site, such as a rack or a
    /// server, combines what its shards send, with [`Plan::site_compute`](crate::api::Plan::site_compute).
    /// The plan minimises what crosses to the site that rebuilds, and that is never more than plain
    /// decoding sends with a sum from each site. With [`transfer_only`](Self::transfer_only) or
    /// [`equal_payloads`](Self::equal_payloads), sites combine nothing, and only steer the choice of helpers.
    #[must_use]
    pub fn sites(mut self, sites: impl IntoIterator<Item = u32>) -> Self {
        self.sites = Some(sites.into_iter().collect());
        self
    }

    /// Names the site that rebuilds, which may be a new one that holds no shard. Otherwise the plan
    /// [chooses](crate::api::Plan::at) the best of the shards' sites that it finds, and does not count passing
    /// rebuilt shards on. A degraded read takes the site with the most helpers.
    #[must_use]
    pub fn at(mut self, site: u32) -> Self {
        self.at = Some(site);
        self
    }

    /// Says how busy each shard's helper is, in any unit: best, the bytes that this recovery has asked
    /// of it so far. Where others would cost no more, the plan does without the busiest. If the cheapest
    /// repair falls mostly on a few helpers, and those are well above the mean, the plan is plain
    /// decoding, which sends more. Costs or a strategy rule that out. Amending ignores this.
    #[must_use]
    pub fn busy(mut self, busy: impl IntoIterator<Item = u64>) -> Self {
        self.busy = Some(busy.into_iter().collect());
        self
    }

    /// Whether a site may send something other than its helpers' own payloads.
    pub(super) fn lets_sites_combine(&self) -> bool {
        !(self.constraints.transfer_only || self.constraints.equal_payloads)
    }

    pub(super) fn wanted(&self, shape: Shape) -> Range<usize> {
        self.sub_chunks
            .as_ref()
            .map_or(0..shape.sub_chunks, |range| {
                range.start as usize..range.end as usize
            })
    }

    /// Checks the costs and the sub-chunks, and returns the window at which to compare schemes.
    pub(super) fn check(&self, shape: Shape) -> Result<Span> {
        let sub_chunks = shape.sub_chunks as u64;
        if let Some(Range { start, end }) = self.sub_chunks
            && (start >= end || end > sub_chunks)
        {
            return Err(Error::NoSuchSubChunks {
                start,
                end,
                sub_chunks,
            });
        }
        self.check_lists(shape)?;
        if self.shard_bytes == Some(0) {
            return Err(Error::NoCostLength);
        }
        // Eight bytes need no rounding when bits are packed.
        let width = self
            .shard_bytes
            .map_or(8, |bytes| (bytes / sub_chunks).max(1));
        Ok(self.weighed.unwrap_or(Span::whole(width)))
    }

    pub(super) fn check_lists(&self, shape: Shape) -> Result<()> {
        if let Some(sites) = &self.sites {
            check_count(
                "the list of sites, with one for every shard,",
                sites.len(),
                shape.shards(),
            )?;
        } else if self.at.is_some() {
            let reason =
                "the request names the site that rebuilds, but not the sites of the shards";
            return Err(Error::BadArguments { reason });
        }
        if let Some(busy) = &self.busy {
            check_count(
                "the list of how busy each shard is",
                busy.len(),
                shape.shards(),
            )?;
        }
        if self.has_costs {
            check_count("costs", self.costs.len(), shape.shards())?;
        }
        match self.costs.iter().position(|cost| !cost.is_valid()) {
            Some(shard) => Err(Error::BadCost { shard }),
            None => Ok(()),
        }
    }

    /// The blocks in which to count reads when comparing schemes. They mean nothing without a length.
    pub(super) fn blocks(&self, shape: Shape, span: Span) -> Option<Blocks> {
        // A plan by transfer must not read more than `k` windows hold. A narrow window that is
        // widened to whole blocks passes that even with plain decoding, so it is not widened here.
        let is_narrow = span.width < span.sub_chunk_bytes;
        let is_for_read = self.weighed.is_some()
            && self.has_costs
            && !(is_narrow && self.constraints.transfer_only);
        Blocks::new(self.widening, shape.sub_chunks, span)
            .filter(|_| self.shard_bytes.is_some() || is_for_read)
    }

    /// For each shard, whether it is lost.
    pub(super) fn lost_set(&self, shape: Shape) -> Result<[bool; MAX_SHARDS]> {
        let mut is_lost = [false; MAX_SHARDS];
        for &shard in &self.lost {
            check_shard(shard, shape.shards())?;
            if std::mem::replace(&mut is_lost[shard], true) {
                return Err(Error::RepeatedShard { shard });
            }
        }
        Ok(is_lost)
    }

    /// How many of a site's shards can help.
    pub(super) fn helpers_at(&self, site: u32) -> usize {
        let helps = |shard| !self.lost.contains(&shard) && !self.unavailable.contains(&shard);
        let sites = self.sites.iter().flatten().enumerate();
        sites
            .filter(|&(shard, &it)| it == site && helps(shard))
            .count()
    }

    /// The shards' sites: those with more helpers first, and of equals one that lost a shard. The
    /// request must have been checked.
    pub(super) fn homes(&self) -> PerShard<u32> {
        let (sites, mut homes) = (self.sites.as_deref().unwrap_or_default(), PerShard::new());
        for (shard, &site) in sites.iter().enumerate() {
            if !sites[..shard].contains(&site) {
                let is_whole = self.lost.iter().all(|&it| sites[it] != site);
                homes.push((Reverse(self.helpers_at(site)), is_whole, shard));
            }
        }
        homes.sort_unstable();
        homes.iter().map(|home| sites[home.2]).collect()
    }

    /// The shards that can help, ascending.
    pub(super) fn available(&self, shape: Shape) -> Result<PerShard<usize>> {
        let (shards, mut absent) = (shape.shards(), self.lost_set(shape)?);
        for &shard in &self.unavailable {
            check_shard(shard, shards)?;
            absent[shard] = true;
        }
        Ok((0..shards).filter(|&shard| !absent[shard]).collect())
    }

    /// The same, in the order in which plain decoding at the site `at` should take them: by their
    /// cost, in which a site's shards share the price of its sum. `busy` breaks ties.
    pub(super) fn preferred(
        &self,
        shape: Shape,
        span: Span,
        at: Option<u32>,
        busy: &[u64],
    ) -> Result<PerShard<usize>> {
        let mut available = self.available(shape)?;
        if self.costs.is_empty() && self.sites.is_none() && busy.is_empty() {
            return Ok(available);
        }
        let site = |shard: usize| self.sites.as_ref().map(|sites| sites[shard]);
        let busy = |shard: usize| u128::from(busy.get(shard).copied().unwrap_or(0));
        let bytes = shape.sub_chunks as f64 * span.width as f64;
        let ranges = if span.width < span.sub_chunk_bytes {
            shape.sub_chunks
        } else {
            1
        };
        let key = |&shard: &usize| {
            let sums = site(shard).filter(|_| self.lets_sites_combine());
            let is_mate = |it: &&usize| **it == shard || (sums.is_some() && site(**it) == sums);
            let mates = || available.iter().filter(is_mate);
            let (count, first) = (mates().count(), mates().next().copied());
            let share = match site(shard) {
                Some(site) if Some(site) == at => 0.0,
                _ => self.lost.len().clamp(1, count) as f64 / count as f64,
            };
            // A site that sends no more than its sum saves nothing by staying together.
            let together = match share > 0.0 && share < 1.0 {
                true => (
                    mates().map(|&it| busy(it)).sum::<u128>() / count as u128,
                    first,
                ),
                false => (busy(shard), Some(shard)),
            };
            let cost = self.costs.get(shard).copied().unwrap_or_default();
            let cost = cost.of([share * bytes, bytes, ranges as f64]);
            (cost, (together, busy(shard), shard))
        };
        let mut keys: PerShard<_> = available.iter().map(key).collect();
        keys.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        available.clear();
        available.extend(keys.iter().map(|key| key.1.2));
        Ok(available)
    }

    pub(super) fn loss(&self, shape: Shape, span: Span, at: Option<u32>) -> Result<Loss> {
        let available = self.preferred(shape, span, at, &[])?.to_list();
        let mut lost = self.lost.to_list();
        lost.sort_unstable();
        Ok(Loss { lost, available })
    }
}
