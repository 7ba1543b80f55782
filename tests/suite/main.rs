//! One suite for every family and kernel. A family adds rows to `table.rs` and nothing else.

mod big_fields;
mod decoding;
mod errors;
mod formulas;
mod planning;
mod reed_solomon;
mod stripe;
mod table;
mod traffic;
mod windows;
