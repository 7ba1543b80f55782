//! What a program asks of the executor, worked out once.

use super::schedule::Schedule;
use super::usage::Usage;
use super::{Layout, Program, Slot, Step};
use crate::kernel::MAX_WHOLE_OPERANDS;

#[derive(Clone, Debug, Default)]
pub(crate) struct Needs {
    /// Those of the inputs and the outputs.
    pub buffer_rows: usize,
    pub temporary_rows: usize,
    /// The most operands of a step, and of a step with axes.
    pub operands: usize,
    pub walking_operands: usize,
    pub axes: usize,
    /// Whether the program is one step on plain rows, and so gains nothing from blocks.
    pub is_one_step: bool,
    /// Whether that step is from all of its inputs to all of its outputs, in order.
    pub(super) is_whole: bool,
    pub usage: Usage,
    pub schedule: Schedule,
}

impl Needs {
    pub(super) fn of(program: &Program) -> Self {
        let sum = |rows: &[u32]| rows.iter().map(|&rows| rows as usize).sum::<usize>();
        let temporary_rows = sum(program.temporary_rows());
        let is_one_step =
            program.layout == Layout::Plain && program.steps.len() == 1 && temporary_rows == 0;
        let most = |count: fn(&Step) -> usize| program.steps.iter().map(count).max().unwrap_or(0);
        let whole_buffers = (0..program.rows.len() as u32).map(|buffer| Slot { buffer, row: 0 });
        let usage = Usage::of(program);
        Self {
            buffer_rows: sum(program.buffer_rows()),
            temporary_rows,
            operands: most(|step| step.tile.operands()),
            walking_operands: most(|step| step.tile.operands() * step.axes.len().min(1)),
            axes: most(|step| step.axes.len()),
            is_one_step,
            is_whole: is_one_step
                && program.rows.iter().all(|&rows| rows == 1)
                && program.rows.len() <= MAX_WHOLE_OPERANDS
                && program.steps[0].tile.inputs() == program.inputs
                && program.slots.iter().copied().eq(whole_buffers),
            schedule: Schedule::of(program, &usage.is_final),
            usage,
        }
    }
}
