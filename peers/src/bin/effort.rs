//! Prints the processor time and the peak memory of the slowest calls: filling a cache of plans,
//! advice, and planning for the largest codes. Arguments choose the cases that hold them all.
//!
//! Each case runs in a process of its own, so that the system's figures are those of that case.

use std::env;
use std::process::Command;

use anyhow::{Result, ensure};
use regrow::{Cache, Code, Query, Request};

/// Tells a child process which case to run.
const CASE_VARIABLE: &str = "REGROW_EFFORT_CASE";

#[derive(Clone, Copy)]
enum Case {
    /// So many misses in one cache.
    Misses(usize),
    /// What `regrow advise --json` asks of the library, for k and m.
    Advice(usize, usize),
    /// Opening a profile, and planning for these lost shards.
    Plan(&'static str, &'static [usize]),
}

const CASES: &[Case] = &[
    Case::Misses(200),
    Case::Misses(2_000),
    Case::Misses(20_000),
    Case::Advice(3, 2),
    Case::Advice(10, 4),
    Case::Advice(20, 4),
    Case::Advice(30, 10),
    Case::Advice(100, 20),
    Case::Advice(200, 50),
    Case::Plan("flex k=40 m=4 d=41", &[1, 2]),
    Case::Plan("flex k=26 m=4 d=27 sub_chunks=16384", &[1, 2]),
    Case::Plan("clay k=24 m=4", &[1, 5]),
    Case::Plan("clay k=30 m=2", &[1]),
    Case::Plan("shift k=20 m=4 sub_chunks=16384", &[1, 2]),
    Case::Plan("diagonal k=10 m=4 sub_chunks=65536", &[1, 2]),
    Case::Plan("flex k=44 m=4 d=45", &[1, 2]),
    Case::Plan("less k=40 m=5 sub_chunks=3", &[1]),
];

impl Case {
    fn name(self) -> String {
        match self {
            Self::Misses(count) => format!("{count} misses in a cache"),
            Self::Advice(k, m) => format!("advice for k={k}, m={m}"),
            Self::Plan(profile, lost) => format!("plan for `{profile}`, {} lost", lost.len()),
        }
    }

    /// Does the work, and says what came of it.
    fn run(self) -> Result<String> {
        match self {
            Self::Misses(count) => {
                let (code, mut cache) = (Code::new("rs k=10 m=48")?, Cache::new(u64::MAX));
                for case in 0..count {
                    // Each digit of the number names one absent parity shard.
                    let digit = |place: u32| case / 12_usize.pow(place) % 12;
                    let absent = (0..4).map(|place| 10 + 12 * place as usize + digit(place));
                    let request = Request::new([0]).unavailable(absent).transfer_only(true);
                    code.read(&mut cache, &request, 4096, 0..4096)?;
                }
                ensure!(cache.misses() == count as u64, "{cache:?}");
                Ok(format!("{} plans kept", cache.plan_count()))
            }
            Self::Advice(k, m) => {
                let answer = regrow::recommend(&Query::new(k, m).all_unbeaten(true))?;
                let (count, sent) = (answer.unbeaten.len(), answer.choices[0].mean_sent);
                Ok(format!("{count} listed; the best sends {sent:.2}"))
            }
            Self::Plan(profile, lost) => {
                let request = Request::new(lost.iter().copied());
                let plan = Code::new(profile).and_then(|code| code.plan(&request));
                Ok(plan.map_or("refused", |plan| plan.strategy().name()).into())
            }
        }
    }
}

/// This process's user and system time in seconds, and its peak resident memory in MiB.
fn usage() -> (f64, f64) {
    // SAFETY: the struct holds only numbers, and the call only writes to it.
    let usage = unsafe {
        let mut usage = std::mem::zeroed::<libc::rusage>();
        libc::getrusage(libc::RUSAGE_SELF, &mut usage);
        usage
    };
    let seconds = |time: libc::timeval| time.tv_sec as f64 + time.tv_usec as f64 / 1e6;
    let time = seconds(usage.ru_utime) + seconds(usage.ru_stime);
    (time, usage.ru_maxrss as f64 / 1024.0)
}

fn main() -> Result<()> {
    if let Ok(number) = env::var(CASE_VARIABLE) {
        let case = CASES[number.parse::<usize>()?];
        let (outcome, (seconds, peak)) = (case.run()?, usage());
        println!("| {} | {seconds:.3} | {peak:.0} | {outcome} |", case.name());
        return Ok(());
    }
    println!("| case | seconds | peak MiB | outcome |\n|---|--:|--:|---|");
    for (number, case) in CASES.iter().enumerate() {
        if env::args().skip(1).all(|word| case.name().contains(&word)) {
            let mut child = Command::new(env::current_exe()?);
            let status = child.env(CASE_VARIABLE, number.to_string()).status()?;
            ensure!(status.success(), "{} failed", case.name());
        }
    }
    Ok(())
}
