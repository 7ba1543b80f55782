//! Rolls runs of like steps into one step with axes, which the executor can run across short rows.

use std::sync::Arc;

use super::{Axis, Layout, Program, Slot, Step, Walk};

/// Shorter runs gain nothing.
const MIN_TURNS: usize = 4;

pub(super) fn roll(program: &mut Program) {
    if program.layout == Layout::Packed || program.steps.len() < MIN_TURNS {
        return;
    }
    let (mut steps, mut slots) = (Vec::new(), Vec::new());
    let mut keep = |step: &Step, operands: &[Slot], axes: Box<[Axis]>| {
        steps.push(Step {
            tile: step.tile,
            first_slot: slots.len() as u32,
            axes,
        });
        slots.extend_from_slice(operands);
    };
    for run in program.steps.chunk_by(|a, b| can_follow(program, a, b)) {
        if run.len() < MIN_TURNS {
            run.iter()
                .for_each(|step| keep(step, program.operands(step), step.axes.clone()));
            continue;
        }
        let mut starts = program.operands(&run[0]).to_vec();
        let mut offsets = Vec::new();
        for (operand, start) in starts.iter_mut().enumerate() {
            let rows = run.iter().map(|step| program.operands(step)[operand].row);
            start.row = rows.clone().min().unwrap_or(0);
            offsets.push(rows.map(|row| row - start.row).collect());
        }
        keep(&run[0], &starts, axes(offsets).into());
    }
    (program.steps, program.slots) = (steps, slots);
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
                .map(|rows| Walk::List(Arc::from(rows)))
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
