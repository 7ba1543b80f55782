//! The caller's scratch memory.

use std::fmt;
use std::sync::Arc;

use crate::program::{Program, Workspace};
use crate::{Kernel, Result};

/// How many loss patterns a context remembers the solution of.
const CACHED_DECODERS: usize = 16;
/// What those solutions may take up together; the latest is kept whatever its size.
const CACHED_DECODER_BYTES: usize = 32 << 20;

/// Scratch memory for calls that do arithmetic. Keep one for each thread.
///
/// A context grows to what its calls need, whatever the shards' length, and calls then allocate
/// nothing. It also remembers how to decode the last few loss patterns.
pub struct Context {
    kernel: Kernel,
    workspace: Workspace,
    /// The most recently used comes first.
    decoders: Vec<Decoder>,
}

/// The solution of one loss pattern of one code.
pub(crate) struct Decoder {
    pub profile: Arc<str>,
    pub present: Vec<usize>,
    pub wanted: Vec<usize>,
    pub sources: Vec<usize>,
    pub program: Program,
}

impl Context {
    /// A context that uses [`Kernel::detect`]. This allocates nothing.
    pub fn new() -> Self {
        Self::with_kernel(Kernel::detect())
    }

    /// A context that uses the given kernel.
    pub fn with_kernel(kernel: Kernel) -> Self {
        Self {
            kernel,
            workspace: Workspace::default(),
            decoders: Vec::new(),
        }
    }

    /// The kernel that calls with this context use.
    pub fn kernel(&self) -> Kernel {
        self.kernel
    }

    pub(crate) fn run(
        &mut self,
        program: &Program,
        width: u64,
        inputs: &[&[u8]],
        outputs: &mut [&mut [u8]],
    ) -> Result<()> {
        program.run(
            &mut self.workspace,
            self.kernel,
            width as usize,
            inputs,
            outputs,
        )
    }

    /// The remembered decoder that `matches`, or else a new one, and the memory to run it in.
    pub(crate) fn decoder(
        &mut self,
        matches: impl Fn(&Decoder) -> bool,
        make: impl FnOnce() -> Result<Decoder>,
    ) -> Result<(&Decoder, &mut Workspace)> {
        if let Some(at) = self.decoders.iter().position(matches) {
            self.decoders[..=at].rotate_right(1);
        } else {
            self.decoders.insert(0, make()?);
            let mut bytes = 0;
            let affordable = self.decoders.iter().take_while(|decoder| {
                bytes += decoder.program.memory_bytes();
                bytes <= CACHED_DECODER_BYTES
            });
            let keep = affordable.count().clamp(1, CACHED_DECODERS);
            self.decoders.truncate(keep);
        }
        Ok((&self.decoders[0], &mut self.workspace))
    }
}

impl Default for Context {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Context {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Context")
            .field("kernel", &self.kernel)
            .finish_non_exhaustive()
    }
}
