//! What each operand of a job must hold, and where its rows are.

use super::operand::Operand;
use crate::api::{Plan, Update};
use crate::base::{Buffer, Error, Result};
use crate::codes::{Payload, Shape};
use crate::exec::{Binding, FINGERPRINT_BYTES, Rows};
use crate::plan::Span;
use crate::program::{Layout, SubChunks};

/// What the inputs of a job hold, or its outputs.
#[derive(Clone, Copy)]
pub(super) enum Holds<'a> {
    /// The shards from `first` on. The first `optional` of them may be absent.
    Shards {
        name: fn(usize) -> Buffer,
        first: usize,
        optional: usize,
    },
    /// The data shards, end to end.
    Object,
    Fingerprint,
    /// What the helper with this index reads.
    Read(&'a Plan, usize),
    /// The same for each shard that is a helper of this site.
    ReadsAt(&'a Plan, u32),
    /// A site's payload.
    Site(&'a Plan, u32),
    /// A plan's payloads, from the one with this index on.
    Payloads(&'a Plan, usize),
    Lost(&'a Plan),
    Sum(&'a Plan),
    /// The old bytes, the new ones, and perhaps the old parities.
    BeforeUpdate(&'a Update),
    /// The new parities.
    AfterUpdate(&'a Update),
}

impl<'a> Holds<'a> {
    pub(super) const fn shards(name: fn(usize) -> Buffer, first: usize) -> Self {
        let optional = 0;
        Self::Shards {
            name,
            first,
            optional,
        }
    }

    pub(super) fn optional_shards(name: fn(usize) -> Buffer, optional: usize) -> Self {
        let first = 0;
        Self::Shards {
            name,
            first,
            optional,
        }
    }

    /// The form of the operand at some place among them.
    #[inline(always)]
    pub(super) fn form(self, place: usize, shape: Shape, span: Span, is_whole: bool) -> Form<'a> {
        let rows = shape.sub_chunks as u64;
        match self {
            Self::Shards {
                name,
                first,
                optional,
            } => Form::rows(name(first + place), rows, span, is_whole).optional(place < optional),
            Self::Object => Form::flat(
                Buffer::Object,
                (rows * span.width).saturating_mul(shape.data as u64),
            ),
            Self::Fingerprint => Form::flat(Buffer::Fingerprint, rows * FINGERPRINT_BYTES as u64),
            Self::Read(plan, index) => Form::read(plan, index, span, is_whole),
            Self::ReadsAt(plan, site) => match plan.helper_at(site, place) {
                Some(index) => Form::read(plan, index, span, is_whole),
                None => Form::flat(Buffer::Read(place), 0).optional(true),
            },
            Self::Site(plan, site) => {
                let lengths = plan
                    .0
                    .helpers_at(site)
                    .map(|it| it.1.send_bytes(span.width));
                Form::flat(Buffer::Site(site), lengths.fold(0, u64::saturating_add))
            }
            Self::Payloads(plan, first) => {
                Form::payload(plan.0.payload(first + place), span, is_whole)
            }
            Self::Lost(plan) => {
                let name = Buffer::Output(plan.lost()[place]);
                Form::members(name, &plan.0.rebuilt, rows, span, is_whole)
            }
            Self::Sum(plan) => Form::flat(Buffer::Sum, plan.sum_bytes_for(span)),
            Self::BeforeUpdate(update) => {
                let (name, bytes) = update.input(place);
                let bytes = if is_whole { rows * span.width } else { bytes };
                Form::flat(name, bytes).optional(place >= 2)
            }
            Self::AfterUpdate(update) => {
                let bytes = if is_whole {
                    rows * span.width
                } else {
                    update.changed_bytes(place)
                };
                Form::flat(Buffer::Output(shape.data + place), bytes).optional(true)
            }
        }
    }
}

/// What an operand holds of one stripe.
#[derive(Clone, Copy)]
pub(super) struct Form<'a> {
    pub name: Buffer,
    pub bytes: u64,
    /// The job uses `runs` runs of `run_bytes` of them.
    origin: u64,
    rows: Rows<'a>,
    pub runs: usize,
    pub run_bytes: u64,
    is_optional: bool,
    /// Whether it is a whole payload of packed bits.
    pub is_packed: bool,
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

    #[inline]
    fn read(plan: &'a Plan, index: usize, span: Span, is_whole: bool) -> Self {
        let helper = &plan.0.due[index];
        let name = Buffer::Read(helper.shard);
        match !is_whole && plan.widened(index, span).is_some() {
            true => Self::flat(name, plan.reads(index, span).bytes()),
            false => Self::members(name, &helper.reads, plan.sub_chunks(), span, is_whole),
        }
    }

    #[inline(always)]
    fn payload(payload: &Payload, span: Span, is_whole: bool) -> Self {
        let (name, rows) = (Buffer::Payload(payload.shard), payload.row_count());
        if !payload.is_packed() {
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
    pub(super) fn is_left_out(&self, operand: &Operand) -> bool {
        self.is_optional && operand.is_absent()
    }

    pub(super) fn stride(&self, operand: &Operand) -> u64 {
        match operand.stride {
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

    #[inline(always)]
    pub(super) fn bind(&self, operand: &'a Operand<'a>) -> Binding<'a> {
        let is_left_out = self.is_left_out(operand);
        Binding {
            // The stride of an operand that is left out has not been checked.
            stripe_stride: if is_left_out {
                self.bytes
            } else {
                self.stride(operand)
            },
            origin: self.origin,
            rows: self.rows,
            is_left_out,
            ..Binding::whole(operand.segments.joined(), 0)
        }
    }
}

pub(super) fn require(condition: bool, buffer: Buffer, reason: &'static str) -> Result<()> {
    if !condition {
        return Err(Error::BadOperand { buffer, reason });
    }
    Ok(())
}
