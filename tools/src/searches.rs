//! Adds the rows that `coefficients.txt` lacks. Each row is written when it is found, so a run can be
//! stopped at any time.

use std::fs::{self, File};
use std::io::Write;

use anyhow::Result;
use itertools::Itertools;

use crate::codes::toolkit::search::row;
use crate::codes::toolkit::search::table::{TableRow, attempts_of, rows};

const TABLE: &str = concat!(
    env!("CARGO_MANIFEST_DIR"),
    "/../src/codes/toolkit/search/coefficients.txt"
);

pub fn add_coefficients() -> Result<()> {
    for TableRow { sequence, k } in rows() {
        let (name, shards) = (sequence.name(), sequence.length(k));
        if row(&fs::read_to_string(TABLE)?, &name).is_none() {
            let attempts = attempts_of(&*sequence, shards);
            let end = if attempts.len() < shards { " end" } else { "" };
            let line = format!("{name}: {}{end}\n", attempts.iter().join(" "));
            // One write, so that a run that is stopped leaves no half line.
            File::options()
                .append(true)
                .open(TABLE)?
                .write_all(line.as_bytes())?;
            print!("{line}");
        }
    }
    Ok(())
}
