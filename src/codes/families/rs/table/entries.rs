//! The table as a list of entries, which `tools/` improves, and its checks.

use std::ops::Range;

use itertools::Itertools;

use super::{SCHEMES, Section, expand, locate, sections};
use crate::base::memory::{ToList, Vec, list};
use crate::codes::families::rs::matrices::{Grs, Kind};
use crate::codes::families::rs::trace::{TraceRepair, Words};
use crate::linear::Matrix;

pub(crate) struct TableEntry {
    pub section: Section,
    pub checks: Matrix,
    #[cfg_attr(test, expect(dead_code, reason = "only the search reads it"))]
    pub grs: Option<Grs>,
    pub lost: Vec<usize>,
    pub helpers: Vec<usize>,
    place: Range<usize>,
    /// The best scheme so far, if it beats plain decoding.
    pub words: Option<Words>,
    pub bits: usize,
}

impl TableEntry {
    pub(crate) fn cost(&self, words: &Words) -> Option<usize> {
        Some(TraceRepair::new(&self.checks, words, &self.lost, &self.helpers)?.bits())
    }

    /// Keeps a scheme that is valid and no worse, and says whether it is better.
    pub(crate) fn offer(&mut self, words: Words) -> bool {
        let before = self.bits;
        let gains = |bits: &usize| *bits <= before && *bits < 8 * self.section.k;
        if let Some(bits) = self.cost(&words).filter(gains) {
            (self.words, self.bits) = (Some(words), bits);
        }
        self.bits < before
    }
}

pub(crate) fn load(table: &[u8]) -> Vec<TableEntry> {
    let mut entries = Vec::new();
    for (section, _) in sections() {
        let Section { kind, k, m, lost } = section;
        for lost in (0..k + m).combinations(lost) {
            let mut entry = TableEntry {
                section,
                checks: kind.checks(k, m),
                grs: kind.grs(k, m),
                helpers: (0..k + m).filter(|shard| !lost.contains(shard)).collect(),
                place: locate(kind, k, m, &lost).unwrap(),
                lost: lost.to_list(),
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

pub(crate) fn store(entries: &[TableEntry]) -> Vec<u8> {
    let mut table = list![0; sections().map(|(section, _)| section.bytes()).sum()];
    for entry in entries {
        let words = entry.words.iter().flatten();
        let parities = words.flat_map(|word| &word[entry.section.k..]);
        (table[entry.place.clone()].iter_mut().zip(parities)).for_each(|(to, from)| *to = *from);
    }
    table
}

/// Names like `cauchy/10/4/1`: the matrix, `k`, `m` and the number of lost shards.
pub(crate) fn name(Section { kind, k, m, lost }: Section) -> String {
    let (matrix, _) = Kind::named().find(|name| name.1 == kind).unwrap();
    format!("{matrix}/{k}/{m}/{lost}")
}

#[test]
fn every_entry_is_empty_or_a_valid_scheme_that_gains() {
    // Loading drops any other entry, and storing would then give other bytes.
    let entries = load(SCHEMES);
    assert!(store(&entries) == *SCHEMES && SCHEMES.len() < 2 << 20);
    for entry in entries {
        let Section { kind, k, m, lost } = entry.section;
        assert!(lost == 2 || entry.words.is_some(), "{:?}", entry.section);
        if kind == Kind::Cauchy && entry.words.is_some() {
            let checks = Kind::Backblaze.checks(k, m);
            let words = super::words(Kind::Backblaze, &checks, &entry.lost).unwrap();
            let repair = TraceRepair::new(&checks, &words, &entry.lost, &entry.helpers);
            assert_eq!(repair.map(|repair| repair.bits()), Some(entry.bits));
        }
    }
}

/// Hosts that each make the plan for themselves agree on its payloads only if these bytes agree.
/// With `REGROW_FREEZE=1`, this adds the pins of new sections and changes no other.
#[test]
fn every_section_is_the_same_as_ever() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/frozen/trace-table.txt");
    let pin = |(section, offset): (Section, usize)| {
        let hash = xxhash_rust::xxh3::xxh3_128(&SCHEMES[offset..][..section.bytes()]);
        format!("{} {hash:032x}\n", name(section))
    };
    let pins: String = sections().map(pin).collect();
    let pinned = std::fs::read_to_string(path).unwrap();
    for known in pinned.lines() {
        assert!(pins.lines().contains(&known), "{known} has changed");
    }
    if pins != pinned {
        let may_add = std::env::var_os("REGROW_FREEZE").is_some();
        assert!(may_add, "a section is not pinned: run with REGROW_FREEZE=1");
        std::fs::write(path, pins).unwrap();
    }
}
