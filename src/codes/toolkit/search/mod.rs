//! The search for coefficients, where no theorem gives them.
//!
//! Coefficients are chosen shard by shard. Each shard has a fixed sequence of candidates, and takes
//! the first that keeps the code MDS. So the coefficients do not depend on how long a search may run,
//! and a shorter code is a prefix of a longer one. `coefficients.txt` has the winners for common codes.
//!
//! A search may never end, so something must say which profiles are accepted. Where `limits.txt` has
//! a row, that row does. Elsewhere a [`Budget`] does. A profile that was once accepted must stay so:
//! a row or the budget may grow, and a test may spend less, but never the other way round.

mod residual;

pub(in crate::codes) use residual::{Residual, Residuals};

use crate::base::memory::{Set, ToList, Vec};
use crate::base::random::Random;
use crate::base::{Result, work};
use crate::codes::not_shown_mds;
use crate::field::gf256;
use crate::linear::{Matrix, System, triangulate};

/// Each line is `name: attempts`, with `end` after them if a long search found no further shard.
const TABLE: &str = include_str!("coefficients.txt");

/// Each line is `name: shards`. The search is known to get that far, and longer codes are refused.
const LIMITS: &str = include_str!("limits.txt");

/// The budget for opening a code that has no row of limits.
const OPEN_BUDGET: u64 = 1 << 30;

/// The least that a condition is expected to take from the budget.
const LEAST_COST: f64 = 20.0;

/// Advice opens many codes, so it asks for *quick* searches. This is their budget.
const QUICK_BUDGET: u64 = OPEN_BUDGET >> 7;

/// The bound on counted [`work`] that replaces that budget if a test [is fast](Sequence::is_fast),
/// and the most that a rejected candidate counts towards it.
const QUICK_WORK: u64 = 1 << 28;
const REJECTION_WORK: u64 = 1 << 19;

/// What a search may still spend. A unit takes at most about 10 ns.
///
/// It is kept apart from counted [`work`], so that a change to the algebra cannot refuse a profile.
pub(crate) struct Budget(pub u64);

impl Budget {
    pub(in crate::codes) fn spend(&mut self, cost: usize) {
        self.0 = self.0.saturating_sub(cost as u64);
    }

    /// Once this holds it always does, so it can end a search but never skip a candidate.
    pub(in crate::codes) fn is_spent(&self) -> bool {
        self.0 == 0 || work::is_spent()
    }

    /// Spends, and says whether any is left.
    pub(in crate::codes) fn affords(&mut self, cost: usize) -> bool {
        self.spend(cost);
        !self.is_spent()
    }

    /// Whether the columns are independent. Once the budget is spent, nothing is.
    pub(in crate::codes) fn full_rank(&mut self, matrix: Matrix) -> bool {
        self.affords(rank_cost(matrix.rows())) && matrix.has_full_column_rank()
    }

    /// Whether as many equations as unknowns have one solution.
    pub(in crate::codes) fn is_invertible(&mut self, system: &System) -> bool {
        self.spend(20 + 3 * system.term_count());
        let Ok(Some(blocks)) = triangulate(system, 0..system.len()) else {
            return false;
        };
        let mut seen = Set::default();
        blocks.iter().all(|block| {
            let matrix = block.matrix(system);
            !seen.add(matrix.clone()) || self.full_rank(matrix)
        })
    }
}

/// The cost of the rank of a matrix with this many rows.
pub(in crate::codes) fn rank_cost(rows: usize) -> usize {
    20 + rows * rows * (1 + rows / 256)
}

/// The product of `factor` and each byte.
pub(in crate::codes) fn products(factor: u8) -> &'static [u8; 256] {
    static PRODUCTS: [[u8; 256]; 256] = {
        let mut table = [[0; 256]; 256];
        let mut at = 0;
        while at < 1 << 16 {
            table[at >> 8][at & 255] = gf256::mul((at >> 8) as u8, at as u8);
            at += 1;
        }
        table
    };
    &PRODUCTS[usize::from(factor)]
}

/// Takes the coefficients of some shards, and says whether every condition that involves the last one
/// holds. Only the last differs from call to call, so it may keep what it works out about the others.
pub(crate) type Test<'a> = Box<dyn FnMut(&[Vec<u8>], &mut Budget) -> bool + 'a>;

/// The coefficients of the shards of a code.
pub(crate) trait Sequence {
    /// Everything that the candidates and the conditions depend on.
    fn name(&self) -> String;

    /// The profile of a code of this kind with `k` data shards.
    fn profile(&self, k: usize) -> String;

    /// How many shards of that code have coefficients.
    fn length(&self, k: usize) -> usize;

    /// Whether that code takes its coefficients from this sequence, and not from a shorter one.
    #[cfg(test)]
    fn serves(&self, _k: usize) -> bool {
        true
    }

    /// The next shard's first candidate, which comes from a rule.
    fn first_candidate(&self, shard: usize) -> Vec<u8>;

    /// A further candidate for the shard after `chosen`, if there is one. Attempts count from 1.
    fn draw(&self, chosen: &[Vec<u8>], attempt: u32, random: &mut Random) -> Option<Vec<u8>>;

    /// A test for the candidates of one shard.
    fn test(&self) -> Test<'_>;

    /// Whether a unit of the budget takes its test far less than 10 ns.
    fn is_fast(&self) -> bool {
        false
    }

    /// Roughly how many conditions there are on the given number of shards.
    fn conditions(&self, shards: usize) -> usize;
}

fn candidate(sequence: &dyn Sequence, chosen: &[Vec<u8>], attempt: u32) -> Option<Vec<u8>> {
    match attempt {
        0 => Some(sequence.first_candidate(chosen.len())),
        _ => sequence.draw(
            chosen,
            attempt,
            &mut Random::new((chosen.len() as u64) << 32 | u64::from(attempt)),
        ),
    }
}

pub(crate) fn row<'a>(table: &'a str, name: &str) -> Option<&'a str> {
    let mut lines = table.lines();
    lines.find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
}

/// The recorded attempts, and whether the search ended there.
fn recorded(name: &str) -> (Vec<u32>, bool) {
    let row = row(TABLE, name).unwrap_or("");
    (
        row.split_whitespace()
            .map_while(|word| word.parse().ok())
            .collect(),
        row.ends_with("end"),
    )
}

fn replay(sequence: &dyn Sequence, attempts: &[u32]) -> Vec<Vec<u8>> {
    attempts.iter().fold(Vec::new(), |mut chosen, &attempt| {
        chosen.extend(candidate(sequence, &chosen, attempt));
        chosen
    })
}

/// Adds the next shard, and returns its attempt and the cost of the test that it passed.
fn extend(
    sequence: &dyn Sequence,
    chosen: &mut Vec<Vec<u8>>,
    budget: &mut Budget,
) -> Option<(u32, u64)> {
    let mut test = sequence.test();
    for attempt in 0.. {
        let before = budget.0;
        chosen.push(candidate(sequence, chosen, attempt)?);
        if test(chosen, budget) && !budget.is_spent() {
            return Some((attempt, before - budget.0));
        }
        chosen.pop();
        work::spend((before - budget.0).min(REJECTION_WORK) as usize);
        budget.spend(200);
        if budget.is_spent() {
            break;
        }
    }
    None
}

/// Coefficients for `shards` shards, or else for as many as could be shown to work.
fn search(sequence: &dyn Sequence, shards: usize, mut budget: Budget) -> Vec<Vec<u8>> {
    let (attempts, ended) = recorded(&sequence.name());
    let mut chosen = replay(sequence, &attempts[..attempts.len().min(shards)]);
    let mut cost_each = LEAST_COST;
    while chosen.len() < shards && !ended {
        // Gives up early if the conditions that are left would cost too much at the latest rate.
        let done = sequence.conditions(chosen.len());
        let beyond_done = |shards| (sequence.conditions(shards) - done) as f64;
        if beyond_done(shards) * cost_each > budget.0 as f64 {
            break;
        }
        let Some((_, cost)) = extend(sequence, &mut chosen, &mut budget) else {
            break;
        };
        cost_each = cost as f64 / beyond_done(chosen.len()).max(1.0);
    }
    chosen
}

/// The coefficients of the code with `k` data shards. `sequence` gives that of the family's codes
/// for any number of data shards, so that a refusal can name a shorter one.
pub(in crate::codes) fn find_all<S: Sequence>(
    is_quick: bool,
    k: usize,
    m: usize,
    sequence: impl Fn(usize) -> S,
) -> Result<Vec<Vec<u8>>> {
    let wanted = sequence(k);
    let shards = wanted.length(k);
    let limit = row(LIMITS, &wanted.name()).and_then(|limit| limit.parse::<usize>().ok());
    let found = match limit {
        Some(limit) if limit < shards => limit,
        _ => {
            let budget = limit.map_or(OPEN_BUDGET, |_| u64::MAX);
            let with = |budget| search(&wanted, shards, Budget(budget));
            let chosen = match (is_quick, wanted.is_fast()) {
                (false, _) => with(budget),
                (true, false) => with(QUICK_BUDGET),
                (true, true) => work::within(QUICK_WORK, || Ok(with(budget)))?,
            };
            if chosen.len() == shards {
                return Ok(chosen);
            }
            chosen.len()
        }
    };
    let nearest = (1..k).rev().find_map(|k| {
        let shorter = sequence(k);
        let known = match shorter.name() {
            name if name == wanted.name() => found,
            name => recorded(&name).0.len(),
        };
        (shorter.length(k) <= known).then(|| shorter.profile(k))
    });
    let why = "no coefficients are known, and a bounded search cannot find and check any";
    Err(not_shown_mds(k, m, why, nearest))
}

/// `count` different non-zero values: new ones, as long as enough are left.
pub(in crate::codes) fn draw_distinct(
    chosen: &[Vec<u8>],
    count: usize,
    random: &mut Random,
) -> Vec<u8> {
    let mut used = [false; 256];
    chosen
        .iter()
        .flatten()
        .for_each(|&value| used[usize::from(value)] = true);
    let mut values: Vec<u8> = (1..=255)
        .filter(|&value| !used[usize::from(value)])
        .collect();
    if values.len() < count {
        values = (1..=255).collect();
    }
    random.choose(&mut values, count).to_list()
}

/// Whether no value comes twice.
pub(in crate::codes) fn all_differ<'a>(values: impl IntoIterator<Item = &'a u8>) -> bool {
    let mut seen = [false; 256];
    (values.into_iter()).all(|&value| !std::mem::replace(&mut seen[usize::from(value)], true))
}

/// Asserts that a sequence's test agrees with a plain one on each candidate that a short search
/// meets. Returns how many of them were rejected.
#[cfg(test)]
pub(in crate::codes) fn compare_with(
    sequence: &dyn Sequence,
    k: usize,
    plain: impl Fn(&[Vec<u8>], &mut Budget) -> bool,
) -> usize {
    let (mut chosen, mut budget, mut rejected) = (Vec::new(), Budget(1 << 23), 0);
    while chosen.len() < sequence.length(k) {
        let mut test = sequence.test();
        for attempt in 0.. {
            chosen.push(candidate(sequence, &chosen, attempt).unwrap());
            let holds = plain(&chosen, &mut budget);
            if budget.is_spent() {
                return rejected;
            }
            let verdict = test(&chosen, &mut Budget(u64::MAX));
            assert_eq!(verdict, holds, "{}: {chosen:?}", sequence.name());
            if holds {
                break;
            }
            chosen.pop();
            rejected += 1;
        }
    }
    rejected
}

#[cfg(test)]
mod every_loss;
#[cfg(test)]
mod pins;
#[cfg(any(test, tools))]
pub(crate) mod table;
#[cfg(test)]
pub(in crate::codes) use every_loss::Portion;
#[cfg(any(test, tools))]
pub(in crate::codes) use table::TableRow;
