//! The matrices of existing libraries, and their description as generalised Reed-Solomon codes.

use crate::base::memory::{Vec, list};
use crate::field::gf256::{div, exp, inv, mul, pow, product};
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
    /// zfec's, whose points are 0 and then the powers of 2.
    Zfec,
    /// liberasurecode's `isa_l_rs_vand_inv`, whose points are the powers of 2.
    SwiftVandInv,
}

/// A code whose dual words are `weights[j] * g(points[j])` for the polynomials `g` of degree below
/// `m`. The point `None` is infinity, where `g` gives its coefficient of `x^(m-1)`.
pub(crate) struct Grs {
    pub points: Vec<Option<u8>>,
    pub weights: Vec<u8>,
}

impl Grs {
    /// Points and weights of the same code, which has `m` checks, without infinity.
    pub(super) fn finite(&self, m: usize) -> (Vec<u8>, Vec<u8>) {
        // With `t` not among the points, `x -> 1 / (x + t)` makes them all finite.
        let unused = (0..=255).find(|&t| !self.points.contains(&Some(t)));
        let pole = unused.filter(|_| self.points.contains(&None));
        let moved = |(&point, &weight): (&Option<u8>, &u8)| match (point, pole) {
            (Some(x), Some(t)) => (inv(x ^ t), mul(weight, pow(x ^ t, m - 1))),
            _ => (point.unwrap_or(0), weight),
        };
        self.points.iter().zip(&self.weights).map(moved).unzip()
    }
}

/// The values of the key `matrix` of `rs`, but for `custom`. The first is the default.
pub const RS_MATRICES: [&str; 6] = [
    "cauchy",
    "backblaze",
    "jerasure",
    "isal-vandermonde",
    "zfec",
    "swift-vand-inv",
];

impl Kind {
    pub(super) fn named() -> impl Iterator<Item = (&'static str, Self)> {
        use Kind::*;
        let kinds = [
            Cauchy,
            Backblaze,
            Jerasure,
            IsalVandermonde,
            Zfec,
            SwiftVandInv,
        ];
        RS_MATRICES.into_iter().zip(kinds)
    }

    pub(crate) fn is_mds(self, k: usize, m: usize) -> bool {
        // The block 2^(i*j) is symmetric in k and m, and a singular minor stays in every larger block.
        self != Self::IsalVandermonde
            || matches!((k.min(m), k.max(m)), (..=3, _) | (4, ..=21) | (5, 5))
    }

    fn finite_point(self, shard: usize) -> u8 {
        match self {
            Self::Zfec if shard > 0 => exp(shard - 1),
            Self::SwiftVandInv => exp(shard),
            _ => shard as u8,
        }
    }

    fn point(self, shard: usize, shards: usize) -> Option<u8> {
        (self != Self::Jerasure || shard + 1 < shards).then(|| self.finite_point(shard))
    }

    /// The product of `x + y` over the other points `y` of the first `count` shards; 1 at infinity.
    fn differences(self, x: Option<u8>, count: usize) -> u8 {
        x.map_or(1, |x| {
            let differences = (0..count).map(|shard| x ^ self.finite_point(shard));
            product(differences.filter(|&difference| difference != 0))
        })
    }

    /// The weight of data shard `j`'s value in `f(at)`, for `f` of degree below `k`.
    fn lagrange(self, at: Option<u8>, j: usize, k: usize) -> u8 {
        let own = self.finite_point(j);
        let numerator = at.map_or(1, |x| div(self.differences(at, k), x ^ own));
        div(numerator, self.differences(Some(own), k))
    }

    /// `u` such that shard `j` stores `u * f(point j)`, for a polynomial `f` of degree below `k`.
    pub(super) fn multiplier(self, shard: usize, k: usize, m: usize) -> u8 {
        let (point, first_parity) = (self.point(shard, k + m), self.point(k, k + m));
        match self {
            Self::Cauchy => inv(self.differences(point, k)),
            Self::Jerasure if shard < k => self.lagrange(first_parity, shard, k),
            Self::Jerasure => div(
                self.lagrange(first_parity, 0, k),
                self.lagrange(point, 0, k),
            ),
            _ => 1,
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
            _ => {
                let weight = self.lagrange(self.point(k + row, k + m), shard, k);
                mul(weight, div(multipliers[k + row], multipliers[shard]))
            }
        })
    }

    pub(crate) fn grs(self, k: usize, m: usize) -> Option<Grs> {
        if self == Self::IsalVandermonde {
            let points = (0..k)
                .map(|shard| Some(exp(shard)))
                .chain([Some(0), None])
                .collect();
            return (m == 2).then(|| Grs {
                points,
                weights: list![1; k + 2],
            });
        }
        let points: Vec<Option<u8>> = (0..k + m).map(|shard| self.point(shard, k + m)).collect();
        let finite = points.iter().flatten().count();
        let weight = |shard: usize| {
            inv(mul(
                self.multiplier(shard, k, m),
                self.differences(points[shard], finite),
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
    use itertools::Itertools;

    use super::*;
    use crate::codes::any_subset;

    #[test]
    fn the_weights_give_dual_words() {
        for ((_, kind), (k, m)) in Kind::named()
            .flat_map(|kind| [(4, 2), (10, 4), (1, 3), (5, 1), (250, 6)].map(|size| (kind, size)))
        {
            if kind == Kind::SwiftVandInv && k + m > 255 {
                continue;
            }
            let recognised = super::super::custom::grs(&kind.checks(k, m), k, m);
            assert_eq!(
                recognised.is_some(),
                kind.grs(k, m).is_some() && k.min(m) > 1
            );
            let forms = [kind.grs(k, m), recognised];
            for (Grs { points, weights }, power) in forms.iter().flatten().cartesian_product(0..m) {
                let at =
                    |point: &Option<u8>| point.map_or(u8::from(power == m - 1), |x| pow(x, power));
                let word: Vec<u8> = points
                    .iter()
                    .zip(weights)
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
