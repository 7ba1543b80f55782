//! Borrowing: a repair from the equations with which other shards would be repaired. Its plans have
//! the strategy `pooled`.
//!
//! A shard's own equations need all of its helpers. If one is away, or several shards are lost, they
//! determine only a part of the loss. Borrowed equations determine the rest. docs/appendix.md
//! works through an example, which the test at the end of this file repeats.
//!
//! # The search
//!
//! ```text
//! state = the lost shards' own equations
//! while the state sends less than plain decoding, and than every finished state:
//!     try the state with each further set of equations       (`subsystem` lists the sets)
//!     note the results that determine the whole loss         (`state` evaluates each)
//!     state = the other result that adds the least traffic for each sub-chunk that it gains
//! ```
//!
//! A large code falls into many similar [components](subsystem::components). The search then runs on
//! one of them, the *model*, and only its best results are replayed on the whole code.

mod payloads;
mod rebuild;
mod state;
mod subsystem;

use self::state::{Evaluator, State};
use self::subsystem::{EquationSet, Subsystem};
use super::ArrayCode;
use crate::base::memory::{ToList, Vec};
use crate::base::{Result, Strategy, work};
use crate::codes::{Constraints, Loss, Scheme};
use crate::linear::{System, Term};

/// The work on the search, after which the best so far wins.
const SEARCH_WORK: u64 = 1_500_000_000;
/// The most symbols that the components of the wanted sub-chunks may have. Each takes up to 1 KiB and
/// 10 microseconds, which is several times its counted work, so the bound on work is not enough.
const MAX_SYMBOLS: usize = 1 << 19;
/// How many finished states the search keeps.
const MOST_REPLAYS: usize = 4;
/// A code with no more sub-chunks than this is taken as one component.
const SMALL_CODE: usize = 16;

struct Goal<'a> {
    loss: &'a Loss,
    constraints: Constraints,
    held: &'a [Vec<Term>],
}

/// The cheapest repair that the search finds. Each row of `held` combines some symbols of one
/// shard. It has arrived already, and so costs nothing.
pub(super) fn scheme<'a>(
    code: &'a dyn ArrayCode,
    checks: &'a System,
    loss: &Loss,
    constraints: Constraints,
    held: &[Vec<Term>],
) -> Option<Scheme<'a>> {
    // The payloads found here depend on who else helps, even if nothing is borrowed. Those of a
    // regenerating repair never do, and hosts rely on that. So the strategy is always `pooled`.
    if !constraints.allows(Strategy::Pooled) || work::is_spent() {
        return None;
    }
    let shape = code.shape();
    let goal = &Goal {
        loss,
        constraints,
        held,
    };
    let (wanted, absent) = (
        constraints.wanted(shape),
        shape.without(&goal.loss.available),
    );
    let mut components = subsystem::components(code, checks, &absent);
    if shape.sub_chunks <= SMALL_CODE {
        components.fill(0);
    }
    let mut roots = components[wanted.clone()].to_list();
    roots.sort_unstable();
    roots.dedup();
    let subsystem = |roots, is_model| Subsystem::new(code, checks, &components, roots, is_model);
    let whole = subsystem(&roots, false);
    if whole.inner().len() * checks.symbols().div_ceil(shape.sub_chunks) > MAX_SYMBOLS {
        return None;
    }
    let mut whole = Evaluator::new(whole, goal, wanted.clone()).ok()?;

    let classes = |shards: &[usize]| -> Vec<EquationSet> {
        let class = |&shard: &usize| EquationSet::whole(code.class(shard));
        shards.iter().map(class).collect()
    };

    let mut search = GreedySearch {
        own: classes(&goal.loss.lost),
        absent: classes(&absent),
        finished: Vec::new(),
    };
    let model_indices = components.iter().filter(|&&root| root == roots[0]).count();
    // If the work runs out, the states that were finished by then still count.
    let _ = work::within(SEARCH_WORK, || {
        if roots.len() == 1 {
            search.run(&mut whole)
        } else {
            let all = 0..shape.sub_chunks;
            search.run(&mut Evaluator::new(
                subsystem(&roots[..1], true),
                goal,
                all,
            )?)
        }
    });

    // Padding for equal payloads weighs more in the model than in the whole code, so the model may
    // rank padded states wrongly. If the winner is padded, the close runners-up are replayed too.
    let mut best: Option<[State; 2]> = None;
    for found in &search.finished {
        let is_close = |best: &[State; 2]| {
            let (first, indices) = (&search.finished[0], whole.subsystem.inner().len());
            let most_hoped = found.sent.saturating_sub(loss.available.len()) * indices;
            (first.is_padded || best[1].is_padded) && most_hoped < best[1].sent * model_indices
        };
        if best
            .as_ref()
            .is_some_and(|best| roots.len() == 1 || !is_close(best))
        {
            break;
        }
        let states = replay(&mut whole, found).ok()?;
        let is_better = best
            .as_ref()
            .is_none_or(|it| states[1].cost() < it[1].cost());
        if is_better && whole.is_finished(states[1].rank) {
            best = Some(states);
        }
    }
    rebuild::scheme(whole.subsystem, goal, best?).ok()
}

/// Adds the sets of `found` again, step by step. Returns the last state but one, and the last.
fn replay(evaluator: &mut Evaluator, found: &State) -> Result<[State; 2]> {
    let mut states = [State::default(), evaluator.start()];
    for sets in &found.steps {
        // Some of the sub-chunks may not need every set.
        if let Some(next) = evaluator.add(&states[1], sets)? {
            states.swap(0, 1);
            states[1] = next;
        }
    }
    Ok(states)
}

struct GreedySearch {
    /// The equations of the lost shards.
    own: Vec<EquationSet>,
    /// Those of the lost and the unavailable shards.
    absent: Vec<EquationSet>,
    /// The cheapest states that determine the whole loss, cheapest first. No two cost the same.
    finished: Vec<State>,
}

impl GreedySearch {
    fn run(&mut self, evaluator: &mut Evaluator) -> Result<()> {
        let (own, absent) = (self.own.clone(), self.absent.clone());
        let (plain, mut state) = (evaluator.plain_cost(), evaluator.start());
        if let Some(first) = self.try_sets(evaluator, &state, &own)? {
            state = first;
        }
        let is_settled = |best: &State| !best.is_padded && best.sent < plain;
        if self.finished.first().is_some_and(is_settled) {
            return Ok(());
        }
        if absent != own {
            self.try_sets(evaluator, &evaluator.start(), &absent)?;
        }
        let mut sets = evaluator.subsystem.sets(&own)?;
        // If few sub-chunks are wanted, no set may gain anything alone, and greed would find nothing.
        if evaluator.is_partial() {
            self.try_sets(evaluator, &evaluator.start(), &sets)?;
        }
        while state.sent
            < self
                .finished
                .first()
                .map_or(plain, |best| best.sent.min(plain))
        {
            let mut gains = Vec::new();
            for set in std::mem::take(&mut sets) {
                let next = evaluator.add(&state, &[set])?;
                // With several lost shards there are many sets, so one that gains nothing is dropped.
                if next.is_some() || state.rank == 0 || self.own.len() == 1 {
                    sets.push(set);
                }
                gains.extend(next.and_then(|next| self.unless_finished(evaluator, next)));
            }
            // The least further traffic for each unit of rank, then the most rank.
            let price = |a: &State, b: &State| {
                (a.sent as i64 - state.sent as i64) * (b.rank - state.rank) as i64
            };
            let next = gains.into_iter().min_by(|a, b| {
                let order = price(a, b).cmp(&price(b, a));
                order.then(b.rank.cmp(&a.rank)).then(a.read.cmp(&b.read))
            });
            match next {
                Some(next) => state = next,
                None => break,
            }
        }
        Ok(())
    }

    /// The state with these sets added, if they determine more of the loss but not all of it.
    fn try_sets(
        &mut self,
        evaluator: &mut Evaluator,
        state: &State,
        sets: &[EquationSet],
    ) -> Result<Option<State>> {
        let next = evaluator.add(state, sets)?;
        Ok(next.and_then(|next| self.unless_finished(evaluator, next)))
    }

    /// Returns a state that is not finished. One that is goes among the finished ones.
    fn unless_finished(&mut self, evaluator: &Evaluator, next: State) -> Option<State> {
        if !evaluator.is_finished(next.rank) {
            return Some(next);
        }
        if let Err(place) = (self.finished).binary_search_by_key(&next.cost(), State::cost) {
            self.finished.insert(place, next);
            self.finished.truncate(MOST_REPLAYS);
        }
        None
    }
}

#[test]
fn the_planner_repairs_as_in_the_example() {
    use crate::{Code, Request, Window};

    let (code, window) = (Code::new("clay k=3 m=3").unwrap(), Window::whole(9));
    let thirds_sent = |request: Request, strategy| {
        let plan = code.plan(&request).unwrap();
        assert_eq!(plan.strategy(), strategy);
        let of_helper = |helper: crate::HelperInfo| {
            let bytes = Vec::from_iter(plan.ranges(helper.shard, window).unwrap().flatten());
            assert_eq!(helper.send_bytes, bytes.len() as u64);
            let thirds = bytes.chunks(3).map(|third| match *third {
                [first, _, last] if first % 3 == 0 && last == first + 2 => first / 3,
                _ => panic!("{bytes:?} are not whole thirds"),
            });
            format!("{}:{:?}", helper.shard, std::vec::Vec::from_iter(thirds))
        };
        itertools::join(
            plan.helpers(window).unwrap().into_iter().map(of_helper),
            " ",
        )
    };
    assert_eq!(
        thirds_sent(Request::new([0]), Strategy::Regenerating),
        "1:[0] 2:[0] 3:[0] 4:[0] 5:[0]"
    );
    assert_eq!(
        thirds_sent(Request::new([0]).unavailable([1]), Strategy::Pooled),
        "2:[0] 3:[0, 1] 4:[0, 1] 5:[0, 1]"
    );
}
