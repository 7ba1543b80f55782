//! Rebuilds lost erasure-coded shards with the least network traffic.
//!
//! A [`Code`] encodes and decodes stripes. When shards are lost, it makes a [`Plan`], which says
//! what each helper reads and sends, and turns those payloads back into the lost shards. Disks,
//! network, buffers and threads stay with the caller.
//!
//! ```
//! use regrow::{Code, Context, Request, Window};
//!
//! let code = Code::new("long k=10 m=4 sub_chunks=64")?;
//! let mut context = Context::new();
//! let mut shards: Vec<Vec<u8>> = (0..14).map(|shard| vec![shard; 4096]).collect();
//! let (data, parity) = shards.split_at_mut(10);
//! code.encode(&mut context, data, parity)?;
//!
//! let plan = code.plan(&Request::new([3]))?;
//! let window = Window::whole(4096);
//! let mut payloads = Vec::new();
//! for helper in plan.helpers(window)? {
//!     let mut read = Vec::new();
//!     for range in plan.ranges(helper.shard, window)? {
//!         read.extend(&shards[helper.shard][range.start as usize..range.end as usize]);
//!     }
//!     let mut payload = vec![0; helper.send_bytes as usize];
//!     plan.helper_compute(&mut context, helper.shard, window, &read, &mut payload)?;
//!     payloads.push(payload);
//! }
//!
//! let mut rebuilt = [vec![0; 4096]];
//! plan.rebuild(&mut context, window, &payloads, &mut rebuilt)?;
//! assert_eq!(rebuilt[0], shards[3]);
//! // 3.25 shards crossed the network, where plain decoding sends 10.
//! assert_eq!(payloads.concat().len(), 4096 * 13 / 4);
//! # Ok::<(), regrow::Error>(())
//! ```

mod advice;
mod buffers;
mod code;
mod codes;
mod context;
mod error;
#[allow(unsafe_code)]
mod ffi;
mod field;
#[allow(unsafe_code)]
mod kernel;
mod linear;
mod memory;
mod plan;
mod profile;
mod program;
mod random;
mod repair;
mod strategy;
mod sum;
mod update;
mod verify;
mod wire;

pub use advice::{Advice, Query, advise};
pub use code::Code;
pub use context::Context;
pub use error::{Buffer, Error, ErrorKind, Result};
pub use kernel::Kernel;
pub use plan::{Cost, Part, Ranges, Request, Totals, Window};
pub use profile::ProfileError;
pub use repair::{HelperInfo, Plan, Summary};
pub use strategy::Strategy;
pub use update::Update;
pub use verify::Verdict;

/// The most shards that a stripe can have, data and parity together.
pub const MAX_SHARDS: usize = 256;
