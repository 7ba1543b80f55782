//! The rows of `coefficients.txt`, which `tools/` writes, and their checks.

use super::*;
use crate::codes::families::{less, long, msr, shift, sliding};

/// What one shard may take when the table is written: about 20 s.
const TABLE_BUDGET: u64 = 1 << 31;

/// A sequence, and the most data shards to try for.
pub(crate) struct TableRow {
    pub sequence: Box<dyn Sequence>,
    pub k: usize,
}

impl TableRow {
    pub(in crate::codes) fn new(sequence: impl Sequence + 'static, k: usize) -> Self {
        Self {
            sequence: Box::new(sequence),
            k,
        }
    }

    /// The longest code that the recorded row gives.
    #[cfg(test)]
    pub(in crate::codes) fn longest_profile(&self) -> Option<String> {
        let known = recorded(&self.sequence.name()).0.len();
        let k = (1..=self.k).rfind(|&k| self.sequence.length(k) <= known)?;
        self.sequence.serves(k).then(|| self.sequence.profile(k))
    }
}

pub(crate) fn rows() -> Vec<TableRow> {
    let families = [
        long::table_rows,
        less::table_rows,
        sliding::table_rows,
        shift::table_rows,
        msr::table_rows,
    ];
    families.into_iter().flat_map(|rows| rows()).collect()
}

/// The winning attempt of each shard, for as many of `shards` as a long search finds.
pub(crate) fn attempts_of(sequence: &dyn Sequence, shards: usize) -> Vec<u32> {
    let mut chosen = Vec::new();
    let next =
        || extend(sequence, &mut chosen, &mut Budget(TABLE_BUDGET)).map(|(attempt, _)| attempt);
    std::iter::from_fn(next).take(shards).collect()
}

#[test]
fn rows_begin_as_the_search_does() {
    for TableRow { sequence, .. } in rows() {
        let (attempts, _) = recorded(&sequence.name());
        let quick = (1..=attempts.len())
            .take_while(|&shards| sequence.conditions(shards) <= 16)
            .count();
        assert!(quick > 0, "{} has no row", sequence.name());
        assert_eq!(
            attempts_of(&*sequence, quick),
            attempts[..quick],
            "{}",
            sequence.name()
        );
    }
}

#[test]
fn no_limit_cuts_a_row_short() {
    for line in LIMITS.lines() {
        let (name, limit) = line.split_once(": ").unwrap();
        assert!(recorded(name).0.len() <= limit.parse().unwrap(), "{line}");
    }
}
