//! Choosing a profile by its real plans, for whoever creates a pool. Start at [`recommend`].

mod allowance;
mod candidates;
mod model;
mod query;
mod ranking;
mod reason;
mod rivals;
mod sample;
mod survey;

pub use crate::plan::Medium;
pub use query::Query;
pub use ranking::{Recommendation, recommend};

use super::{Code, Plan};
use crate::base::Result;
use crate::plan::{Totals, Window};
use model::{Model, Price};

/// Ample for the candidates' profiles, for a request, and for a reason.
const TEXT_BYTES: usize = 64 << 10;

/// A profile, and what it costs in the store that a [`Query`] describes.
///
/// The figures up to `rebuild_products` are for one lost shard with all others there, and their means
/// are over all shards.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "cli", derive(serde::Serialize))]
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
    /// The expected cost of storing an object and repairing it once, in shards sent. Reads,
    /// arithmetic and padding are priced in, at prices that another release may change.
    pub cost: f64,
    /// The length of a shard of one stripe, with the padding that this code needs.
    pub shard_bytes: u64,
    /// The mean that is sent, in shards, with one lost and another away. `None` if `m` is 1.
    pub one_away_sent: Option<f64>,
    /// The mean that is sent, in shards, to rebuild two together. `None` if `m` is 1, or if
    /// that is too slow to plan.
    pub two_lost_sent: Option<f64>,
    /// Whether either of those is the mean of only some of the pairs of shards.
    pub is_sample: bool,
    /// The bytes of parity rewritten for each byte of an aligned 4 KiB write, over a sample of places.
    pub write_amplification: f64,
    /// The fewest bytes sent for each byte of an aligned 4 KiB read of a lost shard, likewise.
    pub read_amplification: f64,
    /// For Ceph, the pairs for `ceph osd erasure-code-profile set`, with the chunk size that the
    /// figures are for.
    pub ceph_profile: Option<String>,
}

/// A code, and its repairs of one shard with all others there.
struct Candidate {
    code: Code,
    /// The cost and the sampled figures are not filled in yet.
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

/// What a plan sends across sites, in shards.
fn sent(plan: &Plan) -> Result<f64> {
    totals(plan).map(|(totals, shard_bytes)| totals.cross_site_bytes as f64 / shard_bytes)
}

/// The products for each byte of a shard.
fn rebuild_products(plan: &Plan) -> Result<f64> {
    let rebuild = &plan.0.new_node()?.rebuild;
    Ok(rebuild.products() as f64 / f64::from(rebuild.output_rows()[0]))
}

impl Candidate {
    /// What an object costs before any repair.
    fn storing(&self, query: &Query) -> Price {
        Model::new(query, self.advice.sub_chunks).storing(self.advice.encode_products)
    }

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
