//! Runs a job of very short pieces by copying them side by side, so that they fill a vector.

use std::collections::TryReserveError;

use super::Kernel;
use super::body::{Cursor, Job};

/// Pieces shorter than this are gathered, if there are enough of them.
const BELOW_BYTES: usize = 16;
const FROM_PIECES: usize = 8;
/// How much of each operand is gathered at a time.
const BATCH_BYTES: usize = 256;

#[derive(Default)]
pub(super) struct Gatherer {
    cursors: Vec<Cursor>,
    bytes: Vec<u8>,
}

impl Gatherer {
    pub(super) fn reserve(&mut self, operands: usize) -> Result<(), TryReserveError> {
        self.cursors.clear();
        self.cursors.try_reserve(operands)?;
        self.bytes
            .try_reserve((operands * BATCH_BYTES).saturating_sub(self.bytes.len()))
    }

    pub(super) fn suits(job: &Job) -> bool {
        (1..BELOW_BYTES).contains(&job.len) && job.pieces >= FROM_PIECES
    }

    /// # Safety
    /// The job is valid, and [`suits`](Self::suits).
    pub(super) unsafe fn run(&mut self, kernel: Kernel, job: &Job) {
        let operands = job.inputs + job.outputs;
        self.bytes
            .resize(self.bytes.len().max(operands * BATCH_BYTES), 0);
        let area = self.bytes.as_mut_ptr();
        self.cursors.clear();
        self.cursors.extend((0..operands).map(|i| Cursor {
            at: area.wrapping_add(i * BATCH_BYTES),
            stride: job.len,
        }));
        let batch = BATCH_BYTES / job.len;
        for first in (0..job.pieces).step_by(batch) {
            let pieces = batch.min(job.pieces - first);
            // SAFETY: these pieces are among the job's, and a batch fits an operand's share of the area.
            unsafe {
                let rest = |i: usize| {
                    let cursor = *job.cursors.add(i);
                    Cursor {
                        at: cursor.at.add(first * cursor.stride),
                        ..cursor
                    }
                };
                (0..job.inputs)
                    .for_each(|i| copy_pieces(rest(i), self.cursors[i], job.len, pieces));
                let (cursors, len) = (self.cursors.as_mut_ptr(), pieces * job.len);
                kernel.combine(&Job {
                    cursors,
                    len,
                    pieces: 1,
                    streams: false,
                    ..*job
                });
                (job.inputs..operands)
                    .for_each(|i| copy_pieces(self.cursors[i], rest(i), job.len, pieces));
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
