//! Turns a case into calls to regrow and calls to its peer.

use super::abi::{Abi, Handles};
use super::cases::{CHECKSUM_BYTES, Form, MIB, OBJECTS};
use super::job::Job;
use super::{Arena, Cache, Case, Peer, Work, crates, klauspost, ours, xor::xor};
use crate::isal::{Isal, Matrix};
use crate::stripe::{self, Shards};
use anyhow::{Result, anyhow};
use regrow::Code;
use std::sync::Barrier;
use std::time::Duration;

/// The data shard that repairs rebuild.
const LOST: usize = 3;
/// Room for the buffers of one thread's hot call.
const THREAD_BYTES: usize = 2 * MIB;

/// One way to do the work of a case. Its time is the mean over its jobs.
pub struct Side {
    pub name: &'static str,
    /// What a call counts for: the data shards of an encode, or else one shard.
    pub credited_bytes: usize,
    cache: Cache,
    jobs: Vec<Job>,
    /// Whether each job has a thread and memory of its own, or they run in turn.
    threaded: bool,
}

impl Side {
    /// Checks the outputs on a real stripe, which also warms the contexts.
    pub fn verify(&self, arena: &mut Arena) -> Result<()> {
        self.jobs
            .iter()
            .try_for_each(|job| arena.verify(job, self.name))
    }

    pub fn time(&mut self, arena: &mut Arena, calls: u64) -> Result<Duration> {
        let (cache, count) = (self.cache, self.jobs.len());
        let total: Result<Duration> = if self.threaded {
            let start = &Barrier::new(count);
            std::thread::scope(|scope| {
                let threads: Vec<_> = self
                    .jobs
                    .iter_mut()
                    .map(|job| {
                        scope.spawn(move || {
                            let mut arena = Arena::new(THREAD_BYTES);
                            start.wait();
                            arena.time(job, cache, calls)
                        })
                    })
                    .collect();
                threads
                    .into_iter()
                    .map(|thread| thread.join().map_err(|_| anyhow!("a thread panicked"))?)
                    .sum()
            })
        } else {
            self.jobs
                .iter()
                .map(|job| arena.time(job, cache, calls))
                .sum()
        };
        Ok(total? / count as u32)
    }
}

/// Two ways to do the work of one case.
pub struct Contest {
    pub regrow: Side,
    pub peer: Side,
}

impl Contest {
    pub fn new(case: &Case, isal: &Isal) -> Result<Self> {
        let code = Code::new(&case.profile())?;
        let (k, m) = (code.data_shards(), code.parity_shards());
        // Only `rs` has longer shards. It treats all bytes alike, so a repeated stripe is a stripe.
        let is_batch = case.form == Form::Batch;
        let repeats = if is_batch {
            OBJECTS
        } else {
            case.shard_bytes.div_ceil(MIB)
        };
        let bytes = match is_batch {
            true => code.shard_bytes(case.shard_bytes as u64)? as usize,
            false => fitting_bytes(case.shard_bytes / repeats, code.sub_chunks() as usize),
        };
        let data = stripe::random_shards(k, bytes);
        let both = [LOST, k + m - 1];
        let varies =
            matches!(case.work, Work::Rebuild | Work::WholeRepair) && case.peer != Peer::OneThread;
        let lost = &both[..1 + usize::from(varies)];

        let handles = |abi, lost: usize, repeats: usize| {
            let plain = matches!(case.work, Work::PlainRebuild | Work::PlainPlan);
            let shard_bytes = if is_batch { bytes } else { bytes * repeats };
            Handles::new(abi, &case.profile(), shard_bytes, lost as u32, plain)
        };
        let job =
            |form, handles, lost| ours::job(case.work, form, handles, &code, data.clone(), lost);
        let ours = |abi, form, repeats| -> Result<Vec<Job>> {
            lost.iter()
                .map(|&lost| job(form, handles(abi, lost, repeats)?, lost))
                .collect()
        };
        let plain_form = if is_batch {
            Form::OneByOne
        } else {
            Form::Whole
        };
        let side = |name, mut jobs: Vec<Job>, repeats| {
            jobs.iter_mut().for_each(|job| job.repeats = repeats);
            Side {
                name,
                credited_bytes: bytes * repeats * if case.work == Work::Encode { k } else { 1 },
                cache: case.cache,
                jobs,
                threaded: case.peer == Peer::OneThread,
            }
        };

        let regrow = if case.peer == Peer::OneThread {
            let first = handles(Abi::LINKED, LOST, repeats)?;
            vec![
                job(case.form, first.share()?, LOST)?,
                job(case.form, first, LOST)?,
            ]
        } else {
            ours(Abi::LINKED, case.form, repeats)?
        };
        let encode = case.work == Work::Encode;
        let peer_repeats = if case.peer == Peer::Tenth {
            repeats / 10
        } else {
            repeats
        };
        let peer = match case.peer {
            Peer::Isal => vec![isal_job(case, isal, data.clone(), m)?],
            Peer::IsalAvx2 => vec![isal_job(case, &Isal::recent_avx2()?, data.clone(), m)?],
            Peer::Tape if encode => vec![crates::tape_encode(data.clone(), m)?],
            Peer::Tape => vec![crates::tape_rebuild(data.clone(), m, LOST)?],
            Peer::ClayCodes if encode => vec![crates::clay_encode(data.clone(), m)?],
            Peer::ClayCodes => lost
                .iter()
                .map(|&lost| crates::clay_rebuild(&data, m, lost))
                .collect::<Result<_>>()?,
            Peer::Xor => vec![xor_job(&regrow[0])],
            Peer::Memcpy => vec![memcpy_job(&data[0])],
            Peer::Tenth | Peer::OneThread | Peer::PlainCalls => {
                ours(Abi::LINKED, plain_form, peer_repeats)?
            }
            Peer::Baseline => ours(Abi::baseline()?, plain_form, repeats)?,
            Peer::Klauspost => {
                let avx2_only = regrow::Tuning::detect().kernel().name() == "avx2";
                vec![klauspost::job(
                    data.clone(),
                    m,
                    (!encode).then_some(LOST),
                    avx2_only,
                )?]
            }
        };
        Ok(Self {
            regrow: side("regrow", regrow, repeats),
            peer: side(case.peer.name(), peer, peer_repeats),
        })
    }
}

/// The next length whose sub-chunks are whole cache lines, or else whole bytes if they are shorter.
fn fitting_bytes(shard_bytes: usize, sub_chunks: usize) -> usize {
    let unit = if shard_bytes < 64 * sub_chunks { 1 } else { 64 };
    shard_bytes.next_multiple_of(unit * sub_chunks)
}

/// Plain Reed-Solomon with the same k and m, for which every lost shard costs the same.
fn isal_job(case: &Case, isal: &Isal, mut data: Shards, m: usize) -> Result<Job> {
    let (k, work) = (data.len(), case.work);
    let checksum = (case.form == Form::Checksums)
        .then(Isal::crc32_iscsi)
        .transpose()?;
    if work == Work::PlainPlan {
        let set_up = isal.set_up(k, LOST);
        return Ok(Job::new(vec![], vec![], move |_| set_up()));
    }
    let mut tables = isal.encoder(Matrix::Cauchy, k, m);
    let mut outputs = tables.apply(&data);
    if work != Work::Encode {
        tables = isal.rebuilder(Matrix::Cauchy, k, m, LOST)?;
        data.push(outputs.remove(0));
        outputs = vec![data.remove(LOST)];
    }
    Ok(Job::new(data, outputs, move |buffers| {
        // SAFETY: a job's buffers are valid and separate, and these have one length.
        unsafe {
            tables.apply_raw(
                buffers.inputs[0].len,
                &buffers.input_pointers,
                &buffers.output_pointers,
            )
        };
        let all = buffers.inputs.iter().chain(&buffers.outputs);
        for (checksum, buffer) in checksum.iter().cycle().zip(all) {
            for block in
                (0..buffer.len / CHECKSUM_BYTES).map(|index| buffer.part(index, CHECKSUM_BYTES))
            {
                // SAFETY: the block is part of a job's buffer.
                std::hint::black_box(unsafe { checksum(block.ptr, CHECKSUM_BYTES as i32, !0) });
            }
        }
        Ok(())
    }))
}

/// Reads and writes as many shards as `model`, which must be a job on whole shards.
fn xor_job(model: &Job) -> Job {
    let mut sum = vec![0; model.outputs[0].len()];
    for input in &model.inputs {
        assert_eq!(input.len(), sum.len());
        sum.iter_mut()
            .zip(input)
            .for_each(|(sum, byte)| *sum ^= byte);
    }
    Job::new(
        model.inputs.clone(),
        vec![sum; model.outputs.len()],
        |buffers| {
            // SAFETY: a job's buffers are valid and separate, and these have one length.
            unsafe { xor(&buffers.inputs, &buffers.outputs) };
            Ok(())
        },
    )
}

fn memcpy_job(shard: &[u8]) -> Job {
    Job::new(vec![shard.to_vec()], vec![shard.to_vec()], |buffers| {
        let (from, to) = (buffers.inputs[0], buffers.outputs[0]);
        // SAFETY: a job's buffers are valid and separate, and these have one length.
        unsafe { to.ptr.copy_from_nonoverlapping(from.ptr, from.len) };
        Ok(())
    })
}
