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
    decoders: Vec<(Pattern, Decoder)>,
}

/// Some shards of one code. If none are wanted, those that are present are to be checked.
struct Pattern {
    profile: Arc<str>,
    present: Vec<usize>,
    wanted: Vec<usize>,
}

/// The solution of a pattern.
pub(crate) struct Decoder {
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

    #[inline]
    pub(crate) fn run(
        &mut self,
        program: &Program,
        width: u64,
        inputs: &[&[u8]],
        outputs: &mut [&mut [u8]],
    ) -> Result<()> {
        self.watch(program, width, inputs, outputs).map(drop)
    }

    /// As [`run`](Self::run), and says whether a watched program saw something.
    #[inline]
    pub(crate) fn watch(
        &mut self,
        program: &Program,
        width: u64,
        inputs: &[&[u8]],
        outputs: &mut [&mut [u8]],
    ) -> Result<bool> {
        Ok(program
            .run(
                &mut self.workspace,
                self.kernel,
                width as usize,
                inputs,
                outputs,
            )?
            .is_some())
    }

    /// The remembered decoder for a pattern, or else a new one, and the memory to run it in.
    pub(crate) fn decoder(
        &mut self,
        profile: &Arc<str>,
        present: &[usize],
        wanted: &[usize],
        make: impl FnOnce() -> Result<Decoder>,
    ) -> Result<(&Decoder, &mut Workspace)> {
        let matches = |(known, _): &(Pattern, _)| {
            known.present == present && known.wanted == wanted && known.profile == *profile
        };
        if let Some(at) = self.decoders.iter().position(matches) {
            self.decoders[..=at].rotate_right(1);
        } else {
            let pattern = Pattern {
                profile: profile.clone(),
                present: present.into(),
                wanted: wanted.into(),
            };
            self.decoders.insert(0, (pattern, make()?));
            let mut bytes = 0;
            let affordable = self.decoders.iter().take_while(|(_, decoder)| {
                bytes += decoder.program.memory_bytes();
                bytes <= CACHED_DECODER_BYTES
            });
            let keep = affordable.count().clamp(1, CACHED_DECODERS);
            self.decoders.truncate(keep);
        }
        Ok((&self.decoders[0].1, &mut self.workspace))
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
