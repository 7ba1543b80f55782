//! The executor's memory.

use crate::base::Result;
use crate::base::memory::{Vec, guarded};
use crate::kernel::{Bookmark, FrameSize, FrameStore};
use crate::program::Slot;

/// What is kept of one row of an input or an output from block to block.
#[derive(Clone, Copy, Default)]
pub(super) struct RowState {
    pub bookmark: Option<Bookmark>,
    /// See [`super::checksum`].
    pub head: u32,
}

/// How much of each kind of memory some work needs.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Scratch {
    /// Temporary rows, and copies of the caller's.
    pub(super) bytes: usize,
    pub(super) slots: usize,
    pub(super) row_states: usize,
    pub(super) frame: FrameSize,
}

impl Scratch {
    /// Enough for either.
    pub(crate) fn max(self, other: Self) -> Self {
        Self {
            bytes: self.bytes.max(other.bytes),
            slots: self.slots.max(other.slots),
            row_states: self.row_states.max(other.row_states),
            frame: self.frame.max(other.frame),
        }
    }

    pub(crate) fn total_bytes(self) -> u64 {
        let lists = self.slots * size_of::<Slot>() + self.row_states * size_of::<RowState>();
        (self.bytes as u64).saturating_add((lists + self.frame.bytes()) as u64)
    }
}

/// It grows to the needs of the programs that it has run, and is then reused.
#[derive(Default)]
pub(crate) struct Workspace {
    pub(super) bytes: Vec<u8>,
    /// For each depth of nesting, the operands.
    pub(super) slots: Vec<Slot>,
    pub(super) row_states: Vec<RowState>,
    pub(super) frame: FrameStore,
}

impl Workspace {
    pub(crate) fn size(&self) -> Scratch {
        Scratch {
            bytes: self.bytes.len(),
            slots: self.slots.len(),
            row_states: self.row_states.len(),
            frame: self.frame.size(),
        }
    }

    #[inline]
    pub(crate) fn reserve(&mut self, needed: Scratch) -> Result<()> {
        if needed.bytes <= self.bytes.len()
            && needed.slots <= self.slots.len()
            && needed.row_states <= self.row_states.len()
            && self.frame.size().max(needed.frame) == self.frame.size()
        {
            return Ok(());
        }
        guarded(|| {
            self.bytes.renew(needed.bytes, 0);
            self.slots.renew(needed.slots, Slot { buffer: 0, row: 0 });
            self.row_states
                .renew(needed.row_states, RowState::default());
            self.frame.reserve(needed.frame);
            Ok(())
        })
    }
}
