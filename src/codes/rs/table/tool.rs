//! The long search that makes and improves the table. `docs/reed-solomon.md` says how to run it.

use std::env;
use std::fs;
use std::ops::Range;
use std::path::PathBuf;

use itertools::Itertools;

use super::{SCHEMES, Section, expand, locate, sections};
use crate::codes::Loss;
use crate::codes::rs::matrices::{Grs, Kind};
use crate::codes::rs::search;
use crate::codes::rs::trace::{Repair, Words};
use crate::field::gf256::{div, exp, mul, product};
use crate::linear::Matrix;
use crate::random::Random;

struct Entry {
    section: Section,
    checks: Matrix,
    grs: Option<Grs>,
    lost: Vec<usize>,
    helpers: Vec<usize>,
    place: Range<usize>,
    /// The best scheme so far, if it beats plain decoding.
    words: Option<Words>,
    bits: usize,
}

impl Entry {
    fn cost(&self, words: &Words) -> Option<usize> {
        Some(Repair::new(&self.checks, words, &self.lost, &self.helpers)?.bits())
    }

    /// Keeps a scheme that is valid and no worse, and says whether it is better.
    fn offer(&mut self, words: Words) -> bool {
        let before = self.bits;
        let gains = |bits: &usize| *bits <= before && *bits < 8 * self.section.k;
        if let Some(bits) = self.cost(&words).filter(gains) {
            (self.words, self.bits) = (Some(words), bits);
        }
        self.bits < before
    }

    /// Another entry's scheme, moved by a symmetry that takes its lost shards to ours.
    fn borrowed(&self, other: &Self) -> Option<Words> {
        let (Section { k, m, lost, .. }, theirs) = (self.section, other.section);
        if (m, lost) != (theirs.m, theirs.lost) {
            return None;
        }
        let words = other.words.as_ref()?.iter();
        let parities: Vec<u8> = match (&self.grs, &other.grs) {
            (Some(to), Some(from)) => {
                let shift = shift_between(to, &self.lost, from, &other.lost)?;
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
                let (to, from) = (self.lost[0], other.lost[0]);
                let steps = if to < k { 255 + from - to } else { 0 };
                let pairs = words.cartesian_product(0..m);
                (pairs.map(|(word, row)| mul(word[theirs.k + row], exp(row * steps)))).collect()
            }
            _ => return None,
        };
        Some(expand(&self.checks, &parities))
    }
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

fn load(table: &[u8]) -> Vec<Entry> {
    let mut entries = Vec::new();
    for (section, _) in sections() {
        let Section { kind, k, m, lost } = section;
        for lost in (0..k + m).combinations(lost) {
            let mut entry = Entry {
                section,
                checks: kind.checks(k, m),
                grs: kind.grs(k, m),
                helpers: (0..k + m).filter(|shard| !lost.contains(shard)).collect(),
                place: locate(kind, k, m, &lost).unwrap(),
                lost,
                words: None,
                bits: 8 * k,
            };
            if let Some(bytes) = table.get(entry.place.clone()) {
                entry.offer(expand(&entry.checks, bytes));
            }
            entries.push(entry);
        }
    }
    entries
}

fn store(entries: &[Entry]) -> Vec<u8> {
    let mut table = vec![0; sections().map(|(section, _)| section.bytes()).sum()];
    for entry in entries {
        let words = entry.words.iter().flatten();
        let parities = words.flat_map(|word| &word[entry.section.k..]);
        (table[entry.place.clone()].iter_mut().zip(parities)).for_each(|(to, from)| *to = *from);
    }
    table
}

/// Offers one entry's scheme to all the others.
fn spread(entries: &mut [Entry], from: usize) {
    for to in 0..entries.len() {
        if let Some(words) = entries[to].borrowed(&entries[from]) {
            entries[to].offer(words);
        }
    }
}

/// Offers the last field of each line, dual words in hexadecimal, to every entry of its size.
fn import(entries: &mut [Entry], text: &str) {
    let decode = |word: &str| -> Option<Vec<u8>> {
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

/// Searches afresh, and polishes the entry's own scheme or one of the best that it can borrow.
fn improve(entries: &mut [Entry], at: usize, work: u64, random: &mut Random) {
    let entry = &entries[at];
    let borrowed = entries.iter().filter_map(|other| entry.borrowed(other));
    let rated = borrowed.filter_map(|words| Some((entry.cost(&words)? + random.below(4), words)));
    let known = rated.min().map(|(_, words)| words);
    let loss = Loss {
        lost: entry.lost.clone(),
        available: entry.helpers.clone(),
    };
    let (grs, seed) = (entry.grs.as_ref(), random.next());
    let words = search::find(&entry.checks, grs, &loss, known.as_ref(), seed, work).unwrap();
    if entries[at].offer(words) {
        spread(entries, at);
    }
}

/// Names like `cauchy/10/4/1`: the matrix, `k`, `m` and the number of lost shards.
fn name(Section { kind, k, m, lost }: Section) -> String {
    let (matrix, _) = Kind::NAMES.iter().find(|name| name.1 == kind).unwrap();
    format!("{matrix}/{k}/{m}/{lost}")
}

fn setting(name: &str) -> Option<String> {
    env::var(format!("REGROW_SEARCH_{name}")).ok()
}

/// The entries to work on in a round: all, or the costliest of each section that misses its goal.
fn targets(entries: &[Entry], goals: Option<&str>) -> Vec<usize> {
    let Some(goals) = goals else {
        return (0..entries.len()).collect();
    };
    let costliest = |goal: &str| {
        let (section, bits) = goal.split_once('=').unwrap_or((goal, "0"));
        let bits: usize = bits.parse().expect("a goal is a number of bits");
        let members = (0..entries.len()).filter(|&at| name(entries[at].section) == section);
        let worst = members.max_set_by_key(|&at| entries[at].bits);
        assert!(!worst.is_empty(), "the table has no section {section}");
        worst.into_iter().filter(move |&at| entries[at].bits > bits)
    };
    goals.split_whitespace().flat_map(costliest).collect()
}

#[test]
#[ignore = "a tool, which rewrites the table"]
fn improve_trace_table() {
    let path = PathBuf::from(setting("TABLE").expect("REGROW_SEARCH_TABLE names the table's file"));
    let number = |name, default| setting(name).map_or(default, |text| text.parse().expect(name));
    let (work, rounds) = (number("WORK", 100) * 1_000_000, number("ROUNDS", 1));
    let mut random = Random::new(number("SEED", 0));
    let mut entries = load(&fs::read(&path).expect("the table's file exists, if only empty"));
    let save = |entries: &[Entry]| {
        let draft = path.with_extension("new");
        fs::write(&draft, store(entries)).unwrap();
        fs::rename(&draft, &path).unwrap();
    };
    if let Some(file) = setting("IMPORT") {
        import(&mut entries, &fs::read_to_string(file).unwrap());
        save(&entries);
    }
    for _ in 0..rounds {
        for at in targets(&entries, setting("GOALS").as_deref()) {
            improve(&mut entries, at, work, &mut random);
            save(&entries);
        }
    }
    for (section, members) in &entries.iter().chunk_by(|entry| entry.section) {
        let bits = members.map(|entry| entry.bits).collect_vec();
        let (best, worst) = bits.iter().minmax().into_option().unwrap();
        let tied = bits.iter().filter(|&bits| bits == worst).count();
        println!("{} {best} {worst} ({tied} at the worst)", name(section));
    }
}

#[test]
fn every_entry_is_empty_or_a_valid_scheme_that_gains() {
    // Loading drops any other entry, and storing would then give other bytes.
    let entries = load(SCHEMES);
    assert!(store(&entries) == SCHEMES && SCHEMES.len() < 2 << 20);
    for entry in entries {
        let Section { kind, k, m, lost } = entry.section;
        assert!(lost == 2 || entry.words.is_some(), "{:?}", entry.section);
        if kind == Kind::Cauchy && entry.words.is_some() {
            let checks = Kind::Backblaze.checks(k, m);
            let words = super::words(Kind::Backblaze, &checks, &entry.lost).unwrap();
            let repair = Repair::new(&checks, &words, &entry.lost, &entry.helpers);
            assert_eq!(repair.map(|repair| repair.bits()), Some(entry.bits));
        }
    }
}
