//! The code of Vajha et al., "Clay Codes: Moulding MDS Codes to Yield an MSR Code", with Ceph's bytes.
//!
//! The nodes are the data shards, some padding nodes fixed at zero, and the parity shards, in columns
//! of `q = d - k + 1`. A sub-chunk's index, its *layer*, has a digit for each column. A node's symbol
//! in a layer is paired with that of the node that the layer's digit names, unless it names the node
//! itself. A fixed 2 by 2 matrix *uncouples* each pair, and in every layer the uncoupled symbols are
//! a word of a scalar code.

mod locate;

use super::rs::Kind;
use crate::base::memory::Vec;
use crate::base::{Error, Result};
use crate::codes::toolkit::array::{self, ArrayCode};
use crate::codes::toolkit::locate::{Column, Suspects};
use crate::codes::toolkit::star::Digit;
use crate::codes::{Family, OwnRepair, Shape, not_shown_mds};
use crate::linear::System;
use crate::profile::Profile;

/// The values of the key `scalar` of `clay`. The first is the default.
pub const CLAY_SCALARS: [&str; 3] = ["jerasure", "isa", "isa-cauchy"];

struct Clay {
    shape: Shape,
    q: usize,
    padding: usize,
    scalar: Kind,
}

pub(in crate::codes) fn open(profile: &mut Profile, k: usize, m: usize) -> Result<Box<dyn Family>> {
    let d = crate::codes::read_helper_count(profile, k, m)?;
    let kinds = [Kind::Jerasure, Kind::IsalVandermonde, Kind::Cauchy];
    let choices = Vec::from_iter(CLAY_SCALARS.into_iter().zip(kinds));
    let scalar = profile.choice("scalar", &choices)?;
    let q = d - k + 1;
    let nodes = (k + m).next_multiple_of(q);
    let shape = Shape::new(k, m, (q as u64).saturating_pow((nodes / q) as u32))?;
    Error::check_limit(
        "nodes, padding included",
        nodes as u64,
        crate::base::MAX_SHARDS as u64,
    )?;
    array::check_size(shape, 2, m)?;
    if !scalar.is_mds(nodes - m, m) {
        let nearest = Some(format!("clay k={k} m={m} d={d} scalar=jerasure"));
        return Err(not_shown_mds(
            k,
            m,
            "ISA-L's matrix is not MDS at this size",
            nearest,
        ));
    }
    Ok(array::family(Clay {
        shape,
        q,
        padding: nodes - k - m,
        scalar,
    }))
}

impl Clay {
    fn nodes(&self) -> usize {
        self.shape.shards() + self.padding
    }

    fn node(&self, shard: usize) -> usize {
        if shard < self.shape.data {
            shard
        } else {
            shard + self.padding
        }
    }

    fn digit(&self, node: usize) -> Digit {
        Digit::new(self.q, node / self.q, self.nodes() / self.q)
    }

    /// The stored symbol, unless the node is padding.
    fn stored(&self, node: usize, layer: usize) -> Option<usize> {
        let shard = match node.checked_sub(self.shape.data) {
            Some(beyond) => self.shape.data + beyond.checked_sub(self.padding)?,
            None => node,
        };
        Some(shard * self.shape.sub_chunks + layer)
    }

    /// The node and the layer of the other symbol of the pair.
    fn partner(&self, node: usize, layer: usize) -> Option<(usize, usize)> {
        let (digit, row) = (self.digit(node), node % self.q);
        (digit.of(layer) != row).then(|| (node - row + digit.of(layer), digit.with(layer, row)))
    }

    /// The uncoupled symbol, unless it is always zero.
    fn uncoupled(&self, node: usize, layer: usize) -> Option<usize> {
        let Some((other, other_layer)) = self.partner(node, layer) else {
            return self.stored(node, layer);
        };
        self.stored(node, layer)
            .or(self.stored(other, other_layer))?;
        Some((self.shape.shards() + node) * self.shape.sub_chunks + layer)
    }

    /// How many checks each layer has: `m` of the scalar code, and one for each node but those that
    /// the layer names.
    fn checks_per_layer(&self) -> usize {
        self.shape.parity + self.nodes() - self.nodes() / self.q
    }
}

impl ArrayCode for Clay {
    fn shape(&self) -> Shape {
        self.shape
    }

    fn own_repair(&self) -> OwnRepair {
        OwnRepair {
            helpers: self.shape.data + self.q - 1,
            transfer_shards: self.shape.shards(),
        }
    }

    fn checks(&self) -> System {
        let m = self.shape.parity;
        let (scalar, pair) = (
            self.scalar.checks(self.nodes() - m, m),
            self.scalar.checks(2, 2),
        );
        let mut checks = System::default();
        for layer in 0..self.shape.sub_chunks {
            for row in 0..m {
                let term = |node| Some((self.uncoupled(node, layer)?, scalar[(row, node)]));
                checks.push((0..self.nodes()).filter_map(term));
            }
            for node in 0..self.nodes() {
                let Some((other, other_layer)) = self.partner(node, layer) else {
                    continue;
                };
                // The higher node of a pair comes first in the 2 by 2 matrix.
                let place = usize::from(node < other);
                let terms = [
                    (self.uncoupled(node, layer), 1),
                    (self.stored(node, layer), pair[(place, place)]),
                    (self.stored(other, other_layer), pair[(place, 1 - place)]),
                ];
                checks.push(
                    terms
                        .into_iter()
                        .filter_map(|(symbol, factor)| Some((symbol?, factor))),
                );
            }
        }
        checks
    }

    fn classes(&self) -> usize {
        self.nodes()
    }

    fn class(&self, shard: usize) -> usize {
        self.node(shard)
    }

    /// All checks of the layers that name the node.
    fn repair(&self, node: usize, layer: usize, equation: &mut dyn FnMut(&[usize])) {
        if self.partner(node, layer).is_none() {
            let count = self.checks_per_layer();
            (layer * count..(layer + 1) * count).for_each(|check| equation(&[check]));
        }
    }

    fn suspects(&self, column: Column) -> Suspects<'static> {
        locate::suspects(self, column)
    }

    fn is_essential(&self, shard: usize, helper: usize) -> bool {
        self.node(shard) / self.q == self.node(helper) / self.q
    }
}
