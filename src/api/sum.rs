//! Partial sums: a rebuild is linear, so payloads can be folded in wherever and whenever they meet.

use xxhash_rust::xxh3::xxh3_64;

use super::{Context, Job, Plan, Task};
use crate::base::{Error, MAX_SHARDS, Result};
use crate::exec::Binding;
use crate::kernel::Region;
use crate::plan::{Span, Window};

const MAGIC: [u8; 8] = *b"RGRWSUM1";
pub(super) const HEADER_BYTES: usize = 64;

/// What a sum says of itself. The lost shards follow it, in ascending order.
#[derive(Clone, Copy)]
pub(super) struct Header {
    /// A hash of the plan and the window.
    repair: u64,
    /// A bit for each shard whose payload is in the sum.
    shards: [u8; MAX_SHARDS / 8],
    /// The caller's, or 0.
    tag: u64,
}

impl Header {
    fn has(&self, shard: usize) -> bool {
        self.shards[shard / 8] >> (shard % 8) & 1 == 1
    }

    fn add(&mut self, shard: usize) -> Result<()> {
        if self.has(shard) {
            return Err(Error::RepeatedPayload { shard });
        }
        self.shards[shard / 8] |= 1 << (shard % 8);
        Ok(())
    }

    fn to_bytes(self) -> [u8; HEADER_BYTES] {
        let mut bytes = [0; HEADER_BYTES];
        bytes[..8].copy_from_slice(&MAGIC);
        bytes[8..16].copy_from_slice(&self.repair.to_le_bytes());
        bytes[16..48].copy_from_slice(&self.shards);
        bytes[48..56].copy_from_slice(&self.tag.to_le_bytes());
        let checksum = xxh3_64(&bytes[..56]);
        bytes[56..].copy_from_slice(&checksum.to_le_bytes());
        bytes
    }

    fn empty(plan: &Plan, span: Span) -> Result<Self> {
        let id = plan.0.new_node()?.sum_id(plan.id())?;
        let numbers = [id, span.sub_chunk_bytes, span.offset, span.width];
        Ok(Self {
            repair: xxh3_64(numbers.map(u64::to_le_bytes).as_flattened()),
            shards: [0; MAX_SHARDS / 8],
            tag: 0,
        })
    }

    /// The header of a stripe's sum, which must be of the same plan and window as this one.
    fn read_alike(mut self, sum: &Binding, stripe: u64) -> Result<Self> {
        let mut bytes = [0; HEADER_BYTES];
        sum.read(stripe, 0, Region::of_mut(&mut bytes));
        self.shards.copy_from_slice(&bytes[16..48]);
        self.tag = u64::from_le_bytes(std::array::from_fn(|at| bytes[48 + at]));
        if bytes != self.to_bytes() {
            return Err(Error::ForeignSum);
        }
        Ok(self)
    }

    fn check_tag(&self, needed: u64) -> Result<()> {
        match self.tag {
            tag if tag == needed => Ok(()),
            tag => Err(Error::ForeignTag { tag, needed }),
        }
    }

    pub(super) fn write(self, sum: &Binding, stripe: u64) {
        sum.write(stripe, 0, Region::of(&self.to_bytes()));
    }
}

/// What a job does to the header of a sum.
#[derive(Clone, Copy)]
pub(super) enum HeaderChange {
    Start,
    /// The payload of this shard enters.
    Add(usize),
    /// Those of another sum do.
    Merge,
    /// None, but every payload must be in it.
    Finish,
}

impl HeaderChange {
    /// Checks that a stripe's sum allows the change, and returns the header that it has afterwards.
    pub(super) fn apply(
        self,
        plan: &Plan,
        span: Span,
        [other, sum]: [&Binding; 2],
        stripe: u64,
        first_tag: u64,
    ) -> Result<Header> {
        let tag = (first_tag != 0).then(|| first_tag.wrapping_add(stripe));
        let empty = Header::empty(plan, span)?;
        let mut header = match self {
            Self::Start => Header {
                tag: tag.unwrap_or(0),
                ..empty
            },
            _ => empty.read_alike(sum, stripe)?,
        };
        tag.map_or(Ok(()), |tag| header.check_tag(tag))?;
        match self {
            Self::Start => {}
            Self::Add(shard) => header.add(shard)?,
            Self::Merge => {
                let theirs = empty.read_alike(other, stripe)?;
                theirs.check_tag(header.tag)?;
                let mut shards = (0..MAX_SHARDS).filter(|&shard| theirs.has(shard));
                shards.try_for_each(|shard| header.add(shard))?;
            }
            Self::Finish => {
                let helpers = plan.0.payloads().map(|payload| payload.shard);
                let mut missing = helpers.filter(|&shard| !header.has(shard));
                if let Some(shard) = missing.next() {
                    let missing = 1 + missing.count();
                    return Err(Error::MissingPayload { shard, missing });
                }
            }
        }
        Ok(header)
    }
}

/// A sum is a buffer of the caller's that can be sent as it is. It holds any set of payloads in the
/// room of the rebuilt shards, so a rack can send one sum in place of its helpers' payloads, and a
/// chain of helpers can pass one along. Its header is checked; its contents are trusted, like payloads.
impl Plan {
    /// The length of a sum for this window: that of the outputs, and a header of 64 bytes.
    ///
    /// # Errors
    /// If the window does not fit the code.
    pub fn sum_bytes(&self, window: Window) -> Result<u64> {
        Ok(self.sum_bytes_for(self.span(window)?))
    }

    pub(super) fn check_can_sum(&self) -> Result<()> {
        self.0.new_node()?;
        if self.kept_count() > 0 {
            return Err(Error::AmendedSum);
        }
        Ok(())
    }

    pub(super) fn sum_bytes_for(&self, span: Span) -> u64 {
        let outputs = self
            .0
            .output_bytes(span)
            .saturating_mul(self.lost().len() as u64);
        outputs.saturating_add(HEADER_BYTES as u64)
    }

    /// Makes `sum` the sum of no payloads, with no [tag](Self::sum_start_tagged).
    ///
    /// # Errors
    /// If its length is not [`sum_bytes`](Self::sum_bytes), this is only one helper's part of a plan,
    /// or it [keeps payloads](Self::kept_count) of an earlier plan.
    pub fn sum_start(&self, window: Window, sum: &mut [u8]) -> Result<()> {
        self.sum_start_tagged(window, 0, sum)
    }

    /// The same with a tag, such as a hash of the stripe's name and version. Sums merge only if
    /// their tags are equal, so one of another stripe is refused. 0 is no tag.
    ///
    /// # Errors
    /// As [`sum_start`](Self::sum_start).
    pub fn sum_start_tagged(&self, window: Window, tag: u64, sum: &mut [u8]) -> Result<()> {
        Job::new(Task::SumStart(self), window)
            .tag(tag)
            .run_plain(&mut Context::new(), &[[]; 0], &mut [sum])
            .map(drop)
    }

    /// Adds the payload of the helper that holds `shard`.
    ///
    /// # Errors
    /// If the shard is no helper or is in the sum already, a length is wrong, or the sum was not
    /// started for this plan and window.
    pub fn sum_add(
        &self,
        context: &mut Context,
        window: Window,
        shard: usize,
        payload: &[u8],
        sum: &mut [u8],
    ) -> Result<()> {
        Job::new(Task::SumAdd(self, shard), window)
            .run_plain(context, &[payload], &mut [sum])
            .map(drop)
    }

    /// Adds a sum that was made elsewhere.
    ///
    /// # Errors
    /// If a payload is in both, their tags differ, or either was not started for this plan and window.
    pub fn sum_merge(
        &self,
        context: &mut Context,
        window: Window,
        other: &[u8],
        sum: &mut [u8],
    ) -> Result<()> {
        Job::new(Task::SumMerge(self), window)
            .run_plain(context, &[other], &mut [sum])
            .map(drop)
    }

    /// Writes the outputs of [`rebuild`](Self::rebuild) from the sum of all payloads.
    ///
    /// # Errors
    /// If a payload is missing, a count or a length is wrong, or the sum is for another plan or window.
    pub fn sum_finish(
        &self,
        window: Window,
        sum: &[u8],
        lost: &mut [impl AsMut<[u8]>],
    ) -> Result<()> {
        Job::new(Task::SumFinish(self), window)
            .run_plain(&mut Context::new(), &[sum], lost)
            .map(drop)
    }
}
