//! One suite for every family and kernel. A family joins it by adding rows to `table.rs`.

mod advice;
mod alignment;
mod amending;
#[cfg(target_arch = "aarch64")]
mod arm;
mod bad_days;
mod big_fields;
mod byte_ranges;
mod capabilities;
mod checking;
mod costs;
mod decoding;
mod errors;
mod exports;
mod formulas;
mod frozen;
mod holder;
mod jobs;
mod manual;
mod matrices;
mod pasted;
mod planning;
mod promises;
mod reads;
mod reed_solomon;
mod reference;
mod stars;
mod stripe;
mod sums;
mod table;
mod traffic;
mod traps;
mod tuning;
mod verifying;
mod windows;
