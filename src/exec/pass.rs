//! A sweep under way: its frame and scratch, and the steps on one block.

use super::steps::Steps;
use super::sweep::{Buffer, RUN_BYTES, Sweep};
use super::workspace::RowState;
use super::{Run, Sighting, Workspace};
use crate::kernel::{Extent, Frame, Grid, Hints, LINE_BYTES, Region};
use crate::program::{Layout, PACKED_BLOCK_BYTES, Slot};

pub(super) struct Pass<'a> {
    pub sweep: &'a Sweep,
    pub run: &'a Run<'a>,
    pub frame: Frame<'a>,
    pub row_states: &'a mut [RowState],
    /// Room for copies of the caller's rows.
    pub copies: Region<'a>,
    temporaries: Region<'a>,
    slots: &'a mut [Slot],
    /// How many of the schedule's rows are under way.
    fetched: usize,
}

impl<'a> Pass<'a> {
    #[inline]
    pub(super) fn new(sweep: &'a Sweep, run: &'a Run<'a>, workspace: &'a mut Workspace) -> Self {
        let scratch = Region::of_mut(&mut workspace.bytes);
        let scratch =
            scratch.after((scratch.address().wrapping_neg() % LINE_BYTES).min(scratch.len()));
        let temporary_bytes = run.program.needs().temporary_rows * sweep.row_bytes;
        Self {
            sweep,
            run,
            frame: Frame::new(
                &mut workspace.frame,
                run.tuning.kernel,
                run.program.buffers(),
            ),
            slots: &mut workspace.slots,
            row_states: &mut workspace.row_states[..sweep.scratch.row_states],
            temporaries: scratch.up_to(temporary_bytes),
            copies: scratch.after(temporary_bytes),
            fetched: 0,
        }
    }

    pub(super) fn run(&mut self) -> Option<Sighting> {
        let (sweep, width) = (self.sweep, self.run.width);
        if self.run.program.is_imported() {
            self.temporaries.clear();
        }
        let mut first = sweep.stripes.start;
        while first < sweep.stripes.end {
            let end = sweep
                .stripes
                .end
                .min(first + sweep.gathered.unwrap_or(1) as u64);
            let seen = match sweep.gathered {
                Some(_) => self.gathered(first..end),
                None => self.in_place(first),
            };
            // Stripes that were joined are told apart again.
            if let Some(Sighting { stripe, offset }) = seen {
                return Some(Sighting {
                    stripe: stripe + (offset / width) as u64,
                    offset: offset % width,
                });
            }
            first = end;
        }
        None
    }

    /// Whether a buffer's bytes matter before the program has run.
    pub(super) fn is_read(&self, buffer: &Buffer) -> bool {
        !buffer.is_output || !self.run.program.needs().usage.sets_outputs
    }

    pub(super) fn extent(&self, columns: usize) -> Extent {
        match self.sweep.layout {
            Layout::Plain => Extent {
                piece_bytes: columns,
                pieces: 1,
            },
            Layout::Packed => Extent {
                piece_bytes: RUN_BYTES,
                pieces: columns / PACKED_BLOCK_BYTES,
            },
        }
    }

    /// Runs the steps on a block whose inputs and outputs are in the frame. Returns the first
    /// offset within its `columns` at which a watched program sees something.
    pub(super) fn compute(
        &mut self,
        extent: Extent,
        hints: Hints,
        has_next: bool,
        columns: usize,
    ) -> Option<usize> {
        let (program, row_bytes) = (self.run.program, self.sweep.row_bytes);
        let grid = Grid {
            row_stride: row_bytes,
            piece_stride: RUN_BYTES,
        };
        let mut unused = self.temporaries;
        for (index, &rows) in program.temporary_rows().iter().enumerate() {
            let bytes = rows as usize * row_bytes;
            let buffer = program.outer_rows().len() + index;
            self.frame.place(buffer, unused.up_to(bytes), rows, grid, 0);
            unused = unused.after(bytes);
        }
        let mut steps = Steps {
            program,
            frame: &mut self.frame,
            extent,
            hints,
        };
        self.fetched = steps.run(self.slots, self.fetched, has_next);
        let watched = if program.is_watched() {
            program.temporary_rows()[0]
        } else {
            0
        };
        let row = |row: u32| self.temporaries.after(row as usize * row_bytes);
        let seen = |index: u32| row(index).up_to(columns).find_nonzero();
        (0..watched).filter_map(seen).min()
    }
}
