//! The check that a job's operands fit its work, made before anything is written.

use std::cell::Cell;
use std::ops::Range;

use super::ends::Cut;
use super::forms::{Form, require};
use super::lower::{Stage, Work};
use super::operand::Operand;
use super::{Input, Job, Output};
use crate::api::Update;
use crate::base::{Buffer, Error, Result};
use crate::exec::Binding;
use crate::plan::Span;
use crate::program::PACKED_BLOCK_BYTES;

/// No operand can be longer, so positions within one do not overflow.
pub(super) const MAX_OPERAND_BYTES: u64 = 1 << 62;

/// A job and operands that are known to fit it.
pub(crate) struct CheckedJob<'a> {
    pub(super) job: &'a Job<'a>,
    pub(crate) work: &'a Work<'a>,
    inputs: &'a [Input<'a>],
    outputs: &'a [Output<'a>],
    /// These leave out what lies past the end of every operand.
    pub(super) stripes: u64,
    pub width: usize,
    /// All operands' parts of one stripe together.
    pub(super) stripe_bytes: u64,
    /// Whether some operand has checksums to write, and to compare.
    pub(super) has_checksums: bool,
    pub(crate) compares: bool,
    /// A bit for each shard that ends too early to be used, and the first of them.
    pub(super) cut_shards: [u64; crate::base::MAX_SHARDS / 64],
    pub(super) first_cut: Option<Cut>,
    /// A bit for each operand whose checksums the executor computes.
    pub(super) fused: [Cell<u64>; 2 * crate::base::MAX_SHARDS / 64],
}

impl<'a> CheckedJob<'a> {
    pub(crate) fn new(
        job: &'a Job<'a>,
        work: &'a Work<'a>,
        inputs: &'a [Input<'a>],
        outputs: &'a [Output<'a>],
    ) -> Result<Self> {
        let span = work.span;
        work.check_counts(inputs.len(), outputs.len())?;
        refuse_if(
            job.tag != 0 && work.header.is_none(),
            "the job has a tag, but only sums carry one",
        )?;
        refuse_if(
            (job.seed != 0) != matches!(work.stages[0], Some(Stage::Fingerprint)),
            "a fingerprint needs a random seed other than 0, and no other task takes one",
        )?;
        let suits_object = work.object().is_none() || span.width == span.sub_chunk_bytes;
        require(
            suits_object,
            Buffer::Object,
            "needs a window of whole shards",
        )?;
        let mut checked = Self {
            job,
            work,
            inputs,
            outputs,
            stripes: 0,
            width: 0,
            stripe_bytes: 0,
            has_checksums: false,
            compares: false,
            cut_shards: Default::default(),
            first_cut: None,
            fused: Default::default(),
        };
        if let Some(update) = work.update() {
            checked.check_update(update)?;
        }
        let (mut longest, mut has_ends) = (0, job.object_bytes != 0);
        for index in checked.all() {
            let (operand, form) = checked.operand(index);
            if form.is_left_out(operand) {
                let reason = "has stored checksums but no bytes; for an absent shard, give neither";
                require(
                    operand.stored.is_none_or(<[_]>::is_empty),
                    form.name,
                    reason,
                )?;
                continue;
            }
            let stripes = checked.check(operand, &form)?;
            checked.stripes = checked.stripes.max(stripes);
            checked.stripe_bytes = checked.stripe_bytes.saturating_add(form.bytes);
            checked.has_checksums |= operand.checksums.is_some();
            checked.compares |= operand.stored.is_some();
            has_ends |= operand.is_short;
            longest = longest.max(operand.len());
        }
        if has_ends {
            checked.check_ends()?;
        }
        if let (Some(Stage::Verify(code)), 0) = (work.stages[0], span.width) {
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

    /// The numbers of all operands, and of the outputs alone.
    pub(crate) fn all(&self) -> Range<usize> {
        0..self.outputs().end
    }

    pub(crate) fn outputs(&self) -> Range<usize> {
        self.inputs.len()..self.inputs.len() + self.outputs.len()
    }

    #[inline(always)]
    pub(crate) fn get(&self, index: usize) -> &'a Operand<'a> {
        match index.checked_sub(self.inputs.len()) {
            None => &self.inputs[index].0,
            Some(output) => &self.outputs[output].0,
        }
    }

    #[inline(always)]
    pub(super) fn operand(&self, index: usize) -> (&'a Operand<'a>, Form<'a>) {
        let (operand, (holds, place)) = (self.get(index), self.work.holds(index));
        (
            operand,
            holds.form(place, self.work.shape, self.work.span, operand.is_whole),
        )
    }

    /// Where the rows of an operand are.
    pub(in crate::api) fn binding(&self, index: usize) -> Binding<'a> {
        let (operand, form) = self.operand(index);
        form.bind(operand)
    }

    /// What an operand holds of each stripe.
    pub(crate) fn stripe_bytes_of(&self, index: usize) -> u64 {
        self.operand(index).1.bytes
    }

    /// Checks an operand, and returns how many stripes it reaches into.
    #[inline(always)]
    fn check(&self, operand: &'a Operand<'a>, form: &Form<'a>) -> Result<u64> {
        let (buffer, bytes, stripes) = (form.name, operand.len(), self.job.stripes);
        let stride = form.stride(operand);
        if stride < form.bytes {
            return Err(Error::StrideTooShort {
                buffer,
                stride,
                needed_bytes: form.bytes,
            });
        }
        if bytes > 0 && form.bytes == 0 && self.work.span.sub_chunk_bytes == 0 {
            return Err(Error::NoShardLength { buffer, bytes });
        }
        let (least, most) = (
            form.end_of(operand, stripes),
            stride.saturating_mul(stripes),
        );
        // No object's length can vouch for the end of an update's operand.
        let may_end_early =
            (operand.is_short && self.work.update().is_none()) || buffer == Buffer::Object;
        if bytes > most || (bytes < least && !may_end_early) {
            return Err(Error::WrongLength {
                buffer,
                bytes,
                needed_bytes: least,
            });
        }
        Error::check_limit("bytes in an operand", most.max(stride), MAX_OPERAND_BYTES)?;
        require(
            !operand.is_short
                || !matches!(buffer, Buffer::Sum | Buffer::Fingerprint | Buffer::Site(_)),
            buffer,
            "cannot be short",
        )?;
        let Span {
            sub_chunk_bytes,
            offset,
            width,
        } = self.work.span;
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
            operand.checksums.map(<[_]>::len),
            operand.stored.map(<[_]>::len),
        ];
        for given in tables.into_iter().flatten() {
            self.check_table(operand, form, reached, given)?;
        }
        Ok(reached)
    }

    /// Refuses an update that would leave a parity wrong, or all of them as they are.
    fn check_update(&self, update: &Update) -> Result<()> {
        refuse_if(
            self.job.object_bytes != 0,
            "an update takes no object's length",
        )?;
        refuse_if(
            update.parts().is_empty() && self.all().any(|index| self.get(index).is_whole),
            "the update's range is empty, so it would pass over any change of a whole shard",
        )?;
        let mut parities = self.outputs.iter().enumerate();
        refuse_if(
            parities.all(|(parity, new)| new.0.len() == 0 && update.changed_bytes(parity) > 0),
            "every parity shard is left out, so the update would do nothing",
        )?;
        for (index, Output(new)) in (2..self.inputs.len()).zip(self.outputs) {
            let old = self.get(index);
            require(
                new.len() == 0 || (old.is_whole == new.is_whole && !old.is_absent()),
                update.input(index).0,
                "must be given for its output, and be whole if that is whole",
            )?;
        }
        Ok(())
    }
}

fn refuse_if(is_wrong: bool, reason: &'static str) -> Result<()> {
    if is_wrong {
        return Err(Error::BadArguments { reason });
    }
    Ok(())
}
