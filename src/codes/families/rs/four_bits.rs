//! A repair with four bits from each helper, for points in `0..16` and at least four parity shards.
//!
//! The dual words are `g(x) = f(x + p) / (x + p)`, where `p` is the lost point and
//! `f(x) = a x + b x^2 + c x^4`. As `f` is additive and `0..16` is a subspace, 16 conditions on the
//! 24 bits of `a`, `b` and `c` confine all of `f(0..16)` to four dimensions. Eight words are left.

use super::matrices::Grs;
use crate::base::memory::{Vec, list};
use crate::codes::{Loss, Shape};
use crate::field::gf256::{mul, pow, trace_mask};
use crate::linear::impose;

pub(super) fn words(grs: &Grs, shape: Shape, loss: &Loss) -> Option<Vec<Vec<u8>>> {
    let &[lost] = &loss.lost[..] else { return None };
    let Grs { points, weights } = grs;
    if shape.parity < 4 || shape.shards() > 16 || points.iter().flatten().any(|&x| x >= 16) {
        return None;
    }
    let origin = points[lost]?;
    // A polynomial is the list of `a`, `b` and `c`.
    let g = |f: &[u8], x: u8| f[0] ^ mul(f[1], x) ^ mul(f[2], pow(x, 3));
    let mut polynomials = list![list![0; 3]; 24];
    for (bit, f) in polynomials.iter_mut().enumerate() {
        f[bit / 8] = 1 << (bit % 8);
    }
    for mask in [1, 2, 4, 16].map(trace_mask) {
        for x in [1, 2, 4, 8] {
            let violates = |f: &Vec<u8>| (mask & mul(x, g(f, x))).count_ones() % 2 == 1;
            impose(&mut polynomials, &mut [], Vec::remove, violates);
        }
    }
    let word = |f: Vec<u8>| {
        let at_infinity = if shape.parity == 4 { f[2] } else { 0 };
        let at = |point: &Option<u8>| point.map_or(at_infinity, |x| g(&f, x ^ origin));
        points
            .iter()
            .zip(weights)
            .map(|(point, &weight)| mul(at(point), weight))
            .collect()
    };
    Some(polynomials.into_iter().map(word).collect())
}
