//! The matrices of existing libraries, and their description as generalised Reed-Solomon codes.

use crate::field::gf256::{div, exp, inv, mul, product};
use crate::linear::Matrix;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// ISA-L's `gf_gen_cauchy1_matrix`, which Hadoop uses.
    Cauchy,
    /// The default of Backblaze's library, klauspost/reedsolomon and reed-solomon-erasure.
    Backblaze,
    /// Jerasure's `reed_sol_van` with `w = 8`.
    Jerasure,
    /// ISA-L's `gf_gen_rs_matrix`.
    IsalVandermonde,
}

/// A code whose dual words are `weights[j] * g(points[j])` for the polynomials `g` of degree below
/// `m`. The point `None` is infinity, where `g` gives its coefficient of `x^(m-1)`.
pub(super) struct Grs {
    pub points: Vec<Option<u8>>,
    pub weights: Vec<u8>,
}

/// The product of `x + y` over the other finite points `y` below `count`; 1 at infinity.
fn differences(x: Option<u8>, count: usize) -> u8 {
    x.map_or(1, |x| {
        product(
            (0..count)
                .map(|y| x ^ y as u8)
                .filter(|&difference| difference != 0),
        )
    })
}

/// The weight of `f(j)` in `f(at)`, for `f` of degree below `k`, interpolated from `0..k`.
fn lagrange(at: Option<u8>, j: usize, k: usize) -> u8 {
    let numerator = at.map_or(1, |x| div(differences(at, k), x ^ j as u8));
    div(numerator, differences(Some(j as u8), k))
}

impl Kind {
    pub(super) const NAMES: &[(&str, Self)] = &[
        ("cauchy", Self::Cauchy),
        ("backblaze", Self::Backblaze),
        ("jerasure", Self::Jerasure),
        ("isal-vandermonde", Self::IsalVandermonde),
    ];

    pub(crate) fn is_mds(self, k: usize, m: usize) -> bool {
        // The block 2^(i*j) is symmetric in k and m, and a singular minor stays in every larger block.
        self != Self::IsalVandermonde
            || matches!((k.min(m), k.max(m)), (..=3, _) | (4, ..=21) | (5, 5))
    }

    fn point(self, shard: usize, shards: usize) -> Option<u8> {
        (self != Self::Jerasure || shard + 1 < shards).then_some(shard as u8)
    }

    /// `u` such that shard `j` stores `u * f(point j)`, for a polynomial `f` of degree below `k`.
    pub(super) fn multiplier(self, shard: usize, k: usize, m: usize) -> u8 {
        let (point, first_parity) = (self.point(shard, k + m), self.point(k, k + m));
        match self {
            Self::Cauchy => inv(differences(point, k)),
            Self::Jerasure if shard < k => lagrange(first_parity, shard, k),
            Self::Jerasure => div(lagrange(first_parity, 0, k), lagrange(point, 0, k)),
            Self::Backblaze | Self::IsalVandermonde => 1,
        }
    }

    /// The parity rows beside an identity matrix.
    pub(crate) fn checks(self, k: usize, m: usize) -> Matrix {
        let multipliers: Vec<u8> = (0..k + m)
            .map(|shard| self.multiplier(shard, k, m))
            .collect();
        Matrix::from_fn(m, k + m, |row, shard| match self {
            _ if shard >= k => u8::from(shard == k + row),
            Self::Cauchy => inv(((k + row) ^ shard) as u8),
            Self::IsalVandermonde => exp(row * shard),
            Self::Backblaze | Self::Jerasure => {
                let weight = lagrange(self.point(k + row, k + m), shard, k);
                mul(weight, div(multipliers[k + row], multipliers[shard]))
            }
        })
    }

    pub(super) fn grs(self, k: usize, m: usize) -> Option<Grs> {
        if self == Self::IsalVandermonde {
            let points = (0..k)
                .map(|shard| Some(exp(shard)))
                .chain([Some(0), None])
                .collect();
            return (m == 2).then(|| Grs {
                points,
                weights: vec![1; k + 2],
            });
        }
        let points: Vec<Option<u8>> = (0..k + m).map(|shard| self.point(shard, k + m)).collect();
        let finite = points.iter().flatten().count();
        let weight = |shard: usize| {
            inv(mul(
                self.multiplier(shard, k, m),
                differences(points[shard], finite),
            ))
        };
        Some(Grs {
            weights: (0..k + m).map(weight).collect(),
            points,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codes::search::any_subset;
    use crate::field::gf256::pow;

    #[test]
    fn the_weights_give_dual_words() {
        for (&(_, kind), (k, m)) in Kind::NAMES
            .iter()
            .flat_map(|kind| [(4, 2), (10, 4), (1, 3), (5, 1), (250, 6)].map(|size| (kind, size)))
        {
            let Some(Grs { points, weights }) = kind.grs(k, m) else {
                continue;
            };
            for power in 0..m {
                let at =
                    |point: &Option<u8>| point.map_or(u8::from(power == m - 1), |x| pow(x, power));
                let word: Vec<u8> = points
                    .iter()
                    .zip(&weights)
                    .map(|(point, &weight)| mul(at(point), weight))
                    .collect();
                assert_eq!(
                    kind.checks(k, m).combine_rows(&word[k..]),
                    word,
                    "{kind:?} k={k} m={m}"
                );
            }
        }
    }

    #[test]
    fn the_rule_for_isal_vandermonde_is_exact() {
        for (k, m) in [
            (60, 3),
            (3, 15),
            (21, 4),
            (22, 4),
            (4, 21),
            (4, 22),
            (5, 5),
            (6, 5),
            (5, 6),
        ] {
            let checks = Kind::IsalVandermonde.checks(k, m);
            let singular = |lost: &[usize]| {
                !Matrix::from_fn(m, m, |row, at| checks[(row, lost[at])]).has_full_column_rank()
            };
            assert_eq!(
                Kind::IsalVandermonde.is_mds(k, m),
                !any_subset(k + m, m, singular),
                "k={k} m={m}"
            );
        }
    }
}
