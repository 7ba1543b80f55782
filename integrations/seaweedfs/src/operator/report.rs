//! What the operator sees: a line for each volume, progress bars, or JSON.

use std::fmt;
use std::io::Write;
use std::sync::LazyLock;

use anyhow::Result;
use indicatif::{HumanBytes, MultiProgress, ProgressBar, ProgressStyle};
use serde::Serialize;

use super::cluster::{Cluster, Node, Spread};
use super::damage::{Damage, Findings};
use super::place::{Placement, Placer};
use crate::protocol::Progress;

static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

/// A shard on a server.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Located {
    pub shard: u32,
    pub server: String,
}

impl Located {
    pub fn new(nodes: &[Node], shard: u32, node: usize) -> Self {
        let server = nodes[node].address.to_string();
        Self { shard, server }
    }
}

impl fmt::Display for Located {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "shard {} on {}", self.shard, self.server)
    }
}

pub fn list<'a>(shards: impl IntoIterator<Item = &'a Located>) -> String {
    Vec::from_iter(shards.into_iter().map(Located::to_string)).join(", ")
}

#[derive(Clone, Copy, Default, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    /// Its grace period has not passed.
    #[default]
    Waiting,
    Planned,
    Repaired,
    Failed,
}

/// What came of a damaged volume.
#[derive(Clone, Default, Serialize)]
pub struct Outcome {
    pub volume: u32,
    pub collection: String,
    pub state: State,
    /// All that was found.
    #[serde(flatten)]
    pub damage: Damage,
    /// What is left of that.
    pub remaining: Damage,
    /// How many more shards the volume could lose, before the repair.
    pub margin: i64,
    pub shard_bytes: u64,
    /// Where new shards are to go, or where they were mounted.
    pub placed: Vec<Located>,
    /// The same for shards that stay where they are.
    pub mended: Vec<Located>,
    pub mended_indexes: Vec<String>,
    /// As planned, or as the agents counted it.
    pub traffic_bytes: u64,
    /// The part of that which goes from rack to rack, but for copies of the index.
    pub cross_rack_bytes: u64,
    pub plain_decoding_bytes: u64,
    /// Whether no shard was left over, so that the needles' CRCs were the only check.
    pub unchecked: bool,
    pub warnings: Vec<String>,
    pub error: Option<String>,
    pub seconds: f64,
    #[serde(skip)]
    pub data_shards: u32,
    #[serde(skip)]
    pub findings: Findings,
}

impl Outcome {
    /// The findings must have been applied to the cluster.
    pub fn of(cluster: &Cluster, spread: &Spread, findings: Findings) -> Self {
        let mut outcome = Self {
            volume: spread.volume.id,
            collection: spread.volume.collection.clone(),
            margin: spread.margin(),
            shard_bytes: spread.volume.shard_bytes,
            data_shards: spread.volume.data_shards,
            findings,
            ..Self::default()
        };
        outcome.note_damage(cluster, spread);
        outcome
    }

    pub fn note_damage(&mut self, cluster: &Cluster, spread: &Spread) {
        self.remaining = Damage::of(cluster, spread, &self.findings);
        self.damage.add(&self.remaining);
    }

    pub fn note_plan(&mut self, Placer { nodes, spread, .. }: &Placer, placement: &Placement) {
        for (windows, &node) in placement.job.wanted.iter().zip(&placement.targets) {
            let is_there = spread.on(node).any(|it| it.shard == windows.shard);
            let shards = if is_there {
                &mut self.mended
            } else {
                &mut self.placed
            };
            shards.push(Located::new(nodes, windows.shard, node));
        }
        self.traffic_bytes = placement.traffic.bytes;
        self.cross_rack_bytes = placement.traffic.cross_rack_bytes;
        self.plain_decoding_bytes = placement.plain_bytes;
        self.unchecked = placement.job.lacks_spare();
    }

    /// `holders` has the server of each of the rebuild's holders.
    pub fn note_progress(&mut self, cluster: &Cluster, holders: &[usize], progress: &Progress) {
        self.traffic_bytes += progress.traffic.bytes;
        self.cross_rack_bytes += progress.traffic.cross_rack_bytes;
        self.unchecked |= progress.lacks_spare;
        self.warnings.extend_from_slice(&progress.warnings);
        for rot in &progress.rot {
            if let Some(&node) = holders.get(rot.holder as usize) {
                let located = Located::new(&cluster.nodes, rot.windows.shard, node);
                self.findings
                    .rot
                    .entry(located)
                    .or_default()
                    .extend(&rot.windows.numbers);
            }
        }
        if !progress.damaged_needles.is_empty() {
            self.findings
                .damaged_needles
                .clone_from(&progress.damaged_needles);
        }
        let more = Damage {
            rotten: self.findings.rot.keys().cloned().collect(),
            damaged_files: progress.damaged_needles.clone(),
            ..Damage::default()
        };
        self.remaining.add(&more);
        self.damage.add(&more);
    }

    pub fn text(&self) -> String {
        let amount = |bytes| {
            let shards = bytes as f64 / self.shard_bytes.max(1) as f64;
            format!("{} ({shards:.2} shards)", HumanBytes(bytes))
        };
        let (sent, plain) = (
            amount(self.traffic_bytes),
            amount(self.plain_decoding_bytes),
        );
        let is_plan = self.state == State::Planned;
        let [rebuild, mend, send] = match is_plan {
            true => ["would rebuild", "would mend", "would send"],
            false => ["rebuilt", "mended", "sent"],
        };
        let indexes = self.mended_indexes.join(", ");
        let done = [
            (
                self.state == State::Waiting,
                "waiting for them to return".into(),
            ),
            (
                !self.placed.is_empty(),
                format!("{rebuild} {}", list(&self.placed)),
            ),
            (
                !self.mended.is_empty(),
                format!("{mend} {}", list(&self.mended)),
            ),
            (
                !indexes.is_empty(),
                format!("{mend} the index on {indexes}"),
            ),
            (
                self.plain_decoding_bytes > 0,
                format!("{send} {sent}, where plain decoding sends {plain}"),
            ),
            (
                self.cross_rack_bytes > 0,
                format!(
                    "{send} {} of that across racks",
                    amount(self.cross_rack_bytes)
                ),
            ),
            (
                self.unchecked,
                "unchecked: no shard is left over, so the files' CRCs are the only check".into(),
            ),
            (
                self.state == State::Repaired,
                format!("repaired in {:.1} s", self.seconds),
            ),
        ];
        let mut lines = self.damage.lines();
        lines.extend(done.into_iter().filter(|it| it.0).map(|it| it.1));
        lines.extend_from_slice(&self.warnings);
        lines.extend(
            self.error
                .iter()
                .map(|error| format!("damage remains: {error}")),
        );
        format!("volume {}: {}", self.volume, lines.join("\n  "))
    }
}

#[derive(PartialEq, Serialize)]
pub struct WithoutAgent {
    server: String,
    reason: String,
}

/// What one run of a command found.
#[derive(Serialize)]
pub struct Report<V> {
    /// All erasure-coded volumes that were looked at.
    pub volume_count: usize,
    pub volumes: Vec<V>,
    pub servers_without_agent: Vec<WithoutAgent>,
    /// Why the run ended early.
    pub error: Option<String>,
}

impl<V> Default for Report<V> {
    fn default() -> Self {
        Self {
            volume_count: 0,
            volumes: Vec::new(),
            servers_without_agent: Vec::new(),
            error: None,
        }
    }
}

impl<V> Report<V> {
    pub fn of(cluster: &Cluster) -> Self {
        let without = |node: &Node| {
            let (server, reason) = (node.address.to_string(), node.agent.clone().err()?);
            Some(WithoutAgent { server, reason })
        };
        Self {
            volume_count: cluster.volumes.len(),
            servers_without_agent: cluster.nodes.iter().filter_map(without).collect(),
            ..Self::default()
        }
    }

    pub fn note_cluster(&mut self, cluster: &Cluster, screen: Screen) {
        *self = Self::of(cluster);
        agent_lines(cluster).for_each(|line| screen.line(&line));
    }
}

/// One for each server on which no shard can be repaired.
pub fn agent_lines(cluster: &Cluster) -> impl Iterator<Item = String> {
    cluster.nodes.iter().filter_map(|node| match &node.agent {
        Ok(agent) => Some(format!(
            "{} only helps: {}",
            node.address,
            agent.read_only.as_ref()?
        )),
        Err(reason) => Some(format!(
            "{} has no agent, so damage to its files can go unseen: {reason}",
            node.address
        )),
    })
}

#[derive(Clone, Copy)]
pub struct Screen {
    pub json: bool,
}

impl Screen {
    /// A reader that has gone away does not stop a repair.
    pub fn line(self, text: &str) {
        if !self.json {
            BARS.suspend(|| drop(writeln!(std::io::stdout(), "{text}")));
        }
    }

    /// Shows the report, and how the work ended.
    pub fn finish<V: Serialize>(self, mut report: Report<V>, ending: Result<()>) -> Result<(), ()> {
        report.error = ending.err().map(|error| format!("{error:#}"));
        if self.json {
            let text = serde_json::to_string(&report).expect("a report has only text as keys");
            drop(writeln!(std::io::stdout(), "{text}"));
        }
        let Some(error) = report.error else {
            return Ok(());
        };
        drop(writeln!(std::io::stderr(), "error: {error}"));
        Err(())
    }

    /// It shows only on a terminal, and is cleared when it is dropped.
    pub fn bar(self, volume: u32, bytes: u64) -> ProgressBar {
        if self.json {
            return ProgressBar::hidden();
        }
        let style = ProgressStyle::with_template("{msg} {wide_bar} {bytes}/{total_bytes} {eta}");
        let bar = ProgressBar::new(bytes).with_style(style.expect("the template is sound"));
        BARS.add(bar.with_message(format!("volume {volume}")))
    }
}
