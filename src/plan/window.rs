//! Windows, and the byte ranges that they select.

use std::iter::FusedIterator;
use std::ops::Range;

use super::Blocks;
use crate::base::buffers::sub_chunk_bytes;
use crate::base::{Buffer, Error, Result};
use crate::program::SubChunks;

/// The same stretch of every sub-chunk of a shard, so that a repair can stream in bounded memory.
///
/// A window's pieces, joined, are a smaller shard of the same code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Window {
    shard_bytes: u64,
    offset: u64,
    width: u64,
}

/// A window that is known to fit.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Span {
    pub sub_chunk_bytes: u64,
    pub offset: u64,
    pub width: u64,
}

impl Span {
    pub(crate) fn whole(sub_chunk_bytes: u64) -> Self {
        Self {
            sub_chunk_bytes,
            offset: 0,
            width: sub_chunk_bytes,
        }
    }
}

impl Window {
    /// As a width: up to the end of each sub-chunk.
    pub const TO_END: u64 = u64::MAX;

    /// All of a shard of `shard_bytes` bytes.
    pub const fn whole(shard_bytes: u64) -> Self {
        Self::new(shard_bytes, 0, Self::TO_END)
    }

    /// Bytes `offset..offset + width` of every sub-chunk of a shard of `shard_bytes` bytes. Calls
    /// refuse a window that has no bytes, unless the shard has none.
    pub const fn new(shard_bytes: u64, offset: u64, width: u64) -> Self {
        Self {
            shard_bytes,
            offset,
            width,
        }
    }

    /// The length of the whole shard.
    pub const fn shard_bytes(self) -> u64 {
        self.shard_bytes
    }

    /// Where the window starts in each sub-chunk.
    pub const fn offset(self) -> u64 {
        self.offset
    }

    /// Its length in each sub-chunk, or [`TO_END`](Self::TO_END).
    pub const fn width(self) -> u64 {
        self.width
    }

    #[inline]
    pub(crate) fn span(self, sub_chunks: u64) -> Result<Span> {
        let Self {
            shard_bytes,
            offset,
            width,
        } = self;
        let sub_chunk_bytes = sub_chunk_bytes(Buffer::Window, shard_bytes, sub_chunks)?;
        let width = if width == Self::TO_END {
            sub_chunk_bytes.saturating_sub(offset)
        } else {
            width
        };
        if offset
            .checked_add(width)
            .is_none_or(|end| end > sub_chunk_bytes)
        {
            return Err(Error::WindowTooLong {
                offset,
                width,
                sub_chunk_bytes,
            });
        }
        if width == 0 && shard_bytes > 0 {
            return Err(Error::EmptyWindow { offset });
        }
        Ok(Span {
            sub_chunk_bytes,
            offset,
            width,
        })
    }
}

/// Some sub-chunks, and some bytes of each.
pub(crate) type Area = (Range<u64>, Range<u64>);

/// Cuts a byte range of a shard into three areas side by side, some of which may be empty.
/// The range is not empty, and the shard's sub-chunks have `width` bytes.
pub(crate) fn side_by_side(width: u64, range: &Range<u64>) -> [Area; 3] {
    let (first, last) = (range.start / width, (range.end - 1) / width);
    let (start, end) = (range.start - first * width, range.end - last * width);
    let (left, right) = (start.min(end), start.max(end));
    [0..left, left..right, right..width].map(|bytes| {
        let rows = first + u64::from(bytes.start < start)..last + u64::from(bytes.start < end);
        (rows, bytes)
    })
}

/// Byte ranges of a shard, from [`Plan::ranges`](crate::api::Plan::ranges). Skipping ahead is
/// quick, unless they are widened to a read alignment or a medium.
#[derive(Clone, Debug)]
pub struct Ranges<'a> {
    sub_chunks: Option<&'a SubChunks>,
    span: Span,
    blocks: Option<Blocks>,
    /// The numbers of the window's pieces that are still to come. Widening may merge them.
    pieces: Range<usize>,
    /// The ranges that are still to come.
    count: usize,
}

impl<'a> Ranges<'a> {
    pub(crate) fn new(
        sub_chunks: Option<&'a SubChunks>,
        span: Span,
        blocks: Option<Blocks>,
    ) -> Self {
        let count = match sub_chunks {
            Some(set) if span.width > 0 && span.width == span.sub_chunk_bytes => set.run_count(),
            Some(set) if span.width > 0 => set.len(),
            _ => 0,
        } as usize;
        let mut ranges = Self {
            sub_chunks,
            span,
            blocks,
            pieces: 0..count,
            count,
        };
        if blocks.is_some() {
            ranges.count = ranges.clone().fold(0, |count, _| count + 1);
        }
        ranges
    }

    /// The length of all the ranges together, before any is taken.
    #[inline]
    pub(crate) fn bytes(self) -> u64 {
        match self.blocks {
            Some(_) => self.map(|range| range.end - range.start).sum(),
            None => self.sub_chunks.map_or(0, SubChunks::len) * self.span.width,
        }
    }

    fn piece(&self, index: usize) -> Option<Range<u64>> {
        let (index, set) = (index as u64, self.sub_chunks?);
        let Span {
            sub_chunk_bytes,
            offset,
            width,
        } = self.span;
        Some(if width == sub_chunk_bytes {
            let run = set.run(index);
            run.start * width..run.end * width
        } else {
            let start = set.member(index) * sub_chunk_bytes + offset;
            start..start + width
        })
    }

    fn next_widened(&mut self, blocks: Blocks) -> Option<Range<u64>> {
        let first = self.pieces.next()?;
        let mut range = blocks.around(self.piece(first)?);
        while !self.pieces.is_empty() {
            let next = blocks.around(self.piece(self.pieces.start)?);
            if blocks.skipped(range.end, next.start) > 0 {
                break;
            }
            (range.end, self.pieces.start) = (next.end, self.pieces.start + 1);
        }
        Some(range)
    }
}

impl Iterator for Ranges<'_> {
    type Item = Range<u64>;

    fn next(&mut self) -> Option<Range<u64>> {
        self.nth(0)
    }

    fn nth(&mut self, skipped: usize) -> Option<Range<u64>> {
        self.count = self.count.saturating_sub(skipped.saturating_add(1));
        let Some(blocks) = self.blocks else {
            let index = self.pieces.nth(skipped)?;
            return self.piece(index);
        };
        std::iter::from_fn(|| self.next_widened(blocks)).nth(skipped)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.count, Some(self.count))
    }
}

impl ExactSizeIterator for Ranges<'_> {}

impl FusedIterator for Ranges<'_> {}
