//! Runs a call of many inputs a few at a time.
//!
//! A processor fetches ahead in only so many places at once, and buffers of one length tend to fall
//! into the same few lines of its caches. So each group of inputs adds its share to a stretch of
//! the outputs, which stays in the cache between the groups.

use std::slice;

use arrayvec::ArrayVec;

use super::body::{Call, Cursor, Hints};
use super::{Kernel, MAX_OUTPUTS};

/// The most that [`Hints::group`] may be.
pub(crate) const MAX_GROUP: u8 = 32;
/// How much of each operand all groups go through before they move on.
const STRETCH_BYTES: usize = 64 << 10;
/// Shorter pieces end before the processor has learnt where to fetch.
const FROM_BYTES: usize = 4096;

#[inline(always)]
pub(super) fn suits(call: &Call) -> bool {
    let group = usize::from(call.hints.group);
    (1..call.inputs).contains(&group) && call.pieces == 1 && call.len >= FROM_BYTES
}

/// # Safety
/// The call is valid, and [`suits`].
#[inline(never)]
pub(super) unsafe fn run(kernel: Kernel, call: &Call) {
    // SAFETY: a call has a cursor for each operand.
    let operands = unsafe { slice::from_raw_parts(call.cursors, call.inputs + call.outputs) };
    let (inputs, outputs) = operands.split_at(call.inputs);
    let is_written = |input: &Cursor| outputs.iter().any(|output| output.at == input.at);
    if inputs.iter().any(is_written) {
        // SAFETY: the caller's promise.
        return unsafe { kernel.combine_at_once(call) };
    }
    let groups = call.inputs.div_ceil(call.hints.group.into());
    for start in (0..call.len).step_by(STRETCH_BYTES) {
        for group in 0..groups {
            let [first, end] = [group, group + 1].map(|group| group * call.inputs / groups);
            let moved = |cursor: &Cursor| Cursor {
                at: cursor.at.wrapping_add(start),
                stride: 0,
            };
            let mut cursors: ArrayVec<Cursor, { MAX_GROUP as usize + MAX_OUTPUTS }> = inputs
                [first..end]
                .iter()
                .chain(outputs)
                .map(moved)
                .collect();
            // SAFETY: these are some of the call's inputs with their cells, and part of their bytes.
            unsafe {
                kernel.combine_at_once(&Call {
                    cursors: cursors.as_mut_ptr(),
                    inputs: end - first,
                    summed: call.summed.map(|summed| summed.clamp(first, end) - first),
                    adds: call.adds || group > 0,
                    cells: call.cells.add(first * call.outputs),
                    len: STRETCH_BYTES.min(call.len - start),
                    hints: Hints {
                        streams: false,
                        ..call.hints
                    },
                    fetch_count: if group == 0 { call.fetch_count } else { 0 },
                    ..*call
                });
            }
        }
    }
}
