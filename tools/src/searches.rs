//! Adds the rows that the tables of the search for coefficients lack. Each row is written when it is
//! found, so a run can be stopped at any time.

use std::fs::{self, File};
use std::io::Write;

use anyhow::Result;
use itertools::Itertools;

use crate::codes::toolkit::search::table::{TableRow, attempts_of, rows};
use crate::codes::toolkit::search::{self, Budget, OPEN_WORK, limits};

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../src/codes/toolkit/search");

/// Adds a row with `value()` to a table, unless it has one of this name.
fn add_row(table: &str, name: &str, value: impl FnOnce() -> String) -> Result<()> {
    let path = format!("{FOLDER}/{table}");
    if search::row(&fs::read_to_string(&path)?, name).is_none() {
        let line = format!("{name}: {}\n", value());
        // One write, so that the lines of several runs do not mix.
        File::options()
            .append(true)
            .open(path)?
            .write_all(line.as_bytes())?;
        print!("{line}");
    }
    Ok(())
}

pub fn add_coefficients() -> Result<()> {
    for TableRow { sequence, k } in rows() {
        add_row("coefficients.txt", &sequence.name(), || {
            let shards = sequence.length(k);
            let attempts = attempts_of(&*sequence, shards);
            let end = if attempts.len() < shards { " end" } else { "" };
            attempts.iter().join(" ") + end
        })?;
    }
    Ok(())
}

pub fn add_limits(prefix: &str) -> Result<()> {
    for asked in (2..=64).flat_map(|m| limits::asked(limits::profiles(m))) {
        let name = asked.sequence.name();
        if name.starts_with(prefix) {
            add_row("limits.txt", &name, || {
                limits::longest(&asked, Budget(OPEN_WORK)).to_string()
            })?;
        }
    }
    Ok(())
}
