//! One stripe, with its rows where they are. Only a block of a row that lies in no one segment is copied.

use std::ops::Range;

use super::blocking::{BoundBuffer, RUN_BYTES, buffers};
use super::runner::Runner;
use super::{Mismatch, head_bytes};
use crate::kernel::{Bytes, Hints, Region};
use crate::program::{Layout, PACKED_BLOCK_BYTES};

/// A segment's end cuts a block short rather than have a row copied, if it leaves this much.
const LEAST_CUT_BYTES: usize = 1024;

impl<'a> Runner<'a> {
    pub(super) fn in_place(&mut self, stripe: u64) -> Option<Mismatch> {
        let blocking = self.blocking;
        self.bookmarks.fill(None);
        let (mut start, mut was_short) = (0, false);
        while start < blocking.width {
            let mut end = blocking
                .width
                .min(start.saturating_add(blocking.block_bytes));
            if blocking.is_ragged {
                // One short block may bring all rows to the starts of their segments.
                let unbroken = self.unbroken_columns(stripe, start..end);
                let is_short = unbroken < LEAST_CUT_BYTES.min(end - start);
                was_short = is_short && !was_short && unbroken > 0;
                if was_short || !is_short {
                    end = start + unbroken;
                }
            } else if start == 0 && blocking.layout == Layout::Plain {
                end = self.head_columns(stripe).unwrap_or(end);
            }
            let extent = self.extent(end - start);
            self.frame.focus(extent);
            let has_copied_outputs = if blocking.is_ragged {
                self.place_ragged(stripe, start..end)
            } else {
                self.place_grids(stripe, start..end);
                false
            };
            let hints = Hints {
                streams: self.run.hints.streams && !has_copied_outputs,
                ..self.run.hints
            };
            if let Some(at) = self.compute(extent, hints, end < blocking.width, end - start) {
                let offset = start + at;
                return Some(Mismatch { stripe, offset });
            }
            if has_copied_outputs {
                self.copy_back(stripe, start..end);
            }
            if blocking.has_checksums {
                self.checksum(stripe, start..end);
            }
            start = end;
        }
        None
    }

    /// Puts a block of every buffer in the frame, if each is a grid within one segment.
    #[inline]
    fn place_grids(&mut self, stripe: u64, columns: Range<usize>) {
        for buffer in buffers(self.run) {
            let (runs, bytes) = self.blocking.runs(&buffer, &columns);
            let len = (bytes.end - bytes.start) as usize;
            if let Some((piece, stride)) = buffer.binding.grid(stripe, runs, bytes, None) {
                let (grid, next) = (
                    self.blocking.grid(&buffer, stride),
                    piece.address().wrapping_add(len),
                );
                self.frame
                    .place(buffer.index, piece, buffer.rows as u32, grid, next);
            }
        }
    }

    /// The same for any buffers. Says whether some output's block is a copy.
    fn place_ragged(&mut self, stripe: u64, columns: Range<usize>) -> bool {
        let (mut copies, mut has_copied_outputs) = (self.copies, false);
        for buffer in buffers(self.run) {
            has_copied_outputs |= self.place(&buffer, stripe, columns.clone(), &mut copies);
        }
        has_copied_outputs
    }

    fn head_columns(&self, stripe: u64) -> Option<usize> {
        let program = self.run.program;
        if self.blocking.width < super::ALIGN_FROM_BYTES || *program.output_rows().first()? == 0 {
            return None;
        }
        let output = &self.run.bindings[program.input_rows().len()];
        let first = output.piece(stripe, output.offset(0), None)?;
        Some(head_bytes(self.blocking.width, first.address())).filter(|&head| head > 0)
    }

    /// How many of some columns come before the first place where a row leaves its segment.
    fn unbroken_columns(&mut self, stripe: u64, columns: Range<usize>) -> usize {
        let (blocking, mut least) = (self.blocking, columns.len());
        for buffer in buffers(self.run) {
            let (runs, bytes) = blocking.runs(&buffer, &columns);
            let bookmarks = &mut self.bookmarks[buffer.before..][..runs];
            let binding = buffer.binding;
            if binding
                .grid(stripe, runs, bytes.clone(), Some(&mut bookmarks[0]))
                .is_some()
            {
                continue;
            }
            for (run, bookmark) in bookmarks.iter_mut().enumerate() {
                let offset = binding.offset(run) + bytes.start;
                if let Some(piece) = binding.piece(stripe, offset, Some(bookmark)) {
                    least = least.min(match blocking.layout {
                        Layout::Plain => piece.len(),
                        Layout::Packed => (piece.len() / (RUN_BYTES * buffer.rows))
                            .saturating_mul(PACKED_BLOCK_BYTES),
                    });
                }
            }
        }
        least
    }

    /// Puts a block of a buffer in the frame. Its runs that lie in no one segment are copied to the
    /// front of `copies`. Says whether that befell an output.
    #[inline]
    fn place(
        &mut self,
        buffer: &BoundBuffer<'a>,
        stripe: u64,
        columns: Range<usize>,
        copies: &mut Region<'a>,
    ) -> bool {
        let (blocking, binding) = (self.blocking, buffer.binding);
        let (runs, bytes) = blocking.runs(buffer, &columns);
        let len = (bytes.end - bytes.start) as usize;
        let grid = |row_stride| blocking.grid(buffer, row_stride);
        // Where the block after this one starts, for fetching ahead.
        let next = |run: usize, piece: Region| match binding.bytes {
            Bytes::Many(_) if piece.len() == len => binding
                .piece(stripe, binding.offset(run) + bytes.end, None)
                .map_or(0, Region::address),
            _ => piece.address().wrapping_add(len),
        };
        let bookmark = self.bookmarks.get_mut(buffer.before);
        if let Some((piece, stride)) = binding.grid(stripe, runs, bytes.clone(), bookmark) {
            let rows = buffer.rows as u32;
            self.frame
                .place(buffer.index, piece, rows, grid(stride), next(0, piece));
            return false;
        }
        if binding.is_left_out {
            return false;
        }
        let (is_read, mut has_copied) = (self.is_read(buffer), false);
        let bookmarks = self.bookmarks[buffer.before..][..runs].iter_mut();
        let mut runs = bookmarks.enumerate().map(|(run, bookmark)| {
            let offset = binding.offset(run) + bytes.start;
            match binding.piece(stripe, offset, Some(bookmark)) {
                Some(piece) if piece.len() >= len => (piece, next(run, piece)),
                _ => {
                    let copy = take(copies, len);
                    if is_read {
                        binding.read(stripe, offset, copy);
                    }
                    has_copied = true;
                    (copy, 0)
                }
            }
        });
        if blocking.layout == Layout::Plain {
            self.frame.place_rows(buffer.index, runs);
        } else if let Some((copy, next)) = runs.next() {
            self.frame
                .place(buffer.index, copy, buffer.rows as u32, grid(0), next);
        }
        has_copied && buffer.is_output
    }

    /// Writes back the outputs' runs that [`place`](Self::place) copied.
    fn copy_back(&mut self, stripe: u64, columns: Range<usize>) {
        let (blocking, mut copies) = (self.blocking, self.copies);
        for buffer in buffers(self.run).filter(|buffer| !buffer.binding.is_left_out) {
            let ((runs, bytes), binding) = (blocking.runs(&buffer, &columns), buffer.binding);
            let len = (bytes.end - bytes.start) as usize;
            for (run, bookmark) in self.bookmarks[buffer.before..][..runs]
                .iter_mut()
                .enumerate()
            {
                let offset = binding.offset(run) + bytes.start;
                let piece = binding.piece(stripe, offset, Some(bookmark));
                if piece.is_none_or(|piece| piece.len() < len) {
                    let copy = take(&mut copies, len);
                    if buffer.is_output {
                        binding.write(stripe, offset, copy);
                    }
                }
            }
        }
    }

    fn checksum(&mut self, stripe: u64, columns: Range<usize>) {
        let blocking = self.blocking;
        for buffer in buffers(self.run) {
            let ((runs, bytes), binding) = (blocking.runs(&buffer, &columns), buffer.binding);
            let Some(checksums) = binding.checksums else {
                continue;
            };
            let bookmarks = &mut self.bookmarks[buffer.before..][..runs];
            for (run, bookmark) in bookmarks.iter_mut().enumerate() {
                let row = binding.offset(run);
                // This leaves the operand's own bookmark at the row.
                binding.piece(stripe, row + bytes.start, Some(bookmark));
                checksums.feed(binding, stripe, row + bytes.start..row + bytes.end);
            }
        }
    }
}

/// The first bytes of a region, which keeps the rest.
fn take<'a>(region: &mut Region<'a>, bytes: usize) -> Region<'a> {
    let first = region.up_to(bytes);
    *region = region.after(bytes);
    first
}
