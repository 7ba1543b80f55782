//! The long code C4' of Li, Liu and Tang, and its transformation C4.
//!
//! With `m^digits` sub-chunks, class `c` has the star matrix on digit `c mod digits` with centre
//! `c / digits`. Centres run from 0 to `m`; the last is diagonal, and its helpers send sums. The
//! `transfer` variant leaves those classes out.

use super::powers::{Entries, Selection};
use super::search::{self, Budget, Sequence};
use super::star::{self, Digit, Star};
use super::transform::{self, BaseCode};
use super::{Family, array};
use crate::error::Result;
use crate::field::gf256;
use crate::linear::Matrix;
use crate::profile::Profile;
use crate::random::Random;

/// The code but for its eigenvalues.
#[derive(Clone, Copy)]
struct Structure {
    m: usize,
    digits: usize,
    transfer: bool,
}

pub(super) fn open(profile: &mut Profile, k: usize, m: usize) -> Result<Box<dyn Family>> {
    let (shape, digits) = transform::read_shape(profile, k, m)?;
    let transfer = profile.choice("variant", &[("c4", false), ("transfer", true)])?;
    let structure = Structure {
        m,
        digits,
        transfer,
    };
    array::check_size(shape, 2, star::largest_block(shape))?;
    let eigenvalues = search::find_all(profile.is_hasty, k, m, |_| structure)?;
    Ok(transform::family(shape, structure, eigenvalues))
}

impl Structure {
    fn star(self, shard: usize, eigenvalues: &[u8]) -> Star<'_> {
        let class = shard % self.classes();
        Star {
            digit: Digit::new(self.m, class % self.digits, self.digits),
            centre: class / self.digits,
            eigenvalues,
        }
    }
}

impl BaseCode for Structure {
    fn classes(&self) -> usize {
        (self.m + usize::from(!self.transfer)) * self.digits
    }

    fn row(&self, class: usize, eigenvalues: &[u8], power: usize, index: usize, entries: Entries) {
        self.star(class, eigenvalues).row(power, index, entries);
    }

    fn selection(&self, class: usize) -> Selection {
        match self.star(class, &[]) {
            Star { digit, centre, .. } if centre < digit.radix => Selection::Rows(digit, centre),
            Star { digit, .. } => Selection::Sums(digit),
        }
    }
}

impl Sequence for Structure {
    fn name(&self) -> String {
        format!(
            "long{} m={} digits={}",
            if self.transfer { "-transfer" } else { "" },
            self.m,
            self.digits
        )
    }

    fn profile(&self, k: usize) -> String {
        let variant = if self.transfer {
            " variant=transfer"
        } else {
            ""
        };
        format!(
            "long k={k} m={} sub_chunks={}{variant}",
            self.m,
            self.m.pow(self.digits as u32)
        )
    }

    fn length(&self, k: usize) -> usize {
        k + self.m
    }

    fn first_candidate(&self, shard: usize) -> Vec<u8> {
        if self.m > 2 || self.transfer {
            return (0..self.m)
                .map(|value| gf256::pow(0x80, self.m * shard + value))
                .collect();
        }
        // The paper's Theorem 12.
        let power = 2 * self.digits * (shard / self.classes()) + 2 * (shard % self.digits);
        let swap = usize::from(self.star(shard, &[]).centre == 2);
        vec![gf256::exp(power + swap), gf256::exp(power + 1 - swap)]
    }

    fn draw(&self, chosen: &[Vec<u8>], _: u32, random: &mut Random) -> Option<Vec<u8>> {
        Some(search::draw_distinct(chosen, self.m, random))
    }

    fn accepts(&self, chosen: &[Vec<u8>], budget: &mut Budget) -> bool {
        search::all_with_last(chosen.len(), self.m, |lost| {
            let stars: Vec<Star> = lost
                .iter()
                .map(|&shard| self.star(shard, &chosen[shard]))
                .collect();
            let mut digits: Vec<Digit> = stars.iter().map(|star| star.digit).collect();
            digits.sort_by_key(|digit| digit.weight);
            digits.dedup();
            blocks_are_invertible(&stars, &digits, &[0], budget)
        })
    }

    fn conditions(&self, shards: usize) -> f64 {
        search::binomial(shards, self.m)
    }
}

/// Whether the checks determine the shards with these matrices.
///
/// Their equations are block triangular. Along each digit, the values that are some shard's centre
/// belong to one block, and every other value to a block of its own. `indices` is a block along the
/// digits dealt with so far.
fn blocks_are_invertible(
    stars: &[Star],
    digits: &[Digit],
    indices: &[usize],
    budget: &mut Budget,
) -> bool {
    let Some((&digit, rest)) = digits.split_first() else {
        return block_is_invertible(stars, indices, budget);
    };
    let is_centre = |value: &usize| {
        stars
            .iter()
            .any(|star| star.digit == digit && star.centre == *value)
    };
    let (centres, others): (Vec<usize>, Vec<usize>) = (0..digit.radix).partition(is_centre);
    let mut block = Vec::new();
    [&centres[..]]
        .into_iter()
        .chain(others.chunks(1))
        .filter(|values| !values.is_empty())
        .all(|values| {
            block.clear();
            block.extend(
                values
                    .iter()
                    .flat_map(|&value| indices.iter().map(move |&index| digit.with(index, value))),
            );
            blocks_are_invertible(stars, rest, &block, budget)
        })
}

fn block_is_invertible(stars: &[Star], indices: &[usize], budget: &mut Budget) -> bool {
    if let &[index] = indices {
        // A Vandermonde matrix.
        budget.spend(2 * stars.len());
        let mut seen = [false; 256];
        let mut values = stars
            .iter()
            .map(|star| star.eigenvalues[star.digit.of(index)]);
        return !budget.is_spent()
            && values.all(|value| !std::mem::replace(&mut seen[usize::from(value)], true));
    }
    let (powers, size) = (stars[0].digit.radix, indices.len());
    let mut matrix = Matrix::zero(powers * size, stars.len() * size);
    for (row, &index) in indices.iter().enumerate() {
        for (shard, star) in stars.iter().enumerate() {
            for power in 0..powers {
                star.row(power, index, |other, factor| {
                    if let Some(column) = indices.iter().position(|&index| index == other) {
                        matrix[(row * powers + power, column * stars.len() + shard)] = factor;
                    }
                });
            }
        }
    }
    budget.full_rank(matrix)
}

#[cfg(test)]
pub(super) fn table_rows() -> Vec<search::TableRow> {
    let mut rows = Vec::new();
    for (m, most_digits, k) in [(2, 10, 38), (3, 7, 33), (4, 5, 20)] {
        for (digits, transfer) in
            (1..=most_digits).flat_map(|digits| [(digits, false), (digits, true)])
        {
            // The largest codes of the paper's Table V.
            let k = if (m, digits, transfer) == (4, 4, false) {
                56
            } else {
                k
            };
            rows.push(search::TableRow::new(
                Structure {
                    m,
                    digits,
                    transfer,
                },
                k,
            ));
        }
    }
    rows
}
