//! Products of the nodes' second vectors, and their coordinates in a frame.

use std::ops::Deref;

use crate::base::memory::{Vec, list};
use crate::codes::toolkit::subsets::{any_subset, binomial};
use crate::field::gf256::{self, mul};
use crate::linear::Matrix;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Symmetry {
    /// Second vectors have length `K - t + 1`, and multiply as polynomials do.
    Symmetric,
    /// Second vectors have length `K`, and a repeated factor gives zero. Here there are no signs.
    Exterior,
}

/// Different nodes, ascending. As a product, that of their second vectors.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Nodes(Vec<usize>);

impl Deref for Nodes {
    type Target = [usize];

    fn deref(&self) -> &[usize] {
        &self.0
    }
}

impl FromIterator<usize> for Nodes {
    fn from_iter<I: IntoIterator<Item = usize>>(nodes: I) -> Self {
        let mut nodes: Vec<usize> = nodes.into_iter().collect();
        nodes.sort_unstable();
        Self(nodes)
    }
}

impl Nodes {
    pub(super) fn with(&self, node: usize) -> Self {
        self.iter().copied().chain([node]).collect()
    }

    pub(super) fn without(&self, node: usize) -> Self {
        self.iter()
            .copied()
            .filter(|&other| other != node)
            .collect()
    }
}

/// In lexicographic order.
pub(super) fn subsets(nodes: &[usize], size: usize) -> Vec<Nodes> {
    let mut all = Vec::new();
    any_subset(nodes.len(), size, |places| {
        all.push(places.iter().map(|&place| nodes[place]).collect());
        false
    });
    all
}

/// The place of `size` ascending numbers among all such below `n`, in lexicographic order.
pub(super) fn rank(members: impl Iterator<Item = usize>, size: usize, n: usize) -> usize {
    let later = |(at, member): (usize, usize)| binomial(n - 1 - member, size - at);
    binomial(n, size) - 1 - members.enumerate().map(later).sum::<usize>()
}

/// Both vectors of every node, as columns. Any `t` of `x`, and as many of `second` as it has rows,
/// are independent.
pub(super) struct Algebra {
    pub form: Symmetry,
    pub x: Matrix,
    pub second: Matrix,
}

impl Algebra {
    /// Each of `stars` is a point, whose powers are the node's second vector, followed by its `x`.
    pub(super) fn from_points(form: Symmetry, t: usize, frame: usize, stars: &[Vec<u8>]) -> Self {
        let length = match form {
            Symmetry::Symmetric => frame - t + 1,
            Symmetry::Exterior => frame,
        };
        Self {
            form,
            x: Matrix::from_fn(t, stars.len(), |row, node| stars[node][1 + row]),
            second: Matrix::from_fn(length, stars.len(), |row, node| {
                gf256::pow(stars[node][0], row)
            }),
        }
    }

    /// Column `node` is the weights with which the `x` of a product's nodes add up to that node's.
    pub(super) fn weights(&self, product: &[usize]) -> Matrix {
        let mut weights = self.x.clone();
        weights.reduce(product.iter().copied());
        weights
    }

    pub(super) fn frame(&self, nodes: Nodes) -> NodeBasis {
        let mut coordinates = self.second.clone();
        coordinates.reduce(nodes[..self.second.rows()].iter().copied());
        NodeBasis {
            form: self.form,
            nodes,
            coordinates,
        }
    }
}

/// `K` nodes, whose products of `t` are a basis of all products.
pub(super) struct NodeBasis {
    form: Symmetry,
    nodes: Nodes,
    /// Every node's second vector, in terms of those of the frame's first nodes.
    coordinates: Matrix,
}

impl NodeBasis {
    pub(super) fn nodes(&self) -> &Nodes {
        &self.nodes
    }

    fn place(&self, node: usize) -> Option<usize> {
        self.nodes.binary_search(&node).ok()
    }

    /// A node's coordinate at a place of the frame. Beyond the first nodes it is zero.
    fn coordinate(&self, place: usize, node: usize) -> u8 {
        if place < self.coordinates.rows() {
            self.coordinates[(place, node)]
        } else {
            0
        }
    }

    /// In the symmetric form, each of the last `t - 1` nodes gives a relation among the frame's.
    fn relation(&self, index: usize, place: usize) -> u8 {
        let own = self.coordinates.rows() + index;
        self.coordinate(place, self.nodes[own]) ^ u8::from(place == own)
    }

    /// Factors for the frame's nodes, zero at the places `taken`, whose combination can replace
    /// `node` in a product with the nodes at those places.
    fn replace(&self, node: usize, mut taken: Vec<usize>) -> Vec<u8> {
        let places = 0..self.nodes.len();
        let mut factors: Vec<u8> = places
            .clone()
            .map(|place| self.coordinate(place, node))
            .collect();
        if self.form == Symmetry::Exterior {
            taken.iter().for_each(|&place| factors[place] = 0);
            return factors;
        }
        let count = self.nodes.len() - self.coordinates.rows();
        let free: Vec<usize> = places.filter(|place| !taken.contains(place)).collect();
        taken.extend_from_slice(&free[..count - taken.len()]);
        let mut system = Matrix::from_fn(count, count + 1, |row, index| match index < count {
            true => self.relation(index, taken[row]),
            false => factors[taken[row]],
        });
        system.reduce(0..count);
        for (place, factor) in factors.iter_mut().enumerate() {
            (0..count).for_each(|index| {
                *factor ^= mul(system[(index, count)], self.relation(index, place))
            });
        }
        factors
    }

    /// A product as a combination of those with one factor more from the frame, unless all its factors
    /// are from there.
    pub(super) fn expand_once(&self, product: &Nodes) -> Option<impl Iterator<Item = (Nodes, u8)>> {
        let &outsider = product.iter().find(|&&node| self.place(node).is_none())?;
        let rest = product.without(outsider);
        let taken = rest.iter().filter_map(|&node| self.place(node)).collect();
        let terms = self.nodes.iter().zip(self.replace(outsider, taken));
        let terms = terms.filter(|&(_, factor)| factor != 0);
        Some(terms.map(move |(&node, factor)| (rest.with(node), factor)))
    }

    /// Any product, as a combination of the frame's. Its factors from the frame stay in every term,
    /// and a term may come more than once.
    pub(super) fn expand(&self, product: &Nodes) -> Vec<(Nodes, u8)> {
        let Some(nearer) = self.expand_once(product) else {
            return list![(product.clone(), 1)];
        };
        let mut terms = Vec::new();
        for (product, factor) in nearer {
            let inner = self.expand(&product).into_iter();
            terms.extend(inner.map(|(product, weight)| (product, mul(factor, weight))));
        }
        terms
    }

    /// For `t - 1` of the frame's nodes and an outsider, the scale of their product with which the
    /// factor of each term of its expansion depends on that term alone, not on `rest`.
    pub(super) fn scale(&self, outsider: usize, rest: &[usize]) -> u8 {
        let places: Vec<usize> = rest.iter().filter_map(|&node| self.place(node)).collect();
        match self.form {
            Symmetry::Exterior => {
                gf256::product(places.iter().map(|&place| self.coordinate(place, outsider)))
            }
            // The determinant of the second vectors of the frame's other nodes, by Gale duality.
            Symmetry::Symmetric => {
                let relation = |index, at: usize| self.relation(index, places[at]);
                Matrix::from_fn(places.len(), places.len(), relation).determinant()
            }
        }
    }
}
