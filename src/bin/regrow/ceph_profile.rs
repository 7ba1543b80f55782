//! `regrow ceph-profile`: the profile of Ceph's regrow plugin that stores what a stock one does.
//!
//! The input is cut into pairs as any profile is. They are what Ceph has stored, so the library reads
//! them as the stock plugin does.

use std::collections::BTreeMap;
use std::fmt;
use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use regrow::{Code, Stock};
use serde::Serialize;
use serde_json::Value;

use crate::size;
use crate::status::Status;

const GET: &str = "`ceph osd erasure-code-profile get NAME`";
const MAX_INPUT_BYTES: u64 = 1 << 16;
/// A stored profile does not name its release. The oldest that is supported stores all that others do.
const OLDEST_RELEASE: u32 = 16;
const NEWEST_RELEASE: u32 = 20;
/// The plugin's limit, and its default for `rs` and `clay`, in `integrations/ceph/settings.cc`.
const MAX_STRIPE_BYTES: u64 = 1 << 30;
const DEFAULT_ALIGNMENT: u64 = 32;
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
    translate(parse(&input).map_err(usage)?)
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
    // The JSON parser refuses a byte-order mark.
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
        Err(_) => each_once(regrow::listed_pairs(text).with_context(|| {
            format!(
                "give only the output of {GET}, with --format json if a value has spaces or quotes"
            )
        })?)?,
    };
    ensure!(
        pairs.contains_key("plugin"),
        "the input has no key `plugin`; give the output of {GET}"
    );
    Ok(pairs)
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

fn translate(mut stored: BTreeMap<String, String>) -> Result<Report> {
    let name = stored["plugin"].clone();
    ensure!(
        name != "regrow",
        "the profile is already one of plugin=regrow"
    );
    let stripe_unit = stored.get("stripe_unit");
    let stripe_unit = stripe_unit.and_then(|unit| size::parse_positive(unit).ok());
    let carried = take_carried_pairs(&mut stored);
    let stored = Vec::from_iter(stored);
    let stock = Stock::read(&name, &stored, OLDEST_RELEASE)?;

    // Ceph prints the defaults that it wrote back, so one that is needed here is suspect.
    let mut notes = Vec::new();
    let is_missing = |key: &&str| stock.defaults.iter().any(|(absent, _)| absent == key);
    if let Some(key) = ["k", "m", "technique"].into_iter().find(is_missing) {
        bail!("{key} is missing; give the whole output of {GET}");
    }
    for (key, value) in &stock.defaults {
        if matches!(*key, "d" | "w") {
            notes.push(format!(
                "{key}={value} is assumed; Ceph prints this key, so is the input complete?"
            ));
        }
    }
    notes.extend(stock.notes);

    let code = Code::new(&stock.code)?;
    let alignment = stock.alignment;
    ensure!(
        code.sub_chunks() * alignment * code.data_shards() as u64 <= MAX_STRIPE_BYTES,
        "its stripes are longer than the plugin's limit of {MAX_STRIPE_BYTES} bytes"
    );
    if let Err(error) = Stock::read(&name, &stored, NEWEST_RELEASE) {
        notes.push(format!("before you upgrade Ceph, mind this: {error}"));
    }
    let chunk_bytes = stripe_unit.unwrap_or(DEFAULT_STRIPE_UNIT);
    let sub_chunk_bytes = chunk_bytes.div_ceil(code.sub_chunks());
    let units = sub_chunk_bytes.div_ceil(alignment);
    if name == "clay" && !units.is_multiple_of(SAFE_CLAY_BYTES / alignment) {
        notes.push(format!(
            "take this pool over before Ceph 20 writes to it: the stock plugin of 20.2.4 stores \
             wrong parities unless sub-chunks are a multiple of {SAFE_CLAY_BYTES} bytes"
        ));
    }

    let own = format!("plugin=regrow code={}", code.profile());
    let mut pairs: Vec<String> = own.split(' ').map(str::to_owned).collect();
    if alignment != DEFAULT_ALIGNMENT {
        pairs.push(format!("alignment={alignment}"));
    }
    pairs.extend(carried);
    let words: Vec<String> = pairs.iter().map(|pair| shell_word(pair)).collect();
    Ok(Report {
        profile: words.join(" "),
        pairs,
        code: code.profile().to_owned(),
        notes,
    })
}

/// Removes the pairs that go into the new profile as they are.
fn take_carried_pairs(stored: &mut BTreeMap<String, String>) -> Vec<String> {
    // Installed under a stock name, the plugin obeys this pair too.
    let repair = match stored.get("repair").map(String::as_str) {
        Some("whole-chunks" | "sub-chunks") => Some("repair"),
        _ => None,
    };
    let keys = repair.into_iter().chain(CARRIED_KEYS);
    keys.filter_map(|key| stored.remove_entry(key))
        .filter(|(_, value)| !value.is_empty())
        .map(|(key, value)| format!("{key}={value}"))
        .collect()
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
