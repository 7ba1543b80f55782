//! x86-64: two vector widths, each with nibble look-ups or with GFNI.

use std::arch::x86_64::*;

use super::Routines;
use super::body::{Isa, routines};
use super::maps::MapEntry;

fn has_avx2() -> bool {
    is_x86_feature_detected!("avx2")
}

fn has_avx512() -> bool {
    is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512bw")
}

fn has_gfni() -> bool {
    is_x86_feature_detected!("gfni")
}

pub(super) static AVX2: Routines = routines!(c"avx2", Avx2, 2, has_avx2(), "avx2");
pub(super) static AVX512: Routines =
    routines!(c"avx512", Avx512, 4, has_avx512(), "avx512f,avx512bw");
pub(super) static GFNI_AVX2: Routines = routines!(
    c"gfni-avx2",
    GfniAvx2,
    2,
    has_avx2() && has_gfni(),
    "avx2,gfni"
);
pub(super) static GFNI_AVX512: Routines = routines!(
    c"gfni-avx512",
    GfniAvx512,
    4,
    has_avx512() && has_gfni(),
    "avx512f,avx512bw,gfni"
);

/// Defines methods of [`Isa`] whose bodies are intrinsics.
macro_rules! intrinsics {
    ($(fn $name:ident($($argument:ident: $type:ty),*) $(-> $result:ty)? $body:block)*) => {$(
        #[inline(always)]
        unsafe fn $name($($argument: $type),*) $(-> $result)? {
            // SAFETY: the trait's caller vouches for the instruction set and for any pointer.
            unsafe { $body }
        }
    )*};
}

macro_rules! vectors_of_256_bits {
    () => {
        const BYTES: usize = 32;
        type Vector = __m256i;
        intrinsics! {
            fn zero() -> __m256i { _mm256_setzero_si256() }
            fn xor(a: __m256i, b: __m256i) -> __m256i { _mm256_xor_si256(a, b) }
            fn fetch_near(at: *const u8) { _mm_prefetch::<_MM_HINT_T0>(at.cast()) }
            fn fetch_far(at: *const u8) { _mm_prefetch::<_MM_HINT_T1>(at.cast()) }
            fn stream(to: *mut u8, vector: __m256i) { _mm256_stream_si256(to.cast(), vector) }
        }
    };
}

macro_rules! vectors_of_512_bits {
    () => {
        const BYTES: usize = 64;
        type Vector = __m512i;
        intrinsics! {
            fn zero() -> __m512i { _mm512_setzero_si512() }
            fn xor(a: __m512i, b: __m512i) -> __m512i { _mm512_xor_si512(a, b) }
            fn fetch_near(at: *const u8) { _mm_prefetch::<_MM_HINT_T0>(at.cast()) }
            fn fetch_far(at: *const u8) { _mm_prefetch::<_MM_HINT_T1>(at.cast()) }
            fn stream(to: *mut u8, vector: __m512i) { _mm512_stream_si512(to.cast(), vector) }
            fn load_part(from: *const u8, len: usize) -> __m512i {
                _mm512_maskz_loadu_epi8((1 << len) - 1, from.cast())
            }
            fn store_part(to: *mut u8, len: usize, vector: __m512i) {
                _mm512_mask_storeu_epi8(to.cast(), (1 << len) - 1, vector)
            }
        }
    };
}

struct Avx2;

impl Isa for Avx2 {
    vectors_of_256_bits!();
    type Operand = [__m256i; 2];
    type Map = [__m256i; 2];
    intrinsics! {
        fn prepare(vector: __m256i) -> Self::Operand {
            let nibble = _mm256_set1_epi8(0x0f);
            let high = _mm256_srli_epi16::<4>(vector);
            [_mm256_and_si256(vector, nibble), _mm256_and_si256(high, nibble)]
        }
        fn load_map(entry: &MapEntry) -> Self::Map {
            [
                _mm256_broadcastsi128_si256(_mm_loadu_si128(entry.low.as_ptr().cast())),
                _mm256_broadcastsi128_si256(_mm_loadu_si128(entry.high.as_ptr().cast())),
            ]
        }
        fn mul_add(sum: __m256i, nibbles: Self::Operand, map: Self::Map) -> __m256i {
            let sum = _mm256_xor_si256(sum, _mm256_shuffle_epi8(map[0], nibbles[0]));
            _mm256_xor_si256(sum, _mm256_shuffle_epi8(map[1], nibbles[1]))
        }
    }
}

struct Avx512;

impl Isa for Avx512 {
    vectors_of_512_bits!();
    type Operand = [__m512i; 2];
    type Map = [__m512i; 2];
    intrinsics! {
        fn prepare(vector: __m512i) -> Self::Operand {
            let nibble = _mm512_set1_epi8(0x0f);
            let high = _mm512_srli_epi16::<4>(vector);
            [_mm512_and_si512(vector, nibble), _mm512_and_si512(high, nibble)]
        }
        fn load_map(entry: &MapEntry) -> Self::Map {
            [
                _mm512_broadcast_i32x4(_mm_loadu_si128(entry.low.as_ptr().cast())),
                _mm512_broadcast_i32x4(_mm_loadu_si128(entry.high.as_ptr().cast())),
            ]
        }
        fn mul_add(sum: __m512i, nibbles: Self::Operand, map: Self::Map) -> __m512i {
            const XOR_OF_THREE: i32 = 0x96;
            let low = _mm512_shuffle_epi8(map[0], nibbles[0]);
            let high = _mm512_shuffle_epi8(map[1], nibbles[1]);
            _mm512_ternarylogic_epi64::<XOR_OF_THREE>(sum, low, high)
        }
    }
}

struct GfniAvx2;

impl Isa for GfniAvx2 {
    vectors_of_256_bits!();
    const IS_MEMORY_BOUND: bool = true;
    type Operand = __m256i;
    type Map = __m256i;

    #[inline(always)]
    unsafe fn prepare(vector: __m256i) -> __m256i {
        vector
    }

    intrinsics! {
        fn load_map(entry: &MapEntry) -> __m256i { _mm256_set1_epi64x(entry.affine as i64) }
        fn mul_add(sum: __m256i, vector: __m256i, map: __m256i) -> __m256i {
            _mm256_xor_si256(sum, _mm256_gf2p8affine_epi64_epi8::<0>(vector, map))
        }
    }
}

struct GfniAvx512;

impl Isa for GfniAvx512 {
    vectors_of_512_bits!();
    const IS_MEMORY_BOUND: bool = true;
    type Operand = __m512i;
    type Map = __m512i;

    #[inline(always)]
    unsafe fn prepare(vector: __m512i) -> __m512i {
        vector
    }

    intrinsics! {
        fn load_map(entry: &MapEntry) -> __m512i { _mm512_set1_epi64(entry.affine as i64) }
        fn mul_add(sum: __m512i, vector: __m512i, map: __m512i) -> __m512i {
            _mm512_xor_si512(sum, _mm512_gf2p8affine_epi64_epi8::<0>(vector, map))
        }
    }
}
