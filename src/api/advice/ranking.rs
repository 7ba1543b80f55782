//! The recommendation: the candidates in the order of their expected cost.

use super::model::{Model, Price};
use super::sample::{BadDay, CLOSE_LOOK, Effort, GLANCE, Sampler};
use super::{Advice, Candidate, Query, TEXT_BYTES, candidates, reason, unbeaten};
use crate::base::Result;
use crate::base::memory::{StdVec, Vec, guarded, list, make_room};

/// How many of the best a recommendation has.
const CONTENDERS: usize = 4;
/// Codes that come later than this in the order of their good days get only a glance.
const MAX_CLOSE_LOOKS: usize = 10;

/// The answer of [`recommend`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Recommendation {
    /// Why the first choice is the best, in a few English sentences. Their wording may change.
    pub reason: String,
    /// The recommended profile, and then a few alternatives by rising cost. Plain Reed-Solomon is
    /// always among them, so there is at least one.
    pub choices: StdVec<Choice>,
}

/// A profile, and what it costs in the store that a [`Query`] describes.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Choice {
    /// The profile, and its figures with one shard lost and all others there.
    pub advice: Advice,
    /// The expected cost of storing an object and repairing it once, in shards sent. Reads,
    /// arithmetic and padding are priced in, at prices that another release may change.
    pub cost: f64,
    /// The length of a shard of one stripe, with the padding that this code needs.
    pub shard_bytes: u64,
    /// The mean that is sent, in shards, with one lost and another away. `None` if `m` is 1.
    pub one_away_sent: Option<f64>,
    /// The mean that is sent, in shards, to rebuild two together. `None` if `m` is 1.
    pub two_lost_sent: Option<f64>,
    /// Whether either of those is the mean of only some of the pairs of shards.
    pub is_sample: bool,
    /// The bytes of parity rewritten for each byte of an aligned 4 KiB write, over a sample of places.
    pub write_amplification: f64,
    /// The bytes sent for each byte of an aligned 4 KiB read of a lost shard, likewise.
    pub read_amplification: f64,
    /// For Ceph, the pairs for `ceph osd erasure-code-profile set`, with the chunk size that the
    /// figures are for.
    pub ceph_profile: Option<String>,
}

/// A choice, and what explains its cost.
pub(super) struct Priced {
    pub choice: Choice,
    pub price: Price,
    /// The bytes stored for each byte that would be without padding.
    pub growth: f64,
}

/// Recommends one profile for a store, says why, and ranks the alternatives.
///
/// Every figure comes from real plans. The same query gets the same answer within a release, on any
/// machine. It takes a second or two for common sizes, so ask when creating a pool.
///
/// # Errors
/// If no code has that many shards, a length is 0 or over 2^48, or a share is not from 0 to 1.
///
/// ```
/// use regrow::{Code, Medium, Query, recommend};
///
/// let query = Query::new(4, 2).object_bytes(64 << 20).medium(Medium::Disk);
/// let best = &recommend(&query)?.choices[0];
/// assert!(best.advice.mean_sent < 4.0);
/// let code = Code::new(&best.advice.profile)?;
/// # Ok::<(), regrow::Error>(())
/// ```
pub fn recommend(query: &Query) -> Result<Recommendation> {
    guarded(|| {
        let ranked = rank(query)?;
        Ok(Recommendation {
            reason: reason::of(query, &ranked),
            choices: Vec::from_iter(ranked.into_iter().map(|priced| priced.choice)).into_std(),
        })
    })
}

/// The profiles that [`advise`](super::advise) lists, in its order, each with its costs on bad days,
/// for small writes and for degraded reads. This takes several times as long as [`recommend`], and
/// yet its samples are smaller: a code with thousands of sub-chunks may get a single case.
///
/// # Errors
/// As for [`recommend`].
pub fn compare(query: &Query) -> Result<StdVec<Choice>> {
    guarded(|| {
        let mut choices = Vec::new();
        for candidate in unbeaten(query, true)? {
            choices.push(Weighed::new(query, &candidate, GLANCE)?.complete()?.choice);
        }
        Ok(choices.into_std())
    })
}

/// Plain Reed-Solomon, and the codes that save something and are not known to be outdone.
fn shortlist(query: &Query) -> Result<Vec<Candidate>> {
    let mut kept = list![Candidate::plain(query, true)?];
    // With so many, every shard of `long` has a repair by transfer that meets the cut-set bound.
    let m = query.parity_shards;
    let enough = m.saturating_pow(query.shards().div_ceil(m) as u32);
    let mut has_long = false;
    for profile in candidates::of(query) {
        let is_outdone = match profile.rsplit_once(" sub_chunks=") {
            // With as many sub-chunks `long` sends less, and these take most of the time to plan.
            Some(("shift" | "diagonal", _)) => has_long,
            Some(("long" | "long variant=transfer", size)) => {
                has_long && size.parse().is_ok_and(|size: usize| size > enough)
            }
            _ => false,
        };
        if !is_outdone && let Some(new) = Candidate::open(query, &profile, true)? {
            has_long |= new.code.family_name() == c"long";
            let is_same = |other: &Candidate| {
                other.advice.is_no_worse_than(&new.advice)
                    && new.advice.is_no_worse_than(&other.advice)
            };
            if new.advice.mean_sent < query.data_shards as f64 && !kept.iter().any(is_same) {
                kept.push(new);
            }
        }
    }
    Ok(kept)
}

fn rank(query: &Query) -> Result<Vec<Priced>> {
    let mut candidates = shortlist(query)?;
    let model = |candidate: &Candidate| Model::new(query, candidate.advice.sub_chunks);
    // A bad day is taken to cost no less than a good one.
    let least_cost = |candidate: &Candidate| {
        model(candidate).storing(&candidate.advice).total() + candidate.good_day.total()
    };
    candidates.sort_by(|a, b| least_cost(a).total_cmp(&least_cost(b)));
    let mut ranked: Vec<Weighed> = Vec::new();
    for (place, candidate) in candidates.iter().enumerate() {
        let is_contender = (ranked.get(CONTENDERS - 1))
            .is_none_or(|last| least_cost(candidate) < last.price.total());
        if is_contender || candidate.is_plain() {
            let is_close = place < MAX_CLOSE_LOOKS || candidate.is_plain();
            let new = Weighed::new(query, candidate, if is_close { CLOSE_LOOK } else { GLANCE })?;
            let at = ranked.partition_point(|other| other.price.total() <= new.price.total());
            ranked.insert(at, new);
        }
    }
    (ranked.iter().enumerate())
        .filter(|(place, weighed)| *place < CONTENDERS || weighed.sampler.candidate.is_plain())
        .map(|(_, weighed)| weighed.complete())
        .collect()
}

/// A candidate with only those figures that enter its cost.
struct Weighed<'a> {
    sampler: Sampler<'a>,
    one_away: Option<BadDay>,
    price: Price,
}

impl<'a> Weighed<'a> {
    fn new(query: &'a Query, candidate: &'a Candidate, effort: Effort) -> Result<Self> {
        let model = Model::new(query, candidate.advice.sub_chunks);
        let sampler = Sampler {
            query,
            candidate,
            model,
            effort,
        };
        let one_away = sampler.bad_day(1)?;
        let bad_day = one_away.map_or(candidate.good_day, |day| day.price);
        let price = (model.storing(&candidate.advice))
            .plus(1.0 - query.second_away, candidate.good_day)
            .plus(query.second_away, bad_day);
        Ok(Self {
            sampler,
            one_away,
            price,
        })
    }

    fn complete(&self) -> Result<Priced> {
        let Self {
            sampler,
            one_away,
            price,
        } = self;
        let (advice, model) = (&sampler.candidate.advice, sampler.model);
        let two_lost = sampler.bad_day(2)?;
        let (write_amplification, read_amplification) =
            (sampler.small_write()?, sampler.degraded_read()?);
        make_room(TEXT_BYTES);
        let choice = Choice {
            advice: advice.clone(),
            cost: price.total(),
            shard_bytes: model.shard_bytes,
            one_away_sent: one_away.map(|day| day.sent),
            two_lost_sent: two_lost.map(|day| day.sent),
            is_sample: one_away.iter().chain(&two_lost).any(|day| day.is_sample),
            write_amplification,
            read_amplification,
            ceph_profile: sampler.query.ceph.then(|| {
                let (profile, alignment) = (&advice.profile, model.sub_chunk_bytes());
                format!("plugin=regrow code={profile} alignment={alignment}")
            }),
        };
        Ok(Priced {
            choice,
            price: *price,
            growth: model.growth(),
        })
    }
}
