//! A short, random, linear hash of each row of a shard.
//!
//! Each byte of a fingerprint is the XOR of some bytes of its row, at offsets that depend only on the
//! seed. Every code treats all offsets alike, so the fingerprints of a stripe are a stripe too.
//!
//! The row is cut into lines of 64 bytes. Each line is added to a random one of 64 buckets, in each of
//! 8 tables, and each byte of the result is the sum of a random half of the tables' bytes. A damaged
//! line vanishes from a table only if it falls into the one bucket where other damage cancels it, and
//! tables that are not all zero give 48 zero bytes with a probability of at most 2^-48. So damage that
//! does not depend on the seed is missed with a probability of at most 64^-8 + 2^-48 = 2^-47.
//!
//! Hosts of different releases compare fingerprints, so the result is fixed for ever.

use std::ops::Range;

use super::{Binding, Scratch, Workspace};
use crate::base::Result;
use crate::base::random::Random;
use crate::kernel::Region;

/// The length of the fingerprint of one sub-chunk.
pub const FINGERPRINT_BYTES: usize = 48;

const LINE_BYTES: usize = 64;
const BUCKETS: usize = 64;
const TABLES: usize = 8;
const TABLES_BYTES: usize = TABLES * BUCKETS * LINE_BYTES;
/// A row is copied out of its segments in blocks of this length.
const BLOCK_BYTES: usize = 4096;

type Line = [u8; LINE_BYTES];

pub(crate) struct Fingerprints<'a> {
    pub shard: Binding<'a>,
    pub rows: usize,
    /// The offsets within a sub-chunk that the binding's rows hold.
    pub columns: Range<u64>,
    pub seed: u64,
}

impl Fingerprints<'_> {
    pub(crate) fn scratch() -> Scratch {
        Scratch {
            bytes: TABLES_BYTES + BLOCK_BYTES,
            ..Scratch::default()
        }
    }

    pub(crate) fn write(
        &self,
        workspace: &mut Workspace,
        stripes: Range<u64>,
        output: &Binding,
    ) -> Result<()> {
        workspace.reserve(Self::scratch())?;
        let (tables, rest) = workspace.bytes.split_at_mut(TABLES_BYTES);
        // Scrambled, so that seeds which count up give unrelated choices.
        let mut seeds = Random::new(self.seed);
        let (line_seed, fold_seed) = (seeds.next(), seeds.next());
        for (stripe, row) in stripes.flat_map(|stripe| (0..self.rows).map(move |row| (stripe, row)))
        {
            tables.fill(0);
            let mut column = self.columns.start;
            while column < self.columns.end {
                // The lines at a window's ends are padded with zeros.
                let skipped = (column % LINE_BYTES as u64) as usize;
                let bytes =
                    (self.columns.end - column).min((BLOCK_BYTES - skipped) as u64) as usize;
                let block = &mut rest[..(skipped + bytes).next_multiple_of(LINE_BYTES)];
                block[..skipped].fill(0);
                block[skipped + bytes..].fill(0);
                let offset = self.shard.offset(row) + (column - self.columns.start);
                let room = Region::of_mut(&mut block[skipped..skipped + bytes]);
                self.shard.read(stripe, offset, room);
                let random = Random::new(line_seed).skipping(column / LINE_BYTES as u64);
                scatter(block.as_chunks().0, random, tables.as_chunks_mut().0);
                column += bytes as u64;
            }
            let print = fold(tables, fold_seed);
            output.write(stripe, (row * FINGERPRINT_BYTES) as u64, Region::of(&print));
        }
        Ok(())
    }
}

fn scatter(lines: &[Line], mut random: Random, buckets: &mut [Line]) {
    let buckets = &mut buckets[..TABLES * BUCKETS];
    for &line in lines {
        for (table, choice) in random.next().to_le_bytes().into_iter().enumerate() {
            let bucket = &mut buckets[table * BUCKETS + usize::from(choice) % BUCKETS];
            *bucket = std::array::from_fn(|at| bucket[at] ^ line[at]);
        }
    }
}

/// Each byte of the tables has a random bit for each byte of the result, and goes into it if that is set.
fn fold(tables: &[u8], seed: u64) -> [u8; FINGERPRINT_BYTES] {
    let mut sums = [[0; 8]; FINGERPRINT_BYTES / 8];
    let words = tables
        .as_chunks()
        .0
        .iter()
        .map(|&it| u64::from_le_bytes(it));
    for (word, at) in words.zip(0..).filter(|&(word, _)| word != 0) {
        let mut random = Random::new(seed).skipping(at * sums.len() as u64);
        for sums in &mut sums {
            let choices = random.next();
            for (bit, sum) in sums.iter_mut().enumerate() {
                *sum ^= word & ((choices >> bit & 0x0101_0101_0101_0101) * 0xff);
            }
        }
    }
    let bytes = |at: usize| sums.as_flattened()[at].to_le_bytes();
    std::array::from_fn(|at| bytes(at).iter().fold(0, |a, b| a ^ b))
}
