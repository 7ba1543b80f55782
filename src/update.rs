//! Small writes: the parities follow a changed range of one data shard without the other data.

use std::ops::Range;

use crate::buffers::{PerShard, check_count, check_length, check_range, check_shard};
use crate::{Buffer, Code, Context, Error, Result, memory};

/// The bytes of parity that working out an update may go through: a few seconds.
const MAX_PROBED_BYTES: u64 = 1 << 32;
/// The memory that it may use for that at once.
const MAX_PROBE_BYTES: u64 = 1 << 28;
const MAX_TERMS: u64 = 1 << 24;
const BYTES_PER_TERM: u64 = 96;
const BLOCK_BYTES: usize = 4096;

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
/// update.apply(&mut context, &[0, 0], b"hi", &mut [&mut shards[2][2..4]])?;
/// shards[0][2..4].copy_from_slice(b"hi");
/// assert_eq!(code.verify(&mut context, &shards)?, Verdict::Consistent);
/// # Ok::<(), regrow::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Update {
    shard: usize,
    data_shards: usize,
    bytes: u64,
    /// For each parity shard.
    ranges: Vec<Vec<Range<u64>>>,
    pieces: Vec<Piece>,
}

/// The changed bytes of one sub-chunk.
#[derive(Clone, Debug)]
struct Piece {
    /// Within the changed range.
    bytes: Range<usize>,
    targets: Vec<Target>,
}

#[derive(Clone, Copy, Debug)]
struct Target {
    parity: u8,
    factor: u8,
    /// At first within the parity shard, and in the end within its joined ranges.
    offset: u64,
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
        check_shard(shard, self.shards())?;
        if shard >= self.data_shards() {
            return Err(Error::NotData {
                shard,
                data_shards: self.data_shards(),
            });
        }
        let width = check_range(shard_bytes, &range, self.sub_chunks())?;
        let changed = if range.is_empty() {
            0..0
        } else {
            range.start / width..range.end.div_ceil(width)
        };
        let (mut pieces, mut touched) = (Vec::new(), vec![Vec::new(); self.parity_shards()]);
        for (sub_chunk, mut targets) in changed.clone().zip(self.columns(shard, changed)?) {
            let (start, end) = (
                range.start.max(sub_chunk * width),
                range.end.min((sub_chunk + 1) * width),
            );
            for target in &mut targets {
                target.offset = target.offset * width + start % width;
                touched[usize::from(target.parity)]
                    .push(target.offset..target.offset + (end - start));
            }
            pieces.push(Piece {
                bytes: (start - range.start) as usize..(end - range.start) as usize,
                targets,
            });
        }

        let ranges: Vec<Vec<Range<u64>>> = touched.into_iter().map(merged).collect();
        let starts = |ranges: &Vec<Range<u64>>| {
            let start = |joined: &mut u64, range: &Range<u64>| {
                Some(std::mem::replace(
                    joined,
                    *joined + (range.end - range.start),
                ))
            };
            ranges.iter().scan(0, start).collect()
        };
        let starts: Vec<Vec<u64>> = ranges.iter().map(starts).collect();
        for target in pieces.iter_mut().flat_map(|piece| &mut piece.targets) {
            let parity = usize::from(target.parity);
            let index = ranges[parity].partition_point(|range| range.end <= target.offset);
            target.offset = starts[parity][index] + (target.offset - ranges[parity][index].start);
        }
        Ok(Update {
            shard,
            data_shards: self.data_shards(),
            bytes: range.end - range.start,
            ranges,
            pieces,
        })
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
        memory::check(2 * stripe_rows * count.min(batch as u64) + count * BYTES_PER_TERM)?;
        let (mut context, mut columns, mut terms) =
            (Context::new(), vec![Vec::new(); count as usize], 0);
        for (index, columns) in columns.chunks_mut(batch).enumerate() {
            let (width, first) = (columns.len(), changed.start as usize + index * batch);
            let zeros = vec![0; rows as usize * width];
            let (mut ones, mut parity) = (zeros.clone(), vec![zeros.clone(); self.parity_shards()]);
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
            memory::check(terms * BYTES_PER_TERM)?;
            for (parity, factors) in parity.iter().enumerate() {
                for (at, &factor) in factors.iter().enumerate().filter(|entry| *entry.1 != 0) {
                    columns[at % width].push(Target {
                        parity: parity as u8,
                        factor,
                        offset: (at / width) as u64,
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
        self.ranges.len()
    }

    /// The ranges of a parity shard that change, ascending and with neighbours merged. Shards are
    /// numbered as everywhere, so the first parity shard is `k`. Any other shard has none.
    ///
    /// # Errors
    /// If there is no such shard.
    pub fn ranges(&self, shard: usize) -> Result<&[Range<u64>]> {
        check_shard(shard, self.data_shards + self.ranges.len())?;
        Ok(shard
            .checked_sub(self.data_shards)
            .map_or(&[], |parity| &self.ranges[parity]))
    }

    /// Brings the parities from the range's `old` bytes to its `new` ones, in place.
    ///
    /// Each of the `m` entries of `parity` is that shard's [`ranges`](Self::ranges) joined, or is
    /// empty to leave the shard out. Only the XOR of `old` and `new` matters. Applying an update
    /// twice undoes it.
    ///
    /// # Errors
    /// If a count or a length is wrong.
    pub fn apply(
        &self,
        context: &mut Context,
        old: &[u8],
        new: &[u8],
        parity: &mut [impl AsMut<[u8]>],
    ) -> Result<()> {
        check_count("parity shards", parity.len(), self.ranges.len())?;
        check_length(Buffer::Old(self.shard), old, self.bytes)?;
        check_length(Buffer::New(self.shard), new, self.bytes)?;
        let mut parity: PerShard<&mut [u8]> = parity.iter_mut().map(AsMut::as_mut).collect();
        for ((bytes, ranges), shard) in parity.iter().zip(&self.ranges).zip(self.data_shards..) {
            if !bytes.is_empty() {
                check_length(
                    Buffer::Output(shard),
                    bytes,
                    ranges.iter().map(|range| range.end - range.start).sum(),
                )?;
            }
        }
        let (kernel, mut difference) = (context.kernel(), [0; BLOCK_BYTES]);
        for Piece { bytes, targets } in &self.pieces {
            let blocks = old[bytes.clone()]
                .chunks(BLOCK_BYTES)
                .zip(new[bytes.clone()].chunks(BLOCK_BYTES));
            for (index, (old, new)) in blocks.enumerate() {
                let difference = &mut difference[..old.len()];
                difference.copy_from_slice(old);
                kernel.mul_add(difference, new, 1);
                for target in targets {
                    let (output, at) = (
                        &mut parity[usize::from(target.parity)],
                        target.offset as usize + index * BLOCK_BYTES,
                    );
                    if !output.is_empty() {
                        kernel.mul_add(&mut output[at..][..old.len()], difference, target.factor);
                    }
                }
            }
        }
        Ok(())
    }
}
