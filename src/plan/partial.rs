//! Repairs of only some sub-chunks, which fetch only what those depend on.

use std::ops::Range;

use super::contest::unless_refused;
use super::problem::Problem;
use crate::base::memory::Vec;
use crate::base::{Result, work};
use crate::codes::{Payload, Repair, Shape};
use crate::field::gf256;
use crate::linear::{Echelon, System, Term, coordinates};
use crate::program::{Builder, Layout, Row};

/// The work on following single rows through a repair, after which it fetches as for whole shards.
const PRUNING_WORK: u64 = 1_000_000_000;
/// Condensed payloads are dense, so with more outputs than this the arithmetic would outweigh the gain.
const MOST_CONDENSED_ROWS: u32 = 256;

/// The repair without what the wanted sub-chunks do not depend on.
pub(super) fn pruned(problem: &Problem, whole: Repair) -> Result<Repair> {
    let wanted = problem.constraints.wanted(problem.shape);
    let is_cut = whole.rebuild.output_rows()[0] as usize == wanted.len();
    let wanted = if is_cut { 0..wanted.len() } else { wanted };
    let prune = || Ok(prune(problem.shape, &whole, wanted.clone()));
    let pruned = unless_refused(work::within(PRUNING_WORK, prune))?.flatten();
    Ok(pruned.unwrap_or_else(|| Repair {
        rebuild: whole.rebuild.then_rows(wanted),
        ..whole
    }))
}

fn prune(shape: Shape, whole: &Repair, wanted: Range<usize>) -> Option<Repair> {
    let (rebuild, needed) = whole.rebuild.pruned(wanted)?;
    let used = whole
        .payloads
        .iter()
        .zip(&needed)
        .filter(|it| !it.1.is_empty());
    let payloads = used.map(|(payload, rows)| payload.selected(shape, rows));
    let payloads: Vec<Payload> = payloads.collect::<Option<_>>()?;
    let mut builder = builder_for(&payloads, rebuild.output_rows());
    let mut inputs = builder.inputs().into_iter();
    let input = |rows: &Vec<usize>| (!rows.is_empty()).then(|| inputs.next()).flatten();
    let inputs: Vec<_> = needed.iter().map(input).collect();
    builder.call_without(&rebuild, &inputs, &builder.outputs());
    Some(Repair {
        strategy: whole.strategy,
        payloads,
        rebuild: builder.finish(),
    })
}

/// The repair in which each helper sends only a basis of what it adds to the outputs, if that is less
/// and the request lets helpers compute. Such a payload depends on who else helps, so a spare helper
/// could not stand in for its sender.
pub(super) fn condensed(problem: &Problem, repair: &Repair) -> Result<Option<Repair>> {
    let outputs: u32 = repair.rebuild.output_rows().iter().sum();
    let saves = repair.payloads.iter().any(|it| it.row_count() > outputs);
    let is_allowed = !problem.constraints.transfer_only && !problem.request.spare;
    if outputs > MOST_CONDENSED_ROWS || !saves || !is_allowed {
        return Ok(None);
    }
    let condense = || Ok(condense(problem.shape, repair));
    Ok(unless_refused(work::within(PRUNING_WORK, condense))?.flatten())
}

fn condense(shape: Shape, repair: &Repair) -> Option<Repair> {
    // For each helper that matters, its share of each output row and their basis, in its sub-chunks.
    let (mut helpers, mut payloads) = (Vec::new(), Vec::new());
    for (input, payload) in repair.payloads.iter().enumerate() {
        let (rows, mut shares) = (payload.rows(shape)?, System::default());
        for row in repair.rebuild.dependence_on(input)? {
            shares.push(row.iter().flat_map(|used| {
                let scaled = |it: &Term| (it.symbol as usize, gf256::mul(it.factor, used.factor));
                rows.equation(used.symbol as usize).iter().map(scaled)
            }));
        }
        let basis = Echelon::reduced(shares.equations()).ok()?;
        if !basis.is_empty() {
            payloads.push(Payload::spanning(payload.shard, shape, &basis));
            helpers.push((shares, basis));
        }
    }
    let output_rows = repair.rebuild.output_rows();
    let mut builder = builder_for(&payloads, output_rows);
    let (inputs, outputs) = (builder.inputs(), builder.outputs());
    let outputs = outputs.iter().zip(output_rows);
    let outputs = outputs.flat_map(|(first, &rows)| (0..rows as usize).map(|row| first.plus(row)));
    builder.sparse(outputs.enumerate().map(|(row, output)| {
        let terms = helpers
            .iter()
            .zip(&inputs)
            .flat_map(|((shares, basis), input)| {
                coordinates(basis, shares.equation(row))
                    .map(|(at, factor)| (input.plus(at), factor))
            });
        Row::new(output, terms)
    }));
    Some(Repair {
        strategy: repair.strategy,
        payloads,
        rebuild: builder.finish(),
    })
}

fn builder_for(payloads: &[Payload], output_rows: &[u32]) -> Builder {
    let input_rows = payloads.iter().map(Payload::row_count);
    Builder::new(Layout::Plain, input_rows, output_rows.iter().copied())
}
