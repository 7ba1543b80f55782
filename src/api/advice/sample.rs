//! Bad days, small writes and degraded reads, from the plans for a sample of cases.

use std::ops::Range;

use super::allowance::{Allowance, is_exempt};
use super::model::{BLOCK_BYTES, Model, Price};
use super::{Candidate, Query, TEXT_BYTES, sent};
use crate::api::Cache;
use crate::base::memory::{Vec, make_room};
use crate::base::random::Random;
use crate::base::{ErrorKind, Result, work};

/// A figure takes so many cases, and then more until it has spent so much counted work.
#[derive(Clone, Copy)]
pub(super) struct Effort {
    cases: usize,
    work: u64,
    /// No case starts after half of this, and one that passes it is thrown away.
    most_work: u64,
}

/// For a code that may be among the best.
pub(super) const CLOSE_LOOK: Effort = Effort {
    cases: 4,
    work: 40_000_000,
    most_work: 250_000_000,
};
pub(super) const GLANCE: Effort = Effort {
    cases: 1,
    work: 5_000_000,
    most_work: 80_000_000,
};
/// Small writes and degraded reads do not enter the cost, and get this part of the effort.
const SMALL_PART: usize = 4;
/// There are at most so many of each, however many patterns are asked for.
const SMALL_CASES: usize = 12;

/// One candidate's plans.
pub(super) struct Sampler<'a> {
    pub query: &'a Query,
    pub candidate: &'a Candidate,
    pub model: Model<'a>,
    pub effort: Effort,
}

/// Means over the repairs of a kind of bad day.
#[derive(Clone, Copy)]
pub(super) struct BadDay {
    pub sent: f64,
    pub price: Price,
    pub is_sample: bool,
}

/// Every ordered pair of shards, so that each run of `shards` pairs has every shard first once, and
/// every distance between the two. Codes are regular, so that is a fairer sample than a random one.
fn pairs(shards: usize) -> impl Iterator<Item = [usize; 2]> + Clone {
    let mut random = Random::new(shards as u64);
    let [firsts, distances] = [0, 1].map(|least| {
        let mut numbers: Vec<usize> = (least..shards).collect();
        random.choose(&mut numbers, shards - least);
        numbers
    });
    (0..shards * (shards - 1)).map(move |case| {
        let (round, place) = (case / shards, case % shards);
        let distance = distances[(round + place) % (shards - 1)];
        [firsts[place], (firsts[place] + distance) % shards]
    })
}

impl Sampler<'_> {
    /// Measures cases until there are as many as were asked for, or else a part of the effort is made.
    /// There are none if the first is too slow.
    fn take<C, T>(
        &self,
        cases: impl Iterator<Item = C>,
        part: usize,
        allowance: &mut Allowance,
        mut measure: impl FnMut(C) -> Result<T>,
    ) -> Result<Vec<T>> {
        let (mut results, mut spent) = (Vec::new(), 0);
        let is_free = self.query.patterns > 0 || is_exempt(&self.candidate.code);
        for case in cases {
            let is_enough = match self.query.patterns {
                0 => {
                    let has_cases = results.len() * part >= self.effort.cases;
                    (has_cases && spent * part as u64 >= self.effort.work)
                        || spent >= self.effort.most_work / 2
                }
                patterns => results.len() >= patterns,
            };
            if is_enough {
                break;
            }
            make_room(TEXT_BYTES);
            // A read can take a plan for each end, and each tries other sets of helpers.
            let most = (self.effort.most_work * part.div_ceil(2) as u64).saturating_sub(spent);
            let Some((result, units)) = allowance.spend_unless(is_free, most, || measure(case))?
            else {
                break;
            };
            results.push(result);
            spent += units;
        }
        Ok(results)
    }

    /// Two shards are absent, of which `lost` are to be rebuilt. `None` if there is no case.
    pub(super) fn bad_day(&self, lost: usize, allowance: &mut Allowance) -> Result<Option<BadDay>> {
        let (query, Candidate { code, advice, .. }) = (self.query, self.candidate);
        if !query.has_bad_days() {
            return Ok(None);
        }
        let cases = pairs(code.shards()).filter(|pair| lost == 1 || pair.is_sorted());
        // Two lost shards do not enter the cost, and get half of the effort.
        let repairs = self.take(cases.clone(), lost, allowance, |pair| {
            let plan = query.plan(code, &pair[..lost], &pair, advice.transfer_only)?;
            Ok((sent(&plan)?, self.model.repair(&plan)?))
        })?;
        let weight = 1.0 / repairs.len() as f64;
        let prices = repairs.iter().map(|repair| repair.1);
        let sent = mean(repairs.iter().map(|repair| repair.0));
        Ok(sent.map(|sent| BadDay {
            sent,
            price: prices.fold(Price::default(), |sum, price| sum.plus(weight, price)),
            is_sample: repairs.len() < cases.count(),
        }))
    }

    /// The mean of `bytes` for a block of a data shard, over the block's length.
    fn amplification(
        &self,
        allowance: &mut Allowance,
        bytes: impl Fn(usize, Range<u64>) -> Result<u64>,
    ) -> Result<Option<f64>> {
        let (data_shards, shard_bytes) = (self.query.data_shards, self.model.shard_bytes);
        let length = BLOCK_BYTES.min(shard_bytes);
        let mut random = Random::new(data_shards as u64);
        let mut shards: Vec<usize> = (0..data_shards).collect();
        random.choose(&mut shards, data_shards);
        let cases = shards.iter().cycle().take(SMALL_CASES);
        let ratios = self.take(cases, SMALL_PART, allowance, |&shard| {
            let start = random.next() % (shard_bytes / length) * length;
            Ok(bytes(shard, start..start + length)? as f64 / length as f64)
        })?;
        Ok(mean(ratios.iter().copied()))
    }

    /// The bytes of parity that are rewritten for each byte of a small write.
    pub(super) fn small_write(&self, allowance: &mut Allowance) -> Result<Option<f64>> {
        let (code, shard_bytes) = (&self.candidate.code, self.model.shard_bytes);
        let all_parity = code.parity_shards() as u64 * shard_bytes;
        self.amplification(allowance, |shard, range| {
            if self.query.ceph {
                return Ok(all_parity);
            }
            // An update encodes a stripe for each sub-chunk that it changes, which nothing else counts.
            let changed = (range.end - range.start).div_ceil(self.model.sub_chunk_bytes());
            work::spend((code.encoder()?.products() * (8 + changed / 8)) as usize);
            work::check()?;
            let update = match code.update(shard, shard_bytes, range) {
                Err(error) if error.kind() == ErrorKind::OverLimit => return Ok(all_parity),
                update => update?,
            };
            (0..code.shards()).try_fold(0, |sum, shard| {
                let ranges = update.ranges(shard)?.iter();
                Ok(sum + ranges.map(|range| range.end - range.start).sum::<u64>())
            })
        })
    }

    /// The bytes that are sent for each byte of a small read of a lost shard.
    pub(super) fn degraded_read(&self, allowance: &mut Allowance) -> Result<Option<f64>> {
        let (Candidate { code, advice, .. }, shard_bytes) =
            (self.candidate, self.model.shard_bytes);
        self.amplification(allowance, |shard, range| {
            if self.query.ceph {
                return Ok(code.data_shards() as u64 * shard_bytes);
            }
            let request = self
                .query
                .request(&[shard])
                .least_traffic(true)
                .transfer_only(advice.transfer_only);
            let read = code.read(&mut Cache::new(0), &request, shard_bytes, range)?;
            Ok(read.totals().cross_site_bytes)
        })
    }
}

fn mean(values: impl ExactSizeIterator<Item = f64>) -> Option<f64> {
    let count = values.len();
    (count > 0).then(|| values.sum::<f64>() / count as f64)
}
