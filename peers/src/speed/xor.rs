//! Moves a code's bytes with next to no arithmetic, to show what the memory allows.

use super::abi::Buffer;

#[cfg(target_arch = "x86_64")]
use std::arch::x86_64::{_mm256_xor_si256, _mm512_xor_si512};

/// Stores the XOR of all inputs in every output.
///
/// # Safety
///
/// The buffers must be valid and separate, and all of one length.
pub unsafe fn xor(inputs: &[Buffer], outputs: &[Buffer]) {
    assert!(inputs[0].len.is_multiple_of(256));
    // SAFETY: each feature is detected first, and the caller vouches for the buffers.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx512f") {
            return avx512(inputs, outputs);
        } else if is_x86_feature_detected!("avx2") {
            return avx2(inputs, outputs);
        }
        blocks(inputs, outputs, |a: u128, b| a ^ b);
    }
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx512f")]
unsafe fn avx512(inputs: &[Buffer], outputs: &[Buffer]) {
    // SAFETY: as for `xor`.
    unsafe { blocks(inputs, outputs, |a, b| _mm512_xor_si512(a, b)) }
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
unsafe fn avx2(inputs: &[Buffer], outputs: &[Buffer]) {
    // SAFETY: as for `xor`.
    unsafe { blocks(inputs, outputs, |a, b| _mm256_xor_si256(a, b)) }
}

/// Works on four vectors at a time. Given plain integers, the compiler makes much slower code.
#[inline(always)]
unsafe fn blocks<V: Copy>(inputs: &[Buffer], outputs: &[Buffer], xor: impl Fn(V, V) -> V) {
    for index in 0..inputs[0].len / size_of::<[V; 4]>() {
        let at =
            |buffer: &Buffer, lane: usize| buffer.ptr.cast::<V>().wrapping_add(4 * index + lane);
        // SAFETY: the block lies within each buffer.
        unsafe {
            let load = |input, lane| at(input, lane).read_unaligned();
            let first = &inputs[0];
            let mut sum = [
                load(first, 0),
                load(first, 1),
                load(first, 2),
                load(first, 3),
            ];
            for input in &inputs[1..] {
                for (lane, sum) in sum.iter_mut().enumerate() {
                    *sum = xor(*sum, load(input, lane));
                }
            }
            for output in outputs {
                for (lane, sum) in sum.iter().enumerate() {
                    at(output, lane).write_unaligned(*sum);
                }
            }
        }
    }
}
