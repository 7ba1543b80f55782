//! Other erasure-coding libraries, for comparing bytes and speed with regrow's.
//!
//! The C libraries are loaded at run time, so this crate compiles without them and can use two
//! releases of one library. A missing library is an error that says how to get it.

pub mod isal;
pub mod jerasure;
mod library;
pub mod speed;
pub mod stripe;
