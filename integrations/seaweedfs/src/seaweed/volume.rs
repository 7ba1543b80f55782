//! An erasure-coded volume: its code, the names of its files, and what its `.vif` says.

use std::ops::Range;

use anyhow::{Result, ensure};
use prost::Message;
use regrow::Code;
use serde_json::Value;

use crate::protocol::{WINDOW_BYTES, Windows};

/// SeaweedFS has no more.
pub const MOST_SHARDS: u32 = 32;
/// k and m, unless a volume says otherwise.
const USUAL_COUNTS: (u32, u32) = (10, 4);
/// Every shard is a multiple of this.
pub const SMALL_BLOCK_BYTES: u64 = 1 << 20;

#[derive(Clone, PartialEq, Message)]
pub struct Volume {
    #[prost(uint32, tag = "1")]
    pub id: u32,
    #[prost(string, tag = "2")]
    pub collection: String,
    #[prost(uint32, tag = "3")]
    pub data_shards: u32,
    #[prost(uint32, tag = "4")]
    pub parity_shards: u32,
    #[prost(uint64, tag = "5")]
    pub shard_bytes: u64,
}

impl Volume {
    pub fn shards(&self) -> u32 {
        self.data_shards.saturating_add(self.parity_shards)
    }

    /// Refuses what SeaweedFS could not have made, such as a name that leads to another folder.
    pub fn check(&self, shards: &[u32]) -> Result<()> {
        let name = &self.collection;
        ensure!(
            name.len() <= 200 && !name.contains(['/', '\\', '\0']),
            "{name:?} is not the name of a collection"
        );
        let (k, m) = (self.data_shards, self.parity_shards);
        ensure!(
            k > 0 && m > 0 && self.shards() <= MOST_SHARDS,
            "no volume has {k} + {m} shards"
        );
        ensure!(
            (1..1 << 43).contains(&self.shard_bytes),
            "no shard has {} bytes",
            self.shard_bytes
        );
        ensure!(
            shards.is_sorted_by(|a, b| a < b) && shards.iter().all(|&it| it < self.shards()),
            "{shards:?} are not ascending shards of the volume"
        );
        Ok(())
    }

    pub fn check_windows(&self, Windows { shard, numbers }: &Windows) -> Result<()> {
        self.check(&[*shard])?;
        let exists = numbers.last().is_some_and(|it| self.windows().contains(it));
        ensure!(
            exists && numbers.is_sorted_by(|a, b| a < b),
            "shard {shard} has no such windows"
        );
        Ok(())
    }

    pub fn code(&self) -> Result<Code> {
        let (k, m) = (self.data_shards, self.parity_shards);
        Ok(Code::new(&format!("rs k={k} m={m} matrix=backblaze"))?)
    }

    /// The name of one of its files.
    pub fn file(&self, extension: &str) -> String {
        let joint = if self.collection.is_empty() { "" } else { "_" };
        format!("{}{joint}{}{extension}", self.collection, self.id)
    }

    pub fn windows(&self) -> Range<u32> {
        0..self.shard_bytes.div_ceil(WINDOW_BYTES) as u32
    }

    /// Where a window lies in each shard.
    pub fn window(&self, number: u32) -> Range<u64> {
        let start = u64::from(number) * WINDOW_BYTES;
        start..self.shard_bytes.min(start + WINDOW_BYTES)
    }

    /// The length of these windows together.
    pub fn bytes_in(&self, numbers: &[u32]) -> u64 {
        let ranges = numbers.iter().map(|&it| self.window(it));
        ranges.map(|it| it.end - it.start).sum()
    }
}

pub fn extension(shard: u32) -> String {
    format!(".ec{shard:02}")
}

/// A `.vif`. What an older release does not record is 0, and so is everything in a damaged one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Info {
    /// The length of the volume that was encoded.
    pub dat_bytes: u64,
    /// When it was encoded, which tells one encoding from another.
    pub generation: u64,
    /// The length of every block, if they have only one.
    pub block_bytes: u64,
    pub needle_version: u64,
    pub expires_at: u64,
    counts: (u32, u32),
}

impl Info {
    pub fn parse(file: &[u8]) -> Self {
        let info: Value = serde_json::from_slice(file).unwrap_or_default();
        // Numbers of 64 bits are written as strings.
        let number = |it: &Value| it.as_u64().or_else(|| it.as_str()?.parse().ok());
        let of = |path: &str| info.pointer(path).and_then(number).unwrap_or(0);
        let count = |path| of(path).min(MOST_SHARDS.into()) as u32;
        Self {
            dat_bytes: of("/datFileSize"),
            generation: of("/ecShardConfig/encodeTsNs"),
            block_bytes: of("/ecShardConfig/blockSize"),
            needle_version: of("/version"),
            expires_at: of("/expireAtSec"),
            counts: (
                count("/ecShardConfig/dataShards"),
                count("/ecShardConfig/parityShards"),
            ),
        }
    }

    /// k and m.
    pub fn counts(&self) -> (u32, u32) {
        match self.counts.0 {
            0 => USUAL_COUNTS,
            _ => self.counts,
        }
    }

    pub fn shard_bytes(&self) -> Option<u64> {
        let share = self.dat_bytes.div_ceil(self.counts().0.into());
        let bytes = share.checked_next_multiple_of(self.block_bytes.max(SMALL_BLOCK_BYTES));
        bytes.filter(|&it| it > 0)
    }

    /// Whether both are of one encoding, if both tell.
    pub fn is_same_encoding(&self, other: &Self) -> Option<bool> {
        let marks = |it: &Self| (it.dat_bytes, it.generation, it.block_bytes);
        (self.dat_bytes > 0 && other.dat_bytes > 0).then(|| marks(self) == marks(other))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_and_numbers_that_no_volume_has_are_refused() {
        let sound = Volume {
            id: 7,
            collection: "my.photos".into(),
            data_shards: 10,
            parity_shards: 4,
            shard_bytes: 1,
        };
        assert!(sound.check(&[0, 13]).is_ok());
        assert_eq!(sound.file(&extension(3)), "my.photos_7.ec03");
        for shards in [&[14][..], &[3, 3], &[4, 3]] {
            assert!(sound.check(shards).is_err(), "{shards:?}");
        }
        let changes: [fn(&mut Volume); 6] = [
            |it| it.collection = "../other".into(),
            |it| it.collection = "/etc/x".into(),
            |it| it.parity_shards = u32::MAX,
            |it| it.data_shards = 0,
            |it| it.shard_bytes = 0,
            |it| it.shard_bytes = u64::MAX,
        ];
        for change in changes {
            let mut volume = sound.clone();
            change(&mut volume);
            assert!(volume.check(&[]).is_err(), "{volume:?}");
        }
    }
}
