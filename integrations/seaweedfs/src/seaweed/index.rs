//! A volume's index, `.ecx`, and its journal of deletions, `.ecj`.
//!
//! An entry is a needle's key, offset and size, in the order of the keys. A deletion is recorded on
//! one server only: older releases mark the entry and add the key to the journal, newer ones only do
//! the second, and `ec.rebuild` turns the journal into marks.

use std::collections::BTreeSet;

use anyhow::Result;
use bytes::BytesMut;
use futures_util::StreamExt;
use prost::Message;

use super::needles::Needle;
use super::server::Content;

const KEY_BYTES: usize = 8;
/// What stands in place of a deleted needle's size.
const MARK: [u8; 4] = [0xff; 4];

/// A file's length and CRC32C.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Message)]
pub struct Summary {
    #[prost(uint64, tag = "1")]
    pub bytes: u64,
    #[prost(fixed32, tag = "2")]
    pub crc: u32,
}

impl Summary {
    pub fn add(&mut self, piece: &[u8]) {
        self.bytes += piece.len() as u64;
        self.crc = crc32c::crc32c_append(self.crc, piece);
    }
}

/// Gives a file in pieces of whole entries, but for a ragged end.
pub struct Entries {
    content: Content,
    entry_bytes: usize,
    rest: BytesMut,
}

impl Entries {
    pub fn new(content: Content, entry_bytes: usize) -> Self {
        Self {
            content,
            entry_bytes,
            rest: BytesMut::new(),
        }
    }

    pub async fn next(&mut self) -> Result<Option<BytesMut>> {
        let Some(piece) = self.content.next().await else {
            return Ok(Some(self.rest.split()).filter(|rest| !rest.is_empty()));
        };
        self.rest.extend_from_slice(&piece?);
        let whole = self.rest.len() - self.rest.len() % self.entry_bytes;
        Ok(Some(self.rest.split_to(whole)))
    }
}

fn key_of(entry: &[u8]) -> u64 {
    entry
        .first_chunk()
        .map_or(0, |&key| u64::from_be_bytes(key))
}

fn is_marked(entry: &[u8]) -> bool {
    entry.ends_with(&MARK)
}

/// Marks the entries whose keys are among `deleted`, which is in order.
pub fn mark(entries: &mut [u8], entry_bytes: usize, deleted: &[u64]) {
    for entry in entries.chunks_exact_mut(entry_bytes) {
        if deleted.binary_search(&key_of(entry)).is_ok() {
            entry[entry_bytes - MARK.len()..].copy_from_slice(&MARK);
        }
    }
}

/// The needle of an entry, unless it is deleted.
fn needle_of(entry: &[u8]) -> Option<Needle> {
    let (place, &size) = entry.get(KEY_BYTES..)?.split_last_chunk()?;
    // Builds for large disks have a fifth byte, which is the highest.
    let (&low, high) = place.split_first_chunk()?;
    let units =
        u64::from(u32::from_be_bytes(low)) | high.first().map_or(0, |&it| u64::from(it) << 32);
    Some(Needle {
        key: key_of(entry),
        offset: Some(8 * units).filter(|&it| it > 0)?,
        size: i32::from_be_bytes(size).try_into().ok()?,
    })
}

/// One copy of an index, and its journal.
#[derive(Default)]
pub struct Copy {
    /// With the needles that were known to be deleted marked.
    pub summary: Summary,
    /// The other needles that it has deleted.
    pub deleted: BTreeSet<u64>,
    /// Those that were known to be deleted, and that it still serves.
    pub served: Vec<Needle>,
}

impl Copy {
    pub async fn read_journal(journal: Option<Content>) -> Result<BTreeSet<u64>> {
        let mut deleted = BTreeSet::new();
        if let Some(journal) = journal {
            let mut keys = Entries::new(journal, KEY_BYTES);
            while let Some(keys) = keys.next().await? {
                deleted.extend(keys.chunks_exact(KEY_BYTES).map(key_of));
            }
        }
        Ok(deleted)
    }

    /// An absent index counts as an empty one.
    pub async fn read(
        index: Option<Content>,
        journal: BTreeSet<u64>,
        entry_bytes: usize,
        known: &[u64],
    ) -> Result<Self> {
        let mut copy = Self {
            deleted: journal,
            ..Self::default()
        };
        let is_known = |key: &u64| known.binary_search(key).is_ok();
        if let Some(index) = index {
            let mut entries = Entries::new(index, entry_bytes);
            while let Some(mut entries) = entries.next().await? {
                for entry in entries.chunks_exact(entry_bytes) {
                    let key = key_of(entry);
                    if is_marked(entry) {
                        copy.deleted.insert(key);
                    } else if is_known(&key) && !copy.deleted.contains(&key) {
                        copy.served.extend(needle_of(entry));
                    }
                }
                mark(&mut entries, entry_bytes, known);
                copy.summary.add(&entries);
            }
        }
        copy.deleted.retain(|key| !is_known(key));
        Ok(copy)
    }
}

/// The needles that are not deleted and are `wanted`, in the order of their offsets, and the summary
/// of the index with `deleted` marked.
pub async fn needles(
    index: Content,
    entry_bytes: usize,
    deleted: &[u64],
    wanted: impl Fn(&Needle) -> bool,
) -> Result<(Vec<Needle>, Summary)> {
    let (mut needles, mut summary) = (Vec::new(), Summary::default());
    let mut entries = Entries::new(index, entry_bytes);
    while let Some(mut entries) = entries.next().await? {
        mark(&mut entries, entry_bytes, deleted);
        summary.add(&entries);
        let live = entries.chunks_exact(entry_bytes).filter_map(needle_of);
        needles.extend(live.filter(&wanted));
    }
    needles.sort_unstable_by_key(|it| it.offset);
    Ok((needles, summary))
}
