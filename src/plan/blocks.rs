//! Reads that are widened to whole blocks, and where the window's pieces lie within them.

use std::ops::Range;

use super::Span;
use crate::program::SubChunks;

/// What shards are stored on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Medium {
    /// Solid-state drives, on which a further read costs as much as 16 KiB.
    #[default]
    Flash,
    /// Spinning disks, on which it costs a seek: as much as 1 MiB.
    Disk,
}

impl Medium {
    /// The bytes that could be read in the time of one seek.
    pub(crate) fn seek_bytes(self) -> u64 {
        match self {
            Self::Flash => 16 << 10,
            Self::Disk => 1 << 20,
        }
    }
}

/// How helpers widen their ranges.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Widening {
    /// They read whole blocks of this many bytes, if it is over 1.
    pub alignment: u64,
    /// They read through gaps of up to this many bytes.
    pub gap_bytes: u64,
}

/// The units in which a shard is read.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Blocks {
    bytes: u64,
    gap_bytes: u64,
    shard_bytes: u64,
}

impl Blocks {
    /// `None` if nothing is widened.
    #[inline]
    pub(crate) fn new(widening: Widening, sub_chunks: usize, span: Span) -> Option<Self> {
        let widens = widening.alignment > 1 || (widening.gap_bytes > 0 && sub_chunks > 1);
        (widens && span.width > 0).then(|| Self {
            bytes: widening.alignment.max(1),
            gap_bytes: widening.gap_bytes,
            shard_bytes: span.sub_chunk_bytes * sub_chunks as u64,
        })
    }

    /// What is skipped between the end of one range and the start of the next.
    pub(super) fn skipped(self, end: u64, start: u64) -> u64 {
        let gap = start.saturating_sub(end);
        if gap > self.gap_bytes { gap } else { 0 }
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
    skipped: &'a mut [u64],
}

impl<'a> Places<'a> {
    /// As many pieces as `marks` has room for have their place noted. The others are counted on from those.
    pub(crate) fn new(
        reads: &'a SubChunks,
        span: Span,
        blocks: Blocks,
        marks: &'a mut [u64],
    ) -> Self {
        let rows = reads.len() as usize;
        let places = Self {
            reads,
            span,
            blocks,
            rows_per_mark: rows.div_ceil(marks.len()),
            skipped: marks,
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
        match row.checked_sub(1) {
            Some(before) => self.blocks.skipped(blocks(before).end, blocks(row).start),
            None => blocks(row).start,
        }
    }
}
