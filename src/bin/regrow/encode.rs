//! `regrow encode`: a file becomes a store.

use std::fmt;
use std::fs::{self, File};
use std::io::{self, Read, Seek, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Context as _, Result, ensure};
use regrow::{Code, Context};
use serde::Serialize;
use xxhash_rust::xxh3::Xxh3;

use crate::access::Access;
use crate::atomic::{self, Draft, unwritable};
use crate::custody::{self, Kept};
use crate::folders;
use crate::holdings::{Holdings, MANIFEST_NAME, shard_name};
use crate::layout::{Layout, Row};
use crate::manifest::Manifest;
use crate::output;
use crate::spread::Spread;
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
    #[serde(flatten)]
    spread: Spread,
    profile: String,
    file_bytes: u64,
    shard_count: usize,
    shard_file_bytes: u64,
    stripe_count: u64,
    kept: Kept,
}

pub fn run(arguments: &Arguments) -> Result<Report> {
    let Arguments {
        file,
        dirs,
        profile,
    } = arguments;
    let (code, dir) = (Code::new(profile), &dirs[0]);
    if let Err(error) = &code
        && dirs.iter().any(|dir| dir.to_string_lossy().contains('='))
    {
        let message = format!("{error}; a profile of several words must be in quotes");
        return Err(Status::Usage.error(message));
    }
    let code = code?;
    if dirs.len() > code.shards() {
        let (shards, folders) = (code.shards(), dirs.len());
        let message = format!("the code has only {shards} shards for the {folders} folders");
        return Err(Status::Usage.error(message));
    }
    let check_vacant =
        |it: &Holdings| custody::check_vacant(it, |old| old.profile == code.profile());
    // Before any folder is made, and again once they are locked.
    check_vacant(&Holdings::survey(dirs)?)?;
    let layout = Layout::choose(&code)?;
    let unreadable = || format!("cannot read {}", file.display());
    let (input, access) = open_input(file).with_context(unreadable)?;
    let version = version_of(&input).with_context(unreadable)?;
    let mut stripe = Vec::with_capacity(layout.block_bytes as usize * code.shards());
    let held = (0..dirs.len()).map(|first| (first..code.shards()).step_by(dirs.len()).collect());
    let spread = Spread::of(&code, held.collect(), dirs.len())?;

    for dir in dirs {
        fs::create_dir_all(dir).with_context(|| unwritable(dir))?;
    }
    let _locks = folders::lock(dirs)?;
    let holdings = Holdings::survey(dirs)?;
    check_vacant(&holdings)?;
    let path = |shard: usize| dirs[shard % dirs.len()].join(shard_name(shard));
    let draft = |shard: usize| Draft::beside(&path(shard), access.as_ref());
    let shards: Vec<Draft> = (0..code.shards()).map(draft).collect::<Result<_>>()?;
    // The rows can be sealed only when the whole file is known, and they wait on disk until then.
    let mut spool = tempfile::tempfile_in(dir).with_context(|| unwritable(dir))?;

    let progress = output::progress("encoding", version.map(|(bytes, _)| bytes));
    let (mut context, mut hash, mut file_bytes) = (Context::new(), Xxh3::new(), 0);
    let mut checksum_bytes = 0;
    // Only the last stripe may be short, even if more comes after the end was seen.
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
    ensure!(
        version_of(&input).with_context(unreadable)? == version,
        "{} changed while it was read, so no store was written",
        file.display()
    );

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
    custody::check_vacant(&holdings, |old| *old == manifest)?;
    let shards = custody::not_yet_named(shards)?;
    publish(&holdings, dirs, shards, &manifest, access.as_ref())?;
    let manifests = dirs.iter().map(|dir| dir.join(MANIFEST_NAME));
    let named: Vec<PathBuf> = (0..code.shards()).map(path).chain(manifests).collect();
    Ok(Report {
        dir: dir.display().to_string(),
        dirs: output::names(dirs),
        spread,
        profile: manifest.profile,
        file_bytes,
        shard_count: code.shards(),
        shard_file_bytes: layout.shard_file_bytes(file_bytes),
        stripe_count: layout.stripe_count(file_bytes),
        kept: custody::finish_encoding(&holdings, &named)?,
    })
}

/// The input, and who may read it unless it is a stream.
fn open_input(path: &Path) -> Result<(File, Option<Access>)> {
    let file = if path == "-" {
        io::stdin().as_fd().try_clone_to_owned()?.into()
    } else {
        File::open(path)?
    };
    let metadata = file.metadata()?;
    let or_closed = if path == "-" { "closed, or " } else { "" };
    ensure!(!metadata.is_dir(), "it is {or_closed}a folder");
    let is_stored = metadata.is_file() || metadata.file_type().is_block_device();
    let access = is_stored.then_some(Access::of_file(&file)?.for_copy());
    Ok((file, access))
}

/// The length of a regular file, and when it was last written.
fn version_of(file: &File) -> io::Result<Option<(u64, SystemTime)>> {
    let metadata = file.metadata()?;
    Ok(Some((metadata.len(), metadata.modified()?)).filter(|_| metadata.is_file()))
}

/// The copies of the manifest get their names last: from the first on, the folders are a store.
fn publish(
    holdings: &Holdings,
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
        let draft = Draft::beside(path, access)?;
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
        if let Ok(mut drafts) = drafts.into_iter().collect::<io::Result<Vec<PathBuf>>>() {
            // One may have taken the name of an earlier run's, which must not go with this run's.
            drafts.retain(|draft| holdings.leftovers().all(|old| old != draft));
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
        write!(f, "{}{}", self.kept, self.spread)
    }
}
