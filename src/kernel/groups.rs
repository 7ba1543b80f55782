//! Runs a job of many inputs a few at a time.
//!
//! A processor fetches ahead in only so many places at once, and buffers of one length tend to fall
//! into the same few lines of its caches. So each group of inputs adds its share to a stretch of
//! the outputs, which stays in the cache between the groups.

use std::slice;

use arrayvec::ArrayVec;

use super::body::{Cursor, Hints, Job};
use super::{Kernel, MAX_OUTPUTS};

/// The most that [`Hints::group`] may be.
pub(crate) const MAX_GROUP: u8 = 32;
/// How much of each operand all groups go through before they move on.
const STRETCH_BYTES: usize = 64 << 10;
/// Shorter pieces end before the processor has learnt where to fetch.
const FROM_BYTES: usize = 4096;

#[inline(always)]
pub(super) fn suits(job: &Job) -> bool {
    let group = usize::from(job.hints.group);
    (1..job.inputs).contains(&group) && job.pieces == 1 && job.len >= FROM_BYTES
}

/// # Safety
/// The job is valid, and [`suits`].
#[inline(never)]
pub(super) unsafe fn run(kernel: Kernel, job: &Job) {
    // SAFETY: a job has a cursor for each operand.
    let operands = unsafe { slice::from_raw_parts(job.cursors, job.inputs + job.outputs) };
    let (inputs, outputs) = operands.split_at(job.inputs);
    let is_written = |input: &Cursor| outputs.iter().any(|output| output.at == input.at);
    if inputs.iter().any(is_written) {
        // SAFETY: the caller's promise.
        return unsafe { kernel.combine_at_once(job) };
    }
    let groups = job.inputs.div_ceil(job.hints.group.into());
    for start in (0..job.len).step_by(STRETCH_BYTES) {
        for group in 0..groups {
            let [first, end] = [group, group + 1].map(|group| group * job.inputs / groups);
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
            // SAFETY: these are some of the job's inputs with their cells, and part of their bytes.
            unsafe {
                kernel.combine_at_once(&Job {
                    cursors: cursors.as_mut_ptr(),
                    inputs: end - first,
                    summed: job.summed.map(|summed| summed.clamp(first, end) - first),
                    adds: job.adds || group > 0,
                    cells: job.cells.add(first * job.outputs),
                    len: STRETCH_BYTES.min(job.len - start),
                    hints: Hints {
                        streams: false,
                        ..job.hints
                    },
                    fetch_count: if group == 0 { job.fetch_count } else { 0 },
                    ..*job
                });
            }
        }
    }
}
