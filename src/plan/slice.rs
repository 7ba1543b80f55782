//! Variants of a request, such as for the parts of a degraded read, and what tells them apart in a cache.

use std::ops::Range;

use super::{Cost, NewNode, PlanBody, Prices, Request, Span, Totals, Widening};
use crate::base::memory::make_room;
use crate::base::{Error, MAX_SHARDS, Result, Strategy};
use crate::codes::{Constraints, Joint, Payload, Shape};
use crate::program::Program;

/// Without costs or blocks, every width orders the schemes alike, but for the rounding of packed bits.
const ANY_WIDTH: u64 = 8;
/// Wider sub-chunks are weighed as if they had this length, so that no shard's length overflows.
const MOST_WEIGHED_BYTES: u64 = 1 << 32;

/// The costs at which a plan reads the least, and of such plans sends the least.
const READ_COST: Cost = Cost {
    per_byte_sent: 0.0,
    per_byte_read: 1.0,
    per_seek: 0.0,
};

/// What a variant adds to the caller's request.
#[derive(Clone, Debug)]
pub(crate) struct Slice {
    sub_chunks: Option<Range<u64>>,
    shard_bytes: Option<u64>,
    /// The window at which schemes are compared. It is rounded, so that many reads share a plan.
    weighed: Option<Span>,
    pub(super) strategy: Option<Strategy>,
    /// A bit for each further shard that is not to help.
    pub(super) resting: [u64; MAX_SHARDS / 64],
    /// Whether it has [`READ_COST`] in place of the request's costs, of which there are none.
    pub(crate) weighs_reads: bool,
    transfer_only: bool,
    pub(super) at: Option<u32>,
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
        self.check_lists(shape)?;
        self.available(shape).map(drop)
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
            resting: Default::default(),
            weighs_reads: false,
            transfer_only: self.constraints.transfer_only,
            at: self.at,
        }
    }

    /// Whether one shard is lost, and all others can help.
    pub(crate) fn is_good_day(&self) -> bool {
        self.lost.len() == 1
            && self
                .unavailable
                .iter()
                .all(|shard| self.lost.contains(shard))
    }

    /// Whether a degraded read must keep close to the least that it could read.
    pub(crate) fn bounds_reads(&self) -> bool {
        self.costs.is_empty() && !self.least_traffic
    }

    fn widens(&self) -> bool {
        self.widening.alignment > 1 || self.widening.gap_bytes > 0
    }

    /// Whether a degraded read may gain from rebuilding more than its range.
    pub(crate) fn prices_disks(&self, shape: Shape) -> bool {
        (self.bounds_reads() && self.widens() && shape.sub_chunks > 1)
            || (self.costs.iter()).any(|cost| cost.per_seek > 0.0 || cost.per_byte_read > 0.0)
    }

    /// The slices of an area that may read less than its own, if that matters. With one sub-chunk,
    /// nothing reads less than plain decoding.
    pub(crate) fn frugal_slices(
        &self,
        shape: Shape,
        sub_chunks: &Range<u64>,
        span: Span,
    ) -> [Option<Slice>; 2] {
        let is_transfer = self.constraints.transfer_only && !self.widens() && self.sites.is_none();
        if !self.bounds_reads() || shape.sub_chunks == 1 || is_transfer {
            return [None, None];
        }
        // On a bad day, the search for a transfer skips more sets of helpers, and so gets further.
        let by_transfer = Slice {
            transfer_only: true,
            ..self.slice(sub_chunks.clone(), span, false)
        };
        let weighed = self.slice(sub_chunks.clone(), span, true);
        [Some(weighed), (!self.is_good_day()).then_some(by_transfer)]
    }

    /// The slice for this window of some sub-chunks.
    pub(crate) fn slice(&self, sub_chunks: Range<u64>, span: Span, weighs_reads: bool) -> Slice {
        let Widening {
            alignment,
            gap_bytes,
        } = self.widening;
        let is_priced = !self.costs.is_empty() || (weighs_reads && self.widens());
        let round = |bytes: u64| bytes.min(MOST_WEIGHED_BYTES).next_power_of_two();
        let (width, sub_chunk_bytes) = match is_priced {
            false => (ANY_WIDTH, ANY_WIDTH),
            true if span.width == span.sub_chunk_bytes => (round(span.width), round(span.width)),
            // The pieces of a narrower window do not touch, unless they are widened to blocks.
            true => {
                let width = round(span.width);
                let apart = round(span.sub_chunk_bytes).min(2 * round(alignment.max(gap_bytes)));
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
            weighs_reads,
            // All parts of a read meet in one place.
            at: self.at.or_else(|| self.homes().first().copied()),
            ..self.whole_slice()
        }
    }

    /// The request for a slice. It allocates.
    pub(crate) fn narrowed(&self, shape: Shape, slice: &Slice) -> Self {
        let per_shard = size_of::<(Cost, Cost, [u64; 5])>();
        make_room(2 * size_of_val(&*self.unavailable) + shape.shards() * per_shard);
        let rests = |shard: &usize| slice.resting[shard / 64] >> (shard % 64) & 1 == 1;
        let mut request = self.clone().unavailable((0..shape.shards()).filter(rests));
        if slice.weighs_reads {
            request = request.costs(std::iter::repeat_n(READ_COST, shape.shards()), 0);
            request.weighs_reads = true;
        }
        request.sub_chunks = slice.sub_chunks.clone();
        (request.constraints.strategy, request.at) = (slice.strategy, slice.at);
        request.constraints.transfer_only = slice.transfer_only;
        (request.shard_bytes, request.weighed) = (slice.shard_bytes, slice.weighed);
        request
    }

    /// Words that are the same only for slices of requests that get the same plan, but for the
    /// names of its sites.
    pub(crate) fn key(&self, slice: &Slice) -> impl Iterator<Item = u64> + Clone {
        // Every field is named, so that a new one cannot be forgotten here.
        let Self {
            lost,
            unavailable,
            constraints:
                Constraints {
                    transfer_only: _,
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
            widening,
            sites,
            at: _,
            busy: _,
            least_traffic: _,
            weighs_reads: _,
        } = self;
        let mut absent = slice.resting;
        for shard in lost.iter().chain(unavailable) {
            absent[shard / 64] |= 1 << (shard % 64);
        }
        let flags = [
            slice.transfer_only,
            *equal_payloads,
            *spare,
            slice.sub_chunks.is_some(),
            slice.shard_bytes.is_some(),
            slice.weighs_reads,
            sites.is_some(),
            slice.at.is_some(),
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
            widening.alignment,
            widening.gap_bytes,
            lost.len() as u64,
        ];
        let prices = costs.iter().flat_map(|cost| cost.prices());
        let sites = sites.as_deref().unwrap_or_default();
        let first_shard = |site| sites.iter().take_while(|&&it| it != site).count() as u64;
        (numbers.into_iter().chain(absent))
            .chain(sites.iter().copied().chain(slice.at).map(first_shard))
            .chain(lost.iter().map(|&shard| shard as u64))
            .chain(prices.map(f64::to_bits))
    }
}

impl PlanBody {
    pub(crate) fn prices(&self, span: Span) -> Prices<'_> {
        Prices {
            costs: &self.costs,
            sites: self.sites.as_ref(),
            sum_rows: None,
            span,
            blocks: self.blocks(span),
        }
    }

    /// What the helpers do for a window.
    pub(crate) fn totals(&self, span: Span) -> Totals {
        self.prices(span).totals(&self.due)
    }

    /// What they would do for plain decoding.
    pub(crate) fn plain_totals(&self, span: Span) -> Totals {
        let (mut prices, rows) = (
            self.prices(span),
            self.rebuilt.len() * self.lost.len() as u64,
        );
        prices.sum_rows = prices.sites.filter(|it| it.combine).map(|_| rows);
        prices.totals(&self.plain)
    }

    /// The memory of a plan that has made no partial sum yet, with the counts of its handle.
    pub(crate) fn memory_bytes(&self) -> usize {
        let shared = |it: &Program| size_of::<([usize; 2], Program)>() + it.memory_bytes();
        let joint = |it: &Joint| {
            let reads = it
                .members
                .iter()
                .map(|it| it.reads.heap_bytes())
                .sum::<usize>();
            let lists = it.members.heap_bytes() + it.senders.heap_bytes();
            size_of::<Joint>() + reads + lists + shared(&it.program)
        };
        let payload = |it: &Payload| {
            let own = it
                .joint()
                .filter(|joint| joint.members[0].shard == it.shard);
            it.reads.heap_bytes() + it.program().map_or(0, shared) + own.map_or(0, |it| joint(it))
        };
        let new_node = |it: &NewNode| {
            let check = it.check.as_ref().map_or(0, Program::memory_bytes);
            let lists = it.unchecked.heap_bytes() + it.summands.heap_bytes();
            size_of::<([usize; 2], NewNode)>() + it.rebuild.memory_bytes() + check + lists
        };
        let lists = [&self.kept, &self.due, &self.plain];
        let lists = lists.map(|it| it.heap_bytes() + it.iter().map(payload).sum::<usize>());
        size_of::<([usize; 2], Self)>()
            + self.lost.heap_bytes()
            + self.rebuilt.heap_bytes()
            + self.costs.heap_bytes()
            + lists.iter().sum::<usize>()
            + self.sites.as_ref().map_or(0, |it| it.of.heap_bytes())
            + self.new_node.as_deref().map_or(0, new_node)
    }
}
