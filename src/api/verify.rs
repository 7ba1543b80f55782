//! Checking a stripe, and finding the shards that spoil it.

use super::context::Decoder;
use super::job::CheckedJob;
use super::{Code, Context, Job, Task};
use crate::base::memory::{StdVec, ToList, Vec, guarded, list};
use crate::base::random::Random;
use crate::base::{Error, Result};
use crate::codes::toolkit::locate::{self, Column, without};
use crate::exec::{Execution, Mismatch, Workspace};
use crate::field::gf256;
use crate::kernel::{Hints, Region};
use crate::linear::{Matrix, mul_add};
use crate::program::Comparison;

/// How many bytes of a sub-chunk [`Stripe::random_combination`] takes at once.
const STRETCH_BYTES: usize = 256;
/// How many random combinations stand for the whole stripe of a code that is not MDS.
const NON_MDS_COMBINATIONS: u64 = 8;

/// What [`Code::verify`] found.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// The shards agree.
    Consistent,
    /// The others agree without these shards, which are ascending.
    Corrupt(StdVec<usize>),
    /// The shards disagree, and do not tell which are corrupt.
    Inconsistent,
    /// No check fails, but none covers this shard, so it may be corrupt; so may later ones. Only a
    /// code that is not MDS gives this.
    Unchecked(usize),
    /// The job's task checks nothing.
    NotAsked,
}

impl Verdict {
    /// Whether some check has failed.
    pub(super) fn is_damage(&self) -> bool {
        matches!(self, Self::Corrupt(_) | Self::Inconsistent)
    }
}

impl Code {
    /// Checks that the shards of a stripe agree, and finds corrupt ones.
    ///
    /// `have` has an entry for each shard; an empty one marks it as absent. With `k + r` shards
    /// present, damage to up to `r` is always noticed, and up to `r / 2` corrupt shards are named.
    /// If more are corrupt, the wrong ones may be named.
    ///
    /// A code that needs `allow_non_mds` promises less. Damage to several shards can go unnoticed,
    /// and shards are named only if a bounded search shows that no other set as small explains it.
    ///
    /// # Errors
    /// If no shard is to spare, as with `k` or fewer of an MDS code, and as for [`encode`](Self::encode).
    pub fn verify(&self, context: &mut Context, have: &[impl AsRef<[u8]>]) -> Result<Verdict> {
        let none = &mut [[]; 0];
        Job::new(Task::Verify(self), self.window_of(have, none)?).run_plain(context, have, none)
    }

    /// Finds the corrupt shards of a job's stripe, given a column in which the present ones disagree.
    pub(super) fn locate(
        &self,
        context: &mut Context,
        job: &CheckedJob,
        present: &[usize],
        seen: Mismatch,
    ) -> Result<Verdict> {
        let stripe = Stripe {
            code: self,
            job,
            number: seen.stripe,
        };
        let corrupt = guarded(|| match self.family().non_mds_checks() {
            None => stripe.corrupt(context, present, seen.offset),
            Some(checks) => stripe.singled_out(context, checks, present, seen.offset),
        })?;
        Ok(corrupt.map_or(Verdict::Inconsistent, |shards| {
            Verdict::Corrupt(shards.into_std())
        }))
    }

    /// The context's checker of these shards, whose sources are those that it covers.
    pub(super) fn checker<'c>(
        &self,
        context: &'c mut Context,
        present: &[usize],
    ) -> Result<(&'c Decoder, &'c mut Workspace)> {
        context.decoder(self.shared_profile(), present, &[], || {
            self.comparison(present)
        })
    }

    /// The program that compares some shards with what the others decode them to be.
    fn comparison(&self, present: &[usize]) -> Result<Decoder> {
        let too_few = Error::TooFewShards {
            available: present.len(),
            needed: self.data_shards() + 1,
        };
        let sources = match self.family().sources(present, &[]) {
            Ok(sources) if (1..present.len()).contains(&sources.len()) => sources,
            _ => return Err(too_few),
        };
        let rest = without(present, &sources);
        let rows = self.sub_chunks() as u32;
        let mut comparison = Comparison::new(list![rows; present.len()], rest.len(), rows);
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
        let checks = self.family().non_mds_checks();
        let unchecked = checks.map_or_else(Vec::new, |checks| locate::unchecked(checks, present));
        Ok(Decoder {
            sources: without(present, &unchecked),
            program: comparison.finish(&stored),
        })
    }
}

/// One stripe of a job. The bytes at one offset within the sub-chunks, a
/// *column*, are a stripe too, and so is any combination of columns.
struct Stripe<'a> {
    code: &'a Code,
    job: &'a CheckedJob<'a>,
    number: u64,
}

impl Stripe<'_> {
    /// The offset of a column in which the present shards disagree.
    fn compare(&self, context: &mut Context, present: &[usize]) -> Result<Option<usize>> {
        let tuning = &{ *context.tuning() };
        let (checker, workspace) = self.code.checker(context, present)?;
        let bindings: Vec<_> = present
            .iter()
            .map(|&shard| self.job.binding(shard))
            .collect();
        let run = Execution {
            program: &checker.program,
            width: self.job.width,
            stripes: self.number..self.number + 1,
            tuning,
            hints: Hints::default(),
            bindings: &bindings,
        };
        Ok(run.run(workspace)?.map(|seen| seen.offset))
    }

    /// The corrupt shards of an MDS code, given a column in which some are.
    ///
    /// A random combination of the columns shows nearly all of them at once, wherever their damage
    /// lies. Should the damage cancel out in it, the given column still shows one.
    fn corrupt(
        &self,
        context: &mut Context,
        present: &[usize],
        mut offset: usize,
    ) -> Result<Option<Vec<usize>>> {
        let most = (present.len() - self.code.data_shards()) / 2;
        let mut sound = present.to_list();
        while present.len() - sound.len() < most {
            let mut locate = |shards: Vec<Vec<u8>>| {
                let column = Column {
                    shards: &shards,
                    present: &sound,
                };
                locate::corrupt(
                    self.code.family(),
                    column,
                    &mut |program, inputs, outputs| {
                        let has_run = context.try_plain(program, 1, inputs, outputs)?;
                        has_run
                            .then_some(())
                            .ok_or(Error::Internal("a column does not fit its program"))
                    },
                )
            };
            let found = match locate(self.random_combination(sound.len() as u64))? {
                Some(found) if found.is_empty() => locate(self.column(offset))?,
                found => found,
            };
            let Some(found) = found.filter(|found| !found.is_empty()) else {
                break;
            };
            sound = without(&sound, &found);
            if present.len() - sound.len() > most {
                break;
            }
            match self.compare(context, &sound)? {
                Some(next) => offset = next,
                None => return Ok(Some(without(present, &sound))),
            }
        }
        Ok(None)
    }

    /// As [`corrupt`](Self::corrupt), for a code that is not MDS. Here a set of shards must explain
    /// all columns at once. Each round adds a syndrome that is independent of the earlier ones.
    fn singled_out(
        &self,
        context: &mut Context,
        checks: &Matrix,
        present: &[usize],
        mut offset: usize,
    ) -> Result<Option<Vec<usize>>> {
        let most = present.len().saturating_sub(self.code.data_shards()) / 2;
        let mut columns: Vec<_> = (0..NON_MDS_COMBINATIONS)
            .map(|seed| self.random_combination(seed))
            .collect();
        for _ in 0..most {
            columns.push(self.column(offset));
            let Some(found) = locate::single_out(checks, present, &columns, most) else {
                break;
            };
            match self.compare(context, &without(present, &found))? {
                Some(next) => offset = next,
                None => return Ok(Some(found)),
            }
        }
        Ok(None)
    }

    fn column(&self, offset: usize) -> Vec<Vec<u8>> {
        self.each_sub_chunk(|read| {
            let mut byte = [0];
            read(offset, &mut byte);
            byte[0]
        })
    }

    /// A combination of all columns, with seeded factors that are not zero.
    fn random_combination(&self, seed: u64) -> Vec<Vec<u8>> {
        let mut random = Random::new(seed);
        let mut draw = |count: usize| -> Vec<u8> {
            (0..count).map(|_| gf256::exp(random.below(255))).collect()
        };
        let (of_blocks, within) = (
            draw(self.job.width.div_ceil(STRETCH_BYTES)),
            draw(STRETCH_BYTES),
        );
        let mut sum = list![0; self.job.width.min(STRETCH_BYTES)];
        let mut block = sum.clone();
        self.each_sub_chunk(|read| {
            sum.fill(0);
            for (start, &factor) in (0..self.job.width).step_by(STRETCH_BYTES).zip(&of_blocks) {
                let block = &mut block[..STRETCH_BYTES.min(self.job.width - start)];
                read(start, block);
                mul_add(&mut sum[..block.len()], block, factor);
            }
            let terms = sum.iter().zip(&within);
            terms.fold(0, |total, (&byte, &factor)| {
                total ^ gf256::mul(byte, factor)
            })
        })
    }

    /// A byte for each sub-chunk of each shard that is present. `byte` gets a way to read the
    /// sub-chunk from an offset on.
    fn each_sub_chunk(
        &self,
        mut byte: impl FnMut(&dyn Fn(usize, &mut [u8])) -> u8,
    ) -> Vec<Vec<u8>> {
        let of_shard = |shard: usize| {
            let binding = self.job.binding(shard);
            let rows = if binding.is_left_out {
                0
            } else {
                self.code.sub_chunks() as usize
            };
            let starts = (0..rows).map(|row| binding.offset(row));
            let read = |at: u64, to: &mut [u8]| binding.read(self.number, at, Region::of_mut(to));
            starts
                .map(|start| byte(&|offset, to| read(start + offset as u64, to)))
                .collect()
        };
        (0..self.code.shards()).map(of_shard).collect()
    }
}
