//! What each operand of a job must hold, and the check that it does.

use std::cell::Cell;

use super::ends::Cut;
use super::{Job, Task};
use crate::api::operand::{Operand, Operands};
use crate::api::{Plan, Update};
use crate::base::buffers::check_count;
use crate::base::{Buffer, Error, Result};
use crate::codes::Contribution;
use crate::exec::{Binding, FINGERPRINT_BYTES, FindRow, Rows};
use crate::plan::{Blocks, Places, Span};
use crate::program::{Layout, PACKED_BLOCK_BYTES, SubChunks};

/// No operand can be longer, so positions within one do not overflow.
pub(super) const MAX_OPERAND_BYTES: u64 = 1 << 62;

/// What an operand holds of one stripe.
#[derive(Clone, Copy)]
pub(in crate::api) struct Form<'a> {
    pub name: Buffer,
    pub bytes: u64,
    /// The job uses `runs` runs of `run_bytes` of them.
    origin: u64,
    rows: Rows<'a>,
    pub runs: usize,
    pub run_bytes: u64,
    is_optional: bool,
    /// Whether it is a whole payload of packed bits.
    is_packed: bool,
}

impl<'a> Form<'a> {
    /// Bytes that the job uses as they are, whatever its window.
    fn flat(name: Buffer, bytes: u64) -> Self {
        Self {
            name,
            bytes,
            origin: 0,
            rows: Rows::Even(bytes),
            runs: 1,
            run_bytes: bytes,
            is_optional: false,
            is_packed: false,
        }
    }

    /// The window of each of `rows` rows.
    #[inline(always)]
    fn rows(name: Buffer, rows: u64, span: Span, is_whole: bool) -> Self {
        let (stride, origin) = match is_whole {
            true => (span.sub_chunk_bytes, span.offset),
            false => (span.width, 0),
        };
        Self {
            origin,
            rows: Rows::Even(stride),
            runs: rows as usize,
            run_bytes: span.width,
            ..Self::flat(name, rows.saturating_mul(stride))
        }
    }

    /// The window of some of a shard's sub-chunks.
    #[inline]
    fn members(name: Buffer, set: &'a SubChunks, of: u64, span: Span, is_whole: bool) -> Self {
        let mut form = Self::rows(name, set.len(), span, is_whole);
        if is_whole {
            form.bytes = of * span.sub_chunk_bytes;
            match set.run_count() {
                1 => form.origin += set.member(0) * span.sub_chunk_bytes,
                _ => form.rows = Rows::Members(set, span.sub_chunk_bytes),
            }
        }
        form
    }

    #[inline(always)]
    fn payload(contribution: &Contribution, span: Span, is_whole: bool) -> Self {
        let (name, rows) = (
            Buffer::Payload(contribution.shard),
            contribution.payload_rows(),
        );
        if !contribution.is_packed() {
            return Self::rows(name, rows.into(), span, is_whole);
        }
        let bytes = |width| Layout::Packed.bytes(rows, width);
        let mut form = Self::flat(name, bytes(span.width));
        if is_whole {
            (form.bytes, form.origin) = (bytes(span.sub_chunk_bytes), bytes(span.offset));
            form.is_packed = true;
        }
        form
    }

    fn optional(self, is_optional: bool) -> Self {
        Self {
            is_optional,
            ..self
        }
    }

    #[inline(always)]
    fn is_left_out(&self, operand: &Operand) -> bool {
        self.is_optional && operand.is_absent()
    }

    pub(super) fn stride(&self, operand: &Operand) -> u64 {
        match operand.traits.stride {
            0 => self.bytes,
            stride => stride,
        }
    }

    /// Where so many stripes end. The last one needs no gap after it.
    pub(super) fn end_of(&self, operand: &Operand, stripes: u64) -> u64 {
        let stride = self.stride(operand);
        (stride.saturating_mul(stripes)).saturating_sub(stride - self.bytes)
    }

    pub(super) fn uses_all(&self) -> bool {
        self.runs as u64 * self.run_bytes == self.bytes
    }
}

impl FindRow for Places<'_> {
    fn offset(&self, row: usize) -> u64 {
        self.of(row) - self.of(0)
    }
}

/// A job and operands that are known to fit it.
pub(crate) struct Checked<'a> {
    pub(super) job: &'a Job<'a>,
    pub(super) operands: Operands<'a>,
    pub span: Span,
    /// The task's helper, if it has one.
    pub(super) helper: usize,
    /// These leave out what lies past the end of every operand.
    pub(super) stripes: u64,
    pub width: usize,
    /// All operands' parts of one stripe together.
    pub(super) stripe_bytes: u64,
    /// Whether some operand has checksums to write, and to compare.
    pub(super) has_checksums: bool,
    pub(super) compares: bool,
    /// A bit for each shard that ends too early to be used, and the first of them.
    pub(super) cut_shards: [u64; crate::base::MAX_SHARDS / 64],
    pub(super) first_cut: Option<Cut>,
    /// A bit for each operand whose checksums the executor computes.
    pub(super) fused: [Cell<u64>; 2 * crate::base::MAX_SHARDS / 64],
}

impl<'a> Checked<'a> {
    pub(super) fn new(job: &'a Job<'a>, operands: Operands<'a>) -> Result<Self> {
        if let Task::Rebuild(plan) = job.task {
            plan.0.new_node()?;
        } else if let Some(plan) = job.task.plan().filter(|_| job.task.is_on_sums()) {
            plan.check_can_sum()?;
        } else if let Task::Check(plan) = job.task {
            plan.check_program()?;
        }
        if job.tag != 0 && !job.task.is_on_sums() {
            let reason = "the job has a tag, but only sums carry one";
            return Err(Error::BadArguments { reason });
        }
        if (job.seed != 0) != matches!(job.task, Task::Fingerprint(..)) {
            let reason =
                "a fingerprint needs a random seed other than 0, and no other task takes one";
            return Err(Error::BadArguments { reason });
        }
        for ((what, needed), given) in job.task.operands().into_iter().zip(operands.counts()) {
            check_count(what, given, needed)?;
        }
        let (span, helper) = match job.task {
            Task::Encode(code) | Task::Decode(code) | Task::Verify(code) => {
                (job.window.span(code.sub_chunks())?, 0)
            }
            Task::EncodeShard(code, shard) => {
                code.check_is_data(shard)?;
                (job.window.span(code.sub_chunks())?, 0)
            }
            Task::Fingerprint(code, shard) => {
                let (shards, span) = (code.shards(), job.window.span(code.sub_chunks())?);
                if shard >= shards {
                    return Err(Error::NoSuchShard { shard, shards });
                }
                require(
                    span.width > 0,
                    Buffer::Shard(shard),
                    "is empty, so its fingerprint would vouch for nothing",
                )?;
                (span, 0)
            }
            Task::Split(code) | Task::Join(code) => {
                let span = job.window.span(code.sub_chunks())?;
                require(
                    span.width == span.sub_chunk_bytes,
                    Buffer::Object,
                    "needs a window of whole shards",
                )?;
                (span, 0)
            }
            Task::Helper(plan, shard) | Task::SumAdd(plan, shard) => {
                let helper = plan.helper_index(shard)?;
                (plan.span(job.window)?, helper)
            }
            Task::Rebuild(plan)
            | Task::Check(plan)
            | Task::SumStart(plan)
            | Task::SumMerge(plan)
            | Task::SumFinish(plan) => (plan.span(job.window)?, 0),
            Task::Update(update) | Task::UpdateCompute(update) => {
                check_update(job, update, operands)?;
                (update.span(job.window)?, 0)
            }
        };
        let mut checked = Self {
            job,
            operands,
            span,
            helper,
            stripes: 0,
            width: 0,
            stripe_bytes: 0,
            has_checksums: false,
            compares: false,
            cut_shards: Default::default(),
            first_cut: None,
            fused: Default::default(),
        };
        let (mut longest, mut has_ends) = (0, job.object_bytes != 0);
        for index in operands.all() {
            let (operand, form) = checked.operand(index);
            if form.is_left_out(&operand) {
                let reason = "has stored checksums but no bytes; for an absent shard, give neither";
                require(
                    operand.traits.stored.is_none_or(<[_]>::is_empty),
                    form.name,
                    reason,
                )?;
                continue;
            }
            let stripes = checked.check(&operand, &form)?;
            checked.stripes = checked.stripes.max(stripes);
            checked.stripe_bytes = checked.stripe_bytes.saturating_add(form.bytes);
            checked.has_checksums |= operand.traits.checksums.is_some();
            checked.compares |= operand.traits.stored.is_some();
            has_ends |= operand.traits.is_short;
            longest = longest.max(operand.bytes.len());
        }
        if has_ends && let Some(shape) = job.task.shape() {
            checked.check_ends(shape)?;
        }
        if let (Task::Verify(code), 0) = (job.task, span.width) {
            return Err(Error::TooFewShards {
                available: 0,
                needed: code.data_shards() + 1,
            });
        }
        // A byte of a payload stands for at most eight columns.
        let reached = longest
            .saturating_mul(8)
            .next_multiple_of(PACKED_BLOCK_BYTES as u64);
        checked.width = span.width.min(reached) as usize;
        Ok(checked)
    }

    #[inline(always)]
    pub(super) fn operand(&self, index: usize) -> (Operand<'a>, Form<'a>) {
        let operand = self.operands.get(index);
        (operand, self.form(index, operand.traits.is_whole))
    }

    /// What an operand holds of each stripe.
    #[cfg(feature = "ffi")]
    pub(crate) fn stripe_bytes_of(&self, index: usize) -> u64 {
        self.operand(index).1.bytes
    }

    /// The blocks of a helper's input, if that is its ranges joined and they are wider than the window.
    #[inline]
    fn widened(&self, plan: &Plan, is_whole: bool) -> Option<Blocks> {
        let blocks = plan.0.blocks(self.span).filter(|_| !is_whole)?;
        let needed = plan.0.contributions[self.helper].read_bytes(self.span.width);
        (plan.reads(self.helper, self.span).bytes() > needed).then_some(blocks)
    }

    /// Passes on where the rows of such an input are. What finds them lives on the stack.
    #[inline]
    pub(super) fn with_widened_read<T>(
        &self,
        plan: &Plan,
        work: impl FnOnce(Option<Binding>) -> T,
    ) -> T {
        let Some(blocks) = self.widened(plan, self.operands.get(0).traits.is_whole) else {
            return work(None);
        };
        let reads = &plan.0.contributions[self.helper].reads;
        let places = Places::new(reads, self.span, blocks);
        work(Some(Binding {
            origin: places.of(0),
            rows: Rows::Computed(&places),
            ..self.binding(0)
        }))
    }

    #[inline(always)]
    fn form(&self, index: usize, is_whole: bool) -> Form<'a> {
        let (span, output) = (self.span, index.checked_sub(self.operands.inputs()));
        let shard =
            |code: &crate::api::Code, name| Form::rows(name, code.sub_chunks(), span, is_whole);
        let object = |code: &crate::api::Code| {
            let shard_bytes = code.sub_chunks() * span.width;
            Form::flat(
                Buffer::Object,
                shard_bytes.saturating_mul(code.data_shards() as u64),
            )
        };
        let sum = |plan: &Plan| Form::flat(Buffer::Sum, plan.sum_bytes_for(span));
        match (self.job.task, output) {
            (Task::Encode(code), None) => shard(code, Buffer::Shard(index)),
            (Task::EncodeShard(code, given) | Task::Fingerprint(code, given), None) => {
                shard(code, Buffer::Shard(given))
            }
            (Task::Fingerprint(code, _), Some(_)) => Form::flat(
                Buffer::Fingerprint,
                code.sub_chunks() * FINGERPRINT_BYTES as u64,
            ),
            (Task::Encode(code) | Task::EncodeShard(code, _), Some(parity)) => {
                shard(code, Buffer::Output(code.data_shards() + parity))
            }
            (Task::Decode(code) | Task::Join(code), None) | (Task::Verify(code), _) => {
                shard(code, Buffer::Shard(index)).optional(true)
            }
            (Task::Decode(code), Some(at)) => shard(code, Buffer::Output(at)).optional(true),
            (Task::Split(code), Some(at)) => {
                shard(code, Buffer::Output(at)).optional(at < code.data_shards())
            }
            (Task::Split(code), None) | (Task::Join(code), Some(_)) => object(code),
            (Task::Helper(plan, shard), None) if self.widened(plan, is_whole).is_some() => {
                Form::flat(Buffer::Read(shard), plan.reads(self.helper, span).bytes())
            }
            (Task::Helper(plan, shard), None) => {
                let reads = &plan.0.contributions[self.helper].reads;
                Form::members(
                    Buffer::Read(shard),
                    reads,
                    plan.sub_chunks(),
                    span,
                    is_whole,
                )
            }
            (Task::Helper(plan, _), Some(_)) | (Task::SumAdd(plan, _), None) => {
                Form::payload(&plan.0.contributions[self.helper], span, is_whole)
            }
            (Task::Rebuild(plan), None) | (Task::Check(plan), _) => {
                Form::payload(plan.0.payload(index), span, is_whole)
            }
            (Task::Rebuild(plan) | Task::SumFinish(plan), Some(at)) => {
                let name = Buffer::Output(plan.lost()[at]);
                Form::members(name, &plan.0.rebuilt, plan.sub_chunks(), span, is_whole)
            }
            (
                Task::SumStart(plan)
                | Task::SumAdd(plan, _)
                | Task::SumMerge(plan)
                | Task::SumFinish(plan),
                _,
            ) => sum(plan),
            (Task::Update(update) | Task::UpdateCompute(update), _) => {
                let (name, bytes) = update.operand(index, output, is_whole);
                Form::flat(name, bytes).optional(index >= 2)
            }
        }
    }

    /// Checks an operand, and returns how many stripes it reaches into.
    #[inline(always)]
    fn check(&self, operand: &Operand<'a>, form: &Form<'a>) -> Result<u64> {
        let (buffer, bytes, stripes) = (form.name, operand.bytes.len(), self.job.stripes);
        let (traits, stride) = (operand.traits, form.stride(operand));
        if stride < form.bytes {
            return Err(Error::StrideTooShort {
                buffer,
                stride,
                needed_bytes: form.bytes,
            });
        }
        if bytes > 0 && form.bytes == 0 && self.span.sub_chunk_bytes == 0 {
            return Err(Error::NoShardLength { buffer, bytes });
        }
        let (least, most) = (
            form.end_of(operand, stripes),
            stride.saturating_mul(stripes),
        );
        // No object's length can vouch for the end of an update's operand.
        let may_end_early =
            (traits.is_short && self.job.task.shape().is_some()) || buffer == Buffer::Object;
        if bytes > most || (bytes < least && !may_end_early) {
            return Err(Error::WrongLength {
                buffer,
                bytes,
                needed_bytes: least,
            });
        }
        Error::check_limit("bytes in an operand", most.max(stride), MAX_OPERAND_BYTES)?;
        require(
            !traits.is_short || !matches!(buffer, Buffer::Sum | Buffer::Fingerprint),
            buffer,
            "cannot be short",
        )?;
        let Span {
            sub_chunk_bytes,
            offset,
            width,
        } = self.span;
        let is_cut_at = |step: u64| {
            offset.is_multiple_of(step)
                && (width.is_multiple_of(step) || offset + width == sub_chunk_bytes)
        };
        if form.is_packed && !is_cut_at(PACKED_BLOCK_BYTES as u64) {
            return Err(Error::BadCut {
                buffer,
                offset,
                width,
                step: PACKED_BLOCK_BYTES as u64,
            });
        }
        let reached = match stripes {
            _ if bytes == 0 || form.bytes == 0 => 0,
            1 => 1,
            _ => bytes.div_ceil(stride),
        };
        let tables = [
            traits.checksums.map(<[_]>::len),
            traits.stored.map(<[_]>::len),
        ];
        for given in tables.into_iter().flatten() {
            self.check_table(operand, form, reached, given)?;
        }
        Ok(reached)
    }

    #[inline(always)]
    pub(super) fn bind(operand: &Operand<'a>, form: &Form<'a>) -> Binding<'a> {
        let is_left_out = form.is_left_out(operand);
        Binding {
            // The stride of an operand that is left out has not been checked.
            stripe_stride: if is_left_out {
                form.bytes
            } else {
                form.stride(operand)
            },
            origin: form.origin,
            rows: form.rows,
            is_left_out,
            ..Binding::whole(operand.bytes, 0)
        }
    }
}

/// Refuses an update that would leave a parity wrong, or all of them as they are.
fn check_update(job: &Job, update: &Update, operands: Operands) -> Result<()> {
    let refuse = |reason| Err(Error::BadArguments { reason });
    let (inputs, parities) = (operands.inputs(), 0..update.parity_shards());
    let is_whole = |index| operands.get(index).traits.is_whole;
    if job.object_bytes != 0 {
        return refuse("an update takes no object's length");
    } else if update.is_empty() && operands.all().any(is_whole) {
        return refuse(
            "the update's range is empty, so it would pass over any change of a whole shard",
        );
    }
    let is_left_out = |parity| operands.get(inputs + parity).bytes.len() == 0;
    if (parities.clone()).all(|parity| is_left_out(parity) && update.changes(parity)) {
        return refuse("every parity shard is left out, so the update would do nothing");
    }
    for parity in parities.filter(|&parity| inputs > 2 && !is_left_out(parity)) {
        let (old, new) = (operands.get(2 + parity), operands.get(inputs + parity));
        require(
            old.traits.is_whole == new.traits.is_whole && !old.is_absent(),
            update.operand(2 + parity, None, false).0,
            "must be given for its output, and be whole if that is whole",
        )?;
    }
    Ok(())
}

pub(super) fn require(condition: bool, buffer: Buffer, reason: &'static str) -> Result<()> {
    if !condition {
        return Err(Error::BadOperand { buffer, reason });
    }
    Ok(())
}
