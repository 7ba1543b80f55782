//! What a program does to the rows of its outputs.

use super::{Axis, Program, Step};
use crate::base::memory::{Vec, list};

/// Programs that touch their outputs' rows more often than this are not followed.
const MAX_TOUCHES: u64 = 1 << 21;

#[derive(Clone, Debug, Default)]
pub(crate) struct Usage {
    /// Whether every row is known to be written before it is read, so that what it held is no matter.
    pub sets_outputs: bool,
    /// For each step, whether it writes only output rows that nothing else reads or writes. Only
    /// those may bypass the cache: a second access to such a row would need a fence before it.
    pub is_final: Vec<bool>,
}

impl Usage {
    pub(super) fn of(program: &Program) -> Self {
        let mut total = 0;
        let first = |&rows: &u32| {
            total += u64::from(rows);
            (total - u64::from(rows)) as usize
        };
        let firsts: Vec<usize> = program.output_rows().iter().map(first).collect();
        // The number of an operand's first row among those of all outputs.
        let start = |step: &Step, operand: usize| {
            let slot = program.operands(step)[operand];
            let output = (slot.buffer as usize).checked_sub(program.inputs)?;
            Some(firsts.get(output)? + slot.row as usize)
        };
        let touches = |step: &Step| {
            let operands = (0..step.tile.operands()).filter_map(|operand| start(step, operand));
            step.turns().saturating_mul(operands.count() as u64)
        };
        if program
            .steps
            .iter()
            .map(touches)
            .fold(total, u64::saturating_add)
            > 2 * MAX_TOUCHES
        {
            return Self {
                sets_outputs: false,
                is_final: list![false; program.steps.len()],
            };
        }

        let (mut uses, mut reads_first) = (list![0u8; total as usize], false);
        for step in &program.steps {
            for operand in 0..step.tile.operands() {
                let Some(start) = start(step, operand) else {
                    continue;
                };
                all_rows(&step.axes, operand, start, &mut |row| {
                    reads_first |= operand < step.tile.inputs() && uses[row] == 0;
                    uses[row] = uses[row].saturating_add(1);
                    true
                });
            }
        }
        let is_final = |step: &Step| {
            (step.tile.inputs()..step.tile.operands()).all(|operand| {
                start(step, operand).is_some_and(|start| {
                    all_rows(&step.axes, operand, start, &mut |row| uses[row] == 1)
                })
            })
        };
        Self {
            sets_outputs: !reads_first && !uses.contains(&0),
            is_final: program.steps.iter().map(is_final).collect(),
        }
    }
}

/// Whether `test` holds for each row that an operand walks over from `start`.
fn all_rows(
    axes: &[Axis],
    operand: usize,
    start: usize,
    test: &mut impl FnMut(usize) -> bool,
) -> bool {
    let Some((axis, inner)) = axes.split_first() else {
        return test(start);
    };
    (0..axis.turns as usize)
        .all(|turn| all_rows(inner, operand, start + axis.walks[operand].at(turn), test))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::program::{Builder, Layout};

    /// The usage of copies, each from a buffer to a buffer, of `rows` rows.
    fn usage(rows: u32, copies: &[(usize, usize)]) -> (bool, std::vec::Vec<bool>) {
        let mut builder = Builder::new(Layout::Plain, [rows], [rows; 2]);
        let buffers = [builder.input(0), builder.output(0), builder.output(1)];
        for &(from, to) in copies {
            builder.add_rows(buffers[to], &[buffers[from]], rows);
        }
        let usage = Usage::of(&builder.finish());
        (usage.sets_outputs, usage.is_final.into_std())
    }

    #[test]
    fn only_rows_that_are_touched_once_bypass_the_cache() {
        for rows in [1, 5] {
            assert_eq!(usage(rows, &[(0, 1), (0, 2)]), (true, vec![true, true]));
            assert_eq!(usage(rows, &[(0, 1), (1, 2)]), (true, vec![false, true]));
            assert_eq!(usage(rows, &[(2, 1), (0, 2)]), (false, vec![true, false]));
            assert_eq!(usage(rows, &[(0, 1), (0, 1)]), (false, vec![false, false]));
        }
    }
}
