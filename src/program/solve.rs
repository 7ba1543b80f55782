//! From sparse equations to steps: small blocks are inverted one by one, so the structure survives.

use super::builder::step_cost;
use super::{Builder, Row, Slot};
use crate::base::memory::{Map, Vec, list};
use crate::base::{Error, Result, work};
use crate::field::gf256;
use crate::kernel::MAX_OUTPUTS;
use crate::linear::{Block, Matrix, System, Term, triangulate};

/// A sum of up to this many terms costs its reader less than a step of its own would.
const MAX_DEFERRED_TERMS: usize = 2;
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

/// Which later blocks read a symbol.
#[derive(Clone, Copy, PartialEq)]
enum Uses {
    None,
    Block(u32),
    Several,
}

/// What is known of the symbols so far.
struct Values {
    roles: Vec<Role>,
    uses: Vec<Uses>,
    /// Short sums that have no step: the one block that reads them takes their terms instead.
    deferred: Map<u32, Vec<(Slot, u8)>>,
}

impl Values {
    /// The known terms of an equation, each slot once.
    fn known_side(&self, equation: &[Term]) -> Vec<(Slot, u8)> {
        let mut side = Vec::with_capacity(equation.len());
        for term in equation {
            if let Role::Known(slot) = self.roles[term.symbol as usize] {
                side.push((slot, term.factor));
            } else if let Some(terms) = self.deferred.get(&term.symbol) {
                side.extend(
                    terms
                        .iter()
                        .map(|&(slot, factor)| (slot, gf256::mul(factor, term.factor))),
                );
            }
        }
        side.sort_unstable_by_key(|term| term.0);
        side.dedup_by(|next, kept| {
            kept.1 ^= if next.0 == kept.0 { next.1 } else { 0 };
            next.0 == kept.0
        });
        side.retain(|term| term.1 != 0);
        side
    }
}

/// Adds steps that compute the wanted symbols; those beyond `roles` are unknown. Returns `false`,
/// leaving the builder unusable, if the equations do not determine them.
pub(crate) fn solve(builder: &mut Builder, system: &System, mut roles: Vec<Role>) -> Result<bool> {
    work::check()?;
    roles.resize(roles.len().max(system.symbols()), Role::Unknown);
    let unknowns =
        system.restricted(|symbol| matches!(roles[symbol], Role::Wanted(_) | Role::Unknown));
    // Row by row across the outputs, so that what a block leaves for its neighbours is soon used.
    let place = |symbol: usize| match roles[symbol] {
        Role::Wanted(slot) => Some((slot.row, symbol)),
        _ => None,
    };
    let mut wanted: Vec<(u32, usize)> = (0..roles.len()).filter_map(place).collect();
    wanted.sort_unstable();
    let wanted = wanted.into_iter().map(|(_, symbol)| symbol);
    let Some(blocks) = triangulate(&unknowns, wanted)? else {
        return Ok(false);
    };
    let blocks = join_siblings(system, blocks);
    let cells = blocks
        .iter()
        .map(|block| (block.unknowns.len() as u64).pow(2))
        .sum();
    check_cells(cells)?;
    work::foresee(cells)?;

    let mut uses = list![Uses::None; roles.len()];
    for (index, block) in blocks.iter().enumerate() {
        let terms = block
            .equations
            .iter()
            .flat_map(|&equation| unknowns.equation(equation as usize));
        for term in terms.filter(|term| block.unknowns.binary_search(&term.symbol).is_err()) {
            let uses = &mut uses[term.symbol as usize];
            let alone = Uses::Block(index as u32);
            *uses = if *uses == Uses::None || *uses == alone {
                alone
            } else {
                Uses::Several
            };
        }
    }
    let mut values = Values {
        roles,
        uses,
        deferred: Map::default(),
    };

    // Many blocks are alike. All are counted before any is inverted, so that a refusal is quick.
    let mut numbers: Map<Matrix, usize> = Map::default();
    let number = |block: &Block| {
        let next = numbers.len();
        *numbers.entry(block.matrix(&unknowns)).or_insert(next)
    };
    let kinds: Vec<usize> = blocks.iter().map(number).collect();
    drop(unknowns);
    let cube = |matrix: &Matrix| (matrix.rows() as u64).pow(3);
    check_work(numbers.keys().map(cube).sum())?;
    let inverting = |order: usize| order as u64 * Matrix::pivot_work(order, 2 * order);
    work::foresee(numbers.keys().map(|matrix| inverting(matrix.rows())).sum())?;
    let mut matrices = Vec::from_iter(numbers);
    matrices.sort_unstable_by_key(|&(_, number)| number);
    let inverses = matrices.into_iter().map(|(matrix, _)| matrix.inverse());
    let Some(inverses) = inverses.collect::<Option<Vec<Matrix>>>() else {
        return Ok(false);
    };
    for (block, &kind) in blocks.into_iter().zip(&kinds) {
        emit(builder, system, &block, &inverses[kind], &mut values)?;
    }
    Ok(true)
}

/// Joins single equations that read the same symbols, as the parity rows of a systematic code do, so
/// that they can share one pass. What the first needs is all that the others need.
fn join_siblings(system: &System, blocks: Vec<Block>) -> Vec<Block> {
    let mut joined: Vec<Block> = Vec::with_capacity(blocks.len());
    let mut open: Map<Vec<u32>, usize> = Map::default();
    for block in blocks {
        if let (&[unknown], &[equation]) = (&block.unknowns[..], &block.equations[..])
            && system.equation(equation as usize).len() > MAX_DEFERRED_TERMS + 1
        {
            let symbols = system
                .equation(equation as usize)
                .iter()
                .map(|term| term.symbol);
            let first = open
                .entry(symbols.filter(|&symbol| symbol != unknown).collect())
                .or_insert(joined.len());
            if let Some(Block {
                unknowns,
                equations,
            }) = joined
                .get_mut(*first)
                .filter(|first| first.unknowns.len() < MAX_OUTPUTS)
            {
                unknowns.insert(unknowns.partition_point(|&other| other < unknown), unknown);
                equations.insert(
                    equations.partition_point(|&other| other < equation),
                    equation,
                );
                continue;
            }
            *first = joined.len();
        }
        joined.push(block);
    }
    joined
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
    values: &mut Values,
) -> Result<()> {
    let side = |&equation: &u32| values.known_side(system.equation(equation as usize));
    let mut sides: Vec<Vec<(Slot, u8)>> = block.equations.iter().map(side).collect();
    let mut outputs = Vec::new();
    for (index, &unknown) in block.unknowns.iter().enumerate() {
        let slot = match (
            values.roles[unknown as usize],
            values.uses[unknown as usize],
            &sides[..],
        ) {
            (Role::Wanted(slot), ..) => slot,
            (_, Uses::None, _) => continue,
            (_, Uses::Block(_), [side]) if side.len() <= MAX_DEFERRED_TERMS => {
                let scaled = side
                    .iter()
                    .map(|&(slot, factor)| (slot, gf256::mul(factor, inverse[(0, 0)])));
                values.deferred.insert(unknown, scaled.collect());
                return Ok(());
            }
            _ => builder.temporary(),
        };
        values.roles[unknown as usize] = Role::Known(slot);
        outputs.push((slot, inverse.row(index)));
    }

    if summing_first_pays(&sides, outputs.len()) {
        sum_each(builder, &mut sides);
    }
    // The inverse is multiplied into what the sides now hold.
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
    let work_each = 3 * sides.iter().map(|side| side.len()).sum::<usize>();
    work::foresee((outputs.len() * work_each) as u64)?;
    builder.sparse(outputs.into_iter().map(|(output, weights)| {
        work::spend(work_each);
        let mut factors = list![0; inputs.len()];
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
    Ok(())
}

/// Whether to sum each known side and apply the inverse to the sums. The other way is one dense
/// matrix over all the terms: it stores no sums, but every output reads every term.
fn summing_first_pays(sides: &[Vec<(Slot, u8)>], outputs: usize) -> bool {
    if sides.len() < 2 {
        return false;
    }
    let summing: usize = sides.iter().map(|side| sum_cost(side)).sum();
    let by_sums = summing + dense_cost(sides.len(), outputs);
    let by_terms = dense_cost(distinct_slots(sides).len(), outputs);
    by_sums < by_terms
}

/// The time of summing a side into a temporary, on the scale of [`step_cost`].
fn sum_cost(side: &[(Slot, u8)]) -> usize {
    const XOR: usize = 1;
    const PRODUCT: usize = 6;
    const STORE: usize = 6;
    match side.len() {
        0 | 1 => 0,
        terms if side.iter().all(|&(_, factor)| factor == 1) => terms * XOR + STORE,
        terms => terms * PRODUCT + STORE,
    }
}

/// Replaces each side of several terms by a temporary that holds their sum.
fn sum_each(builder: &mut Builder, sides: &mut [Vec<(Slot, u8)>]) {
    let mut rows = Vec::new();
    for side in sides.iter_mut().filter(|side| side.len() > 1) {
        let sum = builder.temporary();
        rows.push(Row::new(sum, std::mem::replace(side, list![(sum, 1)])));
    }
    builder.sparse(rows);
}

fn distinct_slots(sides: &[Vec<(Slot, u8)>]) -> Vec<Slot> {
    let mut slots: Vec<Slot> = sides.iter().flatten().map(|term| term.0).collect();
    slots.sort_unstable();
    slots.dedup();
    slots
}
