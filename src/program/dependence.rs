//! The matrix of a program, found by running it on unit rows in place of data.

use super::derive::MAX_PRUNED_PRODUCTS;
use super::{Layout, Program};
use crate::base::memory::{Vec, list};
use crate::base::work;
use crate::field::gf256;
use crate::kernel::Kernel;
use crate::linear::Term;

/// Rows up to this long are held whole. Codes with longer ones are sparse.
const MAX_DENSE_COLUMNS: u32 = 512;

impl Program {
    /// Each row of the outputs, or of what is watched, in terms of the rows of one input. `None` if
    /// the program is too large to take apart, or not linear over GF(256).
    pub(crate) fn dependence_on(&self, input: usize) -> Option<Vec<Vec<Term>>> {
        let row_count: u64 = self.rows.iter().copied().map(u64::from).sum();
        let is_scalar = self.layout == Layout::Plain && self.maps.added_maps().len() == 0;
        if !is_scalar || self.products().saturating_add(row_count) > MAX_PRUNED_PRODUCTS {
            return None;
        }
        work::check().ok()?;
        work::spend(20 * row_count as usize);
        let columns = self.rows[input];
        Some(if columns <= MAX_DENSE_COLUMNS {
            let rows = self.evaluate(input, DenseSum::new(columns as usize))?;
            rows.iter().map(|row| terms_of(row)).collect()
        } else {
            self.evaluate(input, SparseSum::new(columns as usize))?
        })
    }

    fn evaluate<S: Accumulator>(&self, input: usize, mut sum: S) -> Option<Vec<Vec<S::Item>>> {
        let zeros = |&rows: &u32| (0..rows).map(|_| Vec::new()).collect();
        let mut values: Vec<Vec<Vec<S::Item>>> = self.rows.iter().map(zeros).collect();
        values[input] = (0..self.rows[input]).map(|row| sum.unit(row)).collect();
        let mut results = Vec::new();
        for step in &self.steps {
            let cells = self.maps.cells(step.tile);
            for slots in self.turns(step) {
                work::spend(3 * cells.len());
                work::check().ok()?;
                let (inputs, outputs) = slots.split_at(step.tile.inputs());
                for index in 0..outputs.len() {
                    let factors = cells.iter().skip(index).step_by(outputs.len());
                    for (slot, factor) in inputs.iter().zip(factors) {
                        let value = &values[slot.buffer as usize][slot.row as usize];
                        if !value.is_empty() && factor.index() != 0 {
                            sum.add(value, factor.index() as u8);
                        }
                    }
                    results.push(sum.take());
                }
                for (slot, result) in outputs.iter().zip(results.drain(..)) {
                    values[slot.buffer as usize][slot.row as usize] = result;
                }
            }
        }
        let buffers = values.into_iter().skip(self.inputs);
        Some(buffers.take(self.outputs.max(1)).flatten().collect())
    }
}

/// Adds up rows of a matrix. An empty row is zero.
trait Accumulator {
    type Item;

    fn unit(&self, column: u32) -> Vec<Self::Item>;

    fn add(&mut self, row: &[Self::Item], factor: u8);

    /// The sum, which then starts again from zero.
    fn take(&mut self) -> Vec<Self::Item>;
}

struct DenseSum {
    kernel: Kernel,
    columns: usize,
    factors: Vec<u8>,
}

impl DenseSum {
    fn new(columns: usize) -> Self {
        Self {
            kernel: Kernel::detect(),
            columns,
            factors: Vec::new(),
        }
    }
}

impl Accumulator for DenseSum {
    type Item = u8;

    fn unit(&self, column: u32) -> Vec<u8> {
        let mut row = list![0; self.columns];
        row[column as usize] = 1;
        row
    }

    fn add(&mut self, row: &[u8], factor: u8) {
        work::spend(20 + row.len() / 16);
        self.factors.resize(self.columns, 0);
        self.kernel.mul_add(&mut self.factors, row, factor);
    }

    fn take(&mut self) -> Vec<u8> {
        // More than its time, so that the bound on work also bounds the memory.
        work::spend(2 * self.factors.len());
        std::mem::take(&mut self.factors)
    }
}

fn terms_of(row: &[u8]) -> Vec<Term> {
    work::spend(16 * row.len());
    let terms = row
        .iter()
        .zip(0..)
        .map(|(&factor, symbol)| Term { symbol, factor });
    terms.filter(|term| term.factor != 0).collect()
}

/// Takes time that follows the rows' terms, and not their length.
struct SparseSum {
    factors: Vec<u8>,
    /// The columns whose factor may not be zero.
    touched: Vec<u32>,
}

impl SparseSum {
    fn new(columns: usize) -> Self {
        Self {
            factors: list![0; columns],
            touched: Vec::new(),
        }
    }
}

impl Accumulator for SparseSum {
    type Item = Term;

    fn unit(&self, symbol: u32) -> Vec<Term> {
        list![Term { symbol, factor: 1 }]
    }

    fn add(&mut self, row: &[Term], factor: u8) {
        work::spend(4 * row.len());
        for term in row {
            let sum = &mut self.factors[term.symbol as usize];
            if *sum == 0 {
                self.touched.push(term.symbol);
            }
            *sum ^= gf256::mul(term.factor, factor);
        }
    }

    fn take(&mut self) -> Vec<Term> {
        work::spend(30 * self.touched.len());
        self.touched.sort_unstable();
        let term = |symbol: u32| {
            let factor = std::mem::take(&mut self.factors[symbol as usize]);
            (factor != 0).then_some(Term { symbol, factor })
        };
        self.touched.drain(..).filter_map(term).collect()
    }
}
