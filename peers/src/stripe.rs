//! Whole stripes in memory, through regrow's Rust API.

use anyhow::Result;
use regrow::{Code, Context, Plan, Window};

pub type Shards = Vec<Vec<u8>>;

/// The same arguments always give the same bytes.
pub fn random_shards(count: usize, shard_bytes: usize) -> Shards {
    let mut random = fastrand::Rng::with_seed((count as u64) << 32 | shard_bytes as u64);
    let mut shards = vec![vec![0; shard_bytes]; count];
    shards.iter_mut().for_each(|shard| random.fill(shard));
    shards
}

pub fn parity(code: &Code, data: &[Vec<u8>]) -> Result<Shards> {
    let mut parity = vec![vec![0; data[0].len()]; code.parity_shards()];
    code.encode(&mut Context::new(), data, &mut parity)?;
    Ok(parity)
}

/// The ranges that `plan` asks of the helper that holds `shard`, joined.
pub fn read(plan: &Plan, stripe: &[Vec<u8>], shard: usize) -> Result<Vec<u8>> {
    let stored = &stripe[shard];
    let mut read = Vec::new();
    for range in plan.ranges(shard, Window::whole(stored.len() as u64))? {
        read.extend_from_slice(&stored[range.start as usize..range.end as usize]);
    }
    Ok(read)
}

/// What each helper of `plan` sends.
pub fn payloads(plan: &Plan, stripe: &[Vec<u8>]) -> Result<Shards> {
    let window = Window::whole(stripe[0].len() as u64);
    let mut context = Context::new();
    let mut payloads = Vec::new();
    for helper in plan.helpers(window)? {
        let mut payload = vec![0; helper.send_bytes as usize];
        let stored = &stripe[helper.shard];
        plan.payload(&mut context, helper.shard, window, stored, &mut payload)?;
        payloads.push(payload);
    }
    Ok(payloads)
}
