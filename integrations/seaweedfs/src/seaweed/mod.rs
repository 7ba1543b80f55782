//! The few calls and formats of SeaweedFS that are needed. Messages have only the fields in use.

pub mod checksums;
pub mod index;
pub mod master;
pub mod needles;
pub mod server;
pub mod volume;
