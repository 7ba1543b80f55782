//! What the caller wants repaired.

use std::ops::Range;

use super::{Cost, Span, Totals};
use crate::Strategy;
use crate::buffers::{check_count, check_shard};
use crate::codes::{Loss, Shape, Share, Wishes};
use crate::error::{Error, Result};

/// The shards to rebuild, and what the repair may rely on.
///
/// ```
/// let request = regrow::Request::new([3]).unavailable([7]).transfer_only(true);
/// ```
#[derive(Clone, Debug, Default)]
pub struct Request {
    pub(super) lost: Vec<usize>,
    unavailable: Vec<usize>,
    pub(super) wishes: Wishes,
    pub(super) costs: Vec<Cost>,
    /// The length at which the costs are weighed, if there are any.
    shard_bytes: Option<u64>,
    sub_chunks: Option<Range<u64>>,
    pub(super) spare: bool,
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
    /// plain decoding.
    #[must_use]
    pub fn transfer_only(mut self, transfer_only: bool) -> Self {
        self.wishes.transfer_only = transfer_only;
        self
    }

    /// Whether all helpers must send equally much: by padding or by plain decoding, whichever is less.
    #[must_use]
    pub fn equal_payloads(mut self, equal_payloads: bool) -> Self {
        self.wishes.equal_payloads = equal_payloads;
        self
    }

    /// Allows only this strategy, even if another would send less. Planning fails with
    /// [`Error::StrategyUnusable`] if the code has no such repair for the request.
    /// It has no effect if nothing is lost.
    #[must_use]
    pub fn strategy(mut self, strategy: Strategy) -> Self {
        self.wishes.strategy = Some(strategy);
        self
    }

    /// Gives each shard its costs as a helper. The planner then minimises their total for whole
    /// shards of about `shard_bytes`, over strategies and sets of helpers. The plan serves any length.
    #[must_use]
    pub fn costs(mut self, costs: impl IntoIterator<Item = Cost>, shard_bytes: u64) -> Self {
        (self.costs, self.shard_bytes) = (costs.into_iter().collect(), Some(shard_bytes));
        self
    }

    /// Rebuilds only these sub-chunks of each lost shard, and fetches only what they depend on.
    #[must_use]
    pub fn sub_chunks(mut self, sub_chunks: Range<u64>) -> Self {
        self.sub_chunks = Some(sub_chunks);
        self
    }

    /// Whether to add one more helper, if one is left over that can stand in for another, so that
    /// [`Plan::check`](crate::Plan::check) can test the payloads. Its payload is traffic on top.
    #[must_use]
    pub fn spare_helper(mut self, spare: bool) -> Self {
        self.spare = spare;
        self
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
        if self.shard_bytes.is_some() {
            check_count("costs", self.costs.len(), shape.shards())?;
        }
        if self.shard_bytes == Some(0) {
            return Err(Error::NoCostLength);
        }
        if let Some(shard) = self.costs.iter().position(|cost| !cost.is_valid()) {
            return Err(Error::BadCost { shard });
        }
        // Eight bytes need no rounding when bits are packed.
        let width = self
            .shard_bytes
            .map_or(8, |bytes| (bytes / sub_chunks).max(1));
        Ok(Span {
            sub_chunk_bytes: width,
            offset: 0,
            width,
        })
    }

    pub(super) fn loss(&self, shape: Shape, span: Span) -> Result<Loss> {
        let shards = shape.shards();
        let mut absent = [false; crate::MAX_SHARDS];
        for &shard in &self.lost {
            check_shard(shard, shards)?;
            if std::mem::replace(&mut absent[shard], true) {
                return Err(Error::RepeatedShard { shard });
            }
        }
        let lost = (0..shards).filter(|&shard| absent[shard]).collect();
        for &shard in &self.unavailable {
            check_shard(shard, shards)?;
            absent[shard] = true;
        }
        let mut available: Vec<usize> = (0..shards).filter(|&shard| !absent[shard]).collect();
        if !self.costs.is_empty() {
            let whole = |shard: usize| {
                Totals::of(&[Share::whole(shard, shape.sub_chunks)], &self.costs, span).cost
            };
            available.sort_by(|&a, &b| whole(a).total_cmp(&whole(b)));
        }
        Ok(Loss { lost, available })
    }
}
