//! Takes a program through its blocks: the frame, the scratch, and the steps on one block.

use super::blocking::{Blocking, BoundBuffer, RUN_BYTES};
use super::steps::Steps;
use super::{Execution, Mismatch, Workspace};
use crate::kernel::{Bookmark, Extent, Frame, Grid, Hints, LINE_BYTES, Region};
use crate::program::{Layout, PACKED_BLOCK_BYTES, Slot};

pub(super) struct Runner<'a> {
    pub blocking: &'a Blocking,
    pub run: &'a Execution<'a>,
    pub frame: Frame<'a>,
    pub bookmarks: &'a mut [Option<Bookmark>],
    /// Room for copies of the caller's rows.
    pub copies: Region<'a>,
    temporaries: Region<'a>,
    slots: &'a mut [Slot],
    /// How many of the schedule's rows are under way.
    fetched: usize,
}

impl<'a> Runner<'a> {
    #[inline]
    pub(super) fn new(
        blocking: &'a Blocking,
        run: &'a Execution<'a>,
        workspace: &'a mut Workspace,
    ) -> Self {
        let scratch = Region::of_mut(&mut workspace.bytes);
        let scratch =
            scratch.after((scratch.address().wrapping_neg() % LINE_BYTES).min(scratch.len()));
        let temporary_bytes = run.program.needs().temporary_rows * blocking.row_bytes;
        Self {
            blocking,
            run,
            frame: Frame::new(
                &mut workspace.frame,
                run.tuning.kernel,
                run.program.buffers(),
            ),
            slots: &mut workspace.slots,
            bookmarks: &mut workspace.bookmarks[..blocking.scratch.bookmarks],
            temporaries: scratch.up_to(temporary_bytes),
            copies: scratch.after(temporary_bytes),
            fetched: 0,
        }
    }

    pub(super) fn run(&mut self) -> Option<Mismatch> {
        let (blocking, width) = (self.blocking, self.run.width);
        if self.run.program.is_imported() {
            self.temporaries.clear();
        }
        let mut first = blocking.stripes.start;
        while first < blocking.stripes.end {
            let end = blocking
                .stripes
                .end
                .min(first + blocking.gathered.unwrap_or(1) as u64);
            let seen = match blocking.gathered {
                Some(_) => self.gathered(first..end),
                None => self.in_place(first),
            };
            // Stripes that were joined are told apart again.
            if let Some(Mismatch { stripe, offset }) = seen {
                return Some(Mismatch {
                    stripe: stripe + (offset / width) as u64,
                    offset: offset % width,
                });
            }
            first = end;
        }
        None
    }

    /// Whether a buffer's bytes matter before the program has run.
    pub(super) fn is_read(&self, buffer: &BoundBuffer) -> bool {
        !buffer.is_output || !self.run.program.needs().usage.sets_outputs
    }

    pub(super) fn extent(&self, columns: usize) -> Extent {
        match self.blocking.layout {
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
    /// offset within its `columns` at which a comparing program finds a difference.
    pub(super) fn compute(
        &mut self,
        extent: Extent,
        hints: Hints,
        has_next: bool,
        columns: usize,
    ) -> Option<usize> {
        let (program, row_bytes) = (self.run.program, self.blocking.row_bytes);
        let grid = Grid {
            row_stride: row_bytes,
            piece_stride: RUN_BYTES,
        };
        let mut unused = self.temporaries;
        for (index, &rows) in program.temporary_rows().iter().enumerate() {
            let bytes = rows as usize * row_bytes;
            let buffer = program.buffer_rows().len() + index;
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
