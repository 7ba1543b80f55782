//! The star vectors: for each node a point, whose powers are its second vector, and then its `x`.

use super::Sizes;
use super::algebra::{Nodes, rank, subsets};
use crate::base::memory::{self, ToList, Vec, list};
use crate::base::random::Random;
use crate::codes::toolkit::search::{self, Budget, Sequence, Test};
use crate::codes::toolkit::subsets::{Prepared, all_with_last, binomial};
use crate::field::gf256::{self, div, mul};
use crate::linear::Matrix;

/// `K`, `t`, and the points of the first candidates, whose `x` is their powers `0, r, .., (t-2) r` and
/// `(t-1) r + 1` for `r = d - k + 1`. Plain Vandermonde vectors never allow a repair.
#[rustfmt::skip]
const POINTS: &[(usize, usize, &[u8])] = &[
    (9, 3, &[4, 8, 12, 31, 62, 80, 81, 99, 112, 120, 130, 142, 178, 181, 190, 194]),
    (11, 3, &[0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 12, 13, 14, 16, 17, 18]),
    (13, 3, &[0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 17, 18, 19, 21]),
    (7, 4, &[0, 1, 2, 3, 4, 5, 6, 8, 9, 10, 12, 69]),
    (10, 4, &[0, 1, 2, 4, 7, 8, 11, 13, 17, 20, 27, 30, 33, 39, 49]),
    (13, 4, &[0, 1, 2, 3, 4, 5, 6, 7, 9, 10, 11, 12, 13, 14, 15, 21, 27]),
];

/// For `t = 3`: `K`, and vectors that give eight first candidates each, by repeated squaring. Codes
/// this long are out of reach of a search node by node. But squaring maps helper sets that work to
/// others that do, so a search among such vectors has an eighth of the conditions to meet.
const ORBITS: &[(usize, &[[u8; 4]])] = &[
    (
        5,
        &[[0xaa, 1, 0x09, 0xdb], [0x14, 1, 0xab, 0x0a], [0, 1, 0, 0]],
    ),
    (7, &[[0x3b, 1, 0xb3, 0x07], [0xa2, 1, 0x89, 0x40]]),
];

/// The limit on the unknowns of a repair keeps `t` below this.
const MAX_T: usize = 8;

/// For `t = 2` any points will do whose powers `K - 1` differ.
pub(super) fn product_matrix(sizes: Sizes) -> Option<Vec<Vec<u8>>> {
    let mut seen = [false; 256];
    let stars = (0..255)
        .map(gf256::exp)
        .chain([0])
        .map(|point| list![point, 1, gf256::pow(point, sizes.frame() - 1)]);
    let different = stars.filter(|star| !std::mem::replace(&mut seen[usize::from(star[2])], true));
    let stars: Vec<Vec<u8>> = different.take(sizes.nodes()).collect();
    (stars.len() == sizes.nodes()).then_some(stars)
}

fn determinant(stars: &[Vec<u8>], nodes: &[usize]) -> u8 {
    Matrix::from_fn(nodes.len(), nodes.len(), |row, at| {
        stars[nodes[at]][1 + row]
    })
    .determinant()
}

impl Sizes {
    fn random_star(self, point: u8, random: &mut Random) -> Vec<u8> {
        [point, 1]
            .into_iter()
            .chain((1..self.t).map(|_| random.byte()))
            .collect()
    }

    /// The paper's condition on a set of helpers, which is the same for every lost node and both forms.
    ///
    /// The first `K - 1` helpers leave one unknown for each product of `t - 1` of them. Each further
    /// helper gives an equation for each product of `t - 2`, here with its scales left out.
    fn can_repair(self, stars: &[Vec<u8>], helpers: &[usize], budget: &mut Budget) -> bool {
        let (frame, outsiders) = helpers.split_at(self.frame() - 1);
        let places: Vec<usize> = (0..frame.len()).collect();
        let products: Vec<Nodes> = subsets(&places, self.t - 1);
        budget.spend(products.len() * outsiders.len() * self.t * self.t);
        let mut matrix = Matrix::zero(products.len(), products.len());
        for (column, product) in products.iter().enumerate() {
            let mut nodes: Vec<usize> = product
                .iter()
                .map(|&place| frame[place])
                .chain([0])
                .collect();
            for (index, &outsider) in outsiders.iter().enumerate() {
                nodes[self.t - 1] = outsider;
                let distance = |&node: &usize| stars[node][0] ^ stars[outsider][0];
                let distances = gf256::product(nodes[..self.t - 1].iter().map(distance));
                let factor = div(determinant(stars, &nodes), distances);
                for &dropped in product
                    .iter()
                    .filter(|&&place| product[0] != 0 || place == 0)
                {
                    let rest = product
                        .iter()
                        .filter(|&&place| place != dropped)
                        .map(|place| place - 1);
                    let row = rank(rest, self.t - 2, frame.len() - 1) * outsiders.len() + index;
                    matrix[(row, column)] = factor;
                }
            }
        }
        budget.full_rank(matrix)
    }

    /// Whether every set of helpers that includes the last node will do.
    fn all_can_repair(self, chosen: &[Vec<u8>], budget: &mut Budget) -> bool {
        let real = chosen.len().saturating_sub(self.zeros);
        real < self.d
            || all_with_last(real, self.d, |shards| {
                let nodes = shards.iter().map(|shard| shard + self.zeros);
                let helpers: Vec<usize> = (0..self.zeros).chain(nodes).collect();
                self.can_repair(chosen, &helpers, budget)
            })
    }
}

impl Sequence for Sizes {
    fn name(&self) -> String {
        format!("atrahasis k={} d={}", self.k, self.d)
    }

    fn profile(&self, k: usize) -> String {
        format!("atrahasis k={k} m={} d={}", self.m, self.d + k - self.k)
    }

    fn length(&self, _: usize) -> usize {
        self.nodes()
    }

    fn first_candidate(&self, node: usize) -> Vec<u8> {
        let (frame, t, spread) = (self.frame(), self.t, self.d - self.k + 1);
        let points = POINTS.iter().find(|row| (row.0, row.1) == (frame, t));
        if let Some(&point) = points.and_then(|row| row.2.get(node)) {
            let power = |at: usize| gf256::pow(point, at * spread + usize::from(at == t - 1));
            return [point].into_iter().chain((0..t).map(power)).collect();
        }
        let orbits = ORBITS.iter().find(|row| (row.0, 3) == (frame, t));
        if let Some(star) = orbits.and_then(|row| row.1.get(node / 8)) {
            return (0..node % 8)
                .fold(*star, |star, _| star.map(|value| mul(value, value)))
                .to_list();
        }
        self.random_star(node as u8, &mut Random::new((node as u64) << 32))
    }

    fn draw(&self, _: &[Vec<u8>], _: u32, random: &mut Random) -> Option<Vec<u8>> {
        Some(self.random_star(random.byte(), random))
    }

    /// Different points and any `t` independent `x` make the code MDS, by the paper's Theorem 8.
    /// A determinant is linear in the last node's `x`, so its cofactors serve every candidate.
    fn test(&self) -> Test<'_> {
        let mut sets = Prepared::new();
        memory::boxed(move |chosen: &[Vec<u8>], budget: &mut Budget| {
            let (last, earlier) = (&chosen[chosen.len() - 1], &chosen[..chosen.len() - 1]);
            let order = self.t.min(chosen.len());
            let cofactors = |(): &mut (), others: &[usize]| {
                let mut cofactors = [0; MAX_T];
                for (without, cofactor) in cofactors[..order].iter_mut().enumerate() {
                    let row = |row: usize| 1 + row + usize::from(row >= without);
                    let cell = |at, column: usize| earlier[others[column]][row(at)];
                    *cofactor = Matrix::from_fn(order - 1, order - 1, cell).determinant();
                }
                cofactors
            };
            let times: [_; MAX_T] =
                std::array::from_fn(|at| search::products(last[order.min(at + 1)]));
            let mut tried = 0;
            let is_independent = |(): &mut (), cofactors: &[u8; MAX_T]| {
                tried += 1;
                let terms = cofactors.iter().zip(&times[..order]);
                terms.fold(0, |sum, (&cofactor, times)| {
                    sum ^ times[usize::from(cofactor)]
                }) != 0
            };
            let is_mds = earlier.iter().all(|star| star[0] != last[0])
                && sets.all((chosen.len(), order), &mut (), cofactors, is_independent);
            budget.affords(tried * self.t * self.t) && is_mds && self.all_can_repair(chosen, budget)
        })
    }

    fn conditions(&self, nodes: usize) -> usize {
        binomial(nodes.saturating_sub(self.zeros), self.d)
    }
}

#[cfg(any(test, tools))]
pub(in crate::codes) fn table_rows() -> Vec<search::TableRow> {
    // The paper's Table 3, as (k, d) and n. Every other code gets four parity shards, or as many as d needs.
    let longest = [
        ((5, 6), 17),
        ((7, 9), 16),
        ((9, 12), 16),
        ((11, 15), 16),
        ((13, 18), 19),
        ((7, 8), 12),
        ((10, 12), 15),
    ];
    let mut rows = Vec::new();
    for (k, d) in (2..=16).flat_map(|k| (k + 1..=k + 5).map(move |d| (k, d))) {
        let n = longest
            .iter()
            .find(|row| row.0 == (k, d))
            .map_or((k + 4).max(d + 1), |row| row.1);
        let sizes = Sizes::new(k, n - k, d);
        let most_sub_chunks = if sizes.m <= 4 { 500 } else { 250 };
        if sizes.t > 2
            && sizes
                .shape()
                .is_ok_and(|shape| shape.sub_chunks <= most_sub_chunks)
        {
            rows.push(search::TableRow::new(sizes, k));
        }
    }
    rows
}

#[test]
fn the_test_agrees_with_whole_determinants() {
    let rejected = [(5, 9, 6), (6, 7, 8), (11, 4, 12), (13, 6, 16)].map(|(k, m, d)| {
        let sizes = Sizes::new(k, m, d);
        search::compare_with(&sizes, k, |chosen, budget| {
            search::all_differ(chosen.iter().map(|star| &star[0]))
                && all_with_last(chosen.len(), sizes.t, |nodes| {
                    budget.affords(sizes.t * sizes.t) && determinant(chosen, nodes) != 0
                })
                && sizes.all_can_repair(chosen, budget)
        })
    });
    assert!(rejected.iter().sum::<usize>() > 100, "{rejected:?}");
}
