//! Repairs of only some sub-chunks, which fetch only what those depend on.

use std::ops::Range;

use super::choose::unless_too_large;
use crate::base::memory::Vec;
use crate::base::{Result, work};
use crate::codes::{Contribution, Scheme, Shape};
use crate::field::gf256;
use crate::linear::{Echelon, System, Term};
use crate::program::{Builder, Layout, Program, Row, SubChunks};

/// The work on following single rows through a scheme, after which it fetches as for whole shards.
const PRUNING_WORK: u64 = 1_000_000_000;
/// Condensed payloads are dense, so with more outputs than this the arithmetic would outweigh the gain.
const MOST_CONDENSED_ROWS: u32 = 256;

/// What the helpers send, and the rebuild from that.
pub(super) type Repair = (Vec<Contribution>, Program);

/// The scheme, cut down to the wanted sub-chunks, if it works. Its cost is known only once it is solved.
pub(super) fn cut(scheme: Scheme, wanted: Range<usize>) -> Result<Option<Repair>> {
    let Some(whole) = (scheme.rebuild)()? else {
        return Ok(None);
    };
    let is_cut = whole.output_rows()[0] as usize == wanted.len();
    let wanted = if is_cut { 0..wanted.len() } else { wanted };
    let prune = || Ok(pruned(&scheme.contributions, &whole, wanted.clone()));
    let pruned = unless_too_large(work::within(PRUNING_WORK, prune))?.flatten();
    Ok(pruned.or_else(|| Some((scheme.contributions, whole.then_rows(wanted)))))
}

/// The repair in which each helper sends only a basis of what it adds to the outputs, if that is less.
pub(super) fn condensed(
    shape: Shape,
    contributions: &[Contribution],
    rebuild: &Program,
) -> Result<Option<Repair>> {
    let outputs: u32 = rebuild.output_rows().iter().sum();
    if outputs > MOST_CONDENSED_ROWS || contributions.iter().all(|it| it.payload_rows() <= outputs)
    {
        return Ok(None);
    }
    let condense = || Ok(condense(shape, contributions, rebuild));
    Ok(unless_too_large(work::within(PRUNING_WORK, condense))?.flatten())
}

fn condense(shape: Shape, contributions: &[Contribution], rebuild: &Program) -> Option<Repair> {
    // For each helper that matters, its share of each output row and their basis, in its sub-chunks.
    let (mut helpers, mut condensed) = (Vec::new(), Vec::new());
    for (input, contribution) in contributions.iter().enumerate() {
        let (payload, mut shares) = (contribution.payload_terms()?, System::default());
        for row in rebuild.dependence_on(input)? {
            shares.push(row.iter().flat_map(|used| {
                let scaled = |it: &Term| (it.symbol as usize, gf256::mul(it.factor, used.factor));
                payload[used.symbol as usize].iter().map(scaled)
            }));
        }
        let mut span = Echelon::default();
        shares.equations().for_each(|share| _ = span.insert(share));
        let basis = span.into_reduced().ok()?;
        if !basis.is_empty() {
            condensed.push(Contribution::combining(contribution.shard, shape, &basis));
            helpers.push((shares, basis));
        }
    }
    let mut builder = Builder::new(
        Layout::Plain,
        condensed.iter().map(Contribution::payload_rows),
        rebuild.output_rows().iter().copied(),
    );
    let (inputs, outputs) = (builder.inputs(), builder.outputs());
    let outputs = outputs.iter().zip(rebuild.output_rows());
    let outputs = outputs.flat_map(|(first, &rows)| (0..rows as usize).map(|row| first.plus(row)));
    builder.sparse(outputs.enumerate().map(|(row, output)| {
        let terms = helpers
            .iter()
            .zip(&inputs)
            .flat_map(|((shares, basis), input)| {
                // In a reduced basis, a row's factor is that of its leading symbol.
                shares.equation(row).iter().filter_map(|term| {
                    let place = basis.binary_search_by_key(&term.symbol, |it| it[0].symbol);
                    Some((input.plus(place.ok()?), term.factor))
                })
            });
        Row::new(output, terms)
    }));
    Some((condensed, builder.finish()))
}

fn pruned(contributions: &[Contribution], whole: &Program, wanted: Range<usize>) -> Option<Repair> {
    let (rebuild, needed) = whole.pruned(wanted)?;
    let mut kept = Vec::new();
    for (contribution, rows) in contributions
        .iter()
        .zip(&needed)
        .filter(|(_, rows)| !rows.is_empty())
    {
        let (program, places) = match &contribution.program {
            Some(program) => program
                .pruned(rows.iter().copied())
                .map(|(program, mut places)| (Some(program), places.remove(0)))?,
            None => (None, rows.clone()),
        };
        let reads = places
            .iter()
            .map(|&place| contribution.reads.member(place as u64) as usize);
        kept.push(Contribution {
            shard: contribution.shard,
            reads: SubChunks::from_ascending(reads),
            program,
        });
    }
    let output_rows = rebuild.output_rows().iter().copied();
    let mut builder = Builder::new(
        Layout::Plain,
        kept.iter().map(Contribution::payload_rows),
        output_rows,
    );
    let mut payloads = builder.inputs().into_iter();
    let inputs: Vec<_> = needed
        .iter()
        .map(|rows| {
            if rows.is_empty() {
                None
            } else {
                payloads.next()
            }
        })
        .collect();
    builder.call_without(&rebuild, &inputs, &builder.outputs());
    Some((kept, builder.finish()))
}
