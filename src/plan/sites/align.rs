//! Alignment: from a code and its sites to the columns that [`anneal`](super::anneal) works on, and back.

use super::anneal::{Annealer, COLUMN_BITS, Column, mapped};
use super::dense;
use crate::base::memory::{Vec, list};
use crate::base::{Result, Strategy};
use crate::codes::{Payload, Repair, Scheme};
use crate::field::ByteMap;
use crate::linear::{Echelon, System, Term};
use crate::plan::problem::Problem;

/// The moves among repairs by whole bytes, if the code has one sub-chunk and if it has more. They take
/// less arithmetic than those by bits, so they come first, and win ties.
const BYTE_MOVES: [usize; 2] = [60, 1500];
/// Ten times as many would save under 1% more.
const BIT_MOVES: usize = 1500;

/// The best repair that the search finds. `flat` is another that it may start from.
pub(super) fn scheme<'a>(
    problem: &Problem<'a>,
    flat: Option<&Repair>,
) -> Result<Option<Scheme<'a>>> {
    let (shape, loss) = (problem.shape, &problem.loss);
    let sources = problem.family.sources(&loss.available, &[])?;
    let room = (COLUMN_BITS / 8).saturating_sub(problem.output_rows()) / shape.sub_chunks;
    let spares = loss.available.iter().filter(|it| !sources.contains(it));
    let spares = Vec::from_iter(spares.copied().take(room));
    if spares.is_empty() {
        return Ok(None);
    }
    let mut wanted = Vec::from_iter(loss.lost.iter().chain(&spares).copied());
    wanted.sort_unstable();
    let decoder = problem.family.decoder(&sources, &wanted)?;
    let whole = Vec::from_iter(sources.iter().map(|&it| Payload::whole(it, shape)));
    let Some(decoded) = dense::equations(shape, &decoder, &whole) else {
        return Ok(None);
    };
    let of = |shard: &usize| decoded[wanted.partition_point(|it| it < shard)].equations();
    let (stripe, symbols) = (Stripe(problem), shape.symbols().1);
    let rows = match shape.sub_chunks {
        1 => 0..symbols,
        _ => problem.constraints.wanted(shape),
    };
    let shares = loss
        .lost
        .iter()
        .flat_map(|it| of(it).take(rows.end).skip(rows.start));
    let mut columns = stripe.columns(shares.chain(spares.iter().flat_map(of)));
    let spare_symbols = Vec::from_iter(
        spares
            .iter()
            .flat_map(|it| it * symbols..(it + 1) * symbols),
    );
    for (place, &symbol) in spare_symbols.iter().enumerate() {
        columns[symbol] = 1 << (8 * problem.output_rows() + place * stripe.symbol_bits());
    }

    let Some(sites) = stripe.sites(&columns) else {
        return Ok(None);
    };
    let mut annealer = Annealer::new(
        problem.output_rows(),
        spares.len() * shape.sub_chunks,
        &sites,
    );
    annealer.run(8, BYTE_MOVES[usize::from(shape.sub_chunks > 1)], &[]);
    if shape.sub_chunks == 1 {
        // Where most shards have a site of their own, the table's repairs are the better start.
        let is_nearly_flat = 3 * sites.len() > 2 * loss.available.len();
        let flat = flat.and_then(|it| dense::equations(shape, &it.rebuild, &it.payloads));
        if let Some(flat) = flat.filter(|_| is_nearly_flat) {
            let theirs = stripe.columns(flat.iter().flat_map(System::equations));
            let start = Vec::from_iter(spare_symbols.iter().map(|&symbol| theirs[symbol]));
            annealer.run(1, BIT_MOVES / 2, &start);
        }
        annealer.run(1, BIT_MOVES, &[]);
    }

    columns.iter_mut().for_each(|it| *it = annealer.share(*it));
    let (bits, mut outputs) = (
        stripe.symbol_bits(),
        list![System::default(); loss.lost.len()],
    );
    for row in 0..outputs.len() * rows.len() {
        let factor = |column: &Column| (column >> (row * bits)) as u8 & u8::MAX >> (8 - bits);
        outputs[row / rows.len()].push(columns.iter().map(factor).enumerate());
    }
    Ok(dense::scheme(problem, Strategy::Aligned, outputs))
}

struct Stripe<'a>(&'a Problem<'a>);

impl Stripe<'_> {
    fn symbol_bits(&self) -> usize {
        if self.0.shape.sub_chunks == 1 { 1 } else { 8 }
    }

    /// For each symbol of the stripe, its factors in these rows, packed.
    fn columns<'r>(&self, rows: impl Iterator<Item = &'r [Term]>) -> Vec<Column> {
        let mut columns = list![0; self.0.shape.shards() * self.0.shape.symbols().1];
        for (row, terms) in rows.enumerate() {
            for term in terms {
                columns[term.symbol as usize] |=
                    Column::from(term.factor) << (row * self.symbol_bits());
            }
        }
        columns
    }

    /// For each site that pays, the columns of every change to its shards that its kept payloads do
    /// not show. `None` if there is no such site.
    fn sites(&self, columns: &[Column]) -> Option<Vec<Vec<Column>>> {
        let (problem, symbols) = (self.0, self.0.shape.symbols().1);
        let kept = Vec::from_iter(
            problem
                .kept
                .iter()
                .filter_map(|it| dense::rows(problem.shape, it)),
        );
        let times = |factor: u8, column: Column| mapped(ByteMap::scalar(factor), column);
        let mut sites = Vec::new();
        for shards in problem.sites?.foreign(problem.loss.available.clone()) {
            let is_here = |term: &Term| shards.contains(&(term.symbol as usize / symbols));
            let rows = kept.iter().flat_map(System::equations);
            let held = Echelon::reduced(rows.filter(|row| row.iter().all(is_here))).ok()?;
            let mut unseen = Vec::new();
            for symbol in shards
                .iter()
                .flat_map(|it| it * symbols..(it + 1) * symbols)
            {
                // A row's leading symbol cancels the others in it, and itself.
                let mut column = columns[symbol];
                for row in &held {
                    let term = row.iter().find(|term| term.symbol as usize == symbol);
                    column ^=
                        term.map_or(0, |it| times(it.factor, columns[row[0].symbol as usize]));
                }
                unseen.extend((0..self.symbol_bits()).map(|bit| times(1 << bit, column)));
            }
            sites.push(unseen);
        }
        (!sites.is_empty()).then_some(sites)
    }
}
