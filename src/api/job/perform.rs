//! Runs the stages of a job, a batch of stripes at a time.

use std::ops::Range;
use std::slice::from_ref;

use super::lower::{Stage, Wiring};
use super::{CheckedJob, Outcome};
use crate::api::sum::HeaderChange;
use crate::api::{Code, Context, Plan, Update, Verdict};
use crate::base::buffers::PerShard;
use crate::base::memory::{Vec, guarded};
use crate::base::{ErrorKind, MAX_SHARDS, Result};
use crate::codes::Payload;
use crate::exec::{
    Binding, Bindings, Execution, FindRow, Fingerprints, Mismatch, Rows, Scratch, Tuning, Workspace,
};
use crate::plan::Places;
use crate::program::Program;

/// From this width on, checksums are computed block by block. Narrower rows are one block anyway.
const FUSE_FROM_BYTES: usize = 8192;

/// This much stays in a level 2 cache.
const BATCH_BYTES: u64 = 512 << 10;

/// Some of a job's stripes, to work on or to measure the scratch of.
struct Batch<'a> {
    checked: &'a CheckedJob<'a>,
    stripes: Range<u64>,
    tuning: Tuning,
    /// If set, nothing is run.
    scratch: Option<Scratch>,
}

impl FindRow for Places<'_> {
    fn offset(&self, row: usize) -> u64 {
        self.of(row) - self.of(0)
    }
}

impl<'a> CheckedJob<'a> {
    /// Where a stage's `nth` buffer is. A program that goes through all its rows `fuses`: it
    /// computes their checksums while they are in the cache.
    #[inline(always)]
    fn wired(&self, wiring: Wiring, nth: usize, fuses: bool) -> Binding<'a> {
        let width = self.work.span.width;
        let index = match wiring {
            Wiring::Operands(first) => first + nth,
            Wiring::Ascending(first, plan) => first + usize::from(plan.0.places()[nth]),
            Wiring::Within(operand, skipped, rows) => {
                let (origin, rows) = (skipped + nth as u64 * rows * width, Rows::Even(width));
                return Binding {
                    origin,
                    rows,
                    ..self.binding(operand)
                };
            }
            Wiring::Zeros => return Binding::zeros(width),
        };
        let (operand, form) = self.operand(index);
        let mut binding = form.bind(operand);
        if fuses
            && self.has_checksums
            && self.width >= FUSE_FROM_BYTES
            && self.width as u64 == width
            && (form.runs == 1 || form.run_bytes.is_multiple_of(self.job.checksum_bytes))
        {
            binding.checksums = self.checksums(operand, &form);
            self.fused[index / 64].update(|bits| bits | 1 << (index % 64));
        }
        binding
    }

    /// The inputs that are neither absent nor cut.
    fn present(&self) -> impl Iterator<Item = usize> {
        (0..self.work.inputs.count).filter(|&it| !self.get(it).is_absent() && !self.is_cut(it))
    }

    /// So many stripes stay in the cache while a job goes over them more than once.
    fn stripes_per_batch(&self) -> u64 {
        if self.has_checksums || self.work.object().is_some() {
            return (BATCH_BYTES / self.stripe_bytes.max(1)).max(1);
        }
        self.stripes.max(1)
    }

    fn batch(&'a self, context: &Context, first: u64, scratch: Option<Scratch>) -> Batch<'a> {
        Batch {
            checked: self,
            stripes: first
                ..self
                    .stripes
                    .min(first.saturating_add(self.stripes_per_batch())),
            tuning: *context.tuning(),
            scratch,
        }
    }

    pub(crate) fn scratch(&'a self, context: &mut Context) -> Result<Scratch> {
        let mut most = Scratch::default();
        // Operands can end early in the last batches, which changes what those need.
        for first in (0..self.stripes.max(1)).step_by(self.stripes_per_batch() as usize) {
            let mut batch = self.batch(context, first, Some(most));
            batch.perform(context)?;
            most = batch.scratch.unwrap_or(most);
        }
        Ok(most)
    }

    /// Does the job. One that verifies or checks stops at the first damaged stripe.
    #[inline]
    pub(crate) fn perform(&'a self, context: &mut Context) -> Result<Outcome> {
        self.perform_listing(context, None)
    }

    /// Verifies or checks every stripe, and lists those that are not consistent.
    pub(crate) fn bad_stripes(&'a self, context: &mut Context) -> Result<Vec<Outcome>> {
        let mut bad = Vec::new();
        let others = self.perform_listing(context, Some(&mut bad))?.verdict;
        if let Verdict::Unchecked(shard) = others {
            let mut damaged = bad.into_iter().peekable();
            let on = |stripe| {
                let verdict = Verdict::Unchecked(shard);
                (damaged.next_if(|it| it.stripe == stripe)).unwrap_or(Outcome { verdict, stripe })
            };
            return guarded(|| Ok((0..self.job.stripes).map(on).collect()));
        }
        Ok(bad)
    }

    /// With a list for the damaged stripes, the outcome is that of all the others.
    fn perform_listing(
        &'a self,
        context: &mut Context,
        mut damaged: Option<&mut Vec<Outcome>>,
    ) -> Result<Outcome> {
        if self.compares {
            self.compare_checksums()?;
        }
        let per_batch = self.stripes_per_batch();
        let copies_parities = self.work.inputs.count > 2;
        let writes_twice = |update: &Update| copies_parities || update.parts().len() > 1;
        let is_site = matches!(self.work.stages[0], Some(Stage::HelpAt(..)));
        if per_batch < self.stripes || is_site || self.work.update().is_some_and(writes_twice) {
            // Nothing may fail after the first write. One program on one batch sees to that itself.
            let scratch = self.scratch(context)?;
            context.workspace().reserve(scratch)?;
        }
        let mut outcome = Outcome::of(Verdict::NotAsked);
        for first in (0..self.stripes.max(1)).step_by(per_batch as usize) {
            let mut batch = self.batch(context, first, None);
            let stripes = batch.stripes.clone();
            if !outcome.verdict.is_damage() {
                outcome = batch.perform(context)?;
            }
            while let Some(damaged) = damaged.as_mut().filter(|_| outcome.verdict.is_damage()) {
                batch.stripes.start = outcome.stripe + 1;
                guarded(|| {
                    damaged.push(outcome);
                    Ok(())
                })?;
                outcome = batch.perform(context)?;
            }
            if self.has_checksums {
                self.finish_checksums(stripes);
            }
        }
        Ok(outcome)
    }
}

impl<'a> Batch<'a> {
    fn perform(&mut self, context: &mut Context) -> Result<Outcome> {
        // If there are several batches, their scratch is measured first, so every header is checked then.
        self.sum_headers(false)?;
        let mut outcome = Outcome::of(Verdict::NotAsked);
        for stage in self.checked.work.stages.iter().flatten() {
            outcome = self.stage(context, stage)?;
        }
        self.sum_headers(self.scratch.is_none())?;
        Ok(outcome)
    }

    fn stage(&mut self, context: &mut Context, stage: &Stage) -> Result<Outcome> {
        let (job, width) = (self.checked, self.checked.width);
        match *stage {
            Stage::Run(program, from, to) => {
                let buffer = |index: usize| match index.checked_sub(program.input_rows().len()) {
                    None => job.wired(from, index, true),
                    Some(output) => job.wired(to, output, true),
                };
                self.run(context.workspace(), program, width, buffer)?;
            }
            Stage::Copy {
                from,
                to,
                count,
                rows,
                adds,
            } => {
                for nth in 0..count {
                    self.copy(
                        job.wired(from, nth, false),
                        job.wired(to, nth, false),
                        rows,
                        adds,
                    );
                }
            }
            Stage::Help(plan, index) => self.help(context, plan, &plan.0.due[index], false)?,
            Stage::HelpAt(plan, site) => {
                let leads = |it: &Payload| {
                    it.joint()
                        .is_none_or(|joint| joint.members[0].shard == it.shard)
                };
                for (_, helper) in plan.0.helpers_at(site).filter(|it| leads(it.1)) {
                    self.help(context, plan, helper, true)?;
                }
            }
            Stage::Compare(program) => {
                let found = self.run(context.workspace(), program, width, |it| job.binding(it))?;
                return Ok(
                    found.map_or(Outcome::of(Verdict::Consistent), |found| Outcome {
                        verdict: Verdict::Inconsistent,
                        stripe: found.stripe,
                    }),
                );
            }
            Stage::Verify(code) => return self.verify(context, code),
            Stage::Decode { code, to, count } => self.decode(context, code, to, count)?,
            Stage::Update(update) => self.update(context, update)?,
            Stage::Fingerprint => self.fingerprint(context)?,
        }
        Ok(Outcome::of(Verdict::NotAsked))
    }

    fn run<'b>(
        &mut self,
        workspace: &mut Workspace,
        program: &Program,
        width: usize,
        binding: impl Fn(usize) -> Binding<'b>,
    ) -> Result<Option<Mismatch>> {
        let job = self.checked;
        let mut hints = self
            .tuning
            .hints(program, width, job.stripes, job.job.caching);
        let is_read_next = |output| job.get(output).checksums.is_some();
        hints.streams &= !(job.has_checksums && job.outputs().any(is_read_next));
        let mut bindings = Bindings::new();
        bindings.extend((0..program.buffer_rows().len()).map(binding));
        let execution = Execution {
            program,
            width,
            stripes: self.stripes.clone(),
            tuning: &self.tuning,
            hints,
            bindings: &bindings,
        };
        match &mut self.scratch {
            Some(scratch) => *scratch = scratch.max(execution.scratch()),
            None => return execution.run(workspace),
        }
        Ok(None)
    }

    /// Copies the window of some rows, or adds it.
    fn copy(&self, from: Binding, to: Binding, rows: u64, adds: bool) {
        if self.scratch.is_none() && !to.is_left_out {
            let (width, adding) = (
                self.checked.work.span.width,
                adds.then_some(self.tuning.kernel),
            );
            to.fill(&from, self.stripes.clone(), rows as usize, width, adding);
        }
    }

    /// Makes a helper's payload, or all those of its joint. For a site, the inputs go by their shards,
    /// and the payloads lie in one output.
    #[inline(never)]
    fn help(
        &mut self,
        context: &mut Context,
        plan: &Plan,
        helper: &Payload,
        is_site: bool,
    ) -> Result<()> {
        let (job, span) = (self.checked, self.checked.work.span);
        let (members, senders, program) = match helper.joint() {
            Some(joint) => (&joint.members[..], &joint.senders[..], Some(&joint.program)),
            None => (from_ref(helper), from_ref(&helper.shard), helper.program()),
        };
        let operand = |member: &Payload| if is_site { member.shard } else { 0 };
        let (mut marks, mut widened) = ([0; MAX_SHARDS], PerShard::new());
        for (member, marks) in members
            .iter()
            .zip(marks.chunks_mut(MAX_SHARDS / members.len()))
        {
            let blocks = plan.widened(plan.helper_index(member.shard)?, span);
            let blocks = blocks.filter(|_| !job.get(operand(member)).is_whole);
            widened.push(blocks.map(|blocks| Places::new(&member.reads, span, blocks, marks)));
        }
        let buffer = |index: usize| match (widened.get(index), index.wrapping_sub(members.len())) {
            // A program skips parts of a widened read, so it cannot compute its checksums.
            (Some(Some(places)), _) => Binding {
                origin: places.of(0),
                rows: Rows::Computed(places),
                ..job.binding(operand(&members[index]))
            },
            (Some(None), _) => job.wired(
                Wiring::Operands(0),
                operand(&members[index]),
                program.is_some(),
            ),
            (None, output) if is_site => {
                let offset = plan.0.offset_of(senders[output], span.width);
                job.wired(Wiring::Within(plan.shards(), offset, 0), 0, false)
            }
            (None, _) => job.wired(Wiring::Operands(1), 0, program.is_some()),
        };
        match program {
            Some(program) => drop(self.run(context.workspace(), program, job.width, buffer)?),
            None => self.copy(buffer(0), buffer(1), helper.reads.len(), false),
        }
        Ok(())
    }

    /// Gives the wanted shards: by decoding those that are absent, and copying the rest.
    fn decode(
        &mut self,
        context: &mut Context,
        code: &Code,
        to: Wiring,
        count: usize,
    ) -> Result<()> {
        let job = self.checked;
        let is_wanted = |&shard: &usize| match to {
            Wiring::Operands(first) => !job.get(first + shard).is_absent(),
            // An object that ends within its first stripe has nothing in its later shards.
            _ => job.wired(to, shard, false).has_bytes(),
        };
        let (mut present, mut absent) = (PerShard::new(), PerShard::new());
        present.extend(job.present());
        let is_present = |shard: &usize| present.binary_search(shard).is_ok();
        absent.extend(
            (0..count)
                .filter(|shard| !is_present(shard))
                .filter(is_wanted),
        );
        if !absent.is_empty() {
            let (decoder, workspace) =
                match (code.decoder(context, &present, &absent), job.first_cut) {
                    (Err(error), Some(cut)) if error.kind() == ErrorKind::Unrecoverable => {
                        return Err(cut.beyond_decoding());
                    }
                    (solved, _) => solved?,
                };
            let buffer = |index: usize| match decoder.sources.get(index) {
                Some(&shard) => job.wired(Wiring::Operands(0), shard, true),
                None => job.wired(to, absent[index - decoder.sources.len()], true),
            };
            self.run(workspace, &decoder.program, job.width, buffer)?;
        }
        for shard in (0..count).filter(is_present).filter(is_wanted) {
            self.copy(
                job.binding(shard),
                job.wired(to, shard, false),
                code.sub_chunks(),
                false,
            );
        }
        Ok(())
    }

    fn verify(&mut self, context: &mut Context, code: &Code) -> Result<Outcome> {
        let job = self.checked;
        let mut present = PerShard::new();
        present.extend(job.present());
        let (checker, workspace) = code.checker(context, &present)?;
        let unchecked = present
            .iter()
            .find(|shard| checker.sources.binary_search(shard).is_err());
        let shard = |buffer: usize| job.binding(present[buffer]);
        let found = self.run(workspace, &checker.program, job.width, shard)?;
        Ok(match (found, unchecked) {
            (Some(found), _) => Outcome {
                verdict: code.locate(context, job, &present, found)?,
                stripe: found.stripe,
            },
            (None, Some(&shard)) => Outcome::of(Verdict::Unchecked(shard)),
            (None, None) => Outcome::of(Verdict::Consistent),
        })
    }

    /// Copies the old parities to the outputs, if the job has them, and adds the change to those.
    fn update(&mut self, context: &mut Context, update: &Update) -> Result<()> {
        let (job, inputs) = (self.checked, self.checked.work.inputs.count);
        for (old, new) in (2..inputs)
            .zip(job.outputs())
            .filter(|_| self.scratch.is_none())
        {
            let bytes = job.stripe_bytes_of(old);
            job.binding(new)
                .fill(&job.binding(old), self.stripes.clone(), 1, bytes, None);
        }
        for part in update.parts() {
            let buffer = |index: usize| {
                let operand = index.checked_sub(2).map_or(index, |parity| inputs + parity);
                let (origin, rows) = update.rows(part, index, job.get(operand).is_whole);
                Binding {
                    origin,
                    rows,
                    ..job.binding(operand)
                }
            };
            self.run(
                context.workspace(),
                &part.program,
                part.width.min(job.width),
                buffer,
            )?;
        }
        Ok(())
    }

    fn fingerprint(&mut self, context: &mut Context) -> Result<()> {
        let (job, offset) = (self.checked, self.checked.work.span.offset);
        if let Some(scratch) = &mut self.scratch {
            *scratch = scratch.max(Fingerprints::scratch());
            return Ok(());
        }
        let prints = Fingerprints {
            shard: job.binding(0),
            rows: job.work.shape.sub_chunks,
            columns: offset..offset + job.width as u64,
            seed: job.job.seed,
        };
        prints.write(context.workspace(), self.stripes.clone(), &job.binding(1))
    }

    /// Checks that each stripe's sum allows the change, if the job is on sums, and perhaps makes it.
    fn sum_headers(&self, writes: bool) -> Result<()> {
        let job = self.checked;
        let Some((plan, change)) = job.work.header else {
            return Ok(());
        };
        // A sum that is finished is only read. Any other is the output.
        let is_input = matches!(change, HeaderChange::Finish);
        let sum = job.binding(if is_input { 0 } else { job.work.inputs.count });
        for stripe in self.stripes.clone() {
            let header = change.apply(
                plan,
                job.work.span,
                [&job.binding(0), &sum],
                stripe,
                job.job.tag,
            )?;
            if writes && !is_input {
                header.write(&sum, stripe);
            }
        }
        Ok(())
    }
}
