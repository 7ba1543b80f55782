//! Rows whose non-zero cells come in clusters, and elimination in any order of their columns.

use std::ops::Range;

use super::Term;
use crate::base::memory::{Vec, list};
use crate::base::{Result, work};
use crate::field::gf256;
use crate::kernel::Kernel;

/// The columns that are stored together. Fewer would not fill a vector of AVX2, which is slow.
pub(crate) const TILE: usize = 32;

type Cells = [u8; TILE];

/// A row that holds only some of its tiles. The others are zero.
#[derive(Clone, Debug, Default)]
pub(crate) struct TiledRow {
    /// Ascending.
    tiles: Vec<u32>,
    cells: Vec<Cells>,
}

impl TiledRow {
    /// The sum of these columns with these factors.
    pub(crate) fn from_terms(terms: impl IntoIterator<Item = (usize, u8)>) -> Self {
        let mut row = Self::default();
        for (column, factor) in terms {
            work::spend(20);
            let tile = (column / TILE) as u32;
            let place = row.tiles.binary_search(&tile).unwrap_or_else(|place| {
                row.tiles.insert(place, tile);
                row.cells.insert(place, [0; TILE]);
                place
            });
            row.cells[place][column % TILE] ^= factor;
        }
        row
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.tiles.is_empty()
    }

    #[inline]
    pub(crate) fn get(&self, column: usize) -> u8 {
        let tile = (column / TILE) as u32;
        // Most rows have no gaps.
        let guess = tile.wrapping_sub(self.tiles.first().map_or(0, |&first| first)) as usize;
        let place = match self.tiles.get(guess) == Some(&tile) {
            true => Ok(guess),
            false => self.tiles.binary_search(&tile),
        };
        place.map_or(0, |place| self.cells[place][column % TILE])
    }

    fn live_tiles(&self) -> impl Iterator<Item = (usize, &Cells)> {
        let tiles = self.tiles.iter().map(|&tile| tile as usize);
        tiles.zip(&self.cells).filter(|tile| *tile.1 != [0; TILE])
    }

    /// The columns of each tile that the row holds.
    pub(crate) fn tiles(&self) -> impl Iterator<Item = Range<usize>> {
        let columns = |&tile: &u32| tile as usize * TILE..(tile as usize + 1) * TILE;
        self.tiles.iter().map(columns)
    }

    /// The first column that is not zero, and its factor.
    #[inline]
    pub(crate) fn lead(&self) -> Option<(usize, u8)> {
        let halves = self.cells.as_flattened().as_chunks::<16>().0;
        let numbers = halves.iter().map(|&half| u128::from_le_bytes(half));
        let (half, number) = numbers.enumerate().find(|half| half.1 != 0)?;
        let place = 16 * half + number.trailing_zeros() as usize / 8;
        let column = self.tiles[place / TILE] as usize * TILE + place % TILE;
        Some((column, self.cells[place / TILE][place % TILE]))
    }

    pub(crate) fn terms(&self) -> impl Iterator<Item = Term> {
        work::spend(20 * self.tiles.len());
        self.live_tiles().flat_map(|(tile, cells)| {
            let columns = (tile * TILE) as u32..;
            let terms = cells.iter().zip(columns).filter(|term| *term.0 != 0);
            terms.map(|(&factor, symbol)| Term { symbol, factor })
        })
    }

    /// Makes `marks` non-zero wherever the row is.
    pub(crate) fn mark(&self, marks: &mut [u8]) {
        work::spend(5 + 2 * self.tiles.len());
        let marks = marks.as_chunks_mut::<TILE>().0;
        for (&tile, cells) in self.tiles.iter().zip(&self.cells) {
            let marks = &mut marks[tile as usize];
            *marks = std::array::from_fn(|at| marks[at] | cells[at]);
        }
    }

    /// Adds `factor` times `other`, and tells of each tile that the row gains.
    #[inline]
    pub(crate) fn add_multiple(&mut self, other: &Self, factor: u8, mut gained: impl FnMut(u32)) {
        work::spend(10 + self.tiles.len() + 2 * other.tiles.len());
        if let (&[own], &[tile]) = (&self.tiles[..], &other.tiles[..])
            && own == tile
        {
            return Kernel::detect().mul_add(&mut self.cells[0], &other.cells[0], factor);
        }
        let (kernel, mut at, mut from) = (Kernel::detect(), 0, 0);
        while let Some(&tile) = other.tiles.get(from) {
            at += self.tiles[at..].iter().take_while(|&&it| it < tile).count();
            if self.tiles.get(at) != Some(&tile) {
                if other.cells[from] == [0; TILE] {
                    from += 1;
                    continue;
                }
                work::spend(40 + 2 * (self.tiles.len() - at));
                self.tiles.insert(at, tile);
                self.cells.insert(at, [0; TILE]);
                gained(tile);
            }
            let pairs = self.tiles[at..].iter().zip(&other.tiles[from..]);
            let run = pairs.take_while(|pair| pair.0 == pair.1).count();
            let to = self.cells[at..at + run].as_flattened_mut();
            kernel.mul_add(to, other.cells[from..from + run].as_flattened(), factor);
            (at, from) = (at + run, from + run);
        }
    }

    /// The row without `column`, scaled as if that had the factor 1.
    pub(crate) fn beside(mut self, column: usize) -> Self {
        let scale = gf256::inv(self.get(column));
        if let Ok(place) = self.tiles.binary_search(&((column / TILE) as u32)) {
            self.cells[place][column % TILE] = 0;
        }
        let mut rest = Self::default();
        if self.live_tiles().next().is_some() {
            rest.add_multiple(&self, scale, drop);
        }
        rest
    }
}

/// Independent rows, each with a first column of its own.
pub(crate) struct TiledSpan {
    pub rows: Vec<TiledRow>,
    /// For each column, one more than the place of the row that starts there, and its factor's inverse.
    leads: Vec<(u32, u8)>,
    rest: TiledRow,
}

impl TiledSpan {
    pub(crate) fn new(columns: usize) -> Self {
        work::spend(columns);
        Self {
            rows: Vec::new(),
            leads: list![(0, 0); columns],
            rest: TiledRow::default(),
        }
    }

    /// Cuts a row into parts of `width` columns, a multiple of [`TILE`], and adds those that are chosen
    /// by their numbers.
    pub(crate) fn add_parts(
        &mut self,
        row: &TiledRow,
        width: usize,
        choose: impl Fn(usize) -> bool,
    ) -> Result<()> {
        let (tiles_each, mut start) = ((width / TILE) as u32, 0);
        while let Some(&first) = row.tiles.get(start) {
            work::spend(20);
            let number = first / tiles_each;
            let is_inside = |tile: &&u32| **tile < (number + 1) * tiles_each;
            let part = start..start + row.tiles[start..].iter().take_while(is_inside).count();
            start = part.end;
            if choose(number as usize) {
                self.rest.tiles.clear();
                self.rest.cells.clear();
                self.rest.tiles.extend_from_slice(&row.tiles[part.clone()]);
                self.rest.cells.extend_from_slice(&row.cells[part]);
                self.add_rest();
            }
        }
        work::check()
    }

    fn add_rest(&mut self) {
        while let Some((column, factor)) = self.rest.lead() {
            let (place, inverse) = self.leads[column];
            if place == 0 {
                work::spend(80);
                self.rows.push(self.rest.clone());
                self.leads[column] = (self.rows.len() as u32, gf256::inv(factor));
                return;
            }
            let known = &self.rows[place as usize - 1];
            (self.rest).add_multiple(known, gf256::mul(factor, inverse), drop);
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum RowState {
    Spare,
    Kept,
    Dropped,
}

/// The rows that have a tile. One that is no longer spare is moved or removed when it is next met.
#[derive(Clone, Default)]
struct Holders {
    spare: Vec<u32>,
    kept: Vec<u32>,
}

/// Adds those of the listed rows that have the column, with its factor.
#[inline]
fn find_hits(rows: &[TiledRow], listed: &[u32], column: usize, hits: &mut Vec<(usize, u8)>) {
    // Without a branch on each factor, which could not be predicted.
    let mut end = hits.len();
    hits.resize(end + listed.len(), (0, 0));
    for &row in listed {
        let factor = rows[row as usize].get(column);
        hits[end] = (row as usize, factor);
        end += usize::from(factor != 0);
    }
    hits.truncate(end);
}

/// Rows, of which each may become the pivot of one column. Until then it is *spare*.
#[derive(Clone)]
pub(crate) struct Elimination {
    rows: Vec<TiledRow>,
    stages: Vec<RowState>,
    holders: Vec<Holders>,
    /// The rows that have the column in hand, with its factor.
    hits: Vec<(usize, u8)>,
    /// Each pivot's row and column, in the order of their choice.
    pub pivots: Vec<(usize, usize)>,
}

impl Elimination {
    pub(crate) fn new(rows: Vec<TiledRow>, columns: usize) -> Self {
        work::spend(columns);
        let mut holders = list![Holders::default(); columns.div_ceil(TILE)];
        for (row, number) in rows.iter().zip(0..) {
            work::spend(50 + 6 * row.tiles.len());
            for &tile in &row.tiles {
                holders[tile as usize].spare.push(number);
            }
        }
        Self {
            stages: list![RowState::Spare; rows.len()],
            rows,
            holders,
            hits: Vec::new(),
            pivots: Vec::new(),
        }
    }

    pub(crate) fn has_spare_rows(&self) -> bool {
        self.pivots.len() < self.rows.len()
    }

    /// If a spare row has the column, clears it from all other rows with that one, and says so.
    /// The pivot row is dropped unless it is to be kept.
    pub(crate) fn pivot(&mut self, column: usize, keep: bool) -> Result<bool> {
        work::check()?;
        let (rows, stages) = (&mut self.rows, &mut self.stages);
        let Holders { spare, kept } = &mut self.holders[column / TILE];
        work::spend(10 + 5 * spare.len());
        spare.retain(|&row| {
            kept.extend((stages[row as usize] == RowState::Kept).then_some(row));
            stages[row as usize] == RowState::Spare
        });
        self.hits.clear();
        find_hits(rows, spare, column, &mut self.hits);
        let shortest = |hit: &&(usize, u8)| (rows[hit.0].tiles.len(), hit.0);
        let Some(&(chosen, lead)) = self.hits.iter().min_by_key(shortest) else {
            return Ok(false);
        };
        work::spend(5 * kept.len());
        find_hits(rows, kept, column, &mut self.hits);
        let (pivot, inverse) = (std::mem::take(&mut rows[chosen]), gf256::inv(lead));
        for &(row, factor) in self.hits.iter().filter(|hit| hit.0 != chosen) {
            let gained = |tile: u32| self.holders[tile as usize].spare.push(row as u32);
            rows[row].add_multiple(&pivot, gf256::mul(factor, inverse), gained);
        }
        (stages[chosen], rows[chosen]) = match keep {
            true => (RowState::Kept, pivot),
            false => (RowState::Dropped, TiledRow::default()),
        };
        self.pivots.push((chosen, column));
        Ok(true)
    }

    /// Makes `marks` non-zero in the columns of the spare and the kept rows.
    pub(crate) fn mark(&self, marks: &mut [u8]) {
        self.rows.iter().for_each(|row| row.mark(marks));
    }

    /// The rows that were kept, each with its column.
    pub(crate) fn take_kept(&mut self) -> impl Iterator<Item = (usize, TiledRow)> {
        let kept = (self.pivots.iter()).filter(|pivot| self.stages[pivot.0] == RowState::Kept);
        kept.map(|&(row, column)| (column, std::mem::take(&mut self.rows[row])))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::random::Random;
    use crate::linear::Matrix;

    #[test]
    fn elimination_agrees_with_that_of_a_dense_matrix() {
        let mut random = Random::new(7);
        for (rows, columns) in [(5, 3), (20, 50), (60, 40), (30, 700)] {
            let mut cell = |_, _| if random.byte() < 12 { random.byte() } else { 0 };
            let mut dense = Matrix::from_fn(rows, columns, &mut cell);
            let tiled = |row| {
                let terms = dense.row(row).iter().copied().enumerate();
                TiledRow::from_terms(terms.filter(|term| term.1 != 0))
            };
            let mut span = TiledSpan::new(columns);
            (0..rows).for_each(|row| span.add_parts(&tiled(row), 32 * TILE, |_| true).unwrap());
            let mut sparse = Elimination::new((0..rows).map(tiled).collect(), columns);
            let pivots = (0..columns)
                .rev()
                .filter(|&at| sparse.pivot(at, true).unwrap());
            assert_eq!(Vec::from_iter(pivots), dense.reduce((0..columns).rev()));
            assert_eq!(span.rows.len(), sparse.pivots.len());
            for (row, (lead, kept)) in sparse.take_kept().enumerate() {
                let mut cells = list![0; columns];
                cells[lead] = 1;
                for term in kept.beside(lead).terms() {
                    cells[term.symbol as usize] = term.factor;
                }
                assert_eq!(cells[..], *dense.row(row));
            }
        }
    }
}
