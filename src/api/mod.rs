//! The safe interface: thin types over the planner and the executor.

pub mod advice;
mod cache;
mod code;
mod context;
mod footprint;
pub mod job;
mod object;
mod operand;
mod plan;
pub mod read;
mod sum;
pub mod tuning;
mod update;
mod verify;

pub use cache::Cache;
pub use code::{Capabilities, Code};
pub use context::Context;
#[cfg(feature = "ffi")]
pub(crate) use job::Checked;
pub(crate) use job::{Job, Outcome, Task};
pub(crate) use operand::{Input, Output};
#[cfg(feature = "ffi")]
pub(crate) use operand::{Operands, Traits};
pub use plan::{HelperInfo, KeptPayload, Plan, Summary};
#[cfg(feature = "ffi")]
pub(crate) use read::MAX_PARTS;
pub(crate) use read::Read;
pub use update::Update;
pub use verify::Verdict;
