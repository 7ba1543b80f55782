//! Linear algebra over GF(256), for the time when codes and plans are made.

mod blocks;
mod matrix;
mod sparse;

pub(crate) use blocks::{Block, triangulate};
pub(crate) use matrix::Matrix;
pub(crate) use sparse::{Echelon, System, Term};
