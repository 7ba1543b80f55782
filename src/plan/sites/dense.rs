//! Sites that send a basis of what they add to the outputs.
//!
//! Symbols are numbered through the stripe here. A site's basis is reduced, and each row goes into the
//! payload of the shard that it leads in. So no payload is longer than a shard.

use crate::base::memory::{Vec, boxed, list};
use crate::base::{MAX_SHARDS, Strategy};
use crate::codes::{Joint, Payload, Repair, Scheme, Shape};
use crate::field::{ByteMap, gf256};
use crate::linear::{Echelon, System, Term};
use crate::plan::problem::Problem;
use crate::plan::subspace::{Source, sums_of};
use crate::program::{Builder, Layout, PackedBuffer, Program, Row};

/// With more sub-chunks, a basis saves about 1% over a sum, and takes far more arithmetic.
const MOST_SYMBOLS: usize = 8;
const MOST_LOST: usize = 16;

/// Whether the problem's sites combine in this way.
pub(in crate::plan) fn is_dense(problem: &Problem) -> bool {
    problem.combining_sites().is_some()
        && problem.shape.symbols().1 <= MOST_SYMBOLS
        && problem.loss.lost.len() <= MOST_LOST
}

/// For each output of a program that takes these payloads, its rows as sums of the stripe's symbols.
pub(super) fn equations(
    shape: Shape,
    program: &Program,
    inputs: &[Payload],
) -> Option<Vec<System>> {
    let is_bits = shape.sub_chunks == 1;
    let symbols = |&rows: &u32| {
        if is_bits {
            program.layout().bytes(rows, 8)
        } else {
            rows.into()
        }
    };
    let counts = Vec::from_iter(
        program
            .output_rows()
            .iter()
            .map(|rows| symbols(rows) as usize),
    );
    let mut sums = list![Vec::new(); counts.iter().sum()];
    for (input, payload) in inputs.iter().enumerate() {
        let rows = rows(shape, payload)?;
        let mut add = |sum: usize, row: usize, factor: u8| {
            let scaled = |it: &Term| (it.symbol as usize, gf256::mul(it.factor, factor));
            sums[sum].extend(rows.equation(row).iter().map(scaled));
        };
        if is_bits {
            let masks = program.first_row_maps(input).into_iter().zip(&counts);
            let masks = masks.flat_map(|(map, &count)| map.transposed().0.into_iter().take(count));
            for (sum, mask) in masks.enumerate() {
                let taken = (0..rows.len()).filter(|row| mask >> row & 1 == 1);
                taken.for_each(|row| add(sum, row, 1));
            }
        } else {
            for (sum, terms) in program.dependence_on(input)?.iter().enumerate() {
                terms
                    .iter()
                    .for_each(|it| add(sum, it.symbol as usize, it.factor));
            }
        }
    }
    let (mut sums, mut outputs) = (sums.into_iter(), list![System::default(); counts.len()]);
    for (output, &count) in outputs.iter_mut().zip(&counts) {
        sums.by_ref().take(count).for_each(|sum| output.push(sum));
    }
    Some(outputs)
}

/// A payload's rows as sums of the stripe's symbols.
pub(super) fn rows(shape: Shape, payload: &Payload) -> Option<System> {
    let (first, mut rows) = (payload.shard * shape.symbols().1, System::default());
    if let Some(joint) = payload.joint() {
        let Ok(output) = joint.senders.binary_search(&payload.shard) else {
            return Some(rows);
        };
        return Some(equations(shape, &joint.program, &joint.members)?.swap_remove(output));
    }
    for row in payload.rows(shape)?.equations() {
        rows.push(row.iter().map(|it| (first + it.symbol as usize, it.factor)));
    }
    Some(rows)
}

/// As [`Problem::fit`].
pub(in crate::plan) fn fit<'a>(problem: &Problem<'a>, repair: Repair) -> Option<Scheme<'a>> {
    let outputs = equations(problem.shape, &repair.rebuild, &repair.payloads)?;
    scheme(problem, repair.strategy, outputs)
}

/// The scheme that gives the lost shards as these sums.
pub(super) fn scheme<'a>(
    problem: &Problem<'a>,
    strategy: Strategy,
    outputs: Vec<System>,
) -> Option<Scheme<'a>> {
    let (shape, kept, payloads) = (problem.shape, problem.kept, due(problem, &outputs)?);
    let sent = Vec::from_iter(kept.iter().chain(&payloads).cloned());
    Some(Scheme {
        strategy,
        payloads,
        rebuild: boxed(move || Ok(program(shape, &sent, &outputs))),
    })
}

/// The payloads that serve several rebuilds in place of these, and the rebuilds from those.
pub(super) fn combine(
    problem: &Problem,
    payloads: &[Payload],
    rebuilds: &[&Program],
) -> Option<(Vec<Payload>, Vec<Program>)> {
    let (shape, mut outputs) = (problem.shape, Vec::new());
    for rebuild in rebuilds {
        outputs.extend(equations(shape, rebuild, payloads)?);
    }
    let due = due(problem, &outputs)?;
    let rebuilds = outputs.chunks(problem.loss.lost.len());
    let rebuilds = rebuilds
        .map(|it| program(shape, &due, it))
        .collect::<Option<_>>()?;
    Some((due, rebuilds))
}

/// What must be sent beside the kept payloads. `None` if that takes a shard that is not available.
fn due(problem: &Problem, outputs: &[System]) -> Option<Vec<Payload>> {
    let (shape, sites, symbols) = (problem.shape, problem.sites?, problem.shape.symbols().1);
    let shard_of = |term: &Term| term.symbol as usize / symbols;
    let mut known = Echelon::default();
    for payload in problem.kept {
        let held = rows(shape, payload).unwrap_or_default();
        held.equations()
            .try_for_each(|row| known.insert(row).map(drop))
            .ok()?;
    }
    let mut due = Vec::new();
    for site in sites.split(0..shape.shards()) {
        let mut missing = Echelon::default();
        for row in outputs.iter().flat_map(System::equations) {
            let is_here = |it: &&Term| sites.are_together(shard_of(it), site[0]);
            let part = Vec::from_iter(row.iter().filter(is_here).copied());
            if known.insert(&part).ok()? {
                missing.insert(&part).ok()?;
            }
        }
        let basis = missing.into_reduced().ok()?;
        let reading = |&shard: &usize| {
            let terms = basis.iter().flatten().filter(|it| shard_of(it) == shard);
            Payload::reading(shard, shape, terms)
        };
        let members = Vec::from_iter(site.iter().map(reading).filter(|it| it.row_count() > 0));
        let led = Vec::from_iter(basis.chunk_by(|a, b| shard_of(&a[0]) == shard_of(&b[0])));
        if !members
            .iter()
            .all(|it| problem.loss.available.contains(&it.shard))
        {
            return None;
        } else if sites.is_home(site[0]) {
            due.extend(members);
        } else if basis
            .iter()
            .all(|row| shard_of(&row[0]) == shard_of(&row[row.len() - 1]))
        {
            due.extend(
                led.iter()
                    .map(|rows| Payload::spanning(shard_of(&rows[0][0]), shape, rows)),
            );
        } else {
            let mut wanted = list![System::default(); led.len()];
            for (payload, rows) in wanted.iter_mut().zip(&led) {
                rows.iter().for_each(|row| payload.push_sum([&row[..]]));
            }
            let joint = Joint {
                program: program(shape, &members, &wanted)?,
                senders: led.iter().map(|rows| shard_of(&rows[0][0])).collect(),
                members,
            };
            let fits = joint.members.len() + joint.senders.len() <= MAX_SHARDS;
            due.extend(fits.then(|| joint.payloads())?);
        }
    }
    due.sort_by_key(|payload| payload.shard);
    Some(due)
}

/// The program from some payloads to outputs with these rows, if they follow from them.
fn program(shape: Shape, inputs: &[Payload], outputs: &[System]) -> Option<Program> {
    let known = Vec::from_iter(inputs.iter().map(|it| rows(shape, it).unwrap_or_default()));
    let wanted = outputs.iter().flat_map(System::equations);
    let sums = sums_of(shape.shards() * shape.symbols().1, wanted, &known)?;
    let places = outputs.iter().enumerate();
    let places = places.flat_map(|(output, rows)| (0..rows.len()).map(move |row| (output, row)));
    if shape.sub_chunks == 1 {
        let mut maps = list![list![ByteMap::default(); inputs.len()]; outputs.len()];
        for ((output, bit), sum) in places.zip(&sums) {
            sum.iter()
                .for_each(|&(input, row, _)| maps[output][input].0[row] ^= 1 << bit);
        }
        let buffer = |it: &System| PackedBuffer {
            bits: it.len(),
            rows: it.len() as u32,
        };
        let inputs = Vec::from_iter(inputs.iter().map(Payload::as_buffer));
        let outputs = Vec::from_iter(outputs.iter().map(buffer));
        return Some(Program::bitwise(&inputs, &outputs, |to, from| {
            maps[to][from]
        }));
    }
    let output_rows = outputs.iter().map(|rows| rows.len() as u32);
    let mut builder = Builder::new(
        Layout::Plain,
        inputs.iter().map(Payload::row_count),
        output_rows,
    );
    let (from, to) = (builder.inputs(), builder.outputs());
    let term = |&(input, row, factor): &Source| (from[input].plus(row), factor);
    builder.sparse(
        places
            .zip(&sums)
            .map(|((output, row), sum)| Row::new(to[output].plus(row), sum.iter().map(term))),
    );
    Some(builder.finish())
}
