//! Which profiles are worth considering for a size, going by their real plans.

mod allowance;
mod candidates;
mod model;
mod query;
mod ranking;
mod reason;
mod sample;
mod survey;

pub use query::{Medium, Query};
pub use ranking::{Choice, Recommendation, compare, recommend};

use super::{Code, Plan};
use crate::base::Result;
use crate::base::memory::{StdVec, Vec, guarded, make_room};
use crate::plan::{Totals, Window};
use model::Price;
use survey::{Purpose, survey};

/// Ample for the candidates' profiles, for a request, and for a reason.
const TEXT_BYTES: usize = 64 << 10;

/// A profile, and what repairing one of its shards costs. Means are over all shards.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Advice {
    /// In canonical form.
    pub profile: String,
    /// Whether the figures are for requests that are [`transfer_only`](crate::Request::transfer_only).
    pub transfer_only: bool,
    /// Whether they are for requests with [`equal_payloads`](crate::Request::equal_payloads), as Ceph's are.
    pub equal_payloads: bool,
    /// The code's sub-chunks.
    pub sub_chunks: u64,
    /// The most that any shard's repair sends, in shards.
    pub worst_sent: f64,
    /// The mean that is sent, in shards.
    pub mean_sent: f64,
    /// The mean that is read, in shards.
    pub mean_read: f64,
    /// The mean number of ranges that all helpers read together.
    pub mean_seeks: f64,
    /// The multiplications or XORs of encoding, for each byte of data.
    pub encode_products: f64,
    /// The mean of those of a rebuild, for each byte that it gives.
    pub rebuild_products: f64,
}

/// A code, and its repairs of one shard with all others there.
struct Candidate {
    code: Code,
    advice: Advice,
    /// The mean price of those repairs.
    good_day: Price,
    /// Whether `long` sends less with as many sub-chunks, so that this is never recommended.
    is_outdone: bool,
}

/// A plan's totals, and the length of a shard that they are for.
fn totals(plan: &Plan) -> Result<(Totals, f64)> {
    // A width at which packed bits need no rounding.
    let shard_bytes = 8 * plan.sub_chunks();
    let summary = plan.summary(Window::whole(shard_bytes))?;
    Ok((summary.totals, shard_bytes as f64))
}

/// What a plan sends, in shards.
fn sent(plan: &Plan) -> Result<f64> {
    totals(plan).map(|(totals, shard_bytes)| totals.send_bytes as f64 / shard_bytes)
}

/// The products for each byte of a shard.
fn rebuild_products(plan: &Plan) -> Result<f64> {
    let rebuild = &plan.0.new_node()?.rebuild;
    Ok(rebuild.products() as f64 / f64::from(rebuild.output_rows()[0]))
}

impl Candidate {
    fn is_plain(&self) -> bool {
        self.advice.sub_chunks == 1 && self.advice.transfer_only
    }
}

impl Advice {
    fn is_no_worse_than(&self, other: &Self) -> bool {
        let figures = |of: &Self| {
            let arithmetic = of.encode_products + of.rebuild_products;
            [
                of.sub_chunks as f64,
                of.worst_sent,
                of.mean_sent,
                of.mean_read,
                of.mean_seeks,
                arithmetic,
            ]
        };
        figures(self)
            .iter()
            .zip(figures(other))
            .all(|(ours, theirs)| *ours <= theirs + 1e-9)
    }
}

/// The profiles that no other beats on sub-chunks, worst and mean traffic, bytes read, seeks and
/// arithmetic all at once, ordered by sub-chunks and then by worst traffic.
///
/// Plain Reed-Solomon is always among them. Codes that are slow to make or to plan for are not.
/// Only the loss of one shard counts here: [`compare`] adds bad days, and [`recommend`] chooses.
///
/// # Errors
/// If no code has that many shards, or the query's share is not from 0 to 1.
///
/// ```
/// let list = regrow::advice::advise(&regrow::Query::new(4, 2))?;
/// assert!(list.iter().any(|advice| advice.worst_sent == 2.5));
/// # Ok::<(), regrow::Error>(())
/// ```
pub fn advise(query: &Query) -> Result<StdVec<Advice>> {
    guarded(|| {
        let candidates = survey(query, Purpose::Listing)?;
        let copy = |candidate: &Candidate| {
            make_room(TEXT_BYTES);
            candidate.advice.clone()
        };
        Ok(Vec::from_iter(unbeaten(&candidates).into_iter().map(copy)).into_std())
    })
}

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
