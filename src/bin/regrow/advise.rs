//! `regrow advise`: one profile for a store, the reason, and what the alternatives trade.

use std::fmt;
use std::path::PathBuf;

use anyhow::Result;
use indicatif::HumanBytes;
use regrow::Query;
use regrow::advice::{Advice, Recommendation};
use serde::Serialize;

use crate::atomic::Draft;
use crate::{chart, custody, output, size};

const LINE_LETTERS: usize = 100;

#[derive(clap::Args)]
pub struct Arguments {
    /// The number of data shards
    #[arg(long, short)]
    k: usize,
    /// The number of parity shards
    #[arg(long, short)]
    m: usize,
    /// A typical object's length, which is cut into k shards
    #[arg(long, value_parser = size::parse_positive, value_name = "SIZE", conflicts_with = "shard_size")]
    object_size: Option<u64>,
    /// A shard's length, in place of an object's [default: 1MiB]
    #[arg(long, value_parser = size::parse_positive, value_name = "SIZE")]
    shard_size: Option<u64>,
    /// What shards are stored on
    #[arg(long, default_value = "flash", ignore_case = true)]
    medium: Medium,
    /// The number of racks or servers that a stripe is spread over; only what crosses them counts
    #[arg(long, value_parser = parse_count, value_name = "COUNT", conflicts_with = "ceph")]
    sites: Option<usize>,
    /// Helpers cannot compute: they can only send bytes as they are stored
    #[arg(long)]
    transfer_only: bool,
    /// The store is a Ceph pool with regrow's plugin
    #[arg(long)]
    ceph: bool,
    /// The share of repairs in which a second shard is slow, away or lost, such as 0.25 or 25%
    #[arg(long, value_parser = parse_share, value_name = "SHARE", default_value = "10%", allow_hyphen_values = true)]
    second_away: f64,
    /// Leave out codes whose sub-chunks are shorter than this, such as 4KiB
    #[arg(long, value_parser = size::parse, value_name = "SIZE")]
    least_read: Option<u64>,
    /// Also list every profile that no other beats
    #[arg(long)]
    all: bool,
    /// Plan up to this many cases for each sampled figure; n x (n - 1) makes bad days exact
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..), value_name = "COUNT")]
    patterns: Option<u16>,
    /// Also draw traffic against sub-chunks, as SVG
    #[arg(long, value_name = "FILE", conflicts_with = "sites")]
    chart: Option<PathBuf>,
    /// Replace the chart's file if it exists
    #[arg(long, short, requires = "chart")]
    force: bool,
}

#[derive(Clone, Copy, clap::ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Medium {
    #[value(aliases = ["ssd", "nvme"])]
    Flash,
    #[value(aliases = ["disks", "hdd"])]
    Disk,
}

impl From<Medium> for regrow::Medium {
    fn from(medium: Medium) -> Self {
        match medium {
            Medium::Flash => Self::Flash,
            Medium::Disk => Self::Disk,
        }
    }
}

impl fmt::Display for Medium {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Flash => "flash",
            Self::Disk => "disks",
        })
    }
}

fn parse_count(text: &str) -> Result<usize, &'static str> {
    let why = "expected the number of sites, such as 5; it is `regrow plan` that takes their names";
    text.trim().parse().map_err(|_| why)
}

fn parse_share(text: &str) -> Result<f64, String> {
    let (number, whole) = text.strip_suffix('%').map_or((text, 1.0), |it| (it, 100.0));
    let share = number.trim().parse().map(|number: f64| number / whole);
    (share.ok())
        .filter(|share| (0.0..=1.0).contains(share))
        .ok_or("expected a share from 0 to 1, or from 0% to 100%".into())
}

#[derive(Serialize)]
pub struct Report {
    pub k: usize,
    pub m: usize,
    /// The least that any code sends for one lost shard, in shards, if no two share a site.
    pub cut_set: f64,
    store: Store,
    recommended: Advice,
    reason: String,
    /// What one lost shard costs without regrow, in shards sent.
    plain_sent: f64,
    lrc_sent: Option<f64>,
    alternatives: Vec<Advice>,
    /// The unbeaten ones, if they are to be shown.
    pub profiles: Vec<Advice>,
    #[serde(skip)]
    lists_all: bool,
}

/// What the advice is for, defaults included.
#[derive(Serialize)]
struct Store {
    object_bytes: u64,
    medium: Medium,
    sites: Option<usize>,
    transfer_only: bool,
    ceph: bool,
    second_away: f64,
}

pub fn run(arguments: &Arguments, json: bool) -> Result<Report> {
    let &Arguments { k, m, force, .. } = arguments;
    let draft = arguments
        .chart
        .as_ref()
        .map(|path| Draft::output(path, force, None))
        .transpose()?;
    let shard_bytes = arguments.shard_size.unwrap_or(1 << 20);
    let mut query = Query::new(k, m)
        .shard_bytes(shard_bytes)
        .least_read_bytes(arguments.least_read.unwrap_or(1))
        .transfer_only(arguments.transfer_only)
        .ceph(arguments.ceph)
        .second_away(arguments.second_away)
        .patterns(arguments.patterns.unwrap_or(0).into())
        .all_unbeaten(json || arguments.all || draft.is_some())
        .medium(arguments.medium.into());
    if let Some(sites) = arguments.sites {
        query = query.sites(sites);
    }
    if let Some(bytes) = arguments.object_size {
        query = query.object_bytes(bytes);
    }
    let Recommendation {
        reason,
        mut choices,
        unbeaten,
        plain_sent,
        lrc_sent,
        ..
    } = regrow::recommend(&query)?;
    let report = Report {
        k,
        m,
        cut_set: (k + m - 1) as f64 / m as f64,
        store: Store {
            object_bytes: arguments.object_size.unwrap_or(k as u64 * shard_bytes),
            medium: arguments.medium,
            sites: arguments.sites,
            transfer_only: arguments.transfer_only || arguments.ceph,
            ceph: arguments.ceph,
            second_away: arguments.second_away,
        },
        recommended: choices.remove(0),
        reason,
        plain_sent,
        lrc_sent,
        alternatives: choices,
        profiles: unbeaten,
        lists_all: arguments.all,
    };
    if let Some(draft) = draft {
        draft.write_at(chart::draw(&report)?.as_bytes(), 0)?;
        let kept = custody::finish_output(draft, force)?;
        if !json {
            output::print(&kept.to_string())?;
        }
    }
    Ok(report)
}

/// Writes a paragraph, and breaks no line within quotes.
fn paragraph(f: &mut fmt::Formatter<'_>, text: &str) -> fmt::Result {
    let (mut letters, mut is_quoted) = (0, false);
    let words = text.split(|letter| {
        is_quoted ^= letter == '"';
        letter == ' ' && !is_quoted
    });
    for word in words {
        if letters > 0 {
            let is_full = letters + word.len() > LINE_LETTERS;
            letters = if is_full { 0 } else { letters };
            f.write_str(if is_full { "\n" } else { " " })?;
        }
        f.write_str(word)?;
        letters += word.len() + 1;
    }
    writeln!(f)
}

impl fmt::Display for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let medium = self.medium;
        let helpers = match (self.ceph, self.transfer_only) {
            (true, _) => "in Ceph",
            (false, true) => "with helpers that cannot compute",
            (false, false) => "with helpers that can compute",
        };
        let bytes = HumanBytes(self.object_bytes);
        let sites = self
            .sites
            .map_or(String::new(), |it| format!(" at {it} sites"));
        write!(f, "objects of {bytes} on {medium}{sites}, {helpers}")
    }
}

impl Report {
    /// A row's profile, and whether it needs a flag that the store does not imply.
    fn name(&self, row: &Advice) -> String {
        match row.transfer_only && !self.store.transfer_only {
            true => format!("{}  (transfer only)", row.profile),
            false => row.profile.clone(),
        }
    }

    /// The figures for all kinds of day, and with `is_full` those of reads and arithmetic.
    fn table(&self, f: &mut fmt::Formatter<'_>, rows: &[&Advice], is_full: bool) -> fmt::Result {
        let more = |heading| if is_full { heading } else { "" };
        writeln!(
            f,
            "         sub-    one lost      one     two   small degraded{}\n  \
             cost chunks  worst   mean    away    lost   write     read{}  profile",
            more("                     products"),
            more("   read    seeks  encode rebuild"),
        )?;
        for row in rows {
            let bad_day = |sent: Option<f64>| match sent {
                Some(sent) if row.is_sample => format!("~{sent:.1}"),
                Some(sent) => format!("{sent:.2}"),
                None => "-".into(),
            };
            write!(
                f,
                "{:>6.2}{:>7}{:>7.2}{:>7.2}{:>8}{:>8}{:>8.1}{:>9.1}",
                row.cost,
                row.sub_chunks,
                row.worst_sent,
                row.mean_sent,
                bad_day(row.one_away_sent),
                bad_day(row.two_lost_sent),
                row.write_amplification,
                row.read_amplification,
            )?;
            if is_full {
                write!(
                    f,
                    "{:>7.2}{:>9.1}{:>8.1}{:>8.1}",
                    row.mean_read, row.mean_seeks, row.encode_products, row.rebuild_products
                )?;
            }
            writeln!(f, "  {}", self.name(row))?;
        }
        writeln!(f)
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { k, m, store, .. } = self;
        let percent = (store.second_away * 1e4).round() / 100.0;
        let away = match m {
            1 => String::new(),
            _ => format!(", and a second shard away in {percent}% of repairs"),
        };
        paragraph(f, &format!("For k={k}, m={m} and {store}{away}, use"))?;
        writeln!(f, "\n    {}\n", self.name(&self.recommended))?;
        if let Some(pairs) = &self.recommended.ceph_profile {
            writeln!(f, "    ceph osd erasure-code-profile set NAME {pairs}\n")?;
            let needs =
                "Only patched OSDs give these savings by default; see the manual's page on Ceph.";
            writeln!(f, "{needs}\n")?;
        }
        paragraph(f, &self.reason)?;
        writeln!(f)?;
        let mut best = vec![&self.recommended];
        best.extend(&self.alternatives);
        self.table(f, &best, false)?;
        let more = if self.lists_all {
            write!(f, "No other profile beats these.")?;
            if store.sites.is_none() {
                write!(
                    f,
                    " For one lost shard, no code sends less than {:.2}.",
                    self.cut_set
                )?;
            }
            writeln!(f, "\n")?;
            self.table(f, &Vec::from_iter(&self.profiles), true)?;
            "Read, in shards, and seeks are means for one lost shard. Products are multiplications \
             for each byte of data encoded, and for each byte rebuilt."
        } else {
            "--all lists more profiles and figures."
        };
        let between = store.sites.map_or("", |_| " between sites");
        paragraph(
            f,
            &format!(
                "Shards sent{between}: with one lost, with one lost and one away, and with two lost; ~ marks \
                 the mean of a sample. For each byte of 4 KiB, a small write rewrites so many of \
                 parity, and a degraded read fetches so many. Cost is the expected traffic, with \
                 reads, arithmetic and padding priced in. {more}"
            ),
        )
    }
}
