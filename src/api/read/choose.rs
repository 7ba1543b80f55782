//! The ways to cover a byte range with repairs, and the choice among them.

use std::ops::Range;

use arrayvec::ArrayVec;

use super::{MAX_PARTS, ReadPart};
use crate::api::{Cache, Code};
use crate::base::{Error, Result};
use crate::plan::{Area, Request, Span, Totals, side_by_side, unless_refused};

/// By default, helpers read at most this times the least that they could.
const MOST_READ: f64 = 1.5;

const MAX_COVERS: usize = 5;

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
    let covers = covers(code.sub_chunks(), sub_chunk_bytes, range, request);
    let mut pricing = Pricing {
        code,
        cache,
        request,
        sub_chunk_bytes,
        reads_least: false,
    };
    let mut ways = ArrayVec::<PricedParts, { 2 * MAX_COVERS }>::new();
    ways.push(pricing.cover(&covers[0])?);
    // A strategy or a limit may rule out the plans of one cover and not those of another.
    for cover in &covers[1..] {
        ways.extend(unless_refused(pricing.cover(cover))?);
    }
    if request.bounds_reads() {
        pricing.reads_least = true;
        for cover in &covers {
            ways.extend(unless_refused(pricing.cover(cover))?);
        }
        let least = ways.iter().map(|way| way.1.read_bytes).min().unwrap_or(0);
        ways.retain(|way| way.1.read_bytes as f64 <= MOST_READ * least as f64);
    }
    let best = ways.into_iter().min_by(|a, b| a.1.order(&b.1));
    best.ok_or(Error::Internal("no way to read is left"))
}

/// The covers that are worth a plan, no two the same.
fn covers(
    sub_chunks: u64,
    width: u64,
    range: Range<u64>,
    request: &Request,
) -> ArrayVec<Cover, MAX_COVERS> {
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
    if request.prices_disks() {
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
    /// Whether the plans minimise what is read, in place of the request's cost.
    reads_least: bool,
}

impl Pricing<'_> {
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
        let mut slice = self.request.slice(rows.clone(), span, self.reads_least);
        // With one sub-chunk every helper reads all of the range, so plain decoding reads the least.
        if self.reads_least && self.code.sub_chunks() == 1 {
            let usual = self.request.slice(rows.clone(), span, false);
            slice = usual.clone().plainly().unwrap_or(usual);
        }
        let mut plan = self.cache.plan_slice(self.code, self.request, &slice)?;
        let mut totals = plan.0.totals(span);

        // The plan was chosen at a round width. At the real one, packed bits are rounded up to
        // bytes and reads to other blocks, so plain decoding may win after all.
        let wins = |other: &Totals, ours: &Totals| match self.reads_least {
            true => other.read_bytes < ours.read_bytes,
            false => other.order(ours).is_lt(),
        };
        if let Some(slice) = slice.plainly()
            && wins(&plan.0.plain_totals(span), &totals)
        {
            let plain = self.cache.plan_slice(self.code, self.request, &slice)?;
            let its_totals = plain.0.totals(span);
            if wins(&its_totals, &totals) {
                (plan, totals) = (plain, its_totals);
            }
        }
        Ok((ReadPart { plan, span }, totals))
    }
}
