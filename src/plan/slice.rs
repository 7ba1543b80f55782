//! The requests for the parts of a degraded read, and what tells them apart in a cache.

use std::ops::Range;

use super::{NewNode, PlanBody, Request, Span, Totals};
use crate::base::buffers::check_shard;
use crate::base::memory::make_room;
use crate::base::{Error, MAX_SHARDS, Result, Strategy};
use crate::codes::{Constraints, Payload, Shape};
use crate::program::Program;

/// Without costs or blocks, every width orders the schemes alike, but for the rounding of packed bits.
const ANY_WIDTH: u64 = 8;
/// Wider sub-chunks are weighed as if they had this length, so that no shard's length overflows.
const MOST_WEIGHED_BYTES: u64 = 1 << 32;

/// What one part of a read adds to the caller's request.
#[derive(Clone, Debug)]
pub(crate) struct Slice {
    sub_chunks: Option<Range<u64>>,
    shard_bytes: Option<u64>,
    /// The window at which schemes are compared. It is rounded, so that many reads share a plan.
    weighed: Option<Span>,
    strategy: Option<Strategy>,
}

impl Slice {
    /// The same by plain decoding, unless the caller has asked for a strategy.
    pub(crate) fn plainly(self) -> Option<Self> {
        self.strategy.is_none().then_some(Self {
            strategy: Some(Strategy::PlainDecoding),
            ..self
        })
    }
}

impl Request {
    /// Refuses a request that cannot have a [`key`](Self::key), without allocating.
    pub(crate) fn check_shards(&self, shape: Shape) -> Result<()> {
        self.check_costs(shape)?;
        self.lost_set(shape)?;
        let shards = shape.shards();
        (self.unavailable.iter()).try_for_each(|&shard| check_shard(shard, shards))
    }

    /// The same for a read, and returns the number of lost shards.
    pub(crate) fn check_for_read(&self, shape: Shape) -> Result<usize> {
        if self.sub_chunks.is_some() {
            return Err(Error::SubChunksInRead);
        }
        self.check_shards(shape).map(|()| self.lost.len())
    }

    /// The slice that changes nothing.
    pub(crate) fn whole_slice(&self) -> Slice {
        Slice {
            sub_chunks: self.sub_chunks.clone(),
            shard_bytes: self.shard_bytes,
            weighed: None,
            strategy: self.constraints.strategy,
        }
    }

    /// Whether a seek or a byte read has a price.
    pub(crate) fn prices_disks(&self) -> bool {
        (self.costs.iter()).any(|cost| cost.per_seek > 0.0 || cost.per_byte_read > 0.0)
    }

    /// The slice for this window of some sub-chunks.
    pub(crate) fn slice(&self, sub_chunks: Range<u64>, span: Span) -> Slice {
        let round = |bytes: u64| bytes.min(MOST_WEIGHED_BYTES).next_power_of_two();
        let (width, sub_chunk_bytes) = match self.costs.is_empty() {
            true => (ANY_WIDTH, ANY_WIDTH),
            false if span.width == span.sub_chunk_bytes => (round(span.width), round(span.width)),
            // The pieces of a narrower window do not touch, unless they are widened to blocks.
            false => {
                let width = round(span.width);
                let apart = round(span.sub_chunk_bytes).min(2 * round(self.read_alignment));
                (width, apart.max(2 * width))
            }
        };
        Slice {
            sub_chunks: Some(sub_chunks),
            shard_bytes: None,
            weighed: Some(Span {
                sub_chunk_bytes,
                offset: 0,
                width,
            }),
            strategy: self.constraints.strategy,
        }
    }

    /// The request for a slice. It allocates.
    pub(crate) fn narrowed(&self, slice: &Slice) -> Self {
        let shards = size_of_val(&*self.lost) + size_of_val(&*self.unavailable);
        make_room(shards + size_of_val(&*self.costs));
        let mut request = self.clone();
        request.sub_chunks = slice.sub_chunks.clone();
        request.constraints.strategy = slice.strategy;
        (request.shard_bytes, request.weighed) = (slice.shard_bytes, slice.weighed);
        request
    }

    /// Words that are the same only for slices of requests that get the same plan.
    pub(crate) fn key(&self, slice: &Slice) -> impl Iterator<Item = u64> + Clone {
        // Every field is named, so that a new one cannot be forgotten here.
        let Self {
            lost,
            unavailable,
            constraints:
                Constraints {
                    transfer_only,
                    equal_payloads,
                    strategy: _,
                    part: _,
                },
            costs,
            has_costs: _,
            shard_bytes: _,
            weighed: _,
            sub_chunks: _,
            spare,
            read_alignment,
        } = self;
        let mut absent = [0; MAX_SHARDS / 64];
        for shard in lost.iter().chain(unavailable) {
            absent[shard / 64] |= 1 << (shard % 64);
        }
        let flags = [
            *transfer_only,
            *equal_payloads,
            *spare,
            slice.sub_chunks.is_some(),
            slice.shard_bytes.is_some(),
        ];
        let sub_chunks = slice.sub_chunks.clone().unwrap_or_default();
        let numbers = [
            (flags.iter()).fold(0, |bits, &flag| bits << 1 | u64::from(flag)),
            slice.strategy.map_or(0, |strategy| strategy as u64),
            sub_chunks.start,
            sub_chunks.end,
            slice.shard_bytes.unwrap_or(0),
            slice.weighed.map_or(0, |span| span.sub_chunk_bytes),
            slice.weighed.map_or(0, |span| span.width),
            *read_alignment,
            lost.len() as u64,
        ];
        let prices = costs.iter().flat_map(|cost| cost.prices());
        (numbers.into_iter().chain(absent))
            .chain(lost.iter().map(|&shard| shard as u64))
            .chain(prices.map(f64::to_bits))
    }
}

impl PlanBody {
    /// What some payloads come to for a window, at the plan's costs and alignment.
    pub(crate) fn totals(&self, payloads: &[Payload], span: Span) -> Totals {
        Totals::of(payloads, &self.costs, span, self.blocks(span))
    }

    /// The memory of a plan that has made no partial sum yet, with the counts of its handle.
    pub(crate) fn memory_bytes(&self) -> usize {
        let shared = |it: &Program| size_of::<([usize; 2], Program)>() + it.memory_bytes();
        let payload = |it: &Payload| it.reads.heap_bytes() + it.program().map_or(0, shared);
        let new_node = |it: &NewNode| {
            let check = it.check.as_ref().map_or(0, Program::memory_bytes);
            it.rebuild.memory_bytes() + check + it.unchecked.heap_bytes() + it.summands.heap_bytes()
        };
        let lists = [&self.kept, &self.due, &self.plain];
        let lists = lists.map(|it| it.heap_bytes() + it.iter().map(payload).sum::<usize>());
        size_of::<([usize; 2], Self)>()
            + self.lost.heap_bytes()
            + self.rebuilt.heap_bytes()
            + self.costs.heap_bytes()
            + lists.iter().sum::<usize>()
            + self.new_node.as_ref().map_or(0, new_node)
    }
}
