//! One suite for every family and kernel. A family joins it by adding rows to `table.rs`.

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
mod frozen;
mod planning;
mod reed_solomon;
mod reference;
mod stripe;
mod sums;
mod table;
mod traffic;
mod traps;
mod windows;
