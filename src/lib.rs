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
//! // Shard 3 is lost. Each helper computes a payload from its own shard, and sends it.
//! let plan = code.plan(&Request::new([3]))?;
//! let window = Window::whole(4096);
//! let mut payloads = Vec::new();
//! for helper in plan.helpers(window)? {
//!     let mut payload = vec![0; helper.send_bytes as usize];
//!     plan.payload(&mut context, helper.shard, window, &shards[helper.shard], &mut payload)?;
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
//!
//! # The calls that everyone needs
//!
//! | to | call |
//! |---|---|
//! | start | [`Context::new`], [`Code::new`] |
//! | protect an object | [`Code::shard_bytes`], [`Code::split`], [`Code::join`] |
//! | or shards of your own | [`Code::encode`], [`Code::decode`] |
//! | plan a repair | [`Code::plan`], [`Plan::helpers`] |
//! | help | [`Plan::payload`]; or, to read less from disk, [`Plan::ranges`] and [`Plan::helper_compute`] |
//! | rebuild | [`Plan::rebuild`] |
//!
//! # The rest
//!
//! | if you | see |
//! |---|---|
//! | repair often | [`Cache::plan`], [`Request::busy`] |
//! | have racks, or servers with several shards | [`Request::sites`], [`Plan::site_compute`] |
//! | lose a helper during a repair | [`Code::amend`] |
//! | plan on one host, and help on others | [`Plan::export`] |
//! | add up payloads on their way | [`Plan::sum_add`] |
//! | overwrite part of a shard | [`Code::update`] |
//! | scrub | [`Code::verify`], [`Plan::check`] |
//! | hold data in segments, or keep checksums | [`job`] |
//! | serve reads of a lost shard | [`read`] |
//! | have yet to choose a profile | [`advice`] |
//! | want the last few percent of speed | [`tuning`] |

#![cfg_attr(
    not(test),
    warn(
        clippy::disallowed_macros,
        clippy::disallowed_methods,
        clippy::disallowed_types
    )
)]

// The layers, lowest first. Each uses only those before it, which `tests/layers.rs` checks.
mod base;

mod field;

#[allow(unsafe_code)]
mod kernel;

mod linear;

mod program;

mod exec;

#[allow(clippy::disallowed_methods, reason = "a profile's strings are short")]
mod profile;

mod codes;

mod plan;

mod api;

// Public for the tests and fuzzers that call it from Rust.
#[cfg(feature = "ffi")]
#[allow(unsafe_code)]
#[doc(hidden)]
pub mod ffi;

// The everyday calls, and what they take and give.
pub use api::{Cache, Capabilities, Code, Context, HelperInfo, KeptPayload, Plan, Summary};
pub use api::{SiteInfo, Update, Verdict};
pub use base::{Buffer, Error, ErrorKind, MAX_SHARDS, ProfileError, Result, Strategy};
pub use plan::{Cost, Medium, Ranges, Request, Totals, Window};

// The later tiers. Each says who needs it.
pub use api::{advice, job, read, tuning};
#[doc(no_inline)]
pub use {advice::Query, advice::recommend, read::Read, tuning::Tuning};

#[doc(hidden)]
pub use codes::{CLAY_SCALARS, RS_MATRICES};
#[doc(hidden)]
pub use profile::{Stock, listed_pairs};
