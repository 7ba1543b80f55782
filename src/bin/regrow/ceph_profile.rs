//! `regrow ceph-profile`: the profile of Ceph's regrow plugin that stores what a stock one does.
//!
//! The input is cut into pairs as any profile is. They are what Ceph has stored, so they mean what
//! they do to Ceph: keys and values match exactly, and unknown keys are ignored. Only the keys that
//! set bytes reach `Code::new`.

use std::collections::BTreeMap;
use std::fmt;
use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use regrow::Code;
use serde::Serialize;
use serde_json::Value;

use crate::size;
use crate::status::Status;

const GET: &str = "`ceph osd erasure-code-profile get NAME`";
const MAX_INPUT_BYTES: u64 = 1 << 16;
/// The limits of the plugin, in `integrations/ceph/settings.cc`.
const MAX_SHARDS: u64 = 255;
const MAX_STRIPE_BYTES: u64 = 1 << 30;
/// What the stock plugins align sub-chunks to, and what jerasure does on request.
const STOCK_ALIGNMENT: u64 = 32;
const PER_CHUNK_ALIGNMENT: u64 = 128;
const MAX_CLAY_NODES: u64 = 254;
/// Stock Clay in Ceph 20.2.4 stores wrong parities unless its sub-chunks are a multiple of this.
const SAFE_CLAY_BYTES: u64 = 64;
const DEFAULT_STRIPE_UNIT: u64 = 4096;
/// Keys that mean the same with every plugin.
const CARRIED_KEYS: [&str; 6] = [
    "stripe_unit",
    "crush-root",
    "crush-failure-domain",
    "crush-device-class",
    "crush-num-failure-domains",
    "crush-osds-per-failure-domain",
];

#[derive(clap::Args)]
pub struct Arguments {
    /// A file with the output of `ceph osd erasure-code-profile get`, plain or JSON [default:
    /// standard input]
    file: Option<PathBuf>,
}

#[derive(Serialize)]
pub struct Report {
    /// The pairs for `ceph osd erasure-code-profile set`, quoted for a shell.
    profile: String,
    /// The same pairs, unquoted.
    pairs: Vec<String>,
    /// The library's profile for the same bytes.
    code: String,
    pub notes: Vec<String>,
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        writeln!(out, "{}", self.profile)
    }
}

pub fn run(arguments: &Arguments) -> Result<Report> {
    let input = read(arguments)?;
    let usage = |error: anyhow::Error| Status::Usage.error(format!("{error:#}"));
    let stored = Stored {
        unread: parse(&input).map_err(usage)?,
        notes: Vec::new(),
    };
    translate(stored)
        .context("no regrow profile is known to store the same bytes")
        .map_err(|error| match error.downcast_ref::<regrow::Error>() {
            Some(_) => error,
            None => usage(error),
        })
}

fn read(arguments: &Arguments) -> Result<Vec<u8>> {
    let mut input = Vec::new();
    let mut read_from =
        |source: &mut dyn Read| source.take(MAX_INPUT_BYTES + 1).read_to_end(&mut input);
    match &arguments.file {
        Some(path) if path.as_os_str() != "-" => File::open(path)
            .and_then(|mut file| read_from(&mut file))
            .with_context(|| format!("cannot read {}", path.display()))?,
        None if io::stdin().is_terminal() => {
            return Err(Status::Usage.error(format!("pipe in the output of {GET}, or name a file")));
        }
        _ => read_from(&mut io::stdin()).context("cannot read standard input")?,
    };
    Ok(input)
}

fn parse(input: &[u8]) -> Result<BTreeMap<String, String>> {
    ensure!(
        input.len() as u64 <= MAX_INPUT_BYTES,
        "the input is too long to be the output of {GET}"
    );
    let text = str::from_utf8(input).context("the input is not UTF-8 text")?;
    let text = text.trim_start_matches('\u{feff}');
    // Ceph's JSON has each value exactly, which its plain output does not.
    let spelt = |(key, value)| match value {
        Value::String(text) => (key, text),
        Value::Null => (key, String::new()),
        other => (key, other.to_string()),
    };
    let pairs = match serde_json::from_str::<BTreeMap<String, Value>>(text) {
        Ok(object) => {
            // The JSON parser lets the last of two keys win.
            regrow::listed_pairs(text).map_or(Ok(()), |listed| each_once(listed).map(drop))?;
            object.into_iter().map(spelt).collect()
        }
        Err(_) => parse_pasted(text)?,
    };
    ensure!(
        pairs.contains_key("plugin"),
        "the input has no key `plugin`; give the output of {GET}"
    );
    Ok(pairs)
}

fn parse_pasted(text: &str) -> Result<BTreeMap<String, String>> {
    let listed = regrow::listed_pairs(text).with_context(|| {
        format!("give only the output of {GET}, with --format json if a value has spaces or quotes")
    })?;
    each_once(listed)
}

fn each_once(listed: Vec<(String, String)>) -> Result<BTreeMap<String, String>> {
    let mut pairs = BTreeMap::new();
    for (key, value) in listed {
        ensure!(
            pairs.insert(key.clone(), value).is_none(),
            "the key {key:?} comes twice; give one profile"
        );
    }
    Ok(pairs)
}

/// A stored profile. Reading a key removes it, which leaves those that the plugin ignores.
struct Stored {
    unread: BTreeMap<String, String>,
    notes: Vec<String>,
}

impl Stored {
    /// To Ceph an empty value is an absent one.
    fn take(&mut self, key: &str) -> Option<String> {
        self.unread.remove(key).filter(|value| !value.is_empty())
    }

    /// For a key whose default Ceph writes into the profile, so that its absence is suspect.
    fn take_or(&mut self, key: &str, default: impl fmt::Display) -> String {
        self.take(key).unwrap_or_else(|| {
            self.notes.push(format!(
                "{key}={default} is assumed; Ceph prints this key, so is the input complete?"
            ));
            default.to_string()
        })
    }

    /// Ceph knows two spellings of "on", and takes all else for "off".
    fn flag(&mut self, key: &str) -> bool {
        let value = self.take(key).unwrap_or_default();
        let is_on = matches!(&*value, "true" | "yes");
        if !is_on && !matches!(&*value, "" | "false" | "no") {
            self.notes.push(format!(
                "{key}={value:?} is read as false, as Ceph does with all but true and yes"
            ));
        }
        is_on
    }

    /// k or m, for which the monitors' defaults and the plugin's differ.
    fn size(&mut self, key: &str, least: u64) -> Result<u64> {
        let Some(value) = self.take(key) else {
            bail!("{key} is missing; give the whole output of {GET}");
        };
        number(key, &value, least)
    }
}

/// Like Ceph, this allows leading spaces, a plus sign and leading zeros.
fn number(key: &str, value: &str, least: u64) -> Result<u64> {
    let parsed = value.trim_ascii_start().parse::<u32>().map(u64::from);
    parsed
        .ok()
        .filter(|&number| number >= least)
        .with_context(|| format!("{key}={value:?} must be a whole number of at least {least}"))
}

/// What a stock plugin stores.
struct Stock {
    /// The library's keys besides `plugin`, k and m.
    keys: String,
    alignment: u64,
}

fn translate(mut stored: Stored) -> Result<Report> {
    let name = stored.take("plugin").unwrap_or_default();
    let plugin = match name.as_str() {
        "clay" | "isa" => name.as_str(),
        "jerasure" | "jerasure_generic" | "jerasure_sse3" | "jerasure_sse4" | "jerasure_neon" => {
            "jerasure"
        }
        "regrow" => bail!("the profile is already one of plugin=regrow"),
        "lrc" | "shec" => bail!("plugin={name} is not an MDS code, and regrow has only those"),
        _ => bail!("plugin={name:?} is none of clay, isa and jerasure"),
    };
    let (k, m) = (stored.size("k", 2)?, stored.size("m", 1)?);
    ensure!(k + m <= MAX_SHARDS, "k+m must be at most {MAX_SHARDS}");
    if let Some(mapping) = stored.take("mapping") {
        ensure!(
            !mapping.trim_start_matches('D').contains('D'),
            "mapping={mapping:?} reorders the shards"
        );
        ensure!(
            plugin != "jerasure" || mapping.len() as u64 == k + m,
            "mapping={mapping:?} must have k+m letters"
        );
    }
    let stock = match plugin {
        "clay" => clay(&mut stored, k, m)?,
        "isa" => isa(&mut stored, k, m)?,
        _ => jerasure(&mut stored, k, m)?,
    };
    let code = Code::new(&format!("plugin={plugin} k={k} m={m} {}", stock.keys))?;
    ensure!(
        code.sub_chunks() * stock.alignment * k <= MAX_STRIPE_BYTES,
        "its stripes are longer than the plugin's limit of {MAX_STRIPE_BYTES} bytes"
    );

    if plugin == "clay" {
        note_unsafe_sub_chunks(&mut stored, &code);
    }

    let own = format!("plugin=regrow code={}", code.profile());
    let mut pairs: Vec<String> = own.split(' ').map(str::to_owned).collect();
    if stock.alignment != STOCK_ALIGNMENT {
        pairs.push(format!("alignment={}", stock.alignment));
    }
    // Installed under a stock name, the plugin obeys this pair too.
    if let Some("whole-chunks" | "sub-chunks") = stored.unread.get("repair").map(String::as_str) {
        pairs.extend(stored.take("repair").map(|value| format!("repair={value}")));
    }
    for key in CARRIED_KEYS {
        pairs.extend(stored.take(key).map(|value| format!("{key}={value}")));
    }
    let mut notes = stored.notes;
    notes.extend(stored.unread.iter().map(|(key, value)| {
        let pair = format!("{key}={value}");
        format!("{pair:?} is left out, because plugin={name} ignores it")
    }));
    let words: Vec<String> = pairs.iter().map(|pair| shell_word(pair)).collect();
    Ok(Report {
        profile: words.join(" "),
        pairs,
        code: code.profile().to_owned(),
        notes,
    })
}

fn isa(stored: &mut Stored, k: u64, m: u64) -> Result<Stock> {
    // This is the one key whose empty value does not stand for the default.
    let Some(technique) = stored.unread.remove("technique") else {
        bail!("technique is missing; give the whole output of {GET}");
    };
    Ok(Stock {
        keys: scalar_keys("isa", &technique, k, m)?,
        alignment: STOCK_ALIGNMENT,
    })
}

fn jerasure(stored: &mut Stored, k: u64, m: u64) -> Result<Stock> {
    let Some(technique) = stored.take("technique") else {
        bail!("technique is missing; give the whole output of {GET}");
    };
    let keys = scalar_keys("jerasure", &technique, k, m)?;
    let w = number("w", &stored.take_or("w", 8), 1)?;
    ensure!(w == 8, "w={w} is another field than regrow's, which is w=8");
    let is_per_chunk = technique == "reed_sol_van" && stored.flag("jerasure-per-chunk-alignment");
    let alignment = if is_per_chunk {
        PER_CHUNK_ALIGNMENT
    } else {
        STOCK_ALIGNMENT
    };
    Ok(Stock { keys, alignment })
}

fn clay(stored: &mut Stored, k: u64, m: u64) -> Result<Stock> {
    let d = number("d", &stored.take_or("d", k + m - 1), k)?;
    ensure!(d < k + m, "d={d} must be below k+m");
    let nodes = (k + m).next_multiple_of(d - k + 1);
    ensure!(
        nodes <= MAX_CLAY_NODES,
        "k+m, padded to a multiple of d-k+1, must be at most {MAX_CLAY_NODES}"
    );
    let (scalar, technique) = (stored.take("scalar_mds"), stored.take("technique"));
    let scalar = scalar.as_deref().unwrap_or("jerasure");
    let technique = technique.as_deref().unwrap_or("reed_sol_van");
    let keys = scalar_keys(scalar, technique, nodes - m, m)?;
    Ok(Stock {
        keys: format!("d={d} scalar_mds={scalar} {keys}"),
        alignment: STOCK_ALIGNMENT,
    })
}

fn note_unsafe_sub_chunks(stored: &mut Stored, code: &Code) {
    let given = stored.unread.get("stripe_unit");
    let unit = given.and_then(|unit| size::parse_positive(unit).ok());
    let least_bytes = unit
        .unwrap_or(DEFAULT_STRIPE_UNIT)
        .div_ceil(code.sub_chunks());
    let units = least_bytes.div_ceil(STOCK_ALIGNMENT);
    if !units.is_multiple_of(SAFE_CLAY_BYTES / STOCK_ALIGNMENT) {
        stored.notes.push(format!(
            "take this pool over before Ceph 20 writes to it: the stock plugin of 20.2.4 stores \
             wrong parities unless sub-chunks are a multiple of {SAFE_CLAY_BYTES} bytes"
        ));
    }
}

/// Checks the Reed-Solomon code of isa or jerasure, which is also Clay's inner code.
fn scalar_keys(plugin: &str, technique: &str, k: u64, m: u64) -> Result<String> {
    let other = match plugin {
        "isa" => "cauchy",
        "jerasure" => "reed_sol_r6_op",
        _ => bail!("scalar_mds={plugin:?} is neither jerasure nor isa"),
    };
    ensure!(
        technique == "reed_sol_van" || technique == other,
        "technique={technique:?} is neither of the two that regrow shares with {plugin}, \
         reed_sol_van and {other}"
    );
    ensure!(
        (plugin, technique) != ("isa", "reed_sol_van")
            || matches!((k, m), (..=32, ..=3) | (..=21, 4)),
        "Ceph 16 allows isa's reed_sol_van only up to k=32 for m<=3 and k=21 for m=4"
    );
    Ok(format!("technique={technique}"))
}

fn shell_word(text: &str) -> String {
    if text
        .chars()
        .all(|c| c.is_ascii_alphanumeric() || "=-_./".contains(c))
    {
        text.to_owned()
    } else {
        format!("'{}'", text.replace('\'', r"'\''"))
    }
}
