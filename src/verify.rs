//! Checking a stripe, and finding the shards that spoil it.

use crate::buffers::{PerShard, check_count};
use crate::codes::any_subset;
use crate::context::Decoder;
use crate::program::Comparison;
use crate::{Buffer, Code, Context, Error, Result, memory};

/// How many sets of shards may be tried as the cause of one mismatch.
const MAX_SUSPECT_SETS: usize = 2000;

/// What [`Code::verify`] found.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// The shards agree.
    Consistent,
    /// The others agree without these shards, which are ascending.
    Corrupt(Vec<usize>),
    /// The shards disagree, and too few are sound to tell which are corrupt.
    Inconsistent,
}

impl Code {
    /// Checks that the shards of a stripe agree, and finds corrupt ones.
    ///
    /// `have` has an entry for each shard; an empty one marks it as absent. With `k + r` shards
    /// present, damage to up to `r` is always noticed, and up to `r / 2` corrupt shards are named.
    /// If more are corrupt, the wrong ones may be named.
    ///
    /// # Errors
    /// If no more than `k` shards are present, and as for [`encode`](Self::encode).
    pub fn verify(&self, context: &mut Context, have: &[impl AsRef<[u8]>]) -> Result<Verdict> {
        check_count("entries for present shards", have.len(), self.shards())?;
        let have: PerShard<&[u8]> = have.iter().map(AsRef::as_ref).collect();
        let mut present: PerShard<usize> = (0..have.len())
            .filter(|&shard| !have[shard].is_empty())
            .collect();
        let width = self.common_width(
            present
                .iter()
                .map(|&shard| (Buffer::Shard(shard), have[shard])),
        )? as usize;
        if present.len() <= self.data_shards() {
            return Err(Error::TooFewShards {
                available: present.len(),
                needed: self.data_shards() + 1,
            });
        }
        let most_corrupt = (present.len() - self.data_shards()) / 2;
        let mut corrupt = Vec::new();
        while let Some(offset) = self.mismatch(context, &have, &present, width)? {
            // One byte of each sub-chunk is a stripe too, and quick to try suspects on.
            let column =
                |shard: &&[u8]| shard.iter().skip(offset).step_by(width).copied().collect();
            let column: Vec<Vec<u8>> = have.iter().map(column).collect();
            let Some(found) =
                self.culprits(context, &column, &present, most_corrupt - corrupt.len())?
            else {
                return Ok(Verdict::Inconsistent);
            };
            present.retain(|shard| !found.contains(shard));
            corrupt.extend(found);
        }
        corrupt.sort_unstable();
        Ok(if corrupt.is_empty() {
            Verdict::Consistent
        } else {
            Verdict::Corrupt(corrupt)
        })
    }

    /// The smallest set of at most `most` shards without which a stripe of width 1 agrees.
    fn culprits(
        &self,
        context: &mut Context,
        column: &[Vec<u8>],
        present: &[usize],
        most: usize,
    ) -> Result<Option<Vec<usize>>> {
        let (mut tries, mut result) = (0, Ok(None));
        let _ = (1..=most).any(|size| {
            any_subset(present.len(), size, |places| {
                let suspects: Vec<usize> = places.iter().map(|&place| present[place]).collect();
                let rest: Vec<usize> = present
                    .iter()
                    .copied()
                    .filter(|shard| !suspects.contains(shard))
                    .collect();
                tries += 1;
                result = self
                    .mismatch(context, column, &rest, 1)
                    .map(|offset| offset.is_none().then_some(suspects));
                result != Ok(None) || tries == MAX_SUSPECT_SETS
            })
        });
        result
    }

    /// An offset within the sub-chunks at which some shard is not what the others decode it to be.
    fn mismatch(
        &self,
        context: &mut Context,
        have: &[impl AsRef<[u8]>],
        present: &[usize],
        width: usize,
    ) -> Result<Option<usize>> {
        let kernel = context.kernel();
        let (checker, workspace) = context.decoder(self.shared_profile(), present, &[], || {
            self.checker(present)
        })?;
        let inputs: PerShard<&[u8]> = present.iter().map(|&shard| have[shard].as_ref()).collect();
        checker
            .program
            .run(workspace, kernel, width, &inputs, &mut [])
    }

    fn checker(&self, present: &[usize]) -> Result<Decoder> {
        memory::check(self.family().working_bytes())?;
        let sources = self.family().sources(present, &[])?;
        let rest: Vec<usize> = present
            .iter()
            .copied()
            .filter(|shard| !sources.contains(shard))
            .collect();
        let rows = self.sub_chunks() as u32;
        let mut comparison = Comparison::new(vec![rows; present.len()], rest.len(), rows);
        let slots = |shards: &[usize]| {
            let slot = |shard: &usize| {
                comparison
                    .builder
                    .input(present.partition_point(|other| other < shard))
            };
            shards.iter().map(slot).collect::<Vec<_>>()
        };
        let (inputs, stored) = (slots(&sources), slots(&rest));
        comparison.builder.call(
            &self.family().decoder(&sources, &rest)?,
            &inputs,
            &comparison.ours,
        );
        Ok(Decoder {
            sources,
            program: comparison.finish(&stored),
        })
    }
}
