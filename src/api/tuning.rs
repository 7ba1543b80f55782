//! How the arithmetic treats memory, and which instructions it uses.
//!
//! The defaults suit most machines, and every choice gives the same bytes. You need this module
//! only to apply what `regrow tune` has found, through [`Context::with_tuning`](super::Context::with_tuning).

pub use crate::exec::Tuning;
pub use crate::kernel::Kernel;
