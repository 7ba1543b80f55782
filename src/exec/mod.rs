//! The executor: it runs any program on bytes wherever they lie, a cache-sized block at a time.
//!
//! A [`Binding`] says where the rows of one of a program's buffers are. Rows are used in place
//! wherever a block of them lies within a segment. Others pass through scratch memory, as do the
//! rows of small stripes, which are put side by side there so that they fill whole vectors.

mod binding;
mod blocking;
mod checksum;
mod fingerprint;
mod gathered;
mod in_place;
mod runner;
mod steps;
mod tuning;
mod workspace;

use std::ops::Range;

pub(crate) use binding::{Binding, FindRow, Rows};
pub(crate) use checksum::Checksums;
pub use fingerprint::FINGERPRINT_BYTES;
pub(crate) use fingerprint::Fingerprints;
pub use tuning::Tuning;
pub(crate) use workspace::{Scratch, Workspace};

use crate::base::{MAX_SHARDS, Result};
use crate::kernel::{Bytes, Hints, LINE_BYTES, Region};
use crate::program::{Layout, PACKED_BLOCK_BYTES, Program};
use blocking::Blocking;
use runner::Runner;

/// Rows at least this long gain from starting their second block on a cache line.
const ALIGN_FROM_BYTES: usize = 8192;

/// Where a job leaves its outputs. The bytes are the same in every case.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Caching {
    /// In the cache, unless the job is too large for it.
    #[default]
    Auto,
    /// In the cache, because the caller reads them next.
    Keep,
    /// In memory, where the processor and their alignment allow, because nothing reads them soon.
    Bypass,
}

/// A program, and what it runs on.
#[derive(Clone)]
pub(crate) struct Execution<'a> {
    pub program: &'a Program,
    /// The bytes of each row.
    pub width: usize,
    pub stripes: Range<u64>,
    pub tuning: &'a Tuning,
    pub hints: Hints,
    /// For each input, and then each output.
    pub bindings: &'a [Binding<'a>],
}

/// Room for those of any program. An update has two inputs beside its parity shards.
pub(crate) type Bindings<'a> = arrayvec::ArrayVec<Binding<'a>, { MAX_SHARDS + 1 }>;

/// Where a comparing program first found a difference: the stripe, and an offset within its rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Mismatch {
    pub stripe: u64,
    pub offset: usize,
}

/// The bytes of a row that come before an output's first whole cache line, if they are worth a
/// block of their own. Buffers from one allocator usually share that offset.
#[inline]
fn head_bytes(width: usize, output: usize) -> usize {
    if width < ALIGN_FROM_BYTES {
        return 0;
    }
    output.wrapping_neg() % LINE_BYTES
}

impl Execution<'_> {
    /// One for the plain rows or the whole packed blocks, and one for a packed window's short last block.
    #[inline(always)]
    fn blockings(&self) -> [Option<Blocking>; 2] {
        let layout = self.program.layout();
        let whole = match layout {
            Layout::Plain => self.width,
            Layout::Packed => self.width - self.width % PACKED_BLOCK_BYTES,
        };
        [
            Blocking::new(self, layout, 0, whole),
            Blocking::new(self, Layout::Plain, whole, (self.width - whole).div_ceil(8)),
        ]
    }

    pub(crate) fn scratch(&self) -> Scratch {
        Self::scratch_of(&self.blockings())
    }

    fn scratch_of(blockings: &[Option<Blocking>]) -> Scratch {
        let needs = blockings.iter().flatten().map(|blocking| blocking.scratch);
        needs.fold(Scratch::default(), Scratch::max)
    }

    /// Runs the program. After an error nothing has been written. A comparing program stops at the first
    /// difference.
    pub(crate) fn run(&self, workspace: &mut Workspace) -> Result<Option<Mismatch>> {
        let (program, blockings) = (self.program, self.blockings());
        workspace.reserve(Self::scratch_of(&blockings))?;
        if program.clears_outputs() {
            for (index, &rows) in program.output_rows().iter().enumerate() {
                let (rows, bytes) = program.layout().runs(rows, self.width as u64);
                let output = &self.bindings[program.input_rows().len() + index];
                output.fill(
                    &Binding::zeros(bytes),
                    self.stripes.clone(),
                    rows,
                    bytes,
                    None,
                );
            }
        }
        let mut blockings = blockings.iter().flatten();
        Ok(blockings.find_map(|blocking| Runner::new(blocking, self, workspace).run()))
    }
}

impl Workspace {
    /// Runs a program on one stripe of plain buffers, if they are as many and as long as it takes,
    /// and says whether they are.
    #[inline(always)]
    pub(crate) fn try_plain(
        &mut self,
        program: &Program,
        tuning: &Tuning,
        width: usize,
        inputs: &[impl AsRef<[u8]>],
        outputs: &mut [impl AsMut<[u8]>],
    ) -> Result<bool> {
        if (inputs.len(), outputs.len())
            != (program.input_rows().len(), program.output_rows().len())
        {
            return Ok(false);
        }
        let hints = tuning.hints(program, width, 1, Caching::Auto);
        let Some((maps, tile)) = program.whole_step() else {
            return self.try_in_blocks(program, tuning, hints, width, inputs, outputs);
        };
        if inputs.iter().any(|input| input.as_ref().len() != width)
            || outputs
                .iter_mut()
                .any(|output| output.as_mut().len() != width)
        {
            return Ok(false);
        }
        let (kernel, head) = (
            tuning.kernel,
            head_bytes(width, outputs[0].as_mut().as_ptr().addr()),
        );
        if head > 0 {
            kernel.apply_whole(maps, tile, 0..head, Hints::default(), inputs, outputs);
        }
        kernel.apply_whole(maps, tile, head..width, hints, inputs, outputs);
        Ok(true)
    }

    #[inline(never)]
    fn try_in_blocks(
        &mut self,
        program: &Program,
        tuning: &Tuning,
        hints: Hints,
        width: usize,
        inputs: &[impl AsRef<[u8]>],
        outputs: &mut [impl AsMut<[u8]>],
    ) -> Result<bool> {
        let mut bindings = Bindings::new();
        let inputs = inputs.iter().map(|input| Region::of(input.as_ref()));
        let regions = inputs.chain(
            outputs
                .iter_mut()
                .map(|output| Region::of_mut(output.as_mut())),
        );
        for (region, &rows) in regions.zip(program.buffer_rows()) {
            if region.len() as u64 != program.layout().bytes(rows, width as u64) {
                return Ok(false);
            }
            bindings.push(Binding::whole(Bytes::One(region), width as u64));
        }
        let run = Execution {
            program,
            width,
            stripes: 0..1,
            tuning,
            hints,
            bindings: &bindings,
        };
        run.run(self).map(|_| true)
    }
}
