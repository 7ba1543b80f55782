//! The codes of Ye and Barg, "Repairing Reed-Solomon codes: Universally achieving the cut-set bound
//! for any number of erasures".
//!
//! Shard `j`'s point has a prime degree `p_j` of its own, so an element is an array of shape
//! `s, p_0, .., p_(n-1)`, and the large field is never built. Along axis `j`, cell `e` is a fixed
//! linear function of `x_j^e` times the element. Multiplying by `x_j` thus moves every cell down by
//! one, and fills the last by the recurrence of the point's minimal polynomial. The first axis only
//! interleaves `s` words.

use super::{Field, tower_repair};
use crate::base::memory::{Vec, boxed};
use crate::base::{Error, Result};
use crate::codes::{
    Constraints, Family, Loss, OwnRepair, Payload, Scheme, Shape, require_two_parities,
};
use crate::linear::Matrix;
use crate::profile::Profile;
use crate::program::{Program, Tensor, TensorBuilder};

const MAX_SUB_CHUNKS: u64 = 1 << 29;

/// The degree and the lower exponents of the minimal polynomial of every point that fits the limit.
const POINTS: &[Point] = &[
    Point(3, &[0, 1]),
    Point(5, &[0, 2]),
    Point(7, &[0, 1]),
    Point(11, &[0, 2]),
    Point(13, &[0, 1, 3, 4]),
    Point(17, &[0, 3]),
    Point(19, &[0, 1, 2, 5]),
    Point(23, &[0, 5]),
    Point(31, &[0, 3]),
    Point(37, &[0, 1, 4, 6]),
    Point(43, &[0, 3, 4, 6]),
];

#[derive(Clone, Copy)]
pub(super) struct Point(pub usize, &'static [usize]);

impl Point {
    /// The stored cells whose XOR is cell `index`, which may lie beyond them, as a mask.
    pub(super) fn cells(self, index: usize) -> u64 {
        let Self(degree, lower) = self;
        let modulus = lower
            .iter()
            .fold(1 << degree, |mask, exponent| mask | 1 << exponent);
        (0..index).fold(1, |mask: u64, _| {
            (mask << 1) ^ ((mask >> (degree - 1)) * modulus)
        })
    }
}

pub(super) struct Tower {
    pub shape: Shape,
    /// `s`.
    pub words: usize,
    pub points: Vec<Point>,
}

pub(in crate::codes) fn open(profile: &mut Profile, k: usize, m: usize) -> Result<Box<dyn Family>> {
    require_two_parities(m)?;
    let words = match profile.optional_number("d")? {
        None => (1..=m as u64).fold(1, u64::saturating_mul),
        Some(d) if (k as u64 + 1..=(k + m - 2) as u64).contains(&d) => {
            (d + 1 - k as u64) * (d + 2 - k as u64)
        }
        Some(d) => {
            let reason = format!(
                "the helpers of two lost shards must be more than k={k} and at most k+m-2={}",
                k + m - 2
            );
            return Err(Error::invalid("d", d, reason));
        }
    };
    Error::check_limit("sub-chunks", words, MAX_SUB_CHUNKS)?;
    let is_prime =
        |number: &u64| (2..=number.isqrt()).all(|divisor| !number.is_multiple_of(divisor));
    let (mut sub_chunks, mut degrees) = (words, Vec::new());
    for prime in (1..)
        .map(|turn| turn * words + 1)
        .filter(is_prime)
        .take(k + m)
    {
        sub_chunks = sub_chunks.saturating_mul(prime);
        Error::check_limit("sub-chunks", sub_chunks, MAX_SUB_CHUNKS)?;
        degrees.push(prime as usize);
    }
    let points = POINTS
        .iter()
        .copied()
        .filter(|point| degrees.contains(&point.0));
    Ok(boxed(Tower {
        shape: Shape {
            data: k,
            parity: m,
            sub_chunks: sub_chunks as usize,
        },
        words: words as usize,
        points: points.collect(),
    }))
}

impl Tower {
    /// The shape of an element whose first axis is split into the given ones.
    pub(super) fn lengths(&self, first_axes: &[usize]) -> Vec<usize> {
        let degrees = self.points.iter().map(|point| point.0);
        first_axes.iter().copied().chain(degrees).collect()
    }

    pub(super) fn axis(&self, tensor: &Tensor, shard: usize) -> usize {
        tensor.lengths().len() - self.points.len() + shard
    }
}

/// Sets the outputs to the solution of the binary equations whose right-hand sides are the inputs.
pub(super) fn apply_inverse(
    builder: &mut TensorBuilder,
    equations: &Matrix,
    inputs: &[Tensor],
    outputs: &[Tensor],
) {
    let inverse = equations.inverse().expect("the points generate a field");
    for (row, output) in outputs.iter().enumerate() {
        let terms = inputs
            .iter()
            .zip(inverse.row(row))
            .filter(|term| *term.1 != 0);
        builder.sum(output, terms.map(|term| term.0.clone()));
    }
}

impl Field for Tower {
    fn multiply(
        &self,
        builder: &mut TensorBuilder,
        shard: usize,
        from: &Tensor,
        plus: &[Tensor],
        to: &Tensor,
    ) {
        let (axis, Point(degree, lower)) = (self.axis(from, shard), self.points[shard]);
        let last = degree - 1;
        let added = |start, count| plus.iter().map(move |term| term.range(axis, start, count));
        builder.sum(
            &to.range(axis, 0, last),
            added(0, last).chain([from.range(axis, 1, last)]),
        );
        let recurrence = lower.iter().map(|&cell| from.at(axis, cell));
        builder.sum(&to.at(axis, last), added(last, 1).chain(recurrence));
    }

    /// Along axis `a`, the quotient obeys `y[e + 1] = from[e] + x_b y[e]`. Run from `y[0] = 0`, that
    /// misses the recurrence at the end by `g(x_b)` times the true `y[0]`, where `g` is the minimal
    /// polynomial of `x_a`. So one small inverse gives `y[0]`, and a second run the rest.
    fn divide(&self, builder: &mut TensorBuilder, a: usize, b: usize, from: &Tensor, to: &Tensor) {
        let (axis, Point(degree, lower)) = (self.axis(from, a), self.points[a]);
        let run = |builder: &mut TensorBuilder| {
            for cell in 0..degree - 1 {
                self.multiply(
                    builder,
                    b,
                    &to.at(axis, cell),
                    &[from.at(axis, cell)],
                    &to.at(axis, cell + 1),
                );
            }
        };
        let start = to.at(axis, 0);
        builder.sum(&start, []);
        run(builder);
        let miss = builder.take(start.lengths());
        let recurrence = lower.iter().map(|&cell| to.at(axis, cell));
        let terms: Vec<Tensor> = recurrence.chain([from.at(axis, degree - 1)]).collect();
        self.multiply(builder, b, &to.at(axis, degree - 1), &terms, &miss);

        let other = self.points[b];
        let row = |row: usize| {
            lower
                .iter()
                .chain([&degree])
                .fold(0, |mask, shift| mask ^ other.cells(row + shift))
        };
        let times_g = Matrix::from_fn(other.0, other.0, |index, cell| {
            (row(index) >> cell & 1) as u8
        });
        let cells = |tensor: &Tensor| {
            (0..other.0)
                .map(|cell| tensor.at(self.axis(from, b), cell))
                .collect::<Vec<_>>()
        };
        apply_inverse(builder, &times_g, &cells(&miss), &cells(&start));
        builder.give_back(miss);
        run(builder);
    }
}

impl Family for Tower {
    fn shape(&self) -> Shape {
        self.shape
    }

    /// Its programs are factored, and do not name each sub-chunk.
    fn solver_bytes(&self) -> u64 {
        0
    }

    fn own_repair(&self) -> OwnRepair {
        OwnRepair {
            helpers: self.shape.data + 1,
            transfer_shards: 0,
        }
    }

    fn decoder(&self, sources: &[usize], wanted: &[usize]) -> Result<Program> {
        Ok(Field::decoder(
            self,
            self.shape,
            &self.lengths(&[self.words]),
            sources,
            wanted,
        ))
    }

    fn schemes<'a>(&'a self, loss: &Loss, _: &[Payload], _: Constraints) -> Vec<Scheme<'a>> {
        let counts = self.shape.data + 1..=loss.available.len();
        counts
            .filter_map(|d| tower_repair::scheme(self, &loss.lost, &loss.available[..d]))
            .collect()
    }
}
