//! Reading a store: a folder of shards and their manifest.

use std::cell::Cell;
use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use regrow::Code;

use crate::layout::{Layout, Row, Stripe};
use crate::manifest::{self, Manifest};
use crate::status::Status;

pub const MANIFEST_NAME: &str = "manifest.json";

pub fn shard_name(shard: usize) -> String {
    format!("shard-{shard:02}")
}

pub struct Store {
    pub folder: PathBuf,
    pub manifest: Manifest,
    pub code: Code,
    layout: Layout,
    id: u64,
    /// Each shard's file and its length, or why it cannot be opened.
    files: Vec<Result<(File, u64)>>,
    read_bytes: Cell<u64>,
}

/// What reading a whole stripe showed.
pub struct Findings {
    /// From any shard whose copy is sound.
    pub row: Option<Row>,
    /// The shards whose block is absent or wrong: all of them, if there is no row.
    pub bad_blocks: Vec<usize>,
    /// Those, and the shards whose copy of the row is absent or wrong.
    pub damaged: Vec<usize>,
}

fn open_file(path: &Path) -> Result<(File, u64)> {
    // Opening a pipe would wait for ever.
    let metadata = fs::metadata(path)?;
    ensure!(metadata.is_file(), "it is not a regular file");
    Ok((File::open(path)?, metadata.len()))
}

fn read_manifest(path: &Path) -> Result<(Manifest, Code, Layout)> {
    let mut bytes = Vec::new();
    let (file, _) = open_file(path)?;
    file.take(manifest::MAX_BYTES as u64 + 1)
        .read_to_end(&mut bytes)?;
    let manifest = Manifest::parse(&bytes)?;
    let code = Code::new(&manifest.profile)?;
    let layout = Layout::new(&code, manifest.block_bytes)?;
    Ok((manifest, code, layout))
}

impl Store {
    pub fn open(folder: &Path) -> Result<Self> {
        let path = folder.join(MANIFEST_NAME);
        let (manifest, code, layout) = read_manifest(&path).map_err(|error| {
            Status::BadManifest.error(format!("cannot use {}: {error}", path.display()))
        })?;
        let open = |shard| open_file(&folder.join(shard_name(shard)));
        Ok(Self {
            folder: folder.into(),
            files: (0..code.shards()).map(open).collect(),
            id: manifest.checksum(),
            manifest,
            code,
            layout,
            read_bytes: Cell::new(0),
        })
    }

    pub fn stripe_count(&self) -> u64 {
        self.layout.stripe_count(self.manifest.file_bytes)
    }

    pub fn stripes(&self) -> impl Iterator<Item = Stripe> {
        (0..self.stripe_count()).map(|index| self.layout.stripe(self.manifest.file_bytes, index))
    }

    pub fn shard_file_bytes(&self) -> u64 {
        self.layout.shard_file_bytes(self.manifest.file_bytes)
    }

    /// Why a shard's file cannot be opened.
    pub fn absence(&self, shard: usize) -> Option<&anyhow::Error> {
        self.files[shard].as_ref().err()
    }

    /// The shards that are seen to be unsound without reading them: absent, or of the wrong length.
    pub fn plainly_lost(&self) -> Vec<usize> {
        let fits = |shard: usize| matches!(self.files[shard], Ok((_, bytes)) if bytes == self.shard_file_bytes());
        (0..self.code.shards())
            .filter(|&shard| !fits(shard))
            .collect()
    }

    /// Every byte that has been read from the shards' files.
    pub fn read_bytes(&self) -> u64 {
        self.read_bytes.get()
    }

    /// Whether `bytes` could be filled. A failed read is damage like any other.
    pub fn read(&self, shard: usize, offset: u64, bytes: &mut [u8]) -> bool {
        let file = self.files[shard].as_ref();
        let filled = file.is_ok_and(|(file, _)| file.read_exact_at(bytes, offset).is_ok());
        if filled {
            self.read_bytes.update(|total| total + bytes.len() as u64);
        }
        filled
    }

    /// A shard's copy of a stripe's checksums, if it is sound.
    pub fn row_of(&self, shard: usize, stripe: Stripe) -> Option<Row> {
        let mut bytes = vec![0; self.layout.row_bytes()];
        self.read(shard, stripe.row_offset, &mut bytes)
            .then_some(())?;
        Row::open(&bytes, self.id, stripe.index)
    }

    pub fn row(&self, stripe: Stripe) -> Option<Row> {
        (0..self.code.shards()).find_map(|shard| self.row_of(shard, stripe))
    }

    /// Reads a shard's block, and says whether it is sound. If not, `block` is left empty.
    pub fn read_block(&self, shard: usize, stripe: Stripe, row: &Row, block: &mut Vec<u8>) -> bool {
        block.resize(stripe.block_bytes, 0);
        let sound = self.read(shard, stripe.block_offset, block) && row.matches(shard, block);
        if !sound {
            block.clear();
        }
        sound
    }

    /// Reads all of a stripe, leaving its sound blocks in `blocks`.
    pub fn check(&self, stripe: Stripe, blocks: &mut [Vec<u8>]) -> Findings {
        let shards = 0..self.code.shards();
        let rows: Vec<_> = shards
            .clone()
            .map(|shard| self.row_of(shard, stripe))
            .collect();
        let row_is_bad: Vec<bool> = rows.iter().map(Option::is_none).collect();
        let row = rows.into_iter().flatten().next();
        let mut is_sound = |shard: usize| {
            row.as_ref()
                .is_some_and(|row| self.read_block(shard, stripe, row, &mut blocks[shard]))
        };
        let bad_blocks: Vec<usize> = shards.clone().filter(|&shard| !is_sound(shard)).collect();
        let damaged = shards.filter(|shard| row_is_bad[*shard] || bad_blocks.contains(shard));
        Findings {
            row,
            damaged: damaged.collect(),
            bad_blocks,
        }
    }

    /// The error for a stripe whose `bad` shards cannot be rebuilt.
    pub fn beyond_repair(&self, stripe: Stripe, bad: &[usize]) -> anyhow::Error {
        let cause = if bad.len() > self.code.parity_shards() {
            format!("the code can lose at most {}", self.code.parity_shards())
        } else {
            "the others do not determine them".into()
        };
        Status::Unrecoverable.error(format!(
            "cannot recover stripe {} of {}: {} shards are missing or damaged ({}), and {cause}",
            stripe.index,
            self.folder.display(),
            bad.len(),
            crate::output::list(bad),
        ))
    }

    /// The error for a stripe that has no sound row.
    pub fn without_checksums(&self, stripe: Stripe) -> anyhow::Error {
        Status::Unrecoverable.error(format!(
            "cannot recover stripe {} of {}: no shard has its checksums, so all are missing, \
             damaged or from another store",
            stripe.index,
            self.folder.display(),
        ))
    }
}
