//! The eigenvalues of `flex` and of mixed radices: a search that tests each digit alone.
//!
//! A loss can be decoded if its shards on different digits share no eigenvalue, and the `b` on each
//! digit are determined by the first `b` powers of the code that has that digit alone. For then a
//! matrix polynomial of degree `b` removes them from the checks, and it multiplies each other shard by
//! an invertible matrix that commutes with that shard's own.
//!
//! In a repair's equations, the lost shard and each other class on its digit act as numbers do. So
//! if all eigenvalues differ, the same argument shows that it does not matter which survivors help.

use super::Structure;
use crate::base::memory::{self, Vec};
use crate::base::random::Random;
use crate::codes::toolkit::search::{self, Budget, Residuals, Sequence, Test};
use crate::codes::toolkit::subsets::{Prepared, binomial};
use crate::field::gf256;
use crate::profile::spell_numbers;

pub(super) struct ByDigits {
    m: usize,
    structure: Structure,
}

impl ByDigits {
    pub(super) fn new(structure: Structure, m: usize) -> Self {
        Self { m, structure }
    }

    fn radix(&self, shard: usize) -> usize {
        self.structure.star(shard, &[]).digit.radix
    }

    /// The shards before `shard` that are on its digit.
    fn neighbours(&self, shard: usize) -> impl Iterator<Item = usize> {
        let digit = |shard| self.structure.star(shard, &[]).digit;
        (0..shard).filter(move |&other| digit(other) == digit(shard))
    }
}

impl Sequence for ByDigits {
    fn name(&self) -> String {
        let variant = if self.structure.transfer {
            "-transfer"
        } else {
            ""
        };
        let radices = spell_numbers(&self.structure.radices());
        format!("star{variant} m={} radices={radices}", self.m)
    }

    fn profile(&self, k: usize) -> String {
        self.structure.profile(k, self.m)
    }

    fn length(&self, k: usize) -> usize {
        k + self.m
    }

    fn first_candidate(&self, shard: usize) -> Vec<u8> {
        let first = self.structure.only_radix().unwrap_or(self.m) * shard;
        let powers = first..first + self.radix(shard);
        powers.map(|power| gf256::pow(0x80, power)).collect()
    }

    /// There is none once the field has too few values left.
    fn draw(&self, chosen: &[Vec<u8>], _: u32, random: &mut Random) -> Option<Vec<u8>> {
        let used: usize = chosen.iter().map(|values| values.len()).sum();
        let count = self.radix(chosen.len());
        (used + count <= 255).then(|| search::draw_distinct(chosen, count, random))
    }

    /// Tests the sets of the last shard and its neighbours, the smallest first. One shard alone is
    /// sure to pass.
    fn test(&self) -> Test<'_> {
        let mut by_size = Vec::new();
        memory::boxed(move |chosen: &[Vec<u8>], budget: &mut Budget| {
            let last = chosen.len() - 1;
            let (radix, on_digit) = (self.radix(last), self.neighbours(last).count() + 1);
            let centre = |shard| self.structure.star(shard, &[]).centre;
            let holds = |size: usize| {
                if by_size.len() == size - 2 {
                    let earlier = self
                        .neighbours(last)
                        .map(|at| (centre(at), &chosen[at][..]));
                    let earlier: Vec<_> = earlier.collect();
                    let solver = Residuals::new(radix, size, &earlier, centre(last));
                    by_size.push((solver, Prepared::new()));
                }
                let (solver, sets) = &mut by_size[size - 2];
                sets.all(
                    (on_digit, size),
                    solver,
                    |solver, others| solver.of(others),
                    |solver, residual| {
                        budget.affords(search::rank_cost(radix * size))
                            && (residual.as_ref())
                                .is_some_and(|left| solver.is_invertible(left, &chosen[last]))
                    },
                )
            };
            search::all_differ(chosen.iter().flatten()) && (2..=self.m.min(on_digit)).all(holds)
        })
    }

    fn conditions(&self, shards: usize) -> usize {
        let of_digit = |digit| {
            let is_on_digit = |&shard: &usize| self.structure.star(shard, &[]).digit == digit;
            let on_digit = (0..shards).filter(is_on_digit).count();
            (2..=self.m.min(on_digit)).map(move |size| binomial(on_digit, size))
        };
        let counts = self.structure.digits.iter().copied().flat_map(of_digit);
        counts.fold(0, usize::saturating_add)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codes::toolkit::powers;

    /// Whether the whole code's checks determine every `m` shards.
    fn has_full_rank(code: &ByDigits, eigenvalues: &[Vec<u8>]) -> bool {
        let powers: Vec<usize> = (0..code.m).collect();
        let sub_chunks = code.structure.radices().iter().product();
        !crate::codes::any_subset(eigenvalues.len(), code.m, |lost| {
            let checks = powers::checks(lost, &powers, sub_chunks, |shard, power, index, term| {
                let star = code.structure.star(shard, &eigenvalues[shard]);
                star.row(power, index, term);
            });
            !Budget(u64::MAX).is_invertible(&checks)
        })
    }

    fn passes(code: &ByDigits, eigenvalues: &[Vec<u8>]) -> bool {
        let mut lengths = 1..=eigenvalues.len();
        lengths.all(|length| code.test()(&eigenvalues[..length], &mut Budget(u64::MAX)))
    }

    #[test]
    fn the_test_of_digits_agrees_with_full_rank() {
        let (mut random, mut verdicts) = (Random::new(1), [0; 2]);
        for (n, m, radices, transfer) in [
            (9, 3, &[2][..], false),
            (9, 4, &[3], false),
            (8, 5, &[3], true),
            (13, 4, &[2, 2], true),
            (13, 4, &[3, 3], false),
            (12, 4, &[2, 4], true),
            (17, 3, &[3, 2], true),
            (8, 4, &[2, 3, 2], true),
        ] {
            let code = ByDigits::new(Structure::new(radices, transfer), m);
            for _ in 0..40 {
                let mut drawn = Vec::new();
                for _ in 0..n {
                    drawn.extend(code.draw(&drawn, 1, &mut random));
                }
                let is_mds = has_full_rank(&code, &drawn);
                // With one digit, no loss leaves fewer than `m` powers to it, so the test asks more
                // than is needed.
                let is_strict = is_mds && radices.len() == 1;
                let agrees = passes(&code, &drawn) == is_mds;
                assert!(agrees || is_strict, "{}: {drawn:?}", code.name());
                verdicts[usize::from(is_mds)] += 1;
            }
        }
        assert!(verdicts.iter().all(|&count| count >= 30), "{verdicts:?}");
    }

    #[test]
    fn the_rule_holds_up_to_the_known_lengths() {
        for (digits, longest) in [(1, 13), (2, 22), (3, 40), (7, 40)] {
            let code = ByDigits::new(Structure::new(&vec![3; digits], false), 4);
            let rule: Vec<_> = (0..=longest).map(|at| code.first_candidate(at)).collect();
            assert!(passes(&code, &rule[..longest]), "{digits}");
            assert!(digits > 2 || !passes(&code, &rule), "{digits}");
        }
    }

    #[test]
    fn a_shard_that_the_rule_fails_takes_a_draw() {
        let code = || ByDigits::new(Structure::new(&[5; 3], false), 6);
        let found = search::find_all(false, 10, 6, |_| code()).unwrap();
        assert!((0..15).all(|shard| found[shard] == code().first_candidate(shard)));
        assert_eq!(found[15], [0xc0, 0xc1, 0x0d, 0x51, 0x90]);
    }

    #[test]
    fn a_value_is_not_used_twice() {
        let code = ByDigits::new(Structure::new(&[2, 2], true), 3);
        let mut chosen: Vec<_> = (0..2).map(|shard| code.first_candidate(shard)).collect();
        assert!(passes(&code, &chosen));
        chosen[1][1] = chosen[0][0];
        assert!(!passes(&code, &chosen));
    }
}
