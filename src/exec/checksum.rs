//! CRC32C of an operand's blocks, whose bytes the executor visits out of order.
//!
//! It goes through all rows side by side. A block's checksum grows in the caller's table as far as
//! the row in which the block starts. Each later row has a checksum of its own for its *head*, the
//! part that belongs to that block, and these are joined on at the end.

use std::cell::Cell;
use std::ops::Range;

use super::Binding;
use crate::kernel::crc::{ONE, times_x};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Checksums<'a> {
    pub table: &'a [Cell<u32>],
    pub block_bytes: u64,
    /// Blocks start anew with each stripe.
    pub per_stripe: u64,
}

impl Checksums<'_> {
    fn cell(&self, stripe: u64, offset: u64) -> &Cell<u32> {
        &self.table[(stripe * self.per_stripe + offset / self.block_bytes) as usize]
    }

    /// Takes in some bytes of a stripe. All before them in their block have been taken in.
    pub(crate) fn feed(&self, binding: &Binding, stripe: u64, bytes: Range<u64>) {
        let range = binding.existing(stripe, bytes.start, bytes.end.saturating_sub(bytes.start));
        for (at, mut piece) in binding.bytes.pieces(range) {
            let mut offset = bytes.start + at as u64;
            while piece.len() > 0 {
                let (cell, within) = (self.cell(stripe, offset), offset % self.block_bytes);
                let part =
                    piece.up_to((self.block_bytes - within).min(piece.len() as u64) as usize);
                cell.set(part.crc32c(if within == 0 { 0 } else { cell.get() }));
                (piece, offset) = (piece.after(part.len()), offset + part.len() as u64);
            }
        }
    }

    /// Takes in the next columns of a row that starts at `row`.
    pub(super) fn feed_row(
        &self,
        binding: &Binding,
        stripe: u64,
        row: u64,
        columns: Range<u64>,
        head: &mut u32,
    ) {
        let (start, end) = (row + columns.start, row + columns.end);
        let cut = row.next_multiple_of(self.block_bytes).clamp(start, end);
        if columns.start == 0 {
            *head = 0;
        }
        let range = binding.existing(stripe, start, cut - start);
        for (_, piece) in binding.bytes.pieces(range) {
            *head = piece.crc32c(*head);
        }
        self.feed(binding, stripe, cut..end);
    }

    /// Joins each row's head to its block.
    pub(super) fn join_heads(
        &self,
        binding: &Binding,
        stripe: u64,
        row_bytes: u64,
        heads: impl Iterator<Item = u32>,
    ) {
        let mut shift = (0, ONE);
        for (row, head) in heads.enumerate() {
            let start = binding.offset(row);
            let most = row_bytes.min(start.next_multiple_of(self.block_bytes) - start);
            let range = binding.existing(stripe, start, most);
            if range.is_empty() {
                continue;
            }
            if shift.0 != range.end - range.start {
                shift = (range.end - range.start, power(range.end - range.start));
            }
            let cell = self.cell(stripe, start);
            cell.set(multiply(cell.get(), shift.1) ^ head);
        }
    }
}

fn multiply(a: u32, mut b: u32) -> u32 {
    let mut product = 0;
    for bit in (0..32).rev() {
        product ^= b * (a >> bit & 1);
        b = times_x(b);
    }
    product
}

/// What a checksum is multiplied by when so many bytes follow: `x^(8 * bytes)`.
fn power(bytes: u64) -> u32 {
    (0..u64::BITS - bytes.leading_zeros())
        .rev()
        .fold(ONE, |power, bit| {
            let factor = if bytes >> bit & 1 == 1 { ONE >> 8 } else { ONE };
            multiply(multiply(power, power), factor)
        })
}
