//! Trace repairs for any size, from Mardia, Bartan and Wootters, "Repairing Multiple Failures for
//! Scalar MDS Codes". As there, `h` shards are lost, and the subfield has `q = 2^b` elements.

#[cfg(test)]
mod tests;

use super::matrices::Grs;
use super::subfield::Subfield;
use super::trace::{self, Words};
use crate::base::memory::{Vec, list};
use crate::base::random::Random;
use crate::field::ByteMap;
use crate::field::gf256::{div, mul, pow, product};
use crate::linear::ByteSpan;

/// How many sets of multipliers Theorem 3 tries.
const COLLISION_TRIALS: usize = 256;

/// The code on some of the shards, the lost ones first. Its dual words are `weight * g(point)` for
/// the polynomials `g` of degree below its number of shards less `k`.
pub(super) struct Punctured {
    stripe_shards: usize,
    lost: usize,
    places: Vec<ShardPoint>,
}

struct ShardPoint {
    shard: usize,
    point: u8,
    weight: u8,
}

impl Punctured {
    pub(super) fn new(grs: &Grs, m: usize, lost: &[usize], helpers: &[usize]) -> Self {
        let (points, weights) = grs.finite(m);
        let left_out: Vec<u8> = (0..grs.points.len())
            .filter(|shard| !lost.contains(shard) && !helpers.contains(shard))
            .map(|shard| points[shard])
            .collect();
        let place = |&shard: &usize| {
            let (point, weight) = (points[shard], weights[shard]);
            ShardPoint {
                shard,
                point,
                weight: mul(weight, product(left_out.iter().map(|x| x ^ point))),
            }
        };
        Self {
            stripe_shards: grs.points.len(),
            lost: lost.len(),
            places: lost.iter().chain(helpers).map(place).collect(),
        }
    }

    fn lost_points(&self) -> impl Iterator<Item = u8> {
        self.places[..self.lost].iter().map(|place| place.point)
    }

    fn word(&self, polynomial: impl Fn(u8) -> u8) -> Vec<u8> {
        let mut word = list![0; self.stripe_shards];
        for place in &self.places {
            word[place.shard] = mul(place.weight, polynomial(place.point));
        }
        word
    }

    /// Theorem 2, with a subspace of `dimension` over the field: each helper sends at most
    /// `8 - b * dimension` bits. It needs [`subspace_helpers`].
    pub(super) fn subspace_polynomials(&self, field: Subfield, dimension: usize) -> Words {
        let mut subspace = list![0];
        for power in 0..dimension {
            let coset = |scalar| subspace.iter().map(move |w| w ^ mul(scalar, 1 << power));
            subspace = field.elements().into_iter().flat_map(coset).collect();
        }
        // The polynomial that vanishes on a subspace is additive, and this is its slope at zero.
        let vanishing = |x: u8| product(subspace.iter().map(|w| w ^ x));
        let vanishing = ByteMap(std::array::from_fn(|bit| vanishing(1 << bit)));
        let slope = product(subspace.iter().copied().filter(|&w| w != 0));
        let locator: [u8; 256] =
            std::array::from_fn(|x| product(self.lost_points().map(|a| a ^ x as u8)));
        let word = |index: usize| {
            self.word(|x| {
                let monomial = mul(1 << (index % 8), pow(x, index / 8));
                match locator[usize::from(x)] {
                    0 => mul(slope, monomial),
                    located => div(vanishing.apply(mul(monomial, located)), located),
                }
            })
        };
        (0..8 * self.lost).map(word).collect()
    }

    /// Guruswami and Wootters' words (Proposition 1) for each lost shard, times its multiplier. Each
    /// helper sends at most `b` bits for each. They need [`trace_helpers`].
    pub(super) fn trace_polynomials(&self, field: Subfield, multipliers: &[u8]) -> Words {
        let trace = field.trace();
        let words = |(a, &multiplier): (u8, &u8)| {
            (0..8).map(move |bit| self.word(|x| mul(multiplier, quotient(trace, bit, x ^ a))))
        };
        self.lost_points()
            .zip(multipliers)
            .flat_map(words)
            .collect()
    }

    /// Theorem 3: multipliers that keep the lost bits determined, and with which the helpers' bits
    /// for different lost shards coincide most often. The theorem's own condition on them is neither
    /// needed nor enough, so these are the best of a fixed sample.
    pub(super) fn collision_multipliers(&self, field: Subfield) -> Option<Vec<u8>> {
        let (trace, scalars) = (field.trace(), field.basis());
        let (lost, points): (Vec<usize>, Vec<u8>) = self.lost_points().enumerate().unzip();
        let is_valid = |multipliers: &Vec<u8>| {
            let word = |index: usize| {
                let (a, multiplier) = (points[index / 8], multipliers[index / 8]);
                let entry = |x: &u8| mul(multiplier, quotient(trace, index % 8, x ^ a));
                points.iter().map(entry).collect()
            };
            let words: Words = (0..8 * self.lost).map(word).collect();
            trace::isolate_lost_bits(&words, &lost, &[]).is_some()
        };
        let bits = |multipliers: &Vec<u8>| -> usize {
            let rank = |helper: &ShardPoint| {
                let lines = points.iter().zip(multipliers);
                let lines = lines.map(|(a, &multiplier)| div(multiplier, helper.point ^ a));
                let multiples = |line| scalars.iter().map(move |&scalar| mul(scalar, line));
                ByteSpan::from_iter(lines.flat_map(multiples)).rank()
            };
            self.places[self.lost..].iter().map(rank).sum()
        };
        let mut random = Random::new(0);
        let draw = |trial: usize| {
            // Only their ratios matter, so for two lost shards this tries every choice.
            let first = [1, (trial % 255 + 1) as u8].into_iter();
            let rest = std::iter::repeat_with(|| 1 + random.below(255) as u8);
            first.chain(rest).take(self.lost).collect()
        };
        let sample = (0..COLLISION_TRIALS).map(draw);
        sample.filter(is_valid).min_by_key(bits)
    }
}

/// `tr(z x) / x` for `z = 2^bit`, as a polynomial in `x`.
fn quotient(trace: ByteMap, bit: usize, x: u8) -> u8 {
    match x {
        0 => 1 << bit,
        _ => div(trace.apply(mul(1 << bit, x)), x),
    }
}

/// The fewest helpers with which Theorem 2 can use a subspace of `size` elements.
///
/// This is the theorem's condition `size * (2h - 1) <= r + h - 1`, for the code without the shards
/// that do not help. Leaving a shard out so is never worse than the paper's treating it as lost.
pub(super) fn subspace_helpers(k: usize, lost: usize, size: usize) -> usize {
    k + (size - 1) * (2 * lost - 1)
}

/// The fewest helpers for Proposition 1 and Theorem 3, whose polynomials have degree `256 / q - 1`.
pub(super) fn trace_helpers(k: usize, lost: usize, field: Subfield) -> usize {
    (k + 256 / field.size()).saturating_sub(lost)
}
