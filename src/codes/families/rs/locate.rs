//! The wrong symbols of a word of a generalised Reed-Solomon code.

use super::matrices::Grs;
use crate::base::memory::Vec;
use crate::codes::toolkit::locate::{self, Points, Ring};
use crate::field::gf256::{inv, mul, pow};

/// A code's `m` checks, as `sum of weights[j] * points[j]^t * symbol j`, with finite points.
pub(crate) struct Locator {
    m: usize,
    points: Vec<u8>,
    weights: Vec<u8>,
}

impl Grs {
    pub(crate) fn locator(self, m: usize) -> Locator {
        let Grs { points, weights } = self;
        // There are 257 points, so one is unused. If it is finite, `1 / (x + unused)` moves it to infinity.
        let unused = (0..=255).find(|&x| !points.contains(&Some(x)));
        let moved = |(point, weight): (Option<u8>, u8)| match (point, unused) {
            (None, _) => (0, weight),
            (Some(x), None) => (x, weight),
            (Some(x), Some(unused)) => (inv(x ^ unused), mul(weight, pow(x ^ unused, m - 1))),
        };
        let (points, weights) = points.into_iter().zip(weights).map(moved).unzip();
        Locator { m, points, weights }
    }
}

impl Locator {
    /// As [`locate::solve`], for the word with the given symbols at the known positions.
    pub(crate) fn wrong(
        &self,
        known: &[usize],
        absent: &[usize],
        symbol: impl Fn(usize) -> u8,
    ) -> Option<Vec<usize>> {
        let term = |&at: &usize| (self.points[at], mul(self.weights[at], symbol(at)));
        let mut syndromes = locate::power_sums(self.m, known.iter().map(term));
        let ring = Points(&self.points);
        absent.iter().for_each(|&at| ring.erase(&mut syndromes, at));
        locate::solve(&ring, &syndromes, known)
    }
}
