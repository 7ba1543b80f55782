//! Metrics for Prometheus.

use std::convert::Infallible;
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};
use hyper::Response;
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use tokio::net::TcpListener;

use super::repair::{Outcome, State};
use super::report::Report;

/// Each metric's name, what it tells, and what a pass gives for it. Counters add that up.
type Metric = (
    &'static str,
    &'static str,
    fn(&Report<Outcome>) -> Option<u64>,
);

fn sum(report: &Report<Outcome>, states: &[State], of: fn(&Outcome) -> u64) -> Option<u64> {
    let chosen = report
        .volumes
        .iter()
        .filter(|it| states.contains(&it.state));
    Some(chosen.map(of).sum())
}

/// A pass that ended early has not seen all the damage.
fn left(report: &Report<Outcome>, of: fn(&Outcome) -> u64) -> Option<u64> {
    let states = [State::Waiting, State::Planned, State::Failed];
    sum(report, &states, of).filter(|_| report.error.is_none())
}

const TRIED: &[State] = &[State::Repaired, State::Failed];

const METRICS: &[Metric] = &[
    ("volumes", "Erasure-coded volumes.", |it| {
        it.error.is_none().then_some(it.volume_count as u64)
    }),
    ("damaged_volumes", "Volumes that still lack shards.", |it| {
        left(it, |_| 1)
    }),
    ("lost_shards", "The shards that they lack.", |it| {
        left(it, |it| {
            (it.lost.len() - usize::from(it.state == State::Failed) * it.placed.len()) as u64
        })
    }),
    (
        "last_pass_timestamp_seconds",
        "When a pass last ended without an error.",
        |it| {
            let now = SystemTime::UNIX_EPOCH.elapsed().ok();
            now.filter(|_| it.error.is_none()).map(|now| now.as_secs())
        },
    ),
    ("failed_passes_total", "Passes that ended early.", |it| {
        Some(it.error.is_some().into())
    }),
    (
        "repaired_shards_total",
        "Shards rebuilt and mounted.",
        |it| sum(it, TRIED, |it| it.placed.len() as u64),
    ),
    (
        "failed_repairs_total",
        "Repairs of a volume that failed.",
        |it| sum(it, &[State::Failed], |_| 1),
    ),
    (
        "unchecked_repairs_total",
        "Repairs with no shard left over to check them.",
        |it| sum(it, TRIED, |it| it.unchecked.into()),
    ),
    (
        "rotten_shards_total",
        "Rotten helpers that repairs have met.",
        |it| sum(it, TRIED, |it| it.rotten.len() as u64),
    ),
    ("traffic_bytes_total", "Bytes sent for repairs.", |it| {
        sum(it, TRIED, |it| it.traffic_bytes)
    }),
    (
        "plain_decoding_bytes_total",
        "What plain decoding would have sent for them.",
        |it| sum(it, TRIED, |it| it.plain_decoding_bytes),
    ),
];

const SCRAPE_TIME: Duration = Duration::from_secs(5);

#[derive(Clone, Default)]
pub struct Metrics(Arc<Mutex<[u64; METRICS.len()]>>);

impl Metrics {
    pub async fn serve(address: &str) -> Result<Self> {
        let listener = TcpListener::bind(address).await;
        let listener = listener.with_context(|| format!("cannot serve metrics on {address}"))?;
        let metrics = Self::default();
        let served = metrics.clone();
        // One scrape at a time, so that idle clients cannot use up what the repairs need.
        tokio::spawn(async move {
            loop {
                let Ok((stream, _)) = listener.accept().await else {
                    tokio::time::sleep(SCRAPE_TIME).await;
                    continue;
                };
                let page = hyper::service::service_fn(|_| {
                    let page =
                        Response::builder().header("content-type", "text/plain; version=0.0.4");
                    std::future::ready(Ok::<_, Infallible>(
                        page.body(served.text()).unwrap_or_default(),
                    ))
                });
                let scrape = http1::Builder::new()
                    .keep_alive(false)
                    .serve_connection(TokioIo::new(stream), page);
                drop(tokio::time::timeout(SCRAPE_TIME, scrape).await);
            }
        });
        Ok(metrics)
    }

    pub fn note(&self, report: &Report<Outcome>) {
        let mut values = self.0.lock().expect("nothing panics here");
        for (value, (name, _, of)) in values.iter_mut().zip(METRICS) {
            let before = if name.ends_with("_total") { *value } else { 0 };
            *value = of(report).map_or(*value, |amount| before + amount);
        }
    }

    fn text(&self) -> String {
        let values = self.0.lock().expect("nothing panics here");
        let lines = |(value, (name, help, _)): (&u64, &Metric)| {
            let kind = if name.ends_with("_total") {
                "counter"
            } else {
                "gauge"
            };
            let name = format!("regrow_seaweedfs_{name}");
            format!("# HELP {name} {help}\n# TYPE {name} {kind}\n{name} {value}\n")
        };
        values.iter().zip(METRICS).map(lines).collect()
    }
}
