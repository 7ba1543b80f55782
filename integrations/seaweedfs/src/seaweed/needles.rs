//! Checks the files in a volume, its *needles*, against their own CRCs.
//!
//! The volume is dealt out to the data shards in blocks, so a needle can lie on several servers. Each
//! checks those that it has whole. Of the others it gives *parts*, which are joined elsewhere:
//!
//! ```text
//! | header 16 | data length 4 | data ... | name and other attributes | CRC of the data 4 |
//! |<-------- as it is ------->|<- only its CRC ->|<-------- the last KiB, as it is ------>|
//! ```

use std::collections::BTreeMap;
use std::ops::Range;

use prost::Message;

use super::volume::{Info, SMALL_BLOCK_BYTES, Volume};

const LARGE_BLOCK_BYTES: u64 = 1 << 30;
const HEADER_BYTES: u64 = 16;
const HEAD_BYTES: u64 = HEADER_BYTES + 4;
const TAIL_BYTES: u64 = 1024;
const CRC_BYTES: u64 = 4;
/// More than a needle's attributes can take.
const MOST_ATTRIBUTE_BYTES: u64 = 67_000;
/// No more damaged needles than this are named.
const MOST_NAMED: usize = 1000;

/// By their keys, which are the start of their ids after the volume's and the comma.
pub fn named(keys: &[u64]) -> String {
    let some = Vec::from_iter(keys.iter().take(10).map(|key| format!("{key:02x}")));
    let more = if keys.len() > some.len() {
        " and more"
    } else {
        ""
    };
    format!("the files with the keys {}{more}", some.join(", "))
}

#[derive(Clone, Copy, Debug)]
pub struct Needle {
    pub key: u64,
    /// In the volume.
    pub offset: u64,
    /// Of what lies between its header and its CRC.
    pub size: u32,
}

fn needle_bytes(size: u32) -> u64 {
    HEADER_BYTES + u64::from(size) + CRC_BYTES
}

impl Needle {
    pub fn end(&self) -> u64 {
        self.offset + needle_bytes(self.size)
    }
}

/// How a volume lies in its data shards: rows of large blocks, and then rows of small ones.
#[derive(Clone, Copy, Message)]
pub struct Layout {
    #[prost(uint64, tag = "1")]
    large_bytes: u64,
    #[prost(uint64, tag = "2")]
    large_rows: u64,
    /// Needles of version 1 hold nothing but their data.
    #[prost(bool, tag = "3")]
    is_bare: bool,
}

impl Layout {
    /// As the servers read it.
    pub fn of(volume: &Volume, info: &Info) -> Self {
        let (large_bytes, share) = match (info.block_bytes, info.dat_bytes) {
            (0, 0) => (LARGE_BLOCK_BYTES, volume.shard_bytes.saturating_sub(1)),
            (0, bytes) => (LARGE_BLOCK_BYTES, bytes / u64::from(volume.data_shards)),
            (block_bytes, _) => (block_bytes, volume.shard_bytes),
        };
        Self {
            large_bytes,
            large_rows: share / large_bytes,
            is_bare: info.needle_version == 1,
        }
    }

    /// The data shard that has this byte of the volume.
    pub fn shard_of(&self, volume: &Volume, offset: u64) -> u32 {
        let k = u64::from(volume.data_shards);
        let (block, offset) = match offset.checked_sub(
            self.large_rows
                .saturating_mul(self.large_bytes)
                .saturating_mul(k),
        ) {
            Some(rest) => (SMALL_BLOCK_BYTES, rest),
            None => (self.large_bytes, offset),
        };
        (offset / block % k) as u32
    }

    /// Where in the volume a byte of a data shard is from.
    pub fn locate(&self, volume: &Volume, shard: u32, offset: u64) -> u64 {
        let block = match offset < self.large_rows.saturating_mul(self.large_bytes) {
            true => self.large_bytes.min(volume.shard_bytes),
            false => SMALL_BLOCK_BYTES,
        };
        let within = offset % block;
        (offset - within) * u64::from(volume.data_shards) + u64::from(shard) * block + within
    }
}

#[derive(Clone, Message)]
struct Part {
    #[prost(uint64, tag = "1")]
    key: u64,
    #[prost(uint32, tag = "2")]
    size: u32,
    /// Within the needle.
    #[prost(uint64, tag = "3")]
    start: u64,
    #[prost(bytes, tag = "4")]
    head: Vec<u8>,
    #[prost(uint64, tag = "5")]
    middle_bytes: u64,
    #[prost(fixed32, tag = "6")]
    middle_crc: u32,
    #[prost(bytes, tag = "7")]
    tail: Vec<u8>,
}

impl Part {
    fn end(&self) -> u64 {
        let lengths = [self.start, self.head.len() as u64, self.tail.len() as u64];
        lengths
            .into_iter()
            .fold(self.middle_bytes, u64::saturating_add)
    }

    fn append(&mut self, next: Self) {
        self.head.extend(next.head);
        self.middle_crc =
            crc32c::crc32c_combine(self.middle_crc, next.middle_crc, next.middle_bytes as usize);
        self.middle_bytes = self.middle_bytes.saturating_add(next.middle_bytes);
        self.tail.extend(next.tail);
    }

    /// For a whole needle. One whose attributes are longer than the tail has only its header checked.
    fn is_sound(&self, is_bare: bool) -> Option<bool> {
        let (names, length) = self.head.get(4..)?.split_at_checked(12)?;
        if names != [&self.key.to_be_bytes()[..], &self.size.to_be_bytes()].concat() {
            return Some(false);
        }
        let (mut crc, mut data_bytes) = (self.middle_crc, u64::from(self.size));
        if is_bare && self.size >= 4 {
            crc = crc32c::crc32c_combine(crc32c::crc32c(length), crc, self.middle_bytes as usize);
            data_bytes -= 4;
        } else if !is_bare && self.size > 4 {
            data_bytes = u32::from_be_bytes(length.try_into().ok()?).into();
        } else {
            return Some(true);
        }
        let Some(in_tail) = data_bytes.checked_sub(self.middle_bytes) else {
            return Some(
                u64::from(self.size) - data_bytes.min(self.size.into()) < MOST_ATTRIBUTE_BYTES,
            );
        };
        let (tail, &stored) = self.tail.split_last_chunk()?;
        let crc = crc32c::crc32c_append(crc, tail.get(..in_tail as usize)?);
        // Releases before 3.09 stored it scrambled.
        let scrambled = crc.rotate_right(15).wrapping_add(0xa282_ead8);
        Some([crc, scrambled].contains(&u32::from_be_bytes(stored)))
    }
}

/// What one server found.
#[derive(Clone, Message)]
pub struct Findings {
    #[prost(uint64, repeated, tag = "1")]
    damaged: Vec<u64>,
    #[prost(message, repeated, tag = "2")]
    parts: Vec<Part>,
}

/// It takes each piece of the volume at most once, in any order.
pub struct Checker {
    layout: Layout,
    /// The keys of needles that have failed.
    pub damaged: Vec<u64>,
    /// By key and start. No two of them meet.
    parts: BTreeMap<(u64, u64), Part>,
}

impl Checker {
    pub fn new(layout: Layout) -> Self {
        Self {
            layout,
            damaged: Vec::new(),
            parts: BTreeMap::new(),
        }
    }

    /// Takes bytes from this offset in the volume on. `needles` are in the order of their offsets.
    pub fn scan(&mut self, needles: &[Needle], offset: u64, bytes: &[u8]) {
        let end = offset + bytes.len() as u64;
        let from_first = &needles[needles.partition_point(|it| it.end() <= offset)..];
        for needle in from_first.iter().take_while(|it| it.offset < end) {
            let here = |Range { start, end: stop }: Range<u64>| {
                let place = |at: u64| (at.clamp(offset, end) - offset) as usize;
                &bytes[place(start)..place(stop)]
            };
            let middle_start = needle.offset + HEAD_BYTES;
            let kept = match offset <= needle.offset && needle.end() <= end {
                true => MOST_ATTRIBUTE_BYTES,
                false => TAIL_BYTES,
            };
            let middle_end = needle.end().saturating_sub(kept).max(middle_start);
            let middle = here(middle_start..middle_end);
            self.add_part(Part {
                key: needle.key,
                size: needle.size,
                start: offset.saturating_sub(needle.offset),
                head: here(needle.offset..middle_start).to_vec(),
                middle_bytes: middle.len() as u64,
                middle_crc: crc32c::crc32c(middle),
                tail: here(middle_end..needle.end()).to_vec(),
            });
        }
    }

    fn add_part(&mut self, mut part: Part) {
        let before = self
            .parts
            .range((part.key, 0)..(part.key, part.start))
            .next_back();
        let before = before.filter(|it| it.1.end() == part.start).map(|it| *it.0);
        if let Some(mut before) = before.and_then(|at| self.parts.remove(&at)) {
            before.append(part);
            part = before;
        }
        if let Some(after) = self.parts.remove(&(part.key, part.end())) {
            part.append(after);
        }
        if (part.start, part.end()) != (0, needle_bytes(part.size)) {
            self.parts.insert((part.key, part.start), part);
        } else if part.is_sound(self.layout.is_bare) != Some(true) {
            self.note(part.key);
        }
    }

    pub fn note(&mut self, damaged: u64) {
        if self.damaged.len() < MOST_NAMED {
            self.damaged.push(damaged);
        }
    }

    pub fn add(&mut self, findings: Findings) {
        findings.damaged.into_iter().for_each(|key| self.note(key));
        findings.parts.into_iter().for_each(|it| self.add_part(it));
    }

    pub fn findings(self) -> Findings {
        Findings {
            damaged: self.damaged,
            parts: self.parts.into_values().collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_byte_of_data_is_checked_however_a_needle_is_cut() {
        let data = Vec::from_iter((0..1_500u32).map(|at| (at * 7 % 251) as u8));
        let (key, size) = (9u64, data.len() as u32 + 4 + 30);
        let header = [&[0; 12][..], &key.to_be_bytes(), &size.to_be_bytes()].concat();
        let crc = crc32c::crc32c(&data).to_be_bytes();
        let sound = [&header[..], &1_500u32.to_be_bytes(), &data, &[1; 30], &crc].concat();
        let needles = [Needle {
            key,
            offset: 8,
            size,
        }];
        let damaged = |volume: &[u8], step: usize| {
            let mut all = Checker::new(Layout::default());
            for (at, piece) in volume.chunks(step).enumerate().rev() {
                let mut server = Checker::new(Layout::default());
                server.scan(&needles, (at * step) as u64, piece);
                all.add(server.findings());
            }
            assert!(all.parts.is_empty());
            all.damaged
        };
        for step in [11, 26, 700, 1_560, 5_000] {
            assert!(damaged(&sound, step).is_empty(), "{step}");
            for at in [12, 23, 25, 28, 500, 1_527, sound.len() - 1] {
                let mut rotten = sound.clone();
                rotten[at] ^= 1;
                assert_eq!(damaged(&rotten, step), [key], "{step} {at}");
            }
        }
    }

    #[test]
    fn large_blocks_come_before_small_ones() {
        let (gib, mib) = (LARGE_BLOCK_BYTES, SMALL_BLOCK_BYTES);
        let info = Info::parse(br#"{"datFileSize": "10800000000"}"#);
        let volume = Volume {
            data_shards: 10,
            shard_bytes: info.shard_bytes().unwrap(),
            ..Volume::default()
        };
        assert_eq!(volume.shard_bytes, gib + 6 * mib);
        let locate = |shard, offset| Layout::of(&volume, &info).locate(&volume, shard, offset);
        assert_eq!(locate(3, 5 * mib + 1), 3 * gib + 5 * mib + 1);
        assert_eq!(locate(3, gib + 5 * mib + 1), 10 * gib + 53 * mib + 1);
        for offset in [5 * mib, gib + 5 * mib] {
            assert_eq!(
                Layout::of(&volume, &info).shard_of(&volume, locate(3, offset)),
                3
            );
        }
    }
}
