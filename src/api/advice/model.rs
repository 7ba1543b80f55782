//! The prices behind a recommendation, which docs/choosing.md states. The unit is a byte sent.

use super::{Medium, Query};
use crate::api::Plan;
use crate::base::Result;
use crate::plan::{Blocks, Ranges, Span, Widening};

/// A medium reads whole blocks of this many bytes.
pub(super) const BLOCK_BYTES: u64 = 4096;
/// The price of a product, for each byte.
const PRODUCT: f64 = 0.01;
/// Arithmetic on a shorter sub-chunk is priced as on one of this length.
const SHORTEST_ROW_BYTES: u64 = 1024;
/// The price of a byte of padding, which is stored for as long as its object.
const PADDING: f64 = 4.0;
/// What the Ceph plugin's `alignment` is kept a multiple of, as in the stock plugins.
const CEPH_ALIGNMENT: u64 = 32;

/// The price of a byte read.
fn per_byte_read(medium: Medium) -> f64 {
    match medium {
        Medium::Flash => 0.1,
        Medium::Disk => 0.5,
    }
}

/// A cost by its causes, as a multiple of what a shard holds of an object.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Price {
    pub traffic: f64,
    pub reading: f64,
    pub arithmetic: f64,
    pub padding: f64,
}

impl Price {
    pub(super) fn total(self) -> f64 {
        self.traffic + self.reading + self.arithmetic + self.padding
    }

    /// This price, and `weight` times another.
    pub(super) fn plus(self, weight: f64, other: Self) -> Self {
        Self {
            traffic: self.traffic + weight * other.traffic,
            reading: self.reading + weight * other.reading,
            arithmetic: self.arithmetic + weight * other.arithmetic,
            padding: self.padding + weight * other.padding,
        }
    }
}

/// How an object lies in the shards of one code.
#[derive(Clone, Copy)]
pub(super) struct Model<'a> {
    query: &'a Query,
    sub_chunks: u64,
    /// What a shard holds of one stripe, with its padding.
    pub shard_bytes: u64,
    stripes: u64,
}

impl<'a> Model<'a> {
    pub(super) fn new(query: &'a Query, sub_chunks: u64) -> Self {
        let bytes = query.unpadded_bytes();
        let (stripes, multiple) = match (query.ceph, sub_chunks) {
            (false, _) => (1, sub_chunks),
            // Without sub-chunks, nothing speaks against Ceph's usual short stripes.
            (true, 1) => (bytes.div_ceil(BLOCK_BYTES), BLOCK_BYTES),
            (true, _) => {
                let least = CEPH_ALIGNMENT * sub_chunks;
                let doublings = BLOCK_BYTES.ilog2().saturating_sub(least.trailing_zeros());
                (query.stripes(), least << doublings)
            }
        };
        let shard_bytes = bytes.div_ceil(stripes).next_multiple_of(multiple);
        Self {
            query,
            sub_chunks,
            shard_bytes,
            stripes: bytes.div_ceil(shard_bytes),
        }
    }

    pub(super) fn sub_chunk_bytes(self) -> u64 {
        self.shard_bytes / self.sub_chunks
    }

    /// The bytes stored for each byte that would be without padding.
    pub(super) fn growth(self) -> f64 {
        (self.stripes * self.shard_bytes) as f64 / self.query.unpadded_bytes() as f64
    }

    fn arithmetic(self, products: f64) -> f64 {
        let slowness = SHORTEST_ROW_BYTES as f64 / self.sub_chunk_bytes() as f64;
        PRODUCT * products * slowness.max(1.0) * self.growth()
    }

    /// What an object costs before any repair.
    pub(super) fn storing(self, encode_products: f64) -> Price {
        Price {
            arithmetic: self.arithmetic(encode_products * self.query.data_shards as f64),
            padding: PADDING * (self.growth() - 1.0) * self.query.shards() as f64,
            ..Price::default()
        }
    }

    /// What it costs to repair an object by this plan.
    pub(super) fn repair(self, plan: &Plan) -> Result<Price> {
        let (medium, span) = (self.query.medium, Span::whole(self.sub_chunk_bytes()));
        let (seek_bytes, mut read) = (medium.seek_bytes(), 0.0);
        let widening = Widening {
            alignment: BLOCK_BYTES,
            gap_bytes: seek_bytes,
        };
        let blocks = Blocks::new(widening, self.sub_chunks as usize, span);
        for helper in &plan.0.due {
            // The seek to a helper's first range is paid once, however many stripes there are.
            let (mut bytes, mut first, mut end) = (0, None, 0);
            for range in Ranges::new(Some(&helper.reads), span, blocks) {
                end = range.end.next_multiple_of(BLOCK_BYTES);
                bytes += first.map_or(0, |_| seek_bytes) + end - range.start;
                first = first.or(Some(range.start));
            }
            let between = (self.shard_bytes + first.unwrap_or(0)).saturating_sub(end);
            read += (seek_bytes + self.stripes * bytes) as f64
                + ((self.stripes - 1) * seek_bytes.min(between)) as f64;
        }
        Ok(Price {
            traffic: super::sent(plan)? * self.growth(),
            reading: per_byte_read(medium) * read / self.query.unpadded_bytes() as f64,
            arithmetic: self.arithmetic(super::rebuild_products(plan)?),
            padding: 0.0,
        })
    }
}
