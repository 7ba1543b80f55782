//! The C boundary. Each exported function checks, converts, calls safe Rust and translates.
//!
//! The comments on `pub` items here become `include/regrow.h`, so they speak to C readers. The
//! rules that open that header (their text is in `cbindgen.toml`) and a function's own comment
//! are its safety contract.
//!
//! To add a call, write out its signature, put its body in [`barrier::call`], take each argument
//! through [`pointer`], [`sized`] or [`buffers`], and write the outputs last. Then regenerate the
//! header as `tests/header.rs` describes.

#![allow(non_camel_case_types)]

#[cfg(panic = "abort")]
compile_error!("regrow turns panics into statuses for C callers, which needs panic = \"unwind\"");

// What C sees. The header keeps this order, and the blank lines keep rustfmt from sorting it.
pub mod status;

pub mod context;

pub mod buffers;

pub mod code;

pub mod strategy;

pub mod plan;

pub mod summary;

pub mod repair;

pub mod amend;

pub mod export;

pub mod sum;

pub mod update;

pub mod read;

pub mod verify;

pub mod object;

pub mod job;

pub mod advice;

pub mod ceph;

// How arguments and failures cross.
mod barrier;
mod failure;
mod findings;
mod overlap;
mod pointer;
mod sized;
