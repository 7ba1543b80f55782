//! Writes and checks `coefficients.txt`.

use std::io::Write;

use super::*;
use crate::codes::long;

/// What one shard may take when the table is written: about 20 s.
const TABLE_WORK: u64 = 1 << 31;

/// The table's sequences, each with the number of shards to try for.
fn rows() -> Vec<(Box<dyn Sequence>, usize)> {
    long::table_rows()
}

fn search(sequence: &dyn Sequence, shards: usize) -> Vec<u32> {
    let mut chosen = Vec::new();
    let next =
        || extend(sequence, &mut chosen, &mut Budget(TABLE_WORK)).map(|(attempt, _)| attempt);
    std::iter::from_fn(next).take(shards).collect()
}

#[test]
fn rows_begin_as_the_search_does() {
    for (sequence, _) in rows() {
        let (attempts, _) = recorded(&sequence.name());
        let quick = (1..=attempts.len())
            .take_while(|&shards| sequence.conditions(shards) <= 40.0)
            .count();
        assert!(quick > 0, "{} has no row", sequence.name());
        assert_eq!(
            search(&*sequence, quick),
            attempts[..quick],
            "{}",
            sequence.name()
        );
    }
}

#[test]
#[ignore = "takes minutes: repeats every search, which checks every loss pattern"]
fn rows_equal_the_search() {
    for (sequence, _) in rows() {
        let (attempts, _) = recorded(&sequence.name());
        assert_eq!(
            search(&*sequence, attempts.len()),
            attempts,
            "{}",
            sequence.name()
        );
    }
}

#[test]
#[ignore = "a tool: appends the rows that the table lacks"]
fn write_missing_rows() {
    let path = concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/src/codes/search/coefficients.txt"
    );
    let mut file = std::fs::OpenOptions::new().append(true).open(path).unwrap();
    for (sequence, shards) in rows()
        .into_iter()
        .filter(|(sequence, _)| recorded(&sequence.name()).0.is_empty())
    {
        let attempts = search(&*sequence, shards);
        let words: Vec<String> = attempts.iter().map(u32::to_string).collect();
        let end = if attempts.len() < shards { " end" } else { "" };
        writeln!(file, "{}: {}{end}", sequence.name(), words.join(" ")).unwrap();
    }
}
