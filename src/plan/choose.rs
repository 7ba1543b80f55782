//! The search among a family's schemes and sets of helpers.
//!
//! A scheme counts only if it was offered for exactly the shards that it uses. So the winner is
//! offered again when the others are marked unavailable. And if every set of helpers is tried,
//! no shard's absence can make a plan cheaper.

use super::Totals;
use super::planner::{Choice, Planner};
use crate::base::memory::{Set, ToList, Vec};
use crate::base::{Error, ErrorKind, Result, Strategy, work};
use crate::codes::{Contribution, Loss, Scheme, any_subset};

/// The work on the family's repairs, after which the best so far wins: at worst, plain decoding.
pub(super) const REPAIR_WORK: u64 = 4_000_000_000;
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

/// The cheapest scheme that works, and what plain decoding would ask instead. If `earlier` wins
/// again, it is not solved again.
pub(super) fn choose(
    planner: &Planner,
    loss: &Loss,
    earlier: Option<&Choice>,
) -> Result<(Choice, Vec<Contribution>)> {
    let (mut choice, plain) = Search::new(planner, loss, earlier).run()?;
    // A search among fewer shards may get further. Hosts that ask again with only the helpers must
    // get the same plan, so we ask too. Plain decoding from its own sources cannot change.
    let mut loss = loss.clone();
    while choice.strategy != Strategy::PlainDecoding
        && choice.contributions.len() < loss.available.len()
    {
        loss = loss.with_only(&choice.contributions);
        choice = Search::new(planner, &loss, Some(&choice)).run()?.0;
    }
    Ok((choice, plain))
}

/// `None` in place of a refusal for size, since another scheme may serve.
pub(super) fn unless_too_large<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::OverLimit => Ok(None),
        outcome => outcome.map(Some),
    }
}

struct Search<'a> {
    planner: &'a Planner<'a>,
    loss: &'a Loss,
    earlier: Option<&'a Choice>,
    /// The cheapest scheme so far that is known to work.
    best: Option<(Totals, Scheme<'a>)>,
    /// The sets of helpers whose schemes have been looked at.
    tried: Set<Vec<usize>>,
    /// What fewer helpers than all will send at least, in sub-chunks, if that is known.
    least_rows: f64,
    /// Why some scheme was passed over, if it was for its size.
    over_limit: Option<Error>,
}

impl<'a> Search<'a> {
    fn new(planner: &'a Planner<'a>, loss: &'a Loss, earlier: Option<&'a Choice>) -> Self {
        Self {
            planner,
            loss,
            earlier,
            best: None,
            tried: Set::default(),
            least_rows: 0.0,
            over_limit: None,
        }
    }

    fn run(mut self) -> Result<(Choice, Vec<Contribution>)> {
        let (planner, loss) = (self.planner, self.loss);
        let plain = planner.plain(loss)?;
        let plain_contributions = plain.contributions.clone();
        self.offer_plain(plain);

        let strategy = planner.request.constraints.strategy;
        if self.has_a_choice() {
            let outcome = work::within(self.repair_work(), || self.try_the_obvious());
            if self.note_limit(outcome)?.is_some() && self.is_worth_exploring() {
                unless_too_large(work::within(self.exploring_work(), || self.explore()))?;
            }
        }

        let Some((_, best)) = self.best else {
            return Err(self.over_limit.unwrap_or(Error::StrategyUnusable {
                strategy: strategy.unwrap_or(Strategy::PlainDecoding),
                lost: loss.lost.len(),
                available: loss.available.len(),
            }));
        };
        let choice = Choice::solve(best)?.ok_or(Error::Internal("plain decoding failed"))?;
        Ok((choice, plain_contributions))
    }

    fn has_costs(&self) -> bool {
        !self.planner.request.costs.is_empty()
    }

    /// Borrowing weighs doing without helpers, and finely enough unless sub-chunks are few.
    fn has_weighed_helpers(&self) -> bool {
        let planner = self.planner;
        planner.family.borrows()
            && planner.shape().sub_chunks > FEW_SUB_CHUNKS
            && !(self.has_costs() || planner.is_partial())
    }

    fn repair_work(&self) -> u64 {
        let shape = self.planner.shape();
        let slowness = 1 + u64::from(shape.shards() * shape.sub_chunks > CACHED_SYMBOLS);
        // When a strategy is asked for, there is nothing to fall back on.
        let patience = 1 + u64::from(self.planner.request.constraints.strategy.is_some());
        REPAIR_WORK * patience / slowness
    }

    fn exploring_work(&self) -> u64 {
        let shape = self.planner.shape();
        let least = match self.has_costs() {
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
        let available = &self.loss.available;
        let most_set_aside = if self.has_costs() { 2 } else { 0 };
        for count in (0..=available.len()).rev().take(1 + most_set_aside) {
            self.try_helpers(&available[..count])?;
        }
        if self.planner.is_partial() {
            self.try_helpers(&available[..self.planner.shape().data.min(available.len())])?;
        }
        Ok(())
    }

    /// False if helpers can only send whole shards, of which plain decoding takes the cheapest.
    fn has_a_choice(&self) -> bool {
        let constraints = self.planner.request.constraints;
        let sends_whole_shards = constraints.strategy == Some(Strategy::PlainDecoding)
            || (constraints.transfer_only && self.planner.shape().sub_chunks == 1);
        self.planner.is_partial() || !sends_whole_shards
    }

    /// Whether doing without some shards might be cheaper. A helper may be dear, or make all others
    /// pad. What some sub-chunks depend on differs from one set of helpers to the next. And where
    /// several shards are absent and the code's own repair fails, a larger pool may work.
    fn is_worth_exploring(&self) -> bool {
        let (planner, shape) = (self.planner, self.planner.shape());
        let is_own = |(_, best): &(Totals, Scheme)| best.strategy == Strategy::Regenerating;
        let may_pool = shape.sub_chunks > 1
            && self.loss.available.len() + 1 < shape.shards()
            && self.best.as_ref().is_some_and(|best| !is_own(best));
        let saves = |(_, best): &(Totals, Scheme)| best.strategy != Strategy::PlainDecoding;
        let is_weighed = self.has_weighed_helpers() && self.best.as_ref().is_some_and(saves);
        let may_drop = planner.request.constraints.equal_payloads || may_pool;
        self.has_costs() || planner.is_partial() || (may_drop && !is_weighed)
    }

    /// Tries every set of helpers, the most promising first, since the work may run out.
    fn explore(&mut self) -> Result<()> {
        let available = &self.loss.available;
        let data = self.planner.shape().data;
        // For whole shards, `k` helpers can do no better than plain decoding from the cheapest.
        let fewest = data + usize::from(!self.planner.is_partial());
        let counts = (fewest..available.len()).rev();
        if self.has_costs() {
            for count in counts.clone() {
                self.try_helpers(&available[..count])?;
            }
        } else if self.planner.shape().sub_chunks == 1 && fewest < available.len() {
            self.least_rows = FEWER_TRACES_FACTOR * self.unpadded_shards();
        }
        while self.planner.is_partial() && self.try_swaps()? {}
        for count in counts {
            self.try_all_sets(count)?;
        }
        Ok(())
    }

    /// What the cheapest repair from all available shards would send without padding.
    fn unpadded_shards(&self) -> f64 {
        let mut constraints = self.planner.request.constraints;
        constraints.equal_payloads = false;
        let schemes = self.planner.family.schemes(self.loss, constraints);
        let bits = |scheme: &Scheme| scheme.contributions.iter().map(|it| it.send_bytes(8)).sum();
        let least = schemes.iter().map(bits).min();
        least.unwrap_or(8 * self.planner.shape().data as u64) as f64 / 8.0
    }

    /// Swaps one of the best scheme's helpers for another shard, and says whether that ever gained.
    fn try_swaps(&mut self) -> Result<bool> {
        let Some((before, best)) = &self.best else {
            return Ok(false);
        };
        let (before, helpers) = (*before, self.loss.with_only(&best.contributions).available);
        if !self.could_gain(helpers.len()) {
            return Ok(false);
        }
        let loss = self.loss;
        for &joining in loss
            .available
            .iter()
            .filter(|shard| !helpers.contains(shard))
        {
            for &leaving in helpers.iter().rev() {
                self.try_helpers(&loss.swapped(&helpers, leaving, joining).available)?;
                if self.best.as_ref().is_some_and(|best| best.0 != before) {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    fn try_all_sets(&mut self, count: usize) -> Result<()> {
        let (available, mut outcome) = (&self.loss.available, Ok(()));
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
        let Some((best, _)) = self.best.as_ref().filter(|_| !self.has_costs()) else {
            return true;
        };
        let shape = self.planner.shape();
        let lost = self.loss.lost.len().min(shape.data);
        let wanted = self.planner.request.wanted(shape).len();
        let mut rows_each = (lost * wanted) as f64 / (helper_count + lost - shape.data) as f64;
        rows_each = rows_each.max(self.least_rows / helper_count as f64);
        if shape.sub_chunks > 1 {
            rows_each = rows_each.max(1.0);
        }
        if self.planner.request.constraints.equal_payloads {
            // A payload is whole sub-chunks, or with only one of those, whole bits of each byte.
            let steps = if shape.sub_chunks > 1 { 1.0 } else { 8.0 };
            rows_each = (rows_each * steps).ceil() / steps;
        }
        let least_bytes = rows_each * helper_count as f64 * self.planner.span.width as f64;
        least_bytes < best.send_bytes as f64 * (1.0 - NEGLIGIBLE_GAIN)
    }

    /// Lets the schemes that use all of these helpers compete. One that uses fewer leads to those.
    fn try_helpers(&mut self, helpers: &[usize]) -> Result<()> {
        work::spend(1000 + 50 * helpers.len());
        work::check()?;
        let planner = self.planner;
        if helpers.len() < planner.shape().data || !self.tried.add(helpers.to_list()) {
            return Ok(());
        }
        let loss = Loss {
            lost: self.loss.lost.clone(),
            available: helpers.to_list(),
        };
        if planner.is_partial() && helpers.len() == planner.shape().data {
            let plain = Choice::solve(planner.plain(&loss)?)?;
            let plain = plain.ok_or(Error::Internal("plain decoding failed"))?;
            let condensed = planner.condensed(&plain.contributions, &plain.rebuild)?;
            self.offer_plain(Scheme::solved(
                plain.strategy,
                plain.contributions,
                plain.rebuild,
            ));
            if let Some((contributions, rebuild)) = condensed {
                self.offer_plain(Scheme::solved(Strategy::Pooled, contributions, rebuild));
            }
        }
        let mut offers = Vec::new();
        for scheme in self.repairs(&loss) {
            work::check()?;
            // Cutting means solving, which would be in vain here.
            if planner.is_partial() && scheme.contributions.len() < helpers.len() {
                self.try_helpers(&loss.with_only(&scheme.contributions).available)?;
            } else if let Some(Some(scheme)) = self.note_limit(planner.cut(scheme))? {
                offers.extend(
                    planner
                        .fit(scheme)
                        .map(|s| (planner.totals(&s.contributions), s)),
                );
            }
        }
        offers.sort_by(|a, b| a.0.order(&b.0));
        for (totals, scheme) in offers {
            work::check()?;
            if !self.is_better(&totals) {
                break;
            } else if scheme.contributions.len() < helpers.len() {
                let fewer = loss.with_only(&scheme.contributions);
                // An unsolved scheme can hold most of the memory that planning takes.
                drop(scheme);
                self.try_helpers(&fewer.available)?;
            } else if let Some(scheme) = self.solved(scheme)? {
                self.best = Some((totals, scheme));
            }
        }
        Ok(())
    }

    /// The family's schemes, unless they cannot win.
    fn repairs(&self, loss: &Loss) -> Vec<Scheme<'a>> {
        let (planner, data) = (self.planner, self.planner.shape().data);
        let strategy = planner.request.constraints.strategy;
        let could_win = match strategy {
            Some(strategy) => strategy != Strategy::PlainDecoding,
            None if loss.available.len() == data => false,
            // No repair of `k` whole shards sends less than they hold.
            None => loss.lost.len() < data || planner.is_partial() || self.has_costs(),
        };
        if could_win {
            planner.repairs(loss, strategy)
        } else {
            Vec::new()
        }
    }

    /// Plain decoding always works, so it is solved only if it wins in the end.
    fn offer_plain(&mut self, plain: Scheme<'a>) {
        if let Some(plain) = self.planner.fit(plain) {
            let totals = self.planner.totals(&plain.contributions);
            if self.is_better(&totals) {
                self.best = Some((totals, plain));
            }
        }
    }

    fn is_better(&self, totals: &Totals) -> bool {
        (self.best.as_ref()).is_none_or(|(best, _)| totals.order(best).is_lt())
    }

    /// The scheme with its rebuild ready, if it works.
    fn solved(&mut self, scheme: Scheme<'a>) -> Result<Option<Scheme<'a>>> {
        let is_same = |choice: &&Choice| {
            choice.strategy == scheme.strategy && choice.contributions == scheme.contributions
        };
        let rebuild = match self.earlier.filter(is_same) {
            Some(earlier) => Some(earlier.rebuild.clone()),
            None => self.note_limit((scheme.rebuild)())?.flatten(),
        };
        Ok(rebuild.map(|rebuild| Scheme::solved(scheme.strategy, scheme.contributions, rebuild)))
    }

    /// As [`unless_too_large`], but the refusal is kept in case nothing else works.
    fn note_limit<T>(&mut self, outcome: Result<T>) -> Result<Option<T>> {
        match outcome {
            Err(error) if error.kind() == ErrorKind::OverLimit => {
                self.over_limit = Some(error);
                Ok(None)
            }
            outcome => outcome.map(Some),
        }
    }
}
