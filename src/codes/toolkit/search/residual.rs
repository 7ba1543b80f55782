//! Tests many candidates for one shard against the same sets of earlier shards.
//!
//! It serves `less`, and one digit of `long` or `flex`. Their checks are `a` Reed-Solomon words of
//! `powers` rows each. A shard has `a` values and a *centre*, and gives one column for each value:
//! column `u` has the powers of value `u` in word `u`, and also in the centre's word, if there is one.
//!
//! The columns of any `powers` shards must be independent. Eliminating those of `powers - 1` earlier
//! shards leaves an `a` by `a` matrix, the *residual*, whose column `u` is a polynomial in the
//! candidate's value `u`. So a candidate costs one small determinant for each set of earlier shards.

use super::products;
use crate::base::memory::{Vec, list};
use crate::field::gf256;
use crate::linear::Matrix;

/// For each value and each power, a factor for each of the `a` rows.
pub(in crate::codes) struct Residual(Vec<u8>);

pub(in crate::codes) struct Residuals {
    a: usize,
    powers: usize,
    /// The earlier shards' columns, reduced, and then one for each value and power of the candidate.
    reduced: Matrix,
    /// The row in which each of the earlier shards' columns is the pivot.
    pivot_rows: Vec<Option<usize>>,
    cells: Vec<u8>,
}

impl Residuals {
    /// Takes the centre and the values of each earlier shard, and the centre of the next.
    pub(in crate::codes) fn new(
        a: usize,
        powers: usize,
        earlier: &[(usize, &[u8])],
        centre: usize,
    ) -> Self {
        let known = earlier.len() * a;
        let mut reduced = Matrix::from_fn(a * powers, known + a * powers, |row, column| {
            let (word, power) = (row / powers, row % powers);
            let Some(at) = column.checked_sub(known) else {
                let ((centre, values), u) = (earlier[column / a], column % a);
                return u8::from(word == u || word == centre) * gf256::pow(values[u], power);
            };
            u8::from((word == at / powers || word == centre) && power == at % powers)
        });
        let mut pivot_rows = list![None; known];
        for (row, column) in reduced.reduce(0..known).into_iter().enumerate() {
            pivot_rows[column] = Some(row);
        }
        Self {
            a,
            powers,
            reduced,
            pivot_rows,
            cells: list![0; a * a],
        }
    }

    /// What `powers - 1` of the earlier shards leave, unless their own columns are dependent.
    pub(in crate::codes) fn of(&self, shards: &[usize]) -> Option<Residual> {
        let (a, order, known) = (self.a, self.a * self.powers, self.pivot_rows.len());
        // A pivot's column is a unit vector, so eliminating it only removes its row.
        let (mut is_left, mut columns) = (list![true; order], Vec::new());
        for column in shards.iter().flat_map(|shard| shard * a..(shard + 1) * a) {
            match self.pivot_rows[column] {
                Some(row) => is_left[row] = false,
                None => columns.push(column),
            }
        }
        let rank = columns.len();
        columns.extend(known..known + order);
        let rows: Vec<usize> = (0..order).filter(|&row| is_left[row]).collect();
        let mut rest = Matrix::from_fn(rows.len(), columns.len(), |row, column| {
            self.reduced[(rows[row], columns[column])]
        });
        if rest.reduce(0..rank).len() < rank {
            return None;
        }
        let mut factors = Vec::with_capacity(order * a);
        for column in rank..rank + order {
            factors.extend((rank..rank + a).map(|row| rest[(row, column)]));
        }
        Some(Residual(factors))
    }

    /// Whether the residual is invertible for a candidate with these values.
    pub(in crate::codes) fn is_invertible(&mut self, residual: &Residual, values: &[u8]) -> bool {
        let (powers, factors) = (self.powers, &residual.0[..]);
        // With a constant order the compiler unrolls the loops, which small matrices need.
        match self.a {
            2 => is_invertible(2, powers, factors, values, &mut [0; 4]),
            3 => is_invertible(3, powers, factors, values, &mut [0; 9]),
            4 => is_invertible(4, powers, factors, values, &mut [0; 16]),
            a => is_invertible(a, powers, factors, values, &mut self.cells),
        }
    }
}

/// Evaluates the transpose of a residual in `cells`, and eliminates.
#[inline(always)]
fn is_invertible(a: usize, powers: usize, factors: &[u8], values: &[u8], cells: &mut [u8]) -> bool {
    for (u, &value) in values[..a].iter().enumerate() {
        let (row, times) = (&mut cells[u * a..][..a], products(value));
        row.fill(0);
        for power in (0..powers).rev() {
            let factors = &factors[(u * powers + power) * a..][..a];
            for (cell, factor) in row.iter_mut().zip(factors) {
                *cell = times[usize::from(*cell)] ^ factor;
            }
        }
    }
    for rank in 0..a {
        if cells[rank * a + rank] == 0 {
            let Some(found) = (rank + 1..a).find(|row| cells[row * a + rank] != 0) else {
                return false;
            };
            (rank..a).for_each(|at| cells.swap(rank * a + at, found * a + at));
        }
        let (above, below) = cells.split_at_mut((rank + 1) * a);
        let pivot = &above[rank * a..][..a];
        let scale = products(gf256::inv(pivot[rank]));
        for row in 0..a - 1 - rank {
            let row = &mut below[row * a..][..a];
            let times = products(scale[usize::from(row[rank])]);
            for (cell, &above) in row[rank + 1..].iter_mut().zip(&pivot[rank + 1..]) {
                *cell ^= times[usize::from(above)];
            }
        }
    }
    true
}
