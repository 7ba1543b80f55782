//! The families of codes. A family brings mathematics; the engine does the rest.

mod array;
mod long;
mod rs;
mod scheme;
mod search;
mod star;
mod sub_chunks;
mod transform;

pub(crate) use scheme::{Loss, Scheme, Share};
pub(crate) use sub_chunks::SubChunks;

use crate::MAX_SHARDS;
use crate::error::{Error, Result};
use crate::profile::{Grammar, Profile};
use crate::program::Program;

const MAX_SUB_CHUNKS: u64 = 65_536;

/// Makes a code with `k` data and `m` parity shards from the rest of its profile.
type Open = fn(&mut Profile, usize, usize) -> Result<Box<dyn Family>>;

/// Each family's name, its keys besides `k` and `m`, and its constructor.
const REGISTRY: &[(&str, &[&str], Open)] = &[
    ("rs", &["matrix", "allow_non_mds"], rs::open),
    ("long", &["sub_chunks", "variant"], long::open),
];

/// The size of a stripe.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Shape {
    pub data: usize,
    pub parity: usize,
    pub sub_chunks: usize,
}

impl Shape {
    pub(crate) fn shards(self) -> usize {
        self.data + self.parity
    }

    /// The first `k` of the available shards, ascending: enough for any MDS code.
    fn first_sources(self, available: &[usize]) -> Result<Vec<usize>> {
        let too_few = Error::TooFewShards {
            available: available.len(),
            needed: self.data,
        };
        let mut sources = available.get(..self.data).ok_or(too_few)?.to_vec();
        sources.sort_unstable();
        Ok(sources)
    }
}

/// One code of some family.
pub(crate) trait Family: Send + Sync + std::panic::RefUnwindSafe {
    fn shape(&self) -> Shape;

    /// The shards, ascending, from which plain decoding gets the wanted ones. Those that come first
    /// in `available` are preferred.
    fn sources(&self, available: &[usize], _wanted: &[usize]) -> Result<Vec<usize>> {
        self.shape().first_sources(available)
    }

    /// The program from whole `sources` to whole `wanted` shards, both ascending. Encoding is the
    /// case of the data and the parity shards.
    fn decoder(&self, sources: &[usize], wanted: &[usize]) -> Result<Program>;

    /// Repairs that may beat plain decoding. At least one shard is lost, and more than `k` are available.
    fn schemes<'a>(&'a self, loss: &Loss) -> Vec<Scheme<'a>>;
}

/// The code that a profile names, and the profile's canonical form.
pub(crate) fn open(text: &str) -> Result<(String, Box<dyn Family>)> {
    let grammars: Vec<Grammar> = REGISTRY
        .iter()
        .map(|&(name, keys, _)| Grammar { name, keys })
        .collect();
    let mut profile = Profile::parse(text, &grammars)?;
    let (k, m) = (profile.number("k", None)?, profile.number("m", None)?);
    if let Some((key, _)) = [("k", k), ("m", m)]
        .into_iter()
        .find(|(_, count)| *count == 0)
    {
        return Err(Error::invalid(
            key,
            0,
            "a stripe has at least one data shard and one parity shard",
        ));
    }
    Error::check_limit("shards (k + m)", k.saturating_add(m), MAX_SHARDS as u64)?;
    let entry = REGISTRY.iter().find(|entry| entry.0 == profile.family());
    let (.., open) = entry.ok_or(Error::Internal("a family is not registered"))?;
    let family = open(&mut profile, k as usize, m as usize)?;
    Ok((profile.canonical(), family))
}
