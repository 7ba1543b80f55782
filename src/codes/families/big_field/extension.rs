//! Theorem 6 and Corollary 7 of Chowdhury and Vardy, "Improved Schemes for Asymptotically Optimal
//! Repair of MDS Codes".
//!
//! The field is the polynomials in `b` modulo a sparse one, sub-chunk `e` is the coefficient of `b^e`,
//! and shard `j` has the point `b^(base^j)`.

use super::Field;
use super::polynomial::{add, cyclic_quotient, series_quotient, times};
use crate::base::memory::{Vec, boxed, list};
use crate::base::{Error, Result};
use crate::codes::families::sliding::Windows;
use crate::codes::toolkit::array;
use crate::codes::{Constraints, Family, Loss, OwnRepair, Payload, Scheme, Shape};
use crate::linear::System;
use crate::profile::Profile;
use crate::program::{Program, Tensor, TensorBuilder};

/// Irreducible polynomials, by their exponents. They are part of the stored format.
const MODULI: &[&[usize]] = &[
    &[0, 1, 3, 4, 8],
    &[0, 1, 3, 5, 16],
    &[0, 2, 3, 7, 32],
    &[0, 1, 3, 4, 64],
    &[0, 4, 81],
    &[0, 1, 2, 7, 128],
    &[0, 1, 5, 8, 243],
    &[0, 2, 5, 10, 256],
    &[0, 2, 5, 8, 512],
    &[0, 58, 729],
    &[0, 1, 6, 19, 1024],
    &[0, 13, 14, 19, 2048],
    &[0, 1, 11, 22, 2187],
    &[0, 1, 15, 27, 4096],
    &[0, 3, 4, 9, 6561],
    &[0, 2, 5, 9, 8192],
    &[0, 6, 13, 43, 16384],
    &[0, 1, 4, 71, 32768],
];

struct Extension {
    shape: Shape,
    windows: Windows,
    modulus: &'static [usize],
}

pub(in crate::codes) fn open(profile: &mut Profile, k: usize, m: usize) -> Result<Box<dyn Family>> {
    let windows = Windows::read(profile, m, 2)?;
    let shape = windows.shape(k, m, k + m)?;
    let Some(modulus) = MODULI
        .iter()
        .find(|modulus| modulus.last() == Some(&shape.sub_chunks))
    else {
        let reason = format!(
            "with k={k} and m={m} it gives {} sub-chunks, but the field is defined only for powers of 2 \
             up to 32768 and of 3 up to 6561",
            shape.sub_chunks
        );
        return Err(Error::invalid("base", windows.base, reason));
    };
    Ok(boxed(Extension {
        shape,
        windows,
        modulus,
    }))
}

impl Extension {
    /// The exponent of a shard's point. It is at most half the degree, as are the modulus's lower ones.
    fn exponent(&self, shard: usize) -> usize {
        self.windows.at(shard).weight
    }

    fn lower_exponents(&self) -> impl Iterator<Item = usize> {
        self.modulus[..self.modulus.len() - 1].iter().copied()
    }

    /// The exponents below `end` whose power of `b` has its highest coefficient set. They are few.
    fn impulse_response(&self, end: usize) -> Vec<usize> {
        let degree = self.shape.sub_chunks;
        let mut is_set = list![false; end];
        is_set[degree - 1] = true;
        for exponent in degree..end {
            is_set[exponent] = self
                .lower_exponents()
                .fold(false, |sum, lower| sum ^ is_set[exponent - degree + lower]);
        }
        (0..end).filter(|&exponent| is_set[exponent]).collect()
    }
}

impl Field for Extension {
    fn multiply(
        &self,
        builder: &mut TensorBuilder,
        shard: usize,
        from: &Tensor,
        plus: &[Tensor],
        to: &Tensor,
    ) {
        let shift = self.exponent(shard);
        let overflow = from.range(0, from.rows() - shift, shift);
        let mut terms = times(&overflow, self.lower_exponents());
        terms.push((from.clone(), shift));
        terms.extend(plus.iter().map(|term| (term.clone(), 0)));
        add(builder, &terms, 0, to);
    }

    /// The divisor is `b^low (1 + b^gap)`. For each of the two factors, a multiple of the modulus is
    /// added that makes the division exact.
    fn divide(&self, builder: &mut TensorBuilder, a: usize, b: usize, from: &Tensor, to: &Tensor) {
        let (low, gap) = (self.exponent(a), self.exponent(b) - self.exponent(a));
        let with_multiple = |value: &Tensor, multiplier: &Tensor| {
            let mut terms = times(multiplier, self.modulus.iter().copied());
            terms.push((value.clone(), 0));
            terms
        };
        let multiplier = cyclic_quotient(builder, from, self.modulus, gap);
        let divisible = builder.take(from.lengths());
        add(builder, &with_multiple(from, &multiplier), 0, &divisible);
        builder.give_back(multiplier);
        let quotient = series_quotient(builder, divisible, &[0, gap]);

        let multiplier = builder.take(&[low]);
        builder.sum(&multiplier, [quotient.range(0, 0, low)]);
        let multiplier = series_quotient(builder, multiplier, self.modulus);
        add(builder, &with_multiple(&quotient, &multiplier), low, to);
        builder.give_back(multiplier);
        builder.give_back(quotient);
    }
}

impl Family for Extension {
    fn shape(&self) -> Shape {
        self.shape
    }

    /// Its programs are factored, and do not name each sub-chunk.
    fn solver_bytes(&self) -> u64 {
        0
    }

    /// Which repairs are by transfer depends on the modulus, so none is ruled out.
    fn own_repair(&self) -> OwnRepair {
        OwnRepair {
            helpers: self.shape.shards() - 1,
            transfer_shards: self.shape.shards(),
        }
    }

    fn decoder(&self, sources: &[usize], wanted: &[usize]) -> Result<Program> {
        Ok(Field::decoder(
            self,
            self.shape,
            &[self.shape.sub_chunks],
            sources,
            wanted,
        ))
    }

    /// The checks are those of the polynomials `b^e x^z`, for the `e` whose window at the lost shard
    /// is zero. Any linear function serves in place of the trace; ours is the highest coefficient.
    fn schemes<'a>(&'a self, loss: &Loss, _: &[Payload], _: Constraints) -> Vec<Scheme<'a>> {
        let (degree, shards) = (self.shape.sub_chunks, self.shape.shards());
        if loss.available.len() + 1 < shards {
            return Vec::new();
        }
        let window = self.windows.at(loss.lost[0]);
        let response = self.impulse_response(3 * degree);
        let mut equations = System::default();
        for index in 0..degree {
            for shard in 0..shards {
                let exponent = window.with(index, 0) + window.of(index) * self.exponent(shard);
                let coefficients = response.iter().filter_map(|set| set.checked_sub(exponent));
                for coefficient in coefficients.take_while(|&coefficient| coefficient < degree) {
                    equations.add(shard * degree + coefficient, 1);
                }
            }
            equations.close();
        }
        array::schemes_from(self.shape, equations, loss)
    }
}

#[cfg(test)]
mod tests {
    use super::MODULI;

    /// As each degree is a prime power, a modulus is irreducible if squaring `b` first returns to it
    /// after that many times.
    #[test]
    fn the_moduli_are_irreducible() {
        for modulus in MODULI {
            let (&degree, lower) = modulus.split_last().unwrap();
            let mut b = vec![false; degree];
            b[1] = true;
            let (mut power, mut wide) = (b.clone(), vec![false; 2 * degree]);
            for squarings in 1..=degree {
                let pairs = wide.as_chunks_mut().0.iter_mut();
                pairs
                    .zip(&power)
                    .for_each(|(pair, &bit)| *pair = [bit, false]);
                for high in [degree, lower[lower.len() - 1]] {
                    power[..high].copy_from_slice(&wide[degree..][..high]);
                    wide[degree..][..high].fill(false);
                    for &shift in lower {
                        wide[shift..]
                            .iter_mut()
                            .zip(&power[..high])
                            .for_each(|(sum, bit)| *sum ^= bit);
                    }
                }
                power.copy_from_slice(&wide[..degree]);
                assert_eq!(power == b, squarings == degree, "{modulus:?}");
            }
        }
    }
}
