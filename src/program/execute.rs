//! Runs programs, a cache-sized block of every row at a time.

use super::schedule::Schedule;
use super::{Axis, Layout, PACKED_BLOCK_BYTES, Program, Slot, Step, Walk};
use crate::error::{Error, Result};
use crate::kernel::{
    Extent, Frame, FrameStore, Grid, Hints, Kernel, LINE_BYTES, MAX_WHOLE_OPERANDS, Place,
};

/// The length of a row in one block of a packed program.
const RUN_BYTES: usize = PACKED_BLOCK_BYTES / 8;
/// How many of those blocks each step of a packed program takes at a time.
const PACKED_BLOCKS: usize = 64;
/// A page. Rows are often a power of two apart, and shorter blocks then use only part of each cache.
const BLOCK_BYTES: usize = 4096;
/// Blocks shrink, down to a cache line, to keep the temporaries below this.
const SCRATCH_BYTES: usize = 3 << 20;
/// Buffers that add up to more than this cannot stay in a level 2 cache. Only then does fetching
/// ahead pay, or writing results past the cache.
const CACHED_BYTES: usize = 1 << 20;
/// Fetching ahead pays for rows at least this long.
const FETCH_FROM_BYTES: usize = 512;
/// Rows at least this long gain from starting their second block on a cache line.
const ALIGN_FROM_BYTES: usize = 8192;

/// What a program asks of the executor, worked out once.
#[derive(Clone, Debug, Default)]
pub(super) struct Needs {
    block_bytes: usize,
    outer_rows: usize,
    temporary_rows: usize,
    operands: usize,
    /// The most operands of a step with axes.
    walking_operands: usize,
    axes: usize,
    /// Whether the program is one step from all of its inputs to all of its outputs, in order.
    is_whole: bool,
    schedule: Schedule,
}

impl Needs {
    pub(super) fn of(program: &Program) -> Self {
        let sum = |rows: &[u32]| rows.iter().map(|&rows| rows as usize).sum::<usize>();
        let temporary_rows = sum(program.temporary_rows());
        let outer_rows = sum(&program.rows) - temporary_rows;
        let is_one_step =
            program.layout == Layout::Plain && program.steps.len() == 1 && temporary_rows == 0;
        let block_bytes = match program.layout {
            Layout::Packed => PACKED_BLOCKS * PACKED_BLOCK_BYTES,
            Layout::Plain if is_one_step => usize::MAX,
            Layout::Plain => {
                1 << (SCRATCH_BYTES / temporary_rows.max(1))
                    .clamp(LINE_BYTES, BLOCK_BYTES)
                    .ilog2()
            }
        };
        let whole_buffers = (0..program.rows.len() as u32).map(|buffer| Slot { buffer, row: 0 });
        let walking = || program.steps.iter().filter(|step| !step.axes.is_empty());
        Self {
            block_bytes,
            outer_rows,
            temporary_rows,
            operands: program
                .steps
                .iter()
                .map(|step| step.tile.operands())
                .max()
                .unwrap_or(0),
            walking_operands: walking()
                .map(|step| step.tile.operands())
                .max()
                .unwrap_or(0),
            axes: walking().map(|step| step.axes.len()).max().unwrap_or(0),
            is_whole: is_one_step
                && program.rows.iter().all(|&rows| rows == 1)
                && program.rows.len() <= MAX_WHOLE_OPERANDS
                && program.steps[0].tile.inputs() == program.inputs
                && program.slots.iter().copied().eq(whole_buffers),
            schedule: Schedule::of(program),
        }
    }
}

/// The executor's memory. It grows to the needs of the programs that it has run, and is then reused.
#[derive(Default)]
pub(crate) struct Workspace {
    scratch: Vec<u8>,
    /// The short last block of each input and output of a packed program, padded.
    tails: Vec<u8>,
    /// For each depth of nesting, the operands.
    slots: Vec<Slot>,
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

/// The bytes of a row that come before the first output's first whole cache line, if they are worth
/// a block of their own. Buffers from one allocator usually share that offset.
fn head_bytes(width: usize, outputs: &[&mut [u8]]) -> usize {
    let output = outputs.first().filter(|_| width >= ALIGN_FROM_BYTES);
    output.map_or(0, |output| {
        output.as_ptr().addr().wrapping_neg() % LINE_BYTES
    })
}

impl Program {
    /// Runs the program on a window of `width` bytes. The buffers must have the lengths that
    /// [`Layout::bytes`] gives. After an error nothing has been written.
    /// A watched program stops at an offset within the rows where it sees something, and returns that.
    #[inline]
    pub(crate) fn run(
        &self,
        workspace: &mut Workspace,
        kernel: Kernel,
        width: usize,
        inputs: &[&[u8]],
        outputs: &mut [&mut [u8]],
    ) -> Result<Option<usize>> {
        if !self.needs.is_whole {
            return self.run_in_blocks(workspace, kernel, width, inputs, outputs);
        }
        let (tile, head) = (self.steps[0].tile, head_bytes(width, outputs));
        if head > 0 {
            kernel.apply_whole(&self.maps, tile, 0..head, Hints::default(), inputs, outputs);
        }
        kernel.apply_whole(
            &self.maps,
            tile,
            head..width,
            self.hints(self.layout, width),
            inputs,
            outputs,
        );
        Ok(None)
    }

    fn hints(&self, layout: Layout, width: usize) -> Hints {
        let row_bytes = if layout == Layout::Packed {
            width / 8
        } else {
            width
        };
        let bytes = row_bytes.saturating_mul(self.needs.outer_rows);
        Hints {
            fetches_ahead: row_bytes >= FETCH_FROM_BYTES && bytes > CACHED_BYTES,
            streams: bytes > CACHED_BYTES,
        }
    }

    fn run_in_blocks(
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
        if self.clears_outputs {
            outputs.iter_mut().for_each(|output| output.fill(0));
        }
        let (head, whole) = match self.layout {
            Layout::Plain => (head_bytes(width, outputs), width),
            Layout::Packed => (0, width - width % PACKED_BLOCK_BYTES),
        };
        let sweep = Sweep {
            kernel,
            layout: self.layout,
            width: whole,
            head,
        };
        let seen = self.sweep(
            workspace,
            sweep,
            inputs.iter().copied(),
            outputs.iter_mut().map(|output| &mut **output),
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
            grow(&mut workspace.scratch, bytes.saturating_add(LINE_BYTES), 0)?;
        }
        if self.layout == Layout::Packed {
            grow(
                &mut workspace.tails,
                (self.inputs + self.outputs) * PACKED_BLOCK_BYTES,
                0,
            )?;
        }
        grow(
            &mut workspace.slots,
            (axes + 1) * walking_operands,
            Slot { buffer: 0, row: 0 },
        )?;
        let reserved = workspace
            .frame
            .reserve(self.rows.len(), operands, walking_operands);
        reserved.map_err(|_| Error::NoMemory {
            bytes: (operands * LINE_BYTES) as u64,
        })
    }

    fn temporary_row_bytes(&self, layout: Layout, width: usize) -> usize {
        match layout {
            Layout::Packed => {
                width
                    .min(self.needs.block_bytes)
                    .div_ceil(PACKED_BLOCK_BYTES)
                    * RUN_BYTES
            }
            // Rows that touch let a step run along an axis as if it were one long row.
            Layout::Plain if self.needs.axes > 0 => width.min(self.needs.block_bytes),
            Layout::Plain => width
                .min(self.needs.block_bytes)
                .next_multiple_of(LINE_BYTES),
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
        let sweep = Sweep {
            kernel,
            layout: Layout::Plain,
            width: bytes.div_ceil(8),
            head: 0,
        };
        let targets = results[..self.outputs]
            .iter_mut()
            .map(|result| &mut result[..]);
        self.sweep(
            workspace,
            sweep,
            copies.iter().map(|copy| &copy[..]),
            targets,
        );
        for ((result, output), &rows) in results.iter().zip(outputs).zip(self.output_rows()) {
            let tail = &mut output[start(rows)..];
            tail.copy_from_slice(&result[..tail.len()]);
        }
        workspace.tails = tails;
    }

    /// Runs all steps on one block after another.
    fn sweep<'a>(
        &self,
        workspace: &'a mut Workspace,
        sweep: Sweep,
        inputs: impl Iterator<Item = &'a [u8]>,
        outputs: impl Iterator<Item = &'a mut [u8]>,
    ) -> Option<usize> {
        let Sweep {
            kernel,
            layout,
            width,
            head,
        } = sweep;
        let Workspace {
            scratch,
            slots,
            frame,
            ..
        } = workspace;
        let mut frame = Frame::new(frame, kernel);
        inputs
            .zip(self.input_rows())
            .for_each(|(input, &rows)| frame.bind(input, rows));
        outputs
            .zip(self.output_rows())
            .for_each(|(output, &rows)| frame.bind_mut(output, rows));
        let row_bytes = self.temporary_row_bytes(layout, width);
        let misalignment = scratch.as_ptr().align_offset(LINE_BYTES).min(scratch.len());
        let mut unused = &mut scratch[misalignment..];
        for &rows in self.temporary_rows() {
            let (region, rest) = unused.split_at_mut(rows as usize * row_bytes);
            if self.is_imported {
                region.fill(0);
            }
            frame.bind_mut(region, rows);
            unused = rest;
        }

        let (outer, hints) = (self.inputs + self.outputs, self.hints(layout, width));
        let (mut start, mut fetched) = (0, 0);
        while start < width {
            let bytes = if start < head {
                head
            } else {
                self.needs.block_bytes.min(width - start)
            };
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
            frame.focus(extent, |buffer, rows| match layout {
                _ if buffer >= outer => Grid {
                    origin: 0,
                    row_stride: row_bytes,
                    piece_stride: RUN_BYTES,
                },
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
            });
            let mut block = Block {
                program: self,
                frame: &mut frame,
                extent,
                hints,
            };
            fetched = block.run(slots, fetched, start + bytes < width);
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
            start += bytes;
        }
        None
    }
}

/// One pass through the buffers.
#[derive(Clone, Copy)]
struct Sweep {
    kernel: Kernel,
    layout: Layout,
    /// If packed, whole blocks.
    width: usize,
    /// The length of the first block, unless this is 0.
    head: usize,
}

/// The current block of every row.
struct Block<'a, 'buffers> {
    program: &'a Program,
    frame: &'a mut Frame<'buffers>,
    extent: Extent,
    hints: Hints,
}

impl Block<'_, '_> {
    /// Runs every step. `fetched` of the schedule's rows are under way; returns as many for the next block.
    fn run(&mut self, spare: &mut [Slot], mut fetched: usize, has_next: bool) -> usize {
        let (program, hints) = (self.program, self.hints);
        let schedule = &program.needs.schedule;
        let is_scheduled = hints.fetches_ahead && !schedule.fetched.is_empty();
        let rows = schedule.rows.len();
        for (index, step) in program.steps.iter().enumerate() {
            if is_scheduled {
                let goal =
                    (schedule.fetched[index] as usize).min(if has_next { 2 * rows } else { rows });
                for row in fetched..goal {
                    match row.checked_sub(rows) {
                        Some(row) => self
                            .frame
                            .fetch(schedule.rows[row], self.extent.piece_bytes),
                        None => self.frame.fetch(schedule.rows[row], 0),
                    }
                }
                fetched = fetched.max(goal);
            }
            self.hints = Hints {
                streams: hints.streams && schedule.is_final[index],
                ..hints
            };
            let operands = program.operands(step);
            if step.axes.is_empty() {
                self.frame
                    .apply_to_rows(&program.maps, step.tile, operands, self.hints);
            } else {
                spare[..operands.len()].copy_from_slice(operands);
                self.repeat(step, &step.axes, spare);
            }
        }
        fetched.saturating_sub(rows)
    }

    /// Runs a step along `axes`, from the operands at the front of `slots`; the rest of that is spare.
    fn repeat(&mut self, step: &Step, axes: &[Axis], slots: &mut [Slot]) {
        let (current, deeper) = slots.split_at_mut(step.tile.operands());
        let Some((axis, inner)) = axes.split_first() else {
            return self
                .frame
                .apply_to_rows(&self.program.maps, step.tile, current, self.hints);
        };
        if inner.len() <= 1 && self.stride(step, axis, inner.first(), current) {
            return;
        }
        for turn in 0..axis.turns as usize {
            for ((slot, first), walk) in deeper.iter_mut().zip(&*current).zip(&axis.walks) {
                *slot = first.plus(walk.at(turn));
            }
            self.repeat(step, inner, deeper);
        }
    }

    /// Hands the last one or two axes of a step to the kernel in one call, if their shape allows.
    fn stride(&mut self, step: &Step, axis: &Axis, inner: Option<&Axis>, slots: &[Slot]) -> bool {
        let row_bytes = self.extent.piece_bytes;
        let is_one_run = |axis: &Axis| {
            let mut operands = slots.iter().zip(&axis.walks);
            operands.all(|(slot, walk)| {
                *walk == Walk::Stride(1) && self.frame.grid(slot.buffer).row_stride == row_bytes
            })
        };
        if self.extent.pieces != 1 || axis.walks.iter().any(|walk| matches!(walk, Walk::List(_))) {
            return false;
        }
        let turns = axis.turns as usize;
        let (piece_bytes, pieces) = match inner {
            Some(inner) if is_one_run(inner) => (row_bytes * inner.turns as usize, turns),
            Some(_) => return false,
            None if is_one_run(axis) => (row_bytes * turns, 1),
            None => (row_bytes, turns),
        };
        let place = |frame: &Frame, index: usize| {
            let (Slot { buffer, row }, walk) = (slots[index], &axis.walks[index]);
            let Grid {
                origin, row_stride, ..
            } = frame.grid(buffer);
            Place {
                buffer: buffer as usize,
                offset: origin + row as usize * row_stride,
                stride: walk.at(1) * row_stride,
            }
        };
        self.frame.apply(
            &self.program.maps,
            step.tile,
            Extent {
                piece_bytes,
                pieces,
            },
            self.hints,
            place,
        );
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::program::Builder;

    #[test]
    fn a_packed_programs_scratch_follows_its_window() {
        let mut builder = Builder::new(Layout::Packed, [8], [8]);
        builder.region(1000);
        let (program, mut workspace) = (builder.finish(), Workspace::default());
        program
            .run(
                &mut workspace,
                Kernel::detect(),
                1,
                &[&[1]],
                &mut [&mut [0]],
            )
            .unwrap();
        assert_eq!(workspace.scratch.len(), 1000 * RUN_BYTES + LINE_BYTES);
    }
}
