//! Reading the bare shard files of another program, a window at a time.

use std::collections::BTreeMap;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use anyhow::{Context as _, Result};
use regrow::Code;

use crate::folders::{check_distinct, is_damage, open_file, system_error};
use crate::status::Status;

/// What the windows of all shards take together.
const MEMORY_BYTES: u64 = 16 << 20;

pub struct Files<'a> {
    paths: &'a [PathBuf],
    /// `None` for a file that is absent or of another length than most.
    files: Vec<Option<File>>,
    /// `None` for a file that is absent.
    pub lengths: Vec<Option<u64>>,
    pub shard_bytes: u64,
    /// What a file holds of one stripe.
    chunk_bytes: u64,
    sub_chunks: u64,
}

/// The same bytes of each sub-chunk of a chunk.
#[derive(Clone, Copy)]
pub struct Window {
    pub offset: u64,
    pub width: usize,
    stride: u64,
}

impl Window {
    /// Where each piece of a block is in its file.
    pub fn offsets(self) -> impl Iterator<Item = u64> {
        (0..).map(move |piece| self.offset + piece * self.stride)
    }
}

impl<'a> Files<'a> {
    pub fn open(paths: &'a [PathBuf], code: &Code, chunk_bytes: Option<u64>) -> Result<Self> {
        let usage = |message: String| Err(Status::Usage.error(message));
        if paths.len() != code.shards() {
            return usage(format!(
                "the code has {} shards, but {} files are named; name every shard's file, in \
                 order, absent ones too",
                code.shards(),
                paths.len()
            ));
        }
        check_distinct(paths)?;
        let open = |path: &PathBuf| match open_file(path) {
            Err(error) if error.is::<std::io::Error>() && system_error(&error).is_none() => {
                Ok(None)
            }
            opened => (opened.map(Some)).with_context(|| format!("cannot read {}", path.display())),
        };
        let opened: Vec<_> = paths.iter().map(open).collect::<Result<_>>()?;
        let lengths: Vec<_> = (opened.iter().map(|file| Some(file.as_ref()?.1))).collect();
        let mut votes = BTreeMap::new();
        for &length in lengths.iter().flatten() {
            *votes.entry(length).or_insert(0) += 1;
        }
        // Empty files are no shards of one that has bytes, however many they are.
        let usual = (votes.iter()).max_by_key(|&(&length, &count)| (length > 0, count, length));
        let shard_bytes = usual.map_or(0, |(&length, _)| length);

        let sub_chunks = code.sub_chunks();
        let chunk_bytes = chunk_bytes.unwrap_or(shard_bytes);
        if !chunk_bytes.is_multiple_of(sub_chunks) || !shard_bytes.is_multiple_of(chunk_bytes) {
            return usage(format!(
                "files of {shard_bytes} bytes are no whole chunks of {chunk_bytes} bytes with \
                 {sub_chunks} equal sub-chunks; check the profile and --chunk-size"
            ));
        }
        let usable = |opened: Option<(File, u64)>| {
            opened.and_then(|(file, length)| (length == shard_bytes).then_some(file))
        };
        Ok(Self {
            paths,
            files: opened.into_iter().map(usable).collect(),
            lengths,
            shard_bytes,
            // Without sub-chunks, stripes that are joined are one stripe.
            chunk_bytes: if sub_chunks == 1 {
                shard_bytes
            } else {
                chunk_bytes
            },
            sub_chunks,
        })
    }

    pub fn is_usable(&self, shard: usize) -> bool {
        self.files[shard].is_some()
    }

    pub fn windows(&self) -> impl Iterator<Item = Window> + use<> {
        let stride = self.chunk_bytes / self.sub_chunks;
        let step = (MEMORY_BYTES / self.files.len() as u64 / self.sub_chunks).max(1);
        let chunks = (0..self.shard_bytes).step_by(self.chunk_bytes.max(1) as usize);
        chunks.flat_map(move |chunk| {
            (0..stride).step_by(step as usize).map(move |at| Window {
                offset: chunk + at,
                width: step.min(stride - at) as usize,
                stride,
            })
        })
    }

    /// Reads each shard's block. That of a file that is unusable, or has a bad sector here, is empty.
    pub fn read(&self, window: Window, blocks: &mut [Vec<u8>]) -> Result<()> {
        for ((file, block), path) in self.files.iter().zip(blocks).zip(self.paths) {
            block.clear();
            let Some(file) = file else { continue };
            block.resize(window.width * self.sub_chunks as usize, 0);
            let mut pieces = block.chunks_mut(window.width).zip(window.offsets());
            match pieces.try_for_each(|(piece, offset)| file.read_exact_at(piece, offset)) {
                Err(error) if is_damage(&error) => block.clear(),
                read => read.with_context(|| format!("cannot read {}", path.display()))?,
            }
        }
        Ok(())
    }
}
