//! Subtracts the payloads that the new node holds from what a rebuild wants.
//!
//! A payload is rows, each a sum of its shard's symbols. Those are the sub-chunks or, where there is
//! only one, the eight bits of a byte. Sums of bits have only factors of 1, so one algebra serves both.

use super::adapt;
use crate::base::memory::{Vec, list};
use crate::base::{Result, work};
use crate::codes::{Constraints, Contribution, Shape};
use crate::field::{ByteMap, gf256};
use crate::linear::{Echelon, System, Term};
use crate::program::{Builder, Layout, PackedInput, Program, Row};

type Rows = Vec<Vec<Term>>;

/// The payloads that have arrived.
pub(super) struct Held<'a> {
    pub shape: Shape,
    /// In the order in which a rebuild takes them. A shard may have several.
    pub kept: &'a [Contribution],
    /// For each shard, the reduced basis of what it has sent.
    bases: Vec<Rows>,
}

impl<'a> Held<'a> {
    /// A payload helps only where exactly it is wanted.
    pub(super) fn opaque(shape: Shape, kept: &'a [Contribution]) -> Self {
        let bases = list![Vec::new(); shape.shards()];
        Self { shape, kept, bases }
    }

    pub(super) fn new(shape: Shape, kept: &'a [Contribution]) -> Result<Self> {
        let mut held = Self::opaque(shape, kept);
        for shard in 0..shape.shards() {
            let mut span = Echelon::default();
            for payload in kept.iter().filter(|payload| payload.shard == shard) {
                let rows = held.rows(payload).unwrap_or_default();
                rows.iter().for_each(|row| _ = span.insert(row));
            }
            held.bases[shard] = span.into_reduced()?;
        }
        Ok(held)
    }

    fn is_binary(&self) -> bool {
        self.shape.sub_chunks == 1
    }

    fn symbols(&self) -> usize {
        if self.is_binary() {
            8
        } else {
            self.shape.sub_chunks
        }
    }

    /// The share of a shard, from 0 to 1, that is not held.
    pub(super) fn missing_share(&self, shard: usize) -> f64 {
        if (self.kept).contains(&Contribution::whole(shard, self.shape.sub_chunks)) {
            return 0.0;
        }
        1.0 - self.bases[shard].len() as f64 / self.symbols() as f64
    }

    /// One contribution for each shard that has sent something, which spans all that it sent.
    pub(super) fn spans(&self) -> Vec<Contribution> {
        let bases = self.bases.iter().enumerate();
        bases
            .filter(|(_, basis)| !basis.is_empty())
            .map(|(shard, basis)| self.sending(shard, basis))
            .collect()
    }

    /// `None` if the helper's program is too large to take apart.
    fn rows(&self, payload: &Contribution) -> Option<Rows> {
        if !self.is_binary() {
            return payload.payload_terms();
        }
        let row = |&mask: &u8| {
            let bits = (0..8).filter(|bit| mask >> bit & 1 == 1);
            bits.map(|symbol| Term { symbol, factor: 1 }).collect()
        };
        Some(payload.masks().iter().map(row).collect())
    }

    fn sending(&self, shard: usize, basis: &[Vec<Term>]) -> Contribution {
        if !self.is_binary() {
            return Contribution::combining(shard, self.shape, basis);
        }
        let masks: Vec<u8> = basis.iter().map(|row| mask_of(row)).collect();
        Contribution::tracing(shard, &masks)
    }

    /// What must still be sent for the wanted payloads to follow, as the constraints need it.
    /// `None` if that takes a shard that is not available, or a program too large to take apart.
    pub(super) fn missing(
        &self,
        wanted: &[Contribution],
        available: &[usize],
        constraints: Constraints,
    ) -> Option<Vec<Contribution>> {
        let mut extras = Vec::new();
        for shard in 0..self.shape.shards() {
            let is_open = |want: &&Contribution| want.shard == shard && !self.kept.contains(want);
            let open: Vec<&Contribution> = wanted.iter().filter(is_open).collect();
            let extra = match (&open[..], &self.bases[shard][..]) {
                ([], _) => None,
                (&[want], []) => Some(want.clone()),
                _ => self.missing_of(shard, &open, constraints)?,
            };
            if extra.is_some() && !available.contains(&shard) {
                return None;
            }
            extras.extend(extra);
        }
        let send_as_read = |extras: &mut [Contribution]| {
            extras.iter_mut().for_each(|extra| extra.program = None);
        };
        if constraints.transfer_only {
            send_as_read(&mut extras);
        }
        // Bits cannot be padded to the length of a shard.
        if constraints.equal_payloads && adapt::pad(&mut extras).is_none() {
            send_as_read(&mut extras);
        }
        Some(extras)
    }

    /// Those wanted rows that add to the span of what is held. Taking them as they are keeps a
    /// transfer a transfer, and reads nothing that the wanted payloads would not.
    fn missing_of(
        &self,
        shard: usize,
        wanted: &[&Contribution],
        constraints: Constraints,
    ) -> Option<Option<Contribution>> {
        let (mut span, mut missing) = (Echelon::default(), Echelon::default());
        (self.bases[shard].iter()).for_each(|row| _ = span.insert(row));
        let mut is_any_held = false;
        for want in wanted {
            for row in self.rows(want)? {
                if span.insert(&row).ok()? {
                    missing.insert(&row).ok()?;
                } else {
                    is_any_held = true;
                }
            }
        }
        let missing = missing.into_reduced().ok()?;
        Some(match wanted {
            _ if missing.is_empty() => None,
            &[want] if !is_any_held && !constraints.transfer_only => Some(want.clone()),
            _ => Some(self.sending(shard, &missing)),
        })
    }

    /// A rebuild from the wanted payloads, as one from the kept payloads and then the extra ones.
    pub(super) fn rebuild(
        &self,
        rebuild: &Program,
        wanted: &[Contribution],
        extras: &[Contribution],
    ) -> Option<Program> {
        let payloads: Vec<&Contribution> = self.kept.iter().chain(extras).collect();
        let place = |want: &Contribution| payloads.iter().position(|&payload| payload == want);
        let is_as_sent = rebuild.layout() == Layout::Plain
            && !payloads.iter().any(|payload| payload.is_packed())
            && wanted.iter().all(|want| place(want).is_some());
        if self.is_binary() && !is_as_sent {
            return self.packed_rebuild(rebuild, wanted, &payloads);
        }
        let mut builder = Builder::new(
            Layout::Plain,
            payloads.iter().map(|payload| payload.payload_rows()),
            rebuild.output_rows().iter().copied(),
        );
        let mut inputs = Vec::new();
        for want in wanted {
            if let Some(place) = place(want) {
                inputs.push(builder.input(place));
                continue;
            }
            let Recipe { sources, sums } = self.recipe(want, &payloads)?;
            let region = builder.region(want.payload_rows());
            let term = |term: &Term| {
                let (payload, row) = sources[term.symbol as usize];
                (builder.input(payload).plus(row), term.factor)
            };
            let row =
                |(at, sum): (usize, &Vec<Term>)| Row::new(region.plus(at), sum.iter().map(term));
            let rows: Vec<Row> = sums.iter().enumerate().map(row).collect();
            builder.sparse(rows);
            inputs.push(region);
        }
        builder.call(rebuild, &inputs, &builder.outputs());
        Some(builder.finish())
    }

    /// The same for bits, multiplied out so that the payloads are unpacked only once.
    fn packed_rebuild(
        &self,
        rebuild: &Program,
        wanted: &[Contribution],
        payloads: &[&Contribution],
    ) -> Option<Program> {
        let lost = rebuild.output_rows().len();
        let mut maps = list![list![ByteMap::default(); payloads.len()]; lost];
        for (input, want) in wanted.iter().enumerate() {
            let Recipe { sources, sums } = self.recipe(want, payloads)?;
            for (maps, feeds) in maps.iter_mut().zip(rebuild.first_row_maps(input)) {
                for (sum, image) in sums.iter().zip(feeds.0) {
                    for (payload, bit) in sum.iter().map(|term| sources[term.symbol as usize]) {
                        maps[payload].0[bit] ^= image;
                    }
                }
            }
        }
        let input = |payload: &&Contribution| PackedInput {
            bits: payload.masks().len(),
            rows: payload.send_bytes(8) as u32,
        };
        let inputs: Vec<PackedInput> = payloads.iter().map(input).collect();
        let map = |output: usize, input: usize| maps[output][input];
        Some(Program::packed(&inputs, &list![8; lost], map))
    }

    /// Each row that was sent gets a symbol of its own, after the shard's. Reducing a wanted row then
    /// cancels the shard's symbols, and leaves the rows that add up to it.
    fn recipe(&self, want: &Contribution, payloads: &[&Contribution]) -> Option<Recipe> {
        let (symbols, mut span, mut sources) = (self.symbols(), Echelon::default(), Vec::new());
        let places = (0..payloads.len()).filter(|&place| payloads[place].shard == want.shard);
        // The last payload comes first, since it may be all that is wanted.
        for place in places.rev() {
            let rows = self.rows(payloads[place]).unwrap_or_default();
            for (at, mut row) in rows.into_iter().enumerate() {
                let symbol = (symbols + sources.len()) as u32;
                row.push(Term { symbol, factor: 1 });
                sources.push((place, at));
                span.insert(&row).ok()?;
            }
        }
        let basis = span.into_reduced().ok()?;
        let sum = |row: &Vec<Term>| {
            work::check().ok()?;
            let mut rest = System::default();
            for term in row {
                rest.add(term.symbol as usize, term.factor);
                if let Ok(at) = basis.binary_search_by_key(&term.symbol, |known| known[0].symbol) {
                    for other in &basis[at] {
                        rest.add(other.symbol as usize, gf256::mul(other.factor, term.factor));
                    }
                }
            }
            rest.close();
            let source = |term: &Term| {
                let symbol = term.symbol.checked_sub(symbols as u32)?;
                Some(Term { symbol, ..*term })
            };
            rest.equation(0)
                .iter()
                .map(source)
                .collect::<Option<Vec<Term>>>()
        };
        let sums = self.rows(want)?.iter().map(sum).collect::<Option<_>>()?;
        Some(Recipe { sources, sums })
    }
}

/// How a wanted payload follows from those that were sent.
struct Recipe {
    /// A payload and a row of it.
    sources: Vec<(usize, usize)>,
    /// For each wanted row, a sum of sources.
    sums: Rows,
}

fn mask_of(row: &[Term]) -> u8 {
    row.iter().map(|term| 1 << term.symbol).sum()
}
