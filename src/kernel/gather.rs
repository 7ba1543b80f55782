//! Runs a job of very short pieces by copying them side by side, so that they fill a vector.

use super::Kernel;
use super::body::{Cursor, Hints, Job};
use super::region::copy_pieces;
use crate::base::memory::Vec;

/// Pieces shorter than this are gathered, if there are enough of them.
const BELOW_BYTES: usize = 16;
const FROM_PIECES: usize = 8;
/// How much of each operand is gathered at a time.
const BATCH_BYTES: usize = 256;

#[derive(Default)]
pub(super) struct Gatherer {
    cursors: Vec<Cursor>,
    bytes: Vec<[u8; BATCH_BYTES]>,
}

impl Gatherer {
    pub(super) const BYTES_PER_OPERAND: usize = size_of::<Cursor>() + BATCH_BYTES;

    /// How many it has room for.
    pub(super) fn operands(&self) -> usize {
        self.cursors.len().min(self.bytes.len())
    }

    pub(super) fn reserve(&mut self, operands: usize) {
        self.cursors.renew(operands, Cursor::NOWHERE);
        self.bytes.renew(operands, [0; BATCH_BYTES]);
    }

    pub(super) fn suits(job: &Job) -> bool {
        (1..BELOW_BYTES).contains(&job.len) && job.pieces >= FROM_PIECES
    }

    /// # Safety
    /// The job is valid, and [`suits`](Self::suits).
    pub(super) unsafe fn run(&mut self, kernel: Kernel, job: &Job) {
        let operands = job.inputs + job.outputs;
        let cursors = &mut self.cursors[..operands];
        for (cursor, bytes) in cursors.iter_mut().zip(&mut self.bytes[..operands]) {
            (cursor.at, cursor.stride) = (bytes.as_mut_ptr(), job.len);
        }
        let batch = BATCH_BYTES / job.len;
        for first in (0..job.pieces).step_by(batch) {
            let pieces = batch.min(job.pieces - first);
            // SAFETY: these pieces are among the job's, and a batch fits an operand's room.
            unsafe {
                let theirs = |operand: usize| {
                    let Cursor { at, stride } = *job.cursors.add(operand);
                    (at.add(first * stride), stride)
                };
                let read = if job.adds { operands } else { job.inputs };
                for (operand, ours) in cursors[..read].iter().enumerate() {
                    copy_pieces(theirs(operand), (ours.at, job.len), job.len, pieces);
                }
                kernel.combine(&Job {
                    cursors: cursors.as_mut_ptr(),
                    len: pieces * job.len,
                    pieces: 1,
                    hints: Hints::default(),
                    ..*job
                });
                for (operand, ours) in cursors.iter().enumerate().skip(job.inputs) {
                    copy_pieces((ours.at, job.len), theirs(operand), job.len, pieces);
                }
            }
        }
    }
}
