//! The ways in which a plan can repair.

use std::ffi::c_char;

use super::plan::regrow_plan;
use super::{barrier, pointer};
use crate::base::Strategy;

/// How a plan repairs. Later releases may add values.
pub type regrow_strategy = u32;

/// In a request: whichever is cheapest.
pub const REGROW_STRATEGY_ANY: regrow_strategy = 0;
/// Decoding from k whole shards: what is left when nothing cheaper is possible.
pub const REGROW_STRATEGY_PLAIN_DECODING: regrow_strategy = 1;
/// The code's own repair of the lost shards, from parts of its helpers' shards.
pub const REGROW_STRATEGY_REGENERATING: regrow_strategy = 2;
/// Borrowing: repair equations are fitted to the helpers at hand. Where the lost shards' own are not
/// enough, those of other shards are added. A helper's payload depends on who else helps.
pub const REGROW_STRATEGY_POOLED: regrow_strategy = 3;
/// Trace repair of `rs`, with a scheme from the library's table.
pub const REGROW_STRATEGY_TRACE_TABLE: regrow_strategy = 4;
/// Trace repair of `rs`, with a scheme that a short search found.
pub const REGROW_STRATEGY_TRACE_SEARCH: regrow_strategy = 5;
/// Trace repair of `rs` by Guruswami and Wootters' construction.
pub const REGROW_STRATEGY_GURUSWAMI_WOOTTERS: regrow_strategy = 6;
/// Trace repair of `rs` by Theorem 2 of Mardia, Bartan and Wootters.
pub const REGROW_STRATEGY_SUBSPACE_POLYNOMIALS: regrow_strategy = 7;
/// Trace repair of `rs` by Theorem 3 of Mardia, Bartan and Wootters.
pub const REGROW_STRATEGY_COLLISIONS: regrow_strategy = 8;
/// A repair that a search has fitted to the request's sites, so that a site sends less than its
/// shards would.
pub const REGROW_STRATEGY_ALIGNED: regrow_strategy = 9;

const _: () = assert!(
    REGROW_STRATEGY_PLAIN_DECODING == Strategy::PlainDecoding as u32
        && REGROW_STRATEGY_REGENERATING == Strategy::Regenerating as u32
        && REGROW_STRATEGY_POOLED == Strategy::Pooled as u32
        && REGROW_STRATEGY_TRACE_TABLE == Strategy::TraceTable as u32
        && REGROW_STRATEGY_TRACE_SEARCH == Strategy::TraceSearch as u32
        && REGROW_STRATEGY_GURUSWAMI_WOOTTERS == Strategy::GuruswamiWootters as u32
        && REGROW_STRATEGY_SUBSPACE_POLYNOMIALS == Strategy::SubspacePolynomials as u32
        && REGROW_STRATEGY_COLLISIONS == Strategy::Collisions as u32
        && REGROW_STRATEGY_ALIGNED == Strategy::Aligned as u32
);

/// How the plan repairs, which shows whether it had to fall back. It is 0 if `plan` is NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_plan_strategy(plan: *const regrow_plan) -> regrow_strategy {
    barrier::value_or(REGROW_STRATEGY_ANY, || {
        // SAFETY: the caller passes NULL or a live plan.
        Ok(unsafe { pointer::borrow("plan", plan) }?.0.strategy() as u32)
    })
}

/// A strategy's name for logs, such as "plain-decoding", or "unknown strategy". The string is static.
#[unsafe(no_mangle)]
pub extern "C" fn regrow_strategy_name(strategy: regrow_strategy) -> *const c_char {
    Strategy::from_number(strategy)
        .map_or(c"unknown strategy", Strategy::c_name)
        .as_ptr()
}
