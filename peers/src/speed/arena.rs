//! The memory that timed calls work in.

use super::abi::Buffer;
use super::{Cache, job::Job};
use anyhow::{Result, ensure};
use std::time::{Duration, Instant};

const COLD_BYTES: usize = 1 << 30;
const PAGE_BYTES: usize = 4096;
const LINE_BYTES: usize = 64;

/// The buffers of one call, in the forms that regrow and its peers take. They are all separate.
#[derive(Default)]
pub(super) struct Buffers {
    pub inputs: Vec<Buffer>,
    pub outputs: Vec<Buffer>,
    pub input_pointers: Vec<*const u8>,
    pub output_pointers: Vec<*mut u8>,
    /// Whether the outputs will be compared.
    pub verifying: bool,
}

pub struct Arena {
    memory: Vec<u8>,
    /// Where the next cold call starts. All jobs share it, so none finds another's bytes cached.
    cursor: usize,
    buffers: Buffers,
}

impl Default for Arena {
    fn default() -> Self {
        Self::new(COLD_BYTES)
    }
}

impl Arena {
    pub(super) fn new(bytes: usize) -> Self {
        // Pages that were never written would all be one cached page of zeros.
        let mut memory = vec![0; bytes + PAGE_BYTES];
        fastrand::Rng::with_seed(1).fill(&mut memory);
        Self {
            memory,
            cursor: 0,
            buffers: Buffers::default(),
        }
    }

    /// Runs `job` once on a real stripe and compares its outputs, which also warms its context.
    pub(super) fn verify(&mut self, job: &Job, name: &str) -> Result<()> {
        self.buffers.verifying = true;
        self.place(job, 0)?;
        let Buffers {
            inputs, outputs, ..
        } = &self.buffers;
        // SAFETY: `place` made separate buffers in `memory`, with the lengths of the job's own.
        unsafe {
            for (buffer, input) in inputs.iter().zip(&job.inputs) {
                for repeat in 0..job.repeats {
                    buffer
                        .ptr
                        .add(repeat * input.len())
                        .copy_from_nonoverlapping(input.as_ptr(), input.len());
                }
            }
            // The job before may have left the right answer here.
            for buffer in outputs {
                buffer.ptr.write_bytes(0, buffer.len);
            }
            job.call(&self.buffers)?;
            for (buffer, expected) in outputs.iter().zip(&job.outputs) {
                let output = std::slice::from_raw_parts(buffer.ptr, buffer.len);
                ensure!(
                    output.chunks(expected.len()).all(|part| part == expected),
                    "{name} gives wrong bytes"
                );
            }
        }
        Ok(())
    }

    /// Times `calls` calls on whatever bytes are there: no kernel's speed depends on their values.
    pub(super) fn time(&mut self, job: &Job, cache: Cache, calls: u64) -> Result<Duration> {
        self.buffers.verifying = false;
        let footprint = self.place(job, 0)?;
        let start = Instant::now();
        for _ in 0..calls {
            if cache == Cache::Cold {
                if self.cursor + footprint > self.memory.len() - PAGE_BYTES {
                    self.cursor = 0;
                }
                self.cursor += self.place(job, self.cursor)?;
            }
            // SAFETY: `place` made these buffers for this job.
            unsafe { job.call(&self.buffers) }?;
        }
        Ok(start.elapsed())
    }

    /// Lays the job's buffers end to end from `offset`, and returns the bytes that they take.
    fn place(&mut self, job: &Job, offset: usize) -> Result<usize> {
        let memory = self.memory.as_mut_ptr();
        let first_page = memory.wrapping_add(memory.align_offset(PAGE_BYTES));
        let mut end = offset;
        let mut take = |shard: &Vec<u8>| {
            let buffer = Buffer {
                ptr: first_page.wrapping_add(end),
                len: shard.len() * job.repeats,
            };
            end += buffer.len.next_multiple_of(LINE_BYTES);
            buffer
        };
        let Buffers {
            inputs,
            outputs,
            input_pointers,
            output_pointers,
            ..
        } = &mut self.buffers;
        refill(inputs, job.inputs.iter().map(&mut take));
        refill(outputs, job.outputs.iter().map(&mut take));
        refill(
            input_pointers,
            inputs.iter().map(|buffer| buffer.ptr.cast_const()),
        );
        refill(output_pointers, outputs.iter().map(|buffer| buffer.ptr));
        let room = self.memory.len() - PAGE_BYTES;
        ensure!(end <= room, "the buffers of one call exceed {room} bytes");
        Ok((end - offset).next_multiple_of(PAGE_BYTES))
    }
}

fn refill<T>(list: &mut Vec<T>, items: impl Iterator<Item = T>) {
    list.clear();
    list.extend(items);
}
