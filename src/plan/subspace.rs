//! Payloads as subspaces: their union, their difference, and getting one from others.
//!
//! This is the algebra of payloads that each come from one shard.

use crate::base::memory::{Vec, joined, list};
use crate::base::work;
use crate::codes::{Payload, Repair, Shape};
use crate::field::{ByteMap, gf256};
use crate::linear::{Echelon, System, Term, coordinates};
use crate::program::{Builder, Layout, PackedBuffer, Program, Row};

/// The reduced basis of all that some payloads of one shard hold. A program that is too large to take
/// apart adds nothing to it. `None` if the work runs out.
pub(super) fn span<'a>(
    shape: Shape,
    payloads: impl Iterator<Item = &'a Payload>,
) -> Option<Vec<Vec<Term>>> {
    let rows: Vec<System> = payloads.filter_map(|payload| payload.rows(shape)).collect();
    Echelon::reduced(rows.iter().flat_map(System::equations)).ok()
}

/// One payload for each shard that must send something, ascending, so that all the `wanted` ones
/// follow from those and from what is `held` of each shard. With nothing held, that is their union.
pub(super) fn difference<'a>(
    shape: Shape,
    wanted: impl Iterator<Item = &'a Payload>,
    held: &[Vec<Vec<Term>>],
) -> Option<Vec<Payload>> {
    let (mut wanted, mut due): (Vec<&Payload>, _) = (wanted.collect(), Vec::new());
    wanted.sort_by_key(|payload| payload.shard);
    for wanted in wanted.chunk_by(|a, b| a.shard == b.shard) {
        let held = held.get(wanted[0].shard).map_or(&[][..], |basis| basis);
        due.push(missing(shape, wanted, held)?);
    }
    due.retain(|payload| payload.row_count() > 0);
    Some(due)
}

/// The span of those wanted rows of one shard that add to what is held. The rows are taken as they
/// are, so a transfer stays a transfer, and nothing is read that the wanted payloads would not read.
fn missing(shape: Shape, wanted: &[&Payload], held: &[Vec<Term>]) -> Option<Payload> {
    let first = wanted[0];
    let is_one = wanted[1..].iter().all(|&payload| payload == first);
    if is_one && held.is_empty() {
        return Some(first.clone());
    }
    let (mut known, mut missing) = (Echelon::default(), Echelon::default());
    held.iter().for_each(|row| _ = known.insert(row));
    for payload in wanted {
        for row in payload.rows(shape)?.equations() {
            if known.insert(row).ok()? {
                missing.insert(row).ok()?;
            }
        }
    }
    let missing = Payload::spanning(first.shard, shape, &missing.into_reduced().ok()?);
    // If nothing is saved, the rebuild can do without a further stage.
    let is_all = is_one && missing.send_bytes(8) == first.send_bytes(8);
    Some(if is_all { first.clone() } else { missing })
}

/// Makes every payload as long as the longest.
pub(super) fn pad(shape: Shape, payloads: &mut [Payload]) -> Option<()> {
    // Some bits of each byte cannot be padded to the length of a shard.
    if !payloads.iter().all(Payload::is_packed) {
        let packed = payloads.iter_mut().filter(|payload| payload.is_packed());
        packed.for_each(|payload| *payload = payload.as_stored());
    }
    let longest = payloads.iter().map(Payload::row_count).max().unwrap_or(0);
    for payload in payloads.iter_mut().filter(|it| it.row_count() < longest) {
        *payload = payload.padded(shape, longest)?;
    }
    Some(())
}

/// The rebuild of a repair, as a program that takes the payloads that are `sent` in place of its own.
/// `None` if one of those does not follow from them, or that is too much work to find out.
pub(super) fn rebuild_from(shape: Shape, repair: &Repair, sent: &[&Payload]) -> Option<Program> {
    let (wanted, rebuild) = (&repair.payloads, &repair.rebuild);
    let place = |payload: &Payload| sent.iter().position(|&other| other == payload);
    let is_in_bytes = || {
        rebuild.layout() == Layout::Plain
            && !sent.iter().any(|payload| payload.is_packed())
            && wanted.iter().all(|payload| place(payload).is_some())
    };
    if shape.sub_chunks == 1 && !is_in_bytes() {
        return packed_rebuild_from(shape, repair, sent);
    }
    let mut builder = Builder::new(
        Layout::Plain,
        sent.iter().map(|payload| payload.row_count()),
        rebuild.output_rows().iter().copied(),
    );
    let mut inputs = Vec::new();
    for payload in wanted {
        if let Some(at) = place(payload) {
            inputs.push(builder.input(at));
            continue;
        }
        let region = builder.region(payload.row_count());
        inputs.push(region);
        if let Some(at) = place(&payload.as_stored()).filter(|_| payload.joint().is_none()) {
            // The new node does what the helper would have done.
            let payload = payload.clone().compiled();
            builder.call(payload.program()?, &[builder.input(at)], &[region]);
            continue;
        }
        let sources = builder.inputs();
        let term = |&(at, row, factor): &Source| (sources[at].plus(row), factor);
        let row =
            |(at, sum): (usize, &Vec<Source>)| Row::new(region.plus(at), sum.iter().map(term));
        builder.sparse(express(shape, payload, sent)?.iter().enumerate().map(row));
    }
    builder.call(rebuild, &inputs, &builder.outputs());
    Some(builder.finish())
}

/// The same for bits, multiplied out so that the payloads are unpacked only once.
fn packed_rebuild_from(shape: Shape, repair: &Repair, sent: &[&Payload]) -> Option<Program> {
    let (wanted, rebuild) = (&repair.payloads, &repair.rebuild);
    let lost = rebuild.output_rows().len();
    let mut maps = list![list![ByteMap::default(); sent.len()]; lost];
    for (input, payload) in wanted.iter().enumerate() {
        let sums = express(shape, payload, sent)?;
        for (maps, feeds) in maps.iter_mut().zip(rebuild.first_row_maps(input)) {
            for (sum, image) in sums.iter().zip(feeds.0) {
                (sum.iter()).for_each(|&(at, bit, _)| maps[at].0[bit] ^= image);
            }
        }
    }
    let inputs: Vec<PackedBuffer> = sent.iter().map(|payload| payload.as_buffer()).collect();
    let outputs = list![PackedBuffer::SHARD; lost];
    Some(Program::packed(&inputs, &outputs, |to, from| {
        maps[to][from]
    }))
}

/// The place of a payload that is sent, a row of it, and a factor.
pub(super) type Source = (usize, usize, u8);

/// Each row of the wanted payload, as a sum of rows that are sent.
fn express(shape: Shape, wanted: &Payload, sent: &[&Payload]) -> Option<Vec<Vec<Source>>> {
    if wanted.row_count() == 0 {
        return Some(Vec::new());
    } else if wanted.joint().is_some() {
        let at = sent.iter().position(|&it| it == wanted)?;
        return Some(
            (0..wanted.masks().len())
                .map(|bit| list![(at, bit, 1)])
                .collect(),
        );
    }
    let rows = |it: &&Payload| (it.shard == wanted.shard).then(|| it.rows(shape)).flatten();
    let sent = Vec::from_iter(sent.iter().map(|it| rows(it).unwrap_or_default()));
    sums_of(shape.symbols().1, wanted.rows(shape)?.equations(), &sent)
}

/// The same for any rows over so many symbols.
///
/// Every row that is sent is tagged with a symbol of its own, numbered after those. When they are
/// cancelled from a wanted row, the tags that remain name the rows that it took.
pub(super) fn sums_of<'a>(
    symbols: usize,
    wanted: impl Iterator<Item = &'a [Term]>,
    sent: &[System],
) -> Option<Vec<Vec<Source>>> {
    let (mut span, mut tagged) = (Echelon::default(), Vec::new());
    // The last payload comes first, since it may be all that is wanted.
    for (at, rows) in sent.iter().enumerate().rev() {
        for (row, terms) in rows.equations().enumerate() {
            let symbol = (symbols + tagged.len()) as u32;
            span.insert(&joined([terms, &[Term { symbol, factor: 1 }]]))
                .ok()?;
            tagged.push((at, row));
        }
    }
    let basis = span.into_reduced().ok()?;
    let sum = |row: &[Term]| {
        work::check().ok()?;
        let mut rest = System::default();
        for (at, factor) in coordinates(&basis, row) {
            let terms = basis[at].iter();
            terms.for_each(|term| rest.add(term.symbol as usize, gf256::mul(term.factor, factor)));
        }
        rest.push_sum([row]);
        let source = |term: &Term| {
            let (at, row) = tagged[(term.symbol as usize).checked_sub(symbols)?];
            Some((at, row, term.factor))
        };
        rest.equation(0).iter().map(source).collect()
    };
    wanted.map(sum).collect()
}
