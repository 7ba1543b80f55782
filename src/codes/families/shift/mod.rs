//! Ye and Barg's second array code, plain and improved, and Li, Liu and Tang's C2 and C3.
//!
//! With `m^digits` sub-chunks there are `digits + 1` classes. Class `c` adds one to digit `c` of the
//! index, and multiplies by a constant once in each cycle; the last class is the identity. A shard's
//! one coefficient scales its matrix. Every repair is by transfer.

mod locate;

use crate::base::Result;
use crate::base::memory::{Vec, boxed, list};
use crate::base::random::Random;
use crate::codes::toolkit::array;
use crate::codes::toolkit::locate::{Column, Suspects};
use crate::codes::toolkit::powers::{self, Entries, Matrices, Selection};
use crate::codes::toolkit::search::{self, Budget, Sequence, Test};
use crate::codes::toolkit::star::Digit;
use crate::codes::toolkit::subsets::{all_with_last, binomial};
use crate::codes::{Family, not_shown_mds};
use crate::field::gf256;
use crate::profile::Profile;

/// The paper's `c` in C3. With this primitive element its rule for the scalars fails least often.
const C3_CONSTANT: u8 = 0x80;

#[derive(Clone, Copy)]
struct Shift {
    m: usize,
    digits: usize,
    /// C3, whose matrices do not commute, although the paper's Theorem 8 assumes so.
    improved: bool,
}

pub(in crate::codes) fn open(profile: &mut Profile, k: usize, m: usize) -> Result<Box<dyn Family>> {
    let (shape, digits) = powers::read_shape(profile, k, m)?;
    let improved = profile.choice("variant", &[("c2", false), ("c3", true)])?;
    let shift = Shift {
        m,
        digits,
        improved,
    };
    let scalars = if improved {
        array::check_size(shape, 1, m * m.pow(m.min(digits) as u32))?;
        search::find_all(profile.is_quick_search, k, m, |_| shift)?
    } else {
        array::check_size(shape, 3, m)?;
        shift.commuting_scalars(k)?
    };
    Ok(powers::family(shape, Scaled { shift, scalars }))
}

impl Shift {
    fn sub_chunks(self) -> usize {
        self.m.pow(self.digits as u32)
    }

    /// The paper's Theorem 7. The `m`-th powers of the matrices are different scalars, as long as
    /// their exponents stay below 255, and for commuting matrices that makes the code MDS.
    fn commuting_scalars(self, k: usize) -> Result<Vec<Vec<u8>>> {
        let (m, classes) = (self.m, self.classes());
        let step = classes.div_ceil(m);
        let most_shards = ((255 - classes) / (m * step) + 1) * classes;
        if k + m > most_shards {
            let nearest = (most_shards > m).then(|| self.profile(most_shards - m));
            return Err(not_shown_mds(
                k,
                m,
                "GF(256) has too few scalars for it",
                nearest,
            ));
        }
        Ok((0..k + m)
            .map(|shard| list![gf256::exp(shard / classes * step)])
            .collect())
    }

    fn classes(self) -> usize {
        self.digits + 1
    }

    fn row(self, shard: usize, scalar: u8, power: usize, index: usize, entries: Entries) {
        let (class, scale) = (shard % self.classes(), gf256::pow(scalar, power));
        if class == self.digits {
            return entries(index, scale);
        }
        let digit = Digit::new(self.m, class, self.digits);
        let (phase, constant) = match self.improved {
            true => (powers::digit_sum(index / digit.weight, self.m), C3_CONSTANT),
            false => (digit.of(index), gf256::exp(class + 1)),
        };
        let passes_zero = (self.m - phase % self.m) % self.m < power;
        entries(
            digit.with(index, (digit.of(index) + power) % self.m),
            if passes_zero {
                gf256::mul(scale, constant)
            } else {
                scale
            },
        );
    }
}

struct Scaled {
    shift: Shift,
    scalars: Vec<Vec<u8>>,
}

impl Matrices for Scaled {
    fn row(&self, shard: usize, power: usize, index: usize, entries: Entries) {
        (self.shift).row(shard, self.scalars[shard][0], power, index, entries);
    }

    fn selection(&self, shard: usize) -> Selection {
        let Shift { m, digits, .. } = self.shift;
        match shard % self.shift.classes() {
            class if class == digits => Selection::DigitSum,
            class => Selection::Rows(Digit::new(m, class, digits), 0),
        }
    }

    fn factors(&self) -> bool {
        !self.shift.improved
    }

    fn suspects(&self, column: Column) -> Option<Suspects<'static>> {
        Some(match self.shift.improved {
            true => Suspects::none(),
            false => locate::suspects(self.shift, &self.scalars, column),
        })
    }
}

impl Sequence for Shift {
    fn name(&self) -> String {
        format!("shift-c3 m={} digits={}", self.m, self.digits)
    }

    fn profile(&self, k: usize) -> String {
        let variant = if self.improved { " variant=c3" } else { "" };
        format!(
            "shift k={k} m={} sub_chunks={}{variant}",
            self.m,
            self.sub_chunks()
        )
    }

    fn length(&self, k: usize) -> usize {
        k + self.m
    }

    fn first_candidate(&self, shard: usize) -> Vec<u8> {
        list![gf256::pow(C3_CONSTANT, shard / self.classes())]
    }

    fn draw(&self, _: &[Vec<u8>], attempt: u32, _: &mut Random) -> Option<Vec<u8>> {
        u8::try_from(attempt).ok().map(|scalar| list![scalar])
    }

    fn test(&self) -> Test<'_> {
        let powers: Vec<usize> = (0..self.m).collect();
        boxed(move |chosen: &[Vec<u8>], budget: &mut Budget| {
            let row = |shard: usize, power, index, entries: Entries| {
                self.row(shard, chosen[shard][0], power, index, entries);
            };
            all_with_last(chosen.len(), self.m, |lost| {
                let checks = powers::checks(lost, &powers[..lost.len()], self.sub_chunks(), row);
                budget.is_invertible(&checks)
            })
        })
    }

    fn conditions(&self, shards: usize) -> usize {
        binomial(shards, self.m)
    }
}

#[cfg(any(test, tools))]
pub(in crate::codes) fn table_rows() -> Vec<search::TableRow> {
    let rows = |(m, most_digits): (usize, usize)| {
        let shift = move |digits| Shift {
            m,
            digits,
            improved: true,
        };
        (1..=most_digits).map(move |digits| search::TableRow::new(shift(digits), 20 - m))
    };
    [(2, 10), (3, 6), (4, 4)]
        .into_iter()
        .flat_map(rows)
        .collect()
}
