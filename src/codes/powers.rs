//! Codes whose checks are `sum over shards i of A(i, t) f_i = 0`, for each power `t` below `m`.
//!
//! `f_i` is the vector of shard `i`'s sub-chunks, and `A(i, t)` is usually the `t`-th power of one
//! sparse matrix. Row `index` of power `t` is check number `index * m + t`.

use super::array::{self, ArrayCode};
use super::star::Digit;
use super::{Family, Shape};
use crate::linear::System;

/// Which combinations of the rows of each power `t` repair a shard.
#[derive(Clone, Copy, Debug)]
pub(super) enum Selection {
    /// The rows whose digit has this value.
    Rows(Digit, usize),
    /// The sums of the rows that differ in this digit alone.
    Sums(Digit),
    /// The rows whose digits in base `m`, together with `t`, add up to a multiple of `m`.
    DigitSum,
    /// The shard has no cheap repair.
    Nothing,
}

/// Takes the column and the factor of each entry of a row.
pub(super) type Entries<'a> = &'a mut dyn FnMut(usize, u8);

pub(super) trait Matrices: Send + Sync + std::panic::RefUnwindSafe + 'static {
    /// Lists row `index` of `A(shard, power)`.
    fn row(&self, shard: usize, power: usize, index: usize, entries: Entries);

    fn selection(&self, shard: usize) -> Selection;

    /// Whether the matrices commute, and are not so simple that the solver does as well unaided.
    fn factors(&self) -> bool {
        false
    }
}

pub(super) fn family(shape: Shape, matrices: impl Matrices) -> Box<dyn Family> {
    array::family(Powers {
        shape,
        matrices: Box::new(matrices),
    })
}

/// The given shards' parts of the checks of the given powers, with those shards numbered from 0.
pub(super) fn checks(
    shards: &[usize],
    powers: &[usize],
    sub_chunks: usize,
    row: impl Fn(usize, usize, usize, Entries),
) -> System {
    let mut checks = System::default();
    for index in 0..sub_chunks {
        for &power in powers {
            for (place, &shard) in shards.iter().enumerate() {
                row(shard, power, index, &mut |column, factor| {
                    checks.add(place * sub_chunks + column, factor);
                });
            }
            checks.close();
        }
    }
    checks
}

/// The sum of the digits of `index`.
pub(super) fn digit_sum(index: usize, radix: usize) -> usize {
    let rests = std::iter::successors(Some(index), |rest| (*rest >= radix).then(|| rest / radix));
    rests.map(|rest| rest % radix).sum()
}

struct Powers {
    shape: Shape,
    matrices: Box<dyn Matrices>,
}

/// A vector of symbols, numbered like a shard, and the shard and power of the matrix applied to it.
type Product = (usize, usize, usize);

impl Powers {
    /// Adds the equations that say that the products add up to zero.
    fn push(&self, system: &mut System, products: impl Iterator<Item = Product> + Clone) {
        for index in 0..self.shape.sub_chunks {
            for (vector, shard, power) in products.clone() {
                self.matrices
                    .row(shard, power, index, &mut |column, factor| {
                        system.add(vector * self.shape.sub_chunks + column, factor);
                    });
            }
            system.close();
        }
    }
}

impl ArrayCode for Powers {
    fn shape(&self) -> Shape {
        self.shape
    }

    fn checks(&self) -> System {
        let shards: Vec<usize> = (0..self.shape.shards()).collect();
        let powers = &shards[..self.shape.parity];
        checks(
            &shards,
            powers,
            self.shape.sub_chunks,
            |shard, power, index, entries| {
                self.matrices.row(shard, power, index, entries);
            },
        )
    }

    /// Vandermonde elimination, which holds for commuting matrices as it does for numbers. Given
    /// `s_t = sum A_e^t x_e`, the vectors `s_(t+1) + A_0 s_t` are the same sums over the other
    /// shards, of `(A_e + A_0) x_e`. So only sums of two matrices are ever inverted.
    fn factored_checks(&self, absent: &[usize]) -> Option<System> {
        if !self.matrices.factors() {
            return None;
        }
        let plain = |vector: usize| (vector, 0, 0);
        let mut fresh = self.shape.shards()..;
        let mut system = System::default();
        let known = self.shape.without(absent);
        let mut sums: Vec<usize> = fresh.by_ref().take(absent.len()).collect();
        for (power, &sum) in sums.iter().enumerate() {
            let products = known.iter().map(|&shard| (shard, shard, power));
            self.push(&mut system, products.chain([plain(sum)]));
        }
        let mut unknowns = absent.to_vec();
        for (round, &first) in absent.iter().enumerate() {
            self.push(
                &mut system,
                unknowns.iter().chain(&sums[..1]).copied().map(plain),
            );
            let mut define = |products: [Product; 2]| {
                let vector = fresh.next().unwrap_or_default();
                self.push(&mut system, products.into_iter().chain([plain(vector)]));
                vector
            };
            let pairs = sums.windows(2);
            sums = pairs
                .map(|pair| define([plain(pair[1]), (pair[0], first, 1)]))
                .collect();
            let others = unknowns[1..].iter().zip(&absent[round + 1..]);
            unknowns = others
                .map(|(&x, &shard)| define([(x, shard, 1), (x, first, 1)]))
                .collect();
        }
        Some(system)
    }

    fn repair(&self, shard: usize) -> Vec<Vec<usize>> {
        let m = self.shape.parity;
        let selection = self.matrices.selection(shard);
        let equation = |check: usize| {
            let (index, power) = (check / m, check % m);
            match selection {
                Selection::Rows(digit, value) => (digit.of(index) == value).then(|| vec![check]),
                Selection::Sums(digit) => (digit.of(index) == 0).then(|| {
                    let rows = (0..digit.radix).map(|value| digit.with(index, value));
                    rows.map(|row| row * m + power).collect()
                }),
                Selection::DigitSum => (digit_sum(index, m) + power)
                    .is_multiple_of(m)
                    .then(|| vec![check]),
                Selection::Nothing => None,
            }
        };
        (0..m * self.shape.sub_chunks)
            .filter_map(equation)
            .collect()
    }
}
