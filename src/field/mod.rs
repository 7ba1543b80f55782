//! Arithmetic on single bytes: the field GF(256), and linear maps of a byte's bits.

mod byte_map;
pub(crate) mod gf256;

pub(crate) use byte_map::ByteMap;
