//! The product-matrix and Atrahasis codes of Duursma and Wang, "Multilinear Algebra for Minimum
//! Storage Regenerating Codes".
//!
//! Node `h` has a vector `x_h` of length `t` and a second vector. Second vectors are multiplied in
//! the symmetric or the exterior algebra, and the file is a linear function `phi` of an `x` and a
//! product of `t` of them. Node `h` holds the *symbols* `phi(x_h, S)` for the products `S` that have
//! `h` as a factor. Product-matrix codes are the case `t = 2`.
//!
//! The products of `t` out of any `K` nodes, a *frame*, are a basis. Nodes store their symbols in
//! the frame of the data nodes, which makes the code systematic and all its equations sparse. A
//! shortened code has further data nodes in front, which are fixed at zero and not stored.

mod algebra;
mod coding;
mod locate;
mod repair;
#[cfg(test)]
mod tests;
mod vectors;

use crate::base::memory::{Vec, boxed};
use crate::base::{Error, Result};
use crate::codes::toolkit::locate::{Column, Suspects};
use crate::codes::toolkit::subsets::binomial;
use crate::codes::toolkit::{array, search};
use crate::codes::{Constraints, Family, Loss, OwnRepair, Payload, Scheme, Shape, not_shown_mds};
use crate::field::gf256;
use crate::profile::Profile;
use crate::program::{Program, check_solvable};
use algebra::{Algebra, NodeBasis, Nodes, Symmetry, rank, subsets};
#[cfg(any(test, tools))]
pub(in crate::codes) use vectors::table_rows;

/// The sizes of a code, and of the parent code that it is shortened from.
#[derive(Clone, Copy, Debug)]
struct Sizes {
    k: usize,
    m: usize,
    d: usize,
    t: usize,
    /// The nodes that are fixed at zero.
    zeros: usize,
}

impl Sizes {
    fn new(k: usize, m: usize, d: usize) -> Self {
        let t = d.div_ceil(d - k + 1).max(2);
        Self {
            k,
            m,
            d,
            t,
            zeros: t * (d - k + 1) - d,
        }
    }

    /// `K`: the data nodes of the parent code.
    fn frame(self) -> usize {
        self.k + self.zeros
    }

    fn nodes(self) -> usize {
        self.frame() + self.m
    }

    /// The shape, if every loss can be decoded and every shard repaired within the limits.
    fn shape(self) -> Result<Shape> {
        let Self { k, m, d, t, .. } = self;
        let shape = Shape::new(k, m, binomial(self.frame() - 1, t - 1) as u64)?;
        let most_lost = k.min(m);
        let layers = (0..t).map(|lost| most_lost.saturating_mul(binomial(most_lost - 1, lost)));
        array::check_size(shape, t as u64, layers.max().unwrap_or(1))?;
        let idle = (k + m - 1 - d).min(self.frame() - 1);
        let unknowns = (shape.sub_chunks + idle * binomial(self.frame() - 2, t - 2)) as u64;
        check_solvable(unknowns, unknowns)?;
        Ok(shape)
    }
}

struct Msr {
    sizes: Sizes,
    shape: Shape,
    algebra: Algebra,
    /// The frame of the data nodes.
    data: NodeBasis,
    /// For each parity node, the frame of its stored symbols: itself in place of node 0.
    parity: Vec<NodeBasis>,
}

pub(in crate::codes) fn open_product_matrix(
    profile: &mut Profile,
    k: usize,
    m: usize,
) -> Result<Box<dyn Family>> {
    let d = crate::codes::read_helper_count(profile, k, m)?;
    let form = profile.choice(
        "form",
        &[
            ("symmetric", Symmetry::Symmetric),
            ("skew", Symmetry::Exterior),
        ],
    )?;
    if d + 2 < 2 * k {
        let reason = format!(
            "product-matrix codes need d >= 2k-2 = {}; \"atrahasis k={k} m={m} d={d}\" has no such limit",
            2 * k - 2
        );
        return Err(Error::invalid("d", d, reason));
    }
    open(Sizes::new(k, m, d), form, profile.is_quick_search)
}

pub(in crate::codes) fn open_atrahasis(
    profile: &mut Profile,
    k: usize,
    m: usize,
) -> Result<Box<dyn Family>> {
    let d = crate::codes::read_helper_count(profile, k, m)?;
    let form = profile.choice(
        "form",
        &[
            ("exterior", Symmetry::Exterior),
            ("symmetric", Symmetry::Symmetric),
        ],
    )?;
    open(Sizes::new(k, m, d), form, profile.is_quick_search)
}

fn open(sizes: Sizes, form: Symmetry, is_quick: bool) -> Result<Box<dyn Family>> {
    let shape = sizes.shape()?;
    let Sizes { k, m, d, t, .. } = sizes;
    let stars = if t == 2 {
        vectors::product_matrix(sizes).ok_or_else(|| {
            let works = |sizes: &Sizes| vectors::product_matrix(*sizes).is_some();
            let fewer_helpers = (k + 1..d).rev().map(|d| Sizes::new(k, m, d));
            let nearest = fewer_helpers
                .filter(|sizes| sizes.t == 2 && sizes.shape().is_ok())
                .find(works);
            let nearest = nearest.map(|sizes| format!("product-matrix k={k} m={m} d={}", sizes.d));
            not_shown_mds(
                k,
                m,
                "GF(256) has too few points with different powers",
                nearest,
            )
        })?
    } else {
        search::find_all(is_quick, k, m, |shorter| {
            Sizes::new(shorter, m, d - k + shorter)
        })?
    };
    let algebra = Algebra::from_points(form, t, sizes.frame(), &stars);
    Ok(boxed(Msr::new(sizes, shape, algebra)))
}

impl Msr {
    fn new(sizes: Sizes, shape: Shape, algebra: Algebra) -> Self {
        let frame = sizes.frame();
        let own = |parity| algebra.frame((1..frame).chain([parity]).collect());
        Self {
            sizes,
            shape,
            data: algebra.frame((0..frame).collect()),
            parity: (frame..sizes.nodes()).map(own).collect(),
            algebra,
        }
    }

    fn node(&self, shard: usize) -> usize {
        shard + self.sizes.zeros
    }

    /// The shard that holds a node, unless the node is fixed at zero.
    fn shard(&self, node: usize) -> Option<usize> {
        node.checked_sub(self.sizes.zeros)
    }

    fn own_frame(&self, node: usize) -> &NodeBasis {
        let parity = node.checked_sub(self.sizes.frame());
        parity.map_or(&self.data, |parity| &self.parity[parity])
    }

    /// The products of a node's stored symbols, in the order of its sub-chunks.
    fn stored_products(&self, node: usize) -> Vec<Nodes> {
        let others = self.own_frame(node).nodes().without(node);
        let sets = subsets(&others, self.sizes.t - 1).into_iter();
        sets.map(|set| set.with(node)).collect()
    }

    /// The sub-chunk that holds a node's symbol for a product of its own frame.
    fn sub_chunk(&self, node: usize, product: &[usize]) -> usize {
        let skipped = if node < self.sizes.frame() { node } else { 0 };
        let others = product.iter().filter(|&&other| other != node);
        let places = others.map(|&other| other - usize::from(other > skipped));
        rank(places, self.sizes.t - 1, self.sizes.frame() - 1)
    }

    /// What a node's symbol for a product of its own frame is multiplied by when it is stored.
    fn scale(&self, node: usize, product: &Nodes) -> u8 {
        if node < self.sizes.frame() {
            return 1;
        }
        self.data.scale(node, &product.without(node))
    }

    /// A node's symbol for any product that has it as a factor, as a combination of its sub-chunks.
    fn stored_terms(&self, node: usize, product: &Nodes) -> Vec<(usize, u8)> {
        let term = |(product, factor): (Nodes, u8)| {
            let factor = gf256::div(factor, self.scale(node, &product));
            (self.sub_chunk(node, &product), factor)
        };
        self.own_frame(node)
            .expand(product)
            .into_iter()
            .map(term)
            .collect()
    }
}

impl Family for Msr {
    fn shape(&self) -> Shape {
        self.shape
    }

    /// Helpers store what the repair of a data node needs, but parity nodes leave out node 0.
    fn own_repair(&self) -> OwnRepair {
        OwnRepair {
            helpers: self.sizes.d,
            transfer_shards: self.sizes.k - usize::from(self.sizes.zeros == 0),
        }
    }

    fn decoder(&self, sources: &[usize], wanted: &[usize]) -> Result<Program> {
        coding::decoder(self, sources, wanted)
    }

    fn suspects<'a>(&'a self, column: Column<'a>) -> Suspects<'a> {
        locate::suspects(self, column)
    }

    fn schemes<'a>(&'a self, loss: &Loss, _: &[Payload], _: Constraints) -> Vec<Scheme<'a>> {
        repair::schemes(self, loss)
    }
}
