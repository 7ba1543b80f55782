//! What every layer needs: errors, memory that can run out, counted work, and small utilities.

pub(crate) mod buffers;
mod error;
pub(crate) mod memory;
mod profile_error;
pub(crate) mod random;
mod strategy;
pub(crate) mod wire;
pub(crate) mod work;

pub use error::{Buffer, Error, ErrorKind, Result};
pub use profile_error::ProfileError;
pub use strategy::Strategy;

/// The most shards that a stripe can have, data and parity together.
pub const MAX_SHARDS: usize = 256;
