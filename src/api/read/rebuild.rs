//! From the payloads of a read's parts to its bytes in order.

use std::ops::Range;

use super::{Read, ReadPart};
use crate::api::job::CheckedJob;
use crate::api::{Context, Input, Job, Output, Task};
use crate::base::buffers::{PerShard, check_count};
use crate::base::{Buffer, Error, Result};
use crate::exec::{Caching, Scratch};
use crate::plan::Window;
use crate::program::PACKED_BLOCK_BYTES;

/// A part is rebuilt in strips of about this much output, which stay in the processor's cache until
/// they are copied to their places.
const STRIP_BYTES: u64 = 256 << 10;
/// Narrower strips would slow the kernels. Packed payloads can be cut at any multiple of this.
const STRIP_STEP: u64 = 4 * PACKED_BLOCK_BYTES as u64;

impl Read {
    /// Gives the range of each lost shard, in the order of the request, from the payloads in the
    /// order of [`helpers`](Self::helpers). They are trusted: a damaged one gives wrong output.
    /// With a warm context this allocates nothing.
    ///
    /// # Errors
    /// If a count or a length is wrong, or scratch memory cannot be had.
    pub fn rebuild(
        &self,
        context: &mut Context,
        payloads: &[impl AsRef<[u8]>],
        lost: &mut [impl AsMut<[u8]>],
    ) -> Result<()> {
        check_count("the list of outputs", lost.len(), self.lost_count)?;
        check_count("the list of payloads", payloads.len(), self.payload_count())?;
        let shards = self.parts.first().map_or(&[][..], |part| part.plan.lost());
        for (place, output) in lost.iter_mut().enumerate() {
            let (bytes, needed_bytes) = (output.as_mut().len() as u64, self.output_bytes());
            if bytes != needed_bytes {
                return Err(Error::WrongLength {
                    buffer: (shards.get(place)).map_or(Buffer::Range, |&it| Buffer::Output(it)),
                    bytes,
                    needed_bytes,
                });
            }
        }

        let room = self.parts.iter().map(ReadPart::strip_bytes).max();
        context.with_strip(room.unwrap_or(0), |context, room| {
            // Every payload is checked and all memory is had before anything is written.
            let mut most = Scratch::default();
            self.for_each_strip(payloads, |part, columns, inputs| {
                let (job, outputs) = part.job(columns, room);
                let work = job.lower()?;
                most = most.max(CheckedJob::new(&job, &work, inputs, &outputs)?.scratch(context)?);
                Ok(())
            })?;
            context.workspace().reserve(most)?;

            self.for_each_strip(payloads, |part, columns, inputs| {
                {
                    let (job, mut outputs) = part.job(columns.clone(), room);
                    job.run(context, inputs, &mut outputs)?;
                }
                let rebuilt = room.chunks(part.output_bytes(&columns));
                for (rebuilt, output) in rebuilt.zip(lost.iter_mut()) {
                    self.place(part, &columns, rebuilt, output.as_mut());
                }
                Ok(())
            })
        })
    }

    /// Passes on each part's payloads with one stretch of its window after another.
    fn for_each_strip(
        &self,
        mut payloads: &[impl AsRef<[u8]>],
        mut work: impl FnMut(&ReadPart, Range<u64>, &[Input]) -> Result<()>,
    ) -> Result<()> {
        for part in &self.parts {
            let own;
            (own, payloads) = payloads.split_at(part.plan.helper_count());
            let mut inputs = PerShard::new();
            inputs.extend(own.iter().map(|bytes| Input::new(bytes.as_ref()).whole()));
            let (width, step) = (part.span.width, part.strip_width());
            for start in (0..width).step_by(step as usize) {
                work(part, start..start + step.min(width - start), &inputs)?;
            }
        }
        Ok(())
    }

    /// Copies what belongs to the range from one shard's strip.
    fn place(&self, part: &ReadPart, columns: &Range<u64>, rebuilt: &[u8], output: &mut [u8]) {
        let (range, span, width) = (&self.range, part.span, columns.end - columns.start);
        for (sub_chunk, row) in (part.plan.0.rebuilt.iter()).zip(rebuilt.chunks(width as usize)) {
            let at = sub_chunk as u64 * span.sub_chunk_bytes + span.offset + columns.start;
            let (start, end) = (at.max(range.start), (at + width).min(range.end));
            if start < end {
                let within = |origin: u64| (start - origin) as usize..(end - origin) as usize;
                output[within(range.start)].copy_from_slice(&row[within(at)]);
            }
        }
    }
}

impl ReadPart {
    /// Those of all lost shards together.
    fn output_rows(&self) -> u64 {
        self.plan.0.rebuilt.len() * self.plan.lost().len() as u64
    }

    fn strip_width(&self) -> u64 {
        let steps = STRIP_BYTES / STRIP_STEP / self.output_rows();
        self.span.width.min(steps.max(1) * STRIP_STEP)
    }

    fn strip_bytes(&self) -> usize {
        usize::try_from(self.output_rows() * self.strip_width()).unwrap_or(usize::MAX)
    }

    /// What some columns of one lost shard take up.
    fn output_bytes(&self, columns: &Range<u64>) -> usize {
        (self.plan.0.rebuilt.len() * (columns.end - columns.start)) as usize
    }

    /// The rebuild of some columns of the window into `room`. The window's pieces, joined, are a
    /// smaller shard, of which the payloads are whole ones.
    fn job<'a>(
        &'a self,
        columns: Range<u64>,
        room: &'a mut [u8],
    ) -> (Job<'a>, PerShard<Output<'a>>) {
        let shard_bytes = self.span.width * self.plan.sub_chunks();
        let window = Window::new(shard_bytes, columns.start, columns.end - columns.start);
        let job = Job::new(Task::Rebuild(&self.plan), window).caching(Caching::Keep);
        let outputs = room.chunks_mut(self.output_bytes(&columns));
        let outputs = outputs.take(self.plan.lost().len()).map(Output::new);
        (job, outputs.collect())
    }
}
