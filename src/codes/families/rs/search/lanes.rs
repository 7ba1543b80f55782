//! A dual word of a short code, one byte for each shard, with operations on all bytes at once.

use crate::base::memory::Vec;
use crate::linear::Word;
use std::ops::BitXorAssign;

/// A byte counts the lanes, so fewer than 256 may be in use when they are weighed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(align(32))]
pub(super) struct Lanes<const N: usize>(pub [u8; N]);

/// As `std::array::from_fn`, which makes a call for each lane unless there is link-time optimisation.
#[inline]
fn from_fn<const N: usize>(byte: impl Fn(usize) -> u8) -> [u8; N] {
    let (mut lanes, mut lane) = ([0; N], 0);
    while lane < N {
        lanes[lane] = byte(lane);
        lane += 1;
    }
    lanes
}

impl<const N: usize> Lanes<N> {
    pub(super) fn new(word: &[u8]) -> Self {
        Self(from_fn(|lane| word.get(lane).copied().unwrap_or(0)))
    }

    /// All ones or all zeros: a branch on a random bit would be mispredicted half the time.
    #[inline]
    fn fill(condition: bool) -> u8 {
        u8::from(condition).wrapping_neg()
    }

    #[inline]
    pub(super) fn times(mut self, mut factor: u8) -> Self {
        let mut product = Self([0; N]);
        loop {
            product.add_if(factor & 1 == 1, &self);
            factor >>= 1;
            if factor == 0 {
                return product;
            }
            let double = |byte: u8| byte << 1 ^ Self::fill(byte >= 0x80) & 0x1d;
            self = Self(from_fn(|lane| double(self.0[lane])));
        }
    }

    /// In each lane, the remainder modulo the span of a basis from [`echelon`]. It is linear.
    #[inline]
    pub(super) fn modulo(mut self, basis: &[Self]) -> Self {
        for word in basis {
            // The sum is the smaller one exactly if it clears the highest bit of `word`.
            self = Self(from_fn(|lane| {
                self.0[lane].min(self.0[lane] ^ word.0[lane])
            }));
        }
        self
    }

    #[inline]
    pub(super) fn masked(&self, mask: &Self) -> Self {
        Self(from_fn(|lane| self.0[lane] & mask.0[lane]))
    }

    /// How many lanes are not zero.
    #[inline]
    pub(super) fn weight(&self) -> usize {
        let mut ones = 0u8;
        for &byte in &self.0 {
            ones = ones.wrapping_add(byte.min(1));
        }
        ones.into()
    }
}

impl<const N: usize> Word for Lanes<N> {
    #[inline]
    fn add_if(&mut self, condition: bool, other: &Self) {
        let mask = Self::fill(condition);
        *self = Self(from_fn(|lane| self.0[lane] ^ other.0[lane] & mask));
    }
}

impl<const N: usize> BitXorAssign for Lanes<N> {
    #[inline]
    fn bitxor_assign(&mut self, other: Self) {
        *self = Self(from_fn(|lane| self.0[lane] ^ other.0[lane]));
    }
}

/// Makes the non-zero bytes in each lane of `basis` a basis of the span of that lane of `words`,
/// and returns the sum of the ranks.
#[inline]
pub(super) fn echelon<const N: usize>(words: &[Lanes<N>], basis: &mut Vec<Lanes<N>>) -> usize {
    basis.clear();
    for word in words {
        basis.push(word.modulo(basis));
    }
    let mut ranks = 0;
    for word in basis.iter() {
        ranks += word.weight();
    }
    ranks
}
