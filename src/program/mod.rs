//! Programs: what encoding, decoding, a helper's work and a rebuild all come down to.
//!
//! A program works on buffers of equally long rows. Each step sets up to four rows to sums of byte
//! maps of other rows. Bytes at different offsets within a row never meet, so the executor is free
//! to work through the rows in blocks that fit the cache.

mod builder;
mod dependence;
mod derive;
mod needs;
mod packed;
mod roll;
mod schedule;
mod solve;
mod sub_chunks;
mod tensor;
#[cfg(test)]
mod tests;
mod usage;
mod wire;

pub(crate) use builder::{Builder, Row};
pub(crate) use derive::Comparison;
pub(crate) use packed::PackedBuffer;
pub(crate) use solve::{Role, check_solvable, solve};
pub(crate) use sub_chunks::SubChunks;
pub(crate) use tensor::{Tensor, TensorBuilder};

use crate::base::memory::Vec;
pub(crate) use crate::kernel::Slot;
use crate::kernel::{MapTable, Tile};

/// A packed program cuts each block of this many bytes of a shard into eight rows.
pub(crate) const PACKED_BLOCK_BYTES: usize = 512;
/// The rows of a packed program that make up one shard.
pub(crate) const PACKED_SHARD_ROWS: u32 = 8;

/// How a program's buffers hold their rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Layout {
    /// Rows of the window's width, one after another: sub-chunks.
    Plain,
    /// For each 512 bytes of the window, 64 bytes of every row, so `b` rows hold `b` bits of each
    /// byte. A last block of `t` bytes has rows of `ceil(t / 8)`; a shard omits their padding.
    Packed,
}

impl Layout {
    /// The length of a buffer of `rows` rows.
    pub(crate) fn bytes(self, rows: u32, width: u64) -> u64 {
        match self {
            Self::Plain => width.saturating_mul(rows.into()),
            Self::Packed if rows == PACKED_SHARD_ROWS => width,
            Self::Packed => width.div_ceil(8).saturating_mul(rows.into()),
        }
    }

    /// How many separate runs of bytes hold the first `width` columns of such a buffer, and their length.
    #[inline]
    pub(crate) fn runs(self, rows: u32, width: u64) -> (usize, u64) {
        match self {
            Self::Plain => (rows as usize, width),
            Self::Packed => (1, self.bytes(rows, width)),
        }
    }
}

/// How many rows an operand has moved on at each turn of an axis.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Walk {
    Stride(u32),
    List(std::sync::Arc<Vec<u32>>),
}

impl Walk {
    pub(crate) fn at(&self, turn: usize) -> usize {
        match self {
            Self::Stride(rows) => turn * *rows as usize,
            Self::List(offsets) => offsets[turn] as usize,
        }
    }
}

/// A loop round a step, with a walk for each operand. No turn reads what another writes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Axis {
    pub turns: u32,
    pub walks: Vec<Walk>,
}

#[derive(Clone, Debug)]
pub(crate) struct Step {
    pub tile: Tile,
    /// Where the step's inputs and then its outputs start in [`Program::slots`].
    first_slot: u32,
    /// Outermost first.
    pub axes: Vec<Axis>,
}

#[derive(Clone, Debug)]
pub(crate) struct Program {
    layout: Layout,
    /// The rows of each buffer: inputs first, then outputs, then temporaries.
    rows: Vec<u32>,
    inputs: usize,
    outputs: usize,
    steps: Vec<Step>,
    slots: Vec<Slot>,
    maps: MapTable,
    needs: needs::Needs,
    is_imported: bool,
    /// Whether the outputs start as zeros, since the steps may read them first or not set them all.
    /// They may be uninitialised, and a helper's leaves the host.
    clears_outputs: bool,
}

impl Step {
    fn turns(&self) -> u64 {
        self.axes.iter().map(|axis| u64::from(axis.turns)).product()
    }
}

impl PartialEq for Program {
    fn eq(&self, other: &Self) -> bool {
        let (mut ours, mut theirs) = (Vec::new(), Vec::new());
        self.write(&mut ours);
        other.write(&mut theirs);
        ours == theirs
    }
}

impl Program {
    pub(crate) fn layout(&self) -> Layout {
        self.layout
    }

    pub(crate) fn input_rows(&self) -> &[u32] {
        &self.rows[..self.inputs]
    }

    pub(crate) fn output_rows(&self) -> &[u32] {
        &self.rows[self.inputs..][..self.outputs]
    }

    /// Those of the inputs, and then of the outputs.
    pub(crate) fn buffer_rows(&self) -> &[u32] {
        &self.rows[..self.inputs + self.outputs]
    }

    pub(crate) fn buffers(&self) -> usize {
        self.rows.len()
    }

    pub(crate) fn steps(&self) -> &[Step] {
        &self.steps
    }

    pub(crate) fn maps(&self) -> &MapTable {
        &self.maps
    }

    pub(crate) fn needs(&self) -> &needs::Needs {
        &self.needs
    }

    /// Whether it might read temporaries that it has not written, and so leak earlier calls' data.
    pub(crate) fn is_imported(&self) -> bool {
        self.is_imported
    }

    pub(crate) fn clears_outputs(&self) -> bool {
        self.clears_outputs
    }

    /// Its only step, if that is from all of its inputs to all of its outputs, in order.
    #[inline]
    pub(crate) fn whole_step(&self) -> Option<(&MapTable, Tile)> {
        self.needs
            .is_whole
            .then(|| (&self.maps, self.steps[0].tile))
    }

    /// The memory that the program takes up. A list that several walks share counts for each.
    pub(crate) fn memory_bytes(&self) -> usize {
        let walk = |walk: &Walk| match walk {
            Walk::Stride(_) => 0,
            Walk::List(offsets) => size_of::<([usize; 2], Vec<u32>)>() + offsets.heap_bytes(),
        };
        let axis =
            |axis: &Axis| axis.walks.heap_bytes() + axis.walks.iter().map(walk).sum::<usize>();
        let step = |step: &Step| step.axes.heap_bytes() + step.axes.iter().map(axis).sum::<usize>();
        let (usage, schedule) = (&self.needs.usage, &self.needs.schedule);
        self.rows.heap_bytes()
            + self.steps.heap_bytes()
            + self.steps.iter().map(step).sum::<usize>()
            + self.slots.heap_bytes()
            + self.maps.heap_bytes()
            + usage.is_final.heap_bytes()
            + schedule.rows.heap_bytes()
            + schedule.fetched.heap_bytes()
    }

    /// How many multiplications or XORs of rows it takes.
    pub(crate) fn products(&self) -> u64 {
        let products = |step: &Step| {
            step.turns()
                .saturating_mul((step.tile.inputs().max(1) * step.tile.outputs()) as u64)
        };
        self.steps.iter().map(products).fold(0, u64::saturating_add)
    }

    /// A program without outputs reports where its first temporary buffer is not zero.
    pub(crate) fn is_watched(&self) -> bool {
        self.outputs == 0 && self.layout == Layout::Plain && !self.temporary_rows().is_empty()
    }

    pub(crate) fn temporary_rows(&self) -> &[u32] {
        &self.rows[self.inputs + self.outputs..]
    }

    #[inline]
    pub(crate) fn operands(&self, step: &Step) -> &[Slot] {
        &self.slots[step.first_slot as usize..][..step.tile.operands()]
    }
}
