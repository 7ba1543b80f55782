//! Metrics for Prometheus. Each is read off what is known at the moment of the scrape, and one that is
//! not known is left out.

use std::convert::Infallible;
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};
use hyper::Response;
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;

use super::cluster::Node;
use super::watch::{Knowledge, Record};

const SCRAPE_TIME: Duration = Duration::from_secs(5);
/// Few, so that idle clients cannot use up what the repairs need.
const MOST_SCRAPES: usize = 8;

fn text(known: &Knowledge, scrub_every: Option<Duration>) -> String {
    let mut text = String::new();
    let mut put = |name: &str, help: &str, values: Vec<(String, u64)>| {
        let kind = if name.ends_with("_total") {
            "counter"
        } else {
            "gauge"
        };
        let name = format!("regrow_seaweedfs_{name}");
        text += &format!("# HELP {name} {help}\n# TYPE {name} {kind}\n");
        text.extend(
            values
                .iter()
                .map(|(labels, value)| format!("{name}{labels} {value}\n")),
        );
    };
    let one = |value: Option<u64>| Vec::from_iter(value.map(|it| (String::new(), it)));
    let sum = |of: &dyn Fn(&Record) -> usize| {
        one(known
            .cluster
            .as_ref()
            .map(|_| known.records.values().map(of).sum::<usize>() as u64))
    };
    let nodes = || known.cluster.iter().flat_map(|it| &it.nodes);
    // An address has no character that needs an escape.
    let each = |of: fn(&Node) -> bool| {
        Vec::from_iter(nodes().map(|it| (format!("{{server=\"{}\"}}", it.address), of(it).into())))
    };

    put(
        "master_up",
        "Whether the last look at the cluster succeeded.",
        one(Some(known.cluster.is_some().into())),
    );
    put(
        "agent_up",
        "Whether a server's agent answers.",
        each(|it| it.agent.is_ok()),
    );
    put(
        "agent_can_write",
        "Whether shards can be repaired on a server.",
        each(|it| it.read_only().is_none()),
    );
    put("volumes", "Erasure-coded volumes.", sum(&|_| 1));
    put(
        "damaged_volumes",
        "Volumes with any damage.",
        sum(&|it| (!it.damage.is_none()).into()),
    );
    put(
        "lost_shards",
        "Shards that no server has.",
        sum(&|it| it.damage.lost.len()),
    );
    let damaged =
        |it: &Record| it.damage.rotten.len() + it.damage.unlinked.len() + it.damage.foreign.len();
    put(
        "damaged_shards",
        "Shards that are rotten, short, unlinked or of another encoding.",
        sum(&damaged),
    );
    put(
        "damaged_files",
        "Files that fail their CRCs, and that no repair can mend.",
        sum(&|it| it.damage.damaged_files.len()),
    );
    put(
        "stuck_volumes",
        "Volumes whose damage the last try has left.",
        sum(&|it| (it.failures > 0).into()),
    );
    let is_fresh = |(at, is_complete): (std::time::Instant, bool)| {
        is_complete && scrub_every.is_some_and(|it| at.elapsed() < 2 * it)
    };
    put(
        "unscrubbed_volumes",
        "Volumes without a whole scrub in two periods.",
        sum(&|it| (!it.scrubbed.is_some_and(is_fresh)).into()),
    );
    put(
        "repairs_in_progress",
        "Volumes that are being repaired, or wait for the lock.",
        one(Some(known.repairing as u64)),
    );
    let looked_at = known
        .looked_at
        .and_then(|it| it.duration_since(SystemTime::UNIX_EPOCH).ok());
    put(
        "last_pass_timestamp_seconds",
        "When the master and an agent last answered.",
        one(looked_at.map(|it| it.as_secs())),
    );

    let totals = &known.totals;
    for (name, help, value) in [
        (
            "failed_passes_total",
            "Looks, repairs and scrubs that lacked the master, the agents or the lock.",
            totals.failed_passes,
        ),
        (
            "repaired_shards_total",
            "Shards rebuilt or mended.",
            totals.repaired_shards,
        ),
        (
            "failed_repairs_total",
            "Repairs that left damage.",
            totals.failed_repairs,
        ),
        (
            "unchecked_repairs_total",
            "Repairs with only the files' CRCs to check them.",
            totals.unchecked_repairs,
        ),
        (
            "rotten_shards_total",
            "Rotten shards that scrubs and repairs have found.",
            totals.rotten_shards,
        ),
        ("scrubs_total", "Scrubs of a volume.", totals.scrubs),
        (
            "traffic_bytes_total",
            "Bytes sent for repairs.",
            totals.traffic_bytes,
        ),
        (
            "cross_rack_bytes_total",
            "Bytes sent for repairs from one rack to another.",
            totals.cross_rack_bytes,
        ),
        (
            "plain_decoding_bytes_total",
            "What plain decoding would have sent for the repairs.",
            totals.plain_decoding_bytes,
        ),
    ] {
        put(name, help, one(Some(value)));
    }
    text
}

pub async fn serve(
    address: &str,
    known: Arc<Mutex<Knowledge>>,
    scrub_every: Option<Duration>,
) -> Result<()> {
    let listener = TcpListener::bind(address).await;
    let listener = listener.with_context(|| format!("cannot serve metrics on {address}"))?;
    let turns = Arc::new(Semaphore::new(MOST_SCRAPES));
    tokio::spawn(async move {
        loop {
            let (turn, known) = (turns.clone().acquire_owned().await, known.clone());
            let Ok((stream, _)) = listener.accept().await else {
                tokio::time::sleep(SCRAPE_TIME).await;
                continue;
            };
            let page = hyper::service::service_fn(move |_| {
                let text = text(&known.lock().expect("nothing panics here"), scrub_every);
                let page = Response::builder().header("content-type", "text/plain; version=0.0.4");
                std::future::ready(Ok::<_, Infallible>(page.body(text).unwrap_or_default()))
            });
            let scrape = http1::Builder::new()
                .keep_alive(false)
                .serve_connection(TokioIo::new(stream), page);
            tokio::spawn(
                async move { (tokio::time::timeout(SCRAPE_TIME, scrape).await, drop(turn)) },
            );
        }
    });
    Ok(())
}
