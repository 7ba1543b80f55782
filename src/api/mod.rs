//! The safe interface: the public types, with verifying, degraded reads and advice.

pub mod advice;
mod cache;
mod code;
mod context;
pub mod job;
mod object;
mod plan;
pub mod read;
mod site;
mod sum;
pub mod tuning;
mod update;
mod verify;

pub use cache::Cache;
pub use code::{Capabilities, Code};
pub use context::Context;
#[cfg(feature = "ffi")]
pub(crate) use job::{CheckedJob, Operand, Outcome, PerInput};
pub(crate) use job::{Input, Job, Output, Task};
pub use plan::{HelperInfo, KeptPayload, Plan, Summary};
#[cfg(feature = "ffi")]
pub(crate) use read::{MAX_PARTS, Read};
pub use site::SiteInfo;
pub use update::Update;
pub use verify::Verdict;
