//! Elimination over GF(2): spans of bytes, and conditions on a basis of longer words.

use crate::base::memory::Vec;

/// A subspace of the bytes, as vectors of eight bits.
///
/// Its basis is reduced: each member's lowest bit, its *lead*, is in no other member. So equal spans
/// have the same basis. Payloads are written in that basis, which makes it part of their format.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct ByteSpan {
    /// Zero where a bit is no lead.
    by_lead: [u8; 8],
}

impl ByteSpan {
    /// The remainder, in which no lead is set. It is linear, and zero exactly within the span.
    pub(crate) fn modulo(self, byte: u8) -> u8 {
        (0..8).fold(byte, |rest, bit| {
            rest ^ (self.by_lead[bit] * (byte >> bit & 1))
        })
    }

    /// Adds a byte to the span, and says whether the span grew.
    pub(crate) fn insert(&mut self, byte: u8) -> bool {
        let rest = self.modulo(byte);
        if rest != 0 {
            let lead = rest.trailing_zeros() as usize;
            for member in &mut self.by_lead {
                *member ^= rest * (*member >> lead & 1);
            }
            self.by_lead[lead] = rest;
        }
        rest != 0
    }

    /// In the order of the leads.
    pub(crate) fn basis(self) -> impl Iterator<Item = u8> {
        self.by_lead.into_iter().filter(|&member| member != 0)
    }

    pub(crate) fn rank(self) -> usize {
        self.basis().count()
    }
}

impl FromIterator<u8> for ByteSpan {
    fn from_iter<I: IntoIterator<Item = u8>>(bytes: I) -> Self {
        let mut span = Self::default();
        for byte in bytes {
            span.insert(byte);
        }
        span
    }
}

/// A vector over GF(2).
pub(crate) trait Word {
    /// The condition is an argument so that short words can do without a branch.
    fn add_if(&mut self, condition: bool, other: &Self);
}

impl Word for Vec<u8> {
    fn add_if(&mut self, condition: bool, other: &Self) {
        if condition {
            self.iter_mut().zip(other).for_each(|(a, b)| *a ^= b);
        }
    }
}

/// One step of elimination: narrows the span of `spare` to the words that meet a linear condition.
///
/// The first spare word that violates it is the pivot, which is taken out and returned. It is added
/// to every other word that violates it, among the `kept` ones too. Without a pivot nothing changes.
///
/// `take` is `Vec::remove` or `Vec::swap_remove`. The span comes out the same, but not its basis, so
/// a caller that changes from one to the other may get other payloads.
#[inline]
pub(crate) fn impose<W: Word>(
    spare: &mut Vec<W>,
    kept: &mut [W],
    take: impl Fn(&mut Vec<W>, usize) -> W,
    violates: impl Fn(&W) -> bool,
) -> Option<W> {
    let at = spare.iter().position(&violates)?;
    let pivot = take(spare, at);
    for words in [&mut spare[..], kept] {
        for word in words {
            word.add_if(violates(word), &pivot);
        }
    }
    Some(pivot)
}

#[test]
fn a_span_has_one_basis_and_holds_its_sums() {
    let span = ByteSpan::from_iter([0b0111, 0b0110, 0b0001, 0b1100]);
    assert!(span.basis().eq([0b0001, 0b1010, 0b1100]));
    assert_eq!(span, ByteSpan::from_iter([0b1011, 0b1101, 0b1100]));
    let members = (0..=255).filter(|&byte| span.modulo(byte) == 0);
    assert!(members.eq([0, 1, 6, 7, 10, 11, 12, 13]));
}
