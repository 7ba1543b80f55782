//! The search for coefficients, where no theorem gives them.
//!
//! Coefficients are chosen shard by shard. Each shard has a fixed sequence of candidates, and takes
//! the first that keeps the code MDS. So the result depends on no budget, and a shorter code is a
//! prefix of a longer one. `coefficients.txt` records which candidates won for common codes.

use rustc_hash::FxHashSet;

use super::not_shown_mds;
use crate::error::Result;
use crate::linear::{Matrix, System, triangulate};
use crate::random::Random;

/// Each line is `name: attempts`, with `end` after them if a long search found no further shard.
const TABLE: &str = include_str!("coefficients.txt");

/// The work that opening a code may take: about 10 s. Lowering it would refuse stored profiles.
const OPEN_WORK: u64 = 1 << 30;

/// The work left to a search, in units of roughly 10 ns.
pub(super) struct Budget(u64);

impl Budget {
    pub(super) fn spend(&mut self, work: usize) {
        self.0 = self.0.saturating_sub(work as u64);
    }

    pub(super) fn is_spent(&self) -> bool {
        self.0 == 0
    }

    /// Whether the columns are independent. Once the budget is spent, nothing is.
    pub(super) fn full_rank(&mut self, matrix: Matrix) -> bool {
        let order = matrix.rows();
        self.spend(20 + order * order * (1 + order / 256));
        !self.is_spent() && matrix.has_full_column_rank()
    }

    /// Whether as many equations as unknowns have one solution.
    pub(super) fn is_invertible(&mut self, system: &System) -> bool {
        self.spend(20 + 3 * system.term_count());
        let Some(blocks) = triangulate(system, 0..system.len()) else {
            return false;
        };
        let mut seen = FxHashSet::default();
        blocks.iter().all(|block| {
            let matrix = block.matrix(system);
            !seen.insert(matrix.clone()) || self.full_rank(matrix)
        })
    }
}

/// The coefficients of the shards of a code.
pub(super) trait Sequence {
    /// Everything that the candidates and the conditions depend on.
    fn name(&self) -> String;

    /// The profile of a code of this kind with `k` data shards.
    fn profile(&self, k: usize) -> String;

    /// How many shards of that code have coefficients.
    fn length(&self, k: usize) -> usize;

    /// The next shard's first candidate, which comes from a rule.
    fn first_candidate(&self, shard: usize) -> Vec<u8>;

    /// A further candidate for the shard after `chosen`, if there is one. Attempts count from 1.
    fn draw(&self, chosen: &[Vec<u8>], attempt: u32, random: &mut Random) -> Option<Vec<u8>>;

    /// Whether every condition that involves the last shard holds.
    fn accepts(&self, chosen: &[Vec<u8>], budget: &mut Budget) -> bool;

    /// Roughly how many conditions there are on the given number of shards.
    fn conditions(&self, shards: usize) -> f64;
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

/// The recorded attempts, and whether the search ended there.
fn recorded(name: &str) -> (Vec<u32>, bool) {
    let row = TABLE
        .lines()
        .find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))
        .unwrap_or("");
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

/// Adds the next shard, and returns its attempt and the work of the check that it passed.
fn extend(
    sequence: &dyn Sequence,
    chosen: &mut Vec<Vec<u8>>,
    budget: &mut Budget,
) -> Option<(u32, u64)> {
    for attempt in 0.. {
        let before = budget.0;
        chosen.push(candidate(sequence, chosen, attempt)?);
        if sequence.accepts(chosen, budget) && !budget.is_spent() {
            return Some((attempt, before - budget.0));
        }
        chosen.pop();
        budget.spend(200);
        if budget.is_spent() {
            break;
        }
    }
    None
}

/// Coefficients for `shards` shards, or else for as many as could be shown to work.
fn find(sequence: &dyn Sequence, shards: usize, mut budget: Budget) -> Vec<Vec<u8>> {
    let (attempts, ended) = recorded(&sequence.name());
    let mut chosen = replay(sequence, &attempts[..attempts.len().min(shards)]);
    let mut work_per_condition = 20.0;
    while chosen.len() < shards && !ended {
        let (done, all) = (
            sequence.conditions(chosen.len()),
            sequence.conditions(shards),
        );
        if (all - done) * work_per_condition > budget.0 as f64 {
            break;
        }
        let Some((_, work)) = extend(sequence, &mut chosen, &mut budget) else {
            break;
        };
        work_per_condition = work as f64 / (sequence.conditions(chosen.len()) - done).max(1.0);
    }
    chosen
}

/// The coefficients of the code with `k` data shards. `sequence` gives that of the family's codes
/// for any number of data shards, so that a refusal can name a shorter one.
pub(super) fn find_all<S: Sequence>(
    is_hasty: bool,
    k: usize,
    m: usize,
    sequence: impl Fn(usize) -> S,
) -> Result<Vec<Vec<u8>>> {
    let wanted = sequence(k);
    let chosen = find(
        &wanted,
        wanted.length(k),
        Budget(if is_hasty { OPEN_WORK >> 7 } else { OPEN_WORK }),
    );
    if chosen.len() == wanted.length(k) {
        return Ok(chosen);
    }
    let nearest = (1..k).rev().find_map(|k| {
        let shorter = sequence(k);
        let known = match shorter.name() {
            name if name == wanted.name() => chosen.len(),
            name => recorded(&name).0.len(),
        };
        (shorter.length(k) <= known).then(|| shorter.profile(k))
    });
    let why = "no coefficients are known, and a search of about 10 s cannot find and check any";
    Err(not_shown_mds(k, m, why, nearest))
}

/// `count` different non-zero values: new ones, as long as enough are left.
pub(super) fn draw_distinct(chosen: &[Vec<u8>], count: usize, random: &mut Random) -> Vec<u8> {
    let mut used = [false; 256];
    chosen
        .iter()
        .flatten()
        .for_each(|&value| used[usize::from(value)] = true);
    let mut pool: Vec<u8> = (1..=255)
        .filter(|&value| !used[usize::from(value)])
        .collect();
    if pool.len() < count {
        pool = (1..=255).collect();
    }
    random.choose(&mut pool, count).to_vec()
}

pub(super) fn binomial(n: usize, size: usize) -> f64 {
    (0..size)
        .map(|i| n.saturating_sub(i) as f64 / (i + 1) as f64)
        .product()
}

/// Whether `test` holds for some ascending `size` numbers below `n`. Goes in lexicographic order.
pub(crate) fn any_subset(n: usize, size: usize, mut test: impl FnMut(&[usize]) -> bool) -> bool {
    if size > n {
        return false;
    }
    let mut subset: Vec<usize> = (0..size).collect();
    loop {
        if test(&subset) {
            return true;
        }
        let Some(at) = (0..size).rfind(|&at| subset[at] < n - size + at) else {
            return false;
        };
        let first = subset[at] + 1;
        subset[at..]
            .iter_mut()
            .zip(first..)
            .for_each(|(member, value)| *member = value);
    }
}

/// Whether `test` holds for every `size` of the first `shards` shards that include the last.
/// If there are fewer shards than that, it is asked about all of them.
pub(super) fn all_with_last(
    shards: usize,
    size: usize,
    mut test: impl FnMut(&[usize]) -> bool,
) -> bool {
    let mut subset = Vec::new();
    !any_subset(shards - 1, size.min(shards) - 1, |others| {
        subset.clear();
        subset.extend(others.iter().copied().chain([shards - 1]));
        !test(&subset)
    })
}

#[cfg(test)]
mod table;
#[cfg(test)]
pub(super) use table::TableRow;
