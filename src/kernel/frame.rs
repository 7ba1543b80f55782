//! The safe way into the kernels: borrowed buffers, with every access checked against their bounds.

use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::ptr::null_mut;

use super::body::{Call, Cursor, Hints};
use super::gather::Gatherer;
use super::maps::{MapTable, Tile};
use super::{Kernel, Region};
use crate::base::memory::Vec;

/// A streaming store needs this alignment on every instruction set.
pub(crate) const LINE_BYTES: usize = 64;
/// The most rows that one step fetches for later ones.
const MAX_FETCHES: usize = 32;
/// The most operands of [`Kernel::apply_whole`].
pub(crate) const MAX_WHOLE_OPERANDS: usize = 64;

/// One row of one buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Slot {
    pub buffer: u32,
    pub row: u32,
}

impl Slot {
    /// The row `rows` further on.
    pub(crate) fn plus(self, rows: usize) -> Self {
        Self {
            row: self.row + rows as u32,
            ..self
        }
    }
}

/// An operand: where its first piece starts in a placed buffer, and the distance between pieces.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Place {
    pub buffer: usize,
    pub offset: usize,
    pub stride: usize,
}

/// The size of each operand of one call.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Extent {
    pub piece_bytes: usize,
    pub pieces: usize,
}

impl Extent {
    /// From the first piece's start to the last one's end.
    fn span(self, stride: usize) -> usize {
        stride
            .saturating_mul(self.pieces.saturating_sub(1))
            .saturating_add(self.piece_bytes)
    }
}

/// How the current block of a buffer's rows lies in it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Grid {
    pub row_stride: usize,
    pub piece_stride: usize,
}

/// Where a row's current block starts, and the address of its next, which need not be valid.
#[derive(Clone, Copy)]
struct RowStart {
    now: *mut u8,
    next: usize,
}

const NOWHERE: RowStart = RowStart {
    now: null_mut(),
    next: 0,
};

#[derive(Clone, Copy)]
struct View {
    first: RowStart,
    bytes: usize,
    rows: u32,
    /// All rows, or none if the buffer is read-only.
    writable_rows: u32,
    grid: Grid,
    /// If the rows are listed one by one, where that list starts. There are then no `bytes`.
    list: Option<usize>,
}

const UNPLACED: View = View {
    first: NOWHERE,
    bytes: 0,
    rows: 0,
    writable_rows: 0,
    grid: Grid {
        row_stride: 0,
        piece_stride: 0,
    },
    list: None,
};

impl View {
    /// It is valid if the row exists.
    #[inline(always)]
    fn row(&self, row: u32, listed: &[RowStart]) -> RowStart {
        match self.list {
            Some(start) => listed[start + row as usize],
            None => self.in_grid(row),
        }
    }

    /// The same, if its rows are not listed.
    #[inline(always)]
    fn in_grid(&self, row: u32) -> RowStart {
        let offset = (row as usize).wrapping_mul(self.grid.row_stride);
        RowStart {
            now: self.first.now.wrapping_add(offset),
            next: self.first.next.wrapping_add(offset),
        }
    }
}

/// What a [`FrameStore`] has room for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct FrameSize {
    pub buffers: usize,
    /// Of a step, and of one with several pieces.
    pub operands: usize,
    pub walking_operands: usize,
    pub listed_rows: usize,
}

impl FrameSize {
    #[inline]
    pub(crate) fn max(self, other: Self) -> Self {
        Self {
            buffers: self.buffers.max(other.buffers),
            operands: self.operands.max(other.operands),
            walking_operands: self.walking_operands.max(other.walking_operands),
            listed_rows: self.listed_rows.max(other.listed_rows),
        }
    }

    pub(crate) fn bytes(self) -> usize {
        self.buffers * size_of::<View>()
            + self.operands * size_of::<Cursor>()
            + self.walking_operands * Gatherer::BYTES_PER_OPERAND
            + self.listed_rows * size_of::<RowStart>()
    }
}

/// The memory of a [`Frame`], kept between calls so that they need not allocate.
#[derive(Default)]
pub(crate) struct FrameStore {
    views: Vec<View>,
    cursors: Vec<Cursor>,
    listed: Vec<RowStart>,
    gatherer: Gatherer,
}

// SAFETY: the pointers are followed only by a `Frame`, which sets them before it does.
unsafe impl Send for FrameStore {}
// SAFETY: only the sizes can be read through a shared reference.
unsafe impl Sync for FrameStore {}

impl FrameStore {
    #[inline]
    pub(crate) fn size(&self) -> FrameSize {
        FrameSize {
            buffers: self.views.len(),
            operands: self.cursors.len(),
            walking_operands: self.gatherer.operands(),
            listed_rows: self.listed.len(),
        }
    }

    pub(crate) fn reserve(&mut self, size: FrameSize) {
        self.views.renew(size.buffers, UNPLACED);
        self.cursors.renew(size.operands, Cursor::NOWHERE);
        self.listed.renew(size.listed_rows, NOWHERE);
        self.gatherer.reserve(size.walking_operands);
    }
}

/// One block of some numbered buffers, which steps may read and write.
pub(crate) struct Frame<'a> {
    views: &'a mut [View],
    cursors: &'a mut [Cursor],
    listed: &'a mut [RowStart],
    listed_rows: usize,
    gatherer: &'a mut Gatherer,
    kernel: Kernel,
    /// Every row of every placed buffer has this extent.
    extent: Extent,
    fetches: arrayvec::ArrayVec<*const u8, MAX_FETCHES>,
    has_streamed: bool,
    /// Regions that are placed must outlive the frame.
    regions: PhantomData<fn(Region<'a>) -> Region<'a>>,
}

impl<'a> Frame<'a> {
    pub(crate) fn new(store: &'a mut FrameStore, kernel: Kernel, buffers: usize) -> Self {
        let mut frame = Self {
            views: &mut store.views[..buffers],
            cursors: &mut store.cursors,
            listed: &mut store.listed,
            listed_rows: 0,
            gatherer: &mut store.gatherer,
            kernel,
            extent: Extent::default(),
            fetches: Default::default(),
            has_streamed: false,
            regions: PhantomData,
        };
        frame.focus(Extent::default());
        frame
    }

    /// Starts a block, in which no buffer is placed yet.
    #[inline]
    pub(crate) fn focus(&mut self, extent: Extent) {
        for view in &mut *self.views {
            (view.rows, view.writable_rows, view.bytes) = (0, 0, 0);
        }
        (self.extent, self.listed_rows) = (extent, 0);
    }

    /// Says where a buffer's block is, and the address of the next one.
    ///
    /// # Panics
    /// If a row would leave the region.
    #[inline(always)]
    pub(crate) fn place(
        &mut self,
        buffer: usize,
        region: Region<'a>,
        rows: u32,
        grid: Grid,
        next: usize,
    ) {
        let last_row = grid
            .row_stride
            .saturating_mul((rows as usize).saturating_sub(1));
        assert!(
            rows == 0
                || last_row.saturating_add(self.extent.span(grid.piece_stride)) <= region.len(),
            "a block leaves its buffer"
        );
        self.views[buffer] = View {
            first: RowStart {
                now: region.start,
                next,
            },
            bytes: region.len(),
            rows,
            writable_rows: if region.is_writable { rows } else { 0 },
            grid,
            list: None,
        };
    }

    /// The same, for rows that each lie anywhere.
    pub(crate) fn place_rows(
        &mut self,
        buffer: usize,
        rows: impl Iterator<Item = (Region<'a>, usize)>,
    ) {
        let (first, mut is_writable) = (self.listed_rows, true);
        for (region, next) in rows {
            assert!(
                self.extent.span(0) <= region.len(),
                "a block leaves its buffer"
            );
            self.listed[self.listed_rows] = RowStart {
                now: region.start,
                next,
            };
            self.listed_rows += 1;
            is_writable &= region.is_writable;
        }
        let rows = (self.listed_rows - first) as u32;
        self.views[buffer] = View {
            rows,
            writable_rows: if is_writable { rows } else { 0 },
            list: Some(first),
            ..UNPLACED
        };
    }

    #[inline]
    pub(crate) fn holds(&self, buffer: u32) -> bool {
        self.views[buffer as usize].rows > 0
    }

    /// The distance between a buffer's rows, unless they are listed.
    #[inline]
    pub(crate) fn row_stride(&self, buffer: u32) -> Option<usize> {
        let view = &self.views[buffer as usize];
        view.list.is_none().then_some(view.grid.row_stride)
    }

    /// Has the next step fetch a row's block, or the one after it, while it works.
    #[inline]
    pub(crate) fn fetch(&mut self, slot: Slot, is_of_next_block: bool) {
        let view = &self.views[slot.buffer as usize];
        if slot.row < view.rows {
            let RowStart { now, next } = view.row(slot.row, self.listed);
            // Only a hint is lost if there is no room.
            let _ = self.fetches.try_push(if is_of_next_block {
                now.with_addr(next)
            } else {
                now
            });
        }
    }

    /// Sets the tile's outputs from its inputs, in the current block. `slots` gives both, inputs first.
    ///
    /// # Panics
    /// If a row does not exist, or an output's buffer is read-only. Nothing is written then.
    #[inline(always)]
    pub(crate) fn apply_to_rows(
        &mut self,
        table: &MapTable,
        tile: Tile,
        slots: &[Slot],
        hints: Hints,
    ) {
        let (inputs, outputs) =
            self.cursors[..tile.multiplied() + tile.outputs()].split_at_mut(tile.multiplied());
        let (input_slots, output_slots) = slots[..tile.operands()].split_at(tile.inputs());
        let (views, listed) = (&*self.views, &*self.listed);
        macro_rules! point {
            ($cursors:expr, $slots:expr, $rows:ident, $is_listed:expr) => {
                for (cursor, slot) in $cursors.iter_mut().zip($slots) {
                    let view = &views[slot.buffer as usize];
                    assert!(slot.row < view.$rows, "a step leaves its buffers");
                    let start = if $is_listed {
                        view.row(slot.row, listed)
                    } else {
                        view.in_grid(slot.row)
                    };
                    (cursor.at, cursor.stride) = (start.now, view.grid.piece_stride);
                }
            };
        }
        // For short rows this is much of a step's time, so the usual case tests for no lists.
        if self.listed_rows == 0 {
            point!(inputs, input_slots, rows, false);
            point!(outputs, output_slots, writable_rows, false);
        } else {
            point!(inputs, input_slots, rows, true);
            point!(outputs, output_slots, writable_rows, true);
        }
        let mut call = Call::new(table, tile, self.cursors, self.extent, hints);
        (call.fetches, call.fetch_count) = (self.fetches.as_ptr(), self.fetches.len());
        self.has_streamed |= call.hints.streams;
        // SAFETY: every row was placed with this extent, in a region that is borrowed for 'a.
        unsafe { self.kernel.combine(&call) };
        self.fetches.clear();
    }

    /// The same, for operands at any places. No piece may read what another writes.
    ///
    /// # Panics
    /// If a place leaves its buffer, or an output's buffer is read-only. Nothing is written then.
    #[inline]
    pub(crate) fn apply(
        &mut self,
        table: &MapTable,
        tile: Tile,
        extent: Extent,
        hints: Hints,
        mut places: impl FnMut(&Self, usize) -> Place,
    ) {
        let operands = (0..tile.multiplied()).chain(tile.inputs()..tile.operands());
        for (cursor, operand) in operands.enumerate() {
            let place = places(self, operand);
            let view = &self.views[place.buffer];
            let inside = place.offset.saturating_add(extent.span(place.stride)) <= view.bytes;
            assert!(
                inside && (view.writable_rows > 0 || operand < tile.inputs()),
                "a step leaves its buffers"
            );
            self.cursors[cursor] = Cursor {
                at: view.first.now.wrapping_add(place.offset),
                stride: place.stride,
            };
        }
        let call = Call::new(table, tile, self.cursors, extent, hints);
        self.has_streamed |= call.hints.streams;
        // SAFETY: every piece lies in a region that is borrowed for 'a, as checked above.
        unsafe {
            if Gatherer::suits(&call) {
                self.gatherer.run(self.kernel, &call);
            } else {
                self.kernel.combine(&call);
            }
        }
    }
}

impl Drop for Frame<'_> {
    fn drop(&mut self) {
        if self.has_streamed {
            super::fence();
        }
    }
}

impl Kernel {
    /// Sets `len` bytes of each output, from `start` on, from those of the inputs. This is the short
    /// way for a program that is one step on whole buffers.
    ///
    /// # Panics
    /// If the counts are not the tile's or pass [`MAX_WHOLE_OPERANDS`], or a buffer is too short.
    #[inline]
    pub(crate) fn apply_whole(
        self,
        table: &MapTable,
        tile: Tile,
        bytes: std::ops::Range<usize>,
        hints: Hints,
        inputs: &[impl AsRef<[u8]>],
        outputs: &mut [impl AsMut<[u8]>],
    ) {
        assert!(!tile.adds() && inputs.len() == tile.inputs() && outputs.len() == tile.outputs());
        let mut cursors = [MaybeUninit::<Cursor>::uninit(); MAX_WHOLE_OPERANDS];
        let (for_inputs, for_outputs) = cursors[..tile.operands()].split_at_mut(inputs.len());
        for (cursor, input) in for_inputs.iter_mut().zip(inputs) {
            cursor.write(Cursor {
                at: input.as_ref()[bytes.clone()].as_ptr().cast_mut(),
                stride: 0,
            });
        }
        for (cursor, output) in for_outputs.iter_mut().zip(outputs) {
            cursor.write(Cursor {
                at: output.as_mut()[bytes.clone()].as_mut_ptr(),
                stride: 0,
            });
        }
        // SAFETY: the cursors were just written, and each has `bytes.len()` bytes of a borrowed buffer.
        unsafe {
            let cursors = cursors[..tile.operands()].assume_init_mut();
            let call = Call::new(
                table,
                tile,
                cursors,
                Extent {
                    piece_bytes: bytes.len(),
                    pieces: 1,
                },
                hints,
            );
            self.combine(&call);
            if call.hints.streams {
                super::fence();
            }
        }
    }
}

impl Call {
    /// A table's cells name its own entries, so the call is valid if the cursors are.
    #[inline(always)]
    fn new(
        table: &MapTable,
        tile: Tile,
        cursors: &mut [Cursor],
        extent: Extent,
        hints: Hints,
    ) -> Self {
        let is_aligned =
            |cursor: &Cursor| (cursor.at.addr() | cursor.stride).is_multiple_of(LINE_BYTES);
        let streams = hints.streams
            && cursors[tile.multiplied()..][..tile.outputs()]
                .iter()
                .all(is_aligned);
        Self {
            hints: Hints { streams, ..hints },
            cursors: cursors.as_mut_ptr(),
            inputs: tile.multiplied(),
            adds: tile.adds(),
            outputs: tile.outputs(),
            summed: tile.summed(),
            cells: table.cells(tile).as_ptr(),
            entries: table.entries().as_ptr(),
            len: extent.piece_bytes,
            pieces: extent.pieces,
            fetches: std::ptr::null(),
            fetch_count: 0,
        }
    }
}
