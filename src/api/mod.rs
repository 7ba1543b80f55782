//! The safe interface: thin types over the planner and the executor.

mod advice;
mod cache;
mod code;
mod context;
mod job;
mod object;
mod operand;
mod plan;
mod read;
mod sum;
mod update;
mod verify;

pub use advice::{Advice, Choice, Medium, Query, Recommendation, advise, compare, recommend};
pub use cache::Cache;
pub use code::{Capabilities, Code};
pub use context::Context;
#[cfg(feature = "ffi")]
pub(crate) use job::Checked;
pub use job::{Job, Outcome, Task};
pub use operand::{Input, Output};
#[cfg(feature = "ffi")]
pub(crate) use operand::{Operands, Traits};
pub use plan::{HelperInfo, KeptPayload, Plan, Summary};
#[cfg(feature = "ffi")]
pub(crate) use read::MAX_PARTS;
pub use read::{Read, ReadPart};
pub use update::Update;
pub use verify::Verdict;
