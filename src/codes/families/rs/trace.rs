//! Trace repair: Theorem 1 of Mardia, Bartan and Wootters, "Repairing Multiple Failures for Scalar
//! MDS Codes".
//!
//! Each dual word `g` gives one binary equation, `sum Tr(g[j] * c[j]) = 0`. If eight such words for
//! each lost shard determine the lost bits, a helper need only send a basis of its traces.

use crate::base::Strategy;
use crate::base::memory::{Vec, boxed, list};
use crate::codes::{Payload, Scheme, Shape};
use crate::field::{ByteMap, gf256};
use crate::linear::{ByteSpan, Matrix, impose};
use crate::program::{PackedBuffer, Program};

/// Words of the dual code, each with a byte for every shard.
pub(crate) type Words = Vec<Vec<u8>>;

/// A trace repair that is known to work.
pub(super) struct TraceRepair {
    /// Each helper, ascending, and the masks of the bits that it sends.
    helpers: Vec<(usize, Vec<u8>)>,
    equations: Vec<Vec<u8>>,
}

impl TraceRepair {
    /// `None` unless the words are dual to the code and determine the lost shards from the available
    /// ones. Words beyond the eight for each lost shard serve to cancel shards that are not available.
    pub(super) fn new(
        checks: &Matrix,
        words: &[Vec<u8>],
        lost: &[usize],
        available: &[usize],
    ) -> Option<Self> {
        let equations = isolate_lost_bits(words, lost, available)?;
        // The checks end in an identity matrix, so a word's last bytes say which combination it is.
        let is_dual =
            |word: &Vec<u8>| checks.combine_rows(&word[word.len() - checks.rows()..]) == *word;
        if !words.iter().all(is_dual) {
            return None;
        }
        Some(Self::from_equations(equations, available))
    }

    /// `equations` gives each lost bit as the XOR of some bits of these shards.
    pub(super) fn from_equations(equations: Vec<Vec<u8>>, available: &[usize]) -> Self {
        let span = |shard: usize| ByteSpan::from_iter(equations.iter().map(|masks| masks[shard]));
        let mut helpers: Vec<(usize, Vec<u8>)> = (available.iter())
            .map(|&shard| (shard, Vec::from_iter(span(shard).basis())))
            .filter(|(_, basis)| !basis.is_empty())
            .collect();
        helpers.sort_unstable();
        Self { helpers, equations }
    }

    /// The bits sent for each byte of a shard.
    pub(super) fn bits(&self) -> usize {
        self.helpers.iter().map(|(_, basis)| basis.len()).sum()
    }

    /// The same, if every helper must send as much as any other.
    pub(super) fn padded_bits(&self) -> usize {
        let widths = self.helpers.iter().map(|(_, basis)| basis.len());
        widths.max().unwrap_or(0) * self.helpers.len()
    }

    pub(super) fn into_scheme(self, shape: Shape, strategy: Strategy) -> Scheme<'static> {
        let Self { helpers, equations } = self;
        let payload = |(shard, basis): &(usize, Vec<u8>)| Payload::tracing(*shard, shape, basis);
        Scheme {
            strategy,
            payloads: helpers.iter().map(payload).collect(),
            rebuild: boxed(move || Ok(Some(rebuilder(&helpers, &equations)))),
        }
    }
}

/// For each bit of each lost shard, the bits of the available shards whose XOR it is.
pub(super) fn isolate_lost_bits(
    words: &[Vec<u8>],
    lost: &[usize],
    available: &[usize],
) -> Option<Vec<Vec<u8>>> {
    let masks = |word: &Vec<u8>| word.iter().map(|&g| gf256::trace_mask(g)).collect();
    let is_idle = |shard: &usize| !available.contains(shard) && !lost.contains(shard);
    let idle: Vec<usize> = (0..words.first()?.len()).filter(is_idle).collect();
    isolate(words.iter().map(masks).collect(), &idle, lost)
}

/// The same from equations, which have a mask for each shard, and without the idle shards.
pub(super) fn isolate(
    mut spare: Vec<Vec<u8>>,
    idle: &[usize],
    lost: &[usize],
) -> Option<Vec<Vec<u8>>> {
    let mut equations = Vec::new();
    for &shard in idle.iter().chain(lost) {
        for bit in 0..8 {
            let has_bit = |masks: &Vec<u8>| masks[shard] >> bit & 1 == 1;
            let pivot = impose(&mut spare, &mut equations, Vec::remove, has_bit);
            if lost.contains(&shard) {
                equations.push(pivot?);
            }
        }
    }
    Some(equations)
}

fn rebuilder(helpers: &[(usize, Vec<u8>)], equations: &[Vec<u8>]) -> Program {
    let input = |(_, basis): &(usize, Vec<u8>)| PackedBuffer {
        bits: basis.len(),
        rows: basis.len() as u32,
    };
    let inputs: Vec<PackedBuffer> = helpers.iter().map(input).collect();
    let outputs = list![PackedBuffer::SHARD; equations.len() / 8];
    Program::packed(&inputs, &outputs, |lost, helper| {
        let (shard, basis) = &helpers[helper];
        // Entry `i` is the lost bits that bit `i` of this helper's byte goes into.
        let feeds =
            ByteMap(std::array::from_fn(|bit| equations[8 * lost + bit][*shard])).transposed();
        let image = |mask: &u8| feeds.0[mask.trailing_zeros() as usize];
        ByteMap(std::array::from_fn(|bit| basis.get(bit).map_or(0, image)))
    })
}
