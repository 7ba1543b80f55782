//! Jobs on plain buffers, which the everyday calls are, and the fast path.
//!
//! Describing and checking each operand takes longer than coding 4 KiB does. That is needless if
//! the work is one program, and each buffer has just the length that the program takes.

use arrayvec::ArrayVec;

use super::lower::{Stage, Wiring};
use super::{Input, Job, Output};
use crate::api::{Code, Context, Verdict};
use crate::base::buffers::PerShard;
use crate::base::{MAX_SHARDS, Result};

/// Room for the inputs of any job. An update has two beside its parity shards.
pub(crate) type PerInput<T> = ArrayVec<T, { MAX_SHARDS + 1 }>;

impl Job<'_> {
    /// Does the job on one stripe, with a buffer for each operand.
    #[inline(always)]
    pub(in crate::api) fn run_plain(
        self,
        context: &mut Context,
        inputs: &[impl AsRef<[u8]>],
        outputs: &mut [impl AsMut<[u8]>],
    ) -> Result<Verdict> {
        let work = self.lower_inline()?;
        work.check_counts(inputs.len(), outputs.len())?;
        let width = work.span.width as usize;
        let is_done = match work.stages {
            [
                Some(Stage::Run(program, Wiring::Operands(_), Wiring::Operands(_))),
                None,
            ] => context.try_plain(program, width, inputs, outputs)?,
            [
                Some(Stage::Decode {
                    code,
                    to: Wiring::Operands(_),
                    ..
                }),
                None,
            ] => try_plain_decoding(code, context, width, inputs, outputs)?,
            _ => false,
        };
        if is_done {
            return Ok(Verdict::NotAsked);
        }
        self.run_described(context, inputs, outputs)
    }

    /// Not inlined, so that the fast path does not pay for this much stack.
    #[inline(never)]
    fn run_described(
        self,
        context: &mut Context,
        inputs: &[impl AsRef<[u8]>],
        outputs: &mut [impl AsMut<[u8]>],
    ) -> Result<Verdict> {
        // Collecting would move the lists, which costs more than a small job.
        let (mut read, mut written) = (PerInput::new(), PerShard::new());
        read.extend(inputs.iter().map(|bytes| Input::new(bytes.as_ref())));
        written.extend(outputs.iter_mut().map(|bytes| Output::new(bytes.as_mut())));
        Ok(self.run(context, &read, &mut written)?.verdict)
    }
}

/// Decoding is one program too, on some of the buffers, unless a shard is to be copied.
#[inline]
fn try_plain_decoding(
    code: &Code,
    context: &mut Context,
    width: usize,
    have: &[impl AsRef<[u8]>],
    want: &mut [impl AsMut<[u8]>],
) -> Result<bool> {
    let bytes = width * code.shape().sub_chunks;
    let (mut present, mut wanted) = (PerShard::new(), PerShard::new());
    let (mut inputs, mut outputs) = (PerShard::new(), PerShard::new());
    for (shard, (input, output)) in have.iter().zip(want).enumerate() {
        match (input.as_ref().len(), output.as_mut().len()) {
            (0, 0) => {}
            (given, 0) if given == bytes => present.push(shard),
            (0, room) if room == bytes => {
                wanted.push(shard);
                outputs.push(output.as_mut());
            }
            _ => return Ok(false),
        }
    }
    if wanted.is_empty() {
        return Ok(true);
    }
    let tuning = *context.tuning();
    let (decoder, workspace) = code.decoder(context, &present, &wanted)?;
    inputs.extend(decoder.sources.iter().map(|&shard| have[shard].as_ref()));
    workspace.try_plain(&decoder.program, &tuning, width, &inputs, &mut outputs)
}
