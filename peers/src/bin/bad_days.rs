//! Prints what a second absent shard costs in time: to plan, and to rebuild beside a good day.

use anyhow::Result;
use regrow::{Code, Context, Plan, Request, Window};
use std::hint::black_box;
use std::time::{Duration, Instant};

const PROFILES: &[&str] = &["long k=10 m=4 sub_chunks=64", "clay k=10 m=4"];
const SHARD_BYTES: usize = 1 << 20;
/// Rebuilds take turns in this many places, so that their bytes come from memory.
const PLACES: usize = 12;

fn timed<T>(work: impl FnOnce() -> regrow::Result<T>) -> Result<(T, Duration)> {
    let start = Instant::now();
    Ok((black_box(work()?), start.elapsed()))
}

/// The median seconds for each shard that the plan rebuilds. Any payloads take as long as the right ones.
fn rebuild_time(plan: &Plan, context: &mut Context, memory: &mut [Vec<u8>]) -> Result<f64> {
    let window = Window::whole(SHARD_BYTES as u64);
    let (helpers, mut times) = (plan.helpers(window)?, Vec::new());
    for place in memory {
        let mut shards = place.chunks_mut(SHARD_BYTES);
        let mut outputs: Vec<_> = shards.by_ref().take(plan.lost().len()).collect();
        let payloads = helpers.iter().zip(shards);
        let payloads: Vec<&[u8]> = payloads
            .map(|(helper, shard)| &shard[..helper.send_bytes as usize])
            .collect();
        times.push(timed(|| plan.rebuild(context, window, &payloads, &mut outputs))?.1);
    }
    times.sort_unstable();
    Ok(times[PLACES / 2].as_secs_f64() / plan.lost().len() as f64)
}

fn main() -> Result<()> {
    let (context, mut memory) = (&mut Context::new(), vec![vec![1; 14 * SHARD_BYTES]; PLACES]);
    println!("| profile | absent | flags | plan, mean / worst | rebuild speed, mean / worst |");
    println!("|---|---|---|--:|--:|");
    for profile in PROFILES {
        let code = Code::new(profile)?;
        let (shards, mut good_day) = (code.shards(), 0.0);
        for lost in 0..shards {
            good_day += rebuild_time(&code.plan(&Request::new([lost]))?, context, &mut memory)?;
        }
        good_day /= shards as f64;
        for (both_lost, flags) in [(false, false), (true, false), (false, true), (true, true)] {
            let (mut planning, mut rebuilding) = (Vec::new(), Vec::new());
            for (a, b) in (0..shards).flat_map(|a| (a + 1..shards).map(move |b| (a, b))) {
                let request = match both_lost {
                    true => Request::new([a, b]),
                    false => Request::new([a]).unavailable([b]),
                };
                let request = request.transfer_only(flags).equal_payloads(flags);
                let (plan, first) = timed(|| code.plan(&request))?;
                planning.push(first.min(timed(|| code.plan(&request))?.1).as_secs_f64() * 1e3);
                rebuilding.push(rebuild_time(&plan, context, &mut memory)? / good_day);
            }
            let [plan, rebuild] = [planning, rebuilding].map(|times| {
                let mean = times.iter().sum::<f64>() / times.len() as f64;
                (mean, times.into_iter().fold(0.0, f64::max))
            });
            println!(
                "| `{profile}` | {} | {} | {:.1} / {:.1} ms | {:.2} / {:.2} |",
                if both_lost {
                    "two lost"
                } else {
                    "one lost, one away"
                },
                if flags { "both" } else { "none" },
                plan.0,
                plan.1,
                1.0 / rebuild.0,
                1.0 / rebuild.1,
            );
        }
    }
    Ok(())
}
