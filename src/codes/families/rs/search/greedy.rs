//! Greedy trials: rule out one direction after another at every helper, until no freedom is left.
//!
//! Where the points hold an additive subgroup, many conditions follow from earlier ones and are
//! free. Annealing seldom finds such schemes.

use super::lanes::Lanes;
use super::{Found, TraceSearch};
use crate::base::memory::Vec;
use crate::codes::families::rs::matrices::Grs;
use crate::field::gf256::{div, mul, trace_mask};
use crate::linear::impose;

impl<const N: usize> TraceSearch<N> {
    pub(super) fn greedy(&mut self, grs: &Grs, work: u64) -> Found<N> {
        let mut best = self.found(self.start.clone());
        let (mut scheme, mut free) = (self.start.clone(), Vec::new());
        let mut order = self.helpers.clone();
        let mut scales = self.scales(grs);
        for trial in 0..work / self.step_work() {
            if trial % 16 == 15 {
                scales = self.scales(grs);
            }
            self.arrange(&mut order);
            scheme.copy_from_slice(&self.start);
            free.clear();
            free.extend_from_slice(&self.free);
            let postponed = self.random.below(2) * self.random.below(order.len().div_ceil(2));
            let directions = self.random.next().to_le_bytes();
            let (head, tail) = order.split_at(order.len() - postponed);
            'conditions: for helpers in [head, tail] {
                for direction in directions {
                    for &helper in helpers {
                        if free.is_empty() {
                            break 'conditions;
                        }
                        let mask = trace_mask(mul(direction, scales[helper]));
                        let has_trace =
                            |word: &Lanes<N>| (word.0[helper] & mask).count_ones() % 2 == 1;
                        impose(&mut free, &mut scheme, Vec::swap_remove, has_trace);
                    }
                }
            }
            if self.bits(&scheme) < best.bits {
                best = self.found(scheme.clone());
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
