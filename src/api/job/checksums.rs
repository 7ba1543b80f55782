//! The checksums of a job's operands: those that it compares, and those that it writes.

use std::ops::Range;

use super::CheckedJob;
use super::check::MAX_OPERAND_BYTES;
use super::forms::{Form, require};
use super::operand::Operand;
use crate::base::{Error, Result};
use crate::exec::{Binding, Checksums};

impl Form<'_> {
    /// The bytes of a stripe that the job uses.
    pub(super) fn used(&self, binding: &Binding) -> impl Iterator<Item = Range<u64>> {
        let (runs, bytes) = match self.uses_all() {
            true => (1, self.bytes),
            false => (self.runs, self.run_bytes),
        };
        (0..runs).map(move |run| binding.offset(run)..binding.offset(run) + bytes)
    }
}

impl<'a> CheckedJob<'a> {
    /// Checks that a table of `given` checksums suits an operand that reaches into so many stripes.
    pub(super) fn check_table(
        &self,
        operand: &'a Operand<'a>,
        form: &Form<'a>,
        stripes: u64,
        given: usize,
    ) -> Result<()> {
        let (buffer, block) = (form.name, self.job.checksum_bytes);
        require(
            block > 0,
            buffer,
            "has checksums, but the job gives no length for their blocks",
        )?;
        Error::check_limit("bytes in a checksum's block", block, MAX_OPERAND_BYTES)?;
        let is_whole_blocks = |Range { start, end }: Range<u64>| {
            start.is_multiple_of(block) && (end.is_multiple_of(block) || end == form.bytes)
        };
        require(
            operand.checksums.is_none() || form.used(&form.bind(operand)).all(is_whole_blocks),
            buffer,
            "is whole and has checksums to write, but the window cuts through their blocks; cut windows \
             at whole blocks, in shards of an aligned length",
        )?;
        let needed = stripes.checked_sub(1).map_or(0, |before| {
            let last = operand.len() - before * form.stride(operand);
            before * form.bytes.div_ceil(block) + last.min(form.bytes).div_ceil(block)
        });
        if (given as u64) < needed {
            return Err(Error::TooFewChecksums {
                buffer,
                given: given as u64,
                needed,
            });
        }
        // Nothing else shows that data to encode has lost whole blocks.
        let may_be_cut = self.job.object_bytes == 0
            && self.work.encodes
            && operand.len() < form.end_of(operand, self.job.stripes);
        require(
            !may_be_cut || operand.stored.is_none_or(|it| it.len() as u64 == needed),
            buffer,
            "ends before its stored checksums do, so it may be cut",
        )
    }

    /// Compares every block that the window touches with its stored checksum, if it has one.
    pub(super) fn compare_checksums(&self) -> Result<()> {
        let block_bytes = self.job.checksum_bytes;
        for input in (0..self.work.inputs.count).filter(|&input| !self.is_cut(input)) {
            let (operand, form) = self.operand(input);
            let Some(stored) = operand.stored.filter(|_| operand.len() > 0) else {
                continue;
            };
            let binding = form.bind(operand);
            let compare = |stripe: u64, start: u64| {
                let block = stripe * form.bytes.div_ceil(block_bytes) + start / block_bytes;
                match binding.crc32c(stripe, start, block_bytes.min(form.bytes - start)) {
                    Some(found) if found != stored[block as usize] => Err(Error::BadChecksum {
                        buffer: form.name,
                        input,
                        block,
                    }),
                    _ => Ok(()),
                }
            };
            for stripe in 0..self.stripes {
                let mut done = 0;
                let starts = |run: Range<u64>| {
                    let first = done.max(run.start - run.start % block_bytes);
                    done = run.end.next_multiple_of(block_bytes);
                    (first..run.end).step_by(block_bytes as usize)
                };
                let mut starts = form.used(&binding).flat_map(starts);
                starts.try_for_each(|start| compare(stripe, start))?;
            }
        }
        Ok(())
    }

    pub(super) fn checksums(&self, operand: &Operand<'a>, form: &Form) -> Option<Checksums<'a>> {
        let table = operand.checksums.filter(|_| operand.len() > 0)?;
        Some(Checksums {
            table,
            block_bytes: self.job.checksum_bytes,
            per_stripe: form.bytes.div_ceil(self.job.checksum_bytes),
        })
    }

    /// Writes the checksums that the executor has not.
    pub(super) fn finish_checksums(&self, stripes: Range<u64>) {
        for index in self.all() {
            let (operand, form) = self.operand(index);
            let is_fused = self.fused[index / 64].get() >> (index % 64) & 1 == 1;
            let Some(checksums) = self.checksums(operand, &form).filter(|_| !is_fused) else {
                continue;
            };
            let binding = form.bind(operand);
            for stripe in stripes.clone() {
                form.used(&binding)
                    .for_each(|run| checksums.feed(&binding, stripe, run));
            }
        }
    }
}
