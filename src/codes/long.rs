//! The long code C4' of Li, Liu and Tang, and its transformation C4.
//!
//! With `m^digits` sub-chunks, class `c` has the star matrix on digit `c mod digits` with centre
//! `c / digits`. Centres run from 0 to `m`; the last is diagonal, and its helpers send sums. The
//! `transfer` variant leaves those classes out.

use super::Family;
use super::search::{self, Budget, Sequence};
use super::star::{Digit, Star};
use super::transform::{self, BaseCode, Selection};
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

struct Long {
    structure: Structure,
    eigenvalues: Vec<Vec<u8>>,
}

pub(super) fn open(profile: &mut Profile, k: usize, m: usize) -> Result<Box<dyn Family>> {
    let (shape, digits) = transform::read_shape(profile, k, m)?;
    let transfer = profile.choice("variant", &[("c4", false), ("transfer", true)])?;
    let structure = Structure {
        m,
        digits,
        transfer,
    };
    let variant = if transfer { " variant=transfer" } else { "" };
    let shorter = |k| format!("long k={k} m={m} sub_chunks={}{variant}", shape.sub_chunks);
    let eigenvalues = search::find_all(&structure, k, m, shorter)?;
    Ok(transform::family(
        shape,
        Long {
            structure,
            eigenvalues,
        },
    ))
}

impl Structure {
    fn classes(self) -> usize {
        (self.m + usize::from(!self.transfer)) * self.digits
    }

    fn star(self, shard: usize, eigenvalues: &[u8]) -> Star<'_> {
        let class = shard % self.classes();
        Star {
            digit: Digit::new(self.m, class % self.digits, self.digits),
            centre: class / self.digits,
            eigenvalues,
        }
    }
}

impl BaseCode for Long {
    fn classes(&self) -> usize {
        self.structure.classes()
    }

    fn row(&self, shard: usize, power: usize, index: usize, term: &mut dyn FnMut(usize, u8)) {
        self.structure
            .star(shard, &self.eigenvalues[shard])
            .row(power, index, term);
    }

    fn selection(&self, class: usize) -> Selection {
        match self.structure.star(class, &[]) {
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

    fn draw(&self, chosen: &[Vec<u8>], random: &mut Random) -> Vec<u8> {
        search::draw_distinct(chosen, self.m, random)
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
pub(super) fn table_rows() -> Vec<(Box<dyn Sequence>, usize)> {
    let mut rows: Vec<(Box<dyn Sequence>, usize)> = Vec::new();
    for (m, most_digits, shards) in [(2, 10, 40), (3, 7, 36), (4, 5, 24)] {
        for (digits, transfer) in
            (1..=most_digits).flat_map(|digits| [(digits, false), (digits, true)])
        {
            rows.push((
                Box::new(Structure {
                    m,
                    digits,
                    transfer,
                }),
                shards,
            ));
        }
    }
    rows
}
