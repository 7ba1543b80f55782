//! The search for coefficients, where no theorem gives them.
//!
//! Coefficients are chosen shard by shard. Each shard has a fixed sequence of candidates, and takes
//! the first that keeps the code MDS. So the result depends on no budget, and a shorter code is a
//! prefix of a longer one. `coefficients.txt` records which candidates won for common codes.
//!
//! A budget decides which profiles are accepted, so every charge to it is part of the stored format,
//! however little time the work takes. Two things make a refusal quick without changing a charge: a
//! family's [`Judge`], and `limits.txt`, which records how far the budget goes.

mod residual;

pub(in crate::codes) use residual::{Residual, Residuals};

use crate::base::memory::{self, Set, ToList, Vec};
use crate::base::random::Random;
use crate::base::{Result, work};
use crate::codes::not_shown_mds;
use crate::field::gf256;
use crate::linear::{Matrix, System, triangulate};

/// Each line is `name: attempts`, with `end` after them if a long search found no further shard.
const TABLE: &str = include_str!("coefficients.txt");

/// Each line is `name: shards`. No profile with more shards than that is found within [`OPEN_WORK`].
const LIMITS: &str = include_str!("limits.txt");

/// The least that checking a condition is expected to take.
const LEAST_WORK: f64 = 20.0;

/// The work that opening a code may take. Lowering it would refuse stored profiles.
pub(crate) const OPEN_WORK: u64 = 1 << 30;

/// The counted work that a hasty search with a quick judge may take, and the most that a rejected
/// candidate adds to that. Its charges say little about the time that it takes.
const HASTY_WORK: u64 = 1 << 28;
const REJECTION_WORK: u64 = 1 << 19;

/// The work left to a search, in units of roughly 10 ns of [`Sequence::accepts`].
pub(crate) struct Budget(pub u64);

impl Budget {
    pub(in crate::codes) fn spend(&mut self, work: usize) {
        self.0 = self.0.saturating_sub(work as u64);
    }

    /// Only advice bounds the counted work too. That ends a search, and never skips a candidate.
    pub(in crate::codes) fn is_spent(&self) -> bool {
        self.0 == 0 || work::is_spent()
    }

    /// Spends, and says whether any is left.
    pub(in crate::codes) fn affords(&mut self, work: usize) -> bool {
        self.spend(work);
        !self.is_spent()
    }

    /// Whether enough seems to be left to get from `done` shards to `shards`.
    fn reaches(&self, sequence: &dyn Sequence, done: usize, shards: usize, work_each: f64) -> bool {
        (sequence.conditions(shards) - sequence.conditions(done)) * work_each <= self.0 as f64
    }

    /// Whether the columns are independent. Once the budget is spent, nothing is.
    pub(in crate::codes) fn full_rank(&mut self, matrix: Matrix) -> bool {
        self.affords(rank_work(matrix.rows())) && matrix.has_full_column_rank()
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

/// The charge for the rank of a matrix with this many rows.
pub(in crate::codes) fn rank_work(rows: usize) -> usize {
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

/// [`Sequence::accepts`] for the candidates of one shard, with the same verdicts and charges. It may
/// keep what it has worked out about the earlier shards.
pub(crate) type Judge<'a> = Box<dyn FnMut(&[Vec<u8>], &mut Budget) -> bool + 'a>;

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

    /// Whether every condition that involves the last shard holds.
    fn accepts(&self, chosen: &[Vec<u8>], budget: &mut Budget) -> bool;

    fn judge(&self) -> Judge<'_> {
        memory::boxed(|chosen: &[Vec<u8>], budget: &mut Budget| self.accepts(chosen, budget))
    }

    /// Whether the judge passes a candidate in far less time than it charges for.
    fn has_quick_judge(&self) -> bool {
        false
    }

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

pub(crate) fn row<'a>(table: &'a str, name: &str) -> Option<&'a str> {
    let mut lines = table.lines();
    lines.find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
}

fn limit(name: &str) -> Option<usize> {
    row(LIMITS, name)?.parse().ok()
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

/// Adds the next shard, and returns its attempt and the work of the check that it passed.
fn extend(
    sequence: &dyn Sequence,
    chosen: &mut Vec<Vec<u8>>,
    budget: &mut Budget,
) -> Option<(u32, u64)> {
    let mut judge = sequence.judge();
    for attempt in 0.. {
        let before = budget.0;
        chosen.push(candidate(sequence, chosen, attempt)?);
        if judge(chosen, budget) && !budget.is_spent() {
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

/// Adds the next shard, and returns the work that each of its conditions took.
fn step(sequence: &dyn Sequence, chosen: &mut Vec<Vec<u8>>, budget: &mut Budget) -> Option<f64> {
    let done = sequence.conditions(chosen.len());
    let (_, work) = extend(sequence, chosen, budget)?;
    Some(work as f64 / (sequence.conditions(chosen.len()) - done).max(1.0))
}

/// Coefficients for `shards` shards, or else for as many as could be shown to work.
fn search(sequence: &dyn Sequence, shards: usize, mut budget: Budget) -> Vec<Vec<u8>> {
    let (attempts, ended) = recorded(&sequence.name());
    let mut chosen = replay(sequence, &attempts[..attempts.len().min(shards)]);
    let mut work_per_condition = LEAST_WORK;
    while chosen.len() < shards
        && !ended
        && budget.reaches(sequence, chosen.len(), shards, work_per_condition)
        && let Some(work) = step(sequence, &mut chosen, &mut budget)
    {
        work_per_condition = work;
    }
    chosen
}

/// The coefficients of the code with `k` data shards. `sequence` gives that of the family's codes
/// for any number of data shards, so that a refusal can name a shorter one.
pub(in crate::codes) fn find_all<S: Sequence + 'static>(
    is_hasty: bool,
    k: usize,
    m: usize,
    sequence: impl Fn(usize) -> S,
) -> Result<Vec<Vec<u8>>> {
    let wanted = sequence(k);
    let shards = wanted.length(k);
    #[cfg(any(test, tools))]
    if limits::note(sequence(k), shards) {
        return Err(not_shown_mds(k, m, "it was only noted", None));
    }
    let found = match limit(&wanted.name()) {
        Some(limit) if limit < shards => limit,
        _ => {
            let with = |charges| search(&wanted, shards, Budget(charges));
            let chosen = match (is_hasty, wanted.has_quick_judge()) {
                (false, _) => with(OPEN_WORK),
                (true, false) => with(OPEN_WORK >> 7),
                (true, true) => work::within(HASTY_WORK, || Ok(with(OPEN_WORK)))?,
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
    let mut pool: Vec<u8> = (1..=255)
        .filter(|&value| !used[usize::from(value)])
        .collect();
    if pool.len() < count {
        pool = (1..=255).collect();
    }
    random.choose(&mut pool, count).to_list()
}

pub(in crate::codes) fn binomial(n: usize, size: usize) -> f64 {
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
pub(in crate::codes) fn all_with_last(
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

/// Something for each set of [`all_with_last`], worked out when a candidate first gets that far.
pub(in crate::codes) struct Prepared<T>(Vec<T>);

impl<T> Prepared<T> {
    pub(in crate::codes) fn new() -> Self {
        Self(Vec::new())
    }

    /// Whether `test` holds for what `prepare` makes of the earlier shards of each set. There must
    /// be at least `size` shards, and the same number each time.
    pub(in crate::codes) fn all<S>(
        &mut self,
        (shards, size): (usize, usize),
        state: &mut S,
        prepare: impl Fn(&mut S, &[usize]) -> T,
        mut test: impl FnMut(&mut S, &T) -> bool,
    ) -> bool {
        if !self.0.iter().all(|item| test(state, item)) {
            return false;
        }
        let mut known = self.0.len();
        !any_subset(shards - 1, size - 1, |others| {
            if known > 0 {
                known -= 1;
                return false;
            }
            let item = prepare(state, others);
            let holds = test(state, &item);
            self.0.push(item);
            !holds
        })
    }
}

#[cfg(test)]
mod every_loss;
#[cfg(any(test, tools))]
pub(crate) mod limits;
#[cfg(test)]
mod pins;
#[cfg(any(test, tools))]
pub(crate) mod table;
#[cfg(test)]
pub(in crate::codes) use every_loss::Portion;
#[cfg(any(test, tools))]
pub(in crate::codes) use table::TableRow;
