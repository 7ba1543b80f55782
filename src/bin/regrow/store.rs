//! Reading a store: shards and their manifest, in one folder or several.

use std::cell::{Cell, OnceCell};
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use anyhow::Result;
use regrow::Code;

use crate::access::Access;
use crate::atomic;
use crate::folders::{
    Folders, SHARD_PREFIX, is_damage, open_file, resolve, system_error, unusable,
};
use crate::layout::{Layout, Row, Stripe};
use crate::manifest::Manifest;
use crate::status::Status;

/// Where a repair keeps the file at `path` while it still needs what that holds of other shards.
pub fn aside_path(path: &Path) -> PathBuf {
    path.with_file_name(atomic::hidden_name(path, ".regrow-aside"))
}

pub struct Store {
    pub folders: Folders,
    pub code: Code,
    layout: Layout,
    id: u64,
    /// Each shard's file, and then the strays: other files that may hold shards.
    sources: Vec<Source>,
    read_bytes: Cell<u64>,
}

struct Source {
    path: PathBuf,
    /// With its length, or why it cannot be opened.
    file: Result<(File, u64)>,
    /// The first error that the system gave for a read.
    read_error: OnceCell<io::Error>,
}

impl Source {
    fn open(path: PathBuf) -> Self {
        Self {
            file: open_file(&path),
            path,
            read_error: OnceCell::new(),
        }
    }

    /// An error behind which the file may be whole.
    fn error(&self) -> Option<&io::Error> {
        let opening = self.file.as_ref().err().and_then(system_error);
        opening.or(self.read_error.get())
    }

    fn failure(&self, error: &io::Error) -> anyhow::Error {
        Status::Failed.error(format!("cannot read {}: {error}", self.path.display()))
    }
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

fn code_of(manifest: &Manifest) -> Result<(Code, Layout)> {
    let code = Code::new(&manifest.profile)?;
    // Once glibc has freed a large buffer it serves later ones from its heap, whose holes it keeps.
    #[cfg(target_env = "gnu")]
    #[allow(unsafe_code)]
    if crate::layout::is_dear_to_solve(&code) {
        // SAFETY: this only changes a setting of the allocator.
        unsafe { libc::mallopt(libc::M_MMAP_THRESHOLD, 128 << 10) };
    }
    let layout = Layout::new(&code, manifest.block_bytes)?;
    Ok((code, layout))
}

impl Store {
    pub fn open(folders: &[PathBuf]) -> Result<Self> {
        let folders = Folders::open(folders)?;
        let manifest = &folders.manifest;
        let (code, layout) =
            code_of(manifest).map_err(|error| unusable(&folders.manifest_path, &error))?;
        let shard_file_bytes = layout.shard_file_bytes(manifest.file_bytes);
        let mut paths = folders.shard_paths(code.shards(), shard_file_bytes);
        let asides = paths.iter().filter_map(|path| resolve(path));
        let listed = |folder: &PathBuf| atomic::starting_with(folder, SHARD_PREFIX.as_bytes());
        let mut strays: Vec<PathBuf> = folders.all.iter().flat_map(listed).collect();
        strays.extend(asides.map(|path| aside_path(&path)));
        strays.retain(|stray| !paths.contains(stray) && stray.is_file());
        strays.sort();
        paths.extend(strays);
        Ok(Self {
            sources: paths.into_iter().map(Source::open).collect(),
            id: manifest.checksum(),
            folders,
            code,
            layout,
            read_bytes: Cell::new(0),
        })
    }

    pub fn file_bytes(&self) -> u64 {
        self.folders.manifest.file_bytes
    }

    pub fn stripe_count(&self) -> u64 {
        self.layout.stripe_count(self.file_bytes())
    }

    pub fn stripes(&self) -> impl Iterator<Item = Stripe> {
        (0..self.stripe_count()).map(|index| self.layout.stripe(self.file_bytes(), index))
    }

    pub fn shard_file_bytes(&self) -> u64 {
        self.layout.shard_file_bytes(self.file_bytes())
    }

    /// Why a shard's file cannot be opened.
    pub fn absence(&self, shard: usize) -> Option<&anyhow::Error> {
        self.sources[shard].file.as_ref().err()
    }

    /// Where a shard is, or belongs if it is missing.
    pub fn path(&self, shard: usize) -> &Path {
        &self.sources[shard].path
    }

    /// The paths of the shards, and then of the strays. A *source* is an index into these.
    pub fn paths(&self) -> impl ExactSizeIterator<Item = &Path> {
        self.sources.iter().map(|source| &*source.path)
    }

    /// The access of the most private shard, or failing that of the manifest.
    pub fn access(&self) -> io::Result<Access> {
        let shards = self.paths().take(self.code.shards());
        let files = shards.filter(|path| path.is_file());
        files
            .filter_map(|path| Access::of(path).ok())
            .min_by_key(Access::breadth)
            .map_or_else(|| Access::of(&self.folders.manifest_path), Ok)
    }

    /// Fails if a shard could not be read for a reason that is no damage, such as its permissions.
    pub fn check_readable(&self) -> Result<()> {
        for source in &self.sources[..self.code.shards()] {
            if let Some(error) = source.error().filter(|error| !is_damage(error)) {
                return Err(source.failure(error));
            }
        }
        Ok(())
    }

    /// The first of the system's errors. While there is one, no data is known to be lost.
    pub fn read_failure(&self) -> Option<anyhow::Error> {
        let mut sources = self.sources.iter();
        sources.find_map(|source| Some(source.failure(source.error()?)))
    }

    /// The shards that are seen to be unsound without reading them: absent, or of the wrong length.
    pub fn plainly_lost(&self) -> Vec<usize> {
        let fits = |shard: usize| matches!(self.sources[shard].file, Ok((_, bytes)) if bytes == self.shard_file_bytes());
        (0..self.code.shards())
            .filter(|&shard| !fits(shard))
            .collect()
    }

    /// Every byte that has been read from the shards' files.
    pub fn read_bytes(&self) -> u64 {
        self.read_bytes.get()
    }

    /// Whether `bytes` could be filled.
    pub fn read(&self, source: usize, offset: u64, bytes: &mut [u8]) -> bool {
        let source = &self.sources[source];
        let Ok((file, _)) = &source.file else {
            return false;
        };
        let Err(error) = file.read_exact_at(bytes, offset) else {
            self.read_bytes.update(|total| total + bytes.len() as u64);
            return true;
        };
        if error.raw_os_error().is_some() {
            source.read_error.get_or_init(|| error);
        }
        false
    }

    /// A shard's copy of a stripe's checksums, if it is sound.
    pub fn row_of(&self, shard: usize, stripe: Stripe) -> Option<Row> {
        let mut bytes = vec![0; self.layout.row_bytes()];
        self.read(shard, stripe.row_offset, &mut bytes)
            .then_some(())?;
        Row::open(&bytes, self.id, stripe.index)
    }

    pub fn row(&self, stripe: Stripe) -> Option<Row> {
        (0..self.sources.len()).find_map(|source| self.row_of(source, stripe))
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
        let of_strays = (shards.end..self.sources.len()).map(|stray| self.row_of(stray, stripe));
        let row = rows.into_iter().chain(of_strays).flatten().next();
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

    fn name(&self) -> String {
        crate::output::names(&self.folders.all).join(", ")
    }

    fn unrecoverable(&self, message: String) -> anyhow::Error {
        self.read_failure()
            .unwrap_or_else(|| Status::Unrecoverable.error(message))
    }

    /// The error for a stripe whose `bad` shards cannot be rebuilt.
    pub fn beyond_repair(&self, stripe: Stripe, bad: &[usize]) -> anyhow::Error {
        let cause = if bad.len() > self.code.parity_shards() {
            format!("the code can lose at most {}", self.code.parity_shards())
        } else {
            "the others do not determine them".into()
        };
        self.unrecoverable(format!(
            "cannot recover stripe {} of {}: {} shards are missing or damaged ({}), and {cause}",
            stripe.index,
            self.name(),
            bad.len(),
            crate::output::list(bad),
        ))
    }

    /// The error for a stripe that has no sound row.
    pub fn without_checksums(&self, stripe: Stripe) -> anyhow::Error {
        self.unrecoverable(format!(
            "cannot recover stripe {} of {}: no shard has its checksums, so all are missing, \
             damaged or from another store",
            stripe.index,
            self.name(),
        ))
    }
}
