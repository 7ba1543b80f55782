//! Prints the time that planning a degraded read of 4 KiB takes, with a cold and a warm cache.

use anyhow::Result;
use regrow::{Cache, Code, Request};
use std::hint::black_box;
use std::time::{Duration, Instant};

const PROFILES: &[&str] = &[
    "rs k=10 m=4",
    "less k=10 m=4",
    "long k=10 m=4 sub_chunks=16",
    "long k=10 m=4 sub_chunks=64",
    "clay k=10 m=4",
    "atrahasis k=10 m=4 d=12",
];
const READ_BYTES: u64 = 4096;
const WARM_ROUNDS: usize = 101;

/// The mean time of a read, over one from the middle of each sub-chunk.
fn round(code: &Code, cache: &mut Cache, request: &Request) -> Result<Duration> {
    let (sub_chunk_bytes, began) = (4 * READ_BYTES, Instant::now());
    let shard_bytes = code.sub_chunks() * sub_chunk_bytes;
    for start in (READ_BYTES..shard_bytes).step_by(sub_chunk_bytes as usize) {
        black_box(code.read(cache, request, shard_bytes, start..start + READ_BYTES)?);
    }
    Ok(began.elapsed() / code.sub_chunks() as u32)
}

fn main() -> Result<()> {
    println!("| profile | others away | cold | warm | cache KiB |\n|---|--:|--:|--:|--:|");
    for profile in PROFILES {
        let code = Code::new(profile)?;
        for away in [None, Some(7)] {
            let (request, mut cache) = (Request::new([3]).unavailable(away), Cache::new(u64::MAX));
            let cold = round(&code, &mut cache, &request)?;
            let rounds = (0..WARM_ROUNDS).map(|_| round(&code, &mut cache, &request));
            let mut rounds = rounds.collect::<Result<Vec<_>>>()?;
            rounds.sort_unstable();
            let (warm, held) = (rounds[WARM_ROUNDS / 2], cache.memory_bytes() >> 10);
            let away = away.iter().count();
            println!("| `{profile}` | {away} | {cold:.1?} | {warm:.1?} | {held} |");
        }
    }
    Ok(())
}
