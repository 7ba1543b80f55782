//! The safe way into the kernels: borrowed buffers, with every access checked against their bounds.

use std::collections::TryReserveError;
use std::marker::PhantomData;
use std::mem::MaybeUninit;

use super::Kernel;
use super::body::{Cursor, Job};
use super::gather::Gatherer;
use super::maps::{MapTable, Tile};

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

/// An operand: where its first piece starts in a bound buffer, and the distance between pieces.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Place {
    pub buffer: usize,
    pub offset: usize,
    pub stride: usize,
}

/// The size of each operand of one call.
#[derive(Clone, Copy, Debug)]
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

/// Where the current block of a buffer's rows lies in it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Grid {
    pub origin: usize,
    pub row_stride: usize,
    pub piece_stride: usize,
}

/// How a step should treat the cache. Nothing here changes its result.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Hints {
    /// Whether to fetch further along the step's own inputs.
    pub fetches_ahead: bool,
    /// Whether to write the outputs past the cache, if they are aligned.
    pub streams: bool,
}

struct View {
    base: *mut u8,
    bytes: usize,
    rows: u32,
    /// All rows, or none if the buffer is read-only.
    writable_rows: u32,
    grid: Grid,
}

impl View {
    /// The address of a row's current block. It is valid if the row exists and the frame is focused.
    #[inline(always)]
    fn row(&self, row: u32) -> *mut u8 {
        self.base.wrapping_add(
            self.grid
                .origin
                .wrapping_add((row as usize).wrapping_mul(self.grid.row_stride)),
        )
    }
}

/// The memory of a [`Frame`], kept between calls so that they need not allocate.
#[derive(Default)]
pub(crate) struct FrameStore {
    views: Vec<View>,
    cursors: Vec<Cursor>,
    gatherer: Gatherer,
}

// SAFETY: the pointers are followed only by a `Frame`, which sets them before it does.
unsafe impl Send for FrameStore {}
// SAFETY: nothing can be done with a shared reference.
unsafe impl Sync for FrameStore {}

impl FrameStore {
    /// Makes room for `buffers` buffers and for steps of `operands` operands, of which steps with
    /// several pieces have at most `strided_operands`.
    pub(crate) fn reserve(
        &mut self,
        buffers: usize,
        operands: usize,
        strided_operands: usize,
    ) -> Result<(), TryReserveError> {
        self.views.clear();
        self.views.try_reserve(buffers)?;
        if let Some(more) = operands.checked_sub(self.cursors.len()) {
            self.cursors.try_reserve(more)?;
            self.cursors.resize(
                operands,
                Cursor {
                    at: std::ptr::null_mut(),
                    stride: 0,
                },
            );
        }
        self.gatherer.reserve(strided_operands)
    }
}

/// Buffers, numbered in the order in which they were bound, that steps may read and write.
pub(crate) struct Frame<'a> {
    store: &'a mut FrameStore,
    kernel: Kernel,
    /// Every row of every buffer has this extent within its buffer.
    extent: Extent,
    fetches: arrayvec::ArrayVec<*const u8, MAX_FETCHES>,
    has_streamed: bool,
    buffers: PhantomData<&'a mut [u8]>,
}

const NOTHING: Extent = Extent {
    piece_bytes: 0,
    pieces: 0,
};

impl<'a> Frame<'a> {
    pub(crate) fn new(store: &'a mut FrameStore, kernel: Kernel) -> Self {
        store.views.clear();
        Self {
            store,
            kernel,
            extent: NOTHING,
            fetches: Default::default(),
            has_streamed: false,
            buffers: PhantomData,
        }
    }

    pub(crate) fn bind(&mut self, buffer: &'a [u8], rows: u32) {
        self.push(buffer.as_ptr().cast_mut(), buffer.len(), rows, 0);
    }

    pub(crate) fn bind_mut(&mut self, buffer: &'a mut [u8], rows: u32) {
        self.push(buffer.as_mut_ptr(), buffer.len(), rows, rows);
    }

    fn push(&mut self, base: *mut u8, bytes: usize, rows: u32, writable_rows: u32) {
        self.extent = NOTHING;
        self.store.views.push(View {
            base,
            bytes,
            rows,
            writable_rows,
            grid: Grid::default(),
        });
    }

    /// Says where the next block of each buffer is.
    ///
    /// # Panics
    /// If a row would leave its buffer.
    #[inline]
    pub(crate) fn focus(&mut self, extent: Extent, grid: impl Fn(usize, u32) -> Grid) {
        self.extent = NOTHING;
        for (index, view) in self
            .store
            .views
            .iter_mut()
            .enumerate()
            .filter(|(_, view)| view.rows > 0)
        {
            view.grid = grid(index, view.rows);
            let last_row = view
                .grid
                .row_stride
                .saturating_mul(view.rows as usize - 1)
                .saturating_add(view.grid.origin);
            assert!(
                last_row.saturating_add(extent.span(view.grid.piece_stride)) <= view.bytes,
                "a block leaves its buffer"
            );
        }
        self.extent = extent;
    }

    pub(crate) fn grid(&self, buffer: u32) -> Grid {
        self.store.views[buffer as usize].grid
    }

    /// Has the next step fetch a row's block, or the one `beyond` bytes on, while it works.
    #[inline]
    pub(crate) fn fetch(&mut self, slot: Slot, beyond: usize) {
        let row = self.store.views[slot.buffer as usize].row(slot.row);
        // Only a hint is lost if there is no room.
        let _ = self.fetches.try_push(row.wrapping_add(beyond));
    }

    /// The first offset at which a place's pieces are not all zero.
    pub(crate) fn find_nonzero(&self, place: Place, extent: Extent) -> Option<usize> {
        let view = &self.store.views[place.buffer];
        // SAFETY: the buffer is borrowed for 'a, and no step runs while `self` is borrowed.
        let bytes = unsafe { std::slice::from_raw_parts(view.base, view.bytes) };
        let piece =
            |index: usize| &bytes[place.offset + index * place.stride..][..extent.piece_bytes];
        // The fold has no early exit, so it is vectorised.
        let found = (0..extent.pieces)
            .map(piece)
            .find(|piece| piece.iter().fold(0, |any, byte| any | byte) != 0)?;
        found.iter().position(|&byte| byte != 0)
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
        let FrameStore { views, cursors, .. } = &mut *self.store;
        let (inputs, outputs) = cursors[..tile.operands()].split_at_mut(tile.inputs());
        let (input_slots, output_slots) = slots[..tile.operands()].split_at(tile.inputs());
        for (cursor, slot) in inputs.iter_mut().zip(input_slots) {
            let view = &views[slot.buffer as usize];
            assert!(slot.row < view.rows, "a step leaves its buffers");
            *cursor = Cursor {
                at: view.row(slot.row),
                stride: view.grid.piece_stride,
            };
        }
        for (cursor, slot) in outputs.iter_mut().zip(output_slots) {
            let view = &views[slot.buffer as usize];
            assert!(slot.row < view.writable_rows, "a step leaves its buffers");
            *cursor = Cursor {
                at: view.row(slot.row),
                stride: view.grid.piece_stride,
            };
        }
        let mut job = Job::new(table, tile, cursors, self.extent, hints);
        (job.fetches, job.fetch_count) = (self.fetches.as_ptr(), self.fetches.len());
        self.has_streamed |= job.streams;
        // SAFETY: `focus` checked that every row has this extent in a buffer that is borrowed for 'a.
        unsafe { self.kernel.combine(&job) };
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
        for index in 0..tile.operands() {
            let place = places(self, index);
            let view = &self.store.views[place.buffer];
            let inside = place.offset.saturating_add(extent.span(place.stride)) <= view.bytes;
            assert!(
                inside && (view.writable_rows > 0 || index < tile.inputs()),
                "a step leaves its buffers"
            );
            self.store.cursors[index] = Cursor {
                at: view.base.wrapping_add(place.offset),
                stride: place.stride,
            };
        }
        let job = Job::new(table, tile, &mut self.store.cursors, extent, hints);
        self.has_streamed |= job.streams;
        // SAFETY: every piece lies in a buffer that is borrowed for 'a, as checked above.
        unsafe {
            if Gatherer::suits(&job) {
                self.store.gatherer.run(self.kernel, &job);
            } else {
                self.kernel.combine(&job);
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
        inputs: &[&[u8]],
        outputs: &mut [&mut [u8]],
    ) {
        assert!(inputs.len() == tile.inputs() && outputs.len() == tile.outputs());
        let mut cursors = [MaybeUninit::<Cursor>::uninit(); MAX_WHOLE_OPERANDS];
        let (for_inputs, for_outputs) = cursors[..tile.operands()].split_at_mut(inputs.len());
        for (cursor, input) in for_inputs.iter_mut().zip(inputs) {
            cursor.write(Cursor {
                at: input[bytes.clone()].as_ptr().cast_mut(),
                stride: 0,
            });
        }
        for (cursor, output) in for_outputs.iter_mut().zip(outputs) {
            cursor.write(Cursor {
                at: output[bytes.clone()].as_mut_ptr(),
                stride: 0,
            });
        }
        // SAFETY: the cursors were just written, and each has `bytes.len()` bytes of a borrowed buffer.
        unsafe {
            let cursors = cursors[..tile.operands()].assume_init_mut();
            let job = Job::new(
                table,
                tile,
                cursors,
                Extent {
                    piece_bytes: bytes.len(),
                    pieces: 1,
                },
                hints,
            );
            self.combine(&job);
            if job.streams {
                super::fence();
            }
        }
    }
}

impl Job {
    /// A table's cells name its own entries, so the job is valid if the cursors are.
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
        Self {
            streams: hints.streams
                && cursors[tile.inputs()..tile.operands()]
                    .iter()
                    .all(is_aligned),
            fetches_ahead: hints.fetches_ahead,
            cursors: cursors.as_mut_ptr(),
            inputs: tile.inputs(),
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
