//! What several families share.

pub(super) mod array;
pub(crate) mod locate;
pub(super) mod powers;
pub(crate) mod search;
pub(super) mod star;
pub(super) mod subsets;
