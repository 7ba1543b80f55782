//! The calls to regrow that do a case's work, in each form.

use super::Work;
use super::abi::{Buffer, Handles, operand};
use super::cases::{CHECKSUM_BYTES, Form, SEGMENT_BYTES};
use super::job::Job;
use crate::stripe::{self, Shards};
use anyhow::{Result, ensure};
use arrayvec::ArrayVec;
use regrow::ffi::{REGROW_TASK_ENCODE, REGROW_TASK_REBUILD, regrow_operand};
use regrow::{Code, Request, Window};
use std::cell::RefCell;

type List<T> = ArrayVec<T, 24>;

const ABSENT: Buffer = Buffer {
    ptr: std::ptr::null_mut(),
    len: 0,
};

/// Bytes that start on a cache line, as the arena's do.
struct Room(RefCell<Vec<u8>>, usize);

impl Room {
    fn new(bytes: usize) -> Self {
        Self(RefCell::new(vec![1; bytes + 64]), bytes)
    }

    fn buffer(&self) -> Buffer {
        let bytes = &mut *self.0.borrow_mut();
        let start = bytes.as_ptr().align_offset(64);
        Buffer::of(&mut bytes[start..][..self.1])
    }
}

pub fn job(
    work: Work,
    form: Form,
    regrow: Handles,
    code: &Code,
    data: Shards,
    lost: usize,
) -> Result<Job> {
    if work == Work::PlainPlan {
        return Ok(Job::new(vec![], vec![], move |_| regrow.plan_again()));
    }
    let (parity, window) = (
        stripe::parity(code, &data)?,
        Window::whole(data[0].len() as u64),
    );
    let width = data[0].len() / code.sub_chunks() as usize;
    if work == Work::Encode {
        return Ok(in_form(
            form,
            REGROW_TASK_ENCODE,
            regrow,
            width,
            data,
            parity,
        ));
    }
    let (n, mut shards) = (code.shards(), data);
    shards.extend(parity);
    let plan = code.plan(
        &Request::new([lost]).transfer_only(matches!(work, Work::PlainRebuild | Work::Decode)),
    )?;
    let (helpers, mut payloads) = (plan.helpers(window)?, stripe::payloads(&plan, &shards)?);
    let reads = helpers
        .iter()
        .map(|helper| stripe::read(&plan, &shards, helper.shard));
    let (mut reads, rebuilt) = (
        reads.collect::<Result<Shards>>()?,
        vec![shards.remove(lost)],
    );
    let numbers: Vec<u32> = helpers.iter().map(|helper| helper.shard as u32).collect();
    Ok(match (work, form) {
        (Work::Helper, _) => Job::new(
            vec![reads.remove(0)],
            vec![payloads.remove(0)],
            move |buffers| {
                // SAFETY: a job's buffers are valid.
                unsafe { regrow.helper_compute(numbers[0], buffers.inputs[0], buffers.outputs[0]) }
            },
        ),
        (Work::Decode, _) => Job::new(payloads, rebuilt, move |buffers| {
            let (mut have, mut want) = ([ABSENT; 24], [ABSENT; 24]);
            numbers
                .iter()
                .zip(&buffers.inputs)
                .for_each(|(&shard, &input)| have[shard as usize] = input);
            want[lost] = buffers.outputs[0];
            // SAFETY: a job's buffers are valid.
            unsafe { regrow.decode(&have[..n], &want[..n]) }
        }),
        (Work::WholeRepair, _) => {
            let rooms: Vec<Room> = payloads
                .iter()
                .map(|payload| Room::new(payload.len()))
                .collect();
            Job::new(reads, rebuilt, move |buffers| {
                let mut payloads: List<Buffer> = buffers.inputs.iter().copied().collect();
                for (index, helper) in helpers
                    .iter()
                    .enumerate()
                    .filter(|helper| helper.1.must_compute)
                {
                    payloads[index] = rooms[index].buffer();
                    // SAFETY: a job's buffers are valid, and so is its own room.
                    unsafe {
                        regrow.helper_compute(
                            helper.shard as u32,
                            buffers.inputs[index],
                            payloads[index],
                        )
                    }?;
                }
                // SAFETY: as above.
                unsafe { regrow.rebuild(&payloads, &buffers.outputs) }
            })
        }
        (_, Form::Sums) => {
            let sum = Room::new(plan.sum_bytes(window)? as usize);
            // SAFETY: a job's buffers are valid, and so is its own room.
            Job::new(payloads, rebuilt, move |buffers| unsafe {
                regrow.sum(&numbers, &buffers.inputs, sum.buffer(), &buffers.outputs)
            })
        }
        _ => in_form(form, REGROW_TASK_REBUILD, regrow, width, payloads, rebuilt),
    })
}

/// An encoding or a rebuild of sub-chunks of `width` bytes.
fn in_form(
    form: Form,
    task: u32,
    regrow: Handles,
    width: usize,
    inputs: Shards,
    outputs: Shards,
) -> Job {
    let lengths: Vec<usize> = inputs.iter().chain(&outputs).map(Vec::len).collect();
    let (count, blocks) = (inputs.len(), lengths[0].div_ceil(CHECKSUM_BYTES));
    let expected: Vec<u32> = (inputs.iter().chain(&outputs))
        .filter(|_| form == Form::Checksums)
        .flat_map(|bytes| bytes.chunks(CHECKSUM_BYTES).map(crc32c::crc32c))
        .collect();
    let (checksums, segments) = (
        RefCell::new(vec![0; expected.len()]),
        RefCell::new(Vec::<[usize; 2]>::new()),
    );
    Job::new(inputs, outputs, move |buffers| {
        let all = || buffers.inputs.iter().chain(&buffers.outputs);
        let call = |inputs: &[Buffer], outputs: &[Buffer]| match task {
            // SAFETY: these are a job's buffers, which are valid, or parts of them.
            REGROW_TASK_ENCODE => unsafe { regrow.encode(inputs, outputs) },
            // SAFETY: as above.
            _ => unsafe { regrow.rebuild(inputs, outputs) },
        };
        let (stripes, checksums) = (
            buffers.inputs[0].len / lengths[0],
            &mut *checksums.borrow_mut(),
        );
        let segments = &mut *segments.borrow_mut();
        let operands: List<regrow_operand> = match form {
            Form::Whole | Form::Sums => return call(&buffers.inputs, &buffers.outputs),
            Form::OneByOne => {
                return (0..stripes).try_for_each(|stripe| {
                    let parts: List<Buffer> = all()
                        .zip(&lengths)
                        .map(|(buffer, &len)| buffer.part(stripe, len))
                        .collect();
                    call(&parts[..count], &parts[count..])
                });
            }
            Form::Batch => all()
                .map(|buffer| operand(std::slice::from_ref(buffer), &mut []))
                .collect(),
            Form::Checksums => (all().zip(checksums.chunks_mut(blocks)))
                .map(|(buffer, table)| operand(std::slice::from_ref(buffer), table))
                .collect(),
            Form::Segments | Form::Scattered => {
                // Taking each sub-chunk's pages in another order gives the same bytes.
                let step = if form == Form::Scattered { 37 } else { 1 };
                let pages = width / SEGMENT_BYTES;
                segments.clear();
                for buffer in all() {
                    for row in 0..buffer.len / width {
                        let page = |turn: usize| {
                            buffer.part(row * pages + ((turn * step) & (pages - 1)), SEGMENT_BYTES)
                        };
                        segments.extend(
                            (0..pages)
                                .map(page)
                                .map(|part| [part.ptr.expose_provenance(), part.len]),
                        );
                    }
                }
                // SAFETY: a buffer is an address and a length.
                let mut rest: &[Buffer] =
                    unsafe { std::slice::from_raw_parts(segments.as_ptr().cast(), segments.len()) };
                let next = |buffer: &Buffer| {
                    let own;
                    (own, rest) = rest.split_at(buffer.len / SEGMENT_BYTES);
                    operand(own, &mut [])
                };
                all().map(next).collect()
            }
        };
        // SAFETY: the operands are a job's buffers, which are valid, and this closure's own tables.
        unsafe { regrow.run(task, stripes, CHECKSUM_BYTES, &operands, count) }?;
        ensure!(
            !buffers.verifying || *checksums == expected,
            "wrong checksums"
        );
        Ok(())
    })
}
