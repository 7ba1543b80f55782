//! What a store could do without this library: plain decoding with sums, or a locally repairable code.

use super::{Query, sent};
use crate::api::Code;
use crate::base::memory::{Vec, list};
use crate::base::random::Random;
use crate::base::{Result, Strategy};

/// The swaps of two shards that are tried, to place a locally repairable code well.
const SWAPS: usize = 3000;

/// Means for one lost shard, in shards sent.
#[derive(Clone, Copy)]
pub(super) struct Rivals {
    pub plain_sent: f64,
    /// `None` if the stripe is too small for two groups and a global parity.
    pub lrc: Option<Lrc>,
}

/// A code of the query's size, in which half of the parities, rounded up, each cover one group.
#[derive(Clone, Copy)]
pub(super) struct Lrc {
    pub groups: usize,
    pub sent: f64,
    /// Whether it survives the loss of any site that Reed-Solomon survives.
    pub survives_sites: bool,
}

impl Rivals {
    /// `plain` is Reed-Solomon of the query's size.
    pub(super) fn of(query: &Query, plain: &Code) -> Result<Self> {
        let mut total = 0.0;
        for shard in 0..query.shards() {
            let request = query
                .request(&[shard])
                .transfer_only(query.is_transfer_only());
            total += sent(&plain.plan(&request.strategy(Strategy::PlainDecoding))?)?;
        }
        let (plain_sent, groups) = (
            total / query.shards() as f64,
            query.parity_shards.div_ceil(2),
        );
        let has_lrc = (2..=query.data_shards / 2).contains(&groups);
        Ok(Self {
            plain_sent,
            lrc: has_lrc.then(|| Lrc::placed(query, groups, plain_sent)),
        })
    }
}

impl Lrc {
    /// The code in the best placement that a short search finds. A global parity is taken to cost
    /// what plain decoding does.
    fn placed(query: &Query, groups: usize, plain_sent: f64) -> Self {
        let (shards, globals) = (query.shards(), query.parity_shards - groups);
        let local = shards - globals;
        let mut group_of = Vec::from_iter((0..shards).map(|it| (it * groups / local).min(groups)));
        let (mut best, mut random) = (Self::rate(query, groups, &group_of), Random::new(0));
        for _ in 0..SWAPS {
            let [a, b] = [random.below(shards), random.below(shards)];
            group_of.swap(a, b);
            match Self::rate(query, groups, &group_of) {
                rating if rating <= best => best = rating,
                _ => group_of.swap(a, b),
            }
        }
        Self {
            groups,
            sent: (best.1 as f64 + globals as f64 * plain_sent) / shards as f64,
            survives_sites: best.0 == 0,
        }
    }

    /// By how many shards the sites pass what the code survives, and what all local repairs send.
    fn rate(query: &Query, groups: usize, group_of: &[usize]) -> (usize, usize) {
        let mut sites = list![list![0usize; groups + 1]; query.site_count()];
        for (shard, &group) in group_of.iter().enumerate() {
            sites[query.site_of(shard) as usize][group] += 1;
        }
        let (m, mut excess, mut sent) = (query.parity_shards, 0, 0);
        for site in sites.iter().filter(|site| site.iter().sum::<usize>() <= m) {
            let beyond_local: usize = site[..groups].iter().map(|it| it.saturating_sub(1)).sum();
            excess += (beyond_local + site[groups]).saturating_sub(m - groups);
        }
        let sends = |count: usize| {
            if query.is_transfer_only() {
                count
            } else {
                count.min(1)
            }
        };
        for counts in (0..groups).map(|group| sites.iter().map(move |site| site[group])) {
            let all: usize = counts.clone().map(sends).sum();
            sent += counts
                .map(|count| count * (all - sends(count)))
                .sum::<usize>();
        }
        (excess, sent)
    }
}
