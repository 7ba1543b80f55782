//! Where a job reports what it finds: its verdicts, and a checksum that differs.

use super::failure::{Failure, Name, Result, refuse_if};
use super::job::{regrow_job, regrow_mismatch};
use super::overlap::Stretch;
use super::pointer::{self, Addresses, Array};
use super::sized;
use super::verify::regrow_verdict;
use crate::api::{CheckedJob, Context, Outcome, Verdict};
use crate::base::Error;

const VERDICT: &str = "job->verdict";
const MISMATCH: &str = "job->mismatch";

/// The fields of a job for that, known to suit its task.
pub(super) struct Findings<'a> {
    job: &'a regrow_job,
    /// The length of each verdict, or 0 if the task has none.
    verdict_bytes: usize,
}

impl<'a> Findings<'a> {
    /// # Safety
    ///
    /// Whatever the job points to and is not refused is there, as the header's rules have it.
    pub(super) unsafe fn new(job: &'a regrow_job, checked: &CheckedJob) -> Result<Self> {
        if !job.mismatch.is_null() {
            pointer::check(MISMATCH, job.mismatch)?;
            refuse_if(
                !checked.compares,
                MISMATCH,
                "is set, but no input compares checksums",
            )?;
        }
        let (count, mut verdict_bytes) = (job.verdict_count, 0);
        if checked.work.has_verdict() {
            refuse_if(
                count != 0 && count as u64 != job.stripe_count.max(1),
                "job->verdict_count",
                "must be 0, or the number of stripes",
            )?;
            // SAFETY: the caller's promise.
            verdict_bytes = unsafe { sized::span(VERDICT, job.verdict) }?.bytes;
            let bytes = verdict_bytes.saturating_mul(count);
            Array::new(VERDICT, job.verdict.cast::<u8>(), bytes)?;
        } else {
            let reason = "or its count is set, but the task checks nothing and has no verdict";
            refuse_if(!job.verdict.is_null() || count != 0, VERDICT, reason)?;
        }
        let findings = Self { job, verdict_bytes };
        for index in 1..count {
            let (name, verdict) = (Name::entry(VERDICT, index), findings.verdict(index));
            // SAFETY: the caller's promise, and each entry so far was as long as the first.
            if unsafe { sized::span(name, verdict) }?.bytes != verdict_bytes {
                return Err(Failure::UnequalSizes { name });
            }
        }
        Ok(findings)
    }

    fn verdict(&self, index: usize) -> *mut regrow_verdict {
        self.job
            .verdict
            .wrapping_byte_add(index * self.verdict_bytes)
    }

    /// The memory that may be written.
    pub(super) fn stretches(&self) -> [Stretch; 2] {
        let job = self.job;
        let verdict_bytes = self.verdict_bytes * job.verdict_count.max(1);
        let mismatch_bytes = size_of::<regrow_mismatch>() * usize::from(!job.mismatch.is_null());
        [
            Stretch::new(VERDICT, Addresses::new(job.verdict.cast(), verdict_bytes)),
            Stretch::new(
                MISMATCH,
                Addresses::new(job.mismatch.cast(), mismatch_bytes),
            ),
        ]
    }

    /// Does the job, and reports.
    ///
    /// # Safety
    ///
    /// The [`stretches`](Self::stretches) are writable, and overlap nothing else that the job names.
    pub(super) unsafe fn perform(&self, checked: &CheckedJob, context: &mut Context) -> Result<()> {
        // SAFETY: the caller's promise.
        let result = unsafe { self.write_verdicts(checked, context) };
        if let Err(Failure::Library(Error::BadChecksum { input, block, .. })) = result
            && !self.job.mismatch.is_null()
        {
            let input = input as u64;
            // SAFETY: the caller's promise.
            unsafe { pointer::out(MISMATCH, self.job.mismatch) }?
                .write(regrow_mismatch { input, block });
        }
        result
    }

    /// # Safety
    ///
    /// As for [`perform`](Self::perform).
    unsafe fn write_verdicts(&self, checked: &CheckedJob, context: &mut Context) -> Result<()> {
        // SAFETY: the caller's promise, for an index below the count.
        let write = |index, outcome| unsafe {
            sized::write(VERDICT, self.verdict(index), regrow_verdict::new(outcome))
        };
        if self.verdict_bytes == 0 {
            return Ok(checked.perform(context).map(drop)?);
        } else if self.job.verdict_count == 0 {
            return write(0, checked.perform(context)?);
        }
        let mut bad = checked.bad_stripes(context)?.into_iter().peekable();
        (0..self.job.verdict_count).try_for_each(|index| {
            let (verdict, stripe) = (Verdict::Consistent, index as u64);
            let found = bad.next_if(|outcome| outcome.stripe == stripe);
            write(index, found.unwrap_or(Outcome { verdict, stripe }))
        })
    }
}
