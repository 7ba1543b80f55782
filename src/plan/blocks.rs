//! Reads that are widened to whole blocks, and where the window's pieces lie within them.

use std::ops::Range;

use super::Span;
use crate::program::SubChunks;

/// So many pieces have their place noted. The others are counted on from those.
const MARKS: usize = 256;

/// The units in which a shard is read.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Blocks {
    bytes: u64,
    shard_bytes: u64,
}

impl Blocks {
    /// `None` if there is no alignment.
    #[inline]
    pub(crate) fn new(read_alignment: u64, sub_chunks: usize, span: Span) -> Option<Self> {
        (read_alignment > 1 && span.width > 0).then(|| Self {
            bytes: read_alignment,
            shard_bytes: span.sub_chunk_bytes * sub_chunks as u64,
        })
    }

    /// The whole blocks around some bytes, up to the shard's end.
    pub(super) fn around(self, Range { start, end }: Range<u64>) -> Range<u64> {
        let end = end.checked_next_multiple_of(self.bytes).unwrap_or(u64::MAX);
        start - start % self.bytes..end.min(self.shard_bytes)
    }
}

/// The place of each sub-chunk's piece of a window within a helper's widened ranges, joined.
#[derive(Debug)]
pub(crate) struct Places<'a> {
    reads: &'a SubChunks,
    span: Span,
    blocks: Blocks,
    rows_per_mark: usize,
    /// The bytes of the shard that are not read before every `rows_per_mark`th piece.
    skipped: [u64; MARKS],
}

impl<'a> Places<'a> {
    pub(crate) fn new(reads: &'a SubChunks, span: Span, blocks: Blocks) -> Self {
        let rows = reads.len() as usize;
        let mut places = Self {
            reads,
            span,
            blocks,
            rows_per_mark: rows.div_ceil(MARKS),
            skipped: [0; MARKS],
        };
        let mut skipped = 0;
        for row in 0..rows {
            skipped += places.gap_before(row);
            if row % places.rows_per_mark == 0 {
                places.skipped[row / places.rows_per_mark] = skipped;
            }
        }
        places
    }

    pub(crate) fn of(&self, row: usize) -> u64 {
        let mark = row / self.rows_per_mark;
        let since = mark * self.rows_per_mark + 1..=row;
        let gaps: u64 = since.map(|row| self.gap_before(row)).sum();
        self.start(row) - self.skipped[mark] - gaps
    }

    fn start(&self, row: usize) -> u64 {
        self.reads.member(row as u64) * self.span.sub_chunk_bytes + self.span.offset
    }

    /// What is not read between a piece and the one before it.
    fn gap_before(&self, row: usize) -> u64 {
        let blocks = |row| {
            let start = self.start(row);
            self.blocks.around(start..start + self.span.width)
        };
        let read_to = row.checked_sub(1).map_or(0, |before| blocks(before).end);
        blocks(row).start.saturating_sub(read_to)
    }
}
