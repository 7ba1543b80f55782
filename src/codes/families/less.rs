//! The code of Cheng, Li, Li, Hu and Lee, "LESS is More for I/O-Efficient Repairs in Erasure-Coded
//! Storage".
//!
//! With `a` sub-chunks, the shards form `a + 1` groups. For `z < a`, all of group `z` and sub-chunk
//! `z` of every other shard are one Reed-Solomon word; the sum of those words' checks gives the last
//! group a word too. A shard is repaired within its group's word.

use crate::base::memory::{self, Vec};
use crate::base::random::Random;
use crate::base::{Error, Result};
use crate::codes::toolkit::array::{self, ArrayCode};
use crate::codes::toolkit::search::{self, Budget, Residuals, Sequence, Test, all_differ};
use crate::codes::toolkit::subsets::{Prepared, binomial};
use crate::codes::{Family, OwnRepair, Shape};
use crate::field::gf256;
use crate::linear::{Matrix, System};
use crate::profile::Profile;

/// The code but for its points.
#[derive(Clone, Copy)]
struct Groups(Shape);

struct Less {
    groups: Groups,
    /// The point of each sub-chunk of each shard.
    points: Vec<Vec<u8>>,
}

pub(in crate::codes) fn open(profile: &mut Profile, k: usize, m: usize) -> Result<Box<dyn Family>> {
    crate::codes::require_two_parities(m)?;
    let sub_chunks = profile.number("sub_chunks", Some(m as u64))?;
    if !(2..=m as u64).contains(&sub_chunks) {
        return Err(Error::invalid(
            "sub_chunks",
            sub_chunks,
            format!("it must be from 2 to m={m}"),
        ));
    }
    let shape = Shape::new(k, m, sub_chunks)?;
    array::check_size(shape, 2, m * shape.sub_chunks)?;
    let points = search::find_all(profile.is_quick_search, k, m, |data| {
        Groups(Shape { data, ..shape })
    })?;
    Ok(array::family(Less {
        groups: Groups(shape),
        points,
    }))
}

impl Groups {
    /// Groups are as even as possible, the larger first.
    fn of(self, shard: usize) -> usize {
        let count = self.0.sub_chunks + 1;
        let (size, larger) = (self.0.shards() / count, self.0.shards() % count);
        match shard.checked_sub(larger * (size + 1)) {
            Some(beyond) => larger + beyond / size,
            None => shard / (size + 1),
        }
    }

    /// The factor of a sub-chunk in a check. Check `z * m + t` is power `t` of word `z`.
    fn factor(self, points: &[Vec<u8>], check: usize, shard: usize, sub_chunk: usize) -> u8 {
        let (word, power) = (check / self.0.parity, check % self.0.parity);
        if word != sub_chunk && word != self.of(shard) {
            return 0;
        }
        gf256::pow(points[shard][sub_chunk], power)
    }

    /// Whether the checks determine these shards.
    fn decodes(self, points: &[Vec<u8>], lost: &[usize], budget: &mut Budget) -> bool {
        let (m, a) = (self.0.parity, self.0.sub_chunks);
        budget.full_rank(Matrix::from_fn(m * a, lost.len() * a, |check, symbol| {
            self.factor(points, check, lost[symbol / a], symbol % a)
        }))
    }
}

impl ArrayCode for Less {
    fn shape(&self) -> Shape {
        self.groups.0
    }

    /// Of the `m` checks of a word, those not needed for the lost sub-chunks each stand in for a helper.
    fn own_repair(&self) -> OwnRepair {
        let shape = self.shape();
        OwnRepair {
            helpers: shape.data + shape.sub_chunks - 1,
            transfer_shards: shape.shards(),
        }
    }

    fn checks(&self) -> System {
        let (shape, mut checks) = (self.shape(), System::default());
        let a = shape.sub_chunks;
        for check in 0..shape.parity * a {
            let factor = |symbol| {
                self.groups
                    .factor(&self.points, check, symbol / a, symbol % a)
            };
            checks.push((0..shape.shards() * a).map(|symbol| (symbol, factor(symbol))));
        }
        checks
    }

    fn classes(&self) -> usize {
        self.shape().sub_chunks + 1
    }

    fn class(&self, shard: usize) -> usize {
        self.groups.of(shard)
    }

    fn repair(&self, group: usize, word: usize, equation: &mut dyn FnMut(&[usize])) {
        let (m, a) = (self.shape().parity, self.shape().sub_chunks);
        if word == group % a {
            let words = if group == a { 0..a } else { word..word + 1 };
            for power in 0..m {
                equation(&Vec::from_iter(words.clone().map(|word| word * m + power)));
            }
        }
    }
}

impl Sequence for Groups {
    fn name(&self) -> String {
        self.profile(self.0.data)
    }

    fn profile(&self, k: usize) -> String {
        format!(
            "less k={k} m={} sub_chunks={}",
            self.0.parity, self.0.sub_chunks
        )
    }

    fn length(&self, k: usize) -> usize {
        k + self.0.parity
    }

    fn first_candidate(&self, shard: usize) -> Vec<u8> {
        let a = self.0.sub_chunks;
        (0..a)
            .map(|sub_chunk| gf256::exp(a * shard + sub_chunk))
            .collect()
    }

    fn draw(&self, chosen: &[Vec<u8>], _: u32, random: &mut Random) -> Option<Vec<u8>> {
        let a = self.0.sub_chunks;
        ((chosen.len() + 1) * a <= 255).then(|| search::draw_distinct(chosen, a, random))
    }

    fn test(&self) -> Test<'_> {
        let (m, a) = (self.0.parity, self.0.sub_chunks);
        let (mut residuals, mut sets, cost) = (None, Prepared::new(), search::rank_cost(m * a));
        memory::boxed(move |chosen: &[Vec<u8>], budget: &mut Budget| {
            let last = chosen.len() - 1;
            if !all_differ(chosen.iter().flatten()) {
                return false;
            }
            if last < m {
                return self.decodes(chosen, &Vec::from_iter(0..=last), budget);
            }
            let residuals = residuals.get_or_insert_with(|| {
                let shard = |shard: usize| (self.of(shard), &chosen[shard][..]);
                let earlier: Vec<_> = (0..last).map(shard).collect();
                Residuals::new(a, m, &earlier, self.of(last))
            });
            sets.all(
                (chosen.len(), m),
                residuals,
                |residuals, others| residuals.of(others),
                |residuals, residual| {
                    let holds = |residual| residuals.is_invertible(residual, &chosen[last]);
                    budget.affords(cost) && residual.as_ref().is_some_and(holds)
                },
            )
        })
    }

    fn is_fast(&self) -> bool {
        true
    }

    fn conditions(&self, shards: usize) -> usize {
        binomial(shards, self.0.parity)
    }
}

#[cfg(any(test, tools))]
pub(in crate::codes) fn table_rows() -> Vec<search::TableRow> {
    let mut rows = Vec::new();
    for (parity, sub_chunks) in [(2, 2), (3, 2), (3, 3), (4, 2), (4, 3), (4, 4)] {
        for data in 1..=20 - parity {
            rows.push(search::TableRow::new(
                Groups(Shape {
                    data,
                    parity,
                    sub_chunks,
                }),
                data,
            ));
        }
    }
    rows
}

#[test]
fn the_test_agrees_with_the_rank_of_each_loss() {
    use crate::codes::toolkit::subsets::all_with_last;

    let rejected = [(10, 6, 6), (40, 4, 2), (60, 3, 3), (8, 7, 4), (3, 20, 5)].map(|(k, m, a)| {
        let groups = Groups(Shape::new(k, m, a).unwrap());
        search::compare_with(&groups, k, |chosen, budget| {
            all_differ(chosen.iter().flatten())
                && all_with_last(chosen.len(), m, |lost| groups.decodes(chosen, lost, budget))
        })
    });
    assert!(rejected.iter().sum::<usize>() > 100, "{rejected:?}");
}
