//! `regrow decode`: a store becomes the file again.

use std::collections::BTreeSet;
use std::fmt;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use regrow::{Context, ErrorKind};
use serde::Serialize;
use xxhash_rust::xxh3::Xxh3;

use crate::atomic::{self, Draft};
use crate::output;
use crate::status::Status;
use crate::store::{MANIFEST_NAME, Store, shard_name};

#[derive(clap::Args)]
pub struct Arguments {
    /// The store, which is only read
    dir: PathBuf,
    /// The file to write; it appears only when it is whole and checked
    file: PathBuf,
    /// Replace FILE if it exists
    #[arg(long, short)]
    force: bool,
}

#[derive(Serialize)]
pub struct Report {
    file: String,
    file_bytes: u64,
    read_bytes: u64,
    /// The shards that were found missing or damaged. Parities are read only if they are needed.
    bad_shards: Vec<usize>,
}

pub fn run(arguments: &Arguments) -> Result<Report> {
    let Arguments { dir, file, force } = arguments;
    if file == Path::new("-") {
        let message = "decode cannot write to standard output; name a file";
        return Err(Status::Usage.error(message));
    }
    let store = Store::open(dir)?;
    ensure!(
        !belongs_to(&store, file),
        "{} is one of the store's own files",
        file.display()
    );
    let draft = Draft::output(file, *force)?;
    let (shards, data_shards) = (store.code.shards(), store.code.data_shards());
    let progress = output::progress("decoding", Some(store.manifest.file_bytes));
    let (mut context, mut hash, mut file_bytes) = (Context::new(), Xxh3::new(), 0);
    let (mut have, mut want) = (vec![Vec::new(); shards], vec![Vec::new(); shards]);
    let mut bad_shards = BTreeSet::from_iter(store.plainly_lost());
    for stripe in store.stripes() {
        let row = store
            .row(stripe)
            .ok_or_else(|| store.without_checksums(stripe))?;
        have.iter_mut().chain(&mut want).for_each(Vec::clear);
        let (mut bad, mut decoded) = (Vec::new(), false);
        for shard in 0..shards {
            if !store.read_block(shard, stripe, &row, &mut have[shard]) {
                bad.push(shard);
                if shard < data_shards {
                    want[shard].resize(stripe.block_bytes, 0);
                }
            } else if shard + 1 - bad.len() >= data_shards {
                match store.code.decode(&mut context, &have, &mut want) {
                    // A code that is not MDS may need more than k shards.
                    Err(error) if error.kind() == ErrorKind::Unrecoverable => continue,
                    result => result?,
                }
                decoded = true;
                break;
            }
        }
        if !decoded {
            return Err(store.beyond_repair(stripe, &bad));
        }
        let mut left = stripe.data_bytes;
        for (read, rebuilt) in have.iter().zip(&want).take(data_shards) {
            let block = if read.is_empty() { rebuilt } else { read };
            let bytes = &block[..left.min(block.len())];
            draft.write_at(bytes, file_bytes)?;
            hash.update(bytes);
            file_bytes += bytes.len() as u64;
            left -= bytes.len();
        }
        bad_shards.extend(bad);
        progress.set_position(file_bytes);
    }
    if hash.digest() != store.manifest.file_checksum {
        return Err(
            Status::Unrecoverable.error("the decoded file does not match the manifest's checksum")
        );
    }
    draft.publish(*force)?;
    Ok(Report {
        file: file.display().to_string(),
        file_bytes,
        read_bytes: store.read_bytes(),
        bad_shards: bad_shards.into_iter().collect(),
    })
}

/// Whether writing `file` would replace the manifest or a shard, or what one of them links to.
fn belongs_to(store: &Store, file: &Path) -> bool {
    let resolve = |path: &Path| {
        let absent = || {
            Some(
                atomic::folder_of(path)
                    .canonicalize()
                    .ok()?
                    .join(path.file_name()?),
            )
        };
        path.canonicalize().ok().or_else(absent)
    };
    let mut names = (0..store.code.shards())
        .map(shard_name)
        .chain([MANIFEST_NAME.into()]);
    resolve(file).is_some_and(|file| {
        names.any(|name| resolve(&store.folder.join(name)).as_ref() == Some(&file))
    })
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Decoded {} bytes into {}", self.file_bytes, self.file)?;
        if !self.bad_shards.is_empty() {
            let shards = output::list(&self.bad_shards);
            writeln!(
                f,
                "Missing or damaged shards: {shards}. Run `regrow repair --scan`."
            )?;
        }
        Ok(())
    }
}
