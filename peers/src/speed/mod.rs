//! Times regrow and a peer at the same work, in the same memory.

mod abi;
mod arena;
mod cases;
mod job;

pub use arena::Arena;
pub use cases::{CASES, Cache, Case, Work};
pub use job::{Contest, Job};
