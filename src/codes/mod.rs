//! The families of codes. A family brings mathematics; the engine does the rest.

mod array;
mod big_field;
mod clay;
mod diagonal;
mod less;
mod long;
mod msr;
mod powers;
mod rs;
mod scheme;
mod search;
mod shift;
mod sliding;
mod star;
mod sub_chunks;
mod transform;

pub(crate) use scheme::{Loss, Scheme, Share, Wishes};
pub(crate) use search::any_subset;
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
    ("diagonal", &["sub_chunks", "variant"], diagonal::open),
    ("shift", &["sub_chunks", "variant"], shift::open),
    ("sliding", &["base", "digits"], sliding::open),
    (
        "sliding-transfer",
        &["base", "digits"],
        sliding::open_transfer,
    ),
    ("product-matrix", &["d", "form"], msr::open_product_matrix),
    ("atrahasis", &["d", "form"], msr::open_atrahasis),
    (
        "rs-extension",
        &["base", "digits"],
        big_field::extension::open,
    ),
    ("rs-tower", &["d"], big_field::tower::open),
    ("clay", &["d", "scalar"], clay::open),
    ("less", &["sub_chunks"], less::open),
];

/// The size of a stripe.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Shape {
    pub data: usize,
    pub parity: usize,
    pub sub_chunks: usize,
}

impl Shape {
    /// A shape that is within the limit on sub-chunks.
    fn new(data: usize, parity: usize, sub_chunks: u64) -> Result<Self> {
        Error::check_limit("sub-chunks", sub_chunks, MAX_SUB_CHUNKS)?;
        Ok(Self {
            data,
            parity,
            sub_chunks: sub_chunks as usize,
        })
    }

    /// The shards, ascending, that are not among the given ones.
    pub(crate) fn without(self, shards: &[usize]) -> Vec<usize> {
        (0..self.shards())
            .filter(|shard| !shards.contains(shard))
            .collect()
    }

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
    /// The planner applies the wishes; a family may save work by leaving out what they rule out.
    fn schemes<'a>(&'a self, loss: &Loss, wishes: Wishes) -> Vec<Scheme<'a>>;

    /// Roughly the time of a call to [`schemes`](Self::schemes), in units of 50 ns.
    fn planning_work(&self, _wishes: Wishes) -> usize {
        let shape = self.shape();
        shape.shards() * shape.sub_chunks * shape.parity
    }

    /// A bound on the memory that making a decoder or a plan takes, but for the solver's dense blocks.
    fn working_bytes(&self) -> u64 {
        let shape = self.shape();
        (shape.shards() * shape.sub_chunks) as u64 * (400 + 100 * shape.parity as u64)
    }

    /// The checks of an array code.
    #[cfg(test)]
    fn checks(&self) -> Option<&crate::linear::System> {
        None
    }
}

fn require_two_parities(m: usize) -> Result<()> {
    if m < 2 {
        let reason = "this family needs m >= 2; with one parity shard nothing beats `rs`";
        return Err(Error::invalid("m", m, reason));
    }
    Ok(())
}

/// Reads `d`, the number of helpers, which is by default all other shards.
fn read_helper_count(profile: &mut Profile, k: usize, m: usize) -> Result<usize> {
    require_two_parities(m)?;
    let (least, most) = (k as u64 + 1, (k + m - 1) as u64);
    let d = profile.number("d", Some(most))?;
    if !(least..=most).contains(&d) {
        let reason = format!("it must be from k+1={least} to k+m-1={most}");
        return Err(Error::invalid("d", d, reason));
    }
    Ok(d as usize)
}

/// The refusal of a code that might lose data. Reed-Solomon is always there to fall back on.
fn not_shown_mds(k: usize, m: usize, why: &str, nearest: Option<String>) -> Error {
    let nearest = nearest.unwrap_or_else(|| format!("rs k={k} m={m}"));
    let reason = format!(
        "this code cannot be shown to be MDS, as {why}; the nearest profile that works is \"{nearest}\""
    );
    Error::invalid("k", k, reason)
}

/// The code that a profile names, and the profile's canonical form.
pub(crate) fn open(text: &str) -> Result<(String, Box<dyn Family>)> {
    open_within(text, None)
}

/// As [`open`], but with `Some` the code must have at most that many sub-chunks, and be quick to find.
pub(crate) fn open_within(
    text: &str,
    most_sub_chunks: Option<u64>,
) -> Result<(String, Box<dyn Family>)> {
    let grammars: Vec<Grammar> = REGISTRY
        .iter()
        .map(|&(name, keys, _)| Grammar { name, keys })
        .collect();
    let mut profile = Profile::parse(text, &grammars)?;
    profile.is_hasty = most_sub_chunks.is_some();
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
    Error::check_limit(
        "sub-chunks",
        family.shape().sub_chunks as u64,
        most_sub_chunks.unwrap_or(u64::MAX),
    )?;
    Ok((profile.canonical(), family))
}
