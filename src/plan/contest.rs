//! The contest among schemes: each is fitted to the problem and priced, and the cheapest that works wins.

use super::Totals;
use super::problem::{PLAIN_DECODING_FAILED, Problem, REPAIR_WORK};
use crate::base::memory::Vec;
use crate::base::{Error, ErrorKind, MAX_SHARDS, Result, Strategy, work};
use crate::codes::{Loss, Payload, Repair, Scheme};

/// A scheme that is fitted to the problem, and its price.
pub(super) type Offer<'a> = (Totals, Scheme<'a>);

pub(super) struct Contest<'a> {
    problem: &'a Problem<'a>,
    /// Whatever the costs, the winner sends no more bytes across sites than this, unless its strategy was asked
    /// for. By transfer, it reads no more either.
    pub ceiling: Totals,
    /// The cheapest offer so far that is known to work.
    best: Option<Offer<'a>>,
    /// Why a scheme was passed over, in case no other works.
    refusal: Option<Error>,
}

impl<'a> Contest<'a> {
    /// The ceiling starts at `k` whole shards.
    pub(super) fn new(problem: &'a Problem<'a>) -> Self {
        let rows = (problem.shape.data * problem.shape.sub_chunks) as u64;
        let bytes = rows.saturating_mul(problem.span.width);
        Self {
            problem,
            ceiling: Totals {
                cross_site_bytes: bytes,
                read_bytes: bytes,
                ..Totals::default()
            },
            best: None,
            refusal: None,
        }
    }

    pub(super) fn best(&self) -> Option<&Offer<'a>> {
        self.best.as_ref()
    }

    /// Enters plain decoding, and returns the payloads that it asks for.
    pub(super) fn enter_plain(&mut self, loss: &Loss) -> Result<Vec<Payload>> {
        let plain = self.problem.plain(loss)?;
        let plain = work::within(REPAIR_WORK, || Ok(self.problem.fit(plain)))?;
        let plain = plain.ok_or(PLAIN_DECODING_FAILED)?;
        let payloads = plain.payloads.clone();
        self.enter((self.problem.totals(&payloads), plain))?;
        Ok(payloads)
    }

    /// Fits and prices a scheme that gives just the wanted sub-chunks.
    pub(super) fn offer(&mut self, scheme: Scheme<'a>) -> Result<Option<Offer<'a>>> {
        let problem = self.problem;
        let fitted = self.attempt(|| Ok(problem.fit(scheme)))?;
        Ok(fitted.map(|scheme| (problem.totals(&scheme.payloads), scheme)))
    }

    /// Cuts, fits and prices a family's schemes. The cheapest comes first.
    pub(super) fn offers(&mut self, schemes: Vec<Scheme<'a>>) -> Result<Vec<Offer<'a>>> {
        let (problem, mut offers) = (self.problem, Vec::new());
        for scheme in schemes {
            if let Some(scheme) = self.attempt(|| problem.cut(scheme))? {
                offers.extend(self.offer(scheme)?);
            }
        }
        offers.sort_by(|a, b| a.0.order(&b.0));
        Ok(offers)
    }

    /// The offers of the family's schemes from these helpers, which may build on what is `held`.
    pub(super) fn offers_from(&mut self, loss: &Loss, held: &[Payload]) -> Result<Vec<Offer<'a>>> {
        let problem = self.problem;
        let schemes = self.attempt(|| Ok(Some(problem.schemes(loss, held))))?;
        self.offers(schemes.unwrap_or_default())
    }

    /// Whether the request allows an offer, and it is cheaper than the best.
    pub(super) fn could_win(&self, (totals, scheme): &Offer) -> bool {
        let constraints = self.problem.constraints;
        let is_under_ceiling = totals.cross_site_bytes <= self.ceiling.cross_site_bytes
            && (totals.read_bytes <= self.ceiling.read_bytes || !constraints.transfer_only);
        constraints.allows(scheme.strategy)
            && (is_under_ceiling || self.problem.request.constraints.strategy.is_some())
            && (self.best()).is_none_or(|(best, _)| totals.order(best).is_lt())
    }

    /// Makes an offer the best if it could win and works. Plain decoding always works, so it is
    /// solved only if it wins in the end.
    pub(super) fn enter(&mut self, offer: Offer<'a>) -> Result<()> {
        if !self.could_win(&offer) {
            return Ok(());
        }
        let (totals, scheme) = offer;
        let buffers = self.problem.kept.len() + totals.helper_count + self.problem.loss.lost.len();
        let working = self.attempt(|| {
            // A program takes no more buffers than a code can have shards.
            let what = "payloads and outputs in an amended plan";
            Error::check_limit(what, buffers as u64, MAX_SHARDS as u64)?;
            Ok(match scheme.strategy {
                Strategy::PlainDecoding => Some(scheme),
                _ => scheme.solve()?.map(Scheme::from),
            })
        })?;
        if let Some(scheme) = working {
            self.best = Some((totals, scheme));
        }
        Ok(())
    }

    /// Enters offers, the cheapest first, so that no more are solved than need be.
    pub(super) fn enter_all(&mut self, mut offers: Vec<Offer<'a>>) -> Result<()> {
        offers.sort_by(|a, b| a.0.order(&b.0));
        offers.into_iter().try_for_each(|offer| self.enter(offer))
    }

    /// The best repair, or why there is none.
    pub(super) fn winner(self) -> Result<Repair> {
        let Problem {
            loss, constraints, ..
        } = self.problem;
        let (_, best) = self.best.ok_or_else(|| {
            self.refusal.unwrap_or(Error::StrategyUnusable {
                strategy: constraints.strategy.unwrap_or(Strategy::PlainDecoding),
                lost: loss.lost.len(),
                available: loss.available.len(),
            })
        })?;
        best.solve()?.ok_or(PLAIN_DECODING_FAILED)
    }

    /// As [`unless_refused`], but the refusal is kept in case nothing else works.
    pub(super) fn note<T>(&mut self, outcome: Result<T>) -> Result<Option<T>> {
        if let (None, Err(error)) = (&self.refusal, &outcome) {
            self.refusal = Some(error.clone());
        }
        unless_refused(outcome)
    }

    /// Works on one scheme. If an enclosing bound on work runs out, that is no fault of the scheme.
    fn attempt<T>(&mut self, step: impl FnOnce() -> Result<Option<T>>) -> Result<Option<T>> {
        let outcome = work::within(self.problem.patience() * REPAIR_WORK, step);
        work::check()?;
        Ok(self.note(outcome)?.flatten())
    }
}

/// `None` in place of a refusal for size or for want of helpers, since another scheme may serve.
pub(crate) fn unless_refused<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome.as_ref().map_err(Error::kind) {
        Err(ErrorKind::OverLimit | ErrorKind::Unrecoverable) => Ok(None),
        _ => outcome.map(Some),
    }
}
