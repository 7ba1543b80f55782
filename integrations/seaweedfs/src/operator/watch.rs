//! `repair --watch`: a pass at every interval, for the volumes whose shards have not come back.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use anyhow::Result;

use super::Setting;
use super::cluster::Counts;
use super::lock::{Interrupted, interrupted};
use super::metrics::Metrics;
use super::repair::{Options, Repairer, State};

pub struct Schedule {
    pub interval: Duration,
    pub grace: Duration,
    pub metrics_address: String,
}

/// Runs until it is interrupted. A pass that fails is reported, and followed by the next.
pub async fn run(setting: &Setting, options: &Options, schedule: &Schedule) -> Result<()> {
    let metrics = Metrics::serve(&schedule.metrics_address).await?;
    let mut repairer = Repairer {
        setting,
        options,
        counts: Counts::new(),
    };
    let mut damaged_since = BTreeMap::<u32, Instant>::new();
    let passes = async {
        loop {
            let mut is_due = |id| {
                let since = damaged_since.entry(id).or_insert_with(Instant::now);
                since.elapsed() >= schedule.grace
            };
            let (report, outcome) = repairer.pass(&mut is_due).await;
            metrics.note(&report);
            if !report.volumes.is_empty() || outcome.is_err() {
                setting.screen.finish(&report);
            }
            match outcome {
                Err(error) if error.is::<Interrupted>() => return,
                Err(_) => {}
                Ok(()) => damaged_since.retain(|&id, _| {
                    (report.volumes.iter()).any(|it| it.volume == id && it.state != State::Repaired)
                }),
            }
            tokio::time::sleep(schedule.interval).await;
        }
    };
    // A pass that holds the lock is interrupted too, and gets a moment to give it back.
    let stop = async {
        interrupted().await;
        tokio::time::sleep(Duration::from_secs(1)).await;
    };
    tokio::select! {
        () = passes => {}
        () = stop => {}
    }
    Ok(())
}
