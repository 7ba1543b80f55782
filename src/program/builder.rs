//! Writing programs: rows of sums go in, and steps that share their inputs come out.

use super::needs::Needs;
use super::{Axis, Layout, Program, Slot, Step, Walk, roll};
use crate::base::memory::{Map, ToList, Vec, joined, list};
use crate::base::work;
use crate::field::ByteMap;
use crate::kernel::{MAX_OUTPUTS, MapId, MapTable};

/// The buffer of single temporaries until [`Builder::finish`] gives them rows.
const UNPLACED: u32 = u32::MAX;

/// A slot and the sum that it is set to.
pub(crate) struct Row {
    pub output: Slot,
    pub terms: Vec<(Slot, MapId)>,
}

impl Row {
    /// A sum with factors from GF(256). No slot may come twice.
    pub(crate) fn new(output: Slot, terms: impl IntoIterator<Item = (Slot, u8)>) -> Self {
        let terms = terms.into_iter().filter(|term| term.1 != 0);
        Self {
            output,
            terms: terms
                .map(|(slot, factor)| (slot, MapId::scalar(factor)))
                .collect(),
        }
    }

    fn is_xor(&self) -> bool {
        self.terms.iter().all(|term| term.1 == MapId::ONE)
    }
}

/// The time of one step, in quarters of a multiplication, if one output is a plain XOR or none is.
pub(super) fn step_cost(inputs: usize, outputs: usize, has_xor: bool) -> usize {
    let products = outputs - usize::from(has_xor);
    let per_input = 2 + usize::from(has_xor) + if products > 0 { 3 + 4 * products } else { 0 };
    12 + inputs * per_input + 3 * outputs
}

pub(crate) struct Builder {
    program: Program,
    single_temporaries: u32,
    known_maps: Map<ByteMap, MapId>,
}

impl Builder {
    /// Starts a program whose input and output buffers have the given numbers of rows.
    pub(crate) fn new(
        layout: Layout,
        input_rows: impl IntoIterator<Item = u32>,
        output_rows: impl IntoIterator<Item = u32>,
    ) -> Self {
        let mut rows: Vec<u32> = input_rows.into_iter().collect();
        let inputs = rows.len();
        rows.extend(output_rows);
        let program = Program {
            layout,
            inputs,
            outputs: rows.len() - inputs,
            rows,
            steps: Vec::new(),
            slots: Vec::new(),
            maps: MapTable::default(),
            needs: Needs::default(),
            is_imported: false,
            clears_outputs: false,
        };
        Self {
            program,
            single_temporaries: 0,
            known_maps: Map::default(),
        }
    }

    /// Starts a program from whole shards to whole shards.
    pub(crate) fn for_shards(sub_chunks: usize, inputs: usize, outputs: usize) -> Self {
        let shards = |count| std::iter::repeat_n(sub_chunks as u32, count);
        Self::new(Layout::Plain, shards(inputs), shards(outputs))
    }

    /// The first row of an input.
    pub(crate) fn input(&self, index: usize) -> Slot {
        debug_assert!(index < self.program.inputs);
        Slot {
            buffer: index as u32,
            row: 0,
        }
    }

    /// The first row of an output. Later steps may read what earlier ones wrote there.
    pub(crate) fn output(&self, index: usize) -> Slot {
        debug_assert!(index < self.program.outputs);
        Slot {
            buffer: (self.program.inputs + index) as u32,
            row: 0,
        }
    }

    pub(crate) fn inputs(&self) -> Vec<Slot> {
        (0..self.program.inputs)
            .map(|index| self.input(index))
            .collect()
    }

    pub(crate) fn outputs(&self) -> Vec<Slot> {
        (0..self.program.outputs)
            .map(|index| self.output(index))
            .collect()
    }

    pub(super) fn program(&self) -> &Program {
        &self.program
    }

    /// One temporary row, whose memory is reused after its last use. It cannot walk.
    pub(crate) fn temporary(&mut self) -> Slot {
        self.single_temporaries += 1;
        Slot {
            buffer: UNPLACED,
            row: self.single_temporaries - 1,
        }
    }

    /// The first of `rows` temporary rows that stay side by side for the whole program.
    pub(crate) fn region(&mut self, rows: u32) -> Slot {
        self.program.rows.push(rows);
        Slot {
            buffer: self.program.rows.len() as u32 - 1,
            row: 0,
        }
    }

    pub(crate) fn map(&mut self, map: ByteMap) -> MapId {
        if map == ByteMap::scalar(map.0[0]) {
            return MapId::scalar(map.0[0]);
        }
        *self
            .known_maps
            .entry(map)
            .or_insert_with(|| self.program.maps.add_map(map))
    }

    /// Adds one step as it is given: `cells` has one map for each output, input by input.
    pub(crate) fn step(
        &mut self,
        inputs: &[Slot],
        outputs: &[Slot],
        cells: impl Iterator<Item = MapId>,
        axes: Vec<Axis>,
    ) {
        work::spend(100 + 10 * inputs.len() * (2 + outputs.len()));
        let walks_alike =
            |axis: &Axis| axis.walks[..inputs.len()].ends_with(&axis.walks[inputs.len()..]);
        let reads_outputs = inputs.ends_with(outputs) && axes.iter().all(walks_alike);
        let tile = self
            .program
            .maps
            .add_tile(outputs.len(), cells, reads_outputs);
        debug_assert_eq!(tile.inputs(), inputs.len());
        let first_slot = self.program.slots.len() as u32;
        self.program.slots.extend(inputs.iter().chain(outputs));
        self.program.steps.push(Step {
            tile,
            first_slot,
            axes,
        });
    }

    /// As [`step`](Self::step), but adds the results to what the outputs hold.
    pub(crate) fn adding_step(
        &mut self,
        inputs: &[Slot],
        outputs: &[Slot],
        cells: impl Iterator<Item = MapId>,
        mut axes: Vec<Axis>,
    ) {
        for axis in &mut axes {
            let of_outputs = axis.walks[inputs.len()..].to_list();
            axis.walks.extend(of_outputs);
        }
        let count = outputs.len();
        let identity = (0..count * count).map(|at| MapId::scalar((at % (count + 1) == 0).into()));
        self.step(
            &joined([inputs, outputs]),
            outputs,
            cells.chain(identity),
            axes,
        );
    }

    /// Sets each output to the sum of `factor(output, input)` times the inputs.
    pub(crate) fn dense(
        &mut self,
        inputs: &[Slot],
        outputs: &[Slot],
        factor: impl Fn(usize, usize) -> u8,
    ) {
        for (index, outputs) in outputs.chunks(MAX_OUTPUTS).enumerate() {
            let rows = index * MAX_OUTPUTS..index * MAX_OUTPUTS + outputs.len();
            let cells =
                (0..inputs.len()).flat_map(|input| rows.clone().map(move |row| (row, input)));
            self.step(
                inputs,
                outputs,
                cells.map(|(row, input)| MapId::scalar(factor(row, input))),
                Vec::new(),
            );
        }
    }

    /// Sets `rows` rows from `output` on to the XOR of as many from each input on.
    pub(crate) fn add_rows(&mut self, output: Slot, inputs: &[Slot], rows: u32) {
        let ones = || inputs.iter().map(|_| MapId::ONE);
        if self.program.layout == Layout::Plain && rows > 1 {
            let axis = Axis {
                turns: rows,
                walks: list![Walk::Stride(1); inputs.len() + 1],
            };
            return self.step(inputs, &[output], ones(), list![axis]);
        }
        for row in 0..rows as usize {
            let inputs: Vec<Slot> = inputs.iter().map(|input| input.plus(row)).collect();
            self.step(&inputs, &[output.plus(row)], ones(), Vec::new());
        }
    }

    /// Adds rows, none of which reads another's output. Neighbours share a step where that is faster.
    pub(crate) fn sparse(&mut self, rows: impl IntoIterator<Item = Row>) {
        let mut group: Vec<Row> = Vec::new();
        let (mut inputs, mut joined): (Vec<Slot>, Vec<Slot>) = Default::default();
        for mut row in rows {
            row.terms.sort_unstable_by_key(|term| term.0);
            joined.clone_from(&inputs);
            joined.extend(row.terms.iter().map(|term| term.0));
            joined.sort_unstable();
            joined.dedup();
            if !group.is_empty() {
                let (had_xor, is_xor) = (group.iter().any(Row::is_xor), row.is_xor());
                let apart = step_cost(inputs.len(), group.len(), had_xor)
                    + step_cost(row.terms.len(), 1, is_xor);
                let together = step_cost(joined.len(), group.len() + 1, had_xor || is_xor);
                let shares_input = joined.len() < inputs.len() + row.terms.len();
                if group.len() == MAX_OUTPUTS || together > apart || !shares_input {
                    self.flush(&mut group, &mut inputs);
                    joined.clear();
                    joined.extend(row.terms.iter().map(|term| term.0));
                }
            }
            std::mem::swap(&mut inputs, &mut joined);
            group.push(row);
        }
        self.flush(&mut group, &mut inputs);
    }

    /// Turns a group of rows, whose terms are sorted and lie in `inputs`, into a step.
    fn flush(&mut self, group: &mut Vec<Row>, inputs: &mut [Slot]) {
        if group.is_empty() {
            return;
        }
        let cell =
            |row: &Row, slot: Slot| match row.terms.binary_search_by_key(&slot, |term| term.0) {
                Ok(at) => row.terms[at].1,
                Err(_) => MapId::ZERO,
            };
        // The kernels do without multiplications for a first row of ones followed by zeros.
        if let Some(xor) = group.iter().position(Row::is_xor) {
            group.swap(0, xor);
            inputs.sort_unstable_by_key(|&slot| (cell(&group[0], slot) == MapId::ZERO, slot));
        }
        let outputs: arrayvec::ArrayVec<Slot, MAX_OUTPUTS> =
            group.iter().map(|row| row.output).collect();
        let cells = inputs
            .iter()
            .flat_map(|&slot| group.iter().map(move |row| cell(row, slot)));
        self.step(inputs, &outputs, cells, Vec::new());
        group.clear();
    }

    /// Adds the steps of another program, whose inputs and outputs start at the given slots.
    pub(crate) fn call(&mut self, callee: &Program, inputs: &[Slot], outputs: &[Slot]) {
        self.call_without(
            callee,
            &inputs.iter().copied().map(Some).collect::<Vec<_>>(),
            outputs,
        );
    }

    /// The same, with the inputs that are `None` taken to be zero.
    pub(crate) fn call_without(
        &mut self,
        callee: &Program,
        inputs: &[Option<Slot>],
        outputs: &[Slot],
    ) {
        self.copy_steps(callee, inputs, outputs, false);
    }

    /// The same, and if `adds` each step adds to its outputs.
    pub(super) fn copy_steps(
        &mut self,
        callee: &Program,
        inputs: &[Option<Slot>],
        outputs: &[Slot],
        adds: bool,
    ) {
        self.program.is_imported |= callee.is_imported;
        let mut starts = inputs.to_list();
        starts.extend(outputs.iter().copied().map(Some));
        starts.extend(
            callee
                .temporary_rows()
                .iter()
                .map(|&rows| Some(self.region(rows))),
        );
        for step in &callee.steps {
            let moved = |slot: &Slot| Some(starts[slot.buffer as usize]?.plus(slot.row as usize));
            let slots: Vec<Option<Slot>> = callee.operands(step).iter().map(moved).collect();
            let columns = callee
                .maps
                .cells(step.tile)
                .chunks(step.tile.outputs())
                .zip(&slots);
            let cells = columns
                .filter(|column| column.1.is_some())
                .flat_map(|column| column.0);
            let cells: Vec<MapId> = cells.map(|&id| self.map(callee.maps.map(id))).collect();
            let axis = |axis: &Axis| {
                let walks = axis
                    .walks
                    .iter()
                    .zip(&slots)
                    .filter(|walk| walk.1.is_some());
                Axis {
                    turns: axis.turns,
                    walks: walks.map(|walk| walk.0.clone()).collect(),
                }
            };
            let axes = step.axes.iter().map(axis).collect();
            let slots: Vec<Slot> = slots.into_iter().flatten().collect();
            let (inputs, outputs) = slots.split_at(slots.len() - step.tile.outputs());
            if !adds {
                self.step(inputs, outputs, cells.into_iter(), axes);
            } else if !inputs.is_empty() {
                self.adding_step(inputs, outputs, cells.into_iter(), axes);
            }
        }
    }

    /// Finishes a program exactly as it was read.
    pub(super) fn finish_imported(mut self) -> Program {
        self.program.is_imported = true;
        self.program.needs = Needs::of(&self.program);
        self.program.clears_outputs = !self.program.needs.usage.sets_outputs;
        self.program
    }

    pub(crate) fn finish(mut self) -> Program {
        if self.single_temporaries > 0 {
            self.place_temporaries();
        }
        roll::roll(&mut self.program);
        self.program.needs = Needs::of(&self.program);
        self.program
    }

    /// Gives each single temporary a row, preferring the one freed last, which is still in the cache.
    fn place_temporaries(&mut self) {
        let Program {
            steps, slots, rows, ..
        } = &mut self.program;
        let mut last_use = list![0; self.single_temporaries as usize];
        for (at, slot) in slots
            .iter()
            .enumerate()
            .filter(|(_, slot)| slot.buffer == UNPLACED)
        {
            last_use[slot.row as usize] = at;
        }
        let mut placed = list![None; last_use.len()];
        let (mut free, mut freed, mut used) = (Vec::new(), Vec::new(), 0);
        for step in steps {
            let operands = slots
                .iter_mut()
                .enumerate()
                .skip(step.first_slot as usize)
                .take(step.tile.operands());
            for (at, slot) in operands.filter(|(_, slot)| slot.buffer == UNPLACED) {
                let row = *placed[slot.row as usize].get_or_insert_with(|| {
                    free.pop().unwrap_or_else(|| {
                        used += 1;
                        used - 1
                    })
                });
                if last_use[slot.row as usize] == at {
                    freed.push(row);
                }
                *slot = Slot {
                    buffer: rows.len() as u32,
                    row,
                };
            }
            free.append(&mut freed);
        }
        rows.push(used);
    }
}
