//! Codes of one sub-chunk that are not MDS. A check may leave a shard out, and several small sets of
//! shards may explain the same syndromes, so only a search can show that one is singled out.

use super::without;
use crate::base::memory::Vec;
use crate::codes::toolkit::subsets::{any_subset, binomial};
use crate::field::gf256;
use crate::linear::Matrix;

/// The work that a search may take, in units of about a nanosecond.
const MAX_WORK: usize = 1 << 29;

/// A basis of the checks in which only present shards have a part.
fn among(checks: &Matrix, present: &[usize]) -> Matrix {
    let (mut checks, shards) = (checks.clone(), checks.row(0).len());
    let spent = checks.reduce((0..shards).filter(|shard| !present.contains(shard)));
    Matrix::from_fn(checks.rows() - spent.len(), shards, |row, shard| {
        checks[(spent.len() + row, shard)]
    })
}

/// The present shards that could hold anything, for all that the others show.
pub(crate) fn unchecked(checks: &Matrix, present: &[usize]) -> Vec<usize> {
    let checks = among(checks, present);
    let is_unchecked = |&shard: &usize| (0..checks.rows()).all(|row| checks[(row, shard)] == 0);
    present.iter().copied().filter(is_unchecked).collect()
}

/// The set of shards that explains all the columns, and is part of every other set that does.
///
/// Sets are tried by size, up to `most` or the last size of which all sets fit [`MAX_WORK`].
pub(crate) fn single_out(
    checks: &Matrix,
    present: &[usize],
    columns: &[Vec<Vec<u8>>],
    most: usize,
) -> Option<Vec<usize>> {
    let checks = among(checks, present);
    let mut syndromes = Matrix::from_fn(columns.len(), checks.rows(), |column, row| {
        let term = |&shard: &usize| gf256::mul(checks[(row, shard)], columns[column][shard][0]);
        present.iter().map(term).fold(0, |sum, term| sum ^ term)
    });
    let rank = syndromes.reduce(0..checks.rows()).len();
    let explains = |set: &[usize]| {
        let width = set.len() + rank;
        let mut both = Matrix::from_fn(checks.rows(), width, |row, at| match set.get(at) {
            Some(&shard) => checks[(row, shard)],
            None => syndromes[(at - set.len(), row)],
        });
        both.reduce(0..width).iter().all(|&pivot| pivot < set.len())
    };
    let (mut found, mut work) = (None::<Vec<usize>>, 0usize);
    for size in 1..=most {
        let each = 100 + checks.rows() * (size + rank).pow(2);
        work = work.saturating_add(binomial(present.len(), size).saturating_mul(each));
        if work > MAX_WORK {
            break;
        }
        let has_rival = any_subset(present.len(), size, |places| {
            let set: Vec<usize> = places.iter().map(|&place| present[place]).collect();
            explains(&set) && !without(found.get_or_insert_with(|| set.clone()), &set).is_empty()
        });
        if has_rival {
            return None;
        }
    }
    found
}
