//! `regrow decode`: a store becomes the file again.

use std::fmt;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result};
use serde::Serialize;
use xxhash_rust::xxh3::Xxh3;

use crate::atomic::Draft;
use crate::custody::{self, Kept};
use crate::decoder::Decoder;
use crate::output;
use crate::status::Status;
use crate::store::Store;

#[derive(clap::Args)]
pub struct Arguments {
    /// The store's folders, in any order, which are only read
    #[arg(required = true, value_name = "DIR")]
    dirs: Vec<PathBuf>,
    /// The file to write, which appears only when it is whole and checked; - is standard output
    #[arg(required = true)]
    file: PathBuf,
    /// Replace FILE if it exists; if it differs, it is kept in a folder regrow-kept beside it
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
    /// The copies of the manifest that are missing or damaged.
    bad_manifests: Vec<String>,
    /// The parts of the file that are zeros in place of lost data.
    holes: Vec<Part>,
    /// The parts whose checksums are lost, and which are as the shards have them.
    unchecked: Vec<Part>,
    kept: Kept,
    #[serde(skip)]
    advice: String,
}

#[derive(Serialize)]
struct Part {
    offset: u64,
    bytes: u64,
}

fn add_part(parts: &mut Vec<Part>, offset: u64, bytes: usize) {
    let bytes = bytes as u64;
    match parts.last_mut() {
        Some(last) if last.offset + last.bytes == offset => last.bytes += bytes,
        _ if bytes > 0 => parts.push(Part { offset, bytes }),
        _ => {}
    }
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
        custody::check_output(&store, file)?;
        let access = match Draft::check_output(file, *force)? {
            Some(old) => old,
            None => store.access()?.for_copy(),
        };
        draft = Some(Draft::beside(file, Some(&access))?);
    }
    let progress = output::progress("decoding", Some(store.file_bytes()));
    let (mut decoder, mut stdout) = (Decoder::new(&store), output::stdout()?);
    let (mut hash, mut offset) = (Xxh3::new(), 0);
    let (mut holes, mut unchecked) = (Vec::new(), Vec::new());
    for stripe in store.stripes() {
        let row = store.row(stripe)?;
        if let Some(loss) = decoder.decode(stripe, row.as_ref())?.filter(|_| !salvage) {
            return Err(loss);
        }
        if row.is_none() {
            decoder.salvage_on_trust(stripe)?;
        }
        for (block, bytes) in decoder.blocks().zip(stripe.data_lengths()) {
            let block = &block[..bytes.min(block.len())];
            let zeros = vec![0; bytes - block.len()];
            if row.is_none() {
                add_part(&mut unchecked, offset, block.len());
            }
            add_part(&mut holes, offset + block.len() as u64, zeros.len());
            for bytes in [block, &zeros] {
                match &draft {
                    Some(draft) => draft.write_at(bytes, offset)?,
                    None => stdout.write_all(bytes).context(output::UNWRITABLE)?,
                }
                hash.update(bytes);
                offset += bytes.len() as u64;
            }
        }
        progress.set_position(offset);
    }
    let is_whole = hash.digest() == store.manifest.file_checksum;
    if is_whole {
        // Lost data may have been zeros.
        holes.clear();
        unchecked.clear();
    } else if holes.is_empty() && unchecked.is_empty() {
        let message = "the decoded file does not match the manifest's checksum";
        return Err(Status::Unrecoverable.error(message));
    }
    let kept = draft.map(|draft| custody::finish_output(draft, *force));
    let kept = kept.transpose()?.unwrap_or_default();
    let mut bad_shards = decoder.bad_shards;
    bad_shards.extend(store.plainly_lost().iter().map(|&it| store.places[it]));
    Ok(Report {
        status: match (is_whole, store.read_failure()) {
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
        bad_shards: bad_shards.into_iter().collect(),
        bad_manifests: store.bad_manifests(),
        holes,
        unchecked,
        kept,
        advice: match custody::check_folders(&store) {
            Ok(()) => output::repair_advice(dirs),
            Err(refusal) => format!("A repair would stop: {refusal}."),
        },
    })
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.file != "-" {
            let verb = if self.status == Status::Ok {
                "Decoded"
            } else {
                "Salvaged what is left of"
            };
            writeln!(f, "{verb} {} bytes into {}", self.file_bytes, self.file)?;
        }
        write!(f, "{}", self.kept)?;
        for (what, parts) in [
            ("Lost, and written as zeros", &self.holes),
            ("Unchecked, and perhaps wrong", &self.unchecked),
        ] {
            for Part { offset, bytes } in parts {
                writeln!(f, "{what}: {bytes} bytes at offset {offset}")?;
            }
        }
        if !self.bad_shards.is_empty() {
            let shards = output::list(&self.bad_shards);
            writeln!(f, "Missing or damaged shards: {shards}.")?;
        }
        for path in &self.bad_manifests {
            writeln!(f, "{path} is missing or damaged.")?;
        }
        if self.status == Status::Ok && self.bad_shards.len() + self.bad_manifests.len() > 0 {
            writeln!(f, "{}", self.advice)?;
        }
        Ok(())
    }
}
