//! Constructions 1 and 2 of Chowdhury and Vardy, "Improved Schemes for Asymptotically Optimal Repair
//! of MDS Codes".
//!
//! Where earlier codes give each shard a digit in base `m` of a sub-chunk's index, these give it a
//! window of `digits` digits in a smaller `base`, and let neighbouring windows overlap.

use super::diagonal::Diagonal;
use crate::base::memory::{Vec, boxed};
use crate::base::random::Random;
use crate::base::{Error, Result};
use crate::codes::toolkit::array;
use crate::codes::toolkit::powers::{self, Entries, Matrices, Selection};
use crate::codes::toolkit::search::{self, Budget, Sequence, Test};
use crate::codes::toolkit::star::{self, Digit, Star};
use crate::codes::toolkit::subsets::{all_with_last, any_subset, binomial};
use crate::codes::{Family, Shape};
use crate::field::gf256;
use crate::profile::Profile;

/// The paper's `s` and `m`.
#[derive(Clone, Copy)]
pub(in crate::codes) struct Windows {
    pub base: usize,
    pub digits: usize,
}

impl Windows {
    /// Reads `base` and `digits`, by default as many as `m` has room for.
    pub(in crate::codes) fn read(
        profile: &mut Profile,
        m: usize,
        default_base: usize,
    ) -> Result<Self> {
        crate::codes::require_two_parities(m)?;
        let base = profile.number("base", Some(default_base as u64))?;
        if !(2..=m as u64).contains(&base) {
            return Err(Error::invalid(
                "base",
                base,
                format!("it must be from 2 to m={m}"),
            ));
        }
        let most = u64::from((m as u64).ilog(base));
        let digits = profile.number("digits", Some(most))?;
        if !(1..=most).contains(&digits) {
            let reason =
                format!("it must be from 1 to {most}, so that {base}^digits is at most m={m}");
            return Err(Error::invalid("digits", digits, reason));
        }
        Ok(Self {
            base: base as usize,
            digits: digits as usize,
        })
    }

    /// How many values a window takes.
    pub(in crate::codes) fn radix(self) -> usize {
        self.base.pow(self.digits as u32)
    }

    /// The window that starts `place` digits from the least significant.
    pub(in crate::codes) fn at(self, place: usize) -> Digit {
        Digit {
            weight: self.base.pow(place as u32),
            radix: self.radix(),
        }
    }

    /// The shape of a code whose indices have room for `count` windows.
    pub(in crate::codes) fn shape(self, k: usize, m: usize, count: usize) -> Result<Shape> {
        Shape::new(
            k,
            m,
            (self.base as u64).saturating_pow((self.digits + count - 1) as u32),
        )
    }

    /// Powers of 2 that no other shard has.
    fn eigenvalues(self, shard: usize) -> Vec<u8> {
        (0..self.radix())
            .map(|value| gf256::exp(shard * self.radix() + value))
            .collect()
    }
}

/// Construction 1: a diagonal code with a window for each shard. The limit on sub-chunks keeps the
/// eigenvalues far fewer than 255, so they all differ and the code is MDS.
pub(in crate::codes) fn open(profile: &mut Profile, k: usize, m: usize) -> Result<Box<dyn Family>> {
    let windows = Windows::read(profile, m, 2)?;
    let shape = windows.shape(k, m, k + m)?;
    array::check_size(shape, 1, m)?;
    let matrices = (0..k + m).map(|shard| (windows.at(shard), windows.eigenvalues(shard)));
    Ok(powers::family(shape, Diagonal(matrices.collect())))
}

/// Construction 2: parity `p` is the sum of the `p`-th powers of star matrices times the data.
pub(in crate::codes) fn open_transfer(
    profile: &mut Profile,
    k: usize,
    m: usize,
) -> Result<Box<dyn Family>> {
    let smallest_root = (2..m)
        .find(|&base| base.pow(m.ilog(base)) == m)
        .unwrap_or(m);
    let windows = Windows::read(profile, m, smallest_root)?;
    if windows.radix() != m {
        let digits = m.ilog(smallest_root);
        let reason =
            format!("base^digits must equal m={m}, as with base={smallest_root} digits={digits}");
        return Err(Error::invalid("base", windows.base, reason));
    }
    let stars = |k: usize| Stars {
        windows,
        places: k.div_ceil(m),
    };
    let shape = windows.shape(k, m, stars(k).places)?;
    array::check_size(shape, 2, star::largest_block(shape))?;
    let eigenvalues = search::find_all(profile.is_quick_search, k, m, stars)?;
    Ok(powers::family(
        shape,
        Transfer {
            stars: stars(k),
            eigenvalues,
        },
    ))
}

/// Construction 2 but for its eigenvalues.
#[derive(Clone, Copy)]
struct Stars {
    windows: Windows,
    /// The paper's `t`.
    places: usize,
}

impl Stars {
    fn star(self, shard: usize, eigenvalues: &[u8]) -> Star<'_> {
        Star {
            digit: self.windows.at(self.places - 1 - shard % self.places),
            centre: shard / self.places,
            eigenvalues,
        }
    }
}

struct Transfer {
    stars: Stars,
    /// Those of the data shards.
    eigenvalues: Vec<Vec<u8>>,
}

impl Matrices for Transfer {
    fn row(&self, shard: usize, power: usize, index: usize, entries: Entries) {
        match self.eigenvalues.get(shard) {
            Some(eigenvalues) => self
                .stars
                .star(shard, eigenvalues)
                .row(power, index, entries),
            None => entries(index, u8::from(shard == self.eigenvalues.len() + power)),
        }
    }

    fn selection(&self, shard: usize) -> Selection {
        if shard >= self.eigenvalues.len() {
            return Selection::Nothing;
        }
        let Star { digit, centre, .. } = self.stars.star(shard, &[]);
        Selection::Rows(digit, centre)
    }
}

impl Sequence for Stars {
    fn name(&self) -> String {
        let Windows { base, digits } = self.windows;
        format!(
            "sliding-transfer base={base} digits={digits} places={}",
            self.places
        )
    }

    fn profile(&self, k: usize) -> String {
        let Windows { base, digits } = self.windows;
        format!(
            "sliding-transfer k={k} m={} base={base} digits={digits}",
            self.windows.radix()
        )
    }

    fn length(&self, k: usize) -> usize {
        k
    }

    #[cfg(test)]
    fn serves(&self, k: usize) -> bool {
        k.div_ceil(self.windows.radix()) == self.places
    }

    fn first_candidate(&self, shard: usize) -> Vec<u8> {
        self.windows.eigenvalues(shard)
    }

    fn draw(&self, chosen: &[Vec<u8>], _: u32, random: &mut Random) -> Option<Vec<u8>> {
        Some(search::draw_distinct(chosen, self.windows.radix(), random))
    }

    /// Any parity shards must determine as many data shards.
    fn test(&self) -> Test<'_> {
        let m = self.windows.radix();
        let sub_chunks = self.windows.at(self.places - 1).weight * m;
        boxed(move |chosen: &[Vec<u8>], budget: &mut Budget| {
            let row = |shard: usize, power, index, entries: Entries| {
                self.star(shard, &chosen[shard]).row(power, index, entries);
            };
            (1..=m.min(chosen.len())).all(|size| {
                all_with_last(chosen.len(), size, |lost| {
                    !any_subset(m, size, |powers| {
                        !budget.is_invertible(&powers::checks(lost, powers, sub_chunks, row))
                    })
                })
            })
        })
    }

    fn conditions(&self, data_shards: usize) -> usize {
        binomial(data_shards + self.windows.radix(), self.windows.radix())
    }
}

#[cfg(any(test, tools))]
pub(in crate::codes) fn table_rows() -> Vec<search::TableRow> {
    let mut rows = Vec::new();
    for (base, digits) in [(2, 1), (3, 1), (2, 2), (4, 1)] {
        let windows = Windows { base, digits };
        let m = windows.radix();
        for places in 1..=(20 - m).div_ceil(m) {
            rows.push(search::TableRow::new(Stars { windows, places }, places * m));
        }
    }
    rows
}
