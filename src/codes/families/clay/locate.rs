//! Suspected shards from the layers' scalar words.
//!
//! A wrong uncoupled symbol shows that its node or its partner is corrupt, so the two are a right
//! set of suspects. A layer can have too many wrong symbols to decode, as a corrupt node that it
//! names may spoil its whole column. But take, of the layers with wrong stored symbols, those that
//! name the fewest absent nodes, and of those the ones that name the fewest corrupt nodes. There only
//! the corrupt nodes have wrong uncoupled symbols, and some do: one of these layers gives right sets.

use std::cmp::Reverse;

use super::Clay;
use crate::base::memory::{Vec, list};
use crate::codes::toolkit::locate::{Column, Suspects, without};
use crate::field::gf256::{div, mul};

pub(super) fn suspects(clay: &Clay, column: Column) -> Suspects<'static> {
    let (shape, nodes) = (clay.shape, clay.nodes());
    let (m, layers) = (shape.parity, shape.sub_chunks);
    let Some(locator) = clay.scalar.grs(nodes - m, m).map(|grs| grs.locator(m)) else {
        return Suspects::none();
    };
    let absent = shape.without(column.present);
    let absent: Vec<usize> = absent.iter().map(|&shard| clay.node(shard)).collect();
    let known = without(&(0..nodes).collect::<Vec<_>>(), &absent);
    let (mut solved, pair) = (clay.scalar.checks(nodes - m, m), clay.scalar.checks(2, 2));
    solved.reduce(absent.iter().copied());
    // The factors of a node's and its partner's stored symbols in the node's uncoupled one.
    let factors = |node: usize, other: usize| {
        let place = usize::from(node < other);
        (pair[(place, place)], pair[(place, 1 - place)])
    };
    let (mut stored, mut shard_of) = (list![list![0; layers]; nodes], list![None; nodes]);
    for &shard in column.present {
        stored[clay.node(shard)].copy_from_slice(&column.shards[shard]);
        shard_of[clay.node(shard)] = Some(shard);
    }

    let absent_named = |layer: usize| {
        let is_named = |node: &&usize| clay.partner(**node, layer).is_none();
        absent.iter().filter(is_named).count()
    };
    let mut order: Vec<(usize, usize)> = (0..layers).map(|at| (absent_named(at), at)).collect();
    order.sort_unstable();
    // For each node and partner: the fewest wrong symbols of a layer that blames them, and how many
    // layers do. A layer that was decoded wrongly seldom has few, or company.
    let mut blame = list![(usize::MAX, Reverse(0)); nodes * nodes];
    let (mut word, mut agree) = (list![0; nodes], true);
    for level in order.chunk_by(|a, b| a.0 == b.0) {
        for &(_, layer) in level {
            for &node in &known {
                word[node] =
                    clay.partner(node, layer)
                        .map_or(stored[node][layer], |(other, at)| {
                            let (own, theirs) = factors(node, other);
                            mul(own, stored[node][layer]) ^ mul(theirs, stored[other][at])
                        });
            }
            let wrong = locator.wrong(&known, &absent, |node| word[node]);
            agree &= wrong.as_ref().is_some_and(|wrong| wrong.is_empty());
            let wrong = wrong.unwrap_or_default();
            for &node in &wrong {
                let other = clay.partner(node, layer).map_or(node, |partner| partner.0);
                let (fewest, Reverse(count)) =
                    &mut blame[node.min(other) * nodes + node.max(other)];
                (*fewest, *count) = (wrong.len().min(*fewest), *count + 1);
            }
            // Later levels need the absent symbols whose partners are known.
            for (row, &node) in absent.iter().enumerate() {
                if let Some((other, at)) = clay.partner(node, layer) {
                    let terms = known.iter().map(|&at| mul(solved[(row, at)], word[at]));
                    let (own, theirs) = factors(node, other);
                    let sum = terms.fold(mul(theirs, stored[other][at]), |sum, term| sum ^ term);
                    stored[node][layer] = div(sum, own);
                }
            }
        }
        if !agree {
            break;
        }
    }
    if agree {
        return Suspects::new([Vec::new()], true);
    }
    let mut pairs: Vec<usize> = (0..blame.len()).filter(|&at| blame[at].1.0 > 0).collect();
    pairs.sort_unstable_by_key(|&at| (blame[at], at));
    let shards = move |at: usize| -> Vec<usize> {
        let both = [shard_of[at / nodes], shard_of[at % nodes]];
        both.into_iter().flatten().collect()
    };
    let sets = pairs.into_iter().map(shards);
    Suspects::new(sets.filter(|set| !set.is_empty()), true)
}
