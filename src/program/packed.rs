//! Packed programs, described by what they do to a single byte of the window.
//!
//! A buffer that holds `b` bits of each byte has them laid end to end: bit `i` for row `r` of a
//! packed shard is bit `r * b + i` of the buffer's column.

use super::{Builder, Layout, PACKED_SHARD_ROWS, Program, Row, Slot};
use crate::base::memory::{Map, Vec};
use crate::field::ByteMap;
use crate::kernel::MAX_OUTPUTS;

const ROWS: usize = PACKED_SHARD_ROWS as usize;

/// An input or output of a packed program.
#[derive(Clone, Copy)]
pub(crate) struct PackedBuffer {
    /// What it holds of each byte.
    pub bits: usize,
    /// More than `bits` if it is padded.
    pub rows: u32,
}

impl PackedBuffer {
    pub(crate) const SHARD: Self = Self {
        bits: 8,
        rows: PACKED_SHARD_ROWS,
    };
}

impl Program {
    /// As [`packed`](Self::packed), but on plain rows if every buffer is a whole shard or empty.
    pub(crate) fn bitwise(
        inputs: &[PackedBuffer],
        outputs: &[PackedBuffer],
        map: impl Fn(usize, usize) -> ByteMap,
    ) -> Self {
        let is_plain = |it: &PackedBuffer| it.bits.is_multiple_of(8) && it.bits == it.rows as usize;
        if !inputs.iter().chain(outputs).all(is_plain) {
            return Self::packed(inputs, outputs, map);
        }
        let rows = |it: &PackedBuffer| it.rows / PACKED_SHARD_ROWS;
        let mut builder = Builder::new(
            Layout::Plain,
            inputs.iter().map(rows),
            outputs.iter().map(rows),
        );
        let used = Vec::from_iter((0..inputs.len()).filter(|&input| inputs[input].rows > 0));
        let slots = Vec::from_iter(used.iter().map(|&input| builder.input(input)));
        for (group, outputs) in builder.outputs().chunks(MAX_OUTPUTS).enumerate() {
            let numbers = (group * MAX_OUTPUTS..).take(outputs.len());
            let cells = used
                .iter()
                .flat_map(|&from| numbers.clone().map(move |to| (to, from)));
            let cells = Vec::from_iter(cells.map(|(to, from)| builder.map(map(to, from))));
            builder.step(&slots, outputs, cells.into_iter(), Vec::new());
        }
        builder.finish()
    }

    /// The program that sets the bits of each output to the sum of `map(output, input)` of those of
    /// the inputs, for every byte of the window.
    pub(crate) fn packed(
        inputs: &[PackedBuffer],
        outputs: &[PackedBuffer],
        map: impl Fn(usize, usize) -> ByteMap,
    ) -> Self {
        let mut builder = Builder::new(
            Layout::Packed,
            inputs.iter().map(|input| input.rows),
            outputs.iter().map(|output| output.rows),
        );
        let mut rows = Vec::new();
        for (output, buffer) in outputs.iter().enumerate() {
            let spread = |(index, input): (usize, &PackedBuffer)| {
                between_rows(map(output, index), input.bits, buffer.bits)
            };
            let maps: Vec<_> = inputs.iter().enumerate().map(spread).collect();
            for row in 0..buffer.rows as usize {
                let mut terms = Vec::new();
                for (input, maps) in maps.iter().enumerate() {
                    for (from, &map) in maps[row].iter().enumerate() {
                        if map != ByteMap::default() {
                            terms.push((builder.input(input).plus(from), builder.map(map)));
                        }
                    }
                }
                let output = builder.output(output).plus(row);
                rows.push(Row { output, terms });
            }
        }
        builder.sparse(rows);
        builder.finish()
    }

    /// For each output, what its first row takes from the first row of an input. The low bits of
    /// those rows belong to the same byte of the window, so this undoes [`packed`](Self::packed).
    pub(crate) fn first_row_maps(&self, input: usize) -> Vec<ByteMap> {
        let first_row = |buffer: usize| Slot {
            buffer: buffer as u32,
            row: 0,
        };
        let mut values: Map<Slot, ByteMap> = Map::default();
        values.insert(first_row(input), ByteMap::scalar(1));
        for step in &self.steps {
            let cells = self.maps.cells(step.tile);
            for slots in self.turns(step) {
                let (inputs, outputs) = slots.split_at(step.tile.inputs());
                let mut sums = [ByteMap::default(); MAX_OUTPUTS];
                for (slot, cells) in inputs.iter().zip(cells.chunks(outputs.len())) {
                    if let Some(&value) = values.get(slot) {
                        for (sum, &cell) in sums.iter_mut().zip(cells) {
                            *sum ^= self.maps.map(cell).after(value);
                        }
                    }
                }
                values.extend(outputs.iter().copied().zip(sums));
            }
        }
        let value = |buffer| values.get(&first_row(buffer)).copied().unwrap_or_default();
        (self.inputs..self.inputs + self.outputs)
            .map(value)
            .collect()
    }
}

/// A map between the bits of one byte, as maps from each row of an input to each row of an output.
fn between_rows(map: ByteMap, input_bits: usize, output_bits: usize) -> [[ByteMap; ROWS]; ROWS] {
    let mut maps = [[ByteMap::default(); ROWS]; ROWS];
    for row in 0..ROWS {
        for (bit, image) in map.0[..input_bits].iter().enumerate() {
            let from = row * input_bits + bit;
            for set in (0..output_bits).filter(|set| image >> set & 1 == 1) {
                let to = row * output_bits + set;
                maps[to / 8][from / 8].0[from % 8] |= 1 << (to % 8);
            }
        }
    }
    maps
}
