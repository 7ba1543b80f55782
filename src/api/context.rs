//! The caller's scratch memory.

use std::fmt;
use std::sync::Arc;

use crate::base::Result;
use crate::base::memory::{ToList, Vec, guarded};
use crate::exec::{Tuning, Workspace};
use crate::kernel::Kernel;
use crate::program::Program;

/// How many loss patterns a context remembers the solution of.
const CACHED_DECODERS: usize = 16;
/// What those solutions may take up together; the latest is kept whatever its size.
const CACHED_DECODER_BYTES: usize = 32 << 20;

/// Scratch memory for calls that do arithmetic. Keep one for each thread.
///
/// A context grows to what its calls need, whatever the shards' length, and calls then allocate
/// nothing. It also remembers how to decode the last few loss patterns. It shrinks only by [`trim`](Self::trim).
pub struct Context {
    tuning: Tuning,
    /// Whether the tuning is the environment's, as far as that could be used.
    #[cfg_attr(not(feature = "ffi"), allow(dead_code))]
    follows_environment: bool,
    workspace: Workspace,
    /// Where a degraded read rebuilds bytes before it puts them in order.
    strip: Vec<u8>,
    /// The most recently used comes first.
    decoders: Vec<(Pattern, Decoder)>,
}

/// Some shards of one code. If none are wanted, those that are present are to be checked.
struct Pattern {
    profile: Arc<String>,
    present: Vec<usize>,
    wanted: Vec<usize>,
}

/// The solution of a pattern.
pub(crate) struct Decoder {
    /// The shards that the result depends on.
    pub sources: Vec<usize>,
    pub program: Program,
}

impl Context {
    /// A context that uses [`Tuning::detect`]. This allocates nothing.
    pub fn new() -> Self {
        Self {
            follows_environment: true,
            ..Self::with_tuning(Tuning::detect())
        }
    }

    /// A context that uses the given tuning.
    pub fn with_tuning(tuning: Tuning) -> Self {
        Self {
            tuning,
            follows_environment: false,
            workspace: Workspace::default(),
            strip: Vec::new(),
            decoders: Vec::new(),
        }
    }

    /// Fails if the context was to take its tuning from the environment, and could not.
    #[cfg(feature = "ffi")]
    pub(crate) fn check_tuning(&self) -> Result<()> {
        match self.follows_environment {
            true => Tuning::check_environment(),
            false => Ok(()),
        }
    }

    /// The kernel that calls with this context use.
    pub fn kernel(&self) -> Kernel {
        self.tuning.kernel
    }

    /// How calls with this context do their arithmetic.
    pub fn tuning(&self) -> &Tuning {
        &self.tuning
    }

    /// The memory that it holds: scratch, and solved patterns of losses.
    pub fn memory_bytes(&self) -> u64 {
        let decoders = self
            .decoders
            .iter()
            .map(|(_, decoder)| decoder.program.memory_bytes() as u64);
        self.scratch_bytes() + decoders.sum::<u64>()
    }

    fn scratch_bytes(&self) -> u64 {
        self.workspace.size().total_bytes() + self.strip.len() as u64
    }

    /// Frees memory until at most `bytes` are left: the oldest solved patterns, and if need be all
    /// scratch. Later calls allocate again what they need.
    pub fn trim(&mut self, bytes: u64) {
        if self.scratch_bytes() > bytes {
            (self.workspace, self.strip) = Default::default();
        }
        while self.memory_bytes() > bytes && self.decoders.pop().is_some() {}
        if self.decoders.is_empty() {
            self.decoders = Vec::new();
        }
    }

    /// As [`Workspace::try_plain`].
    #[inline(always)]
    pub(crate) fn try_plain(
        &mut self,
        program: &Program,
        width: usize,
        inputs: &[impl AsRef<[u8]>],
        outputs: &mut [impl AsMut<[u8]>],
    ) -> Result<bool> {
        self.workspace
            .try_plain(program, &self.tuning, width, inputs, outputs)
    }

    pub(crate) fn workspace(&mut self) -> &mut Workspace {
        &mut self.workspace
    }

    /// Lends at least so many bytes, which the context's other scratch does not overlap.
    pub(crate) fn with_strip(
        &mut self,
        bytes: usize,
        work: impl FnOnce(&mut Self, &mut [u8]) -> Result<()>,
    ) -> Result<()> {
        if bytes > self.strip.len() {
            guarded(|| {
                self.strip.renew(bytes, 0);
                Ok(())
            })?;
        }
        let mut strip = std::mem::take(&mut self.strip);
        let outcome = work(self, &mut strip);
        self.strip = strip;
        outcome
    }

    /// The remembered decoder for a pattern, or else a new one, and the memory to run it in.
    pub(crate) fn decoder(
        &mut self,
        profile: &Arc<String>,
        present: &[usize],
        wanted: &[usize],
        make: impl FnOnce() -> Result<Decoder>,
    ) -> Result<(&Decoder, &mut Workspace)> {
        let matches = |(known, _): &(Pattern, _)| {
            *known.present == *present && *known.wanted == *wanted && known.profile == *profile
        };
        if let Some(at) = self.decoders.iter().position(matches) {
            self.decoders[..=at].rotate_right(1);
        } else {
            guarded(|| {
                let pattern = Pattern {
                    profile: profile.clone(),
                    present: present.to_list(),
                    wanted: wanted.to_list(),
                };
                self.decoders.insert(0, (pattern, make()?));
                Ok(())
            })?;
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
            .field("kernel", &self.kernel())
            .finish_non_exhaustive()
    }
}
