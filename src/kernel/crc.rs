//! CRC32C. The `crc32c` crate does it, except where carry-less products of 512 bits are twice as fast.
//!
//! The `crc-fast` crate has those too. But its first call takes a lock, which a `fork` can leave
//! held, and it builds a shared library, for which a cross-build by CMake has no linker.

/// Castagnoli's polynomial, with the lowest power in the highest bit.
const POLYNOMIAL: u32 = 0x82f6_3b78;
pub(crate) const ONE: u32 = 1 << 31;

pub(crate) const fn times_x(remainder: u32) -> u32 {
    (remainder >> 1) ^ (POLYNOMIAL * (remainder & 1))
}

/// The checksum of some earlier bytes, which is `before`, and then these.
pub(super) fn append(before: u32, bytes: &[u8]) -> u32 {
    #[cfg(target_arch = "x86_64")]
    if let ([first, others @ ..], rest) = bytes.as_chunks()
        && is_x86_feature_detected!("avx512f")
        && is_x86_feature_detected!("vpclmulqdq")
    {
        // SAFETY: the processor has both, and with them SSE 4.2.
        return crc32c::crc32c_append(unsafe { folded::append(before, first, others) }, rest);
    }
    crc32c::crc32c_append(before, bytes)
}

/// Gopal and others, "Fast CRC Computation for Generic Polynomials Using PCLMULQDQ Instruction".
#[cfg(target_arch = "x86_64")]
mod folded {
    use std::arch::x86_64::*;
    use std::mem::transmute;

    type Block = [u8; 256];

    /// What the halves of 16 bytes are multiplied by to move them so many bytes further on.
    const fn factors(bytes: u32) -> __m512i {
        const fn power(exponent: u32) -> u64 {
            let (mut power, mut done) = (super::ONE, 0);
            while done < exponent {
                (power, done) = (super::times_x(power), done + 1);
            }
            power as u64
        }
        // SAFETY: any 64 bytes are a vector.
        unsafe { transmute([[power(8 * bytes + 31), power(8 * bytes - 33)]; 4]) }
    }

    #[target_feature(enable = "avx512f,vpclmulqdq")]
    fn fold(earlier: __m512i, factors: __m512i, later: __m512i) -> __m512i {
        const XOR_OF_THREE: i32 = 0x96;
        let low = _mm512_clmulepi64_epi128::<0x00>(earlier, factors);
        let high = _mm512_clmulepi64_epi128::<0x11>(earlier, factors);
        _mm512_ternarylogic_epi64::<XOR_OF_THREE>(low, high, later)
    }

    #[target_feature(enable = "avx512f,vpclmulqdq,sse4.2")]
    pub(super) fn append(before: u32, first: &Block, others: &[Block]) -> u32 {
        // SAFETY: any 256 bytes are four vectors.
        let vectors = |block: &Block| unsafe { transmute::<Block, [__m512i; 4]>(*block) };
        let mut sums = vectors(first);
        sums[0] = _mm512_xor_si512(sums[0], _mm512_maskz_set1_epi32(1, !before as i32));
        for block in others {
            for (sum, later) in sums.iter_mut().zip(vectors(block)) {
                *sum = fold(*sum, const { factors(256) }, later);
            }
        }
        let mut sum = sums[0];
        for &later in &sums[1..] {
            sum = fold(sum, const { factors(64) }, later);
        }
        let mut remainder = 0;
        // SAFETY: any vector is eight words.
        for word in unsafe { transmute::<__m512i, [u64; 8]>(sum) } {
            remainder = _mm_crc32_u64(remainder, word);
        }
        !(remainder as u32)
    }
}

#[cfg(test)]
mod tests {
    use crate::base::random::Random;

    #[test]
    fn every_length_and_offset_agrees_with_the_crate() {
        let mut random = Random::new(1);
        let bytes: Vec<u8> = (0..1400).map(|_| random.byte()).collect();
        for len in 0..1300 {
            let (before, bytes) = (random.next() as u32, &bytes[len % 67..][..len]);
            let expected = crc32c::crc32c_append(before, bytes);
            assert_eq!(super::append(before, bytes), expected, "{len}");
        }
    }
}
