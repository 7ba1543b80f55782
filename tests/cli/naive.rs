//! Stores as the manual defines them, and a decoder that looks for them in every file.
//!
//! It shares no code with the command, and takes no notice of names.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use regrow::{Code, Context};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

/// Files by their paths.
pub type Disk = BTreeMap<String, Vec<u8>>;

/// Every file under `root`, hidden ones too.
pub fn read_disk(root: &Path) -> Disk {
    let (mut disk, mut folders) = (Disk::new(), vec![root.to_owned()]);
    while let Some(folder) = folders.pop() {
        for entry in fs::read_dir(folder).unwrap() {
            let path = entry.unwrap().path();
            if path.is_dir() {
                folders.push(path);
            } else {
                let name = path.strip_prefix(root).unwrap().to_str().unwrap();
                disk.insert(name.into(), fs::read(&path).unwrap());
            }
        }
    }
    disk
}

pub fn without_space(text: &[u8]) -> Vec<u8> {
    let bytes = text.iter().copied();
    bytes.filter(|it| !it.is_ascii_whitespace()).collect()
}

/// A part of a store that a decoder can use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Piece {
    Manifest,
    Row { stripe: usize },
    Block { stripe: usize, shard: usize },
}

pub struct Store {
    pub file: Vec<u8>,
    pub code: Code,
    pub manifest: Vec<u8>,
    pub shards: Vec<Vec<u8>>,
    stripe_count: usize,
    /// The rows and blocks, each with its offset in a shard's file.
    pieces: BTreeMap<Piece, (usize, Vec<u8>)>,
}

impl Store {
    pub fn new(file: &[u8], profile: &str, block_bytes: usize) -> Self {
        let code = Code::new(profile).unwrap();
        let (k, n, profile) = (code.data_shards(), code.shards(), code.profile());
        let (file_bytes, file_checksum) = (file.len() as u64, xxh3_64(file));
        let numbers = [1, file_bytes, file_checksum, block_bytes as u64].map(u64::to_le_bytes);
        let id = xxh3_64(&[&numbers.concat(), profile.as_bytes()].concat());
        let manifest = format!(
            "{{\n  \"format\": \"regrow-store\",\n  \"version\": 1,\n  \"profile\": \"{profile}\",\n  \
             \"file_bytes\": {file_bytes},\n  \"file_checksum\": \"{file_checksum:016x}\",\n  \
             \"block_bytes\": {block_bytes},\n  \"checksum\": \"{id:016x}\"\n}}\n"
        );
        let (mut shards, mut rows, mut pieces) =
            (vec![Vec::<u8>::new(); n], Vec::new(), BTreeMap::new());
        for (stripe, data) in file.chunks(k * block_bytes).enumerate() {
            let bytes = (data.len().div_ceil(k)).next_multiple_of(code.sub_chunks() as usize);
            let mut blocks = vec![vec![0; bytes]; n];
            for (block, data) in blocks.iter_mut().zip(data.chunks(bytes)) {
                block[..data.len()].copy_from_slice(data);
            }
            let (data, parity) = blocks.split_at_mut(k);
            code.encode(&mut Context::new(), data, parity).unwrap();
            let mut row = Vec::new();
            for (shard, block) in blocks.into_iter().enumerate() {
                row.extend(xxh3_64(&block).to_le_bytes());
                let offset = shards[shard].len();
                shards[shard].extend(&block);
                pieces.insert(Piece::Block { stripe, shard }, (offset, block));
            }
            row.extend(xxh3_64_with_seed(&row, id.wrapping_add(stripe as u64)).to_le_bytes());
            rows.push(row);
        }
        for (stripe, row) in rows.iter().enumerate() {
            pieces.insert(Piece::Row { stripe }, (shards[0].len(), row.clone()));
            shards.iter_mut().for_each(|shard| shard.extend(row));
        }
        Self {
            file: file.into(),
            code,
            manifest: manifest.into(),
            shards,
            stripe_count: rows.len(),
            pieces,
        }
    }

    /// Whether these bytes are the manifest, but for white space and one wrong, missing or extra byte.
    pub fn has_manifest(&self, bytes: &[u8]) -> bool {
        let [ours, theirs] = [&self.manifest, bytes].map(without_space);
        let same = |(a, b): &(&u8, &u8)| a == b;
        let head = ours.iter().zip(&theirs).take_while(same).count();
        let tail = ours
            .iter()
            .rev()
            .zip(theirs.iter().rev())
            .take_while(same)
            .count();
        ours.len().abs_diff(theirs.len()) <= 1 && head + tail + 1 >= ours.len().max(theirs.len())
    }

    /// The pieces that any of these files has.
    pub fn find<'a>(&self, files: impl Iterator<Item = &'a Vec<u8>>) -> BTreeSet<Piece> {
        let mut found = BTreeSet::new();
        for file in files {
            found.extend(self.has_manifest(file).then_some(Piece::Manifest));
            for (piece, (offset, bytes)) in &self.pieces {
                if file.get(*offset..).is_some_and(|it| it.starts_with(bytes)) {
                    found.insert(*piece);
                }
            }
        }
        found
    }

    /// Whether these pieces hold the manifest and every row, and decode to the file.
    pub fn decodes(&self, found: &BTreeSet<Piece>) -> bool {
        let mut file = Vec::<u8>::new();
        for stripe in 0..self.stripe_count {
            let (mut have, mut want) = (Vec::new(), Vec::new());
            for shard in 0..self.code.shards() {
                let piece = Piece::Block { stripe, shard };
                let block = &self.pieces[&piece].1;
                have.push(if found.contains(&piece) {
                    &block[..]
                } else {
                    &[]
                });
                want.push(vec![0; block.len() - have[shard].len()]);
            }
            if !found.contains(&Piece::Row { stripe })
                || (self.code.decode(&mut Context::new(), &have, &mut want)).is_err()
            {
                return false;
            }
            for shard in 0..self.code.data_shards() {
                file.extend(have[shard].iter().chain(&want[shard]));
            }
        }
        found.contains(&Piece::Manifest) && file.starts_with(&self.file)
    }
}
