//! The search for a new plan, which brings the schemes of many sets of helpers to the contest.
//!
//! A scheme counts only if it was offered for exactly the shards that it uses. So the winner is
//! offered again when the others are marked unavailable. And if every set of helpers is tried,
//! no shard's absence can make a plan cheaper.

use super::contest::{Contest, unless_refused};
use super::partial;
use super::problem::{PLAIN_DECODING_FAILED, Problem, REPAIR_WORK};
use crate::base::memory::{Set, ToList, Vec};
use crate::base::{Result, Strategy, work};
use crate::codes::{Payload, Repair, Scheme, any_subset};

/// The equations of a stripe with more sub-chunks than this outgrow the processor's caches, and a
/// unit of work takes twice as long.
const CACHED_SYMBOLS: usize = 1 << 16;
/// The work on other sets of helpers. It is small, because daemons plan on their I/O path.
const EXPLORING_WORK: u64 = 12_000_000;
/// The same with costs, where one helper may be much dearer than another.
const PRICED_EXPLORING_WORK: u64 = 60_000_000;
/// The same for padded trace repair. Its search ignores padding, so few sets give even payloads.
const PADDED_TRACE_WORK: u64 = 150_000_000;
/// A larger code gets this much for each symbol of a stripe, up to a limit, to try some sets at all.
const EXPLORING_WORK_PER_SYMBOL: u64 = 3_000;
const MOST_EXPLORING_WORK: u64 = 250_000_000;
const FEW_SUB_CHUNKS: usize = 16;
/// A set of helpers is not explored if it could not save this share of the traffic.
const NEGLIGIBLE_GAIN: f64 = 0.04;
/// Before padding, trace repair from fewer helpers is taken to send at least this many times as much.
const FEWER_TRACES_FACTOR: f64 = 1.05;

/// The cheapest repair, and what plain decoding would ask instead. If `earlier` wins again, it is not
/// solved again.
pub(super) fn cheapest(
    problem: &Problem,
    earlier: Option<&Repair>,
) -> Result<(Repair, Vec<Payload>)> {
    let (mut repair, plain) = Search::run(problem, earlier)?;
    // A search among fewer shards may get further. Hosts that ask again with only the helpers must
    // get the same plan, so we ask too. Plain decoding from its own sources cannot change.
    let mut available = problem.loss.available.len();
    while repair.strategy != Strategy::PlainDecoding && repair.payloads.len() < available {
        available = repair.payloads.len();
        let fewer = problem.with_loss(problem.loss.with_only(&repair.payloads));
        repair = Search::run(&fewer, Some(&repair))?.0;
    }
    Ok((repair, plain))
}

struct Search<'a> {
    problem: &'a Problem<'a>,
    contest: Contest<'a>,
    earlier: Option<&'a Repair>,
    /// The sets of helpers whose schemes have been looked at.
    tried: Set<Vec<usize>>,
    /// What fewer helpers than all will send at least, in sub-chunks, if that is known.
    least_rows: f64,
}

impl<'a> Search<'a> {
    fn run(problem: &'a Problem, earlier: Option<&'a Repair>) -> Result<(Repair, Vec<Payload>)> {
        let mut search = Self {
            problem,
            contest: Contest::new(problem),
            earlier,
            tried: Set::default(),
            least_rows: 0.0,
        };
        let plain = search.contest.enter_plain(&problem.loss)?;
        if search.has_a_choice() {
            let shape = problem.shape;
            let slowness = 1 + u64::from(shape.shards() * shape.sub_chunks > CACHED_SYMBOLS);
            let units = REPAIR_WORK * problem.patience() / slowness;
            let outcome = work::within(units, || search.try_the_obvious());
            if search.contest.note(outcome)?.is_some() && search.is_worth_exploring() {
                unless_refused(work::within(search.exploring_work(), || search.explore()))?;
            }
        }
        Ok((search.contest.winner()?, plain))
    }

    fn has_costs(&self) -> bool {
        !self.problem.request.costs.is_empty()
    }

    /// Whether the family's own search has already weighed which helpers to do without. Borrowing
    /// does that for whole shards at equal costs, but with few sub-chunks its steps are too coarse.
    fn has_weighed_helpers(&self) -> bool {
        let problem = self.problem;
        problem.family.borrows()
            && problem.shape.sub_chunks > FEW_SUB_CHUNKS
            && !(self.has_costs() || problem.is_partial())
    }

    fn exploring_work(&self) -> u64 {
        let shape = self.problem.shape;
        let is_good_day = self.problem.request.is_good_day();
        let least = match self.has_costs() {
            true if self.problem.request.weighs_reads && is_good_day => EXPLORING_WORK,
            true => PRICED_EXPLORING_WORK,
            false if shape.sub_chunks == 1 => PADDED_TRACE_WORK,
            false if self.has_weighed_helpers() => EXPLORING_WORK / 4,
            false => EXPLORING_WORK,
        };
        let symbols = (shape.shards() * shape.sub_chunks) as u64;
        (symbols * EXPLORING_WORK_PER_SYMBOL).clamp(least, MOST_EXPLORING_WORK)
    }

    /// Tries all available shards. With costs, it also does without the dearest one and two. For
    /// some sub-chunks, it also tries the first `k`.
    fn try_the_obvious(&mut self) -> Result<()> {
        let available = &self.problem.loss.available;
        let most_set_aside = if self.has_costs() { 2 } else { 0 };
        for count in (0..=available.len()).rev().take(1 + most_set_aside) {
            self.try_helpers(&available[..count])?;
        }
        if self.problem.is_partial() {
            self.try_helpers(&available[..self.problem.shape.data.min(available.len())])?;
        }
        Ok(())
    }

    /// False if helpers can only send whole shards, of which plain decoding takes the cheapest.
    fn has_a_choice(&self) -> bool {
        let constraints = self.problem.constraints;
        let sends_whole_shards = constraints.strategy == Some(Strategy::PlainDecoding)
            || (constraints.transfer_only && self.problem.shape.sub_chunks == 1);
        self.problem.is_partial() || !sends_whole_shards
    }

    /// Whether doing without some shards might be cheaper. A helper may be dear, or make all others
    /// pad. What some sub-chunks depend on differs from one set of helpers to the next. And where
    /// several shards are absent and the code's own repair fails, borrowing from fewer may work.
    fn is_worth_exploring(&self) -> bool {
        let (problem, shape) = (self.problem, self.problem.shape);
        let best = self.contest.best().map(|(_, best)| best.strategy);
        let may_borrow = shape.sub_chunks > 1
            && problem.loss.available.len() + 1 < shape.shards()
            && best.is_some_and(|best| best != Strategy::Regenerating);
        let is_weighed =
            self.has_weighed_helpers() && best.is_some_and(|best| best != Strategy::PlainDecoding);
        let may_drop = problem.constraints.equal_payloads || may_borrow;
        self.has_costs() || problem.is_partial() || (may_drop && !is_weighed)
    }

    /// Tries every set of helpers, the most promising first, since the work may run out.
    fn explore(&mut self) -> Result<()> {
        let available = &self.problem.loss.available;
        let data = self.problem.shape.data;
        // For whole shards, `k` helpers can do no better than plain decoding from the cheapest.
        let fewest = data + usize::from(!self.problem.is_partial());
        let counts = (fewest..available.len()).rev();
        if self.has_costs() {
            for count in counts.clone() {
                self.try_helpers(&available[..count])?;
            }
        } else if self.problem.shape.sub_chunks == 1 && fewest < available.len() {
            self.least_rows = FEWER_TRACES_FACTOR * self.unpadded_shards();
        }
        while self.problem.is_partial() && self.try_swaps()? {}
        for count in counts {
            self.try_all_sets(count)?;
        }
        Ok(())
    }

    /// What the cheapest repair from all available shards would send without padding.
    fn unpadded_shards(&self) -> f64 {
        let mut constraints = self.problem.constraints;
        constraints.equal_payloads = false;
        let schemes = self
            .problem
            .family
            .schemes(&self.problem.loss, &[], constraints);
        let bits = |scheme: &Scheme| scheme.payloads.iter().map(|it| it.send_bytes(8)).sum();
        let least = schemes.iter().map(bits).min();
        least.unwrap_or(8 * self.problem.shape.data as u64) as f64 / 8.0
    }

    /// Swaps one of the best scheme's helpers for another shard, and says whether that ever gained.
    fn try_swaps(&mut self) -> Result<bool> {
        let Some((before, best)) = self.contest.best() else {
            return Ok(false);
        };
        let (before, helpers) = (
            *before,
            self.problem.loss.with_only(&best.payloads).available,
        );
        if !self.could_gain(helpers.len()) {
            return Ok(false);
        }
        let loss = &self.problem.loss;
        for &joining in loss
            .available
            .iter()
            .filter(|shard| !helpers.contains(shard))
        {
            for &leaving in helpers.iter().rev() {
                self.try_helpers(&loss.swapped(&helpers, leaving, joining).available)?;
                if self.contest.best().is_some_and(|best| best.0 != before) {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    fn try_all_sets(&mut self, count: usize) -> Result<()> {
        let (available, mut outcome) = (&self.problem.loss.available, Ok(()));
        any_subset(available.len(), count, |places| {
            if !self.could_gain(count) {
                return true;
            }
            let helpers: Vec<usize> = places.iter().map(|&place| available[place]).collect();
            outcome = self.try_helpers(&helpers);
            outcome.is_err()
        });
        outcome
    }

    /// Whether the lower bounds let this many helpers do noticeably better than the best.
    fn could_gain(&self, helper_count: usize) -> bool {
        let Some((best, _)) = self.contest.best().filter(|_| !self.has_costs()) else {
            return true;
        };
        let shape = self.problem.shape;
        let lost = self.problem.loss.lost.len().min(shape.data);
        let wanted = self.problem.constraints.wanted(shape).len();
        let mut rows_each = (lost * wanted) as f64 / (helper_count + lost - shape.data) as f64;
        rows_each = rows_each.max(self.least_rows / helper_count as f64);
        if shape.sub_chunks > 1 {
            rows_each = rows_each.max(1.0);
        }
        if self.problem.constraints.equal_payloads {
            // A payload is whole sub-chunks, or with only one of those, whole bits of each byte.
            let steps = if shape.sub_chunks > 1 { 1.0 } else { 8.0 };
            rows_each = (rows_each * steps).ceil() / steps;
        }
        let least_bytes = rows_each * helper_count as f64 * self.problem.span.width as f64;
        least_bytes < best.send_bytes as f64 * (1.0 - NEGLIGIBLE_GAIN)
    }

    /// Lets the schemes that use all of these helpers compete. One that uses fewer leads to those.
    fn try_helpers(&mut self, helpers: &[usize]) -> Result<()> {
        work::spend(1000 + 50 * helpers.len());
        work::check()?;
        let (problem, data) = (self.problem, self.problem.shape.data);
        if helpers.len() < data || !self.tried.add(helpers.to_list()) {
            return Ok(());
        }
        let loss = problem.loss.with(helpers.to_list());
        if problem.is_partial() && helpers.len() == data {
            let plain = problem
                .plain(&loss)?
                .solve()?
                .ok_or(PLAIN_DECODING_FAILED)?;
            let mut condensed = partial::condensed(problem, &plain)?;
            condensed
                .iter_mut()
                .for_each(|it| it.strategy = Strategy::Pooled);
            for repair in [plain].into_iter().chain(condensed) {
                let offer = self.contest.offer(repair.into())?;
                self.contest.enter_all(Vec::from_iter(offer))?;
            }
        }
        let could_win = match problem.constraints.strategy {
            Some(strategy) => strategy != Strategy::PlainDecoding,
            None if helpers.len() == data => false,
            // No repair of `k` whole shards sends less than they hold.
            None => loss.lost.len() < data || problem.is_partial() || self.has_costs(),
        };
        if !could_win {
            return Ok(());
        }
        let (mut schemes, uses_all) =
            (Vec::new(), |it: &Scheme| it.payloads.len() == helpers.len());
        for scheme in problem.schemes(&loss, &[]) {
            // Cutting means solving, which would be in vain here.
            match problem.is_partial() && !uses_all(&scheme) {
                true => self.try_helpers(&loss.with_only(&scheme.payloads).available)?,
                false => schemes.push(scheme),
            }
        }
        for offer in self.contest.offers(schemes)? {
            let scheme = &offer.1;
            let is_same = |it: &&Repair| it.sends_as(scheme.strategy, &scheme.payloads);
            if !self.contest.could_win(&offer) {
                continue;
            } else if !uses_all(scheme) {
                let fewer = loss.with_only(&scheme.payloads);
                // An unsolved scheme can hold most of the memory that planning takes.
                drop(offer);
                self.try_helpers(&fewer.available)?;
            } else if let Some(earlier) = self.earlier.filter(is_same) {
                self.contest.enter((offer.0, earlier.clone().into()))?;
            } else {
                self.contest.enter(offer)?;
            }
        }
        Ok(())
    }
}
