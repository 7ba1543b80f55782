//! How to go through a program's buffers: in which blocks, and with how much scratch memory.

use std::ops::Range;

use super::{Binding, Execution, Scratch};
use crate::kernel::{Bytes, FrameSize, Grid, LINE_BYTES};
use crate::program::{Layout, PACKED_BLOCK_BYTES};

/// The length of a row in one block of a packed program.
pub(super) const RUN_BYTES: usize = PACKED_BLOCK_BYTES / 8;
/// The block of a program of one step, which has no temporaries, if it needs blocks at all.
const ONE_STEP_BLOCK_BYTES: usize = 16 << 10;
/// Blocks shrink, down to a cache line, to keep the temporaries below this.
const TEMPORARY_BYTES: usize = 3 << 20;
/// The same for the copies of rows that cross segments, of which few are in use at once.
const COPIED_BYTES: usize = 8 << 20;
/// Rows shorter than this are gathered, for a program of one step and for any other.
const GATHER_BELOW: [usize; 2] = [64, 512];
/// Gathered rows, with the temporaries, should fit in this much, but need not be shorter than that.
const GATHERED_BYTES: usize = 256 << 10;
const LEAST_GATHERED_ROW_BYTES: usize = 256;

pub(super) struct Blocking {
    pub layout: Layout,
    /// The columns of a packed window that are done already. The rest are taken as plain rows.
    pub skipped: usize,
    /// If packed, whole blocks.
    pub width: usize,
    pub stripes: Range<u64>,
    pub block_bytes: usize,
    /// If set, all rows are copied, and those of this many stripes side by side.
    pub gathered: Option<usize>,
    /// Whether some rows may not lie evenly in one piece.
    pub is_ragged: bool,
    pub has_checksums: bool,
    /// The distance between rows in scratch memory.
    pub row_bytes: usize,
    pub scratch: Scratch,
}

/// One input or output of the program, and where it lies.
pub(super) struct BoundBuffer<'a> {
    pub index: usize,
    pub binding: &'a Binding<'a>,
    pub rows: usize,
    /// The rows of all earlier buffers.
    pub before: usize,
    pub is_output: bool,
}

impl Blocking {
    /// `None` if there is nothing to do.
    #[inline(always)]
    pub(super) fn new(
        run: &Execution,
        layout: Layout,
        skipped: usize,
        width: usize,
    ) -> Option<Self> {
        if width == 0 || run.stripes.is_empty() {
            return None;
        }
        let (program, needs) = (run.program, run.program.needs());
        let mut blocking = Self {
            layout,
            skipped,
            width,
            stripes: run.stripes.clone(),
            block_bytes: 0,
            gathered: None,
            is_ragged: false,
            has_checksums: false,
            row_bytes: 0,
            scratch: Scratch::default(),
        };
        let (mut ragged_rows, mut has_checksums) = (0, false);
        // Stripes whose single rows follow one another are one wide stripe.
        let mut count = run.stripes.end - run.stripes.start;
        let mut are_joined = count > 1 && layout == program.layout() && width == run.width;
        let is_tail = layout != program.layout();
        for buffer in buffers(run) {
            let (runs, run_bytes) = layout.runs(buffer.rows as u32, width as u64);
            ragged_rows += if is_tail || blocking.is_ragged(&buffer) {
                buffer.rows
            } else {
                0
            };
            has_checksums |= buffer.binding.checksums.is_some();
            are_joined &= runs == 1 && buffer.binding.stripe_stride == run_bytes;
        }
        (blocking.is_ragged, blocking.has_checksums) = (ragged_rows > 0, has_checksums);
        if are_joined && !has_checksums {
            (blocking.width, count) = (width * count as usize, 1);
            blocking.stripes.end = blocking.stripes.start + 1;
        }

        let fitting = |bytes: usize, rows: usize| {
            1usize
                << (bytes / rows.max(1))
                    .clamp(LINE_BYTES, run.tuning.block_bytes(Layout::Plain))
                    .ilog2()
        };
        blocking.block_bytes = match layout {
            Layout::Packed => run.tuning.block_bytes(layout),
            Layout::Plain if needs.is_one_step && ragged_rows == 0 && !has_checksums => usize::MAX,
            Layout::Plain if needs.is_one_step && needs.axes == 0 => ONE_STEP_BLOCK_BYTES,
            Layout::Plain => fitting(TEMPORARY_BYTES, needs.temporary_rows)
                .min(fitting(COPIED_BYTES, ragged_rows)),
        };
        let mut columns = blocking.block_bytes.min(blocking.width);
        let is_short = blocking.width < GATHER_BELOW[usize::from(!needs.is_one_step)];
        if layout == Layout::Plain && is_short && (count > 1 || blocking.is_ragged) {
            let most = fitting(GATHERED_BYTES, needs.buffer_rows + needs.temporary_rows)
                .max(LEAST_GATHERED_ROW_BYTES)
                .min(fitting(TEMPORARY_BYTES, needs.temporary_rows))
                .min(fitting(COPIED_BYTES, needs.buffer_rows));
            let stripes = (most / blocking.width).clamp(1, count.min(most as u64) as usize);
            (blocking.gathered, blocking.block_bytes) = (Some(stripes), most);
            (columns, ragged_rows) = (padded(most.min(blocking.width), stripes), needs.buffer_rows);
        }
        blocking.row_bytes = match layout {
            Layout::Packed => columns.div_ceil(PACKED_BLOCK_BYTES) * RUN_BYTES,
            // Rows that touch let a step run along an axis as if it were one long row.
            Layout::Plain if needs.axes > 0 => columns,
            // An odd number of lines spreads a column of rows over the whole cache.
            Layout::Plain if blocking.gathered.is_some() => {
                (columns.div_ceil(LINE_BYTES) | 1) * LINE_BYTES
            }
            Layout::Plain => columns.saturating_add(LINE_BYTES - 1) / LINE_BYTES * LINE_BYTES,
        };
        let scratch_rows = needs.temporary_rows + ragged_rows;
        let is_tracked = has_checksums || (blocking.is_ragged && blocking.gathered.is_none());
        blocking.scratch = Scratch {
            bytes: (scratch_rows.saturating_mul(blocking.row_bytes))
                .saturating_add(LINE_BYTES * scratch_rows.min(1)),
            slots: (needs.axes + 1) * needs.walking_operands,
            bookmarks: if is_tracked { needs.buffer_rows } else { 0 },
            frame: FrameSize {
                buffers: program.buffers(),
                operands: needs.operands,
                walking_operands: needs.walking_operands,
                listed_rows: if blocking.gathered.is_none() {
                    ragged_rows
                } else {
                    0
                },
            },
        };
        Some(blocking)
    }

    /// How a block of a buffer lies, if its runs are so far apart.
    #[inline]
    pub(super) fn grid(&self, buffer: &BoundBuffer, stride: usize) -> Grid {
        let (row_stride, piece_stride) = match self.layout {
            Layout::Plain => (stride, 0),
            Layout::Packed => (RUN_BYTES, RUN_BYTES * buffer.rows),
        };
        Grid {
            row_stride,
            piece_stride,
        }
    }

    /// How many separate runs of bytes hold some columns of a buffer, and where they are in each.
    #[inline]
    pub(super) fn runs(&self, buffer: &BoundBuffer, columns: &Range<usize>) -> (usize, Range<u64>) {
        let runs = |columns: usize| self.layout.runs(buffer.rows as u32, columns as u64);
        let (count, end) = runs(columns.end);
        (count, runs(columns.start).1..end)
    }

    /// Whether the last stripe's rows are not a grid within the buffer's only segment.
    #[inline(always)]
    fn is_ragged(&self, buffer: &BoundBuffer) -> bool {
        let (runs, bytes) = self.runs(buffer, &(0..self.width));
        let (binding, last) = (buffer.binding, self.stripes.end - 1);
        matches!(binding.bytes, Bytes::Many(_))
            || (!binding.is_left_out && binding.grid(last, runs, bytes, None).is_none())
    }
}

/// The inputs and outputs that have rows.
#[inline]
pub(super) fn buffers<'a>(run: &Execution<'a>) -> impl Iterator<Item = BoundBuffer<'a>> + use<'a> {
    let (inputs, mut before) = (run.program.input_rows().len(), 0);
    let buffer = move |(index, (&rows, binding)): (usize, (&u32, &'a Binding<'a>))| {
        before += rows as usize;
        BoundBuffer {
            index,
            binding,
            rows: rows as usize,
            before: before - rows as usize,
            is_output: index >= inputs,
        }
    };
    let all = run
        .program
        .buffer_rows()
        .iter()
        .zip(run.bindings)
        .enumerate();
    all.map(buffer).filter(|buffer| buffer.rows > 0)
}

/// The length of a gathered row. What fills up its last vector is computed with, and never looked at.
pub(super) fn padded(columns: usize, stripes: usize) -> usize {
    match stripes {
        1 => columns,
        _ => (columns * stripes).next_multiple_of(LINE_BYTES),
    }
}
