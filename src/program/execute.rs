//! Runs programs, a cache-sized block of every row at a time.

use super::{Axis, Layout, PACKED_BLOCK_BYTES, Program, Step, Walk};
use crate::error::{Error, Result};
use crate::kernel::{Extent, Frame, FrameStore, Kernel, Place};

const CACHE_LINE_BYTES: usize = 64;
/// The length of a row in one block of a packed program.
const RUN_BYTES: usize = PACKED_BLOCK_BYTES / 8;
/// What one block of all rows should add up to: a good part of a level 2 cache.
const WORKING_SET_BYTES: usize = 512 << 10;
/// Shorter blocks spend their time on starting steps and on waiting for memory.
const MIN_BLOCK_BYTES: usize = 1024;
const MAX_BLOCK_BYTES: usize = 8192;
/// Blocks shrink, down to a cache line, to keep the temporaries below this.
const SCRATCH_BYTES: usize = 3 << 20;

/// What a program asks of the executor, worked out once.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Needs {
    block_bytes: usize,
    temporary_rows: usize,
    operands: usize,
    /// The most operands of a step with axes.
    walking_operands: usize,
    axes: usize,
}

impl Needs {
    pub(super) fn of(program: &Program) -> Self {
        let sum = |rows: &[u32]| rows.iter().map(|&rows| rows as usize).sum::<usize>();
        let temporary_rows = sum(program.temporary_rows());
        let block_bytes = match program.layout {
            Layout::Packed => 8 * PACKED_BLOCK_BYTES,
            Layout::Plain if program.steps.len() == 1 && temporary_rows == 0 => usize::MAX,
            Layout::Plain => {
                let cached = WORKING_SET_BYTES / sum(&program.rows).max(1);
                let affordable = (SCRATCH_BYTES / temporary_rows.max(1)).max(CACHE_LINE_BYTES);
                1 << cached
                    .clamp(MIN_BLOCK_BYTES, MAX_BLOCK_BYTES)
                    .min(affordable)
                    .ilog2()
            }
        };
        let mut needs = Self {
            block_bytes,
            temporary_rows,
            ..Self::default()
        };
        for step in &program.steps {
            needs.operands = needs.operands.max(step.tile.operands());
            needs.axes = needs.axes.max(step.axes.len());
            if !step.axes.is_empty() {
                needs.walking_operands = needs.walking_operands.max(step.tile.operands());
            }
        }
        needs
    }
}

/// Where the current block of a buffer lies in it.
#[derive(Clone, Copy)]
struct Grid {
    origin: usize,
    row_stride: usize,
    piece_stride: usize,
}

/// The executor's memory. It grows to the needs of the programs that it has run, and is then reused.
#[derive(Default)]
pub(crate) struct Workspace {
    scratch: Vec<u8>,
    /// The short last block of each input and output of a packed program, padded.
    tails: Vec<u8>,
    grids: Vec<Grid>,
    /// For each depth of nesting, the row of each operand.
    rows: Vec<usize>,
    frame: FrameStore,
}

fn grow<T: Clone>(vector: &mut Vec<T>, len: usize, filler: T) -> Result<()> {
    if let Some(more) = len.checked_sub(vector.len()) {
        let bytes = len.saturating_mul(size_of::<T>()) as u64;
        vector
            .try_reserve_exact(more)
            .map_err(|_| Error::NoMemory { bytes })?;
        vector.resize(len, filler);
    }
    Ok(())
}

impl Program {
    /// Runs the program on a window of `width` bytes. The buffers must have the lengths that
    /// [`Layout::bytes`] gives. After an error nothing has been written.
    /// A watched program stops at an offset within the rows where it sees something, and returns that.
    pub(crate) fn run(
        &self,
        workspace: &mut Workspace,
        kernel: Kernel,
        width: usize,
        inputs: &[&[u8]],
        outputs: &mut [&mut [u8]],
    ) -> Result<Option<usize>> {
        assert_eq!((inputs.len(), outputs.len()), (self.inputs, self.outputs));
        if width == 0 {
            return Ok(None);
        }
        self.reserve(workspace, width)?;
        let whole = match self.layout {
            Layout::Plain => width,
            Layout::Packed => width - width % PACKED_BLOCK_BYTES,
        };
        let outputs_now = outputs.iter_mut().map(|output| &mut **output);
        let seen = self.sweep(
            workspace,
            kernel,
            self.layout,
            whole,
            inputs.iter().copied(),
            outputs_now,
        );
        if whole < width {
            self.run_tail(workspace, kernel, whole, width - whole, inputs, outputs);
        }
        Ok(seen)
    }

    fn reserve(&self, workspace: &mut Workspace, width: usize) -> Result<()> {
        let Needs {
            temporary_rows,
            operands,
            walking_operands,
            axes,
            ..
        } = self.needs;
        if temporary_rows > 0 {
            let bytes = temporary_rows.saturating_mul(self.temporary_row_bytes(self.layout, width));
            grow(
                &mut workspace.scratch,
                bytes.saturating_add(CACHE_LINE_BYTES),
                0,
            )?;
        }
        if self.layout == Layout::Packed {
            grow(
                &mut workspace.tails,
                (self.inputs + self.outputs) * PACKED_BLOCK_BYTES,
                0,
            )?;
        }
        grow(
            &mut workspace.grids,
            self.rows.len(),
            Grid {
                origin: 0,
                row_stride: 0,
                piece_stride: 0,
            },
        )?;
        grow(&mut workspace.rows, (axes + 1) * walking_operands, 0)?;
        (workspace
            .frame
            .reserve(self.rows.len(), operands, walking_operands))
        .map_err(|_| Error::NoMemory {
            bytes: (operands * CACHE_LINE_BYTES) as u64,
        })
    }

    fn temporary_row_bytes(&self, layout: Layout, width: usize) -> usize {
        match layout {
            Layout::Packed => self.needs.block_bytes / 8,
            // Rows that touch let a step run along an axis as if it were one long row.
            Layout::Plain if self.needs.axes > 0 => width.min(self.needs.block_bytes),
            Layout::Plain => width
                .min(self.needs.block_bytes)
                .next_multiple_of(CACHE_LINE_BYTES),
        }
    }

    /// Runs the last `bytes` bytes of a packed window on padded copies.
    fn run_tail(
        &self,
        workspace: &mut Workspace,
        kernel: Kernel,
        done: usize,
        bytes: usize,
        inputs: &[&[u8]],
        outputs: &mut [&mut [u8]],
    ) {
        let start = |rows: u32| done / 8 * rows as usize;
        let mut tails = std::mem::take(&mut workspace.tails);
        let blocks = tails.as_chunks_mut::<PACKED_BLOCK_BYTES>().0;
        // Outputs too, since a program may add to them.
        let buffers = inputs
            .iter()
            .copied()
            .chain(outputs.iter().map(|output| &**output));
        for ((copy, buffer), &rows) in blocks.iter_mut().zip(buffers).zip(&self.rows) {
            let tail = &buffer[start(rows)..];
            copy[..tail.len()].copy_from_slice(tail);
            copy[tail.len()..].fill(0);
        }
        let (copies, results) = blocks.split_at_mut(self.inputs);
        let copies = copies.iter().map(|copy| &copy[..]);
        let targets = results[..self.outputs]
            .iter_mut()
            .map(|result| &mut result[..]);
        self.sweep(
            workspace,
            kernel,
            Layout::Plain,
            bytes.div_ceil(8),
            copies,
            targets,
        );
        for ((result, output), &rows) in results.iter().zip(outputs).zip(self.output_rows()) {
            let tail = &mut output[start(rows)..];
            tail.copy_from_slice(&result[..tail.len()]);
        }
        workspace.tails = tails;
    }

    /// Runs all steps on one block after another. A packed `width` is whole blocks.
    fn sweep<'a>(
        &self,
        workspace: &'a mut Workspace,
        kernel: Kernel,
        layout: Layout,
        width: usize,
        inputs: impl Iterator<Item = &'a [u8]>,
        outputs: impl Iterator<Item = &'a mut [u8]>,
    ) -> Option<usize> {
        let Workspace {
            scratch,
            grids,
            rows,
            frame,
            ..
        } = workspace;
        let mut frame = Frame::new(frame, kernel);
        inputs.for_each(|input| frame.bind(input));
        outputs.for_each(|output| frame.bind_mut(output));
        let row_bytes = self.temporary_row_bytes(layout, width);
        let misalignment = scratch
            .as_ptr()
            .align_offset(CACHE_LINE_BYTES)
            .min(scratch.len());
        let mut unused = &mut scratch[misalignment..];
        let (outer, temporary) = grids.split_at_mut(self.inputs + self.outputs);
        for (grid, &rows) in temporary.iter_mut().zip(self.temporary_rows()) {
            let (region, rest) = unused.split_at_mut(rows as usize * row_bytes);
            if self.is_imported {
                region.fill(0);
            }
            frame.bind_mut(region);
            unused = rest;
            *grid = Grid {
                origin: 0,
                row_stride: row_bytes,
                piece_stride: RUN_BYTES,
            };
        }
        let outer = outer.len();

        for start in (0..width).step_by(self.needs.block_bytes) {
            let bytes = self.needs.block_bytes.min(width - start);
            for (grid, &rows) in grids[..outer].iter_mut().zip(&self.rows) {
                *grid = match layout {
                    Layout::Plain => Grid {
                        origin: start,
                        row_stride: width,
                        piece_stride: 0,
                    },
                    Layout::Packed => Grid {
                        origin: start / 8 * rows as usize,
                        row_stride: RUN_BYTES,
                        piece_stride: RUN_BYTES * rows as usize,
                    },
                };
            }
            let extent = match layout {
                Layout::Plain => Extent {
                    piece_bytes: bytes,
                    pieces: 1,
                },
                Layout::Packed => Extent {
                    piece_bytes: RUN_BYTES,
                    pieces: bytes / PACKED_BLOCK_BYTES,
                },
            };
            let mut block = Block {
                program: self,
                frame: &mut frame,
                grids,
                extent,
            };
            for step in &self.steps {
                let operands = self.operands(step).iter().map(|slot| slot.row as usize);
                if step.axes.is_empty() {
                    block.apply(step, operands);
                } else {
                    rows.iter_mut()
                        .zip(operands)
                        .for_each(|(row, first)| *row = first);
                    block.repeat(step, &step.axes, rows);
                }
            }
            if self.is_watched() {
                let place = Place {
                    buffer: outer,
                    offset: 0,
                    stride: row_bytes,
                };
                let rows = Extent {
                    piece_bytes: bytes,
                    pieces: self.rows[outer] as usize,
                };
                if let Some(offset) = frame.find_nonzero(place, rows) {
                    return Some(start + offset);
                }
            }
        }
        None
    }
}

/// The current block of every row.
struct Block<'a, 'buffers> {
    program: &'a Program,
    frame: &'a mut Frame<'buffers>,
    grids: &'a [Grid],
    extent: Extent,
}

impl Block<'_, '_> {
    /// Runs a step once, on the given row of each operand.
    #[inline]
    fn apply(&mut self, step: &Step, rows: impl Iterator<Item = usize>) {
        let places = self
            .program
            .operands(step)
            .iter()
            .zip(rows)
            .map(|(slot, row)| {
                let grid = &self.grids[slot.buffer as usize];
                let offset = grid.origin + row * grid.row_stride;
                Place {
                    buffer: slot.buffer as usize,
                    offset,
                    stride: grid.piece_stride,
                }
            });
        self.frame
            .apply(&self.program.maps, step.tile, self.extent, places);
    }

    /// Runs a step along `axes`, from the rows at the front of `rows`; the rest of that is spare.
    fn repeat(&mut self, step: &Step, axes: &[Axis], rows: &mut [usize]) {
        let (current, deeper) = rows.split_at_mut(step.tile.operands());
        let Some((axis, inner)) = axes.split_first() else {
            return self.apply(step, current.iter().copied());
        };
        if inner.len() <= 1 && self.stride(step, axis, inner.first(), current) {
            return;
        }
        for turn in 0..axis.turns as usize {
            for ((row, first), walk) in deeper.iter_mut().zip(&*current).zip(&axis.walks) {
                *row = first + walk.at(turn);
            }
            self.repeat(step, inner, deeper);
        }
    }

    /// Hands the last one or two axes of a step to the kernel in one call, if their shape allows.
    fn stride(&mut self, step: &Step, axis: &Axis, inner: Option<&Axis>, rows: &[usize]) -> bool {
        let (slots, grids) = (self.program.operands(step), self.grids);
        let row_bytes = self.extent.piece_bytes;
        let is_one_run = |axis: &Axis| {
            let mut operands = slots.iter().zip(&axis.walks);
            operands.all(|(slot, walk)| {
                *walk == Walk::Stride(1) && grids[slot.buffer as usize].row_stride == row_bytes
            })
        };
        if self.extent.pieces != 1 || axis.walks.iter().any(|walk| matches!(walk, Walk::List(_))) {
            return false;
        }
        let turns = axis.turns as usize;
        let extent = match inner {
            Some(inner) if is_one_run(inner) => Extent {
                piece_bytes: row_bytes * inner.turns as usize,
                pieces: turns,
            },
            Some(_) => return false,
            None if is_one_run(axis) => Extent {
                piece_bytes: row_bytes * turns,
                pieces: 1,
            },
            None => Extent {
                piece_bytes: row_bytes,
                pieces: turns,
            },
        };
        let places = slots
            .iter()
            .zip(rows)
            .zip(&axis.walks)
            .map(|((slot, row), walk)| {
                let grid = &grids[slot.buffer as usize];
                let offset = grid.origin + row * grid.row_stride;
                Place {
                    buffer: slot.buffer as usize,
                    offset,
                    stride: walk.at(1) * grid.row_stride,
                }
            });
        self.frame
            .apply(&self.program.maps, step.tile, extent, places);
        true
    }
}
