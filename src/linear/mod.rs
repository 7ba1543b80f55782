//! Linear algebra over GF(256), for the time when codes and plans are made.

mod blocks;
mod matrix;
mod sparse;
mod tiled;

pub(crate) use blocks::{Block, triangulate};
pub(crate) use matrix::{Matrix, mul_add};
pub(crate) use sparse::{Echelon, System, Term};
pub(crate) use tiled::{Elimination, TILE, TiledRow, TiledSpan};
