//! `regrow plan`: who reads and sends what, beside plain decoding.

use std::fmt;

use anyhow::Result;
use regrow::{Code, Request, Window};
use serde::Serialize;

use crate::advise::Medium;
use crate::sites::Sites;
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
    #[arg(long, required = true, value_delimiter = ',', value_parser = parse_shard, value_name = "SHARDS")]
    lost: Vec<usize>,
    /// Other shards that cannot help
    #[arg(long, value_delimiter = ',', value_parser = parse_shard, value_name = "SHARDS")]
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
    #[command(flatten)]
    sites: Sites,
    /// What shards are stored on; helpers then read through short gaps
    #[arg(long, ignore_case = true)]
    medium: Option<Medium>,
}

fn parse_shard(text: &str) -> Result<usize, std::num::ParseIntError> {
    text.trim().parse()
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
    /// The site that rebuilds, if there are sites.
    at: Option<String>,
    #[serde(skip)]
    is_at_new_site: bool,
    medium: Option<Medium>,
    sites: Vec<Site>,
    cross_site_bytes: u64,
}

#[derive(Serialize)]
struct Site {
    site: String,
    shards: Vec<usize>,
    must_combine: bool,
    #[serde(flatten)]
    totals: Totals,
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
    cross_site_bytes: u64,
    read_bytes: u64,
    range_count: u64,
}

impl From<regrow::Totals> for Totals {
    fn from(totals: regrow::Totals) -> Self {
        Self {
            helper_count: totals.helper_count,
            send_bytes: totals.send_bytes,
            cross_site_bytes: totals.cross_site_bytes,
            read_bytes: totals.read_bytes,
            range_count: totals.range_count,
        }
    }
}

impl Arguments {
    fn request(&self, code: &Code, shard_bytes: u64) -> Result<Request> {
        let mut request = Request::new(self.lost.iter().copied())
            .unavailable(self.unavailable.iter().copied())
            .transfer_only(self.transfer_only)
            .equal_payloads(self.equal_payloads);
        if let Some(medium) = self.medium {
            request = request.medium(medium.into()).cost_shard_bytes(shard_bytes);
        }
        self.sites.add_to(request, code.shards())
    }
}

pub fn run(arguments: &Arguments) -> Result<Report> {
    if arguments.shard_size > MAX_SHARD_BYTES {
        return Err(Status::Usage.error(format!("--shard-size is at most {MAX_SHARD_BYTES}")));
    }
    let code = Code::new(&arguments.profile)?;
    let shard_bytes = arguments.shard_size.next_multiple_of(code.sub_chunks());
    let plan = code.plan(&arguments.request(&code, shard_bytes)?)?;
    let window = Window::whole(shard_bytes);
    let summary = plan.summary(window)?;
    let helpers = plan.helpers(window)?;
    let sites = plan
        .sites(window)?
        .into_iter()
        .filter(|_| plan.at().is_some());
    let sites = sites.map(|site| Site {
        site: arguments.sites.name(site.site),
        shards: helpers
            .iter()
            .filter(|it| it.site == site.site)
            .map(|it| it.shard)
            .collect(),
        must_combine: site.must_combine,
        totals: site.totals.into(),
    });
    let helpers = helpers.iter().map(|helper| Helper {
        shard: helper.shard,
        must_compute: helper.must_compute,
        send_bytes: helper.send_bytes,
        read_bytes: helper.read_bytes,
        range_count: helper.range_count,
    });
    let at = plan.at().map(|site| arguments.sites.name(site));
    Ok(Report {
        profile: code.profile().into(),
        lost: plan.lost().into(),
        strategy: summary.strategy.name(),
        sub_chunks: code.sub_chunks(),
        shard_bytes,
        helpers: helpers.collect(),
        totals: summary.totals.into(),
        plain: summary.plain.into(),
        cut_set_bytes: summary.cut_set_bytes,
        is_at_new_site: at.as_ref().is_some_and(|at| arguments.sites.is_new(at)),
        at,
        medium: arguments.medium,
        sites: sites.collect(),
        cross_site_bytes: summary.totals.cross_site_bytes,
    })
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let medium = self.medium.map_or(String::new(), |it| format!(" on {it}"));
        writeln!(
            f,
            "{}, with shards of {} bytes{medium}",
            self.profile, self.shard_bytes
        )?;
        write!(
            f,
            "Lost: {}. Strategy: {}.",
            output::list(&self.lost),
            self.strategy
        )?;
        if let Some(at) = &self.at {
            let new = if self.is_at_new_site {
                ", a new site that holds no shard"
            } else {
                ""
            };
            write!(
                f,
                " Rebuilt at {at}{new}.\nOnly what crosses to it counts as sent, and not passing rebuilt shards on."
            )?;
        }
        let names = self.sites.iter().map(|it| it.site.chars().count() + 6);
        let width = names.fold(15, usize::max);
        writeln!(
            f,
            "\n\n{:width$}{:>14}{:>8}{:>14}{:>8}{:>8}",
            "", "sends", "shards", "reads", "shards", "ranges"
        )?;
        let amount = |bytes: u64| {
            format!(
                " {bytes:>13}{:>8.2}",
                bytes as f64 / self.shard_bytes as f64
            )
        };
        let row = |name: &str, [sends, reads, ranges]: [u64; 3]| {
            format!(
                "{name:width$}{}{} {ranges:>7}",
                amount(sends),
                amount(reads)
            )
        };
        let figures = |it: &Totals| [it.cross_site_bytes, it.read_bytes, it.range_count];
        for it in self.helpers.iter().filter(|_| self.at.is_none()) {
            let row = row(
                &format!("shard {}", it.shard),
                [it.send_bytes, it.read_bytes, it.range_count],
            );
            writeln!(
                f,
                "{row}{}",
                if it.must_compute { "  computes" } else { "" }
            )?;
        }
        for site in &self.sites {
            let row = row(&format!("site {}", site.site), figures(&site.totals));
            let verb = if site.must_combine {
                "combines"
            } else {
                "from"
            };
            writeln!(f, "{row}  {verb} {}", output::list(&site.shards))?;
        }
        let has_sums = self.plain.helper_count as u64 * self.shard_bytes > self.plain.send_bytes;
        let sums = if self.at.is_some() && has_sums {
            "  with sums"
        } else {
            ""
        };
        writeln!(f, "\n{}", row("this plan", figures(&self.totals)))?;
        writeln!(f, "{}{sums}", row("plain decoding", figures(&self.plain)))?;
        writeln!(
            f,
            "{:width$}{}",
            "cut-set bound",
            amount(self.cut_set_bytes)
        )
    }
}
