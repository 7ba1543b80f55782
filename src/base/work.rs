//! Bounds on effort that are the same on every machine and in every build.
//!
//! The algebra counts its work in units of about a nanosecond. Nothing interrupts it: every loop
//! that can take more than linear time polls the bound. It then fails, or answers "none" if it has
//! such an answer, but never returns a partial result. [`within`] fails in either case.

use std::cell::Cell;

use super::{Error, Result};

thread_local! {
    /// All the work that this thread has counted.
    static CLOCK: Cell<u64> = const { Cell::new(0) };
    static INNERMOST: Cell<Bound> = const { Cell::new(Bound { start: 0, end: u64::MAX }) };
}

/// Two readings of the clock.
#[derive(Clone, Copy)]
struct Bound {
    start: u64,
    end: u64,
}

/// Puts the enclosing bound back, also when a lack of memory unwinds.
struct Enclosing(Bound);

impl Drop for Enclosing {
    fn drop(&mut self) {
        INNERMOST.set(self.0);
    }
}

/// Counts work.
#[inline]
pub(crate) fn spend(units: usize) {
    CLOCK.set(CLOCK.get().saturating_add(units as u64));
}

/// Whether the innermost bound has been passed.
#[inline]
pub(crate) fn is_spent() -> bool {
    CLOCK.get() > INNERMOST.get().end
}

/// Fails if the innermost bound has been passed.
#[inline]
pub(crate) fn check() -> Result<()> {
    if !is_spent() {
        return Ok(());
    }
    let Bound { start, end } = INNERMOST.get();
    let limit = end.saturating_sub(start);
    Err(Error::OverLimit {
        what: "steps of work for one call",
        amount: limit + 1,
        limit,
    })
}

/// Announces work that will be counted as it is done. If that would pass the bound, the bound
/// counts as passed now, which saves the time.
pub(crate) fn foresee(units: u64) -> Result<()> {
    let end = INNERMOST.get().end;
    if CLOCK.get().saturating_add(units) > end {
        CLOCK.set(CLOCK.get().max(end + 1));
    }
    check()
}

/// Runs `work`, and fails as over the limit if that spends more than `units`, or than an enclosing
/// bound has left. Whatever it spends counts against the enclosing bound too.
pub(crate) fn within<T>(units: u64, work: impl FnOnce() -> Result<T>) -> Result<T> {
    check()?;
    let (start, enclosing) = (CLOCK.get(), Enclosing(INNERMOST.get()));
    let end = start.saturating_add(units).min(enclosing.0.end);
    INNERMOST.set(Bound { start, end });
    let outcome = work();
    check().and(outcome)
}

/// Runs `work` under no bound of its own, and says how much it spent.
pub(crate) fn counted<T>(work: impl FnOnce() -> T) -> (T, u64) {
    let start = CLOCK.get();
    (work(), CLOCK.get() - start)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn spending(units: usize) -> Result<()> {
        spend(units);
        Ok(())
    }

    #[test]
    fn bounds_are_exact_and_nest() {
        assert!(within(10, || spending(10)).is_ok());
        assert!(within(10, || spending(11)).is_err());
        let after_giving_up = |units| {
            within(10, || {
                assert!(within(4, || spending(5)).is_err());
                spending(units)
            })
        };
        assert!(after_giving_up(5).is_ok() && after_giving_up(6).is_err());
        assert!(within(3, || within(10, || spending(4))).is_err());
        assert!(foresee(u64::MAX).is_ok());
    }

    #[test]
    fn foreseen_work_counts_only_if_it_passes_the_bound() {
        assert_eq!(counted(|| within(10, || foresee(10))), (Ok(()), 0));
        let ignored = within(10, || Ok(foresee(11).is_err() && is_spent()));
        assert!(ignored.is_err() && !is_spent());
    }
}
