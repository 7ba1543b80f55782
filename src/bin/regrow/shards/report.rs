//! What `regrow shards` found and did.

use std::fmt;

use serde::Serialize;

use crate::status::Status;

#[derive(Serialize)]
pub struct Report {
    pub status: Status,
    pub(super) profile: String,
    pub(super) shard_bytes: u64,
    /// Whether spare shards vouch for every byte, and so for the profile.
    pub(super) checked: bool,
    pub(super) bad_shards: Vec<BadShard>,
    pub(super) repaired_shards: Vec<usize>,
    pub(super) notes: Vec<String>,
}

#[derive(Serialize)]
pub struct BadShard {
    pub shard: usize,
    pub file: String,
    pub state: State,
    pub detail: String,
    /// Where the file is, if it was replaced.
    pub kept: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum State {
    Missing,
    Corrupt,
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut worst_left = None;
        for bad in &self.bad_shards {
            let (file, detail) = (&bad.file, &bad.detail);
            let state = match bad.state {
                State::Missing => "missing",
                State::Corrupt => "corrupt",
            };
            if let Some(kept) = &bad.kept {
                writeln!(
                    f,
                    "{file} was {state}, and is rebuilt; the old file is {kept}"
                )?;
            } else if self.repaired_shards.contains(&bad.shard) {
                writeln!(f, "{file} was {state}, and is rebuilt")?;
            } else {
                writeln!(f, "{file} is {state}: {detail}")?;
                worst_left = worst_left.max(Some(bad.state));
            }
        }
        for note in &self.notes {
            writeln!(f, "{note}")?;
        }
        let force = match worst_left {
            Some(State::Corrupt) => " --force",
            Some(State::Missing) => "",
            None if self.checked => return writeln!(f, "All shards agree."),
            None => return Ok(()),
        };
        if self.checked {
            return writeln!(f, "`regrow shards repair{force}` mends this.");
        }
        writeln!(
            f,
            "Nothing vouches for a repair, so look for more shards. If you are sure of the \
             profile, the order and the files, `regrow shards repair{force} --unchecked` writes \
             all the same."
        )
    }
}
