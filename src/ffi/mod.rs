//! The C boundary. Each exported function checks, converts, calls safe Rust and translates.
//!
//! The comments on `pub` items here become `include/regrow.h`, so they speak to C readers. The
//! rules that open that header (their text is in `include/regrow.h.in`) and a function's own comment
//! are its safety contract.
//!
//! To add a call, write out its signature, put its body in `argument::call!`, lend its bytes with
//! `buffers::lend`, and write the outputs last. Then regenerate the header as `tests/header.rs` says.

#![allow(non_camel_case_types)]

#[cfg(panic = "abort")]
compile_error!("regrow turns panics into statuses for C callers, which needs panic = \"unwind\"");

// What C sees.
pub mod advice;
pub mod amend;
pub mod buffers;
pub mod cache;
pub mod ceph;
pub mod code;
pub mod context;
pub mod export;
pub mod job;
pub mod object;
pub mod plan;
pub mod read;
pub mod repair;
pub mod site;
pub mod status;
pub mod strategy;
pub mod sum;
pub mod summary;
pub mod update;
pub mod verify;

// The tests, fuzzers and benchmarks that call C from Rust see one namespace, as C does.
pub use {advice::*, amend::*, buffers::*, cache::*, code::*, context::*, export::*, job::*};
pub use {
    object::*, plan::*, read::*, repair::*, site::*, status::*, sum::*, summary::*, update::*,
    verify::*,
};

// How arguments and failures cross.
mod argument;
mod barrier;
mod failure;
mod findings;
mod overlap;
mod pointer;
mod sized;
