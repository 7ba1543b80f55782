//! Writes the tables that the library ships.
//!
//! That needs the library's private parts, so its lower layers are compiled in here, with
//! `cfg(tools)` set.

#![allow(
    dead_code,
    unused_imports,
    unused_macros,
    reason = "the tools use only a part of the library"
)]

#[warn(dead_code, unused_imports)]
mod searches;
#[warn(dead_code, unused_imports)]
mod traces;

#[path = "../../src/base/mod.rs"]
mod base;
#[path = "../../src/codes/mod.rs"]
mod codes;
#[path = "../../src/field/mod.rs"]
mod field;
#[path = "../../src/kernel/mod.rs"]
mod kernel;
#[path = "../../src/linear/mod.rs"]
mod linear;
#[path = "../../src/profile/mod.rs"]
mod profile;
#[path = "../../src/program/mod.rs"]
mod program;

use clap::Parser;

/// Writes the tables that regrow ships.
#[derive(Parser)]
enum Command {
    /// Adds the rows that coefficients.txt lacks.
    Coefficients,
    /// Improves a table of trace repairs, such as schemes.bin.
    Traces(traces::Arguments),
}

fn main() -> anyhow::Result<()> {
    match Command::parse() {
        Command::Coefficients => searches::add_coefficients(),
        Command::Traces(arguments) => traces::run(&arguments),
    }
}
