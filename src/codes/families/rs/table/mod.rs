//! The schemes that a long search found for common sizes.
//!
//! `schemes.bin` is a section for each of [`sections`], with an entry for each lost set in
//! colexicographic order. An entry is the bytes at the `m` parity shards of each of its words, which
//! determine the rest, or all zeros if no scheme beats plain decoding.

#[cfg(any(test, tools))]
pub(crate) mod entries;

use super::matrices::Kind;
use super::trace::Words;
use crate::base::memory::Vec;
use crate::codes::toolkit::subsets::binomial;
use crate::field::gf256::mul;
use crate::linear::Matrix;

static SCHEMES: &[u8] = include_bytes!("schemes.bin");

const MOST_SHARDS: usize = 20;
/// The `k` and `m` that have schemes for two lost shards.
const PAIR_SIZES: [(usize, usize); 5] = [(6, 3), (8, 4), (10, 4), (12, 4), (16, 4)];
/// The matrices whose points are powers of 2 have schemes for one lost shard, at these sizes.
const COMMON_SIZES: [(usize, usize); 6] = [(4, 2), (6, 3), (8, 3), (8, 4), (10, 4), (12, 4)];

/// The entries for one code and one number of lost shards.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Section {
    pub kind: Kind,
    pub k: usize,
    pub m: usize,
    pub lost: usize,
}

impl Section {
    fn entry_bytes(self) -> usize {
        8 * self.lost * self.m
    }

    fn bytes(self) -> usize {
        binomial(self.k + self.m, self.lost) * self.entry_bytes()
    }
}

/// Each section and its offset.
fn sections() -> impl Iterator<Item = (Section, usize)> {
    let of_kind = |kind| {
        let singles = (2..=4).flat_map(|m| (2..=MOST_SHARDS - m).map(move |k| (k, m, 1)));
        let sizes = singles.chain(PAIR_SIZES.map(|(k, m)| (k, m, 2)));
        sizes.map(move |(k, m, lost)| Section { kind, k, m, lost })
    };
    let kinds = [Kind::Cauchy, Kind::Jerasure, Kind::IsalVandermonde];
    let common = |kind| {
        COMMON_SIZES.map(|(k, m)| Section {
            kind,
            k,
            m,
            lost: 1,
        })
    };
    let later = [Kind::Zfec, Kind::SwiftVandInv]
        .into_iter()
        .flat_map(common);
    (kinds.into_iter().flat_map(of_kind).chain(later)).scan(0, |end, section| {
        Some((section, std::mem::replace(end, *end + section.bytes())))
    })
}

/// Where the entry for these lost shards, ascending, lies in the table.
fn locate(kind: Kind, k: usize, m: usize, lost: &[usize]) -> Option<std::ops::Range<usize>> {
    let wanted = Section {
        kind,
        k,
        m,
        lost: lost.len(),
    };
    let (section, offset) = sections().find(|(section, _)| *section == wanted)?;
    let ranks = lost.iter().zip(1..).map(|(&shard, at)| binomial(shard, at));
    let start = offset + ranks.sum::<usize>() * section.entry_bytes();
    Some(start..start + section.entry_bytes())
}

/// The dual words that an entry stands for.
pub(crate) fn expand(checks: &Matrix, entry: &[u8]) -> Words {
    let parities = entry.chunks(checks.rows());
    parities.map(|bytes| checks.combine_rows(bytes)).collect()
}

/// The words for these lost shards, ascending, if the table has an entry. They are all zero if the
/// search found no gain.
pub(super) fn words(kind: Kind, checks: &Matrix, lost: &[usize]) -> Option<Words> {
    let m = checks.rows();
    let k = checks.row(0).len() - m;
    if kind != Kind::Backblaze {
        return Some(expand(checks, SCHEMES.get(locate(kind, k, m, lost)?)?));
    }
    // The two codes differ only by a factor for each shard.
    let entry = SCHEMES.get(locate(Kind::Cauchy, k, m, lost)?)?;
    let factors: Vec<u8> = (k..k + m)
        .map(|shard| Kind::Cauchy.multiplier(shard, k, m))
        .collect();
    let scaled = entry.iter().zip(factors.iter().cycle());
    let entry: Vec<u8> = scaled.map(|(&byte, &factor)| mul(byte, factor)).collect();
    Some(expand(checks, &entry))
}
