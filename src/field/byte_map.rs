//! The engine's one primitive: an 8 by 8 bit matrix, applied to a byte.

use super::gf256;

/// A map of bytes that is linear over GF(2). Entry `j` is the image of bit `j`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct ByteMap(pub [u8; 8]);

impl ByteMap {
    /// Multiplication by an element of GF(256).
    pub(crate) const fn scalar(factor: u8) -> Self {
        let mut images = [0; 8];
        let mut bit = 0;
        while bit < 8 {
            images[bit] = gf256::mul(factor, 1 << bit);
            bit += 1;
        }
        Self(images)
    }

    pub(crate) const fn apply(self, byte: u8) -> u8 {
        let (mut image, mut bit) = (0, 0);
        while bit < 8 {
            if byte >> bit & 1 == 1 {
                image ^= self.0[bit];
            }
            bit += 1;
        }
        image
    }

    /// This map of what another gives.
    pub(crate) fn after(self, first: Self) -> Self {
        Self(first.0.map(|image| self.apply(image)))
    }

    /// Swaps rows and columns: entry `i` becomes the input bits that make up output bit `i`.
    pub(crate) const fn transposed(self) -> Self {
        let (mut rows, mut cell) = ([0; 8], 0);
        while cell < 64 {
            rows[cell / 8] |= (self.0[cell % 8] >> (cell / 8) & 1) << (cell % 8);
            cell += 1;
        }
        Self(rows)
    }
}

impl std::ops::BitXorAssign for ByteMap {
    fn bitxor_assign(&mut self, other: Self) {
        self.0 = (u64::from_ne_bytes(self.0) ^ u64::from_ne_bytes(other.0)).to_ne_bytes();
    }
}
