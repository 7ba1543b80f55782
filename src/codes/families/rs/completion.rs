//! Trace repairs that build on the traces which have arrived.

use super::trace::{TraceRepair, isolate};
use super::{ReedSolomon, search};
use crate::base::Strategy;
use crate::base::memory::{Vec, list};
use crate::base::work;
use crate::codes::{Constraints, Contribution, Loss, Scheme};
use crate::field::gf256::{mul, trace_mask};

/// The work of the search: about five milliseconds.
const SEARCH_WORK: usize = 6_000_000;

/// The cheapest completion that the search finds.
pub(super) fn cheapest(
    code: &ReedSolomon,
    loss: &Loss,
    held: &[Contribution],
    constraints: Constraints,
) -> Option<Scheme<'static>> {
    if constraints.transfer_only || !constraints.allows(Strategy::TraceSearch) {
        return None;
    }
    let mut spans = list![Vec::new(); code.shape.shards()];
    for payload in held {
        spans[payload.shard] = payload.masks();
    }
    let multiples = |row: usize| {
        let masks = move |factor: u8| {
            let word = code.checks.row(row).iter();
            word.map(|&g| trace_mask(mul(g, factor))).collect()
        };
        (0..8).map(move |bit| masks(1 << bit))
    };
    let mut equations: Vec<Vec<u8>> = (0..code.shape.parity).flat_map(multiples).collect();
    let mut failed = code.shape.without(&loss.available);
    failed.retain(|shard| !loss.lost.contains(shard));
    confine(&mut equations, &failed, &spans);
    let spans = search::complete(&equations, loss, &spans, SEARCH_WORK)?;
    confine(&mut equations, &loss.available, &spans);
    let equations = isolate(equations, &[], &loss.lost)?;
    let repair = TraceRepair::from_equations(equations, &code.shape.without(&loss.lost));
    Some(repair.into_scheme(Strategy::TraceSearch))
}

/// Narrows a basis of equations to those whose mask at each of the shards lies in its span.
fn confine(equations: &mut Vec<Vec<u8>>, shards: &[usize], spans: &[Vec<u8>]) {
    for &shard in shards {
        let mut basis: Vec<u8> = Vec::new();
        // The sum is the smaller one exactly if it clears the highest bit of the other.
        let modulo =
            |mask: u8, basis: &[u8]| basis.iter().fold(mask, |at, other| at.min(at ^ other));
        for &mask in &spans[shard] {
            basis.push(modulo(mask, &basis));
        }
        for bit in 0..8 {
            let violates = |masks: &Vec<u8>| modulo(masks[shard], &basis) >> bit & 1 == 1;
            work::spend(equations.len() * (10 + spans.len() / 16));
            if let Some(at) = equations.iter().position(violates) {
                let pivot = equations.swap_remove(at);
                for masks in equations.iter_mut().filter(|masks| violates(masks)) {
                    (masks.iter_mut().zip(&pivot)).for_each(|(mask, other)| *mask ^= other);
                }
            }
        }
    }
}
