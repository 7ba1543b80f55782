//! The executor's memory.

use crate::base::Result;
use crate::base::memory::{Vec, guarded};
use crate::kernel::{Bookmark, FrameSize, FrameStore};
use crate::program::Slot;

/// How much of each kind of memory some work needs.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Scratch {
    /// Temporary rows, and copies of the caller's.
    pub(super) bytes: usize,
    pub(super) slots: usize,
    pub(super) bookmarks: usize,
    pub(super) frame: FrameSize,
}

impl Scratch {
    /// Enough for either.
    pub(crate) fn max(self, other: Self) -> Self {
        Self {
            bytes: self.bytes.max(other.bytes),
            slots: self.slots.max(other.slots),
            bookmarks: self.bookmarks.max(other.bookmarks),
            frame: self.frame.max(other.frame),
        }
    }

    pub(crate) fn total_bytes(self) -> u64 {
        let lists = self.slots * size_of::<Slot>() + self.bookmarks * size_of::<Option<Bookmark>>();
        (self.bytes as u64).saturating_add((lists + self.frame.bytes()) as u64)
    }
}

/// It grows to the needs of the programs that it has run, and is then reused.
#[derive(Default)]
pub(crate) struct Workspace {
    pub(super) bytes: Vec<u8>,
    /// For each depth of nesting, the operands.
    pub(super) slots: Vec<Slot>,
    /// For each row of the inputs and outputs, the segment that its last block was in.
    pub(super) bookmarks: Vec<Option<Bookmark>>,
    pub(super) frame: FrameStore,
}

impl Workspace {
    pub(crate) fn size(&self) -> Scratch {
        Scratch {
            bytes: self.bytes.len(),
            slots: self.slots.len(),
            bookmarks: self.bookmarks.len(),
            frame: self.frame.size(),
        }
    }

    #[inline]
    pub(crate) fn reserve(&mut self, needed: Scratch) -> Result<()> {
        if needed.bytes <= self.bytes.len()
            && needed.slots <= self.slots.len()
            && needed.bookmarks <= self.bookmarks.len()
            && self.frame.size().max(needed.frame) == self.frame.size()
        {
            return Ok(());
        }
        guarded(|| {
            self.bytes.renew(needed.bytes, 0);
            self.slots.renew(needed.slots, Slot { buffer: 0, row: 0 });
            self.bookmarks.renew(needed.bookmarks, None);
            self.frame.reserve(needed.frame);
            Ok(())
        })
    }
}
