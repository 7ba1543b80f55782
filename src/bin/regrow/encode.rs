//! `regrow encode`: a file becomes a store.

use std::fmt;
use std::fs::{self, File};
use std::io::{self, Read, Seek, Write};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result, bail, ensure};
use regrow::{Code, Context};
use serde::Serialize;
use xxhash_rust::xxh3::Xxh3;

use crate::atomic::{self, Draft, unwritable};
use crate::layout::{Layout, Row};
use crate::manifest::Manifest;
use crate::output;
use crate::store::{MANIFEST_NAME, shard_name};

#[derive(clap::Args)]
pub struct Arguments {
    /// The file to encode, which is only read; - is standard input
    file: PathBuf,
    /// The folder for the shards and the manifest; it is made if need be, and must hold no store
    dir: PathBuf,
    /// The code, such as "long k=10 m=4 sub_chunks=16"; `regrow advise` lists good ones
    #[arg(long, short)]
    profile: String,
}

#[derive(Serialize)]
pub struct Report {
    dir: String,
    profile: String,
    file_bytes: u64,
    shard_count: usize,
    shard_file_bytes: u64,
    stripe_count: u64,
}

pub fn run(arguments: &Arguments) -> Result<Report> {
    let Arguments { file, dir, profile } = arguments;
    let code = Code::new(profile)?;
    let layout = Layout::choose(&code)?;
    let unreadable = || format!("cannot read {}", file.display());
    let (input, input_bytes) = open_input(file).with_context(unreadable)?;

    fs::create_dir_all(dir).with_context(|| unwritable(dir))?;
    let _lock = atomic::lock_folder(dir)?;
    make_room(dir)?;
    let draft = |shard| Draft::new(&dir.join(shard_name(shard)));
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
    publish(dir, shards, &manifest)?;
    Ok(Report {
        dir: dir.display().to_string(),
        profile: manifest.profile,
        file_bytes,
        shard_count: code.shards(),
        shard_file_bytes: layout.shard_file_bytes(file_bytes),
        stripe_count: layout.stripe_count(file_bytes),
    })
}

/// The input, and its length if that is known beforehand.
fn open_input(path: &Path) -> Result<(File, Option<u64>)> {
    let file = if path == "-" {
        io::stdin().as_fd().try_clone_to_owned()?.into()
    } else {
        File::open(path)?
    };
    let metadata = file.metadata()?;
    ensure!(!metadata.is_dir(), "it is a folder");
    Ok((file, metadata.is_file().then_some(metadata.len())))
}

/// Refuses a folder that holds a store, and finishes clearing up after a run that was killed.
fn make_room(dir: &Path) -> Result<()> {
    let manifest = dir.join(MANIFEST_NAME);
    let shards = || (0..regrow::MAX_SHARDS).map(|shard| dir.join(shard_name(shard)));
    let exists = |path: &PathBuf| path.symlink_metadata().is_ok();
    let unpublished = Draft::temporary_path(&manifest);
    // Shards beside a draft of the manifest never were a store. Without it, they may be one that
    // has lost its manifest.
    if !exists(&manifest) && exists(&unpublished) {
        for path in shards().chain([unpublished]).filter(exists) {
            fs::remove_file(&path).with_context(|| unwritable(&path))?;
        }
    }
    if let Some(path) = [manifest].into_iter().chain(shards()).find(exists) {
        bail!(
            "{} exists, and a store is never overwritten; choose another folder",
            path.display()
        );
    }
    for path in shards()
        .map(|path| Draft::temporary_path(&path))
        .filter(exists)
    {
        fs::remove_file(&path).with_context(|| unwritable(&path))?;
    }
    Ok(())
}

/// The manifest gets its name last: from then on the folder is a store.
fn publish(dir: &Path, shards: Vec<Draft>, manifest: &Manifest) -> Result<()> {
    shards.iter().try_for_each(Draft::sync)?;
    let path = dir.join(MANIFEST_NAME);
    let draft = Draft::new(&path)?;
    draft.write_at(manifest.to_json()?.as_bytes(), 0)?;
    draft.sync()?;
    atomic::sync_folder_of(&path)?;
    for (count, shard) in shards.into_iter().enumerate() {
        if let Err(error) = shard.publish(false) {
            // They would stand in the way of a rerun. The first error is the one to report.
            for shard in 0..count {
                let _ = fs::remove_file(dir.join(shard_name(shard)));
            }
            return Err(error);
        }
    }
    draft.publish(false)?;
    atomic::sync_folder_of(dir)
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "Encoded {} bytes into {}: {} shards of {} bytes, with {}",
            self.file_bytes, self.dir, self.shard_count, self.shard_file_bytes, self.profile
        )
    }
}
