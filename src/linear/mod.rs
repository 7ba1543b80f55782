//! Linear algebra over GF(256) and GF(2), for the time when codes and plans are made.

mod binary;
mod blocks;
mod matrix;
mod sparse;
mod tiled;

pub(crate) use binary::{ByteSpan, Word, impose};
pub(crate) use blocks::{Block, triangulate};
pub(crate) use matrix::{Matrix, mul_add};
pub(crate) use sparse::{Echelon, System, Term, coordinates};
pub(crate) use tiled::{Elimination, TILE, TiledRow, TiledSpan};
