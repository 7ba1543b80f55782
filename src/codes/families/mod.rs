//! One module for each family, or for a few that share their construction.

pub(super) mod big_field;
pub(super) mod clay;
pub(super) mod diagonal;
pub(super) mod less;
pub(super) mod long;
pub(super) mod msr;
pub(crate) mod rs;
pub(super) mod shift;
pub(super) mod sliding;
