//! Turns a case into one call to regrow and one to its peer.

use super::abi::Handles;
use super::arena::Buffers;
use super::{Case, Work};
use crate::isal::{Isal, Matrix, Tables};
use crate::stripe::{self, Shards};
use anyhow::Result;
use regrow::{Code, Request, Window};

/// The data shard that every repair rebuilds.
const LOST: usize = 3;

enum Call {
    Encode(Handles),
    Rebuild(Handles),
    Helper(Handles, u32),
    Isal(Tables),
    Memcpy,
}

/// A call that is ready to be timed, with real inputs and the outputs that they must give.
pub struct Job {
    pub name: &'static str,
    pub(super) inputs: Shards,
    pub(super) outputs: Shards,
    call: Call,
}

impl Job {
    fn new(call: Call, inputs: Shards, outputs: Shards) -> Self {
        let name = match call {
            Call::Encode(_) | Call::Rebuild(_) | Call::Helper(..) => "regrow",
            Call::Isal(_) => "ISA-L",
            Call::Memcpy => "memcpy",
        };
        Self {
            name,
            inputs,
            outputs,
            call,
        }
    }

    /// # Safety
    ///
    /// The buffers must be valid, with the lengths of `self.inputs` and `self.outputs`.
    pub(super) unsafe fn call(&self, buffers: &Buffers) -> Result<()> {
        let Buffers {
            inputs, outputs, ..
        } = buffers;
        // SAFETY: the caller vouches for the buffers, and a peer's all have one length.
        unsafe {
            match &self.call {
                Call::Encode(regrow) => regrow.encode(inputs, outputs)?,
                Call::Rebuild(regrow) => regrow.rebuild(inputs, outputs)?,
                Call::Helper(regrow, shard) => {
                    regrow.helper_compute(*shard, inputs[0], outputs[0])?
                }
                Call::Isal(tables) => tables.apply_raw(
                    inputs[0].len,
                    &buffers.input_pointers,
                    &buffers.output_pointers,
                ),
                Call::Memcpy => outputs[0]
                    .ptr
                    .copy_from_nonoverlapping(inputs[0].ptr, inputs[0].len),
            }
        }
        Ok(())
    }
}

/// Two ways to do the work of one case.
pub struct Contest {
    pub regrow: Job,
    pub peer: Job,
    /// What a call of either counts for: the data shards of an encode, or else one shard.
    pub credited_bytes: usize,
}

impl Contest {
    pub fn new(case: &Case, isal: &Isal) -> Result<Self> {
        let code = Code::new(case.profile)?;
        let case = &Case {
            shard_bytes: fitting_bytes(case.shard_bytes, code.sub_chunks() as usize),
            ..*case
        };
        let data = stripe::random_shards(code.data_shards(), case.shard_bytes);
        let credited_shards = if case.work == Work::Encode {
            data.len()
        } else {
            1
        };
        Ok(Self {
            regrow: regrow_job(case, &code, data.clone())?,
            peer: peer_job(case.work, isal, data, code.parity_shards())?,
            credited_bytes: credited_shards * case.shard_bytes,
        })
    }
}

/// The next length whose sub-chunks are whole cache lines, or else whole bytes if they are shorter.
fn fitting_bytes(shard_bytes: usize, sub_chunks: usize) -> usize {
    let unit = if shard_bytes < 64 * sub_chunks { 1 } else { 64 };
    shard_bytes.next_multiple_of(unit * sub_chunks)
}

fn regrow_job(case: &Case, code: &Code, data: Shards) -> Result<Job> {
    let transfer_only = case.work == Work::PlainRebuild;
    let handles = Handles::new(case.profile, case.shard_bytes, LOST as u32, transfer_only)?;
    let parity = stripe::parity(code, &data)?;
    if case.work == Work::Encode {
        return Ok(Job::new(Call::Encode(handles), data, parity));
    }

    let mut shards = data;
    shards.extend(parity);
    let plan = code.plan(&Request::new([LOST]).transfer_only(transfer_only))?;
    let mut payloads = stripe::payloads(&plan, &shards)?;
    Ok(if case.work == Work::Helper {
        let shard = plan
            .helper(0, Window::whole(case.shard_bytes as u64))?
            .shard;
        let read = stripe::read(&plan, &shards, shard)?;
        Job::new(
            Call::Helper(handles, shard as u32),
            vec![read],
            vec![payloads.remove(0)],
        )
    } else {
        Job::new(Call::Rebuild(handles), payloads, vec![shards.remove(LOST)])
    })
}

/// Plain Reed-Solomon with the same k and m. Its helpers only pass a shard on.
fn peer_job(work: Work, isal: &Isal, mut data: Shards, m: usize) -> Result<Job> {
    let k = data.len();
    let encoder = isal.encoder(Matrix::Cauchy, k, m);
    let mut parity = encoder.apply(&data);
    Ok(match work {
        Work::Encode => Job::new(Call::Isal(encoder), data, parity),
        Work::Rebuild | Work::PlainRebuild => {
            let tables = isal.rebuilder(Matrix::Cauchy, k, m, LOST)?;
            let lost = data.remove(LOST);
            data.push(parity.remove(0));
            Job::new(Call::Isal(tables), data, vec![lost])
        }
        Work::Helper => Job::new(Call::Memcpy, data[..1].to_vec(), data[..1].to_vec()),
    })
}
