//! Programs that are made from others: parts of them, and comparisons of their results.

use std::ops::Range;

use super::{Builder, Layout, Program, Row, Slot, Step};
use crate::base::memory::{Map, Set, ToList, Vec, list};
use crate::base::wire::Reader;
use crate::base::work;
use crate::field::ByteMap;
use crate::kernel::{MAX_OUTPUTS, MapId};
use crate::linear::Term;

/// Following single rows through more products than this would take over a second.
pub(super) const MAX_PRUNED_PRODUCTS: u64 = 1 << 23;
/// The work of multiplying out one input's share: a twentieth of a second.
const MULTIPLYING_OUT_WORK: u64 = 50_000_000;

impl Program {
    /// The program that adds one input's share of the result to the outputs.
    pub(crate) fn share_of(&self, input: usize) -> Self {
        let mut builder = Builder::new(
            self.layout,
            [self.rows[input]],
            self.output_rows().iter().copied(),
        );
        let only = |index: usize| (index == input).then(|| builder.input(0));
        let inputs: Vec<Option<Slot>> = (0..self.inputs).map(only).collect();
        // If each step gives rows that nothing else touches, it can as well add to them.
        if self.needs.usage.is_final.iter().all(|&is_final| is_final) {
            builder.copy_steps(self, &inputs, &builder.outputs(), true);
            return builder.finish();
        }
        if let Ok(Some(direct)) =
            work::within(MULTIPLYING_OUT_WORK, || Ok(self.multiplied_out(input)))
        {
            return direct;
        }
        let results = builder.call_into_regions(self, &inputs);
        for ((output, result), &rows) in builder
            .outputs()
            .into_iter()
            .zip(results)
            .zip(self.output_rows())
        {
            builder.add_rows(output, &[result, output], rows);
        }
        builder.finish()
    }

    /// As [`share_of`](Self::share_of), with each output row as one sum of the input's rows. `None`
    /// if that takes more products than the whole program.
    fn multiplied_out(&self, input: usize) -> Option<Self> {
        let sums = self.dependence_on(input)?;
        if sums.iter().map(|terms| terms.len() as u64).sum::<u64>() > self.products() {
            return None;
        }
        let output_rows = self.output_rows().iter().copied();
        let mut builder = Builder::new(self.layout, [self.rows[input]], output_rows.clone());
        let outputs = builder.outputs().into_iter().zip(output_rows);
        let outputs =
            outputs.flat_map(|(first, rows)| (0..rows as usize).map(move |row| first.plus(row)));
        let mut rows: Vec<_> = outputs.zip(&sums).filter(|row| !row.1.is_empty()).collect();
        // Rows that take the same inputs share a step, and with it each input's split into nibbles.
        let symbols =
            |terms: &'_ Vec<Term>| terms.iter().map(|term| term.symbol).collect::<Vec<_>>();
        rows.sort_by_key(|row| symbols(row.1));
        for alike in rows.chunk_by(|a, b| symbols(a.1) == symbols(b.1)) {
            for group in alike.chunks(MAX_OUTPUTS) {
                let terms = group[0].1;
                let inputs: Vec<Slot> = terms
                    .iter()
                    .map(|term| builder.input(0).plus(term.symbol as usize))
                    .collect();
                let outputs: Vec<Slot> = group.iter().map(|row| row.0).collect();
                let cells = (0..terms.len())
                    .flat_map(|at| group.iter().map(move |row| MapId::scalar(row.1[at].factor)));
                builder.adding_step(&inputs, &outputs, cells, Vec::new());
            }
        }
        Some(builder.finish())
    }

    /// This program, giving only some rows of each output.
    pub(crate) fn then_rows(&self, rows: Range<usize>) -> Self {
        let count = rows.len() as u32;
        let mut builder = Builder::new(
            self.layout,
            self.input_rows().iter().copied(),
            list![count; self.outputs],
        );
        let inputs: Vec<Option<Slot>> = builder.inputs().into_iter().map(Some).collect();
        let results = builder.call_into_regions(self, &inputs);
        for (output, result) in builder.outputs().into_iter().zip(results) {
            builder.add_rows(output, &[result.plus(rows.start)], count);
        }
        builder.finish()
    }

    /// The program that gives only the `wanted` rows of each output, and takes only the rows of each
    /// input that those depend on, which it lists. `None` if this one is too large to take apart.
    pub(crate) fn pruned(
        &self,
        wanted: impl ExactSizeIterator<Item = usize> + Clone,
    ) -> Option<(Self, Vec<Vec<usize>>)> {
        if self.layout != Layout::Plain || self.products() > MAX_PRUNED_PRODUCTS {
            return None;
        }
        work::spend(100 * wanted.len() * self.outputs);
        let mut results = Map::default();
        for buffer in (self.inputs..self.inputs + self.outputs).map(|buffer| buffer as u32) {
            results.extend(wanted.clone().enumerate().map(|(place, row)| {
                (
                    Slot {
                        buffer,
                        row: row as u32,
                    },
                    place,
                )
            }));
        }
        // Backwards, keeping the sums that something still to come reads.
        let mut live = Set::default();
        live.extend(results.keys().map(|&slot| (slot, ())));
        let mut kept = Vec::new();
        for (step, slots) in self
            .steps
            .iter()
            .rev()
            .flat_map(|step| self.turns(step).map(move |slots| (step, slots)))
        {
            work::check().ok()?;
            let (inputs, outputs) = slots.split_at(step.tile.inputs());
            let mut sums = Vec::new();
            for (index, output) in outputs
                .iter()
                .enumerate()
                .filter(|(_, output)| live.remove(output).is_some())
            {
                work::spend(200 + 100 * inputs.len());
                let cells = self
                    .maps
                    .cells(step.tile)
                    .iter()
                    .skip(index)
                    .step_by(outputs.len());
                let maps = cells.map(|&cell| self.maps.map(cell));
                let mut terms: Vec<(Slot, ByteMap)> = inputs.iter().copied().zip(maps).collect();
                terms.sort_unstable_by_key(|term| term.0);
                terms.dedup_by(|next, kept| {
                    if next.0 == kept.0 {
                        kept.1 ^= next.1;
                    }
                    next.0 == kept.0
                });
                terms.retain(|term| term.1 != ByteMap::default());
                sums.push((*output, results.remove(output), terms));
            }
            live.extend(sums.iter().flat_map(|sum| &sum.2).map(|term| (term.0, ())));
            kept.extend((!sums.is_empty()).then_some(sums));
        }

        let mut needed = list![Vec::new(); self.inputs];
        live.keys()
            .for_each(|slot| needed[slot.buffer as usize].push(slot.row as usize));
        needed.iter_mut().for_each(|rows| rows.sort_unstable());
        let input_rows = needed.iter().map(|rows| rows.len() as u32);
        let mut builder = Builder::new(
            self.layout,
            input_rows,
            list![wanted.len() as u32; self.outputs],
        );
        let mut moved = Map::default();
        for (first, rows) in builder.inputs().into_iter().zip(&needed) {
            moved.extend(
                rows.iter()
                    .enumerate()
                    .map(|(place, &row)| (first.plus(row), first.plus(place))),
            );
        }
        for sums in kept.into_iter().rev() {
            let (mut rows, mut moves) = (Vec::new(), Vec::new());
            for (slot, place, terms) in sums {
                let output = place.map_or_else(
                    || builder.temporary(),
                    |place| Slot {
                        row: place as u32,
                        ..slot
                    },
                );
                let terms = terms
                    .into_iter()
                    .map(|(input, map)| (moved[&input], builder.map(map)));
                rows.push(Row {
                    output,
                    terms: terms.collect(),
                });
                moves.push((slot, output));
            }
            moved.extend(moves);
            builder.sparse(rows);
        }
        Some((builder.finish(), needed))
    }

    /// Whether it is within the limits on imported programs.
    pub(crate) fn can_be_imported(&self) -> bool {
        let mut bytes = Vec::new();
        self.write(&mut bytes);
        Self::read(&mut Reader(&bytes)).is_ok()
    }

    /// The operands of each turn of a step, last turn first.
    pub(super) fn turns<'a>(&'a self, step: &'a Step) -> impl Iterator<Item = Vec<Slot>> + 'a {
        (0..step.turns() as usize).rev().map(move |mut turn| {
            work::spend(60 + step.tile.operands() * (1 + 3 * step.axes.len()));
            let mut slots = self.operands(step).to_list();
            for axis in step.axes.iter().rev() {
                for (slot, walk) in slots.iter_mut().zip(&axis.walks) {
                    *slot = slot.plus(walk.at(turn % axis.turns as usize));
                }
                turn /= axis.turns as usize;
            }
            slots
        })
    }
}

impl Builder {
    /// Calls a program for results in new regions, and returns those.
    pub(crate) fn call_into_regions(
        &mut self,
        callee: &Program,
        inputs: &[Option<Slot>],
    ) -> Vec<Slot> {
        let results: Vec<Slot> = callee
            .output_rows()
            .iter()
            .map(|&rows| self.region(rows))
            .collect();
        self.call_without(callee, inputs, &results);
        results
    }
}

/// Builds a program without outputs that finds where two lists of buffers differ.
pub(crate) struct Comparison {
    pub builder: Builder,
    /// Room for one side, which then becomes the difference.
    pub ours: Vec<Slot>,
    rows: u32,
}

impl Comparison {
    /// For `count` buffers of `rows` rows on each side.
    pub(crate) fn new(input_rows: impl IntoIterator<Item = u32>, count: usize, rows: u32) -> Self {
        let mut builder = Builder::new(Layout::Plain, input_rows, []);
        let watched = builder.region(count as u32 * rows);
        let ours = (0..count)
            .map(|index| watched.plus(index * rows as usize))
            .collect();
        Self {
            builder,
            ours,
            rows,
        }
    }

    pub(crate) fn finish(mut self, theirs: &[Slot]) -> Program {
        for (&ours, &theirs) in self.ours.iter().zip(theirs) {
            self.builder.add_rows(ours, &[ours, theirs], self.rows);
        }
        self.builder.finish()
    }
}
