//! Rolls runs of like steps into one step with axes, which the executor can run across short rows.

use super::{Axis, Layout, Program, Step, Walk};
use crate::base::memory::{ToList, Vec, shared};

/// Shorter runs gain nothing.
const MIN_TURNS: usize = 4;

pub(super) fn roll(program: &mut Program) {
    if program.layout == Layout::Packed || program.steps.len() < MIN_TURNS {
        return;
    }
    // In place, since a program can be most of the process's memory. Nothing moves to a later place.
    let (mut next, mut steps, mut slots) = (0, 0, 0);
    while next < program.steps.len() {
        let rest = &program.steps[next..];
        let follows = |pair: &&[Step]| can_follow(program, &pair[0], &pair[1]);
        let run = &rest[..1 + rest.windows(2).take_while(follows).count()];
        let (from, operands) = (run[0].first_slot as usize, run[0].tile.operands());
        let mut taken = 1;
        if run.len() >= MIN_TURNS {
            taken = run.len();
            let (mut starts, mut offsets) = (Vec::new(), Vec::new());
            for operand in 0..operands {
                let rows = run.iter().map(|step| program.operands(step)[operand].row);
                let start = rows.clone().min().unwrap_or(0);
                offsets.push(rows.map(|row| row - start).collect());
                starts.push(start);
            }
            for (slot, start) in program.slots[from..].iter_mut().zip(starts) {
                slot.row = start;
            }
            program.steps[next].axes = axes(offsets);
        }
        program.slots.copy_within(from..from + operands, slots);
        program.steps.swap(steps, next);
        program.steps[steps].first_slot = slots as u32;
        (next, steps, slots) = (next + taken, steps + 1, slots + operands);
    }
    program.steps.truncate(steps);
    program.slots.truncate(slots);
    if steps <= next / 2 {
        (program.steps, program.slots) = (program.steps.to_list(), program.slots.to_list());
    }
}

/// Whether `b` is `a` on other rows, and neither can depend on the other: they read only inputs, and
/// write ever later rows.
fn can_follow(program: &Program, a: &Step, b: &Step) -> bool {
    let inputs = a.tile.inputs();
    let mut operands = program
        .operands(a)
        .iter()
        .zip(program.operands(b))
        .enumerate();
    a.axes.is_empty()
        && b.axes.is_empty()
        && (inputs, a.tile.outputs()) == (b.tile.inputs(), 1)
        && program.maps.cells(a.tile) == program.maps.cells(b.tile)
        && b.tile.outputs() == 1
        && operands.all(|(index, (a, b))| {
            let independent = if index < inputs {
                (a.buffer as usize) < program.inputs
            } else {
                a.row < b.row
            };
            a.buffer == b.buffer && independent
        })
}

/// Axes that give each operand its sequence of offsets: strides as far as they go, then a list.
fn axes(mut offsets: Vec<Vec<u32>>) -> Vec<Axis> {
    let mut axes = Vec::new();
    while offsets[0].len() > 1 {
        let total = offsets[0].len();
        let strides: Vec<Option<u32>> = offsets
            .iter()
            .map(|rows| rows[1].checked_sub(rows[0]))
            .collect();
        let strides_at = |turn: usize| {
            let mut operands = offsets.iter().zip(&strides);
            operands.all(|(rows, &stride)| {
                stride.is_some() && rows[turn].checked_sub(rows[turn - 1]) == stride
            })
        };
        let turns = (1..total).find(|&turn| !strides_at(turn)).unwrap_or(total);
        if turns == 1
            || !total.is_multiple_of(turns)
            || !(1..total).all(|turn| turn % turns == 0 || strides_at(turn))
        {
            let walks = offsets
                .into_iter()
                .map(|rows| Walk::List(shared(rows)))
                .collect();
            axes.push(Axis {
                turns: total as u32,
                walks,
            });
            break;
        }
        axes.push(Axis {
            turns: turns as u32,
            walks: strides.into_iter().flatten().map(Walk::Stride).collect(),
        });
        offsets
            .iter_mut()
            .for_each(|rows| *rows = rows.iter().copied().step_by(turns).collect());
    }
    axes.reverse();
    axes
}
