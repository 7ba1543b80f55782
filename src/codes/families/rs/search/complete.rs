//! The search for the fewest traces that complete a repair, given those that are held.
//!
//! An equation costs a bit at each helper where it leaves the span of what that helper sends. So a
//! cheap one is a word of low weight in the dual code modulo those spans, which is what decoding by
//! information sets finds. A trial takes one such equation after another, and widens the spans.

use super::lanes::Lanes;
use crate::base::memory::{ToList, Vec, list};
use crate::base::random::Random;
use crate::base::work;
use crate::codes::Loss;
use crate::linear::{Word, impose};

/// Each information set is followed by a look at `2^CANDIDATE_BITS` words.
const CANDIDATE_BITS: usize = 6;
/// The information sets that are tried for each equation.
const SAMPLES: usize = 12;

/// Widens the masks that each shard has sent, at available shards only, until the equations that
/// lie within them determine the lost shards. `None` if no widening does.
///
/// `equations` is a basis of those that need nothing more from a shard that is not available.
pub(in crate::codes::families::rs) fn complete(
    equations: &[Vec<u8>],
    loss: &Loss,
    spans: &[Vec<u8>],
    effort: usize,
) -> Option<Vec<Vec<u8>>> {
    let added = match spans.len() {
        ..=32 => Completion::<32>::new(loss).run(equations, spans, effort),
        33..=64 => Completion::<64>::new(loss).run(equations, spans, effort),
        _ => Completion::<256>::new(loss).run(equations, spans, effort),
    }?;
    let mut spans = spans.to_list();
    for (shard, mask) in added {
        spans[shard].push(mask);
    }
    Some(spans)
}

/// Equations modulo the spans, and modulo those that have been taken.
#[derive(Clone)]
struct Equations<const N: usize> {
    /// These are independent at the lost shards, so any sum of them tells something new.
    useful: Vec<Lanes<N>>,
    /// These are zero at the lost shards.
    free: Vec<Lanes<N>>,
    /// The shard and the mask of each trace that is to be sent.
    added: Vec<(usize, u8)>,
}

struct Completion<const N: usize> {
    lost: Vec<usize>,
    helpers: Vec<usize>,
    /// All ones at the helpers.
    is_helper: Lanes<N>,
    random: Random,
    spent: usize,
    /// Scratch.
    free: Vec<Lanes<N>>,
    useful: Vec<Lanes<N>>,
}

impl<const N: usize> Completion<N> {
    fn new(loss: &Loss) -> Self {
        let mut is_helper = Lanes([0; N]);
        (loss.available.iter()).for_each(|&shard| is_helper.0[shard] = u8::MAX);
        Self {
            lost: loss.lost.clone(),
            helpers: loss.available.clone(),
            is_helper,
            random: Random::new(0),
            spent: 0,
            free: Vec::new(),
            useful: Vec::new(),
        }
    }

    fn run(
        &mut self,
        equations: &[Vec<u8>],
        spans: &[Vec<u8>],
        effort: usize,
    ) -> Option<Vec<(usize, u8)>> {
        let mut layers = list![Lanes([0; N]); 8];
        for (shard, masks) in spans.iter().enumerate() {
            (layers.iter_mut().zip(masks)).for_each(|(layer, &mask)| layer.0[shard] = mask);
        }
        let mut basis = Vec::new();
        super::lanes::echelon(&layers, &mut basis);
        let rest = |masks: &Vec<u8>| Lanes::new(masks).modulo(&basis);
        let start = self.sorted(equations.iter().map(rest).collect(), Vec::new());
        if start.useful.len() < 8 * self.lost.len() {
            return None;
        }

        // Every other trial starts from some way along the best one so far.
        let mut best = self.trial(list![start])?;
        let cost = |path: &[Equations<N>]| path[path.len() - 1].added.len();
        while self.spent < effort && cost(&best) > 0 {
            let paid_from = best.partition_point(|left| left.added.is_empty());
            let further = self.random.below(2) * self.random.below(best.len() - paid_from);
            let path = self.trial(best[..paid_from + further].to_list())?;
            if cost(&path) <= cost(&best) {
                best = path;
            }
        }
        best.pop().map(|left| left.added)
    }

    fn count(&mut self, word_operations: usize) {
        let units = word_operations * (2 + N / 32);
        work::spend(units);
        self.spent += units;
    }

    /// Extends a list of states, each with one equation more taken, until none is missing.
    fn trial(&mut self, mut path: Vec<Equations<N>>) -> Option<Vec<Equations<N>>> {
        while let Some(left) = path.last().filter(|left| !left.useful.is_empty()) {
            work::check().ok()?;
            let mut best = self.sample(left);
            for _ in 1..SAMPLES {
                if best.0 == 0 {
                    break;
                }
                best = std::cmp::min_by_key(best, self.sample(left), |found| found.0);
            }
            let next = self.taking(left, best.1);
            path.push(next);
        }
        Some(path)
    }

    fn sorted(&mut self, mut words: Vec<Lanes<N>>, added: Vec<(usize, u8)>) -> Equations<N> {
        self.count(200 + words.len() * (10 + 8 * self.lost.len()));
        let mut useful = Vec::new();
        for &shard in &self.lost {
            for bit in (0..8).map(|bit| 1 << bit) {
                let has_bit = |word: &Lanes<N>| word.0[shard] & bit != 0;
                useful.extend(impose(&mut words, &mut [], Vec::swap_remove, has_bit));
            }
        }
        words.retain(|word| word.0 != [0; N]);
        Equations {
            useful,
            free: words,
            added,
        }
    }

    /// The equations after the helpers have been asked for what an equation needs.
    fn taking(&mut self, left: &Equations<N>, equation: Lanes<N>) -> Equations<N> {
        let asked = equation.masked(&self.is_helper);
        let mut added = left.added.clone();
        added.extend(asked.0.into_iter().enumerate().filter(|lane| lane.1 != 0));
        let mut known = equation;
        known ^= asked;
        let shard = known.0.iter().position(|&mask| mask != 0).unwrap_or(0);
        let bit = known.0[shard] & known.0[shard].wrapping_neg();
        let rest = |word: &Lanes<N>| {
            let mut word = word.modulo(&[asked]);
            word.add_if(word.0[shard] & bit != 0, &known);
            word
        };
        self.sorted(
            left.useful.iter().chain(&left.free).map(rest).collect(),
            added,
        )
    }

    /// Spends the freedom that is left on sparing helpers at random, and returns the lightest useful word
    /// of those that are left, with its weight.
    fn sample(&mut self, left: &Equations<N>) -> (usize, Lanes<N>) {
        let size = left.free.len() + left.useful.len();
        self.count(size * size + (3 << CANDIDATE_BITS));
        let (free, useful) = (&mut self.free, &mut self.useful);
        free.clear();
        free.extend_from_slice(&left.free);
        useful.clear();
        useful.extend_from_slice(&left.useful);
        for at in 0..self.helpers.len() {
            if free.len() + useful.len() <= CANDIDATE_BITS {
                break;
            }
            let helper = self.random.choose(&mut self.helpers[at..], 1)[0];
            let words = free.iter().chain(&*useful);
            let mut bits = words.fold(0, |bits, word| bits | word.0[helper]);
            while bits != 0 && free.len() + useful.len() > CANDIDATE_BITS {
                let bit = bits & bits.wrapping_neg();
                bits ^= bit;
                let violates = |word: &Lanes<N>| word.0[helper] & bit != 0;
                // A free word is preferred, and the last useful one stays.
                if impose(free, useful, Vec::remove, violates).is_none() && useful.len() > 1 {
                    impose(useful, &mut [], Vec::remove, violates);
                }
            }
        }

        // In Gray-code order, the sums of free words alone come first.
        let skipped = (free.len() + useful.len()).saturating_sub(CANDIDATE_BITS);
        let free_left = free.len().saturating_sub(skipped);
        free.append(useful);
        let words = &free[skipped..];
        let (mut sum, mut best) = (Lanes([0; N]), (usize::MAX, Lanes([0; N])));
        for index in 1..1usize << words.len() {
            sum ^= words[index.trailing_zeros() as usize];
            let weight = sum.masked(&self.is_helper).weight();
            if index >> free_left != 0 && weight < best.0 {
                best = (weight, sum);
            }
        }
        best
    }
}
