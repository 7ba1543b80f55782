//! What repairs cost.

use super::{Blocks, Ranges, Span};
use crate::codes::Payload;

/// What it costs to use one shard as a helper, in any unit. No price may be negative.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cost {
    /// The price of a byte of its payload.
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
    /// The bytes that the helpers read.
    pub read_bytes: u64,
    /// The ranges that they read.
    pub range_count: u64,
    /// All that at the request's costs, or else the bytes sent.
    pub cost: f64,
}

impl Totals {
    /// `costs` is empty, or has an entry for each shard.
    pub(crate) fn of(
        payloads: &[Payload],
        costs: &[Cost],
        span: Span,
        blocks: Option<Blocks>,
    ) -> Self {
        let mut totals = Self {
            helper_count: payloads.len(),
            ..Self::default()
        };
        for payload in payloads {
            let ranges = Ranges::new(Some(&payload.reads), span, blocks);
            let range_count = ranges.len() as u64;
            let amounts = [payload.send_bytes(span.width), ranges.bytes(), range_count];
            let sums = [
                &mut totals.send_bytes,
                &mut totals.read_bytes,
                &mut totals.range_count,
            ];
            let prices = costs
                .get(payload.shard)
                .copied()
                .unwrap_or_default()
                .prices();
            for ((sum, amount), price) in sums.into_iter().zip(amounts).zip(prices) {
                *sum = sum.saturating_add(amount);
                totals.cost += amount as f64 * price;
            }
        }
        totals
    }

    /// Cheaper first; then fewer bytes sent, fewer read, and fewer helpers.
    pub(crate) fn order(&self, other: &Self) -> std::cmp::Ordering {
        let rest = |totals: &Self| (totals.send_bytes, totals.read_bytes, totals.helper_count);
        self.cost
            .total_cmp(&other.cost)
            .then(rest(self).cmp(&rest(other)))
    }
}
