//! Trace repairs that build on the traces which have arrived.

use super::trace::{TraceRepair, isolate};
use super::{ReedSolomon, search};
use crate::base::Strategy;
use crate::base::memory::{Vec, list};
use crate::base::work;
use crate::codes::{Constraints, Loss, Payload, Scheme};
use crate::field::gf256::{mul, trace_mask};
use crate::linear::{ByteSpan, impose};

/// The work of the search: about five milliseconds.
const SEARCH_WORK: usize = 6_000_000;

/// The cheapest completion that the search finds.
pub(super) fn cheapest(
    code: &ReedSolomon,
    loss: &Loss,
    held: &[Payload],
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
    Some(repair.into_scheme(code.shape, Strategy::TraceSearch))
}

/// Narrows a basis of equations to those whose mask at each of the shards lies in its span.
fn confine(equations: &mut Vec<Vec<u8>>, shards: &[usize], spans: &[Vec<u8>]) {
    for &shard in shards {
        // Reversed, so that it is the high bits of a mask that the span clears, as in the search.
        let span = ByteSpan::from_iter(spans[shard].iter().map(|mask| mask.reverse_bits()));
        for bit in (0..8).rev() {
            let rest = |masks: &Vec<u8>| span.modulo(masks[shard].reverse_bits());
            work::spend(equations.len() * (10 + spans.len() / 16));
            impose(equations, &mut [], Vec::swap_remove, |masks| {
                rest(masks) >> bit & 1 == 1
            });
        }
    }
}
