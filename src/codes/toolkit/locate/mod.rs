//! Finding the corrupt shards of a stripe whose sub-chunks are one byte long.
//!
//! A family reads sets of *suspects* off the syndromes of the Reed-Solomon words within it. They only
//! say which shards not to decode from. A shard is named once decoding gives a stripe that differs
//! from the given one in at most `r / 2` shards, of `k + r` present, and an MDS code has only one such.
//! So a wrong suspicion costs time, but never gives a wrong name.

mod key_equation;
mod non_mds;

pub(in crate::codes) use key_equation::{Points, Ring, power_sums, solve};
pub(crate) use non_mds::{single_out, unchecked};

use crate::base::Result;
use crate::base::memory::{Vec, boxed, list};
use crate::codes::{Family, any_subset};
use crate::program::Program;

/// How many sets may be tried. Each right one sets a corrupt shard aside, so 128 are enough.
const MAX_SETS: usize = 1024;

/// One byte of each sub-chunk of each shard.
#[derive(Clone, Copy)]
pub(crate) struct Column<'a> {
    pub shards: &'a [Vec<u8>],
    /// The shards that count, ascending: `k + r` of them.
    pub present: &'a [usize],
}

/// Sets of present shards to do without, the likeliest first. An empty one says that nothing more
/// needs to be set aside.
pub(crate) struct Suspects<'a> {
    sets: Box<dyn Iterator<Item = Vec<usize>> + 'a>,
    /// Whether, if at most `r / 2` shards are corrupt, some set is sure to be right: to hold at least
    /// as many corrupt shards as sound ones, and to be empty only if none is corrupt.
    is_complete: bool,
}

impl<'a> Suspects<'a> {
    pub(in crate::codes) fn none() -> Self {
        Self::new([], false)
    }

    pub(in crate::codes) fn new(
        sets: impl IntoIterator<Item = Vec<usize>> + 'a,
        is_complete: bool,
    ) -> Self {
        Self {
            sets: boxed(sets.into_iter()),
            is_complete,
        }
    }
}

/// Runs a decoder on sub-chunks of one byte.
pub(crate) type RunDecoder<'a> =
    &'a mut dyn FnMut(&Program, &[&[u8]], &mut [&mut [u8]]) -> Result<()>;

/// The corrupt shards of an MDS code, ascending, if there are at most `r / 2`.
pub(crate) fn corrupt(
    family: &dyn Family,
    column: Column,
    run: RunDecoder,
) -> Result<Option<Vec<usize>>> {
    let mut search = CorruptionSearch {
        family,
        column,
        run,
        sets_left: MAX_SETS,
        is_complete: false,
    };
    match search.follow(column.present)? {
        None if !search.is_complete => search.cover(),
        found => Ok(found),
    }
}

struct CorruptionSearch<'a, 'b> {
    family: &'a dyn Family,
    column: Column<'a>,
    run: RunDecoder<'b>,
    sets_left: usize,
    is_complete: bool,
}

impl CorruptionSearch<'_, '_> {
    /// Puts each set of suspects aside in turn, and asks for more. A right set leaves no more than
    /// half of the remaining spare shards corrupt.
    fn follow(&mut self, present: &[usize]) -> Result<Option<Vec<usize>>> {
        let suspects = self.family.suspects(Column {
            present,
            ..self.column
        });
        self.is_complete = suspects.is_complete;
        for set in suspects.sets {
            let Some(left) = self.sets_left.checked_sub(1) else {
                break;
            };
            self.sets_left = left;
            let rest = without(present, &set);
            let spare = rest.len().checked_sub(self.family.shape().data);
            let found = match spare {
                None => None,
                Some(2..) if !set.is_empty() => self.follow(&rest)?,
                Some(_) => self.decode_from(&rest)?,
            };
            if found.is_some() {
                return Ok(found);
            }
        }
        Ok(None)
    }

    /// Decodes from so many choices of `k` shards that any `t = r / 2` shards miss one of them.
    ///
    /// With the shards in pairs, leaving out every `t` pairs is enough. That is about the square root
    /// of the number of losses of `r` shards, since `C(n/2, t)^2 <= C(n, 2t)`. Only codes with few
    /// losses come here: those whose coefficients a search has checked on every loss, those over the
    /// large fields, with at most 15 shards, ISA-L's Vandermonde matrix where it is MDS, and star
    /// codes of other radices than `m`, which have a limit of their own.
    fn cover(&mut self) -> Result<Option<Vec<usize>>> {
        let (present, k) = (self.column.present, self.family.shape().data);
        let spare = present.len() - k;
        let most = spare / 2;
        let mut found = Ok(None);
        let mut ends = |sources: Vec<usize>| {
            found = self.decode_from(&sources);
            found != Ok(None)
        };
        // For small `k`, fewer will do: some block of `2k - 1` shards has `k` sound ones.
        let mut blocks = present.chunks_exact(2 * k - 1);
        if k <= 3 && blocks.len() * k > most {
            blocks.any(|block| {
                any_subset(block.len(), k, |places| {
                    ends(places.iter().map(|&place| block[place]).collect())
                })
            });
        } else if let Some(size) = spare.checked_div(most) {
            let groups: Vec<&[usize]> = present.chunks(size).collect();
            any_subset(groups.len(), most, |left_out| {
                let kept = (0..groups.len()).filter(|group| !left_out.contains(group));
                ends(kept.flat_map(|group| groups[group]).copied().collect())
            });
        }
        found
    }

    /// The shards that differ from what the first `k` of `trusted` give, if at most `r / 2` do.
    fn decode_from(&mut self, trusted: &[usize]) -> Result<Option<Vec<usize>>> {
        let (shape, Column { shards, present }) = (self.family.shape(), self.column);
        let sources = &trusted[..shape.data];
        let others = without(present, sources);
        let decoder = self.family.decoder(sources, &others)?;
        let inputs: Vec<&[u8]> = sources.iter().map(|&shard| &shards[shard][..]).collect();
        let mut decoded = list![0; others.len() * shape.sub_chunks];
        let mut outputs: Vec<&mut [u8]> = decoded.chunks_mut(shape.sub_chunks).collect();
        (self.run)(&decoder, &inputs, &mut outputs)?;
        let differing: Vec<usize> = others
            .iter()
            .zip(outputs)
            .filter(|(shard, bytes)| shards[**shard][..] != **bytes)
            .map(|(&shard, _)| shard)
            .collect();
        Ok((differing.len() <= others.len() / 2).then_some(differing))
    }
}

pub(crate) fn without(shards: &[usize], set: &[usize]) -> Vec<usize> {
    let rest = shards.iter().filter(|shard| !set.contains(shard));
    rest.copied().collect()
}

/// The `most` shards with the most votes, of those that have more than `threshold`.
pub(in crate::codes) fn elect(votes: &[usize], threshold: usize, most: usize) -> Vec<usize> {
    let mut shards: Vec<usize> = (0..votes.len())
        .filter(|&shard| votes[shard] > threshold)
        .collect();
    shards.sort_unstable_by_key(|&shard| (std::cmp::Reverse(votes[shard]), shard));
    shards.truncate(most);
    shards
}
