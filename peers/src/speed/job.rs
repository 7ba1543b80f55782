//! A call that is ready to be timed.

use super::arena::Buffers;
use crate::stripe::Shards;
use anyhow::Result;

type Call = Box<dyn Fn(&Buffers) -> Result<()> + Send>;

/// A call, with real inputs and the outputs that they must give.
pub struct Job {
    pub inputs: Shards,
    pub outputs: Shards,
    /// Each buffer holds its input or output this many times over.
    pub repeats: usize,
    call: Call,
}

impl Job {
    /// `call` may rely on valid, separate buffers of the job's lengths.
    pub fn new(
        inputs: Shards,
        outputs: Shards,
        call: impl Fn(&Buffers) -> Result<()> + Send + 'static,
    ) -> Self {
        Self {
            inputs,
            outputs,
            repeats: 1,
            call: Box::new(call),
        }
    }

    /// # Safety
    ///
    /// The buffers must be valid and separate, `repeats` times as long as the inputs and outputs.
    pub unsafe fn call(&self, buffers: &Buffers) -> Result<()> {
        (self.call)(buffers)
    }
}
