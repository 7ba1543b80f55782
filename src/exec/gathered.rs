//! Short rows, and a packed window's last block, on copies that lie side by side.

use std::ops::Range;

use super::blocking::{BoundBuffer, buffers, padded};
use super::runner::Runner;
use super::{Binding, Mismatch, Rows};
use crate::kernel::{Bytes, Grid, Hints, Region};
use crate::program::PACKED_SHARD_ROWS;

impl<'a> Runner<'a> {
    pub(super) fn gathered(&mut self, stripes: Range<u64>) -> Option<Mismatch> {
        let (blocking, count) = (self.blocking, (stripes.end - stripes.start) as usize);
        let grid = Grid {
            row_stride: blocking.row_bytes,
            piece_stride: 0,
        };
        let used = |run| buffers(run).filter(|buffer| !buffer.binding.is_left_out);
        for start in (0..blocking.width).step_by(blocking.block_bytes) {
            let columns = start..blocking.width.min(start + blocking.block_bytes);
            let extent = self.extent(padded(columns.len(), count));
            self.frame.focus(extent);
            for buffer in used(self.run) {
                let copy = self.copies.after(buffer.before * blocking.row_bytes);
                self.frame
                    .place(buffer.index, copy, buffer.rows as u32, grid, 0);
                if self.is_read(&buffer) {
                    self.exchange(&buffer, &stripes, &columns, true);
                }
            }
            if let Some(at) = self.compute(extent, Hints::default(), false, columns.len() * count) {
                return Some(Mismatch {
                    stripe: stripes.start + (at / columns.len()) as u64,
                    offset: start + at % columns.len(),
                });
            }
            for buffer in used(self.run).filter(|buffer| buffer.is_output) {
                self.exchange(&buffer, &stripes, &columns, false);
            }
        }
        // Only wide windows have checksums here, so these rows are a packed one's last block.
        for buffer in used(self.run).filter(|_| blocking.has_checksums) {
            let binding = self.plain_rows(&buffer);
            let bytes = binding.origin..binding.origin + (buffer.rows * blocking.width) as u64;
            for (checksums, stripe) in binding.checksums.iter().cycle().zip(stripes.clone()) {
                checksums.feed(&binding, stripe, bytes.clone());
            }
        }
        None
    }

    /// Where a buffer's rows are, if a packed window's last block counts as plain rows.
    #[inline]
    fn plain_rows(&self, buffer: &BoundBuffer<'a>) -> Binding<'a> {
        let mut binding = *buffer.binding;
        if self.blocking.layout != self.run.program.layout() {
            if buffer.rows == PACKED_SHARD_ROWS as usize {
                // A shard omits the padding of its last rows.
                binding.end = binding.origin + self.run.width as u64;
            }
            binding.origin += (self.blocking.skipped / 8 * buffer.rows) as u64;
            binding.rows = Rows::Even(self.blocking.width as u64);
        }
        binding
    }

    /// Copies some columns of a buffer's rows to their gathered places, or back.
    fn exchange(
        &self,
        buffer: &BoundBuffer<'a>,
        stripes: &Range<u64>,
        columns: &Range<usize>,
        inwards: bool,
    ) {
        let (binding, len, row_bytes) = (
            &self.plain_rows(buffer),
            columns.len(),
            self.blocking.row_bytes,
        );
        let (first, count) = (
            self.copies.after(buffer.before * row_bytes),
            (stripes.end - stripes.start) as usize,
        );
        let bytes = columns.start as u64..columns.end as u64;
        let copy_pieces = |theirs, ours, len, pieces| match inwards {
            true => Region::copy_pieces(theirs, ours, len, pieces),
            false => Region::copy_pieces(ours, theirs, len, pieces),
        };
        // If every stripe is there in one piece, a row can be taken from all of them at once.
        let end = binding.end.min(binding.offset(buffer.rows - 1) + bytes.end);
        if let Bytes::One(all) = binding.bytes
            && count >= buffer.rows
            && (stripes.end - 1) * binding.stripe_stride + end <= all.len() as u64
        {
            for row in 0..buffer.rows {
                let (offset, copy) = (
                    end.min(binding.offset(row) + bytes.start),
                    first.after(row * row_bytes),
                );
                let there = len.min((end - offset) as usize);
                if inwards && there < len {
                    copy.up_to(len * count).clear();
                }
                let theirs = all.after((stripes.start * binding.stripe_stride + offset) as usize);
                copy_pieces(
                    (theirs, binding.stripe_stride as usize),
                    (copy, len),
                    there,
                    count,
                );
            }
            return;
        }
        for (place, stripe) in stripes.clone().enumerate() {
            let copy = first.after(place * len);
            // All rows at once, or all but a padded last one, and then any that are left.
            let grid = |rows| Some((rows, binding.grid(stripe, rows, bytes.clone(), None)?));
            let found = [buffer.rows, buffer.rows - 1]
                .into_iter()
                .filter(|&rows| rows > 0)
                .find_map(grid);
            if let Some((rows, theirs)) = found {
                copy_pieces(theirs, (copy, row_bytes), len, rows);
            }
            for row in found.map_or(0, |(rows, _)| rows)..buffer.rows {
                let (offset, copy) = (
                    binding.offset(row) + bytes.start,
                    copy.after(row * row_bytes).up_to(len),
                );
                if inwards {
                    binding.read(stripe, offset, copy);
                } else {
                    binding.write(stripe, offset, copy);
                }
            }
        }
    }
}
