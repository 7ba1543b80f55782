//! `regrow decode`: a store becomes the file again.

use std::collections::BTreeSet;
use std::fmt;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result, ensure};
use regrow::{Context, ErrorKind};
use serde::Serialize;
use xxhash_rust::xxh3::Xxh3;

use crate::atomic::Draft;
use crate::folders::resolve;
use crate::layout::Stripe;
use crate::output;
use crate::rescue::rescue;
use crate::status::Status;
use crate::store::Store;

const PIPE_FAILED: &str = "cannot write to standard output";

#[derive(clap::Args)]
pub struct Arguments {
    /// The store's folders, in any order, which are only read
    #[arg(required = true, value_name = "DIR")]
    dirs: Vec<PathBuf>,
    /// The file to write, which appears only when it is whole and checked; - is standard output
    #[arg(required = true)]
    file: PathBuf,
    /// Replace FILE if it exists
    #[arg(long, short)]
    force: bool,
    /// Where data is lost, write zeros and go on; list those holes, and exit with an error
    #[arg(long)]
    salvage: bool,
}

impl Arguments {
    pub fn is_piped(&self) -> bool {
        self.file == Path::new("-")
    }
}

#[derive(Serialize)]
pub struct Report {
    pub status: Status,
    file: String,
    file_bytes: u64,
    read_bytes: u64,
    /// The shards that were found missing or damaged. Parities are read only if they are needed.
    bad_shards: Vec<usize>,
    /// The parts of the file that are zeros in place of lost data.
    holes: Vec<Hole>,
}

#[derive(Serialize)]
struct Hole {
    offset: u64,
    bytes: u64,
}

struct Decoder<'a> {
    store: &'a Store,
    context: Context,
    /// Which blocks were absent when the context last solved for some.
    pattern: Vec<bool>,
    /// For each shard, its block as it was read or else as it was rebuilt. Both may be empty.
    read: Vec<Vec<u8>>,
    rebuilt: Vec<Vec<u8>>,
    bad_shards: BTreeSet<usize>,
}

pub fn run(arguments: &Arguments, json: bool) -> Result<Report> {
    let Arguments {
        dirs,
        file,
        force,
        salvage,
    } = arguments;
    if json && arguments.is_piped() {
        let message = "the file and the JSON cannot both go to standard output";
        return Err(Status::Usage.error(message));
    }
    let store = Store::open(dirs)?;
    let mut draft = None;
    if !arguments.is_piped() {
        ensure!(
            !belongs_to(&store, file),
            "{} is one of the store's own files",
            file.display()
        );
        draft = Some(Draft::output(
            file,
            *force,
            Some(&store.access()?.for_copy()),
        )?);
    }
    let progress = output::progress("decoding", Some(store.file_bytes()));
    let mut decoder = Decoder {
        store: &store,
        context: Context::new(),
        pattern: Vec::new(),
        read: vec![Vec::new(); store.code.shards()],
        rebuilt: vec![Vec::new(); store.code.shards()],
        bad_shards: BTreeSet::from_iter(store.plainly_lost()),
    };
    let (mut hash, mut offset, mut holes) = (Xxh3::new(), 0, Vec::<Hole>::new());
    for stripe in store.stripes() {
        if let Some(loss) = decoder.decode(stripe)?.filter(|_| !salvage) {
            return Err(loss);
        }
        let mut left = stripe.data_bytes;
        for shard in 0..store.code.data_shards() {
            let bytes = left.min(stripe.block_bytes);
            let (read, rebuilt) = (&decoder.read[shard], &mut decoder.rebuilt[shard]);
            if read.is_empty() && rebuilt.is_empty() && bytes > 0 {
                rebuilt.resize(bytes, 0);
                let bytes = bytes as u64;
                match holes.last_mut() {
                    Some(hole) if hole.offset + hole.bytes == offset => hole.bytes += bytes,
                    _ => holes.push(Hole { offset, bytes }),
                }
            }
            let block = &if read.is_empty() { &*rebuilt } else { read }[..bytes];
            match &draft {
                Some(draft) => draft.write_at(block, offset)?,
                None => io::stdout().write_all(block).context(PIPE_FAILED)?,
            }
            hash.update(block);
            offset += bytes as u64;
            left -= bytes;
        }
        progress.set_position(offset);
    }
    // Lost data may have been zeros.
    if hash.digest() == store.folders.manifest.file_checksum {
        holes.clear();
    } else if holes.is_empty() {
        let message = "the decoded file does not match the manifest's checksum";
        return Err(Status::Unrecoverable.error(message));
    }
    match draft {
        Some(draft) => draft.publish(*force)?,
        None => io::stdout().flush().context(PIPE_FAILED)?,
    }
    Ok(Report {
        status: match (holes.is_empty(), store.read_failure()) {
            (true, _) => Status::Ok,
            (false, None) => Status::Unrecoverable,
            (false, Some(failure)) => {
                output::failure(Status::Failed, &failure.to_string(), false);
                Status::Failed
            }
        },
        file: file.display().to_string(),
        file_bytes: offset,
        read_bytes: store.read_bytes(),
        bad_shards: decoder.bad_shards.into_iter().collect(),
        holes,
    })
}

impl Decoder<'_> {
    /// Gets a stripe's data blocks. If some are lost, it leaves those empty and returns why.
    fn decode(&mut self, stripe: Stripe) -> Result<Option<anyhow::Error>> {
        let store = self.store;
        let (shards, data_shards) = (store.code.shards(), store.code.data_shards());
        (self.read.iter_mut().chain(&mut self.rebuilt)).for_each(Vec::clear);
        let Some(row) = store.row(stripe) else {
            return Ok(Some(store.without_checksums(stripe)));
        };
        let mut bad = Vec::new();
        // A code that is not MDS may need more than k shards.
        for shard in 0..shards {
            if !store.read_block(shard, stripe, &row, &mut self.read[shard]) {
                bad.push(shard);
                self.bad_shards.insert(shard);
            } else if shard + 1 - bad.len() >= data_shards && self.rebuild(stripe)? {
                return Ok(None);
            }
        }
        rescue(store, stripe, &row, &mut self.read, &mut bad)?;
        let is_whole = shards - bad.len() >= data_shards && self.rebuild(stripe)?;
        Ok((!is_whole).then(|| store.beyond_repair(stripe, &bad)))
    }

    /// Says whether the blocks that were read give the other data blocks.
    fn rebuild(&mut self, stripe: Stripe) -> Result<bool> {
        let data_shards = self.store.code.data_shards();
        // A context would hold one pattern's solution while it solves the next.
        let pattern: Vec<bool> = self.read.iter().map(Vec::is_empty).collect();
        if pattern != self.pattern && pattern[..data_shards].contains(&true) {
            (self.context, self.pattern) = (Context::new(), pattern);
        }
        for (read, rebuilt) in self.read.iter().zip(&mut self.rebuilt).take(data_shards) {
            rebuilt.resize(stripe.block_bytes - read.len(), 0);
        }
        match (self.store.code).decode(&mut self.context, &self.read, &mut self.rebuilt) {
            Err(error) if error.kind() == ErrorKind::Unrecoverable => {
                self.rebuilt.iter_mut().for_each(Vec::clear);
                Ok(false)
            }
            result => Ok(result.map(|()| true)?),
        }
    }
}

/// Whether writing `file` would replace a manifest or a shard, or what one of them links to.
fn belongs_to(store: &Store, file: &Path) -> bool {
    let paths = store.paths().map(PathBuf::from);
    let mut own = paths.chain(store.folders.manifests());
    resolve(file).is_some_and(|file| own.any(|path| resolve(&path).as_ref() == Some(&file)))
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.file != "-" {
            writeln!(f, "Decoded {} bytes into {}", self.file_bytes, self.file)?;
        }
        for Hole { offset, bytes } in &self.holes {
            writeln!(
                f,
                "Lost, and written as zeros: {bytes} bytes at offset {offset}"
            )?;
        }
        if !self.bad_shards.is_empty() {
            let shards = output::list(&self.bad_shards);
            let advice = match self.status {
                Status::Ok => " Run `regrow repair --scan`.",
                _ => "",
            };
            writeln!(f, "Missing or damaged shards: {shards}.{advice}")?;
        }
        Ok(())
    }
}
