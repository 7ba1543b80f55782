//! `regrow plan`: who reads and sends what, beside plain decoding.

use std::fmt;

use anyhow::Result;
use regrow::{Code, Request, Window};
use serde::Serialize;

use crate::status::Status;
use crate::{output, size};

/// Keeps the totals of 256 shards far from overflow.
const MAX_SHARD_BYTES: u64 = 1 << 50;

#[derive(clap::Args)]
pub struct Arguments {
    /// The code, such as "long k=10 m=4 sub_chunks=16"
    #[arg(long, short)]
    profile: String,
    /// The shards to rebuild, numbered from 0, such as 3,7
    #[arg(long, required = true, value_delimiter = ',', value_name = "SHARDS")]
    lost: Vec<usize>,
    /// Other shards that cannot help
    #[arg(long, value_delimiter = ',', value_name = "SHARDS")]
    unavailable: Vec<usize>,
    /// A shard's length, which is rounded up to a multiple of the code's sub-chunks
    #[arg(long, default_value = "1MiB", value_parser = size::parse_positive, value_name = "SIZE")]
    shard_size: u64,
    /// Helpers can only send bytes as they are stored
    #[arg(long)]
    transfer_only: bool,
    /// All helpers must send equally much
    #[arg(long)]
    equal_payloads: bool,
}

#[derive(Serialize)]
pub struct Report {
    profile: String,
    lost: Vec<usize>,
    strategy: &'static str,
    sub_chunks: u64,
    shard_bytes: u64,
    helpers: Vec<Helper>,
    totals: Totals,
    plain: Totals,
    cut_set_bytes: u64,
}

#[derive(Serialize)]
struct Helper {
    shard: usize,
    must_compute: bool,
    send_bytes: u64,
    read_bytes: u64,
    range_count: u64,
}

#[derive(Serialize)]
struct Totals {
    helper_count: usize,
    send_bytes: u64,
    read_bytes: u64,
    range_count: u64,
}

pub fn run(arguments: &Arguments) -> Result<Report> {
    if arguments.shard_size > MAX_SHARD_BYTES {
        return Err(Status::Usage.error(format!("--shard-size is at most {MAX_SHARD_BYTES}")));
    }
    let code = Code::new(&arguments.profile)?;
    let request = Request::new(arguments.lost.iter().copied())
        .unavailable(arguments.unavailable.iter().copied())
        .transfer_only(arguments.transfer_only)
        .equal_payloads(arguments.equal_payloads);
    let plan = code.plan(&request)?;
    let shard_bytes = arguments.shard_size.next_multiple_of(code.sub_chunks());
    let window = Window::whole(shard_bytes);
    let summary = plan.summary(window)?;
    let [totals, plain] = [summary.totals, summary.plain].map(|totals| Totals {
        helper_count: totals.helper_count,
        send_bytes: totals.send_bytes,
        read_bytes: totals.read_bytes,
        range_count: totals.range_count,
    });
    let helpers = plan.helpers(window)?.into_iter().map(|helper| Helper {
        shard: helper.shard,
        must_compute: helper.must_compute,
        send_bytes: helper.send_bytes,
        read_bytes: helper.read_bytes,
        range_count: helper.range_count,
    });
    Ok(Report {
        profile: code.profile().into(),
        lost: plan.lost().into(),
        strategy: summary.strategy.name(),
        sub_chunks: code.sub_chunks(),
        shard_bytes,
        helpers: helpers.collect(),
        totals,
        plain,
        cut_set_bytes: summary.cut_set_bytes,
    })
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "{}, with shards of {} bytes",
            self.profile, self.shard_bytes
        )?;
        writeln!(
            f,
            "Lost: {}. Strategy: {}.\n",
            output::list(&self.lost),
            self.strategy
        )?;
        writeln!(
            f,
            "{:15}{:>14}{:>8}{:>14}{:>8}{:>8}",
            "", "sends", "shards", "reads", "shards", "ranges"
        )?;
        let amount = |bytes: u64| {
            format!(
                " {bytes:>13}{:>8.2}",
                bytes as f64 / self.shard_bytes as f64
            )
        };
        for helper in &self.helpers {
            writeln!(
                f,
                "shard {:<9}{}{} {:>7}{}",
                helper.shard,
                amount(helper.send_bytes),
                amount(helper.read_bytes),
                helper.range_count,
                if helper.must_compute {
                    "  computes"
                } else {
                    ""
                }
            )?;
        }
        writeln!(f)?;
        for (name, totals) in [("this plan", &self.totals), ("plain decoding", &self.plain)] {
            let (sends, reads) = (amount(totals.send_bytes), amount(totals.read_bytes));
            writeln!(f, "{name:15}{sends}{reads} {:>7}", totals.range_count)?;
        }
        writeln!(f, "{:15}{}", "cut-set bound", amount(self.cut_set_bytes))
    }
}
