//! Programs as bytes. `docs/formats.md` gives the layout.

use super::{Axis, Builder, Layout, PACKED_SHARD_ROWS, Program, Slot, Walk};
use crate::base::memory::Vec;
use crate::base::wire::{Reader, put, require};
use crate::base::{MAX_SHARDS, Result};
use crate::field::ByteMap;
use crate::kernel::{MAX_OUTPUTS, MapId};

const MAX_ROWS: usize = 1 << 30;
const MAX_AXES: usize = 16;
/// An imported program may have this many temporary rows, and this many more for each row of its
/// caller's buffers. So it cannot ask for memory out of proportion to those.
const FREE_TEMPORARY_ROWS: u64 = 1 << 22;
const TEMPORARY_ROWS_PER_ROW: u64 = 32;
/// The same for products, and so for time.
const FREE_PRODUCTS: u64 = 1 << 28;
const PRODUCTS_PER_ROW: u64 = 1 << 14;

impl Program {
    /// Appends everything that decides what the program computes.
    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        put(out, self.layout == Layout::Packed);
        for rows in [self.input_rows(), self.output_rows(), self.temporary_rows()] {
            put(out, rows.len());
            rows.iter().for_each(|&rows| put(out, rows));
        }
        put(out, self.maps.added_maps().len());
        out.extend(self.maps.added_maps().flat_map(|map| map.0));
        put(out, self.steps.len());
        for step in &self.steps {
            let (inputs, outputs) = self.operands(step).split_at(step.tile.inputs());
            for slots in [inputs, outputs] {
                put(out, slots.len());
                slots
                    .iter()
                    .flat_map(|slot| [slot.buffer, slot.row])
                    .for_each(|number| put(out, number));
            }
            self.maps
                .cells(step.tile)
                .iter()
                .for_each(|id| put(out, id.index()));
            put(out, step.axes.len());
            for axis in &step.axes {
                put(out, axis.turns);
                for walk in &axis.walks {
                    put(out, matches!(walk, Walk::List(_)));
                    match walk {
                        Walk::Stride(rows) => put(out, *rows),
                        Walk::List(offsets) => offsets.iter().for_each(|&rows| put(out, rows)),
                    }
                }
            }
        }
    }

    /// Reads a program, and makes sure that it keeps to its buffers. One without outputs is watched.
    pub(crate) fn read(reader: &mut Reader) -> Result<Self> {
        let layout = if reader.flag()? {
            Layout::Packed
        } else {
            Layout::Plain
        };
        let most_rows = if layout == Layout::Packed {
            PACKED_SHARD_ROWS as usize
        } else {
            MAX_ROWS
        };
        let mut rows = |count, most| {
            reader.list(count, |reader| {
                Ok(reader.number(most, "a buffer has too many rows")? as u32)
            })
        };
        let (inputs, outputs) = (rows(MAX_SHARDS, most_rows)?, rows(MAX_SHARDS, most_rows)?);
        let temporaries = rows(1 << 12, u32::MAX as usize)?;
        let total = |rows: &[u32]| rows.iter().copied().map(u64::from).sum::<u64>();
        let buffer_rows = total(&inputs) + total(&outputs);
        let free_rows = if layout == Layout::Packed {
            1 << 9
        } else {
            FREE_TEMPORARY_ROWS
        };
        require(
            total(&temporaries) <= free_rows + TEMPORARY_ROWS_PER_ROW * buffer_rows,
            "it needs too much scratch memory",
        )?;

        let mut builder = Builder::new(layout, inputs, outputs);
        temporaries
            .iter()
            .for_each(|&rows| _ = builder.region(rows));
        let mut maps: Vec<MapId> = (0..=u8::MAX).map(MapId::scalar).collect();
        maps.extend(reader.list(1 << 20, |reader| Ok(builder.map(ByteMap(reader.bytes()?))))?);
        reader.list(usize::MAX, |reader| read_step(reader, &mut builder, &maps))?;
        let program = builder.finish_imported();
        require(
            program.products() <= FREE_PRODUCTS + PRODUCTS_PER_ROW * buffer_rows,
            "it takes too much arithmetic",
        )?;
        Ok(program)
    }
}

fn read_step(reader: &mut Reader, builder: &mut Builder, maps: &[MapId]) -> Result<()> {
    const OUTSIDE: &str = "a step leaves its buffers";
    let Program {
        rows,
        inputs: input_buffers,
        layout,
        ..
    } = builder.program();
    let slot = |reader: &mut Reader| {
        let buffer = reader.index(rows.len(), OUTSIDE)?;
        Ok(Slot {
            buffer: buffer as u32,
            row: reader.index(rows[buffer] as usize, OUTSIDE)? as u32,
        })
    };
    let (inputs, outputs) = (reader.list(1 << 17, slot)?, reader.list(MAX_OUTPUTS, slot)?);
    let is_writable = |slot: &Slot| slot.buffer as usize >= *input_buffers;
    require(
        !outputs.is_empty() && outputs.iter().all(is_writable),
        "a step has no proper output",
    )?;
    let cell = |_| Ok(maps[reader.index(maps.len(), "a step names an unknown map")?]);
    let cells = (0..inputs.len() * outputs.len())
        .map(cell)
        .collect::<Result<Vec<MapId>>>()?;

    // The rows that each operand has left to walk, and the turns that the output has room for.
    let room = |slot: &Slot| (rows[slot.buffer as usize] - 1 - slot.row) as usize;
    let mut rooms: Vec<usize> = inputs.iter().chain(&outputs).map(room).collect();
    let mut most_turns = rows[outputs[0].buffer as usize] as usize;
    let axes = reader.list(
        if *layout == Layout::Packed {
            0
        } else {
            MAX_AXES
        },
        |reader| {
            let turns = reader.number(most_turns, OUTSIDE)?;
            require(turns > 1, "an axis has no turns")?;
            most_turns /= turns;
            let walk = |room: &mut usize| {
                if !reader.flag()? {
                    let stride = reader.number(*room / (turns - 1), OUTSIDE)?;
                    *room -= stride * (turns - 1);
                    return Ok(Walk::Stride(stride as u32));
                }
                let offset = |_| Ok(reader.number(*room, OUTSIDE)? as u32);
                let offsets = (0..turns).map(offset).collect::<Result<Vec<u32>>>()?;
                *room -= offsets.iter().max().map_or(0, |&most| most as usize);
                Ok(Walk::List(crate::base::memory::shared(offsets)))
            };
            Ok(Axis {
                turns: turns as u32,
                walks: rooms.iter_mut().map(walk).collect::<Result<_>>()?,
            })
        },
    )?;
    builder.step(&inputs, &outputs, cells.into_iter(), axes);
    Ok(())
}
