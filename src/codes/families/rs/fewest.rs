//! The fewest shards that determine some others, in a code that is not MDS.
//!
//! Once the absent shards are eliminated, each wanted shard has a check of its own, and the other
//! shards in those checks are its sources. The checks that are left over can each take one source
//! out, at the price of bringing others in. In a locally repairable code that choice is the
//! difference between a local group and `k` shards. Finding the best is hard in general, so the
//! search is bounded. It starts from the sparsest checks, which are the local ones.

use crate::base::memory::{ToList, Vec};
use crate::base::{Error, Result};
use crate::field::gf256::{div, mul};
use crate::linear::Matrix;

/// How many cells of matrices the search may work out: a few milliseconds.
const MAX_CELLS: usize = 1 << 21;

/// The sources, ascending. Of sets that are as small, it prefers those that come first in `available`.
pub(super) fn sources(
    checks: &Matrix,
    available: &[usize],
    wanted: &[usize],
) -> Result<Vec<usize>> {
    let shards = checks.row(0).len();
    let mut order: Vec<usize> = (0..checks.rows()).collect();
    order.sort_by_key(|&row| checks.row(row).iter().filter(|&&cell| cell != 0).count());
    let mut checks = Matrix::from_fn(order.len(), shards, |row, shard| {
        checks[(order[row], shard)]
    });
    let absent = || (0..shards).filter(|shard| !available.contains(shard));
    let solved_for = checks.reduce(absent());

    let mut rows = Vec::new();
    for &shard in wanted {
        let is_alone =
            |&row: &usize| absent().all(|other| other == shard || checks[(row, other)] == 0);
        let row = solved_for.iter().position(|&solved| solved == shard);
        rows.push(row.filter(is_alone).ok_or(Error::Undetermined {
            shard,
            available: available.len(),
        })?);
    }
    rows.extend(solved_for.len()..checks.rows());
    let mut search = SourceSearch {
        wanted: wanted.len(),
        best: (0..available.len()).collect(),
        cells_left: MAX_CELLS,
    };
    let cell = |row: usize, place: usize| checks[(rows[row], available[place])];
    search.visit(&Matrix::from_fn(rows.len(), available.len(), cell), &[]);

    // A row of zeros in the matrix makes a shard that needs no source, but a program needs an input.
    search.best.resize(search.best.len().max(1), 0);
    let mut sources: Vec<usize> = search.best.iter().map(|&place| available[place]).collect();
    sources.sort_unstable();
    Ok(sources)
}

/// Its matrices have a column for each available shard, and the wanted shards' checks come first.
struct SourceSearch {
    wanted: usize,
    best: Vec<usize>,
    cells_left: usize,
}

impl SourceSearch {
    /// Tries every way to take sources out, but for the columns that are `kept`.
    fn visit(&mut self, checks: &Matrix, kept: &[usize]) {
        let columns = checks.row(0).len();
        let is_source = |&column: &usize| (0..self.wanted).any(|row| checks[(row, column)] != 0);
        let sources: Vec<usize> = (0..columns).filter(is_source).collect();
        let rank = |set: &[usize]| (set.len(), set.iter().sum::<usize>());
        if rank(&sources) < rank(&self.best) {
            self.best = sources.clone();
        }
        // The sets without a column are all tried before it is kept, so none is tried twice.
        let mut kept = kept.to_list();
        for &column in sources.iter().rev() {
            if kept.len() > self.best.len() || self.cells_left == 0 {
                return;
            } else if kept.contains(&column) {
                continue;
            }
            if let Some(rest) = self.without(checks, column) {
                self.visit(&rest, &kept);
            }
            kept.push(column);
        }
    }

    /// The checks after a spare one is spent on clearing a column, if one can.
    fn without(&mut self, checks: &Matrix, column: usize) -> Option<Matrix> {
        let spare = (self.wanted..checks.rows()).find(|&row| checks[(row, column)] != 0)?;
        let columns = checks.row(0).len();
        self.cells_left = self
            .cells_left
            .saturating_sub(checks.rows() * columns + 100);
        Some(Matrix::from_fn(checks.rows() - 1, columns, |row, at| {
            let row = row + usize::from(row >= spare);
            let factor = div(checks[(row, column)], checks[(spare, column)]);
            checks[(row, at)] ^ mul(factor, checks[(spare, at)])
        }))
    }
}
