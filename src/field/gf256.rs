//! GF(2^8) modulo 0x11d. Addition is XOR, and 2 generates the non-zero elements.

/// Powers of 2, twice over, so that a sum of two logarithms needs no reduction.
static EXP: [u8; 510] = {
    let mut table = [1; 510];
    let mut i = 1;
    while i < 510 {
        let before = table[i - 1];
        table[i] = (before << 1) ^ if before & 0x80 == 0 { 0 } else { 0x1d };
        i += 1;
    }
    table
};

static LOG: [u8; 256] = {
    let mut table = [0; 256];
    let mut i = 0;
    while i < 255 {
        table[EXP[i] as usize] = i as u8;
        i += 1;
    }
    table
};

/// For each `g`, the mask whose product with a byte `c`, summed over the bits, is `Tr(g * c)`.
static TRACE_MASK: [u8; 256] = {
    let mut table = [0; 256];
    let mut entry = 0;
    while entry < 256 * 8 {
        let (g, bit) = (entry / 8, entry % 8);
        let (mut conjugate, mut trace, mut round) = (mul(g as u8, 1 << bit), 0, 0);
        while round < 8 {
            trace ^= conjugate;
            conjugate = mul(conjugate, conjugate);
            round += 1;
        }
        table[g] |= trace << bit;
        entry += 1;
    }
    table
};

#[inline]
pub(crate) const fn mul(a: u8, b: u8) -> u8 {
    if a == 0 || b == 0 {
        0
    } else {
        EXP[LOG[a as usize] as usize + LOG[b as usize] as usize]
    }
}

/// The inverse of a non-zero element.
pub(crate) fn inv(a: u8) -> u8 {
    assert_ne!(a, 0, "zero has no inverse");
    EXP[255 - usize::from(LOG[usize::from(a)])]
}

pub(crate) fn div(a: u8, b: u8) -> u8 {
    mul(a, inv(b))
}

/// 2 to the given power.
pub(crate) fn exp(power: usize) -> u8 {
    EXP[power % 255]
}

/// `a` to the given power, where `0^0` is 1.
pub(crate) fn pow(a: u8, power: usize) -> u8 {
    match (a, power) {
        (_, 0) => 1,
        (0, _) => 0,
        _ => exp(usize::from(LOG[usize::from(a)]) * (power % 255)),
    }
}

pub(crate) fn product(factors: impl IntoIterator<Item = u8>) -> u8 {
    factors.into_iter().fold(1, mul)
}

/// The bits of `c` whose XOR is the trace of `g * c`.
pub(crate) fn trace_mask(g: u8) -> u8 {
    TRACE_MASK[usize::from(g)]
}

#[cfg(test)]
mod tests {
    use super::*;

    fn long_multiplication(a: u8, b: u8) -> u8 {
        let bits = (0..8).filter(|bit| b >> bit & 1 == 1);
        let mut wide = bits.fold(0u16, |sum, bit| sum ^ u16::from(a) << bit);
        for bit in (8..16).rev() {
            if wide >> bit & 1 == 1 {
                wide ^= 0x11d << (bit - 8);
            }
        }
        wide as u8
    }

    #[test]
    fn tables_agree_with_the_definitions() {
        for a in 0..=255 {
            for b in 0..=255 {
                assert_eq!(mul(a, b), long_multiplication(a, b));
                let trace = (0..8).fold(0, |sum, i| sum ^ pow(mul(a, b), 1 << i));
                assert_eq!((trace_mask(a) & b).count_ones() % 2, u32::from(trace));
            }
            assert!(a == 0 || mul(a, inv(a)) == 1);
        }
    }
}
