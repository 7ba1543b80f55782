//! `regrow tune`: measures the choices of a tuning, one after another, and keeps the best of each.

use std::fmt;

use anyhow::Result;
use regrow::tuning::Kernel;
use regrow::{Code, Context, Tuning};
use serde::Serialize;

use crate::timing::{self, Arena, Workload, Workloads};

/// All candidates get a few rounds, and then the best and the present choice get more.
const ROUNDS: [usize; 2] = [3, 15];
/// A choice changes only for a gain that noise is unlikely to give.
const LEAST_GAIN: f64 = 1.03;

#[derive(Serialize)]
pub struct Report {
    processor: String,
    tuning: String,
    changes: Vec<Change>,
}

#[derive(Serialize)]
struct Change {
    setting: String,
    /// How many times as fast it made the work that it was tried on.
    gain: f64,
}

pub fn run() -> Result<Report> {
    let workloads = |profile, kibibytes: usize, plain| {
        Workloads::new(&Code::new(profile)?, kibibytes << 10, plain)
    };
    let (rs, narrow) = (
        workloads("rs k=10 m=4", 1024, true)?,
        workloads("rs k=4 m=2", 1024, true)?,
    );
    let (small, trace) = (
        workloads("rs k=10 m=4", 64, true)?,
        workloads("rs k=10 m=4", 1024, false)?,
    );
    let long = workloads("long k=10 m=4 sub_chunks=64", 1024, false)?;
    let (steps, packed) = (
        [&long.encode, &long.rebuild],
        [&trace.rebuild, &trace.helpers[0]],
    );

    let words = |list: &[&str]| list.iter().map(ToString::to_string).collect::<Vec<_>>();
    let mut styles = Vec::new();
    for pass in ["narrow", "wide"] {
        for fetch in ["none", "l1:256", "l1:512", "l2:1024", "l2:2048", "l2:8192"] {
            styles.extend(["store", "stream"].map(|store| format!("{pass},{fetch},{store}")));
        }
    }
    let grouped = styles.iter().map(|style| format!("{style},by:8"));
    let of_one: Vec<String> = styles.iter().cloned().chain(grouped).collect();
    let kernels: Vec<&str> = Kernel::available()
        .take(2)
        .map(Kernel::name)
        .filter(|&name| name != "portable")
        .collect();
    let choices: [(&str, Vec<String>, &[&Workload]); 8] = [
        (
            "kernel",
            words(&kernels),
            &[&rs.encode, &rs.rebuild, &long.encode],
        ),
        ("one", of_one, &[&rs.rebuild, &narrow.rebuild]),
        ("several", styles.clone(), &[&rs.encode, &narrow.encode]),
        (
            "large_from",
            words(&["131072", "1048576"]),
            &[&small.encode, &small.rebuild],
        ),
        ("block", words(&["1024", "2048", "4096", "8192"]), &steps),
        ("steps", styles.clone(), &steps),
        (
            "packed_block",
            words(&["2048", "4096", "8192", "32768"]),
            &packed,
        ),
        ("packed", styles, &packed),
    ];

    let (mut arena, mut changes) = (Arena::new(&[&rs.encode])?, Vec::new());
    let mut tuning = Tuning::from_environment()?.to_string();
    for (key, values, workloads) in choices {
        // The first is the present choice. A later key overrides an earlier one.
        let mut settings = vec![String::new()];
        settings.extend(values.iter().map(|value| format!("{key}={value}")));
        let mut gain = 1.0;
        for rounds in ROUNDS {
            let gains = gains(&tuning, &settings, workloads, &mut arena, rounds)?;
            let best = (0..gains.len())
                .max_by(|&a, &b| gains[a].total_cmp(&gains[b]))
                .unwrap_or(0);
            (gain, settings) = (gains[best], vec![String::new(), settings.swap_remove(best)]);
        }
        let setting = settings.swap_remove(1);
        let changed = format!("{tuning} {setting}").parse::<Tuning>()?.to_string();
        if gain >= LEAST_GAIN && changed != tuning {
            tuning = changed;
            changes.push(Change { setting, gain });
        }
    }
    Ok(Report {
        processor: timing::processor(),
        tuning,
        changes,
    })
}

/// Each setting's speed over the first one's, as a geometric mean of the workloads.
fn gains(
    tuning: &str,
    settings: &[String],
    workloads: &[&Workload],
    arena: &mut Arena,
    rounds: usize,
) -> Result<Vec<f64>> {
    let context = |setting| Ok(Context::with_tuning(format!("{tuning} {setting}").parse()?));
    let mut contexts = settings.iter().map(context).collect::<Result<Vec<_>>>()?;
    let mut gains = vec![1.0; settings.len()];
    for workload in workloads {
        let seconds = workload.seconds(&mut contexts, arena, rounds)?;
        for (gain, time) in gains.iter_mut().zip(&seconds) {
            *gain *= (seconds[0] / time).powf(1.0 / workloads.len() as f64);
        }
    }
    Ok(gains)
}

/// The text alone, so that a shell can substitute it.
impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.tuning)
    }
}
