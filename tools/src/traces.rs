//! The long search that makes and improves the table of trace repairs.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use itertools::Itertools;

use crate::base::random::Random;
use crate::codes::Loss;
use crate::codes::families::rs::matrices::Grs;
use crate::codes::families::rs::search;
use crate::codes::families::rs::table::entries::{TableEntry, load, name, store};
use crate::codes::families::rs::table::{Section, expand};
use crate::codes::families::rs::trace::Words;
use crate::field::gf256::{div, exp, mul, product};

#[derive(clap::Args)]
pub struct Arguments {
    /// The table's file. It must exist, if only empty, and is saved after every search.
    table: PathBuf,
    /// Work only on the costliest entries of a section, such as cauchy/10/4/1, or with
    /// cauchy/10/4/1=49 only until they send that many bits. May be repeated.
    #[arg(long = "goal")]
    goals: Vec<String>,
    /// The work of each search, in millions of steps; 100 take about a tenth of a second.
    #[arg(long, default_value_t = 100)]
    work: u32,
    /// How often to go over the entries.
    #[arg(long, default_value_t = 1)]
    rounds: u32,
    /// Another seed gives other searches.
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// First offer the schemes in this file: the last field of each line, dual words in hexadecimal.
    #[arg(long)]
    import: Option<PathBuf>,
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let path = &arguments.table;
    let mut entries = load(&fs::read(path).with_context(|| path.display().to_string())?);
    let save = |entries: &[TableEntry]| {
        let draft = path.with_extension("new");
        fs::write(&draft, store(entries))?;
        fs::rename(&draft, path)
    };
    if let Some(file) = &arguments.import {
        let text = fs::read_to_string(file).with_context(|| file.display().to_string())?;
        import(&mut entries, &text);
        save(&entries)?;
    }
    let (work, mut random) = (
        u64::from(arguments.work) * 1_000_000,
        Random::new(arguments.seed),
    );
    for _ in 0..arguments.rounds {
        for at in targets(&entries, &arguments.goals)? {
            improve(&mut entries, at, work, &mut random);
            save(&entries)?;
        }
    }
    for (section, members) in &entries.iter().chunk_by(|entry| entry.section) {
        let bits = members.map(|entry| entry.bits).sorted().collect_vec();
        let (best, worst) = (bits[0], bits[bits.len() - 1]);
        let tied = bits.iter().filter(|&&bits| bits == worst).count();
        println!("{} {best} {worst} ({tied} at the worst)", name(section));
    }
    Ok(())
}

/// The entries to work on in a round: all, or the costliest of each section that misses its goal.
fn targets(entries: &[TableEntry], goals: &[String]) -> Result<Vec<usize>> {
    if goals.is_empty() {
        return Ok((0..entries.len()).collect());
    }
    let mut targets = Vec::new();
    for goal in goals {
        let (section, bits) = goal.split_once('=').unwrap_or((goal, "0"));
        let bits: usize = bits.parse().context("a goal is a number of bits")?;
        let members = (0..entries.len()).filter(|&at| name(entries[at].section) == section);
        let worst = members.max_set_by_key(|&at| entries[at].bits);
        ensure!(!worst.is_empty(), "the table has no section {section}");
        targets.extend(worst.into_iter().filter(|&at| entries[at].bits > bits));
    }
    Ok(targets)
}

/// Offers one entry's scheme to all the others.
fn spread(entries: &mut [TableEntry], from: usize) {
    for to in 0..entries.len() {
        if let Some(words) = moved_scheme(&entries[to], &entries[from]) {
            entries[to].offer(words);
        }
    }
}

/// Offers the last field of each line, dual words in hexadecimal, to every entry of its size.
fn import(entries: &mut [TableEntry], text: &str) {
    let decode = |word: &str| -> Option<crate::base::memory::Vec<u8>> {
        let byte = |at| u8::from_str_radix(word.get(at..at + 2)?, 16).ok();
        (0..word.len()).step_by(2).map(byte).collect()
    };
    let parse = |line: &str| line.rsplit(',').next()?.split(' ').map(decode).collect();
    for words in text.lines().filter_map::<Words, _>(parse) {
        for at in 0..entries.len() {
            let Section { k, m, lost, .. } = entries[at].section;
            let fits = words.len() == 8 * lost && words.iter().all(|word| word.len() == k + m);
            if fits && entries[at].offer(words.clone()) {
                spread(entries, at);
            }
        }
    }
}

/// Searches afresh, and polishes the entry's own scheme or one of the best of the other entries.
fn improve(entries: &mut [TableEntry], at: usize, work: u64, random: &mut Random) {
    let entry = &entries[at];
    let moved = entries
        .iter()
        .filter_map(|other| moved_scheme(entry, other));
    let rated = moved.filter_map(|words| Some((entry.cost(&words)? + random.below(4), words)));
    let known = rated.min().map(|(_, words)| words);
    let loss = Loss {
        lost: entry.lost.clone(),
        available: entry.helpers.clone(),
    };
    let (grs, seed) = (entry.grs.as_ref(), random.next());
    let words = search::find(&entry.checks, grs, &loss, known.as_ref(), seed, work);
    if words.is_some_and(|words| entries[at].offer(words)) {
        spread(entries, at);
    }
}

/// Another entry's scheme, moved by a symmetry that takes its lost shards to ours.
fn moved_scheme(entry: &TableEntry, other: &TableEntry) -> Option<Words> {
    let (Section { k, m, lost, .. }, theirs) = (entry.section, other.section);
    if (m, lost) != (theirs.m, theirs.lost) {
        return None;
    }
    let words = other.words.as_ref()?.iter();
    let parities: Vec<u8> = match (&entry.grs, &other.grs) {
        (Some(to), Some(from)) => {
            let shift = shift_between(to, &entry.lost, from, &other.lost)?;
            let weights = (k..k + m).map(|shard| {
                let weights = interpolation(from, m, to.points[shard].map(|x| x ^ shift));
                weights.map(|w| mul(w, to.weights[shard])).collect_vec()
            });
            let weights = weights.collect_vec();
            let dot = |word: &[u8], weights: &[u8]| {
                (word.iter().zip(weights)).fold(0, |sum, (&a, &b)| sum ^ mul(a, b))
            };
            let pairs = words.cartesian_product(&weights);
            pairs.map(|(word, weights)| dot(word, weights)).collect()
        }
        // ISA-L's Vandermonde matrix: scaling the checks moves the data shards along.
        (None, None) => {
            let (to, from) = (entry.lost[0], other.lost[0]);
            let steps = if to < k { 255 + from - to } else { 0 };
            let pairs = words.cartesian_product(0..m);
            (pairs.map(|(word, row)| mul(word[theirs.k + row], exp(row * steps)))).collect()
        }
        _ => return None,
    };
    Some(expand(&entry.checks, &parities))
}

/// The `c` for which `x -> x + c` takes one set of lost points to the other.
fn shift_between(to: &Grs, ours: &[usize], from: &Grs, theirs: &[usize]) -> Option<u8> {
    let ends = to.points[ours[0]].zip(from.points[theirs[0]]);
    let shift = ends.map_or(0, |(x, y)| x ^ y);
    let is_lost = |point| theirs.iter().any(|&shard| from.points[shard] == point);
    let mut moved = ours
        .iter()
        .map(|&shard| to.points[shard].map(|x| x ^ shift));
    moved.all(is_lost).then_some(shift)
}

/// The weights of the first `m` entries of a dual word in the value of its polynomial at a point.
fn interpolation(grs: &Grs, m: usize, at: Option<u8>) -> impl Iterator<Item = u8> {
    (0..m).map(move |shard| {
        let others = (0..m).filter(|&other| other != shard);
        let others = others.filter_map(|other| grs.points[other]);
        let vanishing = |x: Option<u8>| x.map_or(1, |x| product(others.clone().map(|y| x ^ y)));
        let below = mul(vanishing(grs.points[shard]), grs.weights[shard]);
        div(vanishing(at), below)
    })
}
