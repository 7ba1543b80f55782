//! Reading a store: shards and their manifest, in one folder or several.

use std::cell::{Cell, OnceCell};
use std::cmp::Reverse;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use anyhow::Result;
use regrow::Code;

use crate::access::Access;
use crate::folders::{is_damage, open_file, resolve, system_error};
use crate::holdings::{Holdings, Kind, shard_name, unusable};
use crate::layout::{Layout, Row, Stripe};
use crate::manifest::Manifest;
use crate::rows::Remade;
use crate::spread::Spread;
use crate::status::Status;

/// A *source* is a file that may hold blocks, and a *place* is a source with a shard's name.
/// Source i is the place of shard i. Its duplicates in other folders follow, and then the other sources.
pub struct Store {
    pub holdings: Holdings,
    pub manifest: Manifest,
    /// The copy that was read.
    pub manifest_path: PathBuf,
    pub code: Code,
    layout: Layout,
    id: u64,
    sources: Vec<Source>,
    /// The shard that belongs in each place.
    pub places: Vec<usize>,
    remade: OnceCell<Option<Remade>>,
    read_bytes: Cell<u64>,
}

struct Source {
    path: PathBuf,
    folder: usize,
    /// Or why it cannot be opened.
    length: Result<u64>,
    /// Only places stay open, since the other sources may be more than a process can hold.
    file: Option<File>,
    /// The first error that the system gave for a read.
    read_error: OnceCell<io::Error>,
}

impl Source {
    fn open(path: PathBuf, folder: usize, is_place: bool) -> Self {
        let (file, length) = match open_file(&path) {
            Ok((file, length)) => (is_place.then_some(file), Ok(length)),
            Err(error) => (None, Err(error)),
        };
        Self {
            path,
            folder,
            length,
            file,
            read_error: OnceCell::new(),
        }
    }

    /// An error behind which the file may be whole.
    fn error(&self) -> Option<&io::Error> {
        let opening = self.length.as_ref().err().and_then(system_error);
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
    /// The shards that have no sound block in any place: all of them, if there is no row.
    pub bad_blocks: Vec<usize>,
    /// The places whose block or row is absent or wrong.
    pub damaged: Vec<usize>,
}

fn code_of(manifest: &Manifest) -> Result<(Code, Layout)> {
    let code = Code::new(&manifest.profile)?;
    let layout = Layout::new(&code, manifest.block_bytes)?;
    Ok((code, layout))
}

/// The sources, and the shard of each place. A shard that is nowhere belongs in the folder that
/// holds the fewest.
fn sources_of(holdings: &Holdings, shards: usize, length: u64) -> (Vec<Source>, Vec<usize>) {
    let (mut copies, mut others) = (Vec::from_iter((0..shards).map(|_| Vec::new())), Vec::new());
    let mut counts = vec![0; holdings.folders.len()];
    for (index, folder) in holdings.folders.iter().enumerate() {
        for entry in &folder.files {
            let open = |is_place| Source::open(entry.path.clone(), index, is_place);
            match entry.kind {
                Kind::Shard(shard) if shard < shards => {
                    copies[shard].push(open(true));
                    counts[index] += 1;
                }
                _ => others.push(open(false)),
            }
        }
    }
    let (mut sources, mut places) = (Vec::new(), Vec::from_iter(0..shards));
    for (shard, copies) in copies.iter_mut().enumerate() {
        if copies.is_empty() {
            let emptiest = (0..counts.len()).min_by_key(|&folder| counts[folder]);
            let home = emptiest.unwrap_or(0);
            counts[home] += 1;
            let path = holdings.folders[home].path.join(shard_name(shard));
            copies.push(Source::open(path, home, true));
        }
        copies.sort_by_key(|copy| {
            let bytes = copy.length.as_ref().ok().copied();
            (bytes != Some(length), Reverse(bytes))
        });
        sources.push(copies.remove(0));
        places.extend(copies.iter().map(|_| shard));
    }
    sources.extend(copies.into_iter().flatten().chain(others));
    (sources, places)
}

impl Store {
    pub fn open(folders: &[PathBuf]) -> Result<Self> {
        let holdings = Holdings::survey(folders)?;
        let (path, manifest) = holdings.store()?;
        let (code, layout) = code_of(manifest).map_err(|error| unusable(path, &error))?;
        let length = layout.shard_file_bytes(manifest.file_bytes);
        let (sources, places) = sources_of(&holdings, code.shards(), length);
        Ok(Self {
            id: manifest.checksum(),
            manifest: manifest.clone(),
            manifest_path: path.clone(),
            holdings,
            code,
            layout,
            sources,
            places,
            remade: OnceCell::new(),
            read_bytes: Cell::new(0),
        })
    }

    pub fn file_bytes(&self) -> u64 {
        self.manifest.file_bytes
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

    /// Why a source cannot be opened.
    pub fn absence(&self, source: usize) -> Option<&anyhow::Error> {
        self.sources[source].length.as_ref().err()
    }

    pub fn length(&self, source: usize) -> Option<u64> {
        self.sources[source].length.as_ref().ok().copied()
    }

    /// Where a source is, or belongs if it is missing.
    pub fn path(&self, source: usize) -> &Path {
        &self.sources[source].path
    }

    pub fn paths(&self) -> impl ExactSizeIterator<Item = &Path> {
        self.sources.iter().map(|source| &*source.path)
    }

    pub fn manifest_paths(&self) -> impl Iterator<Item = &Path> {
        self.holdings.folders.iter().map(|it| &*it.manifest_path)
    }

    /// The paths of the places and the manifests.
    pub fn named_paths(&self) -> impl Iterator<Item = &Path> {
        let places = self.paths().take(self.places.len());
        places.chain(self.manifest_paths())
    }

    /// The copies of the manifest that are missing or damaged.
    pub fn bad_manifests(&self) -> Vec<String> {
        let folders = self.holdings.without_sound_manifest();
        (folders.map(|it| it.manifest_path.display().to_string())).collect()
    }

    pub fn sources_in(&self, folder: usize) -> impl Iterator<Item = usize> {
        (0..self.sources.len()).filter(move |&source| self.sources[source].folder == folder)
    }

    /// How many folders may be lost, if these places are sound and so many manifests.
    pub fn spread(&self, is_sound: impl Fn(usize) -> bool, manifests: usize) -> Result<Spread> {
        let folders = &self.holdings.folders;
        let real: Vec<_> = folders
            .iter()
            .map(|it| it.path.canonicalize().ok())
            .collect();
        let held_by = |folder: usize| {
            let counts = |&place: &usize| {
                // A link into another of the folders is lost with either, so it is not counted on.
                let end = resolve(self.path(place)).map(|it| it.parent().unwrap_or(&it).into());
                let is_own = end == real[folder] || !real.contains(&end);
                place < self.places.len() && is_sound(place) && is_own
            };
            let places = self.sources_in(folder).filter(counts);
            places.map(|place| self.places[place]).collect()
        };
        Spread::of(
            &self.code,
            (0..folders.len()).map(held_by).collect(),
            manifests,
        )
    }

    /// The access of the most private shard that its owner can read, or else of the manifest.
    pub fn access(&self) -> io::Result<Access> {
        let shards = self.paths().take(self.code.shards());
        let files = shards.filter(|path| path.is_file());
        files
            .filter_map(|path| Access::of(path).ok())
            .filter(Access::lets_owner_read)
            .min_by_key(Access::breadth)
            .map_or_else(|| Access::of(&self.manifest_path), Ok)
    }

    /// Fails if a shard could not be read for a reason that is no damage, such as its permissions.
    pub fn check_readable(&self) -> Result<()> {
        for source in &self.sources[..self.places.len()] {
            if let Some(error) = source.error().filter(|error| !is_damage(error)) {
                return Err(source.failure(error));
            }
        }
        Ok(())
    }

    /// The first of the system's errors. While there is one, no data is known to be lost.
    pub fn read_failure(&self) -> Option<anyhow::Error> {
        let mut sources = self.sources.iter();
        let of_shards = sources.find_map(|source| Some(source.failure(source.error()?)));
        // A folder that cannot be entered shows only in its manifest's error.
        of_shards.or_else(|| {
            self.holdings.folders.iter().find_map(|folder| {
                let error = folder.manifest.as_ref().err()?;
                (folder.files.is_empty() && system_error(error).is_some())
                    .then(|| unusable(&folder.manifest_path, error))
            })
        })
    }

    /// The places that are seen to be unsound without reading them: absent, or of the wrong length.
    pub fn plainly_lost(&self) -> Vec<usize> {
        (0..self.places.len())
            .filter(|&place| self.length(place) != Some(self.shard_file_bytes()))
            .collect()
    }

    /// Every byte that has been read from the shards' files.
    pub fn read_bytes(&self) -> u64 {
        self.read_bytes.get()
    }

    /// Whether `bytes` could be filled.
    pub fn read(&self, source: usize, offset: u64, bytes: &mut [u8]) -> bool {
        let source = &self.sources[source];
        let outcome = match (&source.file, &source.length) {
            (Some(file), _) => file.read_exact_at(bytes, offset),
            (_, Ok(_)) => File::open(&source.path).and_then(|it| it.read_exact_at(bytes, offset)),
            _ => return false,
        };
        let Err(error) = outcome else {
            self.read_bytes.update(|total| total + bytes.len() as u64);
            return true;
        };
        if error.raw_os_error().is_some() {
            source.read_error.get_or_init(|| error);
        }
        false
    }

    /// As much as a source has of a stripe's row, sound or not.
    pub fn row_bytes(&self, source: usize, stripe: Stripe) -> Vec<u8> {
        let there = (self.length(source).unwrap_or(0)).saturating_sub(stripe.row_offset);
        let mut bytes = vec![0; there.min(self.layout.row_bytes() as u64) as usize];
        if !self.read(source, stripe.row_offset, &mut bytes) {
            bytes.clear();
        }
        bytes
    }

    /// Each byte of a stripe's row as most sources have it, as far as any has it.
    pub fn voted_row(&self, stripe: Stripe) -> Vec<u8> {
        let sources = 0..self.sources.len();
        let copies: Vec<Vec<u8>> = sources.map(|it| self.row_bytes(it, stripe)).collect();
        let commonest = |at: usize| {
            let votes = || copies.iter().filter_map(move |copy| copy.get(at).copied());
            let mut counts = [0usize; 256];
            votes().for_each(|byte| counts[usize::from(byte)] += 1);
            votes().min_by_key(|&byte| Reverse(counts[usize::from(byte)]))
        };
        (0..).map_while(commonest).collect()
    }

    fn open_row(&self, bytes: &[u8], stripe: Stripe) -> Option<Row> {
        Row::open(bytes, self.code.shards(), self.id, stripe.index)
    }

    /// A stripe's row, if its seal holds in any source or in their vote.
    pub fn stored_row(&self, stripe: Stripe) -> Option<Row> {
        (0..self.sources.len())
            .find_map(|source| self.open_row(&self.row_bytes(source, stripe), stripe))
            .or_else(|| self.open_row(&self.voted_row(stripe), stripe))
    }

    /// A stripe's row, if its seal or the file's checksum vouches for one.
    pub fn row(&self, stripe: Stripe) -> Result<Option<Row>> {
        if let Some(row) = self.stored_row(stripe) {
            return Ok(Some(row));
        }
        if self.remade.get().is_none() {
            let found = Remade::find(self)?;
            self.remade.get_or_init(|| found);
        }
        match self.remade.get() {
            Some(Some(remade)) => remade.row(self, stripe),
            _ => Ok(None),
        }
    }

    /// Reads a place's block, and says whether it is sound. If not, `block` is left empty.
    pub fn read_block(&self, place: usize, stripe: Stripe, row: &Row, block: &mut Vec<u8>) -> bool {
        block.resize(stripe.block_bytes, 0);
        let sound =
            self.read(place, stripe.block_offset, block) && row.matches(self.places[place], block);
        if !sound {
            block.clear();
        }
        sound
    }

    /// Reads all of a stripe in every place, leaving its sound blocks in `blocks`.
    pub fn check(&self, stripe: Stripe, blocks: &mut [Vec<u8>]) -> Result<Findings> {
        let places = 0..self.places.len();
        let copies: Vec<Vec<u8>> = places.map(|place| self.row_bytes(place, stripe)).collect();
        let row = match copies.iter().find_map(|copy| self.open_row(copy, stripe)) {
            None => self.row(stripe)?,
            row => row,
        };
        blocks.iter_mut().for_each(Vec::clear);
        let (mut damaged, mut duplicate) = (Vec::new(), Vec::new());
        for (place, &shard) in self.places.iter().enumerate() {
            let block = match &mut blocks[shard] {
                block if block.is_empty() => block,
                _ => &mut duplicate,
            };
            if !row.as_ref().is_some_and(|row| {
                self.read_block(place, stripe, row, block) && row.bytes() == copies[place]
            }) {
                damaged.push(place);
            }
        }
        let bad_blocks = (0..blocks.len()).filter(|&shard| blocks[shard].is_empty());
        Ok(Findings {
            row,
            bad_blocks: bad_blocks.collect(),
            damaged,
        })
    }

    fn name(&self) -> String {
        let folders = self.holdings.folders.iter();
        let names: Vec<String> = folders.map(|it| it.path.display().to_string()).collect();
        names.join(", ")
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
            "cannot recover stripe {} of {}: {} shards are missing or damaged ({}), and {cause}; \
             is every folder of the store named?",
            stripe.index,
            self.name(),
            bad.len(),
            crate::output::list(bad),
        ))
    }

    /// The error for a stripe that has no sound row.
    pub fn without_checksums(&self, stripe: Stripe) -> anyhow::Error {
        self.unrecoverable(format!(
            "cannot recover stripe {} of {}: no shard has its checksums, and the shards do not \
             give the manifest's file, so they are missing or damaged, or they or the manifest are from another store",
            stripe.index,
            self.name(),
        ))
    }
}
