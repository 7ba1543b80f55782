//! Plain integer arithmetic, in a shape that compilers vectorise for any processor.

use std::array::from_fn;

use super::Routines;
use super::body::{Isa, routines};
use super::maps::Entry;

pub(super) static PORTABLE: Routines = routines!(c"portable", Portable, 2, true);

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

    #[inline(always)]
    unsafe fn xor(a: [u8; 16], b: [u8; 16]) -> [u8; 16] {
        from_fn(|i| a[i] ^ b[i])
    }

    #[inline(always)]
    unsafe fn prepare(vector: [u8; 16]) -> Self::Operand {
        from_fn(|bit| vector.map(|byte| if byte & 1 << bit == 0 { 0 } else { 0xff }))
    }

    #[inline(always)]
    unsafe fn load_map(entry: &Entry) -> [u8; 8] {
        entry.map.0
    }

    #[inline(always)]
    unsafe fn mul_add(mut sum: [u8; 16], masks: Self::Operand, images: [u8; 8]) -> [u8; 16] {
        for (mask, image) in masks.iter().zip(images) {
            for (sum, mask) in sum.iter_mut().zip(mask) {
                *sum ^= mask & image;
            }
        }
        sum
    }
}
