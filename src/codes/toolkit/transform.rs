//! The generic transformation of Li, Liu and Tang, "A Systematic Construction of MDS Codes With
//! Small Sub-packetization Level and Near-Optimal Repair Bandwidth".
//!
//! A base code has `n'` shards with checks `sum A_i^t f_i = 0` for `t < m`, and repairs each from
//! `1/m` of the others. The transformation stretches it to any length: shard `i` takes the structure
//! of class `i mod n'`, with coefficients of its own. A repair combines the checks as in the base
//! code, so the lost shard's class sends everything and the rest still send `1/m`.

use super::locate::{Column, Suspects};
use super::powers::{self, Entries, Matrices, Selection};
use crate::base::memory::Vec;
use crate::base::{Error, Result};
use crate::codes::{Family, Shape};
use crate::profile::Profile;

pub(in crate::codes) trait BaseCode:
    Send + Sync + std::panic::RefUnwindSafe + 'static
{
    /// `n'`.
    fn classes(&self) -> usize;

    /// Lists row `index` of a power of the matrix of a shard of `class` that has these coefficients.
    fn row(&self, class: usize, coefficients: &[u8], power: usize, index: usize, entries: Entries);

    fn selection(&self, class: usize) -> Selection;

    /// As [`Matrices::factors`].
    fn factors(&self) -> bool {
        false
    }

    /// As [`Matrices::suspects`].
    fn suspects(&self, _coefficients: &[Vec<u8>], _column: Column) -> Option<Suspects<'static>> {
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

/// The base code, stretched to one shard for each entry of `coefficients`.
pub(in crate::codes) fn family(
    shape: Shape,
    base: impl BaseCode,
    coefficients: Vec<Vec<u8>>,
) -> Box<dyn Family> {
    powers::family(shape, Transformed { base, coefficients })
}

struct Transformed<B> {
    base: B,
    coefficients: Vec<Vec<u8>>,
}

impl<B: BaseCode> Matrices for Transformed<B> {
    fn row(&self, shard: usize, power: usize, index: usize, entries: Entries) {
        let class = shard % self.base.classes();
        self.base
            .row(class, &self.coefficients[shard], power, index, entries);
    }

    fn selection(&self, shard: usize) -> Selection {
        self.base.selection(shard % self.base.classes())
    }

    fn factors(&self) -> bool {
        self.base.factors()
    }

    fn suspects(&self, column: Column) -> Option<Suspects<'static>> {
        self.base.suspects(&self.coefficients, column)
    }
}
