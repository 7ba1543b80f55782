//! Checks the table's codes on every loss, or on as many as fit into a given time.

use std::time::{Duration, Instant};

use xxhash_rust::xxh3::xxh3_64;

use super::Budget;
use super::table::{TableRow, rows};
use crate::base::random::Random;
use crate::codes::{self, any_subset};
use crate::linear::{System, Term};

/// The part of an exhaustive check that one run does. `REGROW_MDS_SEED`, any text, orders each
/// code's sets of shards. `REGROW_MDS_SECONDS` only decides how far down that order a run gets.
pub(in crate::codes) struct Portion {
    seed: String,
    end: Option<Instant>,
    /// When the current code's time is up.
    turn_end: Option<Instant>,
    checked: usize,
    sets: usize,
}

impl Portion {
    pub(in crate::codes) fn from_environment() -> Self {
        let seconds = std::env::var("REGROW_MDS_SECONDS").ok();
        let time = seconds.map(|text| Duration::from_secs_f64(text.parse().unwrap()));
        Self {
            seed: std::env::var("REGROW_MDS_SEED").unwrap_or_default(),
            end: time.map(|time| Instant::now() + time),
            turn_end: None,
            checked: 0,
            sets: 0,
        }
    }

    /// Gives each code in turn an equal part of the time that is left.
    pub(in crate::codes) fn check<T>(mut self, codes: &[T], check: impl Fn(&T, &mut Self)) {
        for (done, code) in codes.iter().enumerate() {
            let (now, left) = (Instant::now(), (codes.len() - done) as u32);
            self.turn_end = (self.end).map(|end| now + end.saturating_duration_since(now) / left);
            check(code, &mut self);
        }
        println!(
            "REGROW_MDS_SEED={}: checked {} of {} sets of shards",
            self.seed, self.checked, self.sets
        );
        assert!(self.checked > 0);
    }

    /// Passes sets of these sizes out of `n` shards to `check`: at least one, and none twice.
    pub(in crate::codes) fn sets(
        &mut self,
        profile: &str,
        n: usize,
        sizes: &[usize],
        mut check: impl FnMut(&[usize]),
    ) {
        let mut sets = Vec::new();
        for &size in sizes {
            any_subset(n, size, |set| {
                sets.push(set.to_vec());
                false
            });
        }
        let (count, seed) = (sets.len(), format!("{} {profile}", self.seed));
        self.sets += count;
        for set in Random::new(xxh3_64(seed.as_bytes())).choose(&mut sets, count) {
            let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| check(set)));
            assert!(outcome.is_ok(), "{profile} fails on the shards {set:?}");
            self.checked += 1;
            if self.turn_end.is_some_and(|end| Instant::now() > end) {
                break;
            }
        }
    }
}

/// Checks the losses that `choose` passes to its last argument, given `n` and `m`. This goes by the
/// equations that the code is decoded with, not by those that the search saw.
pub(super) fn check_losses(
    profile: &str,
    choose: impl FnOnce(usize, usize, &mut dyn FnMut(&[usize])),
) {
    let (_, family) = codes::open(profile).unwrap();
    let (shape, checks) = (family.shape(), family.checks().unwrap());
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

/// Codes that have no row, as their search is quick. It tests single digits, and never a whole loss.
const BY_DIGITS: [&str; 12] = [
    "flex k=6 m=3",
    "flex k=10 m=4",
    "flex k=10 m=4 d=11",
    "flex k=10 m=4 variant=transfer",
    "flex k=16 m=4",
    "flex k=30 m=4 sub_chunks=3 variant=transfer",
    "flex k=10 m=6",
    "flex k=10 m=6 d=13",
    "long k=10 m=4 variant=transfer radices=4x4x3x3",
    "long k=10 m=4 variant=transfer radices=4x4x4x2",
    "long k=10 m=4 variant=transfer radices=2x2x4x4",
    "long k=20 m=4 variant=transfer radices=3x4",
];

/// Those, and the longest code of each row. `atrahasis` has no checks, and tests of its own.
fn array_codes() -> Vec<String> {
    let rows = rows();
    let profiles = rows.iter().filter_map(TableRow::longest_profile);
    profiles
        .filter(|profile| !profile.starts_with("atrahasis"))
        .chain(BY_DIGITS.map(String::from))
        .collect()
}

#[test]
fn rows_survive_sampled_losses() {
    for profile in array_codes() {
        check_losses(&profile, |n, m, check| {
            let (mut random, mut shards) = (Random::new(n as u64), (0..n).collect::<Vec<_>>());
            for _ in 0..50 {
                let mut lost = random.choose(&mut shards, m).to_vec();
                lost.sort_unstable();
                check(&lost);
            }
        });
    }
}

#[test]
#[ignore = "takes minutes, unless REGROW_MDS_SECONDS bounds it"]
fn rows_survive_every_loss() {
    Portion::from_environment().check(&array_codes(), |profile, portion| {
        check_losses(profile, |n, m, check| portion.sets(profile, n, &[m], check));
    });
}
