//! The `regrow` command, run as a user runs it.

#![cfg(feature = "cli")]

mod access;
mod accidents;
mod ceph_profile;
mod choosing;
mod demo;
#[cfg(target_os = "linux")]
mod faults;
mod folders;
mod manual;
mod rescue;
mod salvage;
mod sandbox;
mod shards;
mod speed;
mod store;
