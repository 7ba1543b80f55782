//! Reading the bare shard files of another program, a window at a time.

use std::collections::BTreeMap;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result};
use regrow::Code;

use crate::folders::{check_distinct, is_damage, open_file, system_error};
use crate::output;
use crate::status::Status;

/// What the windows of all shards take together.
const MEMORY_BYTES: u64 = 16 << 20;

pub struct Files<'a> {
    paths: &'a [PathBuf],
    /// Each file and its length, or `None` if it is absent.
    files: Vec<Option<(File, u64)>>,
    /// The length of most files.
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
        let files: Vec<_> = paths.iter().map(open).collect::<Result<_>>()?;
        let mut votes = BTreeMap::new();
        for &(_, length) in files.iter().flatten() {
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
        Ok(Self {
            paths,
            files,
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

    pub fn path(&self, shard: usize) -> &Path {
        &self.paths[shard]
    }

    /// `None` for a file that is absent.
    pub fn length(&self, shard: usize) -> Option<u64> {
        Some(self.files[shard].as_ref()?.1)
    }

    /// The files of these shards, for a message.
    pub fn names(&self, shards: &[usize]) -> String {
        let name = |&shard: &usize| self.path(shard).display().to_string();
        Vec::from_iter(shards.iter().map(name)).join(", ")
    }

    /// Whether the last numbers in the files' names count up by one, as far as they have any.
    pub fn are_numbered_in_turn(&self) -> bool {
        let number = |path: &PathBuf| {
            let name = path.file_name()?.to_str()?;
            name.rsplit(|c: char| !c.is_ascii_digit())
                .find_map(|it| it.parse::<u64>().ok())
        };
        let numbers = Vec::from_iter(self.paths.iter().filter_map(number));
        numbers.is_sorted_by(|a, b| b.checked_sub(*a) == Some(1))
    }

    /// Gives `visit` the blocks of one window after another, for as long as it returns true.
    pub fn scan(
        &self,
        verb: &'static str,
        mut visit: impl FnMut(Window, &[Vec<u8>]) -> Result<bool>,
    ) -> Result<()> {
        let progress = output::progress(verb, Some(self.shard_bytes));
        let mut blocks = vec![Vec::new(); self.files.len()];
        for window in self.windows() {
            self.read(window, &mut blocks)?;
            if !visit(window, &blocks)? {
                break;
            }
            progress.inc(window.width as u64 * self.sub_chunks);
        }
        Ok(())
    }

    fn windows(&self) -> impl Iterator<Item = Window> + use<> {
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

    /// Reads each shard's block. That of a file that is absent, or has a bad sector here, is empty.
    /// A short file is filled up with zeros.
    fn read(&self, window: Window, blocks: &mut [Vec<u8>]) -> Result<()> {
        for ((file, block), path) in self.files.iter().zip(blocks).zip(self.paths) {
            block.clear();
            let Some((file, length)) = file else { continue };
            block.resize(window.width * self.sub_chunks as usize, 0);
            let mut pieces = block.chunks_mut(window.width).zip(window.offsets());
            let read = |(piece, offset): (&mut [u8], u64)| {
                let bytes = length.saturating_sub(offset).min(window.width as u64);
                file.read_exact_at(&mut piece[..bytes as usize], offset)
            };
            match pieces.try_for_each(read) {
                Err(error) if is_damage(&error) => block.clear(),
                read => read.with_context(|| format!("cannot read {}", path.display()))?,
            }
        }
        Ok(())
    }
}
