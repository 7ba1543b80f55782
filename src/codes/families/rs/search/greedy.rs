//! Greedy trials: rule out one direction after another at every helper, until no freedom is left.
//!
//! Where the points hold an additive subgroup, many conditions follow from earlier ones and are
//! free. Annealing seldom finds such schemes.

use super::lanes::Lanes;
use super::{Found, Search};
use crate::base::memory::{ToList, Vec};
use crate::codes::families::rs::matrices::Grs;
use crate::field::gf256::{div, mul, trace_mask};

impl<const N: usize> Search<N> {
    pub(super) fn greedy(&mut self, grs: &Grs, work: u64) -> Found<N> {
        let mut best = self.found(self.start.clone());
        let (mut words, mut order) = (Vec::new(), self.helpers.clone());
        let mut scales = self.scales(grs);
        for trial in 0..work / self.step_work() {
            if trial % 16 == 15 {
                scales = self.scales(grs);
            }
            self.arrange(&mut order);
            words.clear();
            words.extend(self.start.iter().chain(&self.free));
            let postponed = self.random.below(2) * self.random.below(order.len().div_ceil(2));
            let directions = self.random.next().to_le_bytes();
            let (head, tail) = order.split_at(order.len() - postponed);
            'conditions: for helpers in [head, tail] {
                for direction in directions {
                    for &helper in helpers {
                        if words.len() == self.start.len() {
                            break 'conditions;
                        }
                        let mask = trace_mask(mul(direction, scales[helper]));
                        impose(&mut words, self.start.len(), helper, mask);
                    }
                }
            }
            let scheme = &words[..self.start.len()];
            if self.bits(scheme) < best.bits {
                best = self.found(scheme.to_list());
            }
        }
        best
    }

    /// For each shard, what turns a dual word's entry into a value of its polynomial, times a power
    /// of the distance to each lost point.
    fn scales(&mut self, grs: &Grs) -> Vec<u8> {
        let mut scales: Vec<u8> = grs.weights.iter().map(|&weight| div(1, weight)).collect();
        for &lost in &self.lost {
            let power = [1, 1, 1, 1, 1, 0, 2, -1][self.random.below(8)];
            for &helper in &self.helpers {
                let ends = grs.points[helper].zip(grs.points[lost]);
                let distance = ends.map_or(1, |(x, y)| x ^ y);
                let scale = &mut scales[helper];
                *scale = match power {
                    -1 => div(*scale, distance),
                    _ => (0..power).fold(*scale, |scale, _| mul(scale, distance)),
                };
            }
        }
        scales
    }

    /// Orders the helpers at random, or so that additive cosets are completed first.
    fn arrange(&mut self, order: &mut Vec<usize>) {
        if self.random.below(2) == 0 {
            self.random.choose(order, self.helpers.len());
        } else {
            let shift = self.random.below(N);
            let members: u64 = self.helpers.iter().map(|helper| 1 << helper).sum();
            let shards = (0..N).map(|shard| shard ^ shift);
            order.clear();
            order.extend(shards.filter(|shard| members >> shard & 1 == 1));
        }
    }
}

/// Spends one of the words after the first `kept`, if one will do, to make the masked bits of every
/// word's entry at `helper` sum to zero.
fn impose<const N: usize>(words: &mut Vec<Lanes<N>>, kept: usize, helper: usize, mask: u8) {
    let violates = |word: &Lanes<N>| (word.0[helper] & mask).count_ones() % 2 == 1;
    if let Some(at) = words[kept..].iter().position(violates) {
        let pivot = words.swap_remove(kept + at);
        for word in words {
            word.add_if(violates(word), &pivot);
        }
    }
}
