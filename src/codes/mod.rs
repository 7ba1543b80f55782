//! The families of codes. A family brings mathematics; the engine does the rest.

pub(crate) mod families;
mod payload;
mod scheme;
pub(crate) mod toolkit;

pub use families::{clay::CLAY_SCALARS, rs::matrices::RS_MATRICES};
pub(crate) use payload::{Joint, Payload};
pub(crate) use scheme::{Constraints, Loss, Repair, Scheme};
pub(crate) use toolkit::subsets::any_subset;

use std::ffi::CStr;
use std::ops::Range;

use crate::base::memory::{ToList, Vec, make_room};
use crate::base::{Error, MAX_SHARDS, Result};
use crate::linear::Matrix;
use crate::profile::{Grammar, Profile};
use crate::program::{Layout, Program};
use families::{big_field, clay, diagonal, less, long, msr, rs, shift, sliding};
use locate::{Column, Suspects};
use toolkit::locate;

const MAX_SUB_CHUNKS: u64 = 65_536;
/// Ample for the strings of reading a profile and refusing it, and for those of writing one.
const PROFILE_BYTES: usize = 512 << 10;
const CANONICAL_BYTES: usize = 16 << 10;
/// The solver's memory for each of `n * m * sub_chunks`, in the codes that take the most.
const SOLVER_BYTES_PER_TERM: u64 = 300;

/// Makes a code with `k` data and `m` parity shards from the rest of its profile.
type Open = fn(&mut Profile, usize, usize) -> Result<Box<dyn Family>>;

/// Each family's name, its keys besides `k` and `m`, and its constructor.
const REGISTRY: &[(&CStr, &[&str], Open)] = &[
    (c"rs", &["matrix", "rows", "allow_non_mds"], rs::open),
    (c"long", &["sub_chunks", "variant", "radices"], long::open),
    (c"flex", &["d", "sub_chunks", "variant"], long::open_flex),
    (c"diagonal", &["sub_chunks", "variant"], diagonal::open),
    (c"shift", &["sub_chunks", "variant"], shift::open),
    (c"sliding", &["base", "digits"], sliding::open),
    (
        c"sliding-transfer",
        &["base", "digits"],
        sliding::open_transfer,
    ),
    (c"product-matrix", &["d", "form"], msr::open_product_matrix),
    (c"atrahasis", &["d", "form"], msr::open_atrahasis),
    (
        c"rs-extension",
        &["base", "digits"],
        big_field::extension::open,
    ),
    (c"rs-tower", &["d"], big_field::tower::open),
    (c"clay", &["d", "scalar"], clay::open),
    (c"less", &["sub_chunks"], less::open),
];

fn as_text(name: &CStr) -> &str {
    name.to_str().unwrap_or_default()
}

/// The name of the family that a canonical profile starts with.
pub(crate) fn family_name(canonical: &str) -> &'static CStr {
    let first_word = canonical.split(' ').next();
    let mut names = REGISTRY.iter().map(|entry| entry.0);
    names
        .find(|name| Some(as_text(name)) == first_word)
        .unwrap_or_default()
}

/// What is known without planning about a code's own repair of one shard.
#[derive(Clone, Copy, Debug)]
pub(crate) struct OwnRepair {
    /// With fewer survivors it is impossible.
    pub helpers: usize,
    /// For how many shards the helpers read parts of theirs and send just those, at most.
    pub transfer_shards: usize,
}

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

    /// What the rows of a [`Payload`] are sums of, and how many of those a shard has.
    pub(crate) fn symbols(self) -> (Layout, usize) {
        match self.sub_chunks {
            1 => (Layout::Packed, 8),
            sub_chunks => (Layout::Plain, sub_chunks),
        }
    }

    /// The first `k` of the available shards, ascending: enough for any MDS code.
    fn first_sources(self, available: &[usize]) -> Result<Vec<usize>> {
        let too_few = Error::TooFewShards {
            available: available.len(),
            needed: self.data,
        };
        let mut sources = available.get(..self.data).ok_or(too_few)?.to_list();
        sources.sort_unstable();
        Ok(sources)
    }
}

/// One code of some family.
pub(crate) trait Family: Send + Sync + std::panic::RefUnwindSafe {
    fn shape(&self) -> Shape;

    fn own_repair(&self) -> OwnRepair;

    /// The part of the solver's memory that grows with the number of sub-chunks.
    fn solver_bytes(&self) -> u64 {
        let shape = self.shape();
        let terms = (shape.shards() * shape.parity) as u64;
        (SOLVER_BYTES_PER_TERM * terms).saturating_mul(shape.sub_chunks as u64)
    }

    /// The shards, ascending, from which plain decoding gets the wanted ones. Those that come first
    /// in `available` are preferred. If none is wanted, they give all that are available.
    fn sources(&self, available: &[usize], _wanted: &[usize]) -> Result<Vec<usize>> {
        self.shape().first_sources(available)
    }

    /// The program from whole `sources` to whole `wanted` shards, both ascending. Encoding is the
    /// case of the data and the parity shards.
    fn decoder(&self, sources: &[usize], wanted: &[usize]) -> Result<Program>;

    /// As `decoder`, but it may give only these sub-chunks of each wanted shard.
    fn part_decoder(
        &self,
        sources: &[usize],
        wanted: &[usize],
        _rows: Range<usize>,
    ) -> Result<Program> {
        self.decoder(sources, wanted)
    }

    /// Repairs that may beat plain decoding. At least one shard is lost. The planner applies the
    /// constraints; a family may save work by leaving out what they rule out.
    ///
    /// `held` spans what the new node already has of each shard, and a family may build on that. Such
    /// a shard may have failed since, and only then can fewer than `k` be available. A scheme still
    /// names all that its rebuild takes, held or not, in any basis: the planner subtracts what is held.
    fn schemes<'a>(
        &'a self,
        loss: &Loss,
        held: &[Payload],
        constraints: Constraints,
    ) -> Vec<Scheme<'a>>;

    /// Whether it fits borrowed equations to the request and the helpers, unless its own repair is asked for.
    fn borrows(&self) -> bool {
        false
    }

    /// Which shards the syndromes point to. A family without complete suspects must have few enough
    /// losses for [`locate::corrupt`] to search.
    fn suspects<'a>(&'a self, _column: Column<'a>) -> Suspects<'a> {
        Suspects::none()
    }

    /// The checks of a code that is not MDS, which has one sub-chunk.
    fn non_mds_checks(&self) -> Option<&Matrix> {
        None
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
    make_room(CANONICAL_BYTES);
    let nearest = nearest.unwrap_or_else(|| format!("rs k={k} m={m}"));
    let reason = format!(
        "this code cannot be shown to be MDS, as {why}; the nearest profile that works is \"{nearest}\""
    );
    Error::invalid("k", k, reason)
}

/// The code that a profile names, and the profile's canonical form with a NUL after it.
pub(crate) fn open(text: &str) -> Result<(String, Box<dyn Family>)> {
    open_within(text, None)
}

/// As [`open`], but with `Some` the code must have at most that many sub-chunks, and be quick to find.
pub(crate) fn open_within(
    text: &str,
    most_sub_chunks: Option<u64>,
) -> Result<(String, Box<dyn Family>)> {
    make_room(PROFILE_BYTES);
    let grammars: Vec<Grammar> = REGISTRY
        .iter()
        .map(|&(name, keys, _)| Grammar {
            name: as_text(name),
            keys,
        })
        .collect();
    let mut profile = Profile::parse(text, &grammars)?;
    profile.is_quick_search = most_sub_chunks.is_some();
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
    let entry = REGISTRY
        .iter()
        .find(|entry| as_text(entry.0) == profile.family());
    let (.., open) = entry.ok_or(Error::Internal("a family is not registered"))?;
    let family = open(&mut profile, k as usize, m as usize)?;
    Error::check_limit(
        "sub-chunks",
        family.shape().sub_chunks as u64,
        most_sub_chunks.unwrap_or(u64::MAX),
    )?;
    make_room(CANONICAL_BYTES);
    Ok((profile.canonical() + "\0", family))
}
