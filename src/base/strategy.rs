//! The ways in which a plan can repair.

use std::ffi::CStr;
use std::fmt;

/// How a plan repairs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[repr(u32)]
pub enum Strategy {
    /// Decoding from `k` whole shards: what is left when nothing cheaper is possible.
    PlainDecoding = 1,
    /// The code's own repair of the lost shards, from parts of its helpers' shards.
    Regenerating = 2,
    /// Borrowing: where the lost shards' own repair equations are not enough, those of other shards
    /// are added. A helper's payload depends on who else helps.
    Pooled = 3,
    /// Trace repair of `rs`, with a scheme from the library's table.
    TraceTable = 4,
    /// Trace repair of `rs`, with a scheme that a short search found.
    TraceSearch = 5,
    /// Trace repair of `rs` by Guruswami and Wootters' construction.
    GuruswamiWootters = 6,
    /// Trace repair of `rs` by Theorem 2 of Mardia, Bartan and Wootters.
    SubspacePolynomials = 7,
    /// Trace repair of `rs` by Theorem 3 of Mardia, Bartan and Wootters.
    Collisions = 8,
    /// A repair that a search has fitted to the request's sites, so that the parts of a site's
    /// shards overlap, and the site sends less than they would.
    Aligned = 9,
}

const NAMES: [(Strategy, &CStr); 9] = [
    (Strategy::PlainDecoding, c"plain-decoding"),
    (Strategy::Regenerating, c"regenerating"),
    (Strategy::Pooled, c"pooled"),
    (Strategy::TraceTable, c"trace-table"),
    (Strategy::TraceSearch, c"trace-search"),
    (Strategy::GuruswamiWootters, c"guruswami-wootters"),
    (Strategy::SubspacePolynomials, c"subspace-polynomials"),
    (Strategy::Collisions, c"collisions"),
    (Strategy::Aligned, c"aligned"),
];

impl Strategy {
    /// A name for logs, such as `plain-decoding`.
    pub fn name(self) -> &'static str {
        self.c_name().to_str().unwrap_or_default()
    }

    pub(crate) fn c_name(self) -> &'static CStr {
        NAMES[self as usize - 1].1
    }

    /// The strategy with this number in the C interface and in exported plans.
    pub(crate) fn from_number(number: u32) -> Option<Self> {
        Some(NAMES.get((number as usize).checked_sub(1)?)?.0)
    }
}

impl fmt::Display for Strategy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
