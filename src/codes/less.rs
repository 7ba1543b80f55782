//! The code of Cheng, Li, Li, Hu and Lee, "LESS is More for I/O-Efficient Repairs in Erasure-Coded
//! Storage".
//!
//! With `a` sub-chunks, the shards form `a + 1` groups. For `z < a`, all of group `z` and sub-chunk
//! `z` of every other shard are one Reed-Solomon word; the sum of those words' checks gives the last
//! group a word too. A shard is repaired within its group's word.

use super::array::{self, ArrayCode};
use super::search::{self, Budget, Sequence};
use super::{Family, Shape};
use crate::error::{Error, Result};
use crate::field::gf256;
use crate::linear::{Matrix, System};
use crate::profile::Profile;
use crate::random::Random;

/// The code but for its points.
#[derive(Clone, Copy)]
struct Groups(Shape);

struct Less {
    groups: Groups,
    /// The point of each sub-chunk of each shard.
    points: Vec<Vec<u8>>,
}

pub(super) fn open(profile: &mut Profile, k: usize, m: usize) -> Result<Box<dyn Family>> {
    super::require_two_parities(m)?;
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
    let points = search::find_all(profile.is_hasty, k, m, |data| {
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
}

impl ArrayCode for Less {
    fn shape(&self) -> Shape {
        self.groups.0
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

    fn repair(&self, shard: usize) -> Vec<Vec<usize>> {
        let Shape {
            parity, sub_chunks, ..
        } = self.shape();
        let words = match self.groups.of(shard) {
            last if last == sub_chunks => 0..sub_chunks,
            group => group..group + 1,
        };
        let sum = |power| words.clone().map(|word| word * parity + power).collect();
        (0..parity).map(sum).collect()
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

    fn accepts(&self, chosen: &[Vec<u8>], budget: &mut Budget) -> bool {
        let (m, a) = (self.0.parity, self.0.sub_chunks);
        let mut seen = [false; 256];
        let is_new = |&point: &u8| !std::mem::replace(&mut seen[usize::from(point)], true);
        chosen.iter().flatten().all(is_new)
            && search::all_with_last(chosen.len(), m, |lost| {
                budget.full_rank(Matrix::from_fn(m * a, lost.len() * a, |check, symbol| {
                    self.factor(chosen, check, lost[symbol / a], symbol % a)
                }))
            })
    }

    fn conditions(&self, shards: usize) -> f64 {
        search::binomial(shards, self.0.parity)
    }
}

#[cfg(test)]
pub(super) fn table_rows() -> Vec<search::TableRow> {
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
