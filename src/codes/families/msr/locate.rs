//! Suspected shards from the Reed-Solomon words of `t - 1` nodes, the *anchors*.
//!
//! The `t` factors of a product together give `phi` on it for any `x`. For a fixed `x` and the anchors
//! times a further node, that is a polynomial in the node's point: a word with `r` checks. If the
//! anchors are sound, it is wrong only at corrupt nodes. The products of any `K - 1` sound nodes span
//! a node's symbols, so some choice of anchors among them shows that node's damage.

use super::Msr;
use super::algebra::{Nodes, Symmetry, subsets};
use crate::base::memory::{Map, Vec, list};
use crate::codes::toolkit::locate::{self, Column, Points, Suspects, without};
use crate::field::gf256::{self, div, mul};

struct CodeWords<'a> {
    code: &'a Msr,
    column: Column<'a>,
    /// The present nodes, after those that are fixed at zero.
    nodes: Vec<usize>,
    symbols: Map<(usize, Nodes), u8>,
}

pub(super) fn suspects<'a>(code: &'a Msr, column: Column<'a>) -> Suspects<'a> {
    let (sizes, present) = (code.sizes, column.present.iter());
    let most = (column.present.len() - sizes.k) / 2;
    let nodes = (0..sizes.zeros).chain(present.map(|&shard| code.node(shard)));
    let mut words = CodeWords {
        code,
        column,
        nodes: nodes.collect(),
        symbols: Map::default(),
    };
    if sizes.t == 2 {
        // Only corrupt anchors blame a sound node, and all but `K - 2` sound ones blame a corrupt one.
        let mut votes = list![0; code.shape.shards()];
        for anchor in subsets(&words.nodes, 1) {
            for shard in words.wrong(&anchor).unwrap_or_default() {
                votes[shard] += 1;
            }
        }
        return Suspects::new([locate::elect(&votes, most, most)], true);
    }
    let anchors = subsets(&words.nodes[..sizes.frame() - 1 + most], sizes.t - 1).into_iter();
    let mut seen = Vec::new();
    let sets = anchors.filter_map(move |anchors| {
        let wrong = words.wrong(&anchors)?;
        (!wrong.is_empty() && !seen.contains(&wrong)).then(|| {
            seen.push(wrong.clone());
            wrong
        })
    });
    // Decoding is a quicker way than all these words to see that nothing is left to find.
    Suspects::new([Vec::new()].into_iter().chain(sets), true)
}

impl CodeWords<'_> {
    /// A node's symbol for any product that has it as a factor.
    fn symbol(&mut self, node: usize, product: Nodes) -> u8 {
        let (code, key) = (self.code, (node, product));
        let Some(shard) = code.shard(node) else {
            return 0;
        };
        if let Some(&symbol) = self.symbols.get(&key) {
            return symbol;
        }
        let symbol = match code.own_frame(node).expand_once(&key.1) {
            Some(terms) => terms.fold(0, |sum, (product, factor)| {
                sum ^ mul(factor, self.symbol(node, product))
            }),
            None => {
                let stored = self.column.shards[shard][code.sub_chunk(node, &key.1)];
                div(stored, code.scale(node, &key.1))
            }
        };
        self.symbols.insert(key, symbol);
        symbol
    }

    /// The shards at which the anchors' word is wrong.
    fn wrong(&mut self, anchors: &Nodes) -> Option<Vec<usize>> {
        let (code, others) = (self.code, without(&self.nodes, anchors));
        let points = code.algebra.second.row(1);
        // In the exterior form the polynomial has further roots, at the anchors' points.
        let roots = match code.algebra.form {
            Symmetry::Symmetric => others.clone(),
            Symmetry::Exterior => self.nodes.clone(),
        };
        let checks = self.nodes.len() - code.sizes.frame();
        let word = others.iter().map(|&node| {
            let product = anchors.with(node);
            // The `x` of any node but an anchor gives `node` a weight that is not zero.
            let weights = code.algebra.weights(&product);
            let value = product.iter().enumerate().fold(0, |sum, (row, &holder)| {
                sum ^ mul(
                    weights[(row, others[0])],
                    self.symbol(holder, product.clone()),
                )
            });
            let distances = roots.iter().map(|&other| points[other] ^ points[node]);
            let scale = gf256::product(distances.filter(|&distance| distance != 0));
            (points[node], div(value, scale))
        });
        let wrong = locate::solve(&Points(points), &locate::power_sums(checks, word), &others)?;
        wrong.into_iter().map(|node| code.shard(node)).collect()
    }
}
