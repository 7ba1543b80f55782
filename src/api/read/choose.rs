//! The ways to cover a byte range with repairs, and the choice among them.

use std::ops::Range;

use arrayvec::ArrayVec;

use super::{MAX_PARTS, ReadPart};
use crate::api::{Cache, Code};
use crate::base::Result;
use crate::plan::{Area, Request, Span, Totals, side_by_side, unless_refused};

/// Areas that hold every byte of the range, each once.
type Cover = ArrayVec<Area, MAX_PARTS>;
type PricedParts = (ArrayVec<ReadPart, MAX_PARTS>, Totals);

/// The range must not be empty. The totals count a helper once for each part.
pub(super) fn cheapest(
    code: &Code,
    cache: &mut Cache,
    request: &Request,
    sub_chunk_bytes: u64,
    range: Range<u64>,
) -> Result<PricedParts> {
    let prices_disks = request.prices_disks(code.shape());
    let covers = covers(code.sub_chunks(), sub_chunk_bytes, range, prices_disks);
    let mut pricing = Pricing {
        code,
        cache,
        request,
        sub_chunk_bytes,
    };
    let mut best = pricing.cover(&covers[0])?;
    for cover in &covers[1..] {
        // A strategy or a limit may rule out the plans of one cover and not those of another.
        if let Some(other) = unless_refused(pricing.cover(cover))?
            && pricing.is_better(other.1, best.1)
        {
            best = other;
        }
    }
    Ok(best)
}

/// The covers that are worth a plan, no two the same.
fn covers(
    sub_chunks: u64,
    width: u64,
    range: Range<u64>,
    prices_disks: bool,
) -> ArrayVec<Cover, 5> {
    let (first, last) = (range.start / width, (range.end - 1) / width);
    let (start, end) = (range.start - first * width, range.end - last * width);
    let mut covers = ArrayVec::new();
    let mut offer = |areas: &[Area]| {
        let has_bytes = |(rows, columns): &&Area| !rows.is_empty() && !columns.is_empty();
        let mut cover: Cover = areas.iter().filter(has_bytes).cloned().collect();
        cover.sort_unstable_by_key(|(rows, columns)| (rows.start, columns.start));
        if !covers.contains(&cover) {
            covers.push(cover);
        }
    };

    // Windows side by side, so that no byte of a helper is fetched twice.
    offer(&side_by_side(width, &range));

    // Whole sub-chunks between a head and a tail: they have fewer ranges, and each end its own scheme.
    if first < last {
        let whole = first + u64::from(start > 0)..last + u64::from(end == width);
        offer(&[
            (first..whole.start, start..width),
            (whole.clone(), 0..width),
            (whole.end..last + 1, 0..end),
        ]);
    }

    // Rebuilding more than the range sends more, but may save seeks and blocks that are read twice.
    if prices_disks {
        offer(&[(
            first..last + 1,
            if first < last { 0..width } else { start..end },
        )]);
        // With one sub-chunk, a wider window merges no ranges.
        if sub_chunks > 1 {
            offer(&[(first..last + 1, 0..width)]);
            offer(&[(0..sub_chunks, 0..width)]);
        }
    }
    covers
}

struct Pricing<'a> {
    code: &'a Code,
    cache: &'a mut Cache,
    request: &'a Request,
    sub_chunk_bytes: u64,
}

impl Pricing<'_> {
    fn is_better(&self, ours: Totals, theirs: Totals) -> bool {
        self.request.is_better_read(self.code.shape(), ours, theirs)
    }

    fn cover(&mut self, cover: &Cover) -> Result<PricedParts> {
        let (mut parts, mut sum) = PricedParts::default();
        for area in cover {
            let (part, totals) = self.area(area)?;
            parts.push(part);
            sum.add(&totals);
        }
        Ok((parts, sum))
    }

    fn area(&mut self, (rows, columns): &Area) -> Result<(ReadPart, Totals)> {
        let span = Span {
            sub_chunk_bytes: self.sub_chunk_bytes,
            offset: columns.start,
            width: columns.end - columns.start,
        };
        let slice = self.request.slice(self.code.shape(), rows.clone(), span);
        let mut plan = self.cache.plan_slice(self.code, self.request, &slice)?;
        let mut totals = plan.0.totals(span);

        // The plan was chosen at a round width. At the real one, packed bits are rounded up to
        // bytes and reads to other blocks, so plain decoding may win after all. Or traces read too much.
        let plain_wins = self.is_better(plan.0.plain_totals(span), totals);
        let by_transfer = slice.by_transfer().filter(|_| !self.request.is_good_day());
        for slice in [slice.plainly().filter(|_| plain_wins), by_transfer]
            .iter()
            .flatten()
        {
            let other = unless_refused(self.cache.plan_slice(self.code, self.request, slice))?;
            if let Some(other) = other.filter(|it| self.is_better(it.0.totals(span), totals)) {
                (totals, plan) = (other.0.totals(span), other);
            }
        }
        Ok((ReadPart { plan, span }, totals))
    }
}
