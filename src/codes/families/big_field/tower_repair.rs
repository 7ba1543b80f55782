//! Repair of a tower code at the cut-set bound.
//!
//! Lost shard `i`, counting from 1, has a digit of the first axis with `s_i = d + i - k` values.
//! *Turning* by that shard subtracts the index on its axis from its digit, and at the axis's last
//! index replaces digit 0 by the sum over all digits. The paper's set `S_i` is then the cells with
//! digit 0. Turns by different shards commute, so for a second lost shard a helper need only add the
//! cells whose first digit is not 0. Within the limit on sub-chunks there is never room for a third.

use super::Field;
use super::tower::{Tower, apply_inverse};
use crate::base::Strategy;
use crate::base::memory::{ToList, Vec, boxed, joined, list};
use crate::codes::{Payload, Scheme};
use crate::linear::Matrix;
use crate::program::{Builder, Layout, Program, Slot, SubChunks, Tensor, TensorBuilder};

struct TowerRepair<'a> {
    code: &'a Tower,
    lost: Vec<usize>,
    helpers: Vec<usize>,
    /// The shape of a shard: what is left of the first axis, each lost shard's digit, and the rest.
    lengths: Vec<usize>,
}

pub(super) fn scheme<'a>(code: &'a Tower, lost: &[usize], helpers: &[usize]) -> Option<Scheme<'a>> {
    let radices = (1..=lost.len()).map(|place| helpers.len() + place - code.shape.data);
    let used: usize = radices.clone().product();
    if lost.len() > 2 || !code.words.is_multiple_of(used) {
        return None;
    }
    let first_axes: Vec<usize> = [code.words / used].into_iter().chain(radices).collect();
    let mut helpers = helpers.to_list();
    helpers.sort_unstable();
    let repair = TowerRepair {
        code,
        lost: lost.to_list(),
        helpers,
        lengths: code.lengths(&first_axes),
    };
    let program = repair.helper();
    let reads = SubChunks::all(code.shape.sub_chunks);
    let payload = |&shard: &usize| Payload::new(shard, reads.clone(), Some(program.clone()));
    Some(Scheme {
        strategy: Strategy::Regenerating,
        payloads: repair.helpers.iter().map(payload).collect(),
        rebuild: boxed(move || Ok(Some(repair.rebuild(program.output_rows()[0])))),
    })
}

impl TowerRepair<'_> {
    fn radix(&self, place: usize) -> usize {
        self.lengths[1 + place]
    }

    /// The shape of the cells whose digit at `place` is 0.
    fn selected(&self, place: usize) -> Vec<usize> {
        let mut lengths = self.lengths.clone();
        lengths[1 + place] = 1;
        lengths
    }

    /// A payload's part for each lost shard.
    fn parts(&self, first: Slot) -> Vec<Tensor> {
        let mut parts = list![Tensor::new(first, &self.selected(0))];
        if self.lost.len() == 2 {
            let mut lengths = self.selected(1);
            lengths[1] -= 1;
            parts.push(Tensor::new(first.plus(parts[0].rows()), &lengths));
        }
        parts
    }

    /// Turns by the lost shard at `place`, or turns back. `to` takes the digits from `first` on.
    fn turn(
        &self,
        builder: &mut TensorBuilder,
        place: usize,
        back: bool,
        from: &Tensor,
        first: usize,
        to: &Tensor,
    ) {
        let (digit, radix) = (1 + place, self.radix(place));
        let axis = self.code.axis(from, self.lost[place]);
        let last = from.lengths()[axis] - 1;
        for value in first..first + to.lengths()[digit] {
            let to = to.at(digit, value - first);
            for index in 0..radix {
                let source = (value + if back { radix - index } else { index }) % radix;
                let cells = |tensor: &Tensor| tensor.every(axis, index, last / radix, radix);
                builder.sum(&cells(&to), [cells(&from.at(digit, source))]);
            }
            let sources = if value == 0 {
                0..radix
            } else {
                value..value + 1
            };
            builder.sum(
                &to.at(axis, last),
                sources.map(|source| from.at(digit, source).at(axis, last)),
            );
        }
    }

    fn select(&self, builder: &mut TensorBuilder, place: usize, shard: &Tensor) -> Tensor {
        let selected = builder.take(&self.selected(place));
        self.turn(builder, place, false, shard, 0, &selected);
        selected
    }

    fn helper(&self) -> Program {
        let rows: usize = self
            .parts(Slot { buffer: 0, row: 0 })
            .iter()
            .map(Tensor::rows)
            .sum();
        let builder = Builder::new(
            Layout::Plain,
            [self.code.shape.sub_chunks as u32],
            [rows as u32],
        );
        let (shard, parts) = (
            Tensor::new(builder.input(0), &self.lengths),
            self.parts(builder.output(0)),
        );
        let mut builder = TensorBuilder::new(builder);
        self.turn(&mut builder, 0, false, &shard, 0, &parts[0]);
        if let Some(second) = parts.get(1) {
            let selected = self.select(&mut builder, 1, &shard);
            self.turn(&mut builder, 0, false, &selected, 1, second);
        }
        builder.finish()
    }

    /// A helper's cells for the lost shard at `place`, from its payload.
    fn unpack(&self, builder: &mut TensorBuilder, place: usize, helper: usize) -> Tensor {
        let parts = self.parts(builder.builder.input(helper));
        if place == 0 {
            return parts[0].clone();
        }
        let (turned, selected) = (
            builder.take(&self.selected(1)),
            builder.take(&self.selected(1)),
        );
        self.turn(builder, 1, false, &parts[0], 0, &turned.at(1, 0));
        builder.sum(&turned.range(1, 1, self.radix(0) - 1), [parts[1].clone()]);
        self.turn(builder, 0, true, &turned, 0, &selected);
        builder.give_back(turned);
        selected
    }

    fn rebuild(&self, payload_rows: u32) -> Program {
        let code = self.code;
        let lost_rows = self.lost.iter().map(|_| code.shape.sub_chunks as u32);
        let builder = Builder::new(
            Layout::Plain,
            self.helpers.iter().map(|_| payload_rows),
            lost_rows,
        );
        let output = |place| Tensor::new(builder.output(place), &self.lengths);
        let outputs: Vec<Tensor> = (0..self.lost.len()).map(output).collect();
        let mut steps = TensorBuilder::new(builder);
        let builder = &mut steps;
        for (place, &shard) in self.lost.iter().enumerate() {
            // Shards that are rebuilt already help too, and the checks vanish on all the rest.
            let known = joined([&self.helpers[..], &self.lost[..place]]);
            let others = code.shape.without(&joined([&known[..], &[shard]]));
            let sums: Vec<Tensor> = (0..self.radix(place))
                .map(|_| builder.take(&self.selected(place)))
                .collect();
            for (index, &source) in known.iter().enumerate() {
                let cells = match index.checked_sub(self.helpers.len()) {
                    Some(earlier) => self.select(builder, place, &outputs[earlier]),
                    None => self.unpack(builder, place, index),
                };
                let mut term = code.times_vanishing(builder, source, &others, cells);
                for (power, sum) in sums.iter().enumerate() {
                    if power > 0 {
                        let next = builder.take(term.lengths());
                        code.multiply(builder, source, &term, &[], &next);
                        builder.give_back(std::mem::replace(&mut term, next));
                    }
                    builder.sum(
                        sum,
                        (index > 0)
                            .then(|| sum.clone())
                            .into_iter()
                            .chain([term.clone()]),
                    );
                }
                builder.give_back(term);
            }
            let scaled = builder.take(&self.lengths);
            self.unselect(builder, place, &sums, &scaled);
            sums.into_iter().for_each(|sum| builder.give_back(sum));
            code.over_vanishing(builder, shard, &others, scaled, &outputs[place]);
        }
        steps.finish()
    }

    /// Recovers an element from the selected cells of its products with powers of the lost point.
    fn unselect(&self, builder: &mut TensorBuilder, place: usize, powers: &[Tensor], to: &Tensor) {
        let (radix, point) = (self.radix(place), self.code.points[self.lost[place]]);
        let (degree, axis) = (point.0, self.code.axis(to, self.lost[place]));
        let equations = Matrix::from_fn(radix * degree, radix * degree, |row, column| {
            let (power, index) = (row / degree, row % degree);
            let is_selected = index == degree - 1 || column / degree == index % radix;
            u8::from(is_selected && point.cells(index + power) >> (column % degree) & 1 == 1)
        });
        let cells = |tensor: Tensor| (0..degree).map(move |index| tensor.at(axis, index));
        let inputs: Vec<Tensor> = powers.iter().cloned().flat_map(cells).collect();
        let outputs: Vec<Tensor> = (0..radix)
            .flat_map(|digit| cells(to.at(1 + place, digit)))
            .collect();
        apply_inverse(builder, &equations, &inputs, &outputs);
    }
}
