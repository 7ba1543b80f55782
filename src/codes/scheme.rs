//! What a family offers the planner: ways to repair a loss.

use std::ops::Range;

use super::{Payload, Shape};
use crate::base::memory::{Vec, boxed};
use crate::base::{Result, Strategy};
use crate::program::Program;

/// The shards to rebuild and those that could help.
#[derive(Clone, Debug)]
pub(crate) struct Loss {
    /// Ascending.
    pub lost: Vec<usize>,
    /// Preferred helpers come first.
    pub available: Vec<usize>,
}

impl Loss {
    /// The same shards to rebuild, from other helpers.
    pub(crate) fn with(&self, available: Vec<usize>) -> Self {
        let lost = self.lost.clone();
        Self { lost, available }
    }

    /// The same loss with only the senders of these payloads available.
    pub(crate) fn with_only(&self, payloads: &[Payload]) -> Self {
        self.keeping(|shard| payloads.iter().any(|payload| payload.shard == shard))
    }

    /// The same loss with only `helpers` available, of which one leaves for another shard.
    pub(crate) fn swapped(&self, helpers: &[usize], leaving: usize, joining: usize) -> Self {
        self.keeping(|shard| shard == joining || (shard != leaving && helpers.contains(&shard)))
    }

    fn keeping(&self, keep: impl Fn(usize) -> bool) -> Self {
        let mut loss = self.clone();
        loss.available.retain(|&shard| keep(shard));
        loss
    }
}

/// What a request asks of its repair.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Constraints {
    pub transfer_only: bool,
    pub equal_payloads: bool,
    pub strategy: Option<Strategy>,
    /// The start and end of the sub-chunks that are wanted, unless all are. A rebuild may give only those.
    pub part: Option<(usize, usize)>,
}

impl Constraints {
    pub(crate) fn wanted(self, shape: Shape) -> Range<usize> {
        let (start, end) = self.part.unwrap_or((0, shape.sub_chunks));
        start..end
    }

    pub(crate) fn allows(self, strategy: Strategy) -> bool {
        self.strategy.is_none_or(|wanted| wanted == strategy)
    }
}

/// A candidate repair. Its cost is known at once; it is solved only if it could win.
pub(crate) struct Scheme<'a> {
    pub strategy: Strategy,
    /// In the order of their shards.
    pub payloads: Vec<Payload>,
    /// Makes the program from the payloads to the lost shards, or finds that they are not enough.
    pub rebuild: Box<dyn FnOnce() -> Result<Option<Program>> + 'a>,
}

impl Scheme<'_> {
    /// `None` if the payloads are not enough.
    pub(crate) fn solve(self) -> Result<Option<Repair>> {
        Ok((self.rebuild)()?.map(|rebuild| Repair {
            strategy: self.strategy,
            payloads: self.payloads,
            rebuild,
        }))
    }
}

/// A scheme that has been solved. The rebuild gives the lost shards in ascending order.
#[derive(Clone)]
pub(crate) struct Repair {
    pub strategy: Strategy,
    pub payloads: Vec<Payload>,
    pub rebuild: Program,
}

impl Repair {
    pub(crate) fn sends_as(&self, strategy: Strategy, payloads: &[Payload]) -> bool {
        self.strategy == strategy && self.payloads == *payloads
    }
}

impl From<Repair> for Scheme<'_> {
    fn from(repair: Repair) -> Self {
        Self {
            strategy: repair.strategy,
            payloads: repair.payloads,
            rebuild: boxed(|| Ok(Some(repair.rebuild))),
        }
    }
}
