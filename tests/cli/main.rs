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
#[cfg(target_os = "linux")]
mod laws;
mod manual;
#[cfg(target_os = "linux")]
mod model;
#[cfg(target_os = "linux")]
mod naive;
mod rescue;
mod salvage;
mod sandbox;
mod shards;
mod speed;
mod store;
