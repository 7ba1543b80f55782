//! One suite for every family and kernel. A family adds rows to `table.rs` and nothing else.

mod advice;
#[cfg(target_arch = "aarch64")]
mod arm;
mod big_fields;
mod byte_ranges;
mod checking;
mod costs;
mod decoding;
mod errors;
mod exports;
mod formulas;
mod planning;
mod reed_solomon;
mod stripe;
mod sums;
mod table;
mod traffic;
mod windows;
