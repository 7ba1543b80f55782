//! Programs as bytes, the same on every processor.

use super::{Program, Walk};

impl Program {
    /// Appends everything that decides what the program computes.
    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        let number = |out: &mut Vec<u8>, value: usize| out.extend((value as u32).to_le_bytes());
        for step in &self.steps {
            [step.tile.inputs(), step.tile.outputs(), step.axes.len()]
                .into_iter()
                .for_each(|count| number(out, count));
            for slot in self.operands(step) {
                out.extend([slot.buffer, slot.row].map(u32::to_le_bytes).as_flattened());
            }
            out.extend(
                self.maps
                    .cells(step.tile)
                    .iter()
                    .flat_map(|&id| self.maps.map(id).0),
            );
            for axis in &step.axes {
                number(out, axis.turns as usize);
                for walk in &axis.walks {
                    match walk {
                        Walk::Stride(rows) => number(out, *rows as usize),
                        Walk::List(offsets) => {
                            offsets.iter().for_each(|&rows| number(out, rows as usize))
                        }
                    }
                }
            }
        }
    }
}
