//! The proper subfields of GF(256).

use crate::base::memory::Vec;
use crate::field::ByteMap;
use crate::field::gf256::{exp, pow};

/// The subfield with `2^bits` elements.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Subfield {
    bits: usize,
}

impl Subfield {
    pub(super) const BINARY: Self = Self { bits: 1 };
    pub(super) const ALL: [Self; 3] = [Self::BINARY, Self { bits: 2 }, Self { bits: 4 }];

    pub(super) fn bits(self) -> usize {
        self.bits
    }

    pub(super) fn size(self) -> usize {
        1 << self.bits
    }

    fn generator_power(self, power: usize) -> u8 {
        exp(255 / (self.size() - 1) * power)
    }

    /// A basis over GF(2) that starts with 1.
    pub(super) fn basis(self) -> Vec<u8> {
        (0..self.bits).map(|i| self.generator_power(i)).collect()
    }

    pub(super) fn elements(self) -> Vec<u8> {
        let units = (1..self.size()).map(|i| self.generator_power(i));
        units.chain([0]).collect()
    }

    /// The trace from GF(256) to this field.
    pub(super) fn trace(self) -> ByteMap {
        ByteMap(std::array::from_fn(|bit| {
            let conjugates = (0..8).step_by(self.bits).map(|i| pow(1 << bit, 1 << i));
            conjugates.fold(0, |sum, conjugate| sum ^ conjugate)
        }))
    }
}
