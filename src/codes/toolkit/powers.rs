//! Codes whose checks are `sum over shards i of A(i, t) f_i = 0`, for each power `t` below `m`.
//!
//! `f_i` is the vector of shard `i`'s sub-chunks, and `A(i, t)` is usually the `t`-th power of one
//! sparse matrix. Row `index` of power `t` is check number `index * m + t`.
//!
//! Most such codes come from the transformation of Li, Liu and Tang, "A Systematic Construction of
//! MDS Codes With Small Sub-packetization Level and Near-Optimal Repair Bandwidth". A base code has
//! `n'` shards, and repairs each from `1/m` of the others. To stretch it to any length, shard `i`
//! takes the structure of *class* `i mod n'`, with coefficients of its own. A repair combines the
//! checks as in the base code, so the lost shard's class sends everything and the rest send `1/m`.

use super::array::{self, ArrayCode};
use super::locate::{self, Column, Points, Ring, Suspects};
use super::star::Digit;
use crate::base::memory::{ToList, Vec, boxed, list};
use crate::base::{Error, Result};
use crate::codes::{Family, OwnRepair, Shape};
use crate::field::gf256;
use crate::linear::System;
use crate::profile::Profile;

/// Which combinations of the rows of each power `t` repair a shard.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::codes) enum Selection {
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
pub(in crate::codes) type Entries<'a> = &'a mut dyn FnMut(usize, u8);

pub(in crate::codes) trait Matrices:
    Send + Sync + std::panic::RefUnwindSafe + 'static
{
    /// Lists row `index` of `A(shard, power)`.
    fn row(&self, shard: usize, power: usize, index: usize, entries: Entries);

    fn selection(&self, shard: usize) -> Selection;

    /// Whether the matrices commute, and are not so simple that the solver does as well unaided.
    fn factors(&self) -> bool {
        false
    }

    /// Better suspects than those from each index's checks alone.
    fn suspects(&self, _column: Column) -> Option<Suspects<'static>> {
        None
    }
}

/// Reads `sub_chunks`, which is `m^digits` and by default `m^2`. Returns the shape and `digits`.
pub(in crate::codes) fn read_shape(
    profile: &mut Profile,
    k: usize,
    m: usize,
) -> Result<(Shape, usize)> {
    crate::codes::require_two_parities(m)?;
    let sub_chunks = profile.number("sub_chunks", Some((m * m) as u64))?;
    let shape = Shape::new(k, m, sub_chunks)?;
    Ok((shape, count_digits(shape, "m", m)?))
}

/// The digits of a sub-chunk's index in base `radix`, which a refusal calls `name`.
pub(in crate::codes) fn count_digits(shape: Shape, name: &str, radix: usize) -> Result<usize> {
    let digits = shape.sub_chunks.max(radix).ilog(radix);
    let below = radix.pow(digits);
    if below != shape.sub_chunks {
        let reason = format!(
            "it must be a power of {name}={radix}, such as {below} or {}",
            below * radix
        );
        return Err(Error::invalid("sub_chunks", shape.sub_chunks, reason));
    }
    Ok(digits as usize)
}

pub(in crate::codes) fn family(shape: Shape, matrices: impl Matrices) -> Box<dyn Family> {
    // Every value of a digit, and its sums, have equations to borrow, even if no shard uses them.
    let mut classes = Vec::new();
    for shard in 0..shape.shards() {
        match matrices.selection(shard) {
            known if classes.contains(&known) => {}
            Selection::Rows(digit, _) | Selection::Sums(digit) => {
                classes.extend((0..digit.radix).map(|value| Selection::Rows(digit, value)));
                classes.push(Selection::Sums(digit));
            }
            other => classes.push(other),
        }
    }
    array::family(Powers {
        shape,
        classes,
        matrices: boxed(matrices),
    })
}

/// The given shards' parts of the checks of the given powers, with those shards numbered from 0.
pub(in crate::codes) fn checks(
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
pub(in crate::codes) fn digit_sum(index: usize, radix: usize) -> usize {
    let rests = std::iter::successors(Some(index), |rest| (*rest >= radix).then(|| rest / radix));
    rests.map(|rest| rest % radix).sum()
}

struct Powers {
    shape: Shape,
    classes: Vec<Selection>,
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

    /// Reads the checks of each index as a Reed-Solomon word, with the matrices' diagonals as points.
    /// They are one if all matrices are diagonal, and for star matrices at most indices.
    fn suspects_by_index(&self, column: Column) -> Suspects<'static> {
        let (shape, mut is_diagonal) = (self.shape, true);
        let (absent, mut votes) = (shape.without(column.present), list![0; shape.shards()]);
        for index in 0..shape.sub_chunks {
            let mut points = list![0; shape.shards()];
            for (shard, point) in points.iter_mut().enumerate() {
                self.matrices
                    .row(shard, 1, index, &mut |at, factor| match at == index {
                        true => *point = factor,
                        false => is_diagonal = false,
                    });
            }
            let mut syndromes = list![0; shape.parity];
            for (power, syndrome) in syndromes.iter_mut().enumerate() {
                for &shard in column.present {
                    self.matrices.row(shard, power, index, &mut |at, factor| {
                        *syndrome ^= gf256::mul(factor, column.shards[shard][at]);
                    });
                }
            }
            let ring = Points(&points);
            absent
                .iter()
                .for_each(|&shard| ring.erase(&mut syndromes, shard));
            for shard in locate::solve(&ring, &syndromes, column.present).unwrap_or_default() {
                votes[shard] += 1;
            }
        }
        let most = (column.present.len() - shape.data) / 2;
        Suspects::new([locate::elect(&votes, 0, most)], is_diagonal)
    }
}

impl ArrayCode for Powers {
    fn shape(&self) -> Shape {
        self.shape
    }

    /// A digit with fewer than `m` values leaves equations to spare, which stand in for helpers.
    fn own_repair(&self) -> OwnRepair {
        let (mut least_radix, mut transfer_shards) = (self.shape.parity, 0);
        for shard in 0..self.shape.shards() {
            let selection = self.matrices.selection(shard);
            if let Selection::Rows(digit, _) | Selection::Sums(digit) = selection {
                least_radix = least_radix.min(digit.radix);
            }
            if let Selection::Rows(..) | Selection::DigitSum = selection {
                transfer_shards += 1;
            }
        }
        OwnRepair {
            helpers: self.shape.data + least_radix - 1,
            transfer_shards,
        }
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
        let mut unknowns = absent.to_list();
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

    fn suspects(&self, column: Column) -> Suspects<'static> {
        let own = self.matrices.suspects(column);
        own.unwrap_or_else(|| self.suspects_by_index(column))
    }

    fn classes(&self) -> usize {
        self.classes.len()
    }

    fn class(&self, shard: usize) -> usize {
        let selection = self.matrices.selection(shard);
        let place = self.classes.iter().position(|&class| class == selection);
        place.expect("every shard's selection is listed")
    }

    fn repair(&self, class: usize, index: usize, equation: &mut dyn FnMut(&[usize])) {
        let m = self.shape.parity;
        for power in 0..m {
            match self.classes[class] {
                Selection::Rows(digit, value) if digit.of(index) == value => {
                    equation(&[index * m + power]);
                }
                Selection::Sums(digit) if digit.of(index) == 0 => {
                    let rows = (0..digit.radix).map(|value| digit.with(index, value));
                    equation(&Vec::from_iter(rows.map(|row| row * m + power)));
                }
                Selection::DigitSum if (digit_sum(index, m) + power).is_multiple_of(m) => {
                    equation(&[index * m + power]);
                }
                _ => {}
            }
        }
    }
}
