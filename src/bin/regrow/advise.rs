//! `regrow advise`: the profiles that no other beats, and what each trades.

use std::fmt;
use std::path::PathBuf;

use anyhow::Result;
use regrow::Query;
use serde::Serialize;

use crate::atomic::Draft;
use crate::{chart, size};

#[derive(clap::Args)]
pub struct Arguments {
    /// The number of data shards
    #[arg(long, short)]
    k: usize,
    /// The number of parity shards
    #[arg(long, short)]
    m: usize,
    /// A shard's length, such as 1MiB
    #[arg(long, value_parser = size::parse_positive, value_name = "SIZE")]
    shard_size: Option<u64>,
    /// The smallest read that is worth making, such as 4KiB
    #[arg(long, value_parser = size::parse, value_name = "SIZE")]
    least_read: Option<u64>,
    /// Helpers can only send bytes as they are stored
    #[arg(long)]
    transfer_only: bool,
    /// Also draw traffic against sub-chunks, as SVG
    #[arg(long, value_name = "FILE")]
    chart: Option<PathBuf>,
    /// Replace the chart's file if it exists
    #[arg(long, short, requires = "chart")]
    force: bool,
}

#[derive(Serialize)]
pub struct Report {
    pub k: usize,
    pub m: usize,
    /// The least that any code sends for one lost shard, in shards.
    pub cut_set: f64,
    pub profiles: Vec<Row>,
}

/// The fields of [`regrow::Advice`].
#[derive(Serialize)]
pub struct Row {
    pub profile: String,
    transfer_only: bool,
    pub sub_chunks: u64,
    pub worst_sent: f64,
    mean_sent: f64,
    mean_read: f64,
    mean_seeks: f64,
    encode_products: f64,
    rebuild_products: f64,
}

pub fn run(arguments: &Arguments) -> Result<Report> {
    let &Arguments { k, m, force, .. } = arguments;
    let draft = arguments
        .chart
        .as_ref()
        .map(|path| Draft::output(path, force))
        .transpose()?;
    let mut query = Query::new(k, m).transfer_only(arguments.transfer_only);
    if let Some(bytes) = arguments.shard_size {
        query = query.shard_bytes(bytes);
    }
    if let Some(bytes) = arguments.least_read {
        query = query.least_read_bytes(bytes);
    }
    let rows = regrow::advise(&query)?.into_iter().map(|advice| Row {
        profile: advice.profile,
        transfer_only: advice.transfer_only,
        sub_chunks: advice.sub_chunks,
        worst_sent: advice.worst_sent,
        mean_sent: advice.mean_sent,
        mean_read: advice.mean_read,
        mean_seeks: advice.mean_seeks,
        encode_products: advice.encode_products,
        rebuild_products: advice.rebuild_products,
    });
    let report = Report {
        k,
        m,
        cut_set: (k + m - 1) as f64 / m as f64,
        profiles: rows.collect(),
    };
    if let Some(draft) = draft {
        draft.write_at(chart::draw(&report)?.as_bytes(), 0)?;
        draft.publish(force)?;
    }
    Ok(report)
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "To rebuild one shard, plain decoding sends {} shards, and no code sends less than {:.2}.\n",
            self.k, self.cut_set
        )?;
        writeln!(
            f,
            "{:>6}{:^14}{:16}{:^16}",
            "sub-", "  sent", "", "  products"
        )?;
        writeln!(
            f,
            "chunks  worst   mean   read    seeks  encode rebuild  profile"
        )?;
        for row in &self.profiles {
            writeln!(
                f,
                "{:>6}{:>7.2}{:>7.2}{:>7.2}{:>9.1}{:>8.1}{:>8.1}  {}{}",
                row.sub_chunks,
                row.worst_sent,
                row.mean_sent,
                row.mean_read,
                row.mean_seeks,
                row.encode_products,
                row.rebuild_products,
                row.profile,
                if row.transfer_only {
                    "  (transfer only)"
                } else {
                    ""
                }
            )?;
        }
        writeln!(
            f,
            "\nSent and read are in shards; read and seeks are means. Products are multiplications\n\
             for each byte of data encoded, and for each byte rebuilt."
        )
    }
}
