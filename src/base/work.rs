//! Bounds on effort that are the same on every machine.
//!
//! The algebra counts its work in units of about a nanosecond. When a bound is passed it unwinds, as
//! it does for a lack of memory. A program that is built with `panic = "abort"` has no bounds.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use super::{Error, Result, memory};

thread_local! {
    /// What the innermost bound has left.
    static LEFT: Cell<u64> = const { Cell::new(UNBOUNDED) };
}

const UNBOUNDED: u64 = u64::MAX;

/// What [`spend`] unwinds with.
struct Spent;

/// Counts work that is about to be done.
#[inline]
pub(crate) fn spend(units: usize) {
    match LEFT.get() {
        UNBOUNDED => {}
        left if left >= units as u64 => LEFT.set(left - units as u64),
        _ => give_up(),
    }
}

#[cold]
fn give_up() {
    LEFT.set(0);
    if cfg!(panic = "unwind") {
        memory::make_room(1 << 11);
        resume_unwind(memory::boxed(Spent));
    }
}

/// Runs `work` until it has spent `units`, or what an enclosing bound has left. It then fails as
/// over the limit. Whatever it spent counts against the enclosing bound too.
pub(crate) fn within<T>(units: u64, work: impl FnOnce() -> Result<T>) -> Result<T> {
    let outer = LEFT.get();
    let limit = units.min(outer).min(UNBOUNDED - 1);
    LEFT.set(limit);
    let outcome = catch_unwind(AssertUnwindSafe(work));
    let spent = limit - LEFT.get();
    LEFT.set(if outer == UNBOUNDED {
        outer
    } else {
        outer - spent
    });
    outcome.unwrap_or_else(|payload| {
        if !payload.is::<Spent>() {
            resume_unwind(payload);
        }
        Err(Error::OverLimit {
            what: "steps of work for one call",
            amount: limit + 1,
            limit,
        })
    })
}

/// Runs `work` under no bound of its own, and says how much it spent.
pub(crate) fn counted<T>(work: impl FnOnce() -> Result<T>) -> Result<(T, u64)> {
    within(UNBOUNDED, || {
        let before = LEFT.get();
        Ok((work()?, before - LEFT.get()))
    })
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
        assert!(after_giving_up(6).is_ok() && after_giving_up(7).is_err());
        assert!(within(3, || within(10, || spending(4))).is_err());
        spend(usize::MAX);
    }
}
