//! The bounds on the work of advice.
//!
//! Each stage has an allowance of its own, so its answer does not depend on whether another stage
//! is asked for. A plan that passes a bound is thrown away, so every figure is of the plans that a
//! store would get.

use crate::api::Code;
use crate::base::{ErrorKind, Result, work};

/// The counted work that a stage has left.
pub(super) struct Allowance(u64);

/// Those of the samples.
pub(super) struct Allowances {
    /// For one shard lost and one away, which enters the cost.
    pub priced: Allowance,
    pub unpriced: Allowance,
}

impl Allowances {
    pub(super) const RANKING: Self = Self {
        priced: Allowance(700_000_000),
        unpriced: Allowance(900_000_000),
    };
    pub(super) const LISTING: Self = Self {
        priced: Allowance(200_000_000),
        unpriced: Allowance(250_000_000),
    };
}

impl Allowance {
    /// For making the codes. Searches for coefficients take less time than they count.
    pub(super) const OPENING: Self = Self(3_000_000_000);
    /// For the good days of the codes that may be recommended.
    pub(super) const CONTENDERS: Self = Self(1_800_000_000);
    /// For those of the codes that are only listed.
    pub(super) const OUTDONE: Self = Self(200_000_000);

    pub(super) fn left(&self) -> u64 {
        self.0
    }

    /// What `work` gives and what it spent, unless that is more than `most` or than is left.
    pub(super) fn spend<T>(
        &mut self,
        most: u64,
        work: impl FnOnce() -> Result<T>,
    ) -> Result<Option<(T, u64)>> {
        if self.0 == 0 {
            return Ok(None);
        }
        let (outcome, units) = work::counted(|| work::within(most.min(self.0), work));
        self.0 = self.0.saturating_sub(units);
        match outcome {
            Err(error) if error.kind() == ErrorKind::OverLimit => Ok(None),
            outcome => Ok(Some((outcome?, units))),
        }
    }

    /// As [`spend`](Self::spend), or with `is_free` under no bound and at no charge.
    pub(super) fn spend_unless<T>(
        &mut self,
        is_free: bool,
        most: u64,
        work: impl FnOnce() -> Result<T>,
    ) -> Result<Option<(T, u64)>> {
        if !is_free {
            return self.spend(most, work);
        }
        let (outcome, units) = work::counted(work);
        Ok(Some((outcome?, units)))
    }
}

/// Reed-Solomon is never left out. It fits every size, and the planner's own bounds keep it quick.
pub(super) fn is_exempt(code: &Code) -> bool {
    code.sub_chunks() == 1
}
