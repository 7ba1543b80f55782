//! The recommendation: the candidates in the order of their expected cost.

use super::allowance::Allowances;
use super::model::{Model, Price};
use super::rivals::Rivals;
use super::sample::{BadDay, CLOSE_LOOK, Effort, GLANCE, Sampler};
use super::survey::survey;
use super::{Advice, Candidate, Query, TEXT_BYTES, reason};
use crate::base::Result;
use crate::base::memory::{StdVec, Vec, guarded, make_room};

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
    pub choices: StdVec<Advice>,
    /// Empty unless the query asks for [`all_unbeaten`](Query::all_unbeaten). They are ordered by
    /// sub-chunks and then by worst traffic. One that is also among the choices has the same figures.
    pub unbeaten: StdVec<Advice>,
    /// The mean that one lost shard costs without this library, in shards sent: by plain decoding, with
    /// a sum from each site if helpers can compute.
    pub plain_sent: f64,
    /// The same, by calculation, for a well placed locally repairable code of the same size, which
    /// survives fewer losses. `None` if the stripe is too small for one.
    pub lrc_sent: Option<f64>,
}

/// Advice, and what explains its cost.
pub(super) struct Priced {
    pub advice: Advice,
    pub price: Price,
    /// The bytes stored for each byte that would be without padding.
    pub growth: f64,
}

/// Recommends one profile for a store, says why, and ranks the alternatives.
///
/// Every figure comes from real plans. The same query gets the same answer within a release, on any
/// machine. It takes about a second for common sizes and several for others, so ask when creating a pool.
///
/// # Errors
/// If no code has that many shards, a length is 0 or over 2^48, or a share is not from 0 to 1.
///
/// ```
/// use regrow::{Code, Query, advice::Medium, recommend};
///
/// let query = Query::new(4, 2).object_bytes(64 << 20).medium(Medium::Disk);
/// let best = &recommend(&query)?.choices[0];
/// assert!(best.mean_sent < 4.0);
/// let code = Code::new(&best.profile)?;
/// # Ok::<(), regrow::Error>(())
/// ```
pub fn recommend(query: &Query) -> Result<Recommendation> {
    guarded(|| {
        let candidates = survey(query)?;
        let ranked = rank(query, shortlist(query, &candidates))?;
        let rivals = Rivals::of(query, &candidates[0].code)?;
        let reason = reason::of(query, &ranked, rivals);
        let choices = Vec::from_iter(ranked.into_iter().map(|priced| priced.advice));
        let unbeaten = match query.all_unbeaten {
            true => glance_at(query, &unbeaten(&candidates), &choices)?,
            false => Vec::new(),
        };
        Ok(Recommendation {
            reason,
            choices: choices.into_std(),
            unbeaten: unbeaten.into_std(),
            plain_sent: rivals.plain_sent,
            lrc_sent: rivals.lrc.map(|lrc| lrc.sent),
        })
    })
}

/// The candidates that no other beats on all figures at once.
fn unbeaten(candidates: &[Candidate]) -> Vec<&Candidate> {
    let mut kept: Vec<&Candidate> = Vec::new();
    for new in candidates {
        if !(kept.iter()).any(|other| other.advice.is_no_worse_than(&new.advice)) {
            kept.retain(|other| !new.advice.is_no_worse_than(&other.advice));
            kept.push(new);
        }
    }
    kept.sort_by(|a, b| {
        let (a, b) = (&a.advice, &b.advice);
        (a.sub_chunks.cmp(&b.sub_chunks)).then(a.worst_sent.total_cmp(&b.worst_sent))
    });
    kept
}

/// Completes the candidates' figures from small samples, unless they are already `known`.
fn glance_at(query: &Query, candidates: &[&Candidate], known: &[Advice]) -> Result<Vec<Advice>> {
    let (mut listed, mut allowances) = (Vec::new(), Allowances::LISTING);
    for candidate in candidates {
        let Advice {
            profile,
            transfer_only,
            ..
        } = &candidate.advice;
        let is_same = |it: &&Advice| it.profile == *profile && it.transfer_only == *transfer_only;
        if let Some(advice) = known.iter().find(is_same) {
            make_room(TEXT_BYTES);
            listed.push(advice.clone());
        } else if let Some(weighed) = Weighed::new(query, candidate, GLANCE, &mut allowances)? {
            listed.extend(weighed.complete(&mut allowances)?.map(|it| it.advice));
        }
    }
    Ok(listed)
}

/// Plain Reed-Solomon, and the codes that save something and are not known to be outdone.
fn shortlist<'a>(query: &Query, candidates: &'a [Candidate]) -> Vec<&'a Candidate> {
    let mut kept: Vec<&Candidate> = Vec::new();
    for new in candidates.iter().filter(|it| !it.is_outdone) {
        let is_same = |other: &&Candidate| {
            other.advice.is_no_worse_than(&new.advice) && new.advice.is_no_worse_than(&other.advice)
        };
        let saves = new.advice.mean_sent < query.data_shards as f64;
        if kept.is_empty() || (saves && !kept.iter().any(is_same)) {
            kept.push(new);
        }
    }
    kept
}

/// The cheapest few, and plain Reed-Solomon. Samples are taken only of codes that might be next.
fn rank(query: &Query, mut candidates: Vec<&Candidate>) -> Result<Vec<Priced>> {
    // A bad day is taken to cost no less than a good one.
    let least_cost = |it: &Candidate| it.storing(query).total() + it.good_day.total();
    candidates.sort_by(|a, b| least_cost(a).total_cmp(&least_cost(b)));
    let mut waiting = candidates.into_iter().enumerate().peekable();
    let (mut weighed, mut ranked) = (Vec::<Weighed>::new(), Vec::new());
    let mut allowances = Allowances::RANKING;
    loop {
        let is_wanted = |candidate: &Candidate| ranked.len() < CONTENDERS || candidate.is_plain();
        let cheapest = weighed.first().map_or(f64::INFINITY, |it| it.price.total());
        if let Some((place, candidate)) = waiting.next_if(|next| least_cost(next.1) < cheapest) {
            let is_close = place < MAX_CLOSE_LOOKS || candidate.is_plain();
            let effort = if is_close { CLOSE_LOOK } else { GLANCE };
            if is_wanted(candidate)
                && let Some(new) = Weighed::new(query, candidate, effort, &mut allowances)?
            {
                let at = weighed.partition_point(|other| other.price.total() <= new.price.total());
                weighed.insert(at, new);
            }
        } else if weighed.is_empty() {
            break;
        } else {
            let next = weighed.remove(0);
            if is_wanted(next.sampler.candidate) {
                ranked.extend(next.complete(&mut allowances)?);
            }
        }
    }
    ranked.sort_by(|a, b| a.advice.cost.total_cmp(&b.advice.cost));
    Ok(ranked)
}

/// A candidate with only those figures that enter its cost.
struct Weighed<'a> {
    sampler: Sampler<'a>,
    one_away: Option<BadDay>,
    price: Price,
}

impl<'a> Weighed<'a> {
    /// `None` if the code is too slow to plan for.
    fn new(
        query: &'a Query,
        candidate: &'a Candidate,
        effort: Effort,
        allowances: &mut Allowances,
    ) -> Result<Option<Self>> {
        let model = Model::new(query, candidate.advice.sub_chunks);
        let sampler = Sampler {
            query,
            candidate,
            model,
            effort,
        };
        let one_away = sampler.bad_day(1, &mut allowances.priced)?;
        if one_away.is_none() && query.has_bad_days() {
            return Ok(None);
        }
        let bad_day = one_away.map_or(candidate.good_day, |day| day.price);
        let price = candidate
            .storing(query)
            .plus(1.0 - query.second_away, candidate.good_day)
            .plus(query.second_away, bad_day);
        Ok(Some(Self {
            sampler,
            one_away,
            price,
        }))
    }

    /// Adds the figures that do not enter the cost. `None` if the code is too slow to plan for.
    fn complete(&self, allowances: &mut Allowances) -> Result<Option<Priced>> {
        let Self {
            sampler,
            one_away,
            price,
        } = self;
        let (advice, model) = (&sampler.candidate.advice, sampler.model);
        let Some(write_amplification) = sampler.small_write(&mut allowances.unpriced)? else {
            return Ok(None);
        };
        let Some(read_amplification) = sampler.degraded_read(&mut allowances.unpriced)? else {
            return Ok(None);
        };
        let two_lost = sampler.bad_day(2, &mut allowances.unpriced)?;
        make_room(TEXT_BYTES);
        let advice = Advice {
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
            ..advice.clone()
        };
        Ok(Some(Priced {
            advice,
            price: *price,
            growth: model.growth(),
        }))
    }
}
