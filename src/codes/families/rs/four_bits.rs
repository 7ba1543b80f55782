//! A repair with four bits from each helper, for points in `0..16` and at least four parity shards.
//!
//! The dual words are `g(x) = f(x + p) / (x + p)`, where `p` is the lost point and
//! `f(x) = a x + b x^2 + c x^4`. As `f` is additive and `0..16` is a subspace, 16 conditions on the
//! 24 bits of `a`, `b` and `c` confine all of `f(0..16)` to four dimensions. Eight words are left.

use super::matrices::Grs;
use crate::base::memory::Vec;
use crate::codes::{Loss, Shape};
use crate::field::gf256::{mul, pow, trace_mask};

pub(super) fn words(grs: &Grs, shape: Shape, loss: &Loss) -> Option<Vec<Vec<u8>>> {
    let &[lost] = &loss.lost[..] else { return None };
    let Grs { points, weights } = grs;
    if shape.parity < 4 || shape.shards() > 16 || points.iter().flatten().any(|&x| x >= 16) {
        return None;
    }
    let origin = points[lost]?;
    let g = |polynomial: u32, x: u8| {
        let [a, b, c, _] = polynomial.to_le_bytes();
        a ^ mul(b, x) ^ mul(c, pow(x, 3))
    };
    let mut polynomials: Vec<u32> = (0..24).map(|bit| 1 << bit).collect();
    for (direction, x) in [1, 2, 4, 16]
        .into_iter()
        .flat_map(|direction| [1, 2, 4, 8].map(|x| (direction, x)))
    {
        let violates = |polynomial: u32| {
            (trace_mask(direction) & mul(x, g(polynomial, x))).count_ones() % 2 == 1
        };
        if let Some(at) = polynomials
            .iter()
            .position(|&polynomial| violates(polynomial))
        {
            let pivot = polynomials.remove(at);
            polynomials
                .iter_mut()
                .filter(|polynomial| violates(**polynomial))
                .for_each(|polynomial| *polynomial ^= pivot);
        }
    }
    let word = |polynomial: u32| {
        let at_infinity = if shape.parity == 4 {
            (polynomial >> 16) as u8
        } else {
            0
        };
        let at = |point: &Option<u8>| point.map_or(at_infinity, |x| g(polynomial, x ^ origin));
        points
            .iter()
            .zip(weights)
            .map(|(point, &weight)| mul(at(point), weight))
            .collect()
    };
    Some(polynomials.into_iter().map(word).collect())
}
