//! Prints the time and the memory that opening a code and planning a repair take.

use anyhow::Result;
use peak_alloc::PeakAlloc;
use regrow::{Code, Request};
use std::time::{Duration, Instant};

#[global_allocator]
static ALLOCATOR: PeakAlloc = PeakAlloc;

/// A profile, and how many neighbouring shards are lost.
const CASES: &[(&str, usize)] = &[
    ("rs k=10 m=4", 1),
    ("rs k=16 m=4", 2),
    ("rs k=20 m=6", 1),
    ("rs k=4 m=60", 2),
    ("rs k=128 m=128", 4),
    ("rs k=192 m=64", 8),
    ("rs k=128 m=128", 40),
    ("long k=10 m=4 sub_chunks=64", 1),
    ("clay k=10 m=4", 1),
    ("long k=16 m=4 sub_chunks=64", 1),
    ("clay k=16 m=4", 1),
    ("less k=10 m=4", 1),
    ("shift k=10 m=4 sub_chunks=256", 1),
    ("atrahasis k=10 m=4 d=12", 1),
    ("atrahasis k=10 m=4 d=12", 2),
    ("sliding k=10 m=4 base=2 digits=2", 1),
];

/// The best time of as many calls as fit into a fiftieth of a second, and at least one.
fn best_time<T>(work: impl Fn() -> regrow::Result<T>) -> Result<Duration> {
    let (began, mut best) = (Instant::now(), Duration::MAX);
    while began.elapsed() < Duration::from_millis(20) {
        let start = Instant::now();
        std::hint::black_box(work()?);
        best = best.min(start.elapsed());
    }
    Ok(best)
}

fn main() -> Result<()> {
    println!("| profile | lost | open | slowest plan | peak MiB |\n|---|--:|--:|--:|--:|");
    for &(profile, lost) in CASES {
        ALLOCATOR.reset_peak_usage();
        let opening = best_time(|| Code::new(profile))?;
        let code = Code::new(profile)?;
        let mut planning = Duration::ZERO;
        let starts = 0..=code.shards() - lost;
        for first in starts.step_by(code.shards().div_ceil(20)) {
            let request = Request::new(first..first + lost);
            planning = planning.max(best_time(|| code.plan(&request))?);
        }
        let peak = ALLOCATOR.peak_usage_as_mb();
        println!("| `{profile}` | {lost} | {opening:.1?} | {planning:.1?} | {peak:.1} |");
    }
    Ok(())
}
