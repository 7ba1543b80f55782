//! Annealing: replace one word of a scheme with the best of a few dozen candidates, again and again.

use super::lanes::{Lanes, echelon};
use super::{Found, TraceSearch};
use crate::base::memory::Vec;
use crate::codes::families::rs::subfield::Subfield;
use crate::linear::{Word, impose};

/// A move weighs `2^CANDIDATE_BITS` replacements.
const CANDIDATE_BITS: usize = 6;

/// How a run of annealing goes.
#[derive(Clone, Copy)]
pub(super) struct Cooling {
    /// The scheme stays closed under this field. Its words come in runs: one word times the basis.
    pub field: Subfield,
    /// A move that costs `c` more symbols of the field is taken once in `odds^c` times.
    pub odds: usize,
    /// The run goes back to its best scheme after this many moves.
    pub restart_every: u64,
}

/// A dual word, and what is left of it modulo the spans of the words that stay.
#[derive(Clone, Copy)]
struct Proposal<const N: usize> {
    word: Lanes<N>,
    rest: Lanes<N>,
}

impl<const N: usize> Word for Proposal<N> {
    #[inline]
    fn add_if(&mut self, condition: bool, other: &Self) {
        self.word.add_if(condition, &other.word);
        self.rest.add_if(condition, &other.rest);
    }
}

impl<const N: usize> TraceSearch<N> {
    pub(super) fn anneal(&mut self, from: Found<N>, cooling: Cooling, work: u64) -> Found<N> {
        let (mut now, mut best) = (from.clone(), from);
        let (scalars, elements) = (cooling.field.basis(), cooling.field.elements());
        let mut free = Vec::new();
        for step in 1..=work / self.step_work() {
            let kept = now.words.len() - scalars.len();
            self.pick_hyperplane(&mut now.words, scalars.len(), &elements);
            echelon(&now.words[..kept], &mut self.basis);
            let candidate = |&word: &Lanes<N>| Proposal {
                word,
                rest: word.modulo(&self.basis),
            };
            let old = candidate(&now.words[kept]);
            free.clear();
            free.extend(self.free.iter().map(candidate));
            let new = self.replacement(old, &mut free);
            let (before, after) = (old.rest.weight(), new.rest.weight());
            if (before..after).all(|_| self.random.below(cooling.odds) == 0) {
                for (word, &scalar) in now.words[kept..].iter_mut().zip(&scalars) {
                    *word = new.word.times(scalar);
                }
                now.bits = now.bits + after * scalars.len() - before * scalars.len();
                if now.bits <= best.bits {
                    best.bits = now.bits;
                    best.words.copy_from_slice(&now.words);
                }
            }
            if step % cooling.restart_every == 0 {
                now = best.clone();
            }
        }
        best
    }

    /// Changes the basis, so that all runs but the last span a random hyperplane of the scheme.
    fn pick_hyperplane(&mut self, words: &mut [Lanes<N>], run: usize, elements: &[u8]) {
        let kept = words.len() - run;
        let chosen = self.random.below(words.len() / run) * run;
        (0..run).for_each(|at| words.swap(chosen + at, kept + at));
        let (others, last) = words.split_at_mut(kept);
        for other in others.chunks_mut(run) {
            let factor = elements[self.random.below(elements.len())];
            for (word, added) in other.iter_mut().zip(&*last) {
                *word ^= added.times(factor);
            }
        }
    }

    /// A word that differs from `old` by some `free` words, and has few entries outside the spans.
    fn replacement(&mut self, old: Proposal<N>, free: &mut Vec<Proposal<N>>) -> Proposal<N> {
        let mut base = old;
        // With little freedom, a single helper would otherwise never be chosen.
        let left = CANDIDATE_BITS.min(free.len() / 2);
        for at in 0..self.helpers.len() {
            if free.len() <= left {
                break;
            }
            let helper = self.random.choose(&mut self.helpers[at..], 1)[0];
            let mut bits = free.iter().fold(0, |bits, word| bits | word.rest.0[helper]);
            while bits != 0 && free.len() > left {
                let bit = bits & bits.wrapping_neg();
                bits ^= bit;
                let violates = |word: &Proposal<N>| word.rest.0[helper] & bit != 0;
                impose(
                    free,
                    std::slice::from_mut(&mut base),
                    Vec::swap_remove,
                    violates,
                );
            }
        }
        free.truncate(left);

        // The candidates in Gray-code order. Random low bits in the key break ties.
        let count = 1usize << free.len();
        let (salt, mut rest, mut least) = (self.random.below(count), base.rest, usize::MAX);
        for index in 0..count {
            if index > 0 {
                rest ^= free[index.trailing_zeros() as usize].rest;
            }
            let key = rest.weight() << CANDIDATE_BITS | index ^ salt;
            least = least.min(if rest == old.rest { usize::MAX } else { key });
        }
        let index = (least ^ salt) % count;
        for (bit, word) in free.iter().enumerate() {
            base.add_if((index ^ index >> 1) >> bit & 1 == 1, word);
        }
        base
    }
}
