//! The wrong symbols of a word of a generalised Reed-Solomon code.

use super::matrices::Grs;
use crate::base::memory::Vec;
use crate::codes::toolkit::locate::{self, Points, Ring};
use crate::field::gf256::mul;

/// A code's `m` checks, as `sum of weights[j] * points[j]^t * symbol j`, with finite points.
pub(crate) struct Locator {
    m: usize,
    points: Vec<u8>,
    weights: Vec<u8>,
}

impl Grs {
    pub(crate) fn locator(self, m: usize) -> Locator {
        let (points, weights) = self.finite(m);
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
