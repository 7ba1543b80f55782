//! What repairs cost.

use super::{Blocks, Ranges, Sites, Span};
use crate::codes::Payload;

/// What it costs to use one shard as a helper, in any unit. No price may be negative.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cost {
    /// The price of a byte of its payload. At the site that rebuilds, that is free.
    pub per_byte_sent: f64,
    /// The price of a byte that it reads.
    pub per_byte_read: f64,
    /// The price of each range that it reads.
    pub per_seek: f64,
}

impl Cost {
    pub(crate) fn prices(self) -> [f64; 3] {
        [self.per_byte_sent, self.per_byte_read, self.per_seek]
    }

    /// That of so many bytes sent, bytes read and ranges.
    pub(crate) fn of(self, amounts: [f64; 3]) -> f64 {
        std::iter::zip(amounts, self.prices())
            .map(|(amount, price)| amount * price)
            .sum()
    }

    pub(crate) fn is_valid(self) -> bool {
        self.prices()
            .iter()
            .all(|price| price.is_finite() && *price >= 0.0)
    }
}

impl Default for Cost {
    /// Only traffic counts, at 1 for a byte.
    fn default() -> Self {
        Self {
            per_byte_sent: 1.0,
            per_byte_read: 0.0,
            per_seek: 0.0,
        }
    }
}

/// What all helpers of a repair do together.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Totals {
    /// The shards that send something.
    pub helper_count: usize,
    /// The bytes of all payloads.
    pub send_bytes: u64,
    /// Those that come from other [sites](crate::Request::sites) than the one that rebuilds. Without sites, all do.
    pub cross_site_bytes: u64,
    /// The bytes that the helpers read.
    pub read_bytes: u64,
    /// The ranges that they read.
    pub range_count: u64,
    /// All that at the request's costs, or else the bytes that cross sites.
    pub cost: f64,
}

impl Totals {
    /// Cheaper first; then fewer bytes across sites, fewer read, and fewer helpers.
    pub(crate) fn order(&self, other: &Self) -> std::cmp::Ordering {
        let rest = |it: &Self| (it.cross_site_bytes, it.read_bytes, it.helper_count);
        self.cost
            .total_cmp(&other.cost)
            .then(rest(self).cmp(&rest(other)))
    }

    pub(crate) fn add(&mut self, other: &Self) {
        self.helper_count += other.helper_count;
        self.send_bytes = self.send_bytes.saturating_add(other.send_bytes);
        self.cross_site_bytes = self.cross_site_bytes.saturating_add(other.cross_site_bytes);
        self.read_bytes = self.read_bytes.saturating_add(other.read_bytes);
        self.range_count = self.range_count.saturating_add(other.range_count);
        self.cost += other.cost;
    }
}

/// What turns payloads into totals.
#[derive(Clone, Copy)]
pub(crate) struct Prices<'a> {
    /// None, or one for each shard.
    pub costs: &'a [Cost],
    pub sites: Option<&'a Sites>,
    /// The rows of the sum that a site sends in place of longer payloads, if it may.
    pub sum_rows: Option<u64>,
    pub span: Span,
    pub blocks: Option<Blocks>,
}

impl Prices<'_> {
    pub(crate) fn totals(&self, payloads: &[Payload]) -> Totals {
        let mut totals = Totals::default();
        (0..payloads.len()).for_each(|index| totals.add(&self.of(payloads, index)));
        totals
    }

    /// One payload's part of the totals.
    pub(crate) fn of(&self, payloads: &[Payload], index: usize) -> Totals {
        let (payload, width) = (&payloads[index], self.span.width);
        let ranges = Ranges::new(Some(&payload.reads), self.span, self.blocks);
        let (range_count, read_bytes) = (ranges.len() as u64, ranges.bytes());
        let mut send_bytes = payload.send_bytes(width);
        let is_home = self.sites.is_some_and(|it| it.is_home(payload.shard));
        if let (Some(sites), Some(rows)) = (self.sites, self.sum_rows)
            && !is_home
            && payload.joint().is_none()
        {
            let earlier = payloads[..index].iter();
            let earlier = earlier.filter(|it| sites.are_together(it.shard, payload.shard));
            let take = |left: u64, it: &Payload| left.saturating_sub(it.send_bytes(width));
            send_bytes = send_bytes.min(earlier.fold(rows.saturating_mul(width), take));
        }
        let cross_site_bytes = if is_home { 0 } else { send_bytes };
        let cost = self.costs.get(payload.shard).copied().unwrap_or_default();
        Totals {
            helper_count: 1,
            send_bytes,
            cross_site_bytes,
            read_bytes,
            range_count,
            cost: cost.of([
                cross_site_bytes as f64,
                read_bytes as f64,
                range_count as f64,
            ]),
        }
    }
}
