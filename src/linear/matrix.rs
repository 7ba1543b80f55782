//! Dense matrices.

use std::ops::{Index, IndexMut};

use crate::base::memory::{Vec, list};
use crate::base::work;
use crate::field::gf256;
use crate::kernel::Kernel;

/// Rows shorter than this are not worth a call to a kernel.
const KERNEL_FROM_BYTES: usize = 12;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Matrix {
    rows: usize,
    columns: usize,
    cells: Vec<u8>,
}

/// `target += factor * source`.
pub(crate) fn mul_add(target: &mut [u8], source: &[u8], factor: u8) {
    if factor == 0 {
    } else if target.len() < KERNEL_FROM_BYTES {
        target
            .iter_mut()
            .zip(source)
            .for_each(|(t, &s)| *t ^= gf256::mul(s, factor));
    } else {
        Kernel::detect().mul_add(target, source, factor);
    }
}

impl Matrix {
    pub(crate) fn zero(rows: usize, columns: usize) -> Self {
        work::spend(rows * columns);
        Self {
            rows,
            columns,
            cells: list![0; rows * columns],
        }
    }

    pub(crate) fn from_fn(
        rows: usize,
        columns: usize,
        mut cell: impl FnMut(usize, usize) -> u8,
    ) -> Self {
        work::spend(2 * rows * columns);
        let mut cells = Vec::with_capacity(rows * columns);
        for row in 0..rows {
            cells.extend((0..columns).map(|column| cell(row, column)));
        }
        Self {
            rows,
            columns,
            cells,
        }
    }

    /// The counted work of clearing one column of a matrix of this size.
    pub(crate) fn pivot_work(rows: usize, columns: usize) -> u64 {
        (rows * (10 + columns / 16)) as u64
    }

    pub(crate) fn rows(&self) -> usize {
        self.rows
    }

    pub(crate) fn row(&self, row: usize) -> &[u8] {
        &self.cells[row * self.columns..][..self.columns]
    }

    fn row_mut(&mut self, row: usize) -> &mut [u8] {
        &mut self.cells[row * self.columns..][..self.columns]
    }

    /// Two different rows, from column `from` on.
    fn pair(&mut self, a: usize, b: usize, from: usize) -> [&mut [u8]; 2] {
        let part = |row: usize| row * self.columns + from..(row + 1) * self.columns;
        self.cells
            .get_disjoint_mut([part(a), part(b)])
            .expect("two different rows")
    }

    /// Moves a row with a non-zero cell in `column` up to row `rank`, and says whether there was one.
    fn raise_pivot(&mut self, rank: usize, column: usize) -> bool {
        let Some(found) = (rank..self.rows).find(|&row| self[(row, column)] != 0) else {
            return false;
        };
        // The row operations that follow.
        work::spend(Self::pivot_work(self.rows, self.columns) as usize);
        if found != rank {
            let [a, b] = self.pair(rank, found, 0);
            a.swap_with_slice(b);
        }
        true
    }

    /// Gauss-Jordan elimination, trying the given columns as pivots in order. Returns the pivot
    /// column of each leading row; the remaining rows are zero in all the given columns.
    pub(crate) fn reduce(&mut self, columns: impl IntoIterator<Item = usize>) -> Vec<usize> {
        let mut pivots = Vec::with_capacity(self.rows);
        for column in columns {
            let rank = pivots.len();
            if !self.raise_pivot(rank, column) {
                continue;
            }
            let scale = gf256::inv(self[(rank, column)]);
            if scale != 1 {
                self.row_mut(rank)
                    .iter_mut()
                    .for_each(|cell| *cell = gf256::mul(*cell, scale));
            }
            for row in (0..self.rows).filter(|&row| row != rank) {
                let factor = self[(row, column)];
                if factor != 0 {
                    let [target, source] = self.pair(row, rank, 0);
                    mul_add(target, source, factor);
                }
            }
            pivots.push(column);
        }
        pivots
    }

    /// Whether the columns are independent.
    pub(crate) fn has_full_column_rank(self) -> bool {
        self.determinant() != 0
    }

    /// The determinant. For a tall matrix, that of some independent rows, if there are enough.
    pub(crate) fn determinant(mut self) -> u8 {
        let mut determinant = 1;
        for rank in 0..self.columns {
            if !self.raise_pivot(rank, rank) {
                return 0;
            }
            determinant = gf256::mul(determinant, self[(rank, rank)]);
            let scale = gf256::inv(self[(rank, rank)]);
            for row in rank + 1..self.rows {
                let factor = gf256::mul(self[(row, rank)], scale);
                if factor != 0 {
                    let [target, source] = self.pair(row, rank, rank);
                    mul_add(target, source, factor);
                }
            }
        }
        determinant
    }

    /// The inverse of a square matrix, if it has one.
    pub(crate) fn inverse(&self) -> Option<Self> {
        let order = self.rows;
        let mut both = Self::zero(order, 2 * order);
        for row in 0..order {
            both.row_mut(row)[..order].copy_from_slice(self.row(row));
            both[(row, order + row)] = 1;
        }
        (both.reduce(0..order).len() == order)
            .then(|| Self::from_fn(order, order, |row, column| both[(row, order + column)]))
    }

    /// The combination of the rows with the given weights.
    pub(crate) fn combine_rows(&self, weights: &[u8]) -> Vec<u8> {
        let mut sum = list![0; self.columns];
        for (row, &weight) in weights.iter().enumerate() {
            mul_add(&mut sum, self.row(row), weight);
        }
        sum
    }
}

impl Index<(usize, usize)> for Matrix {
    type Output = u8;

    fn index(&self, (row, column): (usize, usize)) -> &u8 {
        debug_assert!(column < self.columns);
        &self.cells[row * self.columns + column]
    }
}

impl IndexMut<(usize, usize)> for Matrix {
    fn index_mut(&mut self, (row, column): (usize, usize)) -> &mut u8 {
        debug_assert!(column < self.columns);
        &mut self.cells[row * self.columns + column]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::random::Random;

    #[test]
    fn inverses_invert_and_singular_matrices_have_none() {
        let mut random = Random::new(2);
        let mut singular = 0;
        for order in (1..40).chain([2; 60]) {
            let matrix = Matrix::from_fn(order, order, |_, _| random.byte() & 0x11);
            let inverse = matrix.inverse();
            assert_eq!(inverse.is_some(), matrix.clone().has_full_column_rank());
            let Some(inverse) = inverse else {
                singular += 1;
                continue;
            };
            for row in 0..order {
                let unit: Vec<u8> = (0..order).map(|column| u8::from(column == row)).collect();
                assert_eq!(matrix.combine_rows(inverse.row(row)), unit);
            }
        }
        assert!((1..60).contains(&singular));
    }
}
