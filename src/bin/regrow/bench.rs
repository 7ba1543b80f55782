//! `regrow bench`: the speed of some codes on this machine.

use std::fmt;

use anyhow::Result;
use regrow::{Code, Context};
use serde::Serialize;

use crate::size;
use crate::timing::{self, Arena, Workload, Workloads};

const ROUNDS: usize = 15;
const DEFAULT_PROFILES: [&str; 5] = [
    "rs k=10 m=4",
    "long k=10 m=4 sub_chunks=16",
    "long k=10 m=4 sub_chunks=64",
    "less k=10 m=4",
    "clay k=10 m=4",
];
const MAX_SHARD_BYTES: u64 = 256 << 20;

#[derive(clap::Args)]
pub struct Arguments {
    /// A code to time, which may be given several times [default: the usual ones at k=10 m=4]
    #[arg(long, short)]
    profile: Vec<String>,
    /// A shard's length, up to 256MiB
    #[arg(long, value_parser = shard_size, value_name = "SIZE", default_value = "1MiB")]
    shard_size: usize,
}

fn shard_size(text: &str) -> Result<usize, String> {
    match size::parse_positive(text).map_err(|error| error.to_string())? {
        bytes if bytes <= MAX_SHARD_BYTES => Ok(bytes as usize),
        _ => Err("it must be at most 256MiB".into()),
    }
}

#[derive(Serialize)]
pub struct Report {
    processor: String,
    tuning: String,
    codes: Vec<Row>,
}

/// Speeds are in bytes a second: of data for encoding, and else of the rebuilt shard.
#[derive(Serialize)]
struct Row {
    profile: String,
    strategy: &'static str,
    shard_bytes: usize,
    sent_bytes: usize,
    encode: f64,
    rebuild: f64,
    /// With the time of all helpers added to that of the rebuild.
    whole_repair: f64,
}

pub fn run(arguments: &Arguments) -> Result<Report> {
    let given = arguments.profile.iter().map(String::as_str);
    let defaults = DEFAULT_PROFILES
        .into_iter()
        .filter(|_| arguments.profile.is_empty());
    let mut cases = Vec::new();
    for profile in given.chain(defaults) {
        let code = Code::new(profile)?;
        // Stored Reed-Solomon data is shown with plain decoding too.
        let mut strategies = Vec::new();
        for transfer_only in [true, false]
            .into_iter()
            .filter(|&plain| !plain || code.sub_chunks() == 1)
        {
            let request = regrow::Request::new([0]).transfer_only(transfer_only);
            let strategy = code.plan(&request)?.strategy();
            if !strategies.contains(&strategy) {
                strategies.push(strategy);
                cases.push((
                    profile,
                    code.clone(),
                    strategy,
                    Workloads::new(&code, arguments.shard_size, transfer_only)?,
                ));
            }
        }
    }
    let encodes: Vec<&Workload> = cases.iter().map(|case| &case.3.encode).collect();
    let (mut arena, mut context) = (Arena::new(&encodes)?, [Context::new()]);
    let mut seconds =
        |workload: &Workload| anyhow::Ok(workload.seconds(&mut context, &mut arena, ROUNDS)?[0]);
    let mut codes = Vec::new();
    for (profile, code, strategy, workloads) in &cases {
        let (bytes, rebuild) = (workloads.shard_bytes as f64, seconds(&workloads.rebuild)?);
        let helpers = workloads
            .helpers
            .iter()
            .map(&mut seconds)
            .sum::<Result<f64>>()?;
        codes.push(Row {
            profile: (*profile).to_owned(),
            strategy: strategy.name(),
            shard_bytes: workloads.shard_bytes,
            sent_bytes: workloads.sent_bytes,
            encode: bytes * code.data_shards() as f64 / seconds(&workloads.encode)?,
            rebuild: bytes / rebuild,
            whole_repair: bytes / (rebuild + helpers),
        });
    }
    Ok(Report {
        processor: timing::processor(),
        tuning: context[0].tuning().to_string(),
        codes,
    })
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "{}, one thread, data from memory\n{}\n",
            self.processor, self.tuning
        )?;
        let width = self
            .codes
            .iter()
            .map(|row| row.profile.len())
            .max()
            .unwrap_or(0)
            .max(7);
        writeln!(
            f,
            "{:width$}  {:20}  shards sent  encode  rebuild  with helpers",
            "profile", "repair"
        )?;
        for row in &self.codes {
            let sent = row.sent_bytes as f64 / row.shard_bytes as f64;
            let [encode, rebuild, whole] =
                [row.encode, row.rebuild, row.whole_repair].map(|speed| speed / 1e9);
            writeln!(
                f,
                "{:width$}  {:20}  {sent:11.2}  {encode:6.2}  {rebuild:7.2}  {whole:12.2}",
                row.profile, row.strategy
            )?;
        }
        writeln!(
            f,
            "\nSpeeds are in GB/s: of data for encoding, and else of the rebuilt shard, which is the first."
        )
    }
}
