//! 64-bit ARM: nibble look-ups in NEON's 128-bit vectors.

use std::arch::aarch64::*;
use std::arch::is_aarch64_feature_detected;

use super::Routines;
use super::body::{Isa, routines};
use super::maps::MapEntry;

fn has_neon() -> bool {
    is_aarch64_feature_detected!("neon")
}

// Four outputs of four vectors each leave half of the 32 registers for operands and maps.
pub(super) static NEON: Routines = routines!(c"neon", Neon, 4, has_neon(), "neon");

struct Neon;

impl Isa for Neon {
    const BYTES: usize = 16;
    type Vector = uint8x16_t;
    type Operand = [uint8x16_t; 2];
    type Map = [uint8x16_t; 2];

    #[inline(always)]
    unsafe fn zero() -> uint8x16_t {
        // SAFETY: the caller vouches for the instruction set.
        unsafe { vdupq_n_u8(0) }
    }

    #[inline(always)]
    unsafe fn xor(a: uint8x16_t, b: uint8x16_t) -> uint8x16_t {
        // SAFETY: the caller vouches for the instruction set.
        unsafe { veorq_u8(a, b) }
    }

    #[inline(always)]
    unsafe fn prepare(vector: uint8x16_t) -> Self::Operand {
        // SAFETY: the caller vouches for the instruction set.
        unsafe { [vandq_u8(vector, vdupq_n_u8(0x0f)), vshrq_n_u8::<4>(vector)] }
    }

    #[inline(always)]
    unsafe fn load_map(entry: &MapEntry) -> Self::Map {
        // SAFETY: the caller vouches for the instruction set, and each table has 16 bytes.
        unsafe { [vld1q_u8(entry.low.as_ptr()), vld1q_u8(entry.high.as_ptr())] }
    }

    #[inline(always)]
    unsafe fn mul_add(sum: uint8x16_t, nibbles: Self::Operand, map: Self::Map) -> uint8x16_t {
        // SAFETY: the caller vouches for the instruction set.
        unsafe {
            let low = vqtbl1q_u8(map[0], nibbles[0]);
            let high = vqtbl1q_u8(map[1], nibbles[1]);
            veorq_u8(sum, veorq_u8(low, high))
        }
    }
}
