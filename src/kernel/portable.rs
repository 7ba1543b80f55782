//! Plain integer arithmetic, in a shape that compilers vectorise for any processor.

use super::Routines;
use super::body::{Isa, routines};
use super::maps::MapEntry;

pub(super) static PORTABLE: Routines = routines!(c"portable", Portable, 2, true);

/// A loop without closures or iterators, which stay calls in a build without LTO.
macro_rules! each {
    ($index:ident < $end:literal, $body:expr) => {{
        let mut $index = 0;
        while $index < $end {
            $body;
            $index += 1;
        }
    }};
}

struct Portable;

impl Isa for Portable {
    const BYTES: usize = 16;
    type Vector = [u8; 16];
    /// For each bit, 0xff in the bytes that have it.
    type Operand = [[u8; 16]; 8];
    type Map = [u8; 8];

    #[inline(always)]
    unsafe fn zero() -> [u8; 16] {
        [0; 16]
    }

    #[cfg_attr(not(fuzzing), inline(always))]
    unsafe fn xor(mut a: [u8; 16], b: [u8; 16]) -> [u8; 16] {
        each!(i < 16, a[i] ^= b[i]);
        a
    }

    #[cfg_attr(not(fuzzing), inline(always))]
    unsafe fn prepare(vector: [u8; 16]) -> Self::Operand {
        let mut masks = [[0; 16]; 8];
        each!(
            bit < 8,
            each!(
                i < 16,
                masks[bit][i] = if vector[i] & 1 << bit == 0 { 0 } else { 0xff }
            )
        );
        masks
    }

    #[inline(always)]
    unsafe fn load_map(entry: &MapEntry) -> [u8; 8] {
        entry.map.0
    }

    #[cfg_attr(not(fuzzing), inline(always))]
    unsafe fn mul_add(mut sum: [u8; 16], masks: Self::Operand, images: [u8; 8]) -> [u8; 16] {
        each!(
            bit < 8,
            each!(i < 16, sum[i] ^= masks[bit][i] & images[bit])
        );
        sum
    }
}
