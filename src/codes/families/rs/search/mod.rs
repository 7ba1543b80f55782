//! The search for cheap trace repairs of short codes.
//!
//! Adding a dual word that is zero at all absent shards to a word of a scheme keeps it valid, and
//! every scheme arises from any other in that way. So the search only ever looks at the cost.
//!
//! It counts its work and uses only integers: the same arguments give the same scheme everywhere.

mod anneal;
mod complete;
mod greedy;
mod lanes;

use super::matrices::Grs;
use super::subfield::Subfield;
use super::trace::Words;
use crate::base::memory::{ToList, Vec};
use crate::base::random::Random;
use crate::codes::Loss;
use crate::linear::Matrix;
use anneal::Cooling;
pub(super) use complete::complete;
use lanes::{Lanes, echelon};

/// A scheme, and the bits that its helpers send for each byte of a shard.
#[derive(Clone)]
struct Found<const N: usize> {
    words: Vec<Lanes<N>>,
    bits: usize,
}

/// The best scheme that this much work finds, unless the stripe has more than 64 shards or the
/// helpers leave no choice. It is no worse than `known`, a scheme of eight words for each lost shard.
pub(crate) fn find(
    checks: &Matrix,
    grs: Option<&Grs>,
    loss: &Loss,
    known: Option<&Words>,
    seed: u64,
    work: u64,
) -> Option<Words> {
    let Loss { lost, available } = loss;
    match checks.row(0).len() {
        ..=32 => Some(TraceSearch::<32>::new(checks, lost, available, seed)?.run(grs, known, work)),
        33..=64 => {
            Some(TraceSearch::<64>::new(checks, lost, available, seed)?.run(grs, known, work))
        }
        _ => None,
    }
}

/// A search among the schemes of a stripe of at most `N` shards.
struct TraceSearch<const N: usize> {
    shards: usize,
    lost: Vec<usize>,
    helpers: Vec<usize>,
    /// For each lost shard, a dual word that is zero at the other absent ones, times each bit.
    start: Vec<Lanes<N>>,
    /// A binary basis of the dual words that are zero at all absent shards.
    free: Vec<Lanes<N>>,
    random: Random,
    /// Scratch.
    basis: Vec<Lanes<N>>,
}

impl<const N: usize> TraceSearch<N> {
    /// `None` if the helpers leave no choice of scheme.
    fn new(checks: &Matrix, lost: &[usize], helpers: &[usize], seed: u64) -> Option<Self> {
        let shards = checks.row(0).len();
        let (helpers, absent): (Vec<_>, Vec<_>) =
            (0..shards).partition(|shard| helpers.contains(shard));
        let mut checks = checks.clone();
        if checks.reduce(absent.iter().copied()) != absent || absent.len() == checks.rows() {
            return None;
        }
        let multiples = |row: usize| {
            let word = Lanes::new(checks.row(row));
            (0..8).map(move |bit| word.times(1 << bit))
        };
        let rows = (0..absent.len()).filter(|&row| lost.contains(&absent[row]));
        Some(Self {
            shards,
            lost: lost.to_list(),
            helpers,
            start: rows.flat_map(multiples).collect(),
            free: (absent.len()..checks.rows()).flat_map(multiples).collect(),
            random: Random::new(seed),
            basis: Vec::new(),
        })
    }

    /// Makes greedy trials if the code is a generalised Reed-Solomon code, anneals over each
    /// subfield, and polishes what those give.
    fn run(&mut self, grs: Option<&Grs>, known: Option<&Words>, work: u64) -> Words {
        let mut finds = Vec::new();
        if let Some(words) = known {
            finds.push(self.found(words.iter().map(|word| Lanes::new(word)).collect()));
        }
        finds.extend(grs.map(|grs| self.greedy(grs, work / 4)));
        for (field, share) in Subfield::ALL.into_iter().zip([4, 6, 32]) {
            let cooling = Cooling {
                field,
                odds: (24 + self.random.below(40)) * field.bits(),
                restart_every: u64::MAX,
            };
            let start = self.closed_start(field);
            finds.push(self.anneal(start, cooling, work / share));
        }
        let polish = Cooling {
            field: Subfield::BINARY,
            odds: 96,
            restart_every: 2000,
        };
        let work = work / 3 / finds.len() as u64;
        let polished = finds.into_iter().map(|at| self.anneal(at, polish, work));
        let best = polished.rev().min_by_key(|found| found.bits);
        let words = best.into_iter().flat_map(|found| found.words);
        words.map(|word| word.0[..self.shards].to_list()).collect()
    }

    /// The first scheme again, in runs that are closed under a subfield.
    fn closed_start(&mut self, field: Subfield) -> Found<N> {
        // The first powers of 2 are a basis of the bytes over any subfield.
        let leaders = (self.start.chunks(8)).flat_map(|words| &words[..8 / field.bits()]);
        let run = |word: &Lanes<N>| {
            let word = *word;
            (field.basis().into_iter()).map(move |scalar| word.times(scalar))
        };
        let words = leaders.flat_map(run).collect();
        self.found(words)
    }

    /// The work of one trial or move: roughly, its operations on whole words.
    fn step_work(&self) -> u64 {
        ((self.start.len() + self.free.len()).pow(2) + 256) as u64
    }

    fn bits(&mut self, words: &[Lanes<N>]) -> usize {
        echelon(words, &mut self.basis) - 8 * self.lost.len()
    }

    fn found(&mut self, words: Vec<Lanes<N>>) -> Found<N> {
        Found {
            bits: self.bits(&words),
            words,
        }
    }
}
