//! Times regrow and a peer at the same work, in the same memory.

mod abi;
mod arena;
mod cases;
mod contest;
mod crates;
mod job;
mod klauspost;
mod ours;
mod xor;

pub use arena::Arena;
pub use cases::{Cache, Case, Peer, SIZES, Work, cases};
pub use contest::{Contest, Side};
pub use klauspost::version as klauspost_version;
