//! From sparse equations to steps: small blocks are inverted one by one, so the structure survives.

use rustc_hash::FxHashMap;

use super::builder::step_cost;
use super::{Builder, Row, Slot};
use crate::error::{Error, Result};
use crate::field::gf256;
use crate::kernel::MAX_OUTPUTS;
use crate::linear::{Block, Matrix, System, triangulate};

/// The cubes of the orders of the inverted blocks may add up to this: about 10 s.
const MAX_INVERSION_WORK: u64 = 1 << 35;
/// The squares of the orders of all blocks may add up to this: a program of about 1 GiB.
const MAX_PROGRAM_CELLS: u64 = 1 << 27;

/// Refuses equations in `unknowns` unknowns if blocks of `order` of them would pass the limits.
pub(crate) fn check_solvable(unknowns: u64, order: u64) -> Result<()> {
    let cells = unknowns.saturating_mul(order);
    check_cells(cells)?;
    check_work(cells.saturating_mul(order))
}

fn check_cells(cells: u64) -> Result<()> {
    Error::check_limit("coefficients in the program", cells, MAX_PROGRAM_CELLS)
}

fn check_work(work: u64) -> Result<()> {
    Error::check_limit(
        "operations to solve the equations",
        work,
        MAX_INVERSION_WORK,
    )
}

/// What a symbol of the equations is to the program.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// Its value is in this slot.
    Known(Slot),
    /// Its value is to be written to this slot.
    Wanted(Slot),
    /// It is worked out only if a wanted symbol depends on it.
    Unknown,
    Zero,
}

/// Adds steps that compute the wanted symbols; those beyond `roles` are unknown. Returns `false`,
/// leaving the builder unusable, if the equations do not determine them.
pub(crate) fn solve(builder: &mut Builder, system: &System, mut roles: Vec<Role>) -> Result<bool> {
    roles.resize(roles.len().max(system.symbols()), Role::Unknown);
    let unknowns =
        system.restricted(|symbol| matches!(roles[symbol], Role::Wanted(_) | Role::Unknown));
    let wanted = (0..roles.len()).filter(|&symbol| matches!(roles[symbol], Role::Wanted(_)));
    let Some(blocks) = triangulate(&unknowns, wanted) else {
        return Ok(false);
    };
    let cells = blocks
        .iter()
        .map(|block| (block.unknowns.len() as u64).pow(2))
        .sum();
    check_cells(cells)?;

    let mut needed: Vec<bool> = roles
        .iter()
        .map(|role| matches!(role, Role::Wanted(_)))
        .collect();
    for block in &blocks {
        let terms = block
            .equations
            .iter()
            .flat_map(|&equation| unknowns.equation(equation as usize));
        for term in terms.filter(|term| block.unknowns.binary_search(&term.symbol).is_err()) {
            needed[term.symbol as usize] = true;
        }
    }

    let mut inverses: FxHashMap<Matrix, Option<Matrix>> = FxHashMap::default();
    let mut work = 0;
    for block in &blocks {
        let matrix = block.matrix(&unknowns);
        if !inverses.contains_key(&matrix) {
            work += (matrix.rows() as u64).pow(3);
            check_work(work)?;
        }
        let Some(inverse) = inverses.entry(matrix).or_insert_with_key(Matrix::inverse) else {
            return Ok(false);
        };
        emit(builder, system, block, inverse, &mut roles, &needed);
    }
    Ok(true)
}

/// The time of a dense matrix, on the scale of [`step_cost`].
fn dense_cost(inputs: usize, outputs: usize) -> usize {
    let tiles = (0..outputs).step_by(MAX_OUTPUTS);
    tiles
        .map(|first| step_cost(inputs, MAX_OUTPUTS.min(outputs - first), false))
        .sum()
}

/// Adds the steps for one block, whose needed unknowns then count as known.
fn emit(
    builder: &mut Builder,
    system: &System,
    block: &Block,
    inverse: &Matrix,
    roles: &mut [Role],
    needed: &[bool],
) {
    let mut sides: Vec<Vec<(Slot, u8)>> = (block.equations.iter())
        .map(|&equation| {
            let known = system
                .equation(equation as usize)
                .iter()
                .filter_map(|term| match roles[term.symbol as usize] {
                    Role::Known(slot) => Some((slot, term.factor)),
                    _ => None,
                });
            known.collect()
        })
        .collect();
    let mut outputs = Vec::new();
    for (index, &unknown) in block
        .unknowns
        .iter()
        .enumerate()
        .filter(|(_, unknown)| needed[**unknown as usize])
    {
        let slot = match roles[unknown as usize] {
            Role::Wanted(slot) => slot,
            _ => builder.temporary(),
        };
        roles[unknown as usize] = Role::Known(slot);
        outputs.push((slot, inverse.row(index)));
    }

    // The inverse is either multiplied into the known sides, or applied to their sums.
    let sums = || sides.iter().filter(|side| side.len() > 1);
    let summing: usize = sums()
        .map(|side| {
            side.len()
                * if side.iter().all(|term| term.1 == 1) {
                    1
                } else {
                    6
                }
                + 6
        })
        .sum();
    if summing + dense_cost(sides.len(), outputs.len())
        < dense_cost(distinct_slots(&sides).len(), outputs.len())
    {
        let mut rows = Vec::new();
        for side in sides.iter_mut().filter(|side| side.len() > 1) {
            let sum = builder.temporary();
            rows.push(Row::new(sum, std::mem::replace(side, vec![(sum, 1)])));
        }
        builder.sparse(rows);
    }
    let inputs = distinct_slots(&sides);
    let column = |slot: &Slot| inputs.binary_search(slot).expect("an input of the block");
    let sides: Vec<Vec<(usize, u8)>> = sides
        .iter()
        .map(|side| {
            side.iter()
                .map(|(slot, factor)| (column(slot), *factor))
                .collect()
        })
        .collect();
    builder.sparse(outputs.into_iter().map(|(output, weights)| {
        let mut factors = vec![0; inputs.len()];
        for (side, &weight) in sides
            .iter()
            .zip(weights)
            .filter(|(_, weight)| **weight != 0)
        {
            side.iter()
                .for_each(|&(input, factor)| factors[input] ^= gf256::mul(factor, weight));
        }
        Row::new(output, inputs.iter().copied().zip(factors))
    }));
}

fn distinct_slots(sides: &[Vec<(Slot, u8)>]) -> Vec<Slot> {
    let mut slots: Vec<Slot> = sides.iter().flatten().map(|term| term.0).collect();
    slots.sort();
    slots.dedup();
    slots
}
