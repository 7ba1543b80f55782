//! The narrow loop of the kernels whose vector is a cache line.
//!
//! With one vector of each input in a pass, finding an input's address and maps would take more
//! loads than its bytes do. So they are found once, before the first pass.

#![allow(clippy::needless_range_loop)]

use super::body::{Call, Isa};
use super::maps::MapId;
use super::{LINE_BYTES, MAX_OUTPUTS};

const MAX_INPUTS: usize = 20;
/// A shorter call would not repay the preparation.
const FROM_BYTES: usize = 1024;

#[inline(always)]
pub(super) fn suits(call: &Call) -> bool {
    call.pieces == 1
        && call.len >= FROM_BYTES
        && (1..=MAX_INPUTS).contains(&call.inputs)
        && !call.adds
}

/// Runs the call's whole lines, and says how many bytes those are. A sum is a product like any other.
///
/// # Safety
/// The call is valid, [`suits`] and has so many `outputs`. The processor has `I`, whose vector is a line.
#[inline(always)]
pub(super) unsafe fn run<I: Isa, const FETCHES: bool>(call: &Call, outputs: usize) -> usize {
    let end = call.len / LINE_BYTES * LINE_BYTES;
    let (count, ahead) = (call.inputs.next_multiple_of(2), call.hints.ahead.into());
    // SAFETY: operands and cells stay below the call's counts, and positions below its length.
    unsafe {
        let entry = |id: MapId| *call.entries.byte_add(id.0 as usize);
        // Inputs come in pairs. An odd one's partner is the first again, times zero.
        let mut from = [(*call.cursors).at; MAX_INPUTS];
        let mut maps = [[entry(MapId::ZERO); MAX_OUTPUTS]; MAX_INPUTS];
        let mut to = [std::ptr::null_mut(); MAX_OUTPUTS];
        for o in 0..outputs {
            to[o] = (*call.cursors.add(call.inputs + o)).at;
        }
        for input in 0..call.inputs {
            from[input] = (*call.cursors.add(input)).at;
            for o in 0..outputs {
                maps[input][o] = entry(*call.cells.add(input * outputs + o));
            }
        }
        // One output's maps stay in registers. The compiler would spill more as whole vectors, which
        // take longer to load than the entries do.
        if outputs > 1 {
            std::hint::black_box(&mut maps);
        }
        let (mut at, mut fetched) = (0, (0, 0));
        while at < end {
            call.fetch_others::<I>(at, LINE_BYTES, &mut fetched);
            let mut sums = [I::zero(); MAX_OUTPUTS];
            // Each input has a load instruction of its own, whose stride the processor learns.
            macro_rules! add {
                ($input:expr) => {
                    let line = from[$input].add(at);
                    if FETCHES {
                        I::fetch_far(line.wrapping_add(ahead));
                    }
                    let operand = I::prepare(I::load(line));
                    for o in 0..outputs {
                        sums[o] = I::mul_add(sums[o], operand, I::load_map(&maps[$input][o]));
                    }
                };
            }
            macro_rules! pairs_from {
                ($($first:literal)*) => {'inputs: {$(
                    add!($first);
                    add!($first + 1);
                    if count == $first + 2 {
                        break 'inputs;
                    }
                )*}};
            }
            pairs_from!(0 2 4 6 8 10 12 14 16 18);
            for o in 0..outputs {
                if call.hints.streams {
                    I::stream(to[o].add(at), sums[o]);
                } else {
                    I::store(to[o].add(at), sums[o]);
                }
            }
            at += LINE_BYTES;
        }
    }
    end
}
