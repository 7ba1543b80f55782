//! CRC32C of an operand's blocks. Each grows in the caller's table as its bytes are fed in.

use std::cell::Cell;
use std::ops::Range;

use super::Binding;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Checksums<'a> {
    pub table: &'a [Cell<u32>],
    pub block_bytes: u64,
    /// Blocks start anew with each stripe.
    pub per_stripe: u64,
}

impl Checksums<'_> {
    /// Takes in some bytes of a stripe. All before them in their block have been taken in.
    pub(crate) fn feed(&self, binding: &Binding, stripe: u64, bytes: Range<u64>) {
        let range = binding.existing(stripe, bytes.start, bytes.end.saturating_sub(bytes.start));
        for (at, mut piece) in binding.bytes.pieces(range) {
            let mut offset = bytes.start + at as u64;
            while piece.len() > 0 {
                let (block, within) = (offset / self.block_bytes, offset % self.block_bytes);
                let cell = &self.table[(stripe * self.per_stripe + block) as usize];
                let part =
                    piece.up_to((self.block_bytes - within).min(piece.len() as u64) as usize);
                cell.set(part.crc32c(if within == 0 { 0 } else { cell.get() }));
                (piece, offset) = (piece.after(part.len()), offset + part.len() as u64);
            }
        }
    }
}
