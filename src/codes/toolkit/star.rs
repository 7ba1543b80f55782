//! Digits of a sub-chunk's index, and the star matrix of the long code.

use crate::codes::Shape;
use crate::field::gf256;

/// The digit `index / weight % radix` of a sub-chunk's index.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::codes) struct Digit {
    pub weight: usize,
    pub radix: usize,
}

impl Digit {
    /// Digit `place` of `places` in base `radix`, counting from the most significant.
    pub(in crate::codes) fn new(radix: usize, place: usize, places: usize) -> Self {
        Self {
            weight: radix.pow((places - 1 - place) as u32),
            radix,
        }
    }

    pub(in crate::codes) fn of(self, index: usize) -> usize {
        index / self.weight % self.radix
    }

    /// The index with this digit set to `value`.
    pub(in crate::codes) fn with(self, index: usize, value: usize) -> usize {
        index - self.of(index) * self.weight + value * self.weight
    }
}

/// A matrix that multiplies sub-chunk `a` by the eigenvalue that its digit selects. Rows whose digit
/// is `centre` also take in the sub-chunks that differ in that digit alone; a centre of `radix`
/// leaves the matrix diagonal. Its powers are the same with each eigenvalue raised to that power.
#[derive(Clone, Copy, Debug)]
pub(in crate::codes) struct Star<'a> {
    pub digit: Digit,
    pub centre: usize,
    pub eigenvalues: &'a [u8],
}

impl Star<'_> {
    /// Gives `term` each column and factor of row `index` of the matrix's `power`.
    pub(in crate::codes) fn row(self, power: usize, index: usize, mut term: impl FnMut(usize, u8)) {
        let own = gf256::pow(self.eigenvalues[self.digit.of(index)], power);
        term(index, own);
        if self.digit.of(index) == self.centre {
            for (value, &eigenvalue) in self
                .eigenvalues
                .iter()
                .enumerate()
                .filter(|(value, _)| *value != self.centre)
            {
                term(
                    self.digit.with(index, value),
                    own ^ gf256::pow(eigenvalue, power),
                );
            }
        }
    }
}

/// The most unknowns that must be solved together after a loss, in a code of star matrices.
///
/// The lost shards on one digit couple as many of its values as they have centres, and the counts of
/// different digits multiply. That product is largest if there are three on each digit.
pub(in crate::codes) fn largest_block(shape: Shape) -> usize {
    let indices = 3usize.saturating_pow(shape.parity.div_ceil(3) as u32);
    shape.parity * indices.min(shape.sub_chunks)
}
