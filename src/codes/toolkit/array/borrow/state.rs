//! What some equations are worth: how much of the loss they determine, and what helpers send for it.
//!
//! One elimination answers both, by the order in which it takes the columns:
//!
//! 1. The unknowns that are not wanted. Their pivot rows are dropped.
//! 2. The wanted sub-chunks. Their pivot rows are *kept*: they are the repair.
//! 3. The helpers' sub-chunks, as long as *spare* rows are left. Each pivot clears one sub-chunk from
//!    the kept rows, so that its helper need not send it.
//!
//! A helper's payload is then the span of its parts of the kept rows.

use std::cell::OnceCell;
use std::ops::Range;

use super::Goal;
use super::payloads::{Payloads, marked};
use super::subsystem::{EquationSet, Subsystem};
use crate::base::memory::{Vec, list};
use crate::base::{Result, work};
use crate::linear::{Elimination, TiledRow, TiledSpan};

/// The equations chosen so far, and what they are worth.
#[derive(Clone, Default)]
pub(super) struct State {
    /// The sets that each step added.
    pub steps: Vec<Vec<EquationSet>>,
    /// The numbers of the equations, ascending.
    pub equations: Vec<usize>,
    /// Each pivot's place in `equations`, and its column in the coordinates of the previous state's
    /// [`Payloads`].
    pub pivots: Vec<(usize, usize)>,
    /// How many combinations of the wanted sub-chunks the equations determine.
    pub rank: usize,
    /// A basis of what the helpers send, with all that is held already.
    sends: Vec<TiledRow>,
    /// The same, reduced. Few states get far enough to need it.
    payloads: OnceCell<Payloads>,
    /// The sub-chunks that helpers send beyond what is held, with padding once the state is finished.
    pub sent: usize,
    /// The sub-chunks that they read, or have read.
    pub read: usize,
    /// Whether some of `sent` only makes the payloads equally long.
    pub is_padded: bool,
}

impl State {
    pub(super) fn payloads(&self, subsystem: &Subsystem) -> Result<&Payloads> {
        if let Some(payloads) = self.payloads.get() {
            return Ok(payloads);
        }
        let reduced = Payloads::spanning(self.sends.clone(), subsystem.columns())?;
        Ok(self.payloads.get_or_init(|| reduced))
    }

    pub(super) fn cost(&self) -> (usize, usize) {
        (self.sent, self.read)
    }
}

/// Works out the states of one goal in one subsystem.
pub(super) struct Evaluator<'a, 'g> {
    pub subsystem: Subsystem<'a>,
    goal: &'g Goal<'g>,
    held: Payloads,
    /// Whether the index at each inner position is wanted.
    is_wanted: Vec<bool>,
}

/// A helper's columns in the equations, new and old as [`Payloads`] defines them.
struct Helper {
    new: Vec<usize>,
    old: Vec<usize>,
}

impl<'a, 'g> Evaluator<'a, 'g> {
    pub(super) fn new(
        subsystem: Subsystem<'a>,
        goal: &'g Goal,
        wanted: Range<usize>,
    ) -> Result<Self> {
        let held = goal.held.iter().map(|terms| subsystem.row_of(terms));
        Ok(Self {
            held: Payloads::spanning(held.collect(), subsystem.columns())?,
            is_wanted: (subsystem.inner().iter().map(|index| wanted.contains(index))).collect(),
            subsystem,
            goal,
        })
    }

    pub(super) fn start(&self) -> State {
        State {
            sends: self.held.whole_rows().collect(),
            ..State::default()
        }
    }

    /// Whether only some of the sub-chunks are wanted.
    pub(super) fn is_partial(&self) -> bool {
        self.is_wanted.contains(&false)
    }

    fn wanted_rows(&self) -> usize {
        self.goal.loss.lost.len() * self.is_wanted.iter().filter(|&&it| it).count()
    }

    pub(super) fn is_finished(&self, rank: usize) -> bool {
        rank == self.wanted_rows()
    }

    /// What plain decoding would still send. A helper that may compute needs to send no more rows
    /// than are wanted.
    pub(super) fn plain_cost(&self) -> usize {
        let held = self.count_each(self.held.rows.iter().map(|row| row.0));
        let mut whole = self.is_wanted.len();
        if !self.goal.constraints.transfer_only {
            whole = whole.min(self.wanted_rows());
        }
        let missing = |&shard: &usize| whole.saturating_sub(held[shard]);
        let mut missing: Vec<usize> = self.goal.loss.available.iter().map(missing).collect();
        missing.sort_unstable();
        missing.iter().take(self.subsystem.shape().data).sum()
    }

    /// The state with the equations of more sets, if they give more of the loss.
    pub(super) fn add(&mut self, state: &State, sets: &[EquationSet]) -> Result<Option<State>> {
        let mut equations = state.equations.clone();
        for &set in sets {
            work::check()?;
            equations.append(&mut self.subsystem.equations(set));
        }
        equations.sort_unstable();
        equations.dedup();
        if equations.len() == state.equations.len() {
            return Ok(None);
        }
        let rows = equations
            .iter()
            .map(|&number| self.subsystem.row(number).clone());
        let mut rows: Vec<TiledRow> = rows.collect();
        let before = state.payloads(&self.subsystem)?;
        before.change(&mut rows)?;
        let mut elimination = Elimination::new(rows, self.subsystem.columns());
        let mut marks = list![0; self.subsystem.columns()];
        elimination.mark(&mut marks);
        let rank = self.isolate_loss(&mut elimination, &marks)?;
        if rank <= state.rank {
            return Ok(None);
        }

        let helpers = self.helpers(&marks, before);
        let mut best: Option<State> = None;
        let mut weigh = |elimination| {
            let outcome = self.outcome(elimination, rank, before)?;
            if best.as_ref().is_none_or(|it| outcome.cost() < it.cost()) {
                best = Some(outcome);
            }
            work::check()
        };
        let is_level = self.goal.constraints.equal_payloads && self.is_finished(rank);
        let untouched = (is_level && elimination.has_spare_rows()).then(|| elimination.clone());
        let new = helpers.iter().flat_map(|helper| &helper.new);
        for &column in new.chain(helpers.iter().flat_map(|helper| &helper.old)) {
            elimination.pivot(column, false)?;
        }
        weigh(elimination)?;
        if let Some(mut elimination) = untouched {
            // With equal payloads the longest one sets the price. So try levelling all the helpers,
            // then all but the first, and so on.
            let beyond_k = helpers.len().saturating_sub(self.subsystem.shape().data);
            for (dropped, helper) in helpers.iter().enumerate().take(beyond_k) {
                weigh(self.levelled(elimination.clone(), &helpers[dropped..])?)?;
                for &column in helper.new.iter().chain(&helper.old) {
                    elimination.pivot(column, false)?;
                }
            }
        }
        let mut steps = state.steps.clone();
        steps.push(sets.iter().copied().collect());
        Ok(best.map(|best| State {
            steps,
            equations,
            ..best
        }))
    }

    /// How many of these columns each shard has.
    fn count_each(&self, columns: impl Iterator<Item = usize>) -> Vec<usize> {
        let mut counts = list![0; self.subsystem.shape().shards()];
        columns.for_each(|column| counts[column / self.subsystem.width] += 1);
        counts
    }

    fn columns_of(&self, shard: usize) -> Range<usize> {
        shard * self.subsystem.width..(shard + 1) * self.subsystem.width
    }

    /// Steps 1 and 2. Returns the number of kept rows.
    fn isolate_loss(&self, elimination: &mut Elimination, marks: &[u8]) -> Result<usize> {
        let (loss, shape) = (self.goal.loss, self.subsystem.shape());
        let is_wanted = |column: usize| {
            loss.lost.contains(&(column / self.subsystem.width))
                && self.is_wanted.get(column % self.subsystem.width) == Some(&true)
        };
        let auxiliary = marked(marks, self.columns_of(shape.shards()).start..marks.len());
        let absent = shape.without(&loss.available);
        let absent = absent.iter().map(|&shard| self.columns_of(shard));
        let unknown = auxiliary.chain(absent.flat_map(|columns| marked(marks, columns)));
        let mut wanted = Vec::new();
        for column in unknown.filter(|&column| !self.held.is_old(column)) {
            if is_wanted(column) {
                wanted.push(column);
            } else {
                elimination.pivot(column, false)?;
            }
        }
        let rank = |&column: &usize| elimination.pivot(column, true).map(usize::from);
        wanted.iter().map(rank).sum()
    }

    /// The helpers in the order of step 3. Those with the fewest new columns come first, since they
    /// may end with nothing more to send. Of equals, the least preferred comes first.
    fn helpers(&self, marks: &[u8], payloads: &Payloads) -> Vec<Helper> {
        let helper = |&shard: &usize| {
            let columns = marked(marks, self.columns_of(shard));
            let (mut old, new): (Vec<_>, _) = columns.partition(|&it| payloads.is_old(it));
            old.retain(|&column| !self.held.is_old(column));
            Helper { new, old }
        };
        let mut helpers: Vec<Helper> = self.goal.loss.available.iter().rev().map(helper).collect();
        helpers.retain(|helper| helper.new.len() + helper.old.len() > 0);
        helpers.sort_by_key(|helper| helper.new.len());
        helpers
    }

    /// Step 3 for equal payloads: each spare row goes to the helper with the most columns left.
    ///
    /// A helper first gives up the sub-chunks that few others send. The rows that clear those are of
    /// no use to the others.
    fn levelled(&self, mut elimination: Elimination, helpers: &[Helper]) -> Result<Elimination> {
        let (width, mut marks) = (self.subsystem.width, list![0; self.subsystem.columns()]);
        elimination.mark(&mut marks);
        let left = |helper: &Helper| {
            let columns = helper.new.iter().chain(&helper.old).copied();
            columns.filter(|&column| marks[column] != 0).collect()
        };
        let mut queues: Vec<Vec<usize>> = helpers.iter().map(left).collect();
        let mut needs = list![0; width];
        (queues.iter().flatten()).for_each(|column| needs[column % width] += 1);
        for queue in &mut queues {
            work::spend(40 * queue.len());
            queue.sort_unstable_by_key(|&it| std::cmp::Reverse((needs[it % width], it)));
        }
        let mut counts: Vec<usize> = queues.iter().map(|queue| queue.len()).collect();
        while elimination.has_spare_rows() {
            let open = (0..queues.len()).rev().filter(|&at| !queues[at].is_empty());
            let Some(most) = open.max_by_key(|&at| counts[at]) else {
                break;
            };
            if let Some(column) = queues[most].pop() {
                counts[most] -= usize::from(elimination.pivot(column, false)?);
            }
        }
        Ok(elimination)
    }

    /// What the helpers must send for the kept rows.
    fn outcome(
        &self,
        mut elimination: Elimination,
        rank: usize,
        before: &Payloads,
    ) -> Result<State> {
        let (subsystem, constraints) = (&self.subsystem, self.goal.constraints);
        let (columns, mut span) = (subsystem.columns(), TiledSpan::new(subsystem.columns()));
        let is_helper = |shard| !self.goal.loss.lost.contains(&shard);
        let mut add = |row: &TiledRow| span.add_parts(row, subsystem.width, is_helper);
        let mut kept: Vec<TiledRow> = elimination.take_kept().map(|kept| kept.1).collect();
        let mut held: Vec<TiledRow> = self.held.whole_rows().collect();
        let mut marks = list![0; columns];
        if constraints.transfer_only {
            before.change(&mut kept)?;
            kept.iter().for_each(|row| row.mark(&mut marks));
            marked(&marks, 0..columns).try_for_each(|it| add(&TiledRow::from_terms([(it, 1)])))?;
            held.iter().try_for_each(add)?;
        } else {
            // The span is taken before the coordinates are changed back, as it has fewer rows.
            before.change(&mut held)?;
            held.iter().chain(&kept).try_for_each(add)?;
            before.change(&mut span.rows)?;
        }
        marks.fill(0);
        span.rows.iter().for_each(|row| row.mark(&mut marks));

        let mut extra = self.count_each(span.rows.iter().filter_map(|row| Some(row.lead()?.0)));
        let held = self.count_each(self.held.rows.iter().map(|row| row.0));
        (extra.iter_mut().zip(&held)).for_each(|(count, held)| *count -= held);
        extra.retain(|&count| count > 0);
        let unpadded = extra.iter().sum();
        let sent = match constraints.equal_payloads && self.is_finished(rank) {
            true => extra.len() * extra.iter().max().unwrap_or(&0),
            false => unpadded,
        };
        Ok(State {
            pivots: elimination.pivots,
            rank,
            sends: span.rows,
            sent,
            read: marked(&marks, 0..columns).count(),
            is_padded: sent > unpadded,
            ..State::default()
        })
    }
}
