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
/// Such a helper is relieved once it is this many times as busy as the mean.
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
        let is_free = self.sites.is_none() && self.costs.is_empty() && slice.strategy.is_none();
        let is_needed = is_free
            && plan.strategy != Strategy::PlainDecoding
            && plan.rebuilt.len() == plan.shape.sub_chunks as u64
            && !slice.weighs_reads
            && leans_on_busy(plan, &order, busy);
        let (strategy, helpers) = match plan.strategy {
            _ if is_needed => (
                Strategy::PlainDecoding,
                plan.shape.data + usize::from(self.spare),
            ),
            // These are fitted to their helpers, and others would take a search.
            Strategy::Pooled | Strategy::TraceTable | Strategy::TraceSearch | Strategy::Aligned => {
                return None;
            }
            strategy => (strategy, plan.due.len()),
        };
        // Nobody can stand in for a helper that reads more than others.
        let least = plan
            .due
            .iter()
            .map(|it| it.reads.len())
            .min()
            .filter(|_| !is_needed);
        let stays = |shard: usize| {
            plan.due
                .iter()
                .any(|it| it.shard == shard && least.is_some_and(|least| it.reads.len() > least))
        };
        let may_rest = order.iter().rev().filter(|&&shard| !stays(shard));
        let resting =
            PerShard::from_iter(may_rest.take(order.len().checked_sub(helpers)?).copied());
        let mut slice = slice.clone();
        slice.strategy = Some(strategy);
        resting
            .iter()
            .for_each(|it| slice.resting[it / 64] |= 1 << (it % 64));
        let changes = is_needed || plan.due.iter().any(|it| resting.contains(&it.shard));
        changes.then_some(Relief { slice, is_needed })
    }
}

/// Whether the plan asks far more than the mean of a helper that is far busier than the mean.
fn leans_on_busy(plan: &PlanBody, available: &[usize], busy: &[u64]) -> bool {
    let mean = |total: f64| total / available.len() as f64;
    let too_busy = TOO_BUSY * mean(available.iter().map(|&shard| busy[shard] as f64).sum());
    let rows = |it: &Payload| it.reads.len();
    let uneven = UNEVEN_WORK * mean(plan.due.iter().map(rows).sum::<u64>() as f64);
    // If its helpers all read alike, it only leaves some out, and can take those instead.
    plan.due.iter().any(|it| rows(it) != rows(&plan.due[0]))
        && plan
            .due
            .iter()
            .any(|it| rows(it) as f64 > uneven && busy[it.shard] as f64 > too_busy)
}
