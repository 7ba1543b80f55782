//! The safe way into the kernels: borrowed buffers, with every access checked against their bounds.

use std::collections::TryReserveError;
use std::marker::PhantomData;

use super::Kernel;
use super::body::{Cursor, Job};
use super::maps::{MapTable, Tile};

/// Pieces shorter than this are gathered to fill a vector, if there are enough of them.
const GATHER_BELOW_BYTES: usize = 16;
const GATHER_FROM_PIECES: usize = 8;
/// How much of each operand is gathered at a time.
const GATHER_BYTES: usize = 256;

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

struct View {
    base: *mut u8,
    bytes: usize,
    writable: bool,
}

/// The memory of a [`Frame`], kept between calls so that they need not allocate.
#[derive(Default)]
pub(crate) struct FrameStore {
    views: Vec<View>,
    cursors: Vec<Cursor>,
    gathered_cursors: Vec<Cursor>,
    gathered: Vec<u8>,
}

// SAFETY: the pointers are followed only by a `Frame`, which clears them when it is made.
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
        fn reserve<T>(vector: &mut Vec<T>, capacity: usize) -> Result<(), TryReserveError> {
            vector.clear();
            vector.try_reserve(capacity)
        }
        reserve(&mut self.views, buffers)?;
        reserve(&mut self.cursors, operands)?;
        reserve(&mut self.gathered_cursors, strided_operands)?;
        reserve(&mut self.gathered, strided_operands * GATHER_BYTES)
    }
}

/// Buffers, numbered in the order in which they were bound, that steps may read and write.
pub(crate) struct Frame<'a> {
    store: &'a mut FrameStore,
    kernel: Kernel,
    buffers: PhantomData<&'a mut [u8]>,
}

impl<'a> Frame<'a> {
    pub(crate) fn new(store: &'a mut FrameStore, kernel: Kernel) -> Self {
        store.views.clear();
        Self {
            store,
            kernel,
            buffers: PhantomData,
        }
    }

    pub(crate) fn bind(&mut self, buffer: &'a [u8]) {
        let base = buffer.as_ptr().cast_mut();
        self.store.views.push(View {
            base,
            bytes: buffer.len(),
            writable: false,
        });
    }

    pub(crate) fn bind_mut(&mut self, buffer: &'a mut [u8]) {
        let base = buffer.as_mut_ptr();
        self.store.views.push(View {
            base,
            bytes: buffer.len(),
            writable: true,
        });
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

    /// Sets the tile's outputs from its inputs. `places` gives the inputs and then the outputs.
    /// No piece may read what another writes.
    ///
    /// # Panics
    /// If a place leaves its buffer, or an output's buffer is read-only. Nothing is written then.
    #[inline]
    pub(crate) fn apply(
        &mut self,
        table: &MapTable,
        tile: Tile,
        extent: Extent,
        places: impl Iterator<Item = Place>,
    ) {
        let Some(last_piece) = extent.pieces.checked_sub(1) else {
            return;
        };
        let FrameStore { views, cursors, .. } = &mut *self.store;
        cursors.clear();
        cursors.extend(places.enumerate().map(|(index, place)| {
            let view = &views[place.buffer];
            let span = place
                .stride
                .saturating_mul(last_piece)
                .saturating_add(extent.piece_bytes);
            let inside = place.offset.saturating_add(span) <= view.bytes;
            assert!(
                inside && (view.writable || index < tile.inputs()),
                "a step leaves its buffers"
            );
            Cursor {
                at: view.base.wrapping_add(place.offset),
                stride: place.stride,
            }
        }));
        assert_eq!(cursors.len(), tile.operands());
        let job = Job {
            cursors: cursors.as_mut_ptr(),
            inputs: tile.inputs(),
            outputs: tile.outputs(),
            summed: tile.summed(),
            cells: table.cells(tile).as_ptr(),
            entries: table.entries().as_ptr(),
            len: extent.piece_bytes,
            pieces: extent.pieces,
        };
        let short = (1..GATHER_BELOW_BYTES).contains(&job.len) && job.pieces >= GATHER_FROM_PIECES;
        // SAFETY: every piece lies in a buffer that is borrowed for 'a, as checked above; a table's
        // cells name its own entries; and a `Kernel` exists only for a supported instruction set.
        unsafe {
            if short {
                self.gather(&job);
            } else {
                (self.kernel.0.combine)(&job);
            }
        }
    }

    /// Runs a job of short pieces by copying them side by side.
    ///
    /// # Safety
    /// The job is valid, its cursors are the store's, and its pieces are under `GATHER_BYTES`.
    unsafe fn gather(&mut self, job: &Job) {
        let FrameStore {
            cursors,
            gathered_cursors,
            gathered,
            ..
        } = &mut *self.store;
        gathered.resize(gathered.len().max(cursors.len() * GATHER_BYTES), 0);
        let area = gathered.as_mut_ptr();
        gathered_cursors.clear();
        gathered_cursors.extend((0..cursors.len()).map(|i| Cursor {
            at: area.wrapping_add(i * GATHER_BYTES),
            stride: job.len,
        }));
        let batch = GATHER_BYTES / job.len;
        for first in (0..job.pieces).step_by(batch) {
            let pieces = batch.min(job.pieces - first);
            let rest = |cursor: Cursor| Cursor {
                at: cursor.at.wrapping_add(first * cursor.stride),
                ..cursor
            };
            // SAFETY: these pieces are among the job's, and a batch fits an operand's share of the area.
            unsafe {
                for i in 0..job.inputs {
                    copy_pieces(rest(cursors[i]), gathered_cursors[i], job.len, pieces);
                }
                let (cursors_at, len) = (gathered_cursors.as_mut_ptr(), pieces * job.len);
                (self.kernel.0.combine)(&Job {
                    cursors: cursors_at,
                    len,
                    pieces: 1,
                    ..*job
                });
                for i in job.inputs..cursors.len() {
                    copy_pieces(gathered_cursors[i], rest(cursors[i]), job.len, pieces);
                }
            }
        }
    }
}

/// # Safety
/// Both cursors are valid for `pieces` pieces of `len` bytes, in separate buffers.
unsafe fn copy_pieces(from: Cursor, to: Cursor, len: usize, pieces: usize) {
    // A byte at a time across all pieces: pieces are too short for a call to memcpy to pay.
    for byte in 0..len {
        for piece in 0..pieces {
            // SAFETY: both offsets lie within a piece.
            unsafe {
                *to.at.add(piece * to.stride + byte) = *from.at.add(piece * from.stride + byte)
            };
        }
    }
}
