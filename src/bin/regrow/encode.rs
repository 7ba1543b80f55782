//! `regrow encode`: a file becomes a store.

use std::fmt;
use std::fs::{self, File};
use std::io::{self, Read, Seek, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result, bail, ensure};
use regrow::{Code, Context};
use serde::Serialize;
use xxhash_rust::xxh3::Xxh3;

use crate::access::Access;
use crate::atomic::{self, Draft, unwritable};
use crate::folders::{self, MANIFEST_NAME, shard_name};
use crate::layout::{Layout, Row};
use crate::manifest::Manifest;
use crate::output;
use crate::status::Status;

#[derive(clap::Args)]
pub struct Arguments {
    /// The file to encode, which is only read; - is standard input
    file: PathBuf,
    /// The folders that the shards are dealt out to, such as one on each disk; they are made if
    /// need be, and must hold no store
    #[arg(required = true, value_name = "DIR")]
    dirs: Vec<PathBuf>,
    /// The code, such as "long k=10 m=4 sub_chunks=16"; `regrow advise` lists good ones
    #[arg(long, short)]
    profile: String,
}

#[derive(Serialize)]
pub struct Report {
    /// The first of `dirs`.
    dir: String,
    dirs: Vec<String>,
    /// How many of the folders may be lost, whichever they are.
    spare_dir_count: usize,
    profile: String,
    file_bytes: u64,
    shard_count: usize,
    shard_file_bytes: u64,
    stripe_count: u64,
}

pub fn run(arguments: &Arguments) -> Result<Report> {
    let Arguments {
        file,
        dirs,
        profile,
    } = arguments;
    let (code, dir) = (Code::new(profile)?, &dirs[0]);
    if dirs.len() > code.shards() {
        let (shards, folders) = (code.shards(), dirs.len());
        let message = format!("the code has only {shards} shards for the {folders} folders");
        return Err(Status::Usage.error(message));
    }
    folders::check_distinct(dirs)?;
    let layout = Layout::choose(&code)?;
    // A large code solves for its parities when it first encodes. Before the buffers exist, there is room.
    let (data, parity) = (code.data_shards(), code.parity_shards());
    code.encode(
        &mut regrow::Context::new(),
        &vec![[]; data],
        &mut vec![[]; parity],
    )?;
    let unreadable = || format!("cannot read {}", file.display());
    let (input, input_bytes, access) = open_input(file).with_context(unreadable)?;

    for dir in dirs {
        fs::create_dir_all(dir).with_context(|| unwritable(dir))?;
    }
    let _locks = folders::lock(dirs)?;
    make_room(dirs)?;
    let draft = |shard: usize| {
        let path = dirs[shard % dirs.len()].join(shard_name(shard));
        Draft::new(&path, access.as_ref())
    };
    let shards: Vec<Draft> = (0..code.shards()).map(draft).collect::<Result<_>>()?;
    // The rows can be sealed only when the whole file is known, and they wait on disk until then.
    let mut spool = tempfile::tempfile_in(dir).with_context(|| unwritable(dir))?;

    let progress = output::progress("encoding", input_bytes);
    let (mut context, mut hash, mut file_bytes) = (Context::new(), Xxh3::new(), 0);
    let mut stripe = Vec::with_capacity(layout.block_bytes as usize * code.shards());
    let mut checksum_bytes = 0;
    // Only the last stripe may be short, even if the file grows after its end was seen.
    while u64::is_multiple_of(file_bytes, layout.stripe_data_bytes()) {
        stripe.clear();
        let mut next = (&input).take(layout.stripe_data_bytes());
        let data_bytes = next.read_to_end(&mut stripe).with_context(unreadable)? as u64;
        if data_bytes == 0 {
            break;
        }
        hash.update(&stripe);
        let block_bytes = layout.coded_bytes(data_bytes) as usize;
        stripe.resize(block_bytes * code.shards(), 0);
        let mut blocks: Vec<&mut [u8]> = stripe.chunks_mut(block_bytes).collect();
        let (data, parity) = blocks.split_at_mut(code.data_shards());
        code.encode(&mut context, data, parity)?;
        for (shard, block) in shards.iter().zip(&blocks) {
            shard.write_at(block, layout.coded_bytes(file_bytes))?;
        }
        let checksums = Row::checksums(blocks.iter());
        spool
            .write_all(&checksums)
            .with_context(|| unwritable(dir))?;
        checksum_bytes = checksums.len();
        file_bytes += data_bytes;
        progress.inc(data_bytes);
    }

    let manifest = Manifest {
        profile: code.profile().into(),
        file_bytes,
        file_checksum: hash.digest(),
        block_bytes: layout.block_bytes,
    };
    spool.rewind()?;
    for index in 0..layout.stripe_count(file_bytes) {
        let mut checksums = vec![0; checksum_bytes];
        spool
            .read_exact(&mut checksums)
            .context("cannot read the checksums back")?;
        let row = Row::seal(checksums, manifest.checksum(), index);
        for shard in &shards {
            shard.write_at(row.bytes(), layout.stripe(file_bytes, index).row_offset)?;
        }
    }
    publish(dirs, shards, &manifest, access.as_ref())?;
    // The first folders hold the most.
    let held_by = |count: usize| {
        (0..code.shards())
            .filter(|it| it % dirs.len() < count)
            .count()
    };
    Ok(Report {
        dir: dir.display().to_string(),
        dirs: output::names(dirs),
        spare_dir_count: (1..).take_while(|&count| held_by(count) <= parity).count(),
        profile: manifest.profile,
        file_bytes,
        shard_count: code.shards(),
        shard_file_bytes: layout.shard_file_bytes(file_bytes),
        stripe_count: layout.stripe_count(file_bytes),
    })
}

/// The input, its length if that is known beforehand, and who may read it unless it is a stream.
fn open_input(path: &Path) -> Result<(File, Option<u64>, Option<Access>)> {
    let file = if path == "-" {
        io::stdin().as_fd().try_clone_to_owned()?.into()
    } else {
        File::open(path)?
    };
    let metadata = file.metadata()?;
    ensure!(!metadata.is_dir(), "it is a folder");
    let is_stored = metadata.is_file() || metadata.file_type().is_block_device();
    let access = is_stored.then_some(Access::of_file(&file)?.for_copy());
    Ok((file, metadata.is_file().then_some(metadata.len()), access))
}

/// Refuses folders that hold a store, and finishes clearing up after a run that was killed.
fn make_room(dirs: &[PathBuf]) -> Result<()> {
    let exists = |path: &PathBuf| path.symlink_metadata().is_ok();
    let mut leftovers = Vec::new();
    for dir in dirs {
        let manifest = dir.join(MANIFEST_NAME);
        let shards = || (0..regrow::MAX_SHARDS).map(|shard| dir.join(shard_name(shard)));
        let unpublished = Draft::all_of(&manifest);
        // Shards beside a draft of the manifest never were a store. Without it, they may be one that
        // has lost its manifest.
        let stored = shards().filter(|_| unpublished.is_empty());
        if let Some(path) = [manifest].into_iter().chain(stored).find(exists) {
            bail!(
                "{} exists, and a store is never overwritten; choose another folder",
                path.display()
            );
        }
        leftovers.extend(shards().filter(exists).chain(unpublished));
        leftovers.extend(shards().flat_map(|path| Draft::all_of(&path)));
    }
    (leftovers.iter()).try_for_each(|path| fs::remove_file(path).with_context(|| unwritable(path)))
}

/// The copies of the manifest get their names last: from the first on, the folders are a store.
fn publish(
    dirs: &[PathBuf],
    mut shards: Vec<Draft>,
    manifest: &Manifest,
    access: Option<&Access>,
) -> Result<()> {
    shards.iter().try_for_each(Draft::sync)?;
    let paths: Vec<PathBuf> = dirs.iter().map(|dir| dir.join(MANIFEST_NAME)).collect();
    let sync = |paths: &[PathBuf]| paths.iter().try_for_each(|it| atomic::sync_folder_of(it));
    let mut copies = Vec::new();
    for path in &paths {
        let draft = Draft::new(path, access)?;
        draft.write_at(manifest.to_json()?.as_bytes(), 0)?;
        draft.sync()?;
        copies.push(draft);
    }
    sync(&paths)?;
    let mut named = 0;
    let mut name_all = || {
        for shard in &mut shards {
            shard.rename(false)?;
            named += 1;
        }
        sync(&paths)?;
        copies.iter_mut().try_for_each(|copy| copy.rename(false))?;
        sync(&paths)?;
        sync(dirs)
    };
    name_all().inspect_err(|_| {
        // The manifest's drafts go last: if a disk refuses this too, they let a rerun clear up.
        let drafts: Vec<_> = copies.into_iter().map(Draft::abandon).collect();
        if let Ok(drafts) = drafts.into_iter().collect::<io::Result<Vec<PathBuf>>>() {
            let shards = shards[..named].iter().map(Draft::path);
            let _ =
                (shards.chain(drafts.iter().map(PathBuf::as_path))).try_for_each(fs::remove_file);
        }
    })
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "Encoded {} bytes into {}: {} shards of {} bytes, with {}",
            self.file_bytes,
            self.dirs.join(", "),
            self.shard_count,
            self.shard_file_bytes,
            self.profile
        )?;
        match (self.dirs.len(), self.spare_dir_count) {
            (1, _) => Ok(()),
            (_, 0) => writeln!(
                f,
                "These folders are too few: the loss of one can lose the file."
            ),
            (all, spare) => writeln!(
                f,
                "The file survives the loss of any {spare} of the {all} folders."
            ),
        }
    }
}
