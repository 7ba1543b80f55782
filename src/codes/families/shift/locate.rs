//! Suspected shards of C2, which is a Reed-Solomon code over a ring.
//!
//! With a variable `X_c` for the matrix of each class but the last, a shard is a polynomial modulo
//! every `X_c^m + g_c`. If `m` is `2^a` times an odd `o`, that modulus is `(X_c^o + h_c)^(2^a)`.
//! Multiplying the errors by each `X_c^o + h_c` for as long as some remain leaves a fixed polynomial
//! times errors modulo all `X_c^o + h_c`, and that smaller ring is a product of fields.

use super::Shift;
use crate::base::memory::{Vec, list};
use crate::codes::toolkit::locate::{self, Column, Ring, Suspects, without};
use crate::field::gf256;
use crate::linear::mul_add;

/// Polynomials modulo `X_c^order + constants[c]`. Digit `c` of a coefficient's index, counting from
/// the most significant, is its exponent of `X_c`.
struct Polynomials<'a> {
    order: usize,
    constants: Vec<u8>,
    scalars: &'a [Vec<u8>],
}

impl Polynomials<'_> {
    fn weight(&self, class: usize) -> usize {
        self.order.pow((self.constants.len() - 1 - class) as u32)
    }

    /// `sum += factor * X_class^power * a`, for a power up to the order.
    fn add_shifted(&self, sum: &mut [u8], factor: u8, class: usize, power: usize, a: &[u8]) {
        let (cycle, moved) = (self.order * self.weight(class), power * self.weight(class));
        let wrapped = gf256::mul(factor, self.constants[class]);
        for (sum, a) in sum.chunks_mut(cycle).zip(a.chunks(cycle)) {
            mul_add(&mut sum[moved..], &a[..cycle - moved], factor);
            mul_add(&mut sum[..moved], &a[cycle - moved..], wrapped);
        }
    }

    /// Adds `b` times the terms of `a` in the variables up to `class`. The last variable has the
    /// shortest runs, so it moves least often.
    fn add_terms(&self, sum: &mut [u8], a: &[u8], b: &[u8], class: usize) {
        for power in 0..self.order {
            let a = &a[power * self.weight(class)..];
            if class == 0 {
                self.add_shifted(sum, a[0], 0, power, b);
            } else {
                let mut shifted = self.zero();
                self.add_shifted(&mut shifted, 1, class, power, b);
                self.add_terms(sum, a, &shifted, class - 1);
            }
        }
    }

    /// The polynomial whose coefficient of each exponent is at the digit `digit(exponent)` of a vector
    /// with indices in base `radix`.
    fn read(&self, vector: &[u8], radix: usize, digit: impl Fn(usize) -> usize) -> Vec<u8> {
        let mut polynomial = self.zero();
        for (index, coefficient) in polynomial.iter_mut().enumerate() {
            let exponents = (0..self.constants.len()).map(|c| index / self.weight(c) % self.order);
            *coefficient = vector[exponents.fold(0, |at, exponent| at * radix + digit(exponent))];
        }
        polynomial
    }
}

impl Ring for Polynomials<'_> {
    type Element = Vec<u8>;

    fn zero(&self) -> Vec<u8> {
        list![0; self.order * self.weight(0)]
    }

    fn one(&self) -> Vec<u8> {
        let mut one = self.zero();
        one[0] = 1;
        one
    }

    fn add_product(&self, sum: &mut Vec<u8>, a: &Vec<u8>, b: &Vec<u8>) {
        self.add_terms(sum, a, b, self.constants.len() - 1);
    }

    fn add_times_point(&self, sum: &mut Vec<u8>, shard: usize, a: &Vec<u8>) {
        match shard % (self.constants.len() + 1) {
            last if last == self.constants.len() => mul_add(sum, a, self.scalars[shard][0]),
            class => self.add_shifted(sum, self.scalars[shard][0], class, 1, a),
        }
    }
}

pub(super) fn suspects(shift: Shift, scalars: &[Vec<u8>], column: Column) -> Suspects<'static> {
    let Shift { m, digits, .. } = shift;
    // Modulo the `2^twos`-th roots of the moduli. Eight squarings leave a byte as it was.
    let ring = |twos: u32| Polynomials {
        order: m >> twos,
        constants: (1..=digits).map(|c| gf256::exp(c << (8 - twos))).collect(),
        scalars,
    };
    let (whole, fields) = (ring(0), ring(m.trailing_zeros()));
    let mut syndromes = list![whole.zero(); m];
    for &shard in column.present {
        let mut term = whole.read(&column.shards[shard], m, |exponent| (m - exponent) % m);
        for syndrome in &mut syndromes {
            mul_add(syndrome, &term, 1);
            let mut next = whole.zero();
            whole.add_times_point(&mut next, shard, &term);
            term = next;
        }
    }
    for shard in without(&(0..scalars.len()).collect::<Vec<_>>(), column.present) {
        whole.erase(&mut syndromes, shard);
    }
    for (class, &constant) in fields.constants.iter().enumerate() {
        let times_root = |syndrome: &Vec<u8>| {
            let mut product = whole.zero();
            mul_add(&mut product, syndrome, constant);
            whole.add_shifted(&mut product, 1, class, fields.order, syndrome);
            product
        };
        for _ in 1..m / fields.order {
            let products: Vec<Vec<u8>> = syndromes.iter().map(times_root).collect();
            if products.iter().flatten().all(|&byte| byte == 0) {
                break;
            }
            syndromes = products;
        }
    }
    // The fixed polynomial has degree `m - o` in each variable, and leads with 1.
    let quotient = |syndrome: &Vec<u8>| fields.read(syndrome, m, |at| m - fields.order + at);
    let syndromes: Vec<Vec<u8>> = syndromes.iter().map(quotient).collect();
    Suspects::new(locate::solve(&fields, &syndromes, column.present), true)
}
