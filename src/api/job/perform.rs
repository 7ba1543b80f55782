//! Which programs each task runs, and on which of its operands.

use std::ops::Range;

use super::{Checked, Outcome, Task};
use crate::api::sum::{self, HEADER_BYTES};
use crate::api::{Code, Context, Plan, Update, Verdict};
use crate::base::buffers::PerShard;
use crate::base::memory::{Vec, guarded};
use crate::base::{ErrorKind, Result};
use crate::exec::{
    Binding, Bindings, Execution, Fingerprints, Mismatch, Rows, Scratch, Tuning, Workspace,
};
use crate::program::Program;

/// From this width on, checksums are computed block by block. Narrower rows are one block anyway.
const FUSE_FROM_BYTES: usize = 8192;

/// This much stays in a level 2 cache.
const BATCH_BYTES: u64 = 512 << 10;

/// Some of a job's stripes, to work on or to measure the scratch of.
struct Batch<'a> {
    checked: &'a Checked<'a>,
    stripes: Range<u64>,
    tuning: Tuning,
    /// If set, nothing is run.
    scratch: Option<Scratch>,
}

impl<'a> Checked<'a> {
    /// Where the rows of an operand are.
    #[inline(always)]
    pub(in crate::api) fn binding(&self, index: usize) -> Binding<'a> {
        let (operand, form) = self.operand(index);
        Self::bind(&operand, &form)
    }

    /// The same, for a program that goes through all of them, and can compute their checksums.
    #[inline(always)]
    fn fusing(&self, index: usize) -> Binding<'a> {
        let (operand, form) = self.operand(index);
        let mut binding = Self::bind(&operand, &form);
        if self.has_checksums
            && self.width >= FUSE_FROM_BYTES
            && self.width as u64 == self.span.width
            && (form.runs == 1 || form.run_bytes.is_multiple_of(self.job.checksum_bytes))
        {
            binding.checksums = self.checksums(&operand, &form);
            self.fused[index / 64].update(|bits| bits | 1 << (index % 64));
        }
        binding
    }

    /// Number `place` of some shards of `rows` rows that lie end to end in an operand, after `skipped` bytes.
    fn shard_within(&self, index: usize, skipped: u64, place: usize, rows: u64) -> Binding<'a> {
        Binding {
            origin: skipped + place as u64 * rows * self.span.width,
            rows: Rows::Even(self.span.width),
            ..self.binding(index)
        }
    }

    /// Those of `shards` operands, from number `first` on, that are neither absent nor cut.
    fn given(&self, first: usize, shards: usize) -> impl Iterator<Item = usize> {
        let is_usable = |index| !self.operands.get(index).is_absent() && !self.is_cut(index);
        (0..shards).filter(move |shard| is_usable(first + shard))
    }

    /// So many stripes stay in the cache while a job goes over them more than once.
    fn stripes_per_batch(&self) -> u64 {
        let copies = matches!(self.job.task, Task::Split(_) | Task::Join(_));
        if self.has_checksums || copies {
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
        let has_stages = matches!(self.job.task, Task::Update(_) | Task::UpdateCompute(_));
        if per_batch < self.stripes || has_stages {
            // One program on one batch reserves its own memory before it writes.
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
    fn run<'b>(
        &mut self,
        workspace: &mut Workspace,
        program: &Program,
        width: usize,
        binding: impl Fn(usize) -> Binding<'b>,
    ) -> Result<Option<Mismatch>> {
        let Checked {
            job,
            stripes,
            has_checksums,
            operands,
            ..
        } = self.checked;
        let mut hints = self.tuning.hints(program, width, *stripes, job.caching);
        let mut outputs = operands.all().skip(operands.inputs());
        let is_read_next = |index| operands.get(index).traits.checksums.is_some();
        hints.streams &= !(*has_checksums && outputs.any(is_read_next));
        let mut bindings = Bindings::new();
        bindings.extend((0..program.outer_rows().len()).map(binding));
        let run = Execution {
            program,
            width,
            stripes: self.stripes.clone(),
            tuning: &self.tuning,
            hints,
            bindings: &bindings,
        };
        match &mut self.scratch {
            Some(scratch) => *scratch = scratch.max(run.scratch()),
            None => return run.run(workspace),
        }
        Ok(None)
    }

    /// Copies the window of some rows, or adds it.
    fn copy(&self, from: Binding, to: Binding, rows: u64, adds: bool) {
        if self.scratch.is_none() {
            let (width, adding) = (self.checked.span.width, adds.then_some(self.tuning.kernel));
            to.fill(&from, self.stripes.clone(), rows as usize, width, adding);
        }
    }

    fn perform(&mut self, context: &mut Context) -> Result<Outcome> {
        let (job, width) = (self.checked, self.checked.width);
        let (inputs, in_order) = (job.operands.inputs(), |buffer| job.fusing(buffer));
        match job.job.task {
            Task::Encode(code) => {
                _ = self.run(context.workspace(), code.encoder()?, width, in_order)?
            }
            Task::EncodeShard(code, shard) => {
                self.run(
                    context.workspace(),
                    code.shard_encoder(shard)?,
                    width,
                    in_order,
                )?;
            }
            Task::Decode(code) => {
                let wanted: PerShard<usize> = job.given(inputs, code.shards()).collect();
                let output = |shard: usize| job.binding(inputs + shard);
                self.decode(
                    context,
                    code,
                    &wanted,
                    |shard| job.fusing(inputs + shard),
                    output,
                )?;
            }
            Task::Verify(code) => return self.verify(context, code),
            Task::Split(code) => {
                let (k, rows) = (code.data_shards(), code.sub_chunks());
                let data = |shard| job.shard_within(0, 0, shard, rows);
                let shard = |shard| {
                    if shard < k {
                        data(shard)
                    } else {
                        job.fusing(1 + shard)
                    }
                };
                self.run(context.workspace(), code.encoder()?, width, shard)?;
                for shard in job.given(1, k) {
                    self.copy(data(shard), job.binding(1 + shard), rows, false);
                }
            }
            Task::Join(code) => {
                // An object that ends within its first stripe has nothing in its later shards.
                let (object, shard_bytes) = (
                    job.binding(inputs).bytes.len(),
                    code.sub_chunks() * job.span.width,
                );
                let holds_some = |&shard: &usize| shard as u64 * shard_bytes < object;
                let wanted: PerShard<usize> = (0..code.data_shards()).filter(holds_some).collect();
                let data = |shard| job.shard_within(inputs, 0, shard, code.sub_chunks());
                self.decode(context, code, &wanted, data, data)?;
            }
            Task::Helper(plan, _) => job.with_widened_read(plan, |widened| {
                let helper = &plan.0.contributions[job.helper];
                let Some(program) = &helper.program else {
                    let read = widened.unwrap_or_else(|| job.binding(0));
                    self.copy(read, job.binding(1), helper.reads.len(), false);
                    return Ok(());
                };
                // A program skips parts of a widened read, so it cannot compute its checksums.
                let operand = |buffer| match (buffer, widened) {
                    (0, Some(read)) => read,
                    _ => job.fusing(buffer),
                };
                self.run(context.workspace(), program, width, operand)
                    .map(drop)
            })?,
            Task::Rebuild(plan) => {
                let places = plan.0.places();
                let operand = |buffer: usize| match buffer.checked_sub(inputs) {
                    None => job.fusing(buffer),
                    Some(rank) => job.fusing(inputs + usize::from(places[rank])),
                };
                self.run(
                    context.workspace(),
                    &plan.0.new_node()?.rebuild,
                    width,
                    operand,
                )?;
            }
            Task::Check(plan) => {
                let payload = |buffer| job.binding(buffer);
                let seen = self.run(context.workspace(), plan.check_program()?, width, payload)?;
                return Ok(
                    seen.map_or(Outcome::of(Verdict::Consistent), |seen| Outcome {
                        verdict: Verdict::Inconsistent,
                        stripe: seen.stripe,
                    }),
                );
            }
            Task::SumStart(plan)
            | Task::SumAdd(plan, _)
            | Task::SumMerge(plan)
            | Task::SumFinish(plan) => {
                self.sum(context, plan)?;
            }
            Task::Update(update) | Task::UpdateCompute(update) => self.update(context, update)?,
            Task::Fingerprint(code, _) => {
                let prints = Fingerprints {
                    shard: job.binding(0),
                    rows: code.sub_chunks() as usize,
                    columns: job.span.offset..job.span.offset + width as u64,
                    seed: job.job.seed,
                };
                match &mut self.scratch {
                    Some(scratch) => *scratch = scratch.max(Fingerprints::scratch()),
                    None => {
                        prints.write(context.workspace(), self.stripes.clone(), &job.binding(1))?
                    }
                }
            }
        }
        Ok(Outcome::of(Verdict::NotAsked))
    }

    /// Copies the old parities to the outputs, if the job has them, and adds the change to those.
    fn update(&mut self, context: &mut Context, update: &Update) -> Result<()> {
        let (job, inputs) = (self.checked, self.checked.operands.inputs());
        for old in (2..inputs).filter(|_| self.scratch.is_none()) {
            let (new, bytes) = (job.binding(inputs + old - 2), job.operand(old).1.bytes);
            new.fill(&job.binding(old), self.stripes.clone(), 1, bytes, None);
        }
        for part in update.parts() {
            let operand = |buffer: usize| {
                let index = buffer
                    .checked_sub(2)
                    .map_or(buffer, |parity| inputs + parity);
                let (origin, rows) =
                    update.rows(part, buffer, job.operands.get(index).traits.is_whole);
                Binding {
                    origin,
                    rows,
                    ..job.binding(index)
                }
            };
            let width = part.width.min(job.width);
            self.run(context.workspace(), &part.program, width, operand)?;
        }
        Ok(())
    }

    /// Gives the wanted shards from the inputs: by decoding those that are absent, and copying the rest.
    fn decode(
        &mut self,
        context: &mut Context,
        code: &Code,
        wanted: &[usize],
        decoded: impl Fn(usize) -> Binding<'a>,
        copied: impl Fn(usize) -> Binding<'a>,
    ) -> Result<()> {
        let job = self.checked;
        let mut present = PerShard::new();
        present.extend(job.given(0, code.shards()));
        let is_present = |shard: &usize| present.binary_search(shard).is_ok();
        let absent: PerShard<usize> = wanted
            .iter()
            .copied()
            .filter(|shard| !is_present(shard))
            .collect();
        if !absent.is_empty() {
            let (decoder, workspace) =
                match (code.decoder(context, &present, &absent), job.first_cut) {
                    (Err(error), Some(cut)) if error.kind() == ErrorKind::Unrecoverable => {
                        return Err(cut.beyond_decoding());
                    }
                    (solved, _) => solved?,
                };
            let operand = |buffer: usize| match decoder.sources.get(buffer) {
                Some(&shard) => job.fusing(shard),
                None => decoded(absent[buffer - decoder.sources.len()]),
            };
            self.run(workspace, &decoder.program, job.width, operand)?;
        }
        for shard in wanted.iter().copied().filter(is_present) {
            self.copy(job.binding(shard), copied(shard), code.sub_chunks(), false);
        }
        Ok(())
    }

    fn verify(&mut self, context: &mut Context, code: &Code) -> Result<Outcome> {
        let job = self.checked;
        let mut present = PerShard::new();
        present.extend(job.given(0, code.shards()));
        let (checker, workspace) = code.checker(context, &present)?;
        let unchecked = present
            .iter()
            .find(|shard| checker.sources.binary_search(shard).is_err());
        let shard = |buffer: usize| job.binding(present[buffer]);
        let seen = self.run(workspace, &checker.program, job.width, shard)?;
        Ok(match (seen, unchecked) {
            (Some(seen), _) => Outcome {
                verdict: code.locate(context, job, &present, seen)?,
                stripe: seen.stripe,
            },
            (None, Some(&shard)) => Outcome::of(Verdict::Unchecked(shard)),
            (None, None) => Outcome::of(Verdict::Consistent),
        })
    }

    fn sum(&mut self, context: &mut Context, plan: &Plan) -> Result<()> {
        let (job, rows) = (self.checked, plan.0.rebuilt.len());
        let (task, last) = (job.job.task, job.operands.inputs());
        // The sum that is read to the end, or else the one that is changed.
        let ours = if matches!(task, Task::SumFinish(_)) {
            0
        } else {
            last
        };
        let header = |stripe| {
            sum::next_header(
                plan,
                task,
                job.span,
                [job.binding(0), job.binding(ours)],
                stripe,
                job.job.tag,
            )
        };
        // If there are several batches, their scratch is measured first, so every header is checked then.
        self.stripes
            .clone()
            .try_for_each(|stripe| header(stripe).map(drop))?;
        let lost = |index, rank| job.shard_within(index, HEADER_BYTES as u64, rank, rows);
        let all_rows = rows * plan.lost().len() as u64;
        match task {
            Task::SumAdd(..) => {
                let operand = |buffer: usize| match buffer.checked_sub(1) {
                    None => job.fusing(0),
                    Some(rank) => lost(1, rank),
                };
                self.run(
                    context.workspace(),
                    plan.0.new_node()?.summand(job.helper)?,
                    job.width,
                    operand,
                )?;
            }
            Task::SumMerge(_) => self.copy(lost(0, 0), lost(1, 0), all_rows, true),
            Task::SumFinish(_) => {
                for (rank, &place) in plan.0.places().iter().enumerate() {
                    self.copy(
                        lost(0, rank),
                        job.binding(1 + usize::from(place)),
                        rows,
                        false,
                    );
                }
                return Ok(());
            }
            _ => {
                let zeros = Binding {
                    rows: Rows::Even(job.span.width),
                    ..Binding::nothing()
                };
                self.copy(zeros, lost(0, 0), all_rows, false);
            }
        }
        for stripe in self.stripes.clone().filter(|_| self.scratch.is_none()) {
            header(stripe)?.write(&job.binding(ours), stripe);
        }
        Ok(())
    }
}
