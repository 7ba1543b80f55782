//! The eigenvalues of `long` when every radix is `m`: a search that tests every loss.

use super::Structure;
use crate::base::memory::{self, Map, ToList, Vec, list};
use crate::base::random::Random;
use crate::codes::toolkit::search::{self, Budget, Residual, Residuals, Sequence, Test};
use crate::codes::toolkit::star::{Digit, Star};
use crate::codes::toolkit::subsets::{Prepared, binomial};
use crate::field::gf256;
use crate::linear::Matrix;

pub(super) struct ByLosses {
    m: usize,
    digits: usize,
    structure: Structure,
}

impl ByLosses {
    pub(super) fn new(structure: Structure) -> Self {
        Self {
            m: structure.digits[0].radix,
            digits: structure.digits.len(),
            structure,
        }
    }

    /// Whether the checks determine these shards. It passes some that the test of digits does not.
    fn decodes(&self, chosen: &[Vec<u8>], lost: &[usize], budget: &mut Budget) -> bool {
        let star = |&shard: &usize| self.structure.star(shard, &chosen[shard]);
        let stars: Vec<Star> = lost.iter().map(star).collect();
        let mut digits: Vec<Digit> = stars.iter().map(|star| star.digit).collect();
        digits.sort_by_key(|digit| digit.weight);
        digits.dedup();
        blocks_are_invertible(&stars, &digits, &[0], budget)
    }

    /// The cost of a loss of `m` shards, by the sizes of its blocks. Testing it takes far less, but this
    /// keeps codes without a row of limits short enough to open and to check in seconds.
    fn cost(&self, lost: &[usize]) -> usize {
        fn of_blocks(m: usize, centres: &[u64], size: usize) -> usize {
            match centres {
                [] if size == 1 => 2 * m,
                [] => search::rank_cost(m * size),
                [0, rest @ ..] => of_blocks(m, rest, size),
                [set, rest @ ..] => {
                    let coupled = ((set & !(1 << m)).count_ones() as usize).max(1);
                    of_blocks(m, rest, size * coupled) + (m - coupled) * of_blocks(m, rest, size)
                }
            }
        }
        // The limits on size keep `m` below 64, and the digits to 16.
        let mut centres = [0; 16];
        for class in lost
            .iter()
            .map(|shard| shard % self.structure.classes.len())
        {
            centres[class % self.digits] |= 1 << (class / self.digits);
        }
        of_blocks(self.m, &centres[..self.digits], 1)
    }
}

/// The [test of single digits](super::by_digits), as a short cut for the candidates of one shard.
#[derive(Default)]
struct DigitTests {
    /// The place in `solvers` for sets with this last shard and this size.
    solver_of: Map<(usize, usize), usize>,
    solvers: Vec<Residuals>,
    /// For lost shards on one digit, their place in `tests`, or `None` if they are sure to fail.
    places: Map<Vec<usize>, Option<usize>>,
    /// A solver, a residual of it, and the last candidate that passed.
    tests: Vec<(usize, Residual, u32)>,
    candidate: u32,
}

impl DigitTests {
    /// The test of the last shard's digit, if the other digits pass theirs.
    fn of(&mut self, code: &ByLosses, chosen: &[Vec<u8>], lost: &[usize]) -> Option<usize> {
        let (own, mut test) = ((chosen.len() - 1) % code.digits, None);
        let mut shards: Vec<usize> = Vec::new();
        for digit in 0..code.digits {
            shards.clear();
            shards.extend(lost.iter().filter(|&shard| shard % code.digits == digit));
            let Some(&last) = shards.last() else {
                continue;
            };
            let place = match self.places.get(&shards) {
                Some(&place) => place,
                None => self.add(code, chosen, &shards),
            }?;
            if digit == own {
                test = Some(place);
            } else if self.tests[place].2 == 0 && !self.holds(place, &chosen[last]) {
                return None;
            }
        }
        test
    }

    fn add(&mut self, code: &ByLosses, chosen: &[Vec<u8>], shards: &[usize]) -> Option<usize> {
        let (&last, others) = shards.split_last()?;
        let centre = |shard| code.structure.star(shard, &[]).centre;
        let solver = *self
            .solver_of
            .entry((last, shards.len()))
            .or_insert_with(|| {
                let on_digit = (last % code.digits..last).step_by(code.digits);
                let earlier: Vec<_> = on_digit.map(|at| (centre(at), &chosen[at][..])).collect();
                self.solvers
                    .push(Residuals::new(code.m, shards.len(), &earlier, centre(last)));
                self.solvers.len() - 1
            });
        let others: Vec<usize> = others.iter().map(|shard| shard / code.digits).collect();
        let place = self.solvers[solver].of(&others).map(|residual| {
            self.tests.push((solver, residual, 0));
            self.tests.len() - 1
        });
        self.places.insert(shards.to_list(), place);
        place
    }

    fn holds(&mut self, test: usize, eigenvalues: &[u8]) -> bool {
        let (solver, residual, passed) = &mut self.tests[test];
        if *passed != self.candidate && self.solvers[*solver].is_invertible(residual, eigenvalues) {
            *passed = self.candidate;
        }
        *passed == self.candidate
    }
}

impl Sequence for ByLosses {
    fn name(&self) -> String {
        format!(
            "long{} m={} digits={}",
            if self.structure.transfer {
                "-transfer"
            } else {
                ""
            },
            self.m,
            self.digits
        )
    }

    fn profile(&self, k: usize) -> String {
        self.structure.profile(k, self.m)
    }

    fn length(&self, k: usize) -> usize {
        k + self.m
    }

    fn first_candidate(&self, shard: usize) -> Vec<u8> {
        if self.m > 2 || self.structure.transfer {
            return (0..self.m)
                .map(|value| gf256::pow(0x80, self.m * shard + value))
                .collect();
        }
        // The paper's Theorem 12.
        let power =
            2 * self.digits * (shard / self.structure.classes.len()) + 2 * (shard % self.digits);
        let swap = usize::from(self.structure.star(shard, &[]).centre == 2);
        list![gf256::exp(power + swap), gf256::exp(power + 1 - swap)]
    }

    fn draw(&self, chosen: &[Vec<u8>], _: u32, random: &mut Random) -> Option<Vec<u8>> {
        Some(search::draw_distinct(chosen, self.m, random))
    }

    /// Passes a loss on the test of single digits, and leaves any other to [`ByLosses::decodes`].
    fn test(&self) -> Test<'_> {
        let (mut tests, mut losses) = (DigitTests::default(), Prepared::new());
        memory::boxed(move |chosen: &[Vec<u8>], budget: &mut Budget| {
            let last = chosen.len() - 1;
            if last < self.m {
                return self.decodes(chosen, &Vec::from_iter(0..=last), budget);
            }
            let mut is_own = [false; 256];
            for &value in &chosen[last] {
                is_own[usize::from(value)] = true;
            }
            let clashes = |&shard: &usize| {
                shard % self.digits != last % self.digits
                    && chosen[shard]
                        .iter()
                        .any(|&value| is_own[usize::from(value)])
            };
            let clashing: Vec<usize> = (0..last).filter(clashes).collect();
            tests.candidate += 1;
            losses.all(
                (chosen.len(), self.m),
                &mut tests,
                |tests, others| {
                    let lost = memory::joined([others, &[last]]);
                    (tests.of(self, chosen, &lost), self.cost(&lost), lost)
                },
                |tests, (test, cost, lost)| {
                    let holds = !clashing.iter().any(|shard| lost.contains(shard))
                        && test.is_some_and(|test| tests.holds(test, &chosen[last]));
                    match holds {
                        true => budget.affords(*cost),
                        false => self.decodes(chosen, lost, budget),
                    }
                },
            )
        })
    }

    fn is_fast(&self) -> bool {
        true
    }

    fn conditions(&self, shards: usize) -> usize {
        binomial(shards, self.m)
    }
}

/// Whether the checks determine the shards with these matrices.
///
/// Their equations are block triangular. Along each digit, the values that are some shard's centre
/// belong to one block, and every other value to a block of its own. `indices` is a block along the
/// digits dealt with so far.
fn blocks_are_invertible(
    stars: &[Star],
    digits: &[Digit],
    indices: &[usize],
    budget: &mut Budget,
) -> bool {
    let Some((&digit, rest)) = digits.split_first() else {
        return block_is_invertible(stars, indices, budget);
    };
    let is_centre = |value: &usize| {
        stars
            .iter()
            .any(|star| star.digit == digit && star.centre == *value)
    };
    let (centres, others): (Vec<usize>, Vec<usize>) = (0..digit.radix).partition(is_centre);
    let mut block = Vec::new();
    [&centres[..]]
        .into_iter()
        .chain(others.chunks(1))
        .filter(|values| !values.is_empty())
        .all(|values| {
            block.clear();
            block.extend(
                values
                    .iter()
                    .flat_map(|&value| indices.iter().map(move |&index| digit.with(index, value))),
            );
            blocks_are_invertible(stars, rest, &block, budget)
        })
}

fn block_is_invertible(stars: &[Star], indices: &[usize], budget: &mut Budget) -> bool {
    if let &[index] = indices {
        // A Vandermonde matrix.
        let values = (stars.iter()).map(|star| &star.eigenvalues[star.digit.of(index)]);
        return budget.affords(2 * stars.len()) && search::all_differ(values);
    }
    let (powers, size) = (stars[0].digit.radix, indices.len());
    let mut matrix = Matrix::zero(powers * size, stars.len() * size);
    for (row, &index) in indices.iter().enumerate() {
        for (shard, star) in stars.iter().enumerate() {
            for power in 0..powers {
                star.row(power, index, |other, factor| {
                    if let Some(column) = indices.iter().position(|&index| index == other) {
                        matrix[(row * powers + power, column * stars.len() + shard)] = factor;
                    }
                });
            }
        }
    }
    budget.full_rank(matrix)
}

#[cfg(any(test, tools))]
pub(in crate::codes) fn table_rows() -> Vec<search::TableRow> {
    let mut rows = Vec::new();
    for (m, most_digits, k) in [(2, 10, 38), (3, 7, 33), (4, 5, 20)] {
        for (digits, transfer) in
            (1..=most_digits).flat_map(|digits| [(digits, false), (digits, true)])
        {
            // The largest codes of the paper's Table V.
            let k = if (m, digits, transfer) == (4, 4, false) {
                56
            } else {
                k
            };
            let structure = Structure::new(&list![m; digits], transfer);
            rows.push(search::TableRow::new(ByLosses::new(structure), k));
        }
    }
    rows
}

#[test]
fn the_test_agrees_with_decoding_each_loss() {
    use crate::codes::toolkit::subsets::all_with_last;

    let codes = [
        (140, 2, 1, false),
        (140, 2, 3, true),
        (90, 3, 1, false),
        (90, 3, 2, false),
        (30, 4, 1, true),
        (30, 4, 2, false),
        (30, 4, 3, false),
        (12, 5, 2, false),
        (12, 6, 1, false),
        (12, 6, 2, true),
    ];
    let rejected = codes.map(|(k, m, digits, transfer)| {
        let code = ByLosses::new(Structure::new(&list![m; digits], transfer));
        search::compare_with(&code, k, |chosen, budget| {
            all_with_last(chosen.len(), m, |lost| code.decodes(chosen, lost, budget))
        })
    });
    assert!(rejected.iter().sum::<usize>() > 100, "{rejected:?}");
}
