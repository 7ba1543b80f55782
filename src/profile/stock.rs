//! How Ceph's clay, isa and jerasure plugins read a profile, and which of our codes has their bytes.
//!
//! They match keys and values exactly, ignore the keys that they do not know, and write some of
//! their defaults back. [`PluginReader::layout`] gives the bytes, which no release changes. [`Stock::read`]
//! adds what one release refuses.

use super::settings::{Pair, invalid, unsupported};
use crate::base::memory::{StdVec, Vec, guarded, make_room};
use crate::base::{ProfileError, Result};

/// What the plugins align sub-chunks to, and what jerasure does on request.
const ALIGNMENT: u64 = 32;
const PER_CHUNK_ALIGNMENT: u64 = 128;
const PER_CHUNK_KEY: &str = "jerasure-per-chunk-alignment";
const SUPPORTED_PLUGINS: &str = "the supported plugins are isa, jerasure, clay and regrow";
const DEFAULT_TECHNIQUE: &str = "reed_sol_van";

/// What a stock plugin makes of a stored profile.
#[derive(Debug)]
pub struct Stock {
    /// Our profile for the same bytes.
    pub code: String,
    /// Every sub-chunk is a multiple of this many bytes.
    pub alignment: u64,
    /// The pairs that the plugin writes back, for keys that were absent or empty.
    pub defaults: StdVec<(&'static str, String)>,
    /// The pairs that have no effect, or not the one that they seem to have.
    pub notes: StdVec<String>,
}

impl Stock {
    /// Reads `pairs` as the plugin that is loaded as `name` does in a major `release` of Ceph. Fails
    /// if that plugin refuses them, or if no family has its bytes.
    pub fn read(name: &str, pairs: &[Pair], release: u32) -> Result<Self> {
        guarded(|| {
            // Ample for the messages, which quote the pairs with escapes.
            let bytes = pairs.iter().map(|(key, value)| key.len() + value.len());
            make_room(16 * (name.len() + bytes.sum::<usize>() + 16 * pairs.len()) + 4096);

            let mut reader = PluginReader::new(Plugin::named(name)?, pairs);
            let layout = reader.layout()?;
            reader.check_release(&layout, release)?;
            let mut notes = Vec::new();
            let alignment = reader.alignment(&mut notes);
            for (key, value) in pairs.iter().filter(|(key, _)| !reader.knows(key)) {
                let pair = format!("{key}={value}");
                notes.push(format!("plugin={name} ignores {pair:?}"));
            }
            let words = layout.pairs().into_iter().map(|(k, v)| k + "=" + &v);
            Ok(Self {
                code: words.collect::<Vec<_>>().join(" "),
                alignment,
                defaults: reader.defaults.into_std(),
                notes: notes.into_std(),
            })
        })
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Plugin {
    Isa,
    Jerasure,
    Clay,
}

impl Plugin {
    pub fn named(name: &str) -> Result<Self, ProfileError> {
        match name {
            "isa" => Ok(Self::Isa),
            // Old pools name one build of the plugin; all builds store the same bytes.
            "jerasure" | "jerasure_generic" | "jerasure_sse3" | "jerasure_sse4"
            | "jerasure_neon" => Ok(Self::Jerasure),
            "clay" => Ok(Self::Clay),
            "regrow" => Err(invalid("plugin", name, "it is no stock plugin")),
            "lrc" | "shec" => {
                let reason = format!("it is not an MDS code; {SUPPORTED_PLUGINS}");
                Err(refused("plugin", name, reason))
            }
            _ => Err(invalid("plugin", &shown(name), SUPPORTED_PLUGINS)),
        }
    }

    /// The pair that names it.
    pub fn pair(self) -> &'static str {
        match self {
            Self::Isa => "plugin=isa",
            Self::Jerasure => "plugin=jerasure",
            Self::Clay => "plugin=clay",
        }
    }

    /// The keys besides `plugin` that set its bytes.
    pub fn keys(self) -> &'static [&'static str] {
        match self {
            Self::Isa => &["k", "m", "technique", "mapping"],
            Self::Jerasure => &["k", "m", "technique", "w", "mapping"],
            Self::Clay => &["k", "m", "d", "scalar_mds", "technique", "mapping"],
        }
    }
}

/// The code that a pool stores.
#[derive(PartialEq)]
pub(super) struct StoredCode {
    k: u64,
    m: u64,
    /// Clay's count of helpers. With d=k nothing is coupled, and only the scalar code is left.
    d: u64,
    matrix: MatrixName,
}

#[derive(Clone, Copy, PartialEq)]
enum MatrixName {
    Jerasure,
    Vandermonde,
    Cauchy,
}

impl StoredCode {
    /// The pairs of our profile for it.
    pub fn pairs(&self) -> Vec<Pair> {
        let (matrix, scalar) = match self.matrix {
            MatrixName::Jerasure => ("jerasure", "jerasure"),
            MatrixName::Vandermonde => ("isal-vandermonde", "isa"),
            MatrixName::Cauchy => ("cauchy", "isa-cauchy"),
        };
        let [k, m, d] = [self.k, self.m, self.d].map(|number| number.to_string());
        let rest: &[_] = match self.d > self.k {
            true => &[("code", "clay"), ("d", &d), ("scalar", scalar)],
            false => &[("code", "rs"), ("matrix", matrix)],
        };
        let sizes = [("k", k.as_str()), ("m", &m)];
        let pairs = sizes.iter().chain(rest);
        pairs.map(|&(k, v)| (k.to_owned(), v.to_owned())).collect()
    }
}

/// One plugin's pass over a profile.
pub(super) struct PluginReader<'a> {
    plugin: Plugin,
    pairs: &'a [Pair],
    /// What the plugin has written back so far.
    pub defaults: Vec<(&'static str, String)>,
}

impl<'a> PluginReader<'a> {
    pub fn new(plugin: Plugin, pairs: &'a [Pair]) -> Self {
        Self {
            plugin,
            pairs,
            defaults: Vec::new(),
        }
    }

    pub fn layout(&mut self) -> Result<StoredCode, ProfileError> {
        check_mapping(self.get("mapping"))?;
        // Clay leaves this default to its scalar code, which has a profile of its own.
        if self.plugin != Plugin::Clay {
            self.get_or("technique", DEFAULT_TECHNIQUE);
        }
        let (k, m) = match (self.plugin, self.technique()) {
            (Plugin::Clay, _) => (4, 2),
            (Plugin::Jerasure, "reed_sol_r6_op") => (7, 2),
            _ => (7, 3),
        };
        let (k, m) = (self.number("k", k)?, self.number("m", m)?);
        let mut d = k;
        match self.plugin {
            Plugin::Isa => {}
            Plugin::Jerasure => check_word_size(self.number("w", 8)?)?,
            Plugin::Clay => d = self.number("d", k + m - 1)?,
        }
        if !(k..k + m).contains(&d) {
            let reason = format!("it must be from k={k} to k+m-1={}", k + m - 1);
            return Err(invalid("d", &d.to_string(), reason));
        }
        let matrix = self.matrix(padded_shards(k, m, d) - m, m)?;
        Ok(StoredCode { k, m, d, matrix })
    }

    /// The matrix of the Reed-Solomon code, which under Clay also covers the padding.
    fn matrix(&self, k: u64, m: u64) -> Result<MatrixName, ProfileError> {
        let scalar = self.scalar();
        let unknown = |other| {
            let reason = format!("{scalar} is supported with {DEFAULT_TECHNIQUE} or {other}");
            Err(refused("technique", self.technique(), reason))
        };
        match (scalar, self.technique()) {
            ("jerasure", DEFAULT_TECHNIQUE) => Ok(MatrixName::Jerasure),
            // RAID-6's P and Q are the first two rows of ISA-L's Vandermonde matrix.
            ("jerasure", "reed_sol_r6_op") if m == 2 => Ok(MatrixName::Vandermonde),
            ("jerasure", "reed_sol_r6_op") => {
                let reason = "technique=reed_sol_r6_op needs m=2";
                Err(invalid("m", &m.to_string(), reason))
            }
            ("jerasure", _) => unknown("reed_sol_r6_op"),
            ("isa", DEFAULT_TECHNIQUE) => match (k, m) {
                (..=32, ..=3) | (..=21, 4) => Ok(MatrixName::Vandermonde),
                _ => Err(unsupported(
                    format!("isa's technique=reed_sol_van, with a matrix for k={k} m={m},"),
                    "the bytes depend on the Ceph release. Up to 20.2 it refuses that matrix \
                     beyond k=32 for m<=3 and k=21 for m=4; later releases switch to \
                     technique=cauchy, so write that if the pool is theirs",
                )),
            },
            // With one parity shard the plugin stores plain XOR, whatever the technique. That is the
            // first row of ISA-L's Vandermonde matrix, but not of its Cauchy matrix.
            ("isa", "cauchy") if m == 1 => Ok(MatrixName::Vandermonde),
            ("isa", "cauchy") => Ok(MatrixName::Cauchy),
            ("isa", _) => unknown("cauchy"),
            _ => {
                let reason = "plugin=clay is supported with jerasure or isa";
                Err(refused("scalar_mds", scalar, reason))
            }
        }
    }

    /// Refuses what has definite bytes, but cannot be a pool of this release.
    fn check_release(&self, &StoredCode { k, m, d, .. }: &StoredCode, release: u32) -> Result<()> {
        let require = |holds: bool, rule: &str| match holds {
            true => Ok(()),
            false => Err(unsupported(
                format!("in Ceph {release}, this profile"),
                rule,
            )),
        };
        // Ceph keeps a shard's number in 8 bits, which release 20 checks as signed.
        let is_tentacle = release >= 20;
        let (most_shards, most_padded) = if is_tentacle { (127, 127) } else { (255, 254) };
        require(k >= 2, "k must be at least 2")?;
        let rule = format!("k+m must be at most {most_shards}");
        require(k + m <= most_shards, &rule)?;
        let has_too_many_parities = is_tentacle && self.scalar() == "isa" && m > 32;
        require(!has_too_many_parities, "isa allows m only up to 32")?;
        match self.plugin {
            // This is the one key whose empty value does not stand for the default.
            Plugin::Isa => require(self.find("technique") != Some(""), "technique is empty")?,
            Plugin::Jerasure => {
                let has_technique = is_tentacle || self.get("technique").is_some();
                require(has_technique, "technique is missing")?;
                let fits = |mapping: &str| mapping.len() as u64 == k + m;
                let rule = "mapping must have k+m letters";
                require(self.get("mapping").is_none_or(fits), rule)?;
            }
            Plugin::Clay => {
                require(d > k || !is_tentacle, "d must be above k")?;
                let rule = format!("k+m, padded to a multiple of d-k+1, is over {most_padded}");
                require(padded_shards(k, m, d) <= most_padded, &rule)?;
            }
        }
        Ok(())
    }

    fn alignment(&mut self, notes: &mut Vec<String>) -> u64 {
        if self.knows(PER_CHUNK_KEY) {
            match self.get_or(PER_CHUNK_KEY, "false").as_str() {
                "true" | "yes" => return PER_CHUNK_ALIGNMENT,
                "false" | "no" => {}
                other => notes.push(format!(
                    "{PER_CHUNK_KEY}={other:?} is read as false, as Ceph does with all but true and yes"
                )),
            }
        }
        ALIGNMENT
    }

    fn knows(&self, key: &str) -> bool {
        match key {
            "plugin" => true,
            PER_CHUNK_KEY => (self.plugin, self.technique()) == (Plugin::Jerasure, "reed_sol_van"),
            _ => self.plugin.keys().contains(&key),
        }
    }

    /// The plugin whose Reed-Solomon code is used.
    fn scalar(&self) -> &'a str {
        match self.plugin {
            Plugin::Isa => "isa",
            Plugin::Jerasure => "jerasure",
            Plugin::Clay => self.get("scalar_mds").unwrap_or("jerasure"),
        }
    }

    fn technique(&self) -> &'a str {
        self.get("technique").unwrap_or(DEFAULT_TECHNIQUE)
    }

    /// Like Ceph, this allows leading spaces, a plus sign and leading zeros.
    fn number(&mut self, key: &'static str, default: u64) -> Result<u64, ProfileError> {
        let text = self.get_or(key, default);
        let digits = text.trim_start_matches([' ', '\t', '\n', '\x0b', '\x0c', '\r']);
        match digits.parse::<u32>() {
            Ok(number @ 1..) => Ok(number.into()),
            _ => {
                let reason = "it must be a whole number above 0, of at most 32 bits";
                Err(invalid(key, &shown(&text), reason))
            }
        }
    }

    fn get_or(&mut self, key: &'static str, default: impl ToString) -> String {
        self.get(key).map(str::to_owned).unwrap_or_else(|| {
            self.defaults.push((key, default.to_string()));
            default.to_string()
        })
    }

    /// To Ceph an empty value is an absent one.
    fn get(&self, key: &str) -> Option<&'a str> {
        self.find(key).filter(|value| !value.is_empty())
    }

    fn find(&self, key: &str) -> Option<&'a str> {
        let (_, value) = self.pairs.iter().find(|(name, _)| name == key)?;
        Some(value)
    }
}

/// Clay's count of shards, with the padding that fills its last column.
fn padded_shards(k: u64, m: u64, d: u64) -> u64 {
    (k + m).next_multiple_of(d - k + 1)
}

/// Ceph puts the places marked `D` first and the others after them, each in their order.
pub(super) fn check_mapping(mapping: Option<&str>) -> Result<(), ProfileError> {
    match mapping {
        Some(mapping) if mapping.trim_start_matches('D').contains('D') => {
            let reason = "it reorders the shards, and here the data shards always come first";
            Err(refused("mapping", mapping, reason))
        }
        _ => Ok(()),
    }
}

pub(super) fn check_word_size(bits: u64) -> Result<(), ProfileError> {
    let reason = "only w=8, the field of 256 elements, is supported";
    match bits {
        8 => Ok(()),
        _ => Err(unsupported(format!("w={bits}"), reason)),
    }
}

fn refused(key: &str, value: &str, reason: impl Into<String>) -> ProfileError {
    unsupported(format!("{key}={}", shown(value)), reason)
}

/// A stored value may hold control characters, and messages go to terminals and into C strings.
fn shown(value: &str) -> String {
    value.escape_debug().to_string()
}
