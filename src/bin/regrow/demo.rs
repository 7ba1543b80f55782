//! `regrow demo`: real repairs of a file under several codes, beside plain Reed-Solomon.

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result, ensure};
use regrow::{Code, Context, Plan, Request, Window};
use serde::Serialize;

const DATA_SHARDS: usize = 10;
const PARITY_SHARDS: usize = 4;
/// A longer file is cut into several stripes, so that memory stays bounded.
const MAX_SHARD_BYTES: usize = 1 << 20;

/// A name, a profile, and whether helpers may only send what they store. The first is the baseline.
const TRIALS: &[(&str, &str, bool)] = &[
    ("plain Reed-Solomon", "rs", true),
    ("rs (trace repair)", "rs", false),
    ("long sub_chunks=4", "long sub_chunks=4", false),
    ("long sub_chunks=16", "long sub_chunks=16", false),
    ("long sub_chunks=64", "long sub_chunks=64", false),
    ("less sub_chunks=4", "less sub_chunks=4", false),
    ("clay", "clay", false),
];

#[derive(clap::Args)]
pub struct Arguments {
    /// The file to encode, which is only read [default: this program]
    file: Option<PathBuf>,
}

#[derive(Serialize)]
pub struct Report {
    file: String,
    file_bytes: u64,
    kernel: &'static str,
    codes: Vec<Row>,
}

/// Bytes are for one lost shard, as a mean over all shards.
#[derive(Serialize)]
struct Row {
    name: &'static str,
    profile: String,
    shard_bytes: u64,
    sent_bytes: u64,
    read_bytes: u64,
    worst_sent_bytes: u64,
    encode_bytes_per_second: f64,
    rebuild_bytes_per_second: f64,
}

/// One code, and what its repairs have cost so far.
struct Trial {
    name: &'static str,
    code: Code,
    /// For each shard, its plan and the bytes sent for it.
    repairs: Vec<(Plan, u64)>,
    shard_bytes: u64,
    read_bytes: u64,
    encoding: Duration,
    rebuilding: Duration,
}

/// The better time of two runs: the first also pays for fresh memory.
fn timed(mut work: impl FnMut() -> regrow::Result<()>) -> Result<Duration> {
    let mut best = Duration::MAX;
    for _ in 0..2 {
        let start = Instant::now();
        work()?;
        best = best.min(start.elapsed());
    }
    Ok(best)
}

impl Trial {
    fn new(name: &'static str, profile: &str, transfer_only: bool) -> Result<Self> {
        let code = Code::new(&format!("{profile} k={DATA_SHARDS} m={PARITY_SHARDS}"))?;
        let repair = |lost| {
            Ok((
                code.plan(&Request::new([lost]).transfer_only(transfer_only))?,
                0,
            ))
        };
        Ok(Self {
            name,
            repairs: (0..code.shards()).map(repair).collect::<Result<_>>()?,
            code,
            shard_bytes: 0,
            read_bytes: 0,
            encoding: Duration::ZERO,
            rebuilding: Duration::ZERO,
        })
    }

    fn add_stripe(&mut self, context: &mut Context, bytes: &[u8]) -> Result<()> {
        let sub_chunks = self.code.sub_chunks() as usize;
        let shard_bytes = bytes
            .len()
            .div_ceil(DATA_SHARDS)
            .next_multiple_of(sub_chunks);
        let mut shards = vec![vec![0; shard_bytes]; self.code.shards()];
        for (shard, part) in shards.iter_mut().zip(bytes.chunks(shard_bytes)) {
            shard[..part.len()].copy_from_slice(part);
        }
        let (data, parity) = shards.split_at_mut(DATA_SHARDS);
        self.encoding += timed(|| self.code.encode(context, data, parity))?;
        self.shard_bytes += shard_bytes as u64;

        let window = Window::whole(shard_bytes as u64);
        for (lost, (plan, sent_bytes)) in self.repairs.iter_mut().enumerate() {
            let mut payloads = Vec::new();
            for helper in plan.helpers(window)? {
                let (shard, mut payload) = (helper.shard, vec![0; helper.send_bytes as usize]);
                plan.payload(context, shard, window, &shards[shard], &mut payload)?;
                self.read_bytes += helper.read_bytes;
                *sent_bytes += payload.len() as u64;
                payloads.push(payload);
            }
            let mut rebuilt = [vec![0; shard_bytes]];
            self.rebuilding += timed(|| plan.rebuild(context, window, &payloads, &mut rebuilt))?;
            ensure!(
                rebuilt[0] == shards[lost],
                "{}: the rebuilt shard {lost} differs from the original",
                self.code.profile()
            );
        }
        Ok(())
    }

    fn row(&self, file_bytes: u64) -> Row {
        let shards = self.code.shards() as u64;
        let sent = || self.repairs.iter().map(|repair| repair.1);
        let speed = |bytes: u64, time: Duration| bytes as f64 / time.as_secs_f64().max(1e-9);
        Row {
            name: self.name,
            profile: self.code.profile().into(),
            shard_bytes: self.shard_bytes,
            sent_bytes: sent().sum::<u64>() / shards,
            read_bytes: self.read_bytes / shards,
            worst_sent_bytes: sent().max().unwrap_or(0),
            encode_bytes_per_second: speed(file_bytes, self.encoding),
            rebuild_bytes_per_second: speed(self.shard_bytes * shards, self.rebuilding),
        }
    }
}

pub fn run(arguments: &Arguments) -> Result<Report> {
    let path = match &arguments.file {
        Some(path) => path.clone(),
        None => std::env::current_exe().context("cannot find this program's own file")?,
    };
    let unreadable = || format!("cannot read {}", path.display());
    let file = File::open(&path).with_context(unreadable)?;
    let trial = |&(name, profile, transfer_only)| Trial::new(name, profile, transfer_only);
    let mut trials: Vec<Trial> = TRIALS.iter().map(trial).collect::<Result<_>>()?;
    let (mut context, mut stripe, mut file_bytes) = (Context::new(), Vec::new(), 0);
    loop {
        stripe.clear();
        let mut next = (&file).take((DATA_SHARDS * MAX_SHARD_BYTES) as u64);
        if next.read_to_end(&mut stripe).with_context(unreadable)? == 0 {
            break;
        }
        file_bytes += stripe.len() as u64;
        for trial in &mut trials {
            trial.add_stripe(&mut context, &stripe)?;
        }
    }
    ensure!(
        file_bytes > 0,
        "{} is empty, so there is nothing to repair",
        path.display()
    );
    Ok(Report {
        file: path.display().to_string(),
        file_bytes,
        kernel: context.kernel().name(),
        codes: trials.iter().map(|trial| trial.row(file_bytes)).collect(),
    })
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            file,
            file_bytes,
            kernel,
            codes,
        } = self;
        writeln!(
            f,
            "{file}: {file_bytes} bytes, k={DATA_SHARDS} m={PARITY_SHARDS}, kernel {kernel}"
        )?;
        writeln!(
            f,
            "Each shard was lost in turn, rebuilt from its payloads alone, and compared.\n"
        )?;
        writeln!(f, "{:21}{:^36}{:^20}{:^17}", "", "sent", "read", "GB/s")?;
        writeln!(
            f,
            "{:21}{:>12}{:>8}{:>7}{:>9}{:>12}{:>8}{:>8}{:>9}",
            "code", "bytes", "shards", "worst", "of plain", "bytes", "shards", "encode", "rebuild"
        )?;
        for row in codes {
            let in_shards = |bytes: u64| bytes as f64 / row.shard_bytes as f64;
            writeln!(
                f,
                "{:21}{:>12}{:>8.2}{:>7.2}{:>8.0}%{:>12}{:>8.2}{:>8.1}{:>9.1}",
                row.name,
                row.sent_bytes,
                in_shards(row.sent_bytes),
                in_shards(row.worst_sent_bytes),
                100.0 * row.sent_bytes as f64 / codes[0].sent_bytes as f64,
                row.read_bytes,
                in_shards(row.read_bytes),
                row.encode_bytes_per_second / 1e9,
                row.rebuild_bytes_per_second / 1e9,
            )?;
        }
        writeln!(
            f,
            "\nBytes are means for one lost shard. Speeds count data encoded and bytes rebuilt."
        )
    }
}
