//! Writes and checks `coefficients.txt`.

use std::io::Write;

use super::*;
use crate::codes::{self, less, long, msr, shift, sliding};
use crate::linear::Term;

/// What one shard may take when the table is written: about 20 s.
const TABLE_WORK: u64 = 1 << 31;

/// A sequence, and the most data shards to try for.
pub(in crate::codes) struct TableRow {
    sequence: Box<dyn Sequence>,
    k: usize,
}

impl TableRow {
    pub(in crate::codes) fn new(sequence: impl Sequence + 'static, k: usize) -> Self {
        Self {
            sequence: Box::new(sequence),
            k,
        }
    }

    /// The longest code that the recorded row gives.
    pub(in crate::codes) fn longest_profile(&self) -> Option<String> {
        let known = recorded(&self.sequence.name()).0.len();
        let k = (1..=self.k).rfind(|&k| self.sequence.length(k) <= known)?;
        Some(self.sequence.profile(k))
    }
}

fn rows() -> Vec<TableRow> {
    let families = [
        long::table_rows,
        less::table_rows,
        sliding::table_rows,
        shift::table_rows,
        msr::table_rows,
    ];
    families.into_iter().flat_map(|rows| rows()).collect()
}

fn search(sequence: &dyn Sequence, shards: usize) -> Vec<u32> {
    let mut chosen = Vec::new();
    let next =
        || extend(sequence, &mut chosen, &mut Budget(TABLE_WORK)).map(|(attempt, _)| attempt);
    std::iter::from_fn(next).take(shards).collect()
}

#[test]
fn rows_begin_as_the_search_does() {
    for TableRow { sequence, .. } in rows() {
        let (attempts, _) = recorded(&sequence.name());
        let quick = (1..=attempts.len())
            .take_while(|&shards| sequence.conditions(shards) <= 16.0)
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
    for TableRow { sequence, .. } in rows() {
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
    for TableRow { sequence, k } in rows()
        .into_iter()
        .filter(|row| recorded(&row.sequence.name()).0.is_empty())
    {
        let shards = sequence.length(k);
        let attempts = search(&*sequence, shards);
        let words: Vec<String> = attempts.iter().map(u32::to_string).collect();
        let end = if attempts.len() < shards { " end" } else { "" };
        writeln!(file, "{}: {}{end}", sequence.name(), words.join(" ")).unwrap();
    }
}

/// Checks the losses that `choose` passes to its last argument, for each row's longest code. This
/// goes by the equations that the code is decoded with, not by those that the search saw.
fn check_losses(choose: impl Fn(usize, usize, &mut dyn FnMut(&[usize]))) {
    for profile in rows().iter().filter_map(TableRow::longest_profile) {
        let (_, family) = codes::open(&profile).unwrap();
        let (shape, Some(checks)) = (family.shape(), family.checks()) else {
            continue;
        };
        let part = |shard: usize| checks.restricted(|symbol| symbol / shape.sub_chunks == shard);
        let parts: Vec<System> = (0..shape.shards()).map(part).collect();
        choose(shape.shards(), shape.parity, &mut |lost| {
            let mut system = System::default();
            for check in 0..checks.len() {
                for (place, &shard) in lost.iter().enumerate() {
                    for &Term { symbol, factor } in parts[shard].equation(check) {
                        system.add(symbol as usize - (shard - place) * shape.sub_chunks, factor);
                    }
                }
                system.close();
            }
            assert!(
                Budget(u64::MAX).is_invertible(&system),
                "{profile} without {lost:?}"
            );
        });
    }
}

#[test]
fn rows_survive_sampled_losses() {
    check_losses(|n, m, check| {
        let (mut random, mut shards) = (Random::new(n as u64), (0..n).collect::<Vec<_>>());
        for _ in 0..50 {
            let mut lost = random.choose(&mut shards, m).to_vec();
            lost.sort_unstable();
            check(&lost);
        }
    });
}

#[test]
#[ignore = "takes minutes"]
fn rows_survive_every_loss() {
    check_losses(|n, m, check| {
        any_subset(n, m, |lost| {
            check(lost);
            false
        });
    });
}
