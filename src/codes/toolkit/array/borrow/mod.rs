//! Repairs that borrow the equations of other shards.
//!
//! A shard's own equations need all of its helpers. Without one, or with several shards lost, they
//! give only a part of the loss, and the equations of other classes give the rest. The search is
//! greedy: it keeps adding the *set* that gives the most for the least further traffic, and
//! notes every set that would finish the repair. It runs on a small model of the code, and only
//! the winning sets are then tried on the whole.

mod payloads;
mod rebuild;
mod subsystem;
mod trial;

use self::subsystem::{EquationSet, Subsystem};
use self::trial::{State, Trials};
use super::ArrayCode;
use crate::base::memory::{ToList, Vec};
use crate::base::{Result, Strategy, work};
use crate::codes::{Constraints, Loss, Scheme};
use crate::linear::{System, Term};

/// The work on the search, after which the best so far wins.
const SEARCH_WORK: u64 = 1_500_000_000;
/// Borrowing takes up to 1 KiB and 10 microseconds for each symbol that is tied to the wanted ones,
/// which is several times its counted work. So a repair with more of those than this does not borrow.
const MAX_SYMBOLS: usize = 1 << 19;
const MOST_REPLAYS: usize = 4;
/// A code with no more sub-chunks than this is its own model.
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
    // Even from the lost shards' own equations, these payloads depend on who else helps. Hosts count
    // on it that those of a regenerating repair do not.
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
    let mut whole = Trials::new(whole, goal, wanted.clone()).ok()?;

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
    let searched = work::within(SEARCH_WORK, || {
        if roots.len() == 1 {
            search.run(&mut whole)
        } else {
            let all = 0..shape.sub_chunks;
            search.run(&mut Trials::new(subsystem(&roots[..1], true), goal, all)?)
        }
    });
    drop(searched);

    // The model is too coarse to tell how evenly a finish can spread, so several may be tried.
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

/// The last two states that the same sets lead to.
fn replay(trials: &mut Trials, found: &State) -> Result<[State; 2]> {
    let mut states = [State::default(), trials.start()];
    for sets in &found.steps {
        // Some of the sub-chunks may not need every set.
        if let Some(next) = trials.add(&states[1], sets)? {
            states.swap(0, 1);
            states[1] = next;
        }
    }
    Ok(states)
}

struct GreedySearch {
    /// The classes of the lost shards, and of all absent ones.
    own: Vec<EquationSet>,
    absent: Vec<EquationSet>,
    /// The cheapest states that finish, cheapest first. No two cost the same.
    finished: Vec<State>,
}

impl GreedySearch {
    fn run(&mut self, trials: &mut Trials) -> Result<()> {
        let (own, absent) = (self.own.clone(), self.absent.clone());
        let (plain, mut state) = (trials.plain_cost(), trials.start());
        if let Some(first) = self.try_sets(trials, &state, &own)? {
            state = first;
        }
        let is_settled = |best: &State| !best.is_padded && best.sent < plain;
        if self.finished.first().is_some_and(is_settled) {
            return Ok(());
        }
        if absent != own {
            self.try_sets(trials, &trials.start(), &absent)?;
        }
        let mut sets = trials.subsystem.sets(&own)?;
        // A single sub-chunk may need several sets, of which none gives any of it alone.
        if trials.is_partial() {
            self.try_sets(trials, &trials.start(), &sets)?;
        }
        while state.sent
            < self
                .finished
                .first()
                .map_or(plain, |best| best.sent.min(plain))
        {
            let mut gains = Vec::new();
            for set in std::mem::take(&mut sets) {
                let next = trials.add(&state, &[set])?;
                // Several lost shards have many sets, so one that gives nothing is not asked again.
                if next.is_some() || state.rank == 0 || self.own.len() == 1 {
                    sets.push(set);
                }
                gains.extend(next.and_then(|next| self.unless_finished(trials, next)));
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

    /// The state with these sets, if they gain rank without finishing.
    fn try_sets(
        &mut self,
        trials: &mut Trials,
        state: &State,
        sets: &[EquationSet],
    ) -> Result<Option<State>> {
        let next = trials.add(state, sets)?;
        Ok(next.and_then(|next| self.unless_finished(trials, next)))
    }

    /// A state that is finished competes for the best instead.
    fn unless_finished(&mut self, trials: &Trials, next: State) -> Option<State> {
        if !trials.is_finished(next.rank) {
            return Some(next);
        }
        if let Err(place) = (self.finished).binary_search_by_key(&next.cost(), State::cost) {
            self.finished.insert(place, next);
            self.finished.truncate(MOST_REPLAYS);
        }
        None
    }
}
