//! The `regrow` command, run as a user runs it.

#![cfg(feature = "cli")]

mod accidents;
mod choosing;
mod demo;
mod sandbox;
mod store;
