//! Steps that multiply and divide a polynomial over GF(2), one row for each coefficient, by a sparse
//! one. A sparse polynomial is given by its exponents.
//!
//! Squaring only doubles the exponents, so the powers `u^(2^i)` stay sparse. Inverses are written as
//! short products of those.

use crate::base::memory::{ToList, Vec, joined, list};
use crate::program::{Tensor, TensorBuilder};

/// A polynomial, times the variable to the given power.
pub(super) type Shifted = (Tensor, usize);

/// Sets `to` to the coefficients of a sum, from exponent `start` on.
pub(super) fn add(builder: &mut TensorBuilder, terms: &[Shifted], start: usize, to: &Tensor) {
    let end = start + to.rows();
    let edges = terms
        .iter()
        .flat_map(|(term, shift)| [*shift, shift + term.rows()]);
    let mut edges: Vec<usize> = edges
        .map(|edge| edge.clamp(start, end))
        .chain([start, end])
        .collect();
    edges.sort_unstable();
    edges.dedup();
    for pair in edges.windows(2) {
        let (from, count) = (pair[0], pair[1] - pair[0]);
        let covering = terms
            .iter()
            .filter(|(term, shift)| (*shift..shift + term.rows()).contains(&from));
        let parts = covering.map(|(term, shift)| term.range(0, from - shift, count));
        builder.sum(&to.range(0, from - start, count), parts);
    }
}

pub(super) fn times(value: &Tensor, exponents: impl IntoIterator<Item = usize>) -> Vec<Shifted> {
    exponents
        .into_iter()
        .map(|exponent| (value.clone(), exponent))
        .collect()
}

/// The power series `value / divisor`, to as many terms as `value` has. A temporary `value` is used up.
///
/// The divisor's first exponent is 0. Its inverse is the product of all its powers `2^i`.
pub(super) fn series_quotient(
    builder: &mut TensorBuilder,
    mut value: Tensor,
    divisor: &[usize],
) -> Tensor {
    let mut exponents = divisor.to_list();
    while exponents[1] < value.rows() {
        let product = builder.take(value.lengths());
        add(
            builder,
            &times(&value, exponents.iter().copied()),
            0,
            &product,
        );
        builder.give_back(std::mem::replace(&mut value, product));
        exponents.iter_mut().for_each(|exponent| *exponent *= 2);
    }
    value
}

/// `value / divisor` modulo `x^period + 1`, where the divisor has an inverse.
pub(super) fn cyclic_quotient(
    builder: &mut TensorBuilder,
    value: &Tensor,
    divisor: &[usize],
    period: usize,
) -> Tensor {
    let mut rest = builder.take(&[period]);
    let starts = (0..value.rows()).step_by(period);
    let turn = |start: usize| (value.range(0, start, period.min(value.rows() - start)), 0);
    add(builder, &starts.map(turn).collect::<Vec<_>>(), 0, &rest);
    for factor in cyclic_inverse(divisor, period) {
        let twice = builder.take(&[2 * period]);
        add(builder, &times(&rest, [0, period]), 0, &twice);
        builder.give_back(rest);
        rest = builder.take(&[period]);
        builder.sum(
            &rest,
            factor
                .iter()
                .map(|exponent| twice.range(0, period - exponent, period)),
        );
        builder.give_back(twice);
    }
    rest
}

/// Factors whose product is the inverse of `unit` modulo `x^period + 1`.
///
/// If the period is `2^a` times an odd number modulo which 2 has order `b`, every unit to the power
/// `2^a (2^b - 1)` is 1. One less than that has the bits below `a + b` set, but for bit `a`.
fn cyclic_inverse(unit: &[usize], period: usize) -> Vec<Vec<usize>> {
    let twos = period.trailing_zeros() as usize;
    let odd = period >> twos;
    let order = 1 + std::iter::successors(Some(2 % odd), |power| Some(2 * power % odd))
        .take_while(|&power| power != 1 % odd)
        .count();
    let reduced = unit.iter().map(|exponent| exponent % period).collect();
    let square =
        |power: &Vec<usize>| Some(power.iter().map(|exponent| 2 * exponent % period).collect());
    let mut factors: Vec<Vec<usize>> = std::iter::successors(Some(reduced), square)
        .take(twos + order)
        .collect();
    factors.remove(twos);
    if factors.len() * (unit.len() + 4) <= period / 2 {
        return factors;
    }
    // Multiplied out, they have about half of all exponents, which here is less work.
    let mut product = list![false; period];
    product[0] = true;
    for factor in factors {
        let twice = joined([&product[..]; 2]);
        product.fill(false);
        for exponent in factor {
            product
                .iter_mut()
                .zip(&twice[period - exponent..])
                .for_each(|(sum, term)| *sum ^= term);
        }
    }
    list![(0..period).filter(|&exponent| product[exponent]).collect()]
}
