//! A store's `manifest.json`: parsing, checking and writing it.
//!
//! This module uses nothing else of the command's, so that a fuzz target can include it.
//! A manifest holds no file names: those follow from the shards' numbers.

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

const FORMAT: &str = "regrow-store";
const VERSION: u64 = 1;
/// Room for the longest profile, many times over.
pub const MAX_BYTES: usize = 64 << 10;
/// Room for the longest profile and the other fields. The search for a wrong byte is quadratic.
const MAX_CORRECTED_BYTES: usize = 5 << 10;
/// Every byte that a manifest needs, the likeliest first.
const ALPHABET: &[u8] = b"0123456789abcdef\" ,:{}=_-ghijklmnopqrstuvwxyz";
/// Keeps every offset in a shard's file far from overflow.
const MAX_FILE_BYTES: u64 = 1 << 52;

/// What is needed, besides the shards, to get a file back.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Manifest {
    /// The code's canonical profile.
    pub profile: String,
    pub file_bytes: u64,
    pub file_checksum: u64,
    /// What each shard holds of a full stripe. Never 0.
    pub block_bytes: u64,
}

/// Why some bytes are not a manifest.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("it is longer than {MAX_BYTES} bytes")]
    TooLong,
    #[error("it is damaged or not a manifest ({0})")]
    Syntax(#[from] serde_json::Error),
    #[error("its format is {0:?}, not {FORMAT:?}")]
    Format(String),
    #[error("it has version {0}, and this release reads only version {VERSION}")]
    Version(u64),
    #[error("it is damaged: its checksum does not match")]
    Checksum,
    #[error("its {0} is out of range")]
    Range(&'static str),
}

impl Error {
    /// Whether the text is well-formed, and so more likely another program's file than a damaged one.
    pub fn is_other_json(&self) -> bool {
        matches!(self, Self::Format(_)) || matches!(self, Self::Syntax(error) if error.is_data())
    }
}

/// The fields that every version has.
#[derive(Deserialize)]
struct Header {
    format: String,
    version: u64,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Stored {
    format: String,
    version: u64,
    profile: String,
    file_bytes: u64,
    file_checksum: String,
    block_bytes: u64,
    checksum: String,
}

impl Manifest {
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        if bytes.len() > MAX_BYTES {
            return Err(Error::TooLong);
        }
        let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
        let Header { format, version } = serde_json::from_slice(bytes)?;
        if format != FORMAT {
            return Err(Error::Format(format));
        }
        if version != VERSION {
            return Err(Error::Version(version));
        }
        let stored: Stored = serde_json::from_slice(bytes)?;
        let number = |hex: &str| u64::from_str_radix(hex, 16).map_err(|_| Error::Checksum);
        let manifest = Self {
            profile: stored.profile,
            file_bytes: stored.file_bytes,
            file_checksum: number(&stored.file_checksum)?,
            block_bytes: stored.block_bytes,
        };
        if manifest.checksum() != number(&stored.checksum)? {
            return Err(Error::Checksum);
        }
        if manifest.file_bytes > MAX_FILE_BYTES {
            return Err(Error::Range("file_bytes"));
        }
        if manifest.block_bytes == 0 {
            return Err(Error::Range("block_bytes"));
        }
        Ok(manifest)
    }

    /// The manifest that these bytes are, but for one that is wrong, missing or extra.
    ///
    /// Its checksum vouches for it: at most 2^19 texts are tried against those 64 bits. The checksum
    /// covers the version, so a later release's manifest is never taken for a damaged one.
    pub fn correct(bytes: &[u8]) -> Option<Self> {
        if bytes.len() > MAX_CORRECTED_BYTES {
            return None;
        }
        // An editor may have saved it as UTF-16, in either byte order.
        let narrow = Vec::from_iter(
            bytes
                .iter()
                .copied()
                .filter(|byte| (1..0xfe).contains(byte)),
        );
        if let Ok(manifest) = Self::parse(&narrow) {
            return Some(manifest);
        }
        let replacements = ALPHABET.chunks(1).chain([&[][..]]).map(|new| (1, new));
        let insertions = ALPHABET.chunks(1).map(|new| (0, new));
        replacements.chain(insertions).find_map(|(cut, new)| {
            let edit = |at: usize| [&bytes[..at], new, &bytes[at + cut..]].concat();
            (0..bytes.len() + 1 - cut).find_map(|at| Self::parse(&edit(at)).ok())
        })
    }

    pub fn to_json(&self) -> serde_json::Result<String> {
        let stored = Stored {
            format: FORMAT.into(),
            version: VERSION,
            profile: self.profile.clone(),
            file_bytes: self.file_bytes,
            file_checksum: format!("{:016x}", self.file_checksum),
            block_bytes: self.block_bytes,
            checksum: format!("{:016x}", self.checksum()),
        };
        Ok(serde_json::to_string_pretty(&stored)? + "\n")
    }

    /// A hash of the values, whatever their layout as JSON. It also tells one store from another.
    pub fn checksum(&self) -> u64 {
        let numbers = [
            VERSION,
            self.file_bytes,
            self.file_checksum,
            self.block_bytes,
        ];
        let mut bytes = numbers.map(u64::to_le_bytes).concat();
        bytes.extend(self.profile.bytes());
        xxh3_64(&bytes)
    }
}
