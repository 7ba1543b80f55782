//! The peers that are Rust crates, each through the calls that allocate and copy least.

use super::abi::Buffer;
use super::job::Job;
use crate::stripe::Shards;
use anyhow::Result;
use arrayvec::ArrayVec;
use clay_codes::ClayCode;
use tape_reed_solomon::ReedSolomon;

type List<T> = ArrayVec<T, 24>;

/// # Safety
///
/// The buffers must be valid and separate, and not otherwise used while the slices live.
unsafe fn slices(buffers: &[Buffer]) -> impl Iterator<Item = &mut [u8]> {
    // SAFETY: the caller vouches for the buffers.
    buffers
        .iter()
        .map(|buffer| unsafe { std::slice::from_raw_parts_mut(buffer.ptr, buffer.len) })
}

fn tape(data: &Shards, m: usize) -> Result<(ReedSolomon, Shards)> {
    let code = ReedSolomon::new(data.len(), m)?;
    let mut parity = vec![vec![0; data[0].len()]; m];
    code.encode_sep(data, &mut parity)?;
    Ok((code, parity))
}

pub fn tape_encode(data: Shards, m: usize) -> Result<Job> {
    let (code, parity) = tape(&data, m)?;
    Ok(Job::new(data, parity, move |buffers| {
        // SAFETY: a job's buffers are valid and separate.
        let mut shards: List<_> =
            unsafe { slices(&buffers.inputs).chain(slices(&buffers.outputs)) }.collect();
        Ok(code.encode(&mut shards)?)
    }))
}

/// Rebuilds the data shard `lost` from the first k others.
pub fn tape_rebuild(mut data: Shards, m: usize, lost: usize) -> Result<Job> {
    let k = data.len();
    let (code, mut parity) = tape(&data, m)?;
    let present: Vec<bool> = (0..k + m)
        .map(|shard| shard != lost && shard <= k)
        .collect();
    let decoder = code.prepare_decode(&present)?;
    let wanted = vec![data.remove(lost)];
    data.push(parity.remove(0));
    Ok(Job::new(data, wanted, move |buffers| {
        // SAFETY: a job's buffers are valid and separate.
        let (inputs, outputs) = unsafe { (slices(&buffers.inputs), slices(&buffers.outputs)) };
        let mut shards: List<_> = inputs.map(|shard| (shard, true)).collect();
        outputs.for_each(|shard| shards.insert(lost, (shard, false)));
        shards.extend((1..m).map(|_| (&mut [][..], false)));
        Ok(decoder.reconstruct_data(&mut shards)?)
    }))
}

/// The crate takes the object whole, and writes the data shards as well as the parity.
pub fn clay_encode(data: Shards, m: usize) -> Result<Job> {
    let code = ClayCode::new_default(data.len(), m)?;
    let object = data.concat();
    let shards = code.encode(&object);
    Ok(Job::new(vec![object], shards, move |buffers| {
        // SAFETY: a job's buffers are valid and separate.
        let (object, mut shards): (List<_>, List<_>) = unsafe {
            (
                slices(&buffers.inputs).collect(),
                slices(&buffers.outputs).collect(),
            )
        };
        Ok(code.encode_into(object[0], &mut shards)?)
    }))
}

pub fn clay_rebuild(data: &Shards, m: usize, lost: usize) -> Result<Job> {
    let code = ClayCode::new_default(data.len(), m)?;
    let mut shards = code.encode(&data.concat());
    let (n, shard_bytes) = (shards.len(), shards[0].len());
    let width = shard_bytes / code.sub_chunk_no;
    let others: Vec<usize> = (0..n).filter(|&shard| shard != lost).collect();
    let helpers = code.minimum_to_repair(lost, &others)?;
    let payloads = helpers
        .iter()
        .map(|(shard, sub_chunks)| {
            let parts = sub_chunks
                .iter()
                .map(|index| &shards[*shard][index * width..][..width]);
            parts.collect::<Vec<_>>().concat()
        })
        .collect();
    Ok(Job::new(
        payloads,
        vec![shards.remove(lost)],
        move |buffers| {
            let mut rows: List<Option<&[u8]>> = (0..n).map(|_| None).collect();
            // SAFETY: a job's buffers are valid and separate.
            let (inputs, outputs) = unsafe { (slices(&buffers.inputs), slices(&buffers.outputs)) };
            for ((shard, _), payload) in helpers.iter().zip(inputs) {
                rows[*shard] = Some(payload);
            }
            let rebuilt = std::hint::black_box(code.repair_rows(lost, &rows, shard_bytes)?);
            // The crate returns a vector of its own, and is not charged for a copy.
            if buffers.verifying {
                outputs.for_each(|output| output.copy_from_slice(&rebuilt));
            }
            Ok(())
        },
    ))
}
