//! The panic barrier, where failures become statuses.
//!
//! The panic hook belongs to the host process, so none is installed: whichever it has still runs.

use std::panic::{AssertUnwindSafe, catch_unwind};

use super::context::regrow_ctx;
use super::failure::{Failure, Result};
use super::overlap::Stretches;
use super::pointer;
use super::status::{REGROW_OK, regrow_status, status_of};
use crate::api::Context;

/// Codes and plans are immutable, and [`call`] replaces a context that a panic has passed
/// through, so nothing half-changed can be seen afterwards.
#[inline]
fn catch<T>(body: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(body)).unwrap_or_else(|payload| Err(Failure::Panic(payload)))
}

/// Runs the body of a function that returns a status, and leaves its message in `ctx`.
///
/// # Safety
///
/// `ctx` is NULL, misaligned, or a live context that nothing else uses during the call.
#[inline]
pub(super) unsafe fn call(
    ctx: *mut regrow_ctx,
    body: impl FnOnce(&mut Context) -> Result<()>,
) -> regrow_status {
    // SAFETY: the contract is the same.
    unsafe { call_with(ctx, |context, _| body(context)) }
}

/// The same, with the context's room for checking overlaps.
///
/// # Safety
///
/// As for [`call`].
#[inline]
pub(super) unsafe fn call_with(
    ctx: *mut regrow_ctx,
    body: impl FnOnce(&mut Context, &mut Stretches) -> Result<()>,
) -> regrow_status {
    let result = catch(|| {
        if ctx.is_null() {
            return body(&mut Context::new(), &mut Stretches::new());
        }
        // SAFETY: the caller lends the context for the call.
        let ctx = unsafe { pointer::borrow_mut("ctx", ctx) }?;
        ctx.message.clear();
        // Describing a failure runs code too, hence a barrier on either side of it.
        catch(|| body(&mut ctx.context, &mut ctx.stretches)).inspect_err(|failure| {
            if matches!(failure, Failure::Panic(_)) {
                ctx.context = Context::with_tuning(*ctx.context.tuning());
            }
            ctx.message.set(failure);
        })
    });
    match result {
        Ok(()) => REGROW_OK,
        Err(failure) => status_of(failure.kind()),
    }
}

/// Runs the body of a function that has no status to return.
#[inline]
pub(super) fn value_or<T>(fallback: T, body: impl FnOnce() -> Result<T>) -> T {
    catch(body).unwrap_or(fallback)
}

#[cfg(test)]
mod tests {
    use std::ptr;

    use super::*;
    use crate::ffi::status::REGROW_INTERNAL;

    #[test]
    fn a_panic_becomes_a_status_and_the_context_stays_usable() {
        let mut ctx = regrow_ctx::new();
        let step = std::hint::black_box(7);
        // SAFETY: the context is NULL or this test's own.
        unsafe {
            assert_eq!(call(&mut ctx, |_| panic!("step {step}")), REGROW_INTERNAL);
            assert_eq!(ctx.message.as_c_str(), c"a bug in regrow: step 7");
            assert_eq!(call(&mut ctx, |_| panic!("literal")), REGROW_INTERNAL);
            assert_eq!(ctx.message.as_c_str(), c"a bug in regrow: literal");
            assert_eq!(call(&mut ctx, |_| Ok(())), REGROW_OK);
            assert_eq!(ctx.message.as_c_str(), c"");
            assert_eq!(call(ptr::null_mut(), |_| panic!()), REGROW_INTERNAL);
        }
        assert_eq!(value_or(5, || panic!()), 5);
    }
}
