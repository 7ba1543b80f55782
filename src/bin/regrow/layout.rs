//! Where things are in a shard's file: a block for each stripe, then a row of checksums for each.

use anyhow::{Result, ensure};
use regrow::Code;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::status::Status;

/// The most that the blocks of one stripe take together. A repair holds about twice this.
const MAX_STRIPE_BYTES: u64 = 16 << 20;
const MAX_BLOCK_BYTES: u64 = 1 << 20;
/// The most that a new store's code may take to solve.
const MAX_SOLVER_BYTES: u64 = 120_000_000;
const CHECKSUM_BYTES: usize = 8;
/// A row that has lost this much of its seal is still vouched for by 32 bits.
const MOST_CUT_SEAL_BYTES: usize = 4;

/// How a code cuts a file into stripes.
#[derive(Clone, Copy)]
pub struct Layout {
    data_shards: u64,
    shards: usize,
    sub_chunks: u64,
    /// Of a full stripe.
    pub block_bytes: u64,
}

impl Layout {
    /// The layout for a new store.
    pub fn choose(code: &Code) -> Result<Self> {
        let (shards, sub_chunks) = (code.shards() as u64, code.sub_chunks());
        if code.solver_bytes() > MAX_SOLVER_BYTES {
            return Err(Status::Usage.error(format!(
                "solving {} takes about {} MB, and this command's memory allows {}; choose a code \
                 with fewer sub-chunks",
                code.profile(),
                code.solver_bytes().div_ceil(1_000_000),
                MAX_SOLVER_BYTES / 1_000_000
            )));
        }
        let room = (MAX_STRIPE_BYTES / shards).min(MAX_BLOCK_BYTES);
        let width = 1 << (room / sub_chunks).max(1).ilog2();
        Self::new(code, width * sub_chunks).map_err(|_| {
            Status::Usage.error(format!(
                "the shortest stripe of {} takes {} bytes, and this command holds at most \
                 {MAX_STRIPE_BYTES} in memory; choose a code with fewer sub-chunks",
                code.profile(),
                shards * sub_chunks
            ))
        })
    }

    pub fn new(code: &Code, block_bytes: u64) -> Result<Self> {
        ensure!(
            block_bytes.is_multiple_of(code.sub_chunks())
                && block_bytes <= MAX_STRIPE_BYTES / code.shards() as u64,
            "blocks of {block_bytes} bytes do not suit {}",
            code.profile()
        );
        Ok(Self {
            data_shards: code.data_shards() as u64,
            shards: code.shards(),
            sub_chunks: code.sub_chunks(),
            block_bytes,
        })
    }

    /// How much of the file a full stripe holds.
    pub fn stripe_data_bytes(self) -> u64 {
        self.block_bytes * self.data_shards
    }

    pub fn stripe_count(self, file_bytes: u64) -> u64 {
        file_bytes.div_ceil(self.stripe_data_bytes())
    }

    /// The length of each shard's blocks together, for this much of a file.
    pub fn coded_bytes(self, file_bytes: u64) -> u64 {
        file_bytes
            .div_ceil(self.data_shards)
            .next_multiple_of(self.sub_chunks)
    }

    pub fn row_bytes(self) -> usize {
        (self.shards + 1) * CHECKSUM_BYTES
    }

    pub fn shard_file_bytes(self, file_bytes: u64) -> u64 {
        self.coded_bytes(file_bytes) + self.stripe_count(file_bytes) * self.row_bytes() as u64
    }

    pub fn stripe(self, file_bytes: u64, index: u64) -> Stripe {
        let data_bytes =
            (file_bytes - index * self.stripe_data_bytes()).min(self.stripe_data_bytes());
        Stripe {
            index,
            data_bytes: data_bytes as usize,
            block_offset: index * self.block_bytes,
            block_bytes: self.coded_bytes(data_bytes) as usize,
            row_offset: self.coded_bytes(file_bytes) + index * self.row_bytes() as u64,
        }
    }
}

/// One stripe's place, which is the same in every shard's file.
#[derive(Clone, Copy)]
pub struct Stripe {
    pub index: u64,
    /// How much of the file it holds.
    pub data_bytes: usize,
    pub block_offset: u64,
    pub block_bytes: usize,
    pub row_offset: u64,
}

impl Stripe {
    /// How much of the file each data block holds, and then zeros without end.
    pub fn data_lengths(self) -> impl Iterator<Item = usize> {
        let starts = (0..).step_by(self.block_bytes);
        starts.map(move |start| self.data_bytes.saturating_sub(start).min(self.block_bytes))
    }
}

/// The checksums of all the blocks of a stripe, and a seal that ties them to that stripe of that
/// store. Every shard has a copy, so that a rebuilt block can be checked after any loss.
#[derive(PartialEq, Eq)]
pub struct Row(Vec<u8>);

impl Row {
    /// A row's bytes before its seal.
    pub fn checksums(blocks: impl Iterator<Item = impl AsRef<[u8]>>) -> Vec<u8> {
        blocks
            .flat_map(|block| xxh3_64(block.as_ref()).to_le_bytes())
            .collect()
    }

    pub fn seal(mut checksums: Vec<u8>, store_id: u64, stripe: u64) -> Self {
        let seal = xxh3_64_with_seed(&checksums, store_id.wrapping_add(stripe));
        checksums.extend(seal.to_le_bytes());
        Self(checksums)
    }

    /// The row with the checksums that these bytes start with, whatever follows them.
    pub fn unsealed(bytes: &[u8], shards: usize, store_id: u64, stripe: u64) -> Option<Self> {
        let checksums = bytes.get(..shards * CHECKSUM_BYTES)?;
        Some(Self::seal(checksums.into(), store_id, stripe))
    }

    /// The row in these bytes, if enough of its seal is there and holds.
    pub fn open(bytes: &[u8], shards: usize, store_id: u64, stripe: u64) -> Option<Self> {
        Self::unsealed(bytes, shards, store_id, stripe).filter(|row| {
            row.0.starts_with(bytes) && row.0.len() - bytes.len() <= MOST_CUT_SEAL_BYTES
        })
    }

    pub fn stored_seal(&self) -> u64 {
        self.0
            .last_chunk()
            .map_or(0, |seal| u64::from_le_bytes(*seal))
    }

    /// Whether a row's bytes, sound or not, have this block's checksum for any shard.
    pub fn lists(bytes: &[u8], block: &[u8]) -> bool {
        let checksum = xxh3_64(block).to_le_bytes();
        bytes.chunks(CHECKSUM_BYTES).any(|it| it == checksum)
    }

    pub fn matches(&self, shard: usize, block: &[u8]) -> bool {
        self.has(shard, xxh3_64(block))
    }

    pub fn has(&self, shard: usize, checksum: u64) -> bool {
        self.0[shard * CHECKSUM_BYTES..][..CHECKSUM_BYTES] == checksum.to_le_bytes()
    }

    pub fn bytes(&self) -> &[u8] {
        &self.0
    }
}
