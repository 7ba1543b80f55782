//! Runs a call of very short pieces by copying them side by side, so that they fill a vector.
//!
//! The pieces are the turns of one step along an axis, within one stripe. The executor gathers for
//! another reason: to run a whole program once for many small stripes.

use super::Kernel;
use super::body::{Call, Cursor, Hints};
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

    pub(super) fn suits(call: &Call) -> bool {
        (1..BELOW_BYTES).contains(&call.len) && call.pieces >= FROM_PIECES
    }

    /// # Safety
    /// The call is valid, and [`suits`](Self::suits).
    pub(super) unsafe fn run(&mut self, kernel: Kernel, call: &Call) {
        let operands = call.inputs + call.outputs;
        let cursors = &mut self.cursors[..operands];
        for (cursor, bytes) in cursors.iter_mut().zip(&mut self.bytes[..operands]) {
            (cursor.at, cursor.stride) = (bytes.as_mut_ptr(), call.len);
        }
        let batch = BATCH_BYTES / call.len;
        for first in (0..call.pieces).step_by(batch) {
            let pieces = batch.min(call.pieces - first);
            // SAFETY: these pieces are among the call's, and a batch fits an operand's room.
            unsafe {
                let theirs = |operand: usize| {
                    let Cursor { at, stride } = *call.cursors.add(operand);
                    (at.add(first * stride), stride)
                };
                let read = if call.adds { operands } else { call.inputs };
                for (operand, ours) in cursors[..read].iter().enumerate() {
                    copy_pieces(theirs(operand), (ours.at, call.len), call.len, pieces);
                }
                kernel.combine(&Call {
                    cursors: cursors.as_mut_ptr(),
                    len: pieces * call.len,
                    pieces: 1,
                    hints: Hints::default(),
                    ..*call
                });
                for (operand, ours) in cursors.iter().enumerate().skip(call.inputs) {
                    copy_pieces((ours.at, call.len), theirs(operand), call.len, pieces);
                }
            }
        }
    }
}
