//! What helpers send so far, and the coordinates in which that is free.

use std::ops::Range;

use crate::base::memory::{Vec, list};
use crate::base::{Result, work};
use crate::linear::{Elimination, TILE, TiledRow};

/// What all helpers send, as a reduced basis: each row is a leading column and the rest.
///
/// If a helper already sends `x + 2y`, an equation with `3x + 6y` needs nothing more of it. To make
/// that visible, [`change`](Self::change) lets the column of `x` stand for the whole of `x + 2y`.
/// Such a column is *old*, and costs nothing. A helper's other columns are *new*.
#[derive(Clone)]
pub(super) struct Payloads {
    /// In the order of the leading columns.
    pub rows: Vec<(usize, TiledRow)>,
    /// For each tile, the places of the rows that lead there and have a rest.
    sums: Vec<Vec<usize>>,
    is_lead: Vec<bool>,
}

impl Payloads {
    /// The basis of rows that each belong to one shard.
    pub(super) fn spanning(rows: Vec<TiledRow>, columns: usize) -> Result<Self> {
        let mut elimination = Elimination::new(rows, columns);
        let mut marks = list![0; columns];
        elimination.mark(&mut marks);
        for column in marked(&marks, 0..columns) {
            elimination.pivot(column, true)?;
        }
        let mut basis = Self {
            rows: Vec::new(),
            sums: list![Vec::new(); columns / TILE],
            is_lead: list![false; columns],
        };
        for (lead, row) in elimination.take_kept() {
            let rest = row.beside(lead);
            if !rest.is_empty() {
                basis.sums[lead / TILE].push(basis.rows.len());
            }
            basis.is_lead[lead] = true;
            basis.rows.push((lead, rest));
        }
        Ok(basis)
    }

    pub(super) fn is_old(&self, column: usize) -> bool {
        self.is_lead[column]
    }

    /// Changes the coordinates of rows. Doing so again changes them back.
    pub(super) fn change(&self, rows: &mut [TiledRow]) -> Result<()> {
        let mut places = Vec::new();
        for row in rows {
            (row.tiles()).for_each(|tile| places.extend_from_slice(&self.sums[tile.start / TILE]));
            work::spend(20 + 4 * places.len());
            work::check()?;
            for (lead, rest) in places.drain(..).map(|place| &self.rows[place]) {
                match row.get(*lead) {
                    0 => {}
                    factor => row.add_multiple(rest, factor, drop),
                }
            }
        }
        Ok(())
    }

    pub(super) fn whole_rows(&self) -> impl Iterator<Item = TiledRow> {
        self.rows.iter().map(|(lead, rest)| {
            let mut row = TiledRow::from_terms([(*lead, 1)]);
            row.add_multiple(rest, 1, drop);
            row
        })
    }
}

/// Those of the columns, which are whole tiles, whose marks are not zero.
pub(super) fn marked(marks: &[u8], columns: Range<usize>) -> impl Iterator<Item = usize> {
    work::spend(columns.len() / 4);
    let starts = columns.step_by(TILE);
    let live = starts.filter(|&start| marks[start..start + TILE] != [0; TILE]);
    live.flat_map(|start| (start..start + TILE).filter(|&column| marks[column] != 0))
}
