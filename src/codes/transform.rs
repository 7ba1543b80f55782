//! The generic transformation of Li, Liu and Tang, "A Systematic Construction of MDS Codes With
//! Small Sub-packetization Level and Near-Optimal Repair Bandwidth".
//!
//! A base code has `n'` shards with checks `sum A_i^t f_i = 0` for `t < m`, and repairs each from
//! `1/m` of the others. The transformation stretches it to any length: shard `i` takes the structure
//! of class `i mod n'`, with coefficients of its own. A repair combines the checks as in the base
//! code, so the lost shard's class sends everything and the rest still send `1/m`.

use super::array::{self, ArrayCode};
use super::star::Digit;
use super::{Family, MAX_SUB_CHUNKS, Shape};
use crate::error::{Error, Result};
use crate::linear::System;
use crate::profile::Profile;

/// Which combinations of the checks of each power `t` repair a class.
#[derive(Clone, Copy, Debug)]
pub(super) enum Selection {
    /// The rows whose digit has this value.
    Rows(Digit, usize),
    /// The sums of the rows that differ in this digit alone.
    Sums(Digit),
}

pub(super) trait BaseCode: Send + Sync + std::panic::RefUnwindSafe + 'static {
    /// `n'`.
    fn classes(&self) -> usize;

    /// Gives `term` each column and factor of row `index` of `A_shard^power`.
    fn row(&self, shard: usize, power: usize, index: usize, term: &mut dyn FnMut(usize, u8));

    fn selection(&self, class: usize) -> Selection;
}

/// Reads `sub_chunks`, which is `m^digits` and by default `m^2`. Returns the shape and `digits`.
pub(super) fn read_shape(profile: &mut Profile, k: usize, m: usize) -> Result<(Shape, usize)> {
    if m < 2 {
        return Err(Error::invalid(
            "m",
            m,
            "this family needs m >= 2; with one parity shard nothing beats `rs`",
        ));
    }
    let sub_chunks = profile.number("sub_chunks", Some((m * m) as u64))?;
    Error::check_limit("sub-chunks", sub_chunks, MAX_SUB_CHUNKS)?;
    let digits = sub_chunks.max(m as u64).ilog(m as u64);
    let below = m.pow(digits);
    if below as u64 != sub_chunks {
        let reason = format!(
            "it must be a power of m={m}, such as {below} or {}",
            below * m
        );
        return Err(Error::invalid("sub_chunks", sub_chunks, reason));
    }
    let shape = Shape {
        data: k,
        parity: m,
        sub_chunks: below,
    };
    array::check_size(shape, 2)?;
    Ok((shape, digits as usize))
}

pub(super) fn family(shape: Shape, base: impl BaseCode) -> Box<dyn Family> {
    array::family(Transformed { shape, base })
}

struct Transformed<B> {
    shape: Shape,
    base: B,
}

impl<B: BaseCode> ArrayCode for Transformed<B> {
    fn shape(&self) -> Shape {
        self.shape
    }

    /// Row `index` of power `t` is check `index * m + t`.
    fn checks(&self) -> System {
        let Shape {
            parity, sub_chunks, ..
        } = self.shape;
        let mut checks = System::default();
        for (index, power) in
            (0..sub_chunks).flat_map(|index| (0..parity).map(move |power| (index, power)))
        {
            for shard in 0..self.shape.shards() {
                self.base.row(shard, power, index, &mut |column, factor| {
                    checks.add(shard * sub_chunks + column, factor)
                });
            }
            checks.close();
        }
        checks
    }

    fn repair(
        &self,
        checks: &System,
        shard: usize,
        available: &[usize],
        equations: &mut System,
    ) -> Vec<usize> {
        let Shape {
            parity, sub_chunks, ..
        } = self.shape;
        let selection = self.base.selection(shard % self.base.classes());
        for (index, power) in
            (0..sub_chunks).flat_map(|index| (0..parity).map(move |power| (index, power)))
        {
            let check = |index: usize| checks.equation(index * parity + power);
            match selection {
                Selection::Rows(digit, value) if digit.of(index) == value => {
                    equations.push_sum([check(index)])
                }
                Selection::Sums(digit) if digit.of(index) == 0 => {
                    equations
                        .push_sum((0..digit.radix).map(|value| check(digit.with(index, value))));
                }
                _ => {}
            }
        }
        available.to_vec()
    }
}
