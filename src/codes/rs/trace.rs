//! Trace repair: Theorem 1 of Mardia, Bartan and Wootters, "Repairing Multiple Failures for Scalar
//! MDS Codes".
//!
//! Each dual word `g` gives one binary equation, `sum Tr(g[j] * c[j]) = 0`. If eight such words for
//! each lost shard determine the lost bits, a helper need only send a basis of its traces.
//!
//! A helper that sends `b` bits has them laid end to end: bit `i` for row `r` of a packed shard is
//! bit `r * b + i` of the payload's column.

use std::collections::BTreeMap;

use crate::Strategy;
use crate::codes::{Scheme, Share, SubChunks};
use crate::field::{ByteMap, gf256};
use crate::linear::Matrix;
use crate::program::{Builder, Layout, PACKED_SHARD_ROWS, Program, Row, Slot};

const ROWS: usize = PACKED_SHARD_ROWS as usize;

/// Words of the dual code, each with a byte for every shard.
pub(super) type Words = Vec<Vec<u8>>;

/// A trace repair that is known to work.
pub(super) struct Repair {
    /// Each helper, ascending, and the masks of the bits that it sends.
    helpers: Vec<(usize, Vec<u8>)>,
    equations: Vec<Vec<u8>>,
}

impl Repair {
    /// `None` unless the words are dual to the code and determine the lost shards from the available
    /// ones. Words beyond the eight for each lost shard serve to cancel shards that are not available.
    pub(super) fn new(
        checks: &Matrix,
        words: &[Vec<u8>],
        lost: &[usize],
        available: &[usize],
    ) -> Option<Self> {
        let equations = isolate_lost_bits(words, lost, available)?;
        // The checks end in an identity matrix, so a word's last bytes say which combination it is.
        let is_dual =
            |word: &Vec<u8>| checks.combine_rows(&word[word.len() - checks.rows()..]) == *word;
        if !words.iter().all(is_dual) {
            return None;
        }
        let basis = |shard: usize| reduced_basis(equations.iter().map(|masks| masks[shard]));
        let mut helpers: Vec<(usize, Vec<u8>)> = (available.iter())
            .map(|&shard| (shard, basis(shard)))
            .filter(|(_, basis)| !basis.is_empty())
            .collect();
        helpers.sort();
        Some(Self { helpers, equations })
    }

    /// The bits sent for each byte of a shard.
    pub(super) fn bits(&self) -> usize {
        self.helpers.iter().map(|(_, basis)| basis.len()).sum()
    }

    /// The same, if every helper must send as much as any other.
    pub(super) fn padded_bits(&self) -> usize {
        let widths = self.helpers.iter().map(|(_, basis)| basis.len());
        widths.max().unwrap_or(0) * self.helpers.len()
    }

    pub(super) fn into_scheme(self, strategy: Strategy) -> Scheme<'static> {
        let Self { helpers, equations } = self;
        let share = |(shard, basis): &(usize, Vec<u8>)| Share {
            shard: *shard,
            reads: SubChunks::all(1),
            program: (basis.len() < 8).then(|| packer(basis)),
        };
        Scheme {
            strategy,
            shares: helpers.iter().map(share).collect(),
            rebuild: Box::new(move || Ok(Some(rebuilder(&helpers, &equations)))),
        }
    }
}

/// For each bit of each lost shard, the bits of the available shards whose XOR it is.
pub(super) fn isolate_lost_bits(
    words: &[Vec<u8>],
    lost: &[usize],
    available: &[usize],
) -> Option<Vec<Vec<u8>>> {
    let masks = |word: &Vec<u8>| word.iter().map(|&g| gf256::trace_mask(g)).collect();
    let mut spare: Vec<Vec<u8>> = words.iter().map(masks).collect();
    let mut equations: Vec<Vec<u8>> = Vec::new();
    let is_idle = |shard: &usize| !available.contains(shard) && !lost.contains(shard);
    let idle = (0..words.first()?.len()).filter(is_idle);
    for (shard, bit) in idle
        .chain(lost.iter().copied())
        .flat_map(|shard| (0..8).map(move |bit| (shard, bit)))
    {
        let has_bit = |masks: &Vec<u8>| masks[shard] >> bit & 1 == 1;
        let pivot = match spare.iter().position(has_bit) {
            Some(at) => spare.remove(at),
            None if is_idle(&shard) => continue,
            None => return None,
        };
        for masks in spare
            .iter_mut()
            .chain(&mut equations)
            .filter(|masks| has_bit(masks))
        {
            masks
                .iter_mut()
                .zip(&pivot)
                .for_each(|(mask, other)| *mask ^= other);
        }
        if !is_idle(&shard) {
            equations.push(pivot);
        }
    }
    Some(equations)
}

/// A basis of the span of some bytes, in which each has a lowest bit that no other has at all.
fn reduced_basis(bytes: impl Iterator<Item = u8>) -> Vec<u8> {
    let mut by_lowest_bit = [0u8; 8];
    for mut byte in bytes {
        (0..8).for_each(|bit| byte ^= by_lowest_bit[bit] * (byte >> bit & 1));
        if byte != 0 {
            let bit = byte.trailing_zeros() as usize;
            by_lowest_bit
                .iter_mut()
                .for_each(|other| *other ^= byte * (*other >> bit & 1));
            by_lowest_bit[bit] = byte;
        }
    }
    by_lowest_bit
        .into_iter()
        .filter(|&byte| byte != 0)
        .collect()
}

/// Adds a row for each output, from the maps that it applies to its inputs.
fn add_rows(builder: &mut Builder, maps: BTreeMap<(Slot, Slot), ByteMap>) {
    let mut rows: Vec<Row> = Vec::new();
    for ((output, input), map) in maps {
        let term = (input, builder.map(map));
        match rows.last_mut() {
            Some(row) if row.output == output => row.terms.push(term),
            _ => rows.push(Row {
                output,
                terms: vec![term],
            }),
        }
    }
    builder.sparse(rows);
}

fn packer(basis: &[u8]) -> Program {
    let mut builder = Builder::new(Layout::Packed, [PACKED_SHARD_ROWS], [basis.len() as u32]);
    let mut maps: BTreeMap<(Slot, Slot), ByteMap> = BTreeMap::new();
    for (place, mask) in basis.iter().cycle().take(ROWS * basis.len()).enumerate() {
        let (output, input) = (
            builder.output(0).plus(place / 8),
            builder.input(0).plus(place / basis.len()),
        );
        let images = &mut maps.entry((output, input)).or_default().0;
        images
            .iter_mut()
            .enumerate()
            .for_each(|(bit, image)| *image |= (mask >> bit & 1) << (place % 8));
    }
    add_rows(&mut builder, maps);
    builder.finish()
}

fn rebuilder(helpers: &[(usize, Vec<u8>)], equations: &[Vec<u8>]) -> Program {
    let payload_rows = helpers.iter().map(|(_, basis)| basis.len() as u32);
    let mut builder = Builder::new(
        Layout::Packed,
        payload_rows,
        equations.chunks(8).map(|_| PACKED_SHARD_ROWS),
    );
    let mut maps: BTreeMap<(Slot, Slot), ByteMap> = BTreeMap::new();
    for (lost, bits) in equations.chunks(8).enumerate() {
        for (helper, (shard, basis)) in helpers.iter().enumerate() {
            // Entry `i` is the lost bits that bit `i` of this helper's byte goes into.
            let feeds = ByteMap(std::array::from_fn(|bit| bits[bit][*shard])).transposed();
            for (place, mask) in basis.iter().cycle().take(ROWS * basis.len()).enumerate() {
                let (output, input) = (
                    builder.output(lost).plus(place / basis.len()),
                    builder.input(helper).plus(place / 8),
                );
                maps.entry((output, input)).or_default().0[place % 8] =
                    feeds.0[mask.trailing_zeros() as usize];
            }
        }
    }
    add_rows(&mut builder, maps);
    builder.finish()
}
