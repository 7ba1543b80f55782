//! Proves that a plan's check notices a helper's damage.
//!
//! The rebuild and the check are linear, so an error in one payload adds a matrix times that error
//! to the outputs, and another to what the check watches. Every error that the check misses leaves
//! the outputs unchanged exactly if the rows of the first matrix lie in the span of the second's.

use super::contest::unless_refused;
use crate::base::memory::{Vec, list};
use crate::base::{Result, Strategy, work};
use crate::codes::Shape;
use crate::linear::{Echelon, Matrix, Term};
use crate::program::Program;

/// The work on all proofs of one plan. Importing the plan does them again.
const PROOF_WORK: u64 = 2_000_000_000;
/// Matrices up to this wide are reduced whole. Codes with wider ones are sparse.
const MAX_DENSE_COLUMNS: usize = 512;
/// Plain decoding of whole shards with more sub-chunks than this is left to a theorem.
const MAX_RANKED_SUB_CHUNKS: usize = 128;

pub(super) struct Coverage<'a> {
    pub shape: Shape,
    pub strategy: Strategy,
    pub rebuild: &'a Program,
    pub check: &'a Program,
}

impl Coverage<'_> {
    /// For each helper, whether it is not proved to be covered.
    pub(super) fn unchecked(&self) -> Result<Vec<bool>> {
        let mut unchecked = list![true; self.rebuild.input_rows().len()];
        unless_refused(work::within(PROOF_WORK, || {
            for (helper, is_unchecked) in unchecked.iter_mut().enumerate() {
                *is_unchecked = self.covers(helper) != Some(true);
            }
            Ok(())
        }))?;
        Ok(unchecked)
    }

    /// `None` if the programs are too large to tell.
    pub(super) fn covers(&self, helper: usize) -> Option<bool> {
        if self.is_large_decoding() {
            return Some(true);
        }
        let columns = self.check.input_rows()[helper] as usize;
        let mut rows = self.check.dependence_on(helper)?;
        let watched = rank(&rows, columns)?;
        if watched == columns {
            return Some(true);
        }
        rows.extend(self.rebuild.dependence_on(helper)?);
        Some(rank(&rows, columns)? == watched)
    }

    /// If an error moved two decodings alike, the difference of their stripes would be zero in a
    /// lost shard and in the `k - 1` sources that they share. Codes with sub-chunks are MDS, so the
    /// stripes are one, which is zero in `k` of the `k + 1` helpers: there was no error.
    fn is_large_decoding(&self) -> bool {
        let is_whole = |&rows: &u32| rows as usize == self.shape.sub_chunks;
        self.strategy == Strategy::PlainDecoding
            && self.shape.sub_chunks > MAX_RANKED_SUB_CHUNKS
            && self.rebuild.output_rows().iter().all(is_whole)
    }
}

fn rank(rows: &[Vec<Term>], columns: usize) -> Option<usize> {
    let rows = || rows.iter().filter(|row| !row.is_empty());
    if columns > MAX_DENSE_COLUMNS {
        let mut span = Echelon::default();
        let independent = rows().filter(|row| span.insert(row) == Ok(true));
        return Some(independent.take(columns).count()).filter(|_| !work::is_spent());
    }
    let mut matrix = Matrix::zero(rows().count(), columns);
    for (index, row) in rows().enumerate() {
        for term in row {
            matrix[(index, term.symbol as usize)] = term.factor;
        }
    }
    Some(matrix.reduce(0..columns).len())
}
