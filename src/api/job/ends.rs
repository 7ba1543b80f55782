//! Where a short operand may end.
//!
//! A shard that holds the end of an object looks like one that is cut or missing, and taking the
//! second for the first would compute with zeros in place of data. The object's length tells them apart.

use std::ops::Range;

use super::CheckedJob;
use super::forms::{Form, Holds, require};
use super::lower::Stage;
use super::operand::Operand;
use crate::base::{Buffer, Error, Result};
use crate::plan::{Ranges, Span};

/// An operand that lacks some of the bytes that the object gives it.
#[derive(Clone, Copy)]
pub(super) struct Cut {
    buffer: Buffer,
    bytes: u64,
    needed_bytes: u64,
}

impl Cut {
    /// The cause of a failure to decode round it.
    pub(super) fn beyond_decoding(self) -> Error {
        Error::CutShard {
            buffer: self.buffer,
            bytes: self.bytes,
            needed_bytes: self.needed_bytes,
        }
    }
}

impl<'a> CheckedJob<'a> {
    /// Refuses an operand that ends too early, or notes it as cut if the task can decode round it.
    #[cold]
    pub(super) fn check_ends(&mut self) -> Result<()> {
        let object_bytes = self.object_bytes()?;
        let decodes = matches!(self.work.stages[0], Some(Stage::Decode { .. }));
        let wants_some = self.stripes == 0 || self.outputs().any(|at| self.get(at).len() > 0);
        let mut infers_zeros = false;
        for index in self.all() {
            let (operand, form) = self.operand(index);
            let (buffer, bytes) = (form.name, operand.len());
            let Some(shard) = buffer.shard().filter(|_| self.ends_early(operand, &form)) else {
                continue;
            };
            let is_input = index < self.work.inputs.count;
            let Some(object_bytes) = object_bytes else {
                // Data may end anywhere, and an output without bytes is not wanted.
                let is_plain = if is_input {
                    self.work.encodes
                } else {
                    bytes == 0 && wants_some
                };
                if !is_plain {
                    return Err(Error::NoObjectLength { buffer, bytes });
                }
                continue;
            };
            let (full_stripes, held) = self.last_stripe(object_bytes, shard);
            let is_past_end = self.last_stripe(object_bytes, 0).1 == 0;
            let needed_bytes = match self.part_of(index, operand, &form, held) {
                part if part == 0 || is_past_end => form.end_of(operand, full_stripes),
                part => full_stripes * form.stride(operand) + part,
            };
            if bytes >= needed_bytes {
                infers_zeros |= is_input && decodes;
                continue;
            } else if !(is_input && decodes) {
                return Err(Error::WrongLength {
                    buffer,
                    bytes,
                    needed_bytes,
                });
            }
            self.cut_shards[shard / 64] |= 1 << (shard % 64);
            self.first_cut.get_or_insert(Cut {
                buffer,
                bytes,
                needed_bytes,
            });
        }
        match object_bytes {
            Some(object_bytes) if infers_zeros => self.check_padding(object_bytes),
            _ => Ok(()),
        }
    }

    fn ends_early(&self, operand: &Operand, form: &Form) -> bool {
        operand.is_short && operand.len() < form.end_of(operand, self.job.stripes)
    }

    /// Refuses data past the object's end. With a length that is too small, as in a join of only
    /// the first bytes, a missing shard would pass for one that the object does not reach.
    fn check_padding(&self, object_bytes: u64) -> Result<()> {
        for shard in (0..self.work.shape.data).filter(|&shard| self.get(shard).len() > 0) {
            let (operand, form) = self.operand(shard);
            let (last, held) = self.last_stripe(object_bytes, shard);
            let (binding, part) = (
                form.bind(operand),
                self.part_of(shard, operand, &form, held),
            );
            let is_padding = |stripe| {
                let end = if stripe == last { part } else { 0 };
                form.used(&binding)
                    .all(|run| binding.is_zero(stripe, run.start.max(end)..run.end))
            };
            let reason =
                "has data past the object's end, so the object is longer than the job says";
            require((last..self.stripes).all(is_padding), form.name, reason)?;
        }
        Ok(())
    }

    /// Whether an operand is an input that the job must do without.
    #[inline]
    pub(super) fn is_cut(&self, index: usize) -> bool {
        let bits = self.cut_shards.get(index / 64);
        bits.is_some_and(|bits| bits >> (index % 64) & 1 == 1)
    }

    /// How many bytes of an object the job's stripes hold, if the job or its operand says.
    fn object_bytes(&self) -> Result<Option<u64>> {
        let stated = self.job.object_bytes;
        let Some(index) = self.work.object() else {
            let factors = [
                self.work.shape.data as u64,
                self.shard_bytes(),
                self.job.stripes,
            ];
            let room = factors.into_iter().fold(1, u64::saturating_mul);
            if stated > room {
                return Err(Error::ObjectTooLong {
                    bytes: stated,
                    room,
                });
            }
            return Ok((stated > 0).then_some(stated));
        };
        let (operand, form) = self.operand(index);
        let (given, stride) = (operand.len(), form.stride(operand).max(1));
        let bytes = given / stride * form.bytes + (given % stride).min(form.bytes);
        if stated != 0 && stated != bytes {
            return Err(Error::WrongLength {
                buffer: Buffer::Object,
                bytes,
                needed_bytes: stated,
            });
        }
        Ok(Some(bytes))
    }

    fn shard_bytes(&self) -> u64 {
        self.work.shape.sub_chunks as u64 * self.work.span.sub_chunk_bytes
    }

    /// The number of stripes that an object fills, and how far a shard reaches in the next one.
    fn last_stripe(&self, object_bytes: u64, shard: usize) -> (u64, u64) {
        let (shard_bytes, width) = (self.shard_bytes(), self.work.span.sub_chunk_bytes);
        let stripe_bytes = shard_bytes
            .saturating_mul(self.work.shape.data as u64)
            .max(1);
        let rest = object_bytes % stripe_bytes;
        let held = if shard < self.work.shape.data || rest == 0 {
            let before = shard_bytes.saturating_mul(shard as u64);
            rest.saturating_sub(before).min(shard_bytes)
        } else {
            // Data at some offset of one sub-chunk may enter every sub-chunk of a parity there.
            shard_bytes - width + rest.min(width)
        };
        (object_bytes / stripe_bytes, held)
    }

    /// How many of an operand's bytes of one stripe come from the first `held` bytes of its shard.
    fn part_of(&self, index: usize, operand: &Operand, form: &Form, held: u64) -> u64 {
        let (is_whole, row_bytes) = (operand.is_whole, self.work.span.sub_chunk_bytes);
        let span = match is_whole {
            true => Span::whole(row_bytes),
            false => self.work.span,
        };
        let clipped = |range: Range<u64>| range.end.min(held).saturating_sub(range.start);
        let within = |ranges: Ranges| ranges.map(clipped).sum();
        match self.work.holds(index) {
            // Other shards enter a joint's payloads.
            (Holds::Payloads(plan, first), place)
                if plan.0.payload(first + place).joint().is_some() =>
            {
                form.bytes
            }
            _ if held == 0 => 0,
            (Holds::Payloads(plan, first), place) => {
                let payload = plan.0.payload(first + place);
                match payload.is_computed() {
                    true => form.bytes,
                    false => within(Ranges::new(Some(&payload.reads), span, None)),
                }
            }
            _ if is_whole => held,
            (Holds::Read(plan, index), _) => within(plan.reads(index, span)),
            (Holds::ReadsAt(plan, site), shard) => plan
                .helper_at(site, shard)
                .map_or(0, |index| within(plan.reads(index, span))),
            (Holds::Lost(plan), _) => within(Ranges::new(Some(&plan.0.rebuilt), span, None)),
            _ => {
                let last_row = (held % row_bytes).saturating_sub(span.offset);
                held / row_bytes * span.width + last_row.min(span.width)
            }
        }
    }
}
