//! Spreading many repairs over their helpers.
//!
//! How busy each is changes with every stripe, so it is no part of the planner's problem, nor of a
//! cache's key. It only picks a variant of the request, of which there are few.

use super::{PlanBody, Request, Slice};
use crate::base::Strategy;
use crate::base::buffers::PerShard;
use crate::codes::Payload;

/// A plan leans on a helper that does more than this times the mean.
const UNEVEN_WORK: f64 = 1.3;
/// Such helpers are relieved once they are, on average, this many times as busy as the mean.
const TOO_BUSY: f64 = 1.25;

/// A variant of a request that does without the busiest helpers.
pub(crate) struct Relief {
    pub slice: Slice,
    /// Whether it is to be taken even if it costs more.
    pub is_needed: bool,
}

impl Request {
    /// The variant of a slice to try in place of its plan, if any. This allocates nothing.
    pub(crate) fn relief(&self, slice: &Slice, plan: &PlanBody) -> Option<Relief> {
        let (busy, span) = (self.busy.as_ref()?, self.check(plan.shape).ok()?);
        let at = plan.sites.as_ref().map(|sites| sites.at);
        let order = self.preferred(plan.shape, span, at, busy).ok()?;
        let may_cost_more =
            self.costs.is_empty() && slice.strategy.is_none() && !slice.weighs_reads;
        let decoding = plan.shape.data + usize::from(self.spare);
        let overloaded = overloaded(plan, &order, busy);
        let is_needed = may_cost_more
            && order
                .iter()
                .skip(decoding)
                .any(|it| overloaded.contains(it));
        let (strategy, resting) = match plan.strategy {
            _ if is_needed => (
                Strategy::PlainDecoding,
                order[decoding..].iter().copied().collect(),
            ),
            // These are fitted to their helpers, and others would take a search.
            Strategy::Pooled | Strategy::TraceTable | Strategy::TraceSearch | Strategy::Aligned => {
                return None;
            }
            strategy => (strategy, replaceable(plan, &order)),
        };
        let mut slice = slice.clone();
        (slice.strategy, slice.at) = (Some(strategy), at);
        resting
            .iter()
            .for_each(|it| slice.resting[it / 64] |= 1 << (it % 64));
        let changes = plan.due.iter().any(|it| resting.contains(&it.shard));
        changes.then_some(Relief { slice, is_needed })
    }
}

/// The last shards in the order, as many as the plan does without. Nobody can stand in for a helper
/// that reads more than others.
fn replaceable(plan: &PlanBody, order: &[usize]) -> PerShard<usize> {
    let least = plan.due.iter().map(|it| it.reads.len()).min();
    let stays = |shard: &usize| {
        plan.due
            .iter()
            .any(|it| it.shard == *shard && Some(it.reads.len()) > least)
    };
    let may_rest = order.iter().rev().copied().filter(|shard| !stays(shard));
    may_rest.take(order.len() - plan.due.len()).collect()
}

/// The helpers that a repair of whole shards leans on, if they are too busy.
fn overloaded(plan: &PlanBody, available: &[usize], busy: &[u64]) -> PerShard<usize> {
    let rows = |it: &Payload| it.reads.len();
    let mean_rows = plan.due.iter().map(rows).sum::<u64>() as f64 / available.len() as f64;
    let leaned_on = plan
        .due
        .iter()
        .filter(|it| rows(it) as f64 > UNEVEN_WORK * mean_rows);
    let mut shards = PerShard::from_iter(leaned_on.map(|it| it.shard));
    let mean =
        |of: &[usize]| of.iter().map(|&shard| busy[shard] as f64).sum::<f64>() / of.len() as f64;
    // If its helpers all read alike, it only leaves some out, and can take those instead.
    let is_uneven = plan.due.iter().any(|it| rows(it) != rows(&plan.due[0]));
    let is_whole = plan.rebuilt.len() == plan.shape.sub_chunks as u64;
    if !(is_uneven && is_whole && mean(&shards) > TOO_BUSY * mean(available)) {
        shards.clear();
    }
    shards
}
