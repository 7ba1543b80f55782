//! The ways to cover a byte range with repairs, and the choice among them.

use std::ops::Range;

use arrayvec::ArrayVec;

use super::{MAX_PARTS, ReadPart};
use crate::api::{Cache, Code};
use crate::base::Result;
use crate::plan::{Area, Request, Slice, Span, Totals, side_by_side, unless_refused};

/// Areas that hold every byte of the range, each once.
type Cover = ArrayVec<Area, MAX_PARTS>;
type Parts = ArrayVec<ReadPart, MAX_PARTS>;

/// By default, helpers read at most this times the least that they could.
const MOST_READ: f64 = 1.5;

/// One way to serve some bytes.
struct Way<T> {
    parts: T,
    totals: Totals,
    /// The least that is read for these bytes, by this way or one that it has beaten.
    least_read: u64,
}

/// The range must not be empty. The totals count a helper once for each part.
pub(super) fn cheapest(
    code: &Code,
    cache: &mut Cache,
    request: &Request,
    sub_chunk_bytes: u64,
    range: Range<u64>,
) -> Result<(Parts, Totals)> {
    let prices_disks = request.prices_disks(code.shape());
    let covers = covers(code.sub_chunks(), sub_chunk_bytes, range, prices_disks);
    let mut pricing = Pricing {
        code,
        cache,
        request,
        sub_chunk_bytes,
    };
    let mut ways = ArrayVec::new();
    ways.push(pricing.cover(&covers[0])?);
    // A strategy or a limit may rule out the plans of one cover and not those of another.
    for cover in &covers[1..] {
        ways.extend(unless_refused(pricing.cover(cover))?);
    }
    let best = pricing.best(ways);
    Ok((best.parts, best.totals))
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
    /// The cheapest of some ways, among those that do not read too much.
    fn best<T>(&self, ways: ArrayVec<Way<T>, 5>) -> Way<T> {
        let least_read = ways
            .iter()
            .fold(u64::MAX, |least, way| way.least_read.min(least));
        let reads_too_much = |way: &Way<T>| {
            self.request.bounds_reads()
                && way.totals.read_bytes as f64 > MOST_READ * least_read as f64
        };
        let order = |a: &Way<T>, b: &Way<T>| {
            reads_too_much(a)
                .cmp(&reads_too_much(b))
                .then(a.totals.order(&b.totals))
        };
        let best = ways
            .into_iter()
            .min_by(order)
            .expect("there is a first way");
        Way { least_read, ..best }
    }

    fn cover(&mut self, cover: &Cover) -> Result<Way<Parts>> {
        let (mut parts, mut totals, mut least_read) = (Parts::new(), Totals::default(), 0);
        for area in cover {
            let way = self.area(area)?;
            parts.push(way.parts);
            totals.add(&way.totals);
            least_read = way.least_read.saturating_add(least_read);
        }
        Ok(Way {
            parts,
            totals,
            least_read,
        })
    }

    fn area(&mut self, (rows, columns): &Area) -> Result<Way<ReadPart>> {
        let span = Span {
            sub_chunk_bytes: self.sub_chunk_bytes,
            offset: columns.start,
            width: columns.end - columns.start,
        };
        let (request, slice) = (self.request, self.request.slice(rows.clone(), span, false));
        let mut ways = ArrayVec::new();
        ways.push(self.way(&slice, span)?);

        // The plan was chosen at a round width. At the real one, packed bits are rounded up to
        // bytes and reads to other blocks, so plain decoding may win after all.
        let (plain, ours) = (ways[0].parts.plan.0.plain_totals(span), ways[0].totals);
        let may_win = plain.order(&ours).is_lt()
            || (request.bounds_reads()
                && ours.read_bytes as f64 > MOST_READ * plain.read_bytes as f64);
        let frugal = request.frugal_slices(self.code.shape(), rows, span);
        for slice in frugal
            .iter()
            .chain([&slice.plainly().filter(|_| may_win)])
            .flatten()
        {
            ways.extend(unless_refused(self.way(slice, span))?);
        }
        Ok(self.best(ways))
    }

    fn way(&mut self, slice: &Slice, span: Span) -> Result<Way<ReadPart>> {
        let plan = self.cache.plan_slice(self.code, self.request, slice)?;
        let totals = plan.0.totals(span);
        Ok(Way {
            parts: ReadPart { plan, span },
            totals,
            least_read: totals.read_bytes,
        })
    }
}
