//! Programs that are made from others: parts of them, and comparisons of their results.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Builder, Layout, Program, Row, Slot, Step};
use crate::field::ByteMap;

/// Following single rows through more products than this would take over a second.
const MAX_PRUNED_PRODUCTS: u64 = 1 << 23;

impl Program {
    /// This program, with each input that has a stage first passed through that.
    pub(crate) fn after(&self, stages: &[Option<Self>]) -> Self {
        let inputs = || stages.iter().zip(self.input_rows().iter().copied());
        let input_rows =
            inputs().map(|(stage, rows)| stage.as_ref().map_or(rows, |stage| stage.rows[0]));
        let mut builder = Builder::new(self.layout, input_rows, self.output_rows().iter().copied());
        let mut staged = builder.inputs();
        for (index, (stage, rows)) in inputs().enumerate() {
            if let Some(stage) = stage {
                staged[index] = builder.region(rows);
                builder.call(stage, &[builder.input(index)], &[staged[index]]);
            }
        }
        builder.call(self, &staged, &builder.outputs());
        builder.finish()
    }

    /// The program that adds one input's share of the result to the outputs.
    pub(crate) fn share_of(&self, input: usize) -> Self {
        let mut builder = Builder::new(
            self.layout,
            [self.rows[input]],
            self.output_rows().iter().copied(),
        );
        let only = |index: usize| (index == input).then(|| builder.input(0));
        let inputs: Vec<Option<Slot>> = (0..self.inputs).map(only).collect();
        let results = builder.call_into_regions(self, &inputs);
        for ((output, result), &rows) in builder
            .outputs()
            .into_iter()
            .zip(results)
            .zip(self.output_rows())
        {
            builder.add_rows(output, &[output, result], rows);
        }
        builder.finish()
    }

    /// This program, giving only some rows of each output.
    pub(crate) fn then_rows(&self, rows: Range<usize>) -> Self {
        let count = rows.len() as u32;
        let mut builder = Builder::new(
            self.layout,
            self.input_rows().iter().copied(),
            vec![count; self.outputs],
        );
        let inputs: Vec<Option<Slot>> = builder.inputs().into_iter().map(Some).collect();
        let results = builder.call_into_regions(self, &inputs);
        for (output, result) in builder.outputs().into_iter().zip(results) {
            builder.add_rows(output, &[result.plus(rows.start)], count);
        }
        builder.finish()
    }

    pub(crate) fn check_pruning_memory(&self) -> crate::Result<()> {
        let products = self.products();
        crate::memory::check(if products > MAX_PRUNED_PRODUCTS {
            0
        } else {
            300 * products
        })
    }

    /// The program that gives only the `wanted` rows of each output, and takes only the rows of each
    /// input that those depend on, which it lists. `None` if this one is too large to take apart.
    pub(crate) fn pruned(&self, wanted: &[usize]) -> Option<(Self, Vec<Vec<usize>>)> {
        if self.layout != Layout::Plain || self.products() > MAX_PRUNED_PRODUCTS {
            return None;
        }
        let mut results = FxHashMap::default();
        for buffer in (self.inputs..self.inputs + self.outputs).map(|buffer| buffer as u32) {
            results.extend(wanted.iter().enumerate().map(|(place, &row)| {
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
        let mut live: FxHashSet<Slot> = results.keys().copied().collect();
        let mut kept = Vec::new();
        for (step, slots) in self
            .steps
            .iter()
            .rev()
            .flat_map(|step| self.turns(step).map(move |slots| (step, slots)))
        {
            let (inputs, outputs) = slots.split_at(step.tile.inputs());
            let mut sums = Vec::new();
            for (index, output) in outputs
                .iter()
                .enumerate()
                .filter(|(_, output)| live.remove(output))
            {
                let mut terms: BTreeMap<Slot, ByteMap> = BTreeMap::new();
                let cells = self
                    .maps
                    .cells(step.tile)
                    .iter()
                    .skip(index)
                    .step_by(outputs.len());
                for (input, &cell) in inputs.iter().zip(cells) {
                    *terms.entry(*input).or_default() ^= self.maps.map(cell);
                }
                terms.retain(|_, map| *map != ByteMap::default());
                sums.push((*output, results.remove(output), terms));
            }
            live.extend(sums.iter().flat_map(|sum| sum.2.keys()));
            kept.extend((!sums.is_empty()).then_some(sums));
        }

        let mut needed = vec![BTreeSet::new(); self.inputs];
        live.iter()
            .for_each(|slot| _ = needed[slot.buffer as usize].insert(slot.row as usize));
        let input_rows = needed.iter().map(|rows| rows.len() as u32);
        let mut builder = Builder::new(
            self.layout,
            input_rows,
            vec![wanted.len() as u32; self.outputs],
        );
        let mut moved = FxHashMap::default();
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
        Some((
            builder.finish(),
            needed.into_iter().map(Vec::from_iter).collect(),
        ))
    }

    /// The operands of each turn of a step, last turn first.
    fn turns<'a>(&'a self, step: &'a Step) -> impl Iterator<Item = Vec<Slot>> + 'a {
        (0..step.turns() as usize).rev().map(move |mut turn| {
            let mut slots = self.operands(step).to_vec();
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
