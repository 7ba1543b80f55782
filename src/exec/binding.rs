//! Where the rows of a buffer lie.

use std::ops::Range;

use super::Checksums;
use crate::kernel::{Bookmark, Bytes, Kernel, Region};
use crate::program::SubChunks;

/// The distance of each row from a binding's origin. Later rows lie further on.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Rows<'a> {
    /// A fixed distance apart.
    Even(u64),
    /// Some of the rows that are a fixed distance apart.
    Members(&'a SubChunks, u64),
    Listed(&'a [u64]),
    Computed(&'a dyn FindRow),
}

/// Rows that follow no pattern, and are too many to list without allocating.
pub(crate) trait FindRow: std::fmt::Debug {
    fn offset(&self, row: usize) -> u64;
}

/// Rows within a string of bytes. Where that ends early, inputs are zeros and outputs are dropped.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Binding<'a> {
    pub bytes: Bytes<'a>,
    pub stripe_stride: u64,
    /// From a stripe's start to its first row.
    pub origin: u64,
    pub rows: Rows<'a>,
    /// From a stripe's start to where its bytes count as ended, if that is before the string's end.
    pub end: u64,
    /// Whether this is an output that no step reads but to add to it, and whose steps are skipped.
    pub is_left_out: bool,
    /// To be computed along with the steps. Each row must start one of their blocks.
    pub checksums: Option<Checksums<'a>>,
}

impl<'a> Binding<'a> {
    /// One stripe's rows, end to end.
    #[inline]
    pub(crate) fn whole(bytes: Bytes<'a>, row_bytes: u64) -> Self {
        Self {
            bytes,
            stripe_stride: 0,
            origin: 0,
            rows: Rows::Even(row_bytes),
            end: u64::MAX,
            is_left_out: false,
            checksums: None,
        }
    }

    /// Rows of zeros.
    pub(crate) fn zeros(row_bytes: u64) -> Self {
        Self::whole(Bytes::One(Region::of_mut(&mut [])), row_bytes)
    }

    /// Whether the string reaches its first row.
    pub(crate) fn has_bytes(&self) -> bool {
        self.origin < self.bytes.len()
    }

    /// From a stripe's start to a row.
    #[inline]
    pub(crate) fn offset(&self, row: usize) -> u64 {
        self.origin
            + match self.rows {
                Rows::Even(stride) => row as u64 * stride,
                Rows::Members(set, stride) => set.member(row as u64) * stride,
                Rows::Listed(offsets) => offsets[row],
                Rows::Computed(rows) => rows.offset(row),
            }
    }

    /// The positions in the string of those of some bytes of a stripe that exist.
    #[inline]
    pub(super) fn existing(&self, stripe: u64, offset: u64, bytes: u64) -> Range<u64> {
        let start = stripe * self.stripe_stride;
        let end = start.saturating_add(self.end.min(offset.saturating_add(bytes)));
        start + offset..end.min(self.bytes.len())
    }

    /// As much as lies in one piece from an offset within a stripe on, if any does.
    #[inline(always)]
    pub(super) fn piece(
        &self,
        stripe: u64,
        offset: u64,
        bookmark: Option<&mut Option<Bookmark>>,
    ) -> Option<Region<'a>> {
        let left = self.end.checked_sub(offset).filter(|&left| left > 0)?;
        let piece = self
            .bytes
            .at_from(stripe * self.stripe_stride + offset, bookmark)?;
        Some(piece.up_to(left.try_into().unwrap_or(usize::MAX)))
    }

    /// Some bytes from each of the first rows, if they are evenly spaced within one piece: that
    /// piece from the first of them on, and their distance.
    #[inline(always)]
    pub(super) fn grid(
        &self,
        stripe: u64,
        rows: usize,
        columns: Range<u64>,
        bookmark: Option<&mut Option<Bookmark>>,
    ) -> Option<(Region<'a>, usize)> {
        let stride = match self.rows {
            _ if rows == 1 => 0,
            Rows::Even(stride) => stride,
            _ => return None,
        };
        let piece = self.piece(stripe, self.offset(0) + columns.start, bookmark)?;
        let span = (rows as u64 - 1) * stride + (columns.end - columns.start);
        (span <= piece.len() as u64).then_some((piece, stride as usize))
    }

    /// Fills `to` from an offset within a stripe.
    pub(crate) fn read(&self, stripe: u64, offset: u64, to: Region) {
        let mut done = 0;
        let range = self.existing(stripe, offset, to.len() as u64);
        for (at, piece) in self.bytes.pieces(range) {
            to.after(at).copy_from(piece);
            done = at + piece.len();
        }
        if done < to.len() {
            to.after(done).clear();
        }
    }

    /// The CRC32C of those of some bytes of a stripe that exist, if any do.
    pub(crate) fn crc32c(&self, stripe: u64, offset: u64, bytes: u64) -> Option<u32> {
        let range = self.existing(stripe, offset, bytes);
        let pieces = (!range.is_empty()).then(|| self.bytes.pieces(range))?;
        Some(pieces.fold(0, |crc, (_, piece)| piece.crc32c(crc)))
    }

    /// Whether those of some bytes of a stripe that exist are all 0.
    pub(crate) fn is_zero(&self, stripe: u64, Range { start, end }: Range<u64>) -> bool {
        let range = self.existing(stripe, start, end.saturating_sub(start));
        self.bytes
            .pieces(range)
            .all(|(_, piece)| piece.find_nonzero().is_none())
    }

    /// Puts `from` at an offset within a stripe.
    pub(crate) fn write(&self, stripe: u64, offset: u64, from: Region) {
        let range = self.existing(stripe, offset, from.len() as u64);
        for (at, piece) in self.bytes.pieces(range) {
            piece.copy_from(from.after(at).up_to(piece.len()));
        }
    }

    /// Copies the rows of `from` to these, or with a kernel adds them.
    pub(crate) fn fill(
        &self,
        from: &Binding,
        stripes: Range<u64>,
        mut rows: usize,
        mut row_bytes: u64,
        adding: Option<Kernel>,
    ) {
        let is_one_run = |rows| matches!(rows, Rows::Even(stride) if stride == row_bytes);
        if is_one_run(self.rows) && is_one_run(from.rows) {
            (rows, row_bytes) = (1, rows as u64 * row_bytes);
        }
        for (stripe, row) in stripes.flat_map(|stripe| (0..rows).map(move |row| (stripe, row))) {
            let range = self.existing(stripe, self.offset(row), row_bytes);
            for (at, to) in self.bytes.pieces(range) {
                let offset = from.offset(row) + at as u64;
                let Some(kernel) = adding else {
                    from.read(stripe, offset, to);
                    continue;
                };
                let range = from.existing(stripe, offset, to.len() as u64);
                for (at, piece) in from.bytes.pieces(range) {
                    to.after(at).add_from(kernel, piece);
                }
            }
        }
    }
}
