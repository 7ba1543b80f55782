//! Which profiles are worth considering for a size, going by their real plans.

use crate::{Code, Request, Result, Window};

/// More sub-chunks than this are never good advice.
const MAX_SUB_CHUNKS: u64 = 4096;
/// Codes whose plans for all shards would go through more terms than this are passed over.
const MAX_TERMS: u64 = 1 << 24;

/// What [`advise`] is asked.
#[derive(Clone, Debug)]
pub struct Query {
    data_shards: usize,
    parity_shards: usize,
    shard_bytes: u64,
    least_read_bytes: u64,
    transfer_only: bool,
}

impl Query {
    /// Asks about codes with `k` data shards and `m` parity shards.
    pub fn new(data_shards: usize, parity_shards: usize) -> Self {
        Self {
            data_shards,
            parity_shards,
            shard_bytes: 1 << 20,
            least_read_bytes: 1,
            transfer_only: false,
        }
    }

    /// The length of a shard, by default 1 MiB.
    #[must_use]
    pub fn shard_bytes(self, shard_bytes: u64) -> Self {
        Self {
            shard_bytes,
            ..self
        }
    }

    /// Leaves out codes whose sub-chunks would be shorter than this, such as a disk block.
    #[must_use]
    pub fn least_read_bytes(self, least_read_bytes: u64) -> Self {
        Self {
            least_read_bytes,
            ..self
        }
    }

    /// Whether helpers can only send bytes as they are stored.
    #[must_use]
    pub fn transfer_only(self, transfer_only: bool) -> Self {
        Self {
            transfer_only,
            ..self
        }
    }

    fn most_sub_chunks(&self) -> u64 {
        let shards = (self.data_shards + self.parity_shards) as u64;
        let affordable = MAX_TERMS / (shards * shards * self.parity_shards as u64);
        (self.shard_bytes / self.least_read_bytes.max(1))
            .min(affordable)
            .clamp(1, MAX_SUB_CHUNKS)
    }

    /// Each family's parameters that may keep within `most_sub_chunks`. Of equals, the first is advised.
    fn candidates(&self) -> Vec<String> {
        let (k, m, most) = (
            self.data_shards as u64,
            self.parity_shards as u64,
            self.most_sub_chunks(),
        );
        let mut candidates = vec!["rs".to_owned()];
        if m < 2 {
            return candidates;
        }
        for family in ["long", "long variant=transfer", "shift", "diagonal"] {
            candidates.extend(
                (1..=most.ilog(m)).map(|digits| format!("{family} sub_chunks={}", m.pow(digits))),
            );
        }
        candidates
            .extend((2..=m.min(most)).map(|sub_chunks| format!("less sub_chunks={sub_chunks}")));
        for family in ["clay", "product-matrix", "atrahasis"] {
            candidates.extend(
                (k + 1..k + m)
                    .rev()
                    .take(4)
                    .map(|d| format!("{family} d={d}")),
            );
        }
        candidates.push("sliding-transfer".to_owned());
        if k + m <= most.ilog2().into() {
            candidates.push("sliding".to_owned());
        }
        candidates
    }
}

/// A profile, and what repairing one of its shards costs. Means are over all shards.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Advice {
    /// In canonical form.
    pub profile: String,
    /// Whether the figures are for requests that are [`transfer_only`](Request::transfer_only).
    pub transfer_only: bool,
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

impl Advice {
    fn measure(code: &Code, transfer_only: bool) -> Result<Self> {
        // A width at which packed bits need no rounding.
        let shard_bytes = 8 * code.sub_chunks();
        let mut repairs = Vec::new();
        for lost in 0..code.shards() {
            let plan = code.plan(&Request::new([lost]).transfer_only(transfer_only))?;
            let totals = plan.summary(Window::whole(shard_bytes))?.totals;
            let [sent, read] = [totals.send_bytes, totals.read_bytes]
                .map(|bytes| bytes as f64 / shard_bytes as f64);
            let rebuild = &plan.0.new_node()?.rebuild;
            let products = rebuild.products() as f64 / f64::from(rebuild.output_rows()[0]);
            repairs.push([sent, read, totals.range_count as f64, products]);
        }
        let mean = |figure: usize| {
            repairs.iter().map(|repair| repair[figure]).sum::<f64>() / repairs.len() as f64
        };
        Ok(Self {
            profile: code.profile().to_owned(),
            transfer_only,
            sub_chunks: code.sub_chunks(),
            worst_sent: repairs.iter().map(|repair| repair[0]).fold(0.0, f64::max),
            mean_sent: mean(0),
            mean_read: mean(1),
            mean_seeks: mean(2),
            encode_products: code.encoder().products() as f64
                / (code.data_shards() as u64 * code.sub_chunks()) as f64,
            rebuild_products: mean(3),
        })
    }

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
/// Plain Reed-Solomon is always among them. Codes whose coefficients need a long search are not.
///
/// # Errors
/// If no code has that many shards.
///
/// ```
/// let list = regrow::advise(&regrow::Query::new(4, 2))?;
/// assert!(list.iter().any(|advice| advice.worst_sent == 2.5));
/// # Ok::<(), regrow::Error>(())
/// ```
pub fn advise(query: &Query) -> Result<Vec<Advice>> {
    let sizes = format!("k={} m={}", query.data_shards, query.parity_shards);
    let mut kept = vec![Advice::measure(&Code::new(&format!("rs {sizes}"))?, true)?];
    for candidate in query.candidates() {
        let Ok(code) = Code::within(&format!("{candidate} {sizes}"), query.most_sub_chunks())
        else {
            continue;
        };
        let advice = Advice::measure(&code, query.transfer_only)?;
        if !kept.iter().any(|other| other.is_no_worse_than(&advice)) {
            kept.retain(|other| !advice.is_no_worse_than(other));
            kept.push(advice);
        }
    }
    kept.sort_by(|a, b| {
        a.sub_chunks
            .cmp(&b.sub_chunks)
            .then(a.worst_sent.total_cmp(&b.worst_sent))
    });
    Ok(kept)
}
