//! Degraded reads: a byte range of a lost shard, from as little as will give it.

mod choose;
mod rebuild;

use std::ops::Range;

use arrayvec::ArrayVec;

use super::{Cache, Code, HelperInfo, Plan};
use crate::base::buffers::check_range;
use crate::base::{MAX_SHARDS, Result};
use crate::plan::{Request, Span, Totals, Window};

/// The two ends of a range cut the sub-chunks into at most this many windows.
pub(crate) const MAX_PARTS: usize = 3;

/// How to get one byte range of lost shards, from [`Code::read`].
///
/// It has at most three [parts](Self::parts), each a plan and a window, which helpers serve as in
/// any repair. [`rebuild`](Self::rebuild) turns their payloads into the range's bytes, in order.
///
/// A read serves that range of any stripe of the same length. It never changes, and may outlive its
/// code and its cache.
#[derive(Clone, Debug)]
pub struct Read {
    parts: ArrayVec<ReadPart, MAX_PARTS>,
    range: Range<u64>,
    lost_count: usize,
    totals: Totals,
}

/// One repair within a [`Read`]. Its output may be out of order, or hold more than was asked for.
#[derive(Clone, Debug)]
pub struct ReadPart {
    plan: Plan,
    span: Span,
}

impl Code {
    /// The cheapest way to get a byte range of the request's lost shards, which have `shard_bytes`.
    /// Name a shard that is lost but not wanted as [unavailable](Request::unavailable).
    ///
    /// Without costs, that is the way that sends the fewest bytes, of those that the planner finds and
    /// that read at most 1.5 times the least. [`Request::least_traffic`] lifts that bound.
    /// Costs and a read alignment are weighed for this range, whatever length the request gives.
    /// If the cache has the plans, this takes microseconds and allocates nothing.
    ///
    /// ```
    /// use regrow::{Cache, Code, Context, Request};
    ///
    /// let code = Code::new("long k=4 m=2 sub_chunks=8")?;
    /// let (mut context, mut cache) = (Context::new(), Cache::new(16 << 20));
    /// let mut shards = vec![b"The quick brown fox jumps over the lazy dog.".repeat(8); 6];
    /// let (data, parity) = shards.split_at_mut(4);
    /// code.encode(&mut context, data, parity)?;
    ///
    /// let read = code.read(&mut cache, &Request::new([0]), 352, 35..53)?;
    /// let mut payloads = Vec::new();
    /// for (part, helper) in read.helpers() {
    ///     let (shard, mut payload) = (helper.shard, vec![0; helper.send_bytes as usize]);
    ///     part.plan().payload(&mut context, shard, part.window(), &shards[shard], &mut payload)?;
    ///     payloads.push(payload);
    /// }
    ///
    /// let mut answer = [[0; 18]];
    /// read.rebuild(&mut context, &payloads, &mut answer)?;
    /// assert_eq!(&answer[0], b"lazy dog.The quick");
    /// # Ok::<(), regrow::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the range passes the end of the shard, the length does not fit the code, or the request
    /// names [sub-chunks](Request::sub_chunks), and as for [`plan`](Self::plan).
    pub fn read(
        &self,
        cache: &mut Cache,
        request: &Request,
        shard_bytes: u64,
        range: Range<u64>,
    ) -> Result<Read> {
        let sub_chunk_bytes = check_range(shard_bytes, &range, self.sub_chunks())?;
        let lost_count = request.check_for_read(self.shape())?;
        let mut read = Read {
            parts: ArrayVec::new(),
            range,
            lost_count,
            totals: Totals::default(),
        };
        if lost_count > 0 && !read.range.is_empty() {
            let range = read.range.clone();
            (read.parts, read.totals) =
                choose::cheapest(self, cache, request, sub_chunk_bytes, range)?;
            let mut helps = [false; MAX_SHARDS];
            let all = read.parts.iter().flat_map(|it| &it.plan.0.due);
            let is_new = |shard: usize| !std::mem::replace(&mut helps[shard], true);
            read.totals.helper_count = all.map(|it| it.shard).map(is_new).filter(|&is| is).count();
        }
        Ok(read)
    }
}

impl Read {
    /// The repairs that it is made of. An empty range has none.
    pub fn parts(&self) -> &[ReadPart] {
        &self.parts
    }

    /// What is to be read and sent for each payload, in the order in which [`rebuild`](Self::rebuild)
    /// takes them: part after part, and within a part in the order of its helpers. A shard may help
    /// in each part.
    pub fn helpers(&self) -> impl Iterator<Item = (&ReadPart, HelperInfo)> {
        self.parts.iter().flat_map(|part| {
            (0..part.plan.helper_count()).map(move |index| (part, part.plan.info(index, part.span)))
        })
    }

    /// How many payloads all parts have together.
    pub fn payload_count(&self) -> usize {
        self.parts.iter().map(|part| part.plan.helper_count()).sum()
    }

    /// What the helpers of all parts do together. A shard that helps in several is one helper.
    pub fn totals(&self) -> Totals {
        self.totals
    }

    /// How many outputs [`rebuild`](Self::rebuild) has: one for each of the request's lost shards.
    pub fn lost_count(&self) -> usize {
        self.lost_count
    }

    /// The length of each of them, which is that of the range.
    pub fn output_bytes(&self) -> u64 {
        self.range.end - self.range.start
    }
}

impl ReadPart {
    /// For [`Plan::payload`] or [`Plan::ranges`], or to [export](Plan::export_helper).
    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    /// For those calls.
    pub fn window(&self) -> Window {
        let span = self.span;
        let shard_bytes = span.sub_chunk_bytes * self.plan.sub_chunks();
        Window::new(shard_bytes, span.offset, span.width)
    }
}
