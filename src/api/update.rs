//! Small writes: the parities follow a changed range of one data shard without the other data.

use std::ops::Range;
use std::sync::Arc;

use super::job::PerInput;
use super::{Code, Context, Job, Task};
use crate::base::buffers::{check_count, check_range, check_shard};
use crate::base::memory::{Vec, guarded, list, shared};
use crate::base::{Buffer, Error, Result};
use crate::codes::Shape;
use crate::exec::Rows;
use crate::kernel::MapId;
use crate::plan::{Area, Window, side_by_side};
use crate::program::{Builder, Layout, Program};

/// The bytes of parity that working out an update may go through: a few seconds.
const MAX_PROBED_BYTES: u64 = 1 << 32;
/// The memory that it may use for that at once.
const MAX_PROBE_BYTES: u64 = 1 << 28;
const MAX_TERMS: u64 = 1 << 24;

/// How one range of one data shard enters the parity shards, from [`Code::update`].
///
/// It serves that range of any stripe of the same length, never changes, and may be shared.
///
/// ```
/// use regrow::{Code, Context, Verdict};
///
/// let (code, mut context) = (Code::new("rs k=2 m=1")?, Context::new());
/// let mut shards = [[0; 8]; 3];
/// let update = code.update(0, 8, 2..4)?;
/// assert_eq!(update.ranges(2)?[0], 2..4);
/// let mut parity = [[0; 2]];
/// update.compute(&mut context, &shards[0][2..4], b"hi", &[&shards[2][2..4]], &mut parity)?;
/// // Journal both, and then write them in place.
/// shards[0][2..4].copy_from_slice(b"hi");
/// shards[2][2..4].copy_from_slice(&parity[0]);
/// assert_eq!(code.verify(&mut context, &shards)?, Verdict::Consistent);
/// # Ok::<(), regrow::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Update(Arc<Inner>);

#[derive(Debug)]
struct Inner {
    shard: usize,
    shape: Shape,
    shard_bytes: u64,
    sub_chunk_bytes: u64,
    range: Range<u64>,
    /// For each parity shard, the ranges that change, and their length together.
    changes: Vec<(Vec<Range<u64>>, u64)>,
    parts: Vec<UpdatePart>,
}

/// The same stretch of some of the changed sub-chunks.
#[derive(Debug)]
pub(super) struct UpdatePart {
    /// From the old and the new bytes to the parity shards, which it adds to.
    pub program: Program,
    pub width: usize,
    /// Where its first row is in the data shard.
    start: u64,
    /// For each parity shard, where its rows are in the shard, and in the shard's joined ranges.
    in_shard: Vec<Vec<u64>>,
    in_ranges: Vec<Vec<u64>>,
}

/// A parity sub-chunk that a data sub-chunk enters.
#[derive(Clone, Copy, Debug)]
struct Target {
    parity: u8,
    factor: u8,
    sub_chunk: u32,
}

impl UpdatePart {
    /// `columns` has the targets of each of the part's sub-chunks.
    fn new(
        (sub_chunks, bytes): &Area,
        columns: &[Vec<Target>],
        parity_shards: usize,
        sub_chunk_bytes: u64,
    ) -> Self {
        let place = |sub_chunk: u64| sub_chunk * sub_chunk_bytes + bytes.start;
        let mut terms: Vec<(Target, u32)> = (columns.iter().zip(0..))
            .flat_map(|(targets, row)| targets.iter().map(move |&target| (target, row)))
            .collect();
        terms.sort_unstable_by_key(|(target, row)| (target.sub_chunk, target.parity, *row));
        let sums =
            || terms.chunk_by(|a, b| (a.0.sub_chunk, a.0.parity) == (b.0.sub_chunk, b.0.parity));
        let mut in_shard = list![Vec::new(); parity_shards];
        for sum in sums() {
            let Target {
                parity, sub_chunk, ..
            } = sum[0].0;
            in_shard[usize::from(parity)].push(place(sub_chunk.into()));
        }

        let rows = columns.len() as u32;
        let mut builder = Builder::new(
            Layout::Plain,
            [rows; 2],
            in_shard.iter().map(|rows| rows.len() as u32),
        );
        let difference = builder.region(rows);
        builder.add_rows(difference, &builder.inputs(), rows);
        // A step for each row, so that a parity shard that is left out costs nothing.
        let mut next_outputs = builder.outputs();
        for sum in sums() {
            let output = &mut next_outputs[usize::from(sum[0].0.parity)];
            let inputs: Vec<_> = sum
                .iter()
                .map(|term| difference.plus(term.1 as usize))
                .collect();
            let factors = sum.iter().map(|term| MapId::scalar(term.0.factor));
            builder.adding_step(&inputs, &[*output], factors, Vec::new());
            *output = output.plus(1);
        }
        Self {
            program: builder.finish(),
            width: (bytes.end - bytes.start) as usize,
            start: place(sub_chunks.start),
            in_shard,
            in_ranges: Vec::new(),
        }
    }
}

impl Code {
    /// Works out how a change to `range` of data shard `shard` changes the parity shards.
    ///
    /// This takes about as long as encoding a stripe with a byte for each changed sub-chunk.
    ///
    /// # Errors
    /// If the shard holds no data, the range or the length does not fit, or the write touches so
    /// much that the stripe is better encoded again.
    pub fn update(&self, shard: usize, shard_bytes: u64, range: Range<u64>) -> Result<Update> {
        guarded(|| self.work_out_update(shard, shard_bytes, range))
    }

    fn work_out_update(&self, shard: usize, shard_bytes: u64, range: Range<u64>) -> Result<Update> {
        self.check_is_data(shard)?;
        let width = check_range(shard_bytes, &range, self.sub_chunks())?;
        let changed = if range.is_empty() {
            0..0
        } else {
            range.start / width..range.end.div_ceil(width)
        };
        let columns = self.columns(shard, changed.clone())?;
        let areas = (!range.is_empty()).then(|| side_by_side(width, &range));
        let mut parts = Vec::new();
        for area in areas
            .iter()
            .flatten()
            .filter(|it| !it.0.is_empty() && !it.1.is_empty())
        {
            let [start, end] = [area.0.start, area.0.end].map(|at| (at - changed.start) as usize);
            parts.push(UpdatePart::new(
                area,
                &columns[start..end],
                self.parity_shards(),
                width,
            ));
        }

        let mut changes = Vec::new();
        for parity in 0..self.parity_shards() {
            let rows = parts.iter().flat_map(|part| {
                part.in_shard[parity]
                    .iter()
                    .map(|&start| start..start + part.width as u64)
            });
            let ranges = merged(rows.collect());
            let mut total = 0;
            let before: Vec<u64> = (ranges.iter())
                .map(|range| {
                    total += range.end - range.start;
                    total - (range.end - range.start)
                })
                .collect();
            let joined = |&start: &u64| {
                let index = ranges.partition_point(|range| range.end <= start);
                before[index] + (start - ranges[index].start)
            };
            for part in &mut parts {
                part.in_ranges
                    .push(part.in_shard[parity].iter().map(joined).collect());
            }
            changes.push((ranges, total));
        }
        Ok(Update(shared(Inner {
            shard,
            shape: self.shape(),
            shard_bytes,
            sub_chunk_bytes: width,
            range,
            changes,
            parts,
        })))
    }

    /// For each of some sub-chunks of a data shard, the parity sub-chunks that it enters. These are
    /// read off the encoding of stripes that hold a single 1 at each offset.
    fn columns(&self, shard: usize, changed: Range<u64>) -> Result<Vec<Vec<Target>>> {
        const WHAT: &str =
            "parity sub-chunks to go through for one small write (encode the stripe again instead)";
        let (count, rows) = (changed.end - changed.start, self.sub_chunks());
        let stripe_rows = self.shards() as u64 * rows;
        Error::check_limit(WHAT, stripe_rows, MAX_PROBE_BYTES)?;
        Error::check_limit(
            WHAT,
            count * self.parity_shards() as u64 * rows,
            MAX_PROBED_BYTES,
        )?;
        let batch = (MAX_PROBE_BYTES / stripe_rows).min(64) as usize;
        let (mut context, mut columns, mut terms) =
            (Context::new(), list![Vec::new(); count as usize], 0);
        for (index, columns) in columns.chunks_mut(batch).enumerate() {
            let (width, first) = (columns.len(), changed.start as usize + index * batch);
            let zeros = list![0; rows as usize * width];
            let (mut ones, mut parity) =
                (zeros.clone(), list![zeros.clone(); self.parity_shards()]);
            (0..width).for_each(|offset| ones[(first + offset) * width + offset] = 1);
            let data: Vec<&[u8]> = (0..self.data_shards())
                .map(|other| if other == shard { &*ones } else { &*zeros })
                .collect();
            self.encode(&mut context, &data, &mut parity)?;
            terms += parity
                .iter()
                .flatten()
                .filter(|&&factor| factor != 0)
                .count() as u64;
            Error::check_limit(WHAT, terms, MAX_TERMS)?;
            for (parity, factors) in parity.iter().enumerate() {
                for (at, &factor) in factors.iter().enumerate().filter(|entry| *entry.1 != 0) {
                    columns[at % width].push(Target {
                        parity: parity as u8,
                        factor,
                        sub_chunk: (at / width) as u32,
                    });
                }
            }
        }
        Ok(columns)
    }
}

fn merged(mut ranges: Vec<Range<u64>>) -> Vec<Range<u64>> {
    ranges.sort_unstable_by_key(|range| range.start);
    ranges.dedup_by(|next, last| {
        let touches = next.start <= last.end;
        last.end = if touches {
            last.end.max(next.end)
        } else {
            last.end
        };
        touches
    });
    ranges
}

impl Update {
    /// The number of parity shards.
    pub fn parity_shards(&self) -> usize {
        self.0.changes.len()
    }

    /// The ranges of a parity shard that change, ascending and with neighbours merged. Shards are
    /// numbered as everywhere, so the first parity shard is `k`. Any other shard has none.
    ///
    /// # Errors
    /// If there is no such shard.
    pub fn ranges(&self, shard: usize) -> Result<&[Range<u64>]> {
        check_shard(shard, self.0.shape.data + self.parity_shards())?;
        let parity = shard.checked_sub(self.0.shape.data);
        Ok(parity.map_or(&[], |parity| &self.0.changes[parity].0))
    }

    /// Computes the parities for the range's `new` bytes from those for its `old` ones. No input
    /// changes, so the call can be repeated. With a warm context it allocates nothing.
    ///
    /// Each of the `m` entries of both lists is that shard's [`ranges`](Self::ranges) joined. An empty
    /// entry of `new_parity` leaves the shard out. Only the XOR of `old` and `new` matters.
    ///
    /// # Errors
    /// If a count or a length is wrong, every shard is left out, or scratch memory cannot be had.
    pub fn compute(
        &self,
        context: &mut Context,
        old: &[u8],
        new: &[u8],
        old_parity: &[impl AsRef<[u8]>],
        new_parity: &mut [impl AsMut<[u8]>],
    ) -> Result<()> {
        check_count(
            "the list of old parity shards",
            old_parity.len(),
            self.parity_shards(),
        )?;
        let mut inputs = PerInput::new();
        inputs.extend([old, new]);
        inputs.extend(old_parity.iter().map(AsRef::as_ref));
        Job::new(Task::UpdateCompute(self), Window::whole(0))
            .run_plain(context, &inputs, new_parity)
            .map(drop)
    }

    /// As [`compute`](Self::compute), but in place. It is not safe to repeat: applying an update twice
    /// undoes it.
    ///
    /// # Errors
    /// As [`compute`](Self::compute).
    pub fn apply(
        &self,
        context: &mut Context,
        old: &[u8],
        new: &[u8],
        parity: &mut [impl AsMut<[u8]>],
    ) -> Result<()> {
        Job::new(Task::Update(self), Window::whole(0))
            .run_plain(context, &[old, new], parity)
            .map(drop)
    }

    pub(super) fn shape(&self) -> Shape {
        self.0.shape
    }

    /// An empty range has none.
    pub(super) fn parts(&self) -> &[UpdatePart] {
        &self.0.parts
    }

    /// How much it changes of one of the parity shards, counted from 0.
    pub(super) fn changed_bytes(&self, parity: usize) -> u64 {
        self.0.changes[parity].1
    }

    /// The whole shard, if a job's window is that or is zeroed. A caller who ran a job for each of
    /// several windows would apply all of the update each time.
    pub(super) fn window(&self, window: Window) -> Result<Window> {
        let (shard_bytes, width) = (self.0.shard_bytes, self.0.sub_chunk_bytes);
        let allowed = [
            (0, 0),
            (0, Window::TO_END),
            (shard_bytes, Window::TO_END),
            (shard_bytes, width),
        ];
        if window.offset() != 0 || !allowed.contains(&(window.shard_bytes(), window.width())) {
            let reason =
                "an update has its own range, so its job takes no window but the whole shard";
            return Err(Error::BadArguments { reason });
        }
        Ok(Window::whole(shard_bytes))
    }

    /// The name and the length of a job's input: the old bytes, the new ones, or an old parity.
    pub(super) fn input(&self, index: usize) -> (Buffer, u64) {
        let Inner {
            shard,
            range,
            shape,
            ..
        } = &*self.0;
        match index {
            0 => (Buffer::Old(*shard), range.end - range.start),
            1 => (Buffer::New(*shard), range.end - range.start),
            _ => (
                Buffer::Old(shape.data + index - 2),
                self.changed_bytes(index - 2),
            ),
        }
    }

    /// Where a part's rows are in a buffer of its program: their origin, and their distances from it.
    pub(super) fn rows<'a>(
        &self,
        part: &'a UpdatePart,
        index: usize,
        is_whole: bool,
    ) -> (u64, Rows<'a>) {
        let data = Rows::Even(self.0.sub_chunk_bytes);
        match (index.checked_sub(2), is_whole) {
            (None, true) => (part.start, data),
            (None, false) => (part.start - self.0.range.start, data),
            (Some(parity), true) => (0, Rows::Listed(&part.in_shard[parity])),
            (Some(parity), false) => (0, Rows::Listed(&part.in_ranges[parity])),
        }
    }
}
