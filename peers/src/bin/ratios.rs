//! Prints regrow's speed as a ratio to its peer's, for the cases whose names hold every FILTER.

use anyhow::{Context, Result, ensure};
use regrow_peers::isal::Isal;
use regrow_peers::speed::{Arena, CASES, Case, Contest};
use std::time::Duration;

const ROUNDS: usize = 31;
/// How long each side runs in a round. Short turns expose both to the same noise.
const TURN: Duration = Duration::from_millis(5);

/// The lower quartile, the median and the upper quartile.
fn quartiles(values: impl Iterator<Item = f64>) -> [f64; 3] {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    [1, 2, 3].map(|quarter| values[values.len() * quarter / 4])
}

/// For each round, the speeds of regrow and of the peer in GB/s.
fn measure(arena: &mut Arena, case: &Case, contest: &Contest) -> Result<Vec<[f64; 2]>> {
    let jobs = [&contest.regrow, &contest.peer];
    let mut calls = [1; 2];
    for (job, calls) in jobs.into_iter().zip(&mut calls) {
        arena.verify(job)?;
        while arena.time(job, case.cache, *calls)? < TURN {
            *calls *= 2;
        }
    }
    let mut rounds = vec![[0.0; 2]; ROUNDS];
    for (round, speeds) in rounds.iter_mut().enumerate() {
        for side in [round % 2, 1 - round % 2] {
            let seconds = arena
                .time(jobs[side], case.cache, calls[side])?
                .as_secs_f64();
            speeds[side] = contest.credited_bytes as f64 * calls[side] as f64 / seconds / 1e9;
        }
    }
    Ok(rounds)
}

fn main() -> Result<()> {
    let filters: Vec<String> = std::env::args().skip(1).collect();
    let cases: Vec<&Case> = CASES
        .iter()
        .filter(|case| {
            filters
                .iter()
                .all(|filter| case.to_string().contains(filter))
        })
        .collect();
    ensure!(
        !cases.is_empty(),
        "usage: ratios [FILTER]...\nno case matches {filters:?}; the cases are:\n{}",
        CASES
            .iter()
            .map(Case::to_string)
            .collect::<Vec<_>>()
            .join("\n")
    );
    if cfg!(debug_assertions) {
        eprintln!("warning: without --release, these figures understate regrow's speed");
    }

    let isal = Isal::recent()?;
    let [major, minor, patch] = isal.version.context("ISA-L gives no version")?;
    let kernel = regrow::Kernel::detect().name();
    println!("regrow's {kernel} kernel, ISA-L {major}.{minor}.{patch}, one thread\n");
    let width = cases
        .iter()
        .map(|case| case.to_string().len())
        .max()
        .unwrap_or(0);
    println!(
        "| {:width$} | peer   | regrow GB/s | peer GB/s | ratio | quartiles | target |",
        "case"
    );
    println!(
        "|-{:-<width$}-|--------|------------:|----------:|------:|-----------|--------|",
        ""
    );

    let mut arena = Arena::default();
    for case in cases {
        let name = case.to_string();
        let contest = Contest::new(case, &isal).context(*case)?;
        let rounds = measure(&mut arena, case, &contest).context(*case)?;
        let [ours, theirs] =
            [0, 1].map(|side| quartiles(rounds.iter().map(|round| round[side]))[1]);
        let [low, ratio, high] = quartiles(rounds.iter().map(|[ours, theirs]| ours / theirs));
        let target = match case.target {
            Some(target) if ratio < target => format!("{target:.2} missed"),
            Some(target) => format!("{target:.2}"),
            None => String::new(),
        };
        let peer = contest.peer.name;
        println!(
            "| {name:width$} | {peer:6} | {ours:11.1} | {theirs:9.1} | {ratio:5.2} | {low:.2}-{high:.2} | {target:6} |"
        );
    }
    Ok(())
}
