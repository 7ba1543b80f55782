//! Runs a program's steps on the block that a frame holds.

use crate::kernel::{Extent, Frame, Hints, Place};
use crate::program::{Axis, Program, Slot, Step, Walk};

pub(super) struct Steps<'a, 'buffers> {
    pub program: &'a Program,
    pub frame: &'a mut Frame<'buffers>,
    pub extent: Extent,
    pub hints: Hints,
}

impl Steps<'_, '_> {
    /// Runs every step. `fetched` of the schedule's rows are under way; returns as many for the next block.
    pub(super) fn run(&mut self, spare: &mut [Slot], mut fetched: usize, has_next: bool) -> usize {
        let (program, hints) = (self.program, self.hints);
        let (schedule, usage) = (&program.needs().schedule, &program.needs().usage);
        let is_scheduled = hints.is_large && !schedule.fetched.is_empty();
        let rows = schedule.rows.len();
        for (index, step) in program.steps().iter().enumerate() {
            let operands = program.operands(step);
            if !self.frame.holds(operands[step.tile.inputs()].buffer) {
                continue;
            }
            if is_scheduled {
                let goal = (schedule.fetched[index] as usize).min(rows << usize::from(has_next));
                for row in fetched..goal {
                    let is_of_next_block = row >= rows;
                    let slot = schedule.rows[if is_of_next_block { row - rows } else { row }];
                    self.frame.fetch(slot, is_of_next_block);
                }
                fetched = fetched.max(goal);
            }
            if hints.streams {
                self.hints.streams = usage.is_final[index];
            }
            if step.axes.is_empty() {
                self.frame
                    .apply_to_rows(program.maps(), step.tile, operands, self.hints);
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
                .apply_to_rows(self.program.maps(), step.tile, current, self.hints);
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
        let operands = |axis| std::iter::zip(slots, axis);
        let is_even = |(slot, walk): (&Slot, &Walk)| {
            matches!(walk, Walk::Stride(_)) && self.frame.row_stride(slot.buffer).is_some()
        };
        let is_run = |(slot, walk): (&Slot, &Walk)| {
            *walk == Walk::Stride(1) && self.frame.row_stride(slot.buffer) == Some(row_bytes)
        };
        if self.extent.pieces != 1 || !operands(&axis.walks).all(is_even) {
            return false;
        }
        let turns = axis.turns as usize;
        let (piece_bytes, pieces) = match inner {
            Some(inner) if operands(&inner.walks).all(is_run) => {
                (row_bytes * inner.turns as usize, turns)
            }
            Some(_) => return false,
            None if operands(&axis.walks).all(is_run) => (row_bytes * turns, 1),
            None => (row_bytes, turns),
        };
        let place = |frame: &Frame, index: usize| {
            let Slot { buffer, row } = slots[index];
            let row_stride = frame.row_stride(buffer).unwrap_or_default();
            Place {
                buffer: buffer as usize,
                offset: row as usize * row_stride,
                stride: axis.walks[index].at(1) * row_stride,
            }
        };
        let extent = Extent {
            piece_bytes,
            pieces,
        };
        self.frame
            .apply(self.program.maps(), step.tile, extent, self.hints, place);
        true
    }
}
