//! The `.ecsum` file of newer releases: a CRC32C for each block of each of a volume's shards.
//!
//! It does not say which encoding of the volume it is of, and may be stale. So it only settles what the
//! shards themselves leave open, and only if k of them match it.

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use prost::Message;

use super::server::Server;
use super::volume::Volume;
use crate::protocol::{MOST_SCAN_BYTES, WINDOW_BYTES};

/// The magic number and format version 1. The length and the CRC32C of the rest follow, big-endian.
const HEAD: &[u8] = b"ECSU\0\x01";

#[derive(Clone, Message)]
pub struct Checksums {
    #[prost(uint32, tag = "2")]
    block_bytes: u32,
    #[prost(message, repeated, tag = "5")]
    shards: Vec<OfShard>,
}

#[derive(Clone, Message)]
struct OfShard {
    #[prost(uint32, tag = "1")]
    shard: u32,
    #[prost(uint64, tag = "2")]
    covered_bytes: u64,
    /// Little-endian.
    #[prost(bytes, tag = "3")]
    crcs: Vec<u8>,
}

impl Checksums {
    /// The first sound copy that these servers have, and its file.
    pub async fn fetch(volume: &Volume, servers: &[Server]) -> Option<(Self, Bytes)> {
        for server in servers {
            let file = server
                .small_file(volume, ".ecsum")
                .await
                .unwrap_or_default();
            if let Ok(sums) = Self::parse(&file, volume) {
                return Some((sums, file));
            }
        }
        None
    }

    fn parse(file: &[u8], volume: &Volume) -> Result<Self> {
        let rest = file.strip_prefix(HEAD).context("its format is unknown")?;
        let (head, body) = rest.split_at_checked(8).context("it is too short")?;
        let expected = [body.len() as u32, crc32c::crc32c(body)].map(u32::to_be_bytes);
        ensure!(head == expected.as_flattened(), "it is damaged");
        let mut sums = Self::decode(body)?;
        sums.shards.sort_by_key(|it| it.shard);
        let block = sums.block_bytes();
        ensure!(
            block >= WINDOW_BYTES && MOST_SCAN_BYTES.is_multiple_of(block),
            "its blocks have {block} bytes"
        );
        let fits = |(it, shard): (&OfShard, u32)| {
            (it.shard, it.covered_bytes) == (shard, volume.shard_bytes)
                && it.crcs.len() as u64 == 4 * volume.shard_bytes.div_ceil(block)
        };
        let is_complete = sums.shards.len() == volume.shards() as usize;
        ensure!(
            is_complete && sums.shards.iter().zip(0..).all(fits),
            "it is for other shards"
        );
        Ok(sums)
    }

    pub fn block_bytes(&self) -> u64 {
        self.block_bytes.into()
    }

    /// The CRC32C of a whole shard.
    pub fn crc(&self, shard: u32) -> u32 {
        let OfShard {
            covered_bytes,
            crcs,
            ..
        } = &self.shards[shard as usize];
        let blocks = crate::protocol::pieces(0..*covered_bytes, self.block_bytes());
        blocks
            .zip(crcs.as_chunks().0)
            .fold(0, |all, (block, &crc)| {
                let bytes = (block.end - block.start) as usize;
                crc32c::crc32c_combine(all, u32::from_le_bytes(crc), bytes)
            })
    }

    /// Whether these are the checksums of the shard's blocks from `offset` on.
    pub fn agree(&self, shard: u32, offset: u64, crcs: &[u32]) -> bool {
        let stored = self.shards[shard as usize].crcs.as_chunks().0.iter();
        let stored = stored.skip((offset / self.block_bytes()) as usize);
        let stored = stored.take(crcs.len()).map(|&crc| u32::from_le_bytes(crc));
        !crcs.is_empty() && stored.eq(crcs.iter().copied())
    }
}
