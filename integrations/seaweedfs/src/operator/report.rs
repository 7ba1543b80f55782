//! What the operator sees: a line for each volume, progress bars, or JSON.

use std::io::Write;

use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;

use super::cluster::Cluster;

/// A shard on a server.
#[derive(Clone, PartialEq, Serialize)]
pub struct Located {
    pub shard: u32,
    pub server: String,
}

impl Located {
    pub fn new(cluster: &Cluster, shard: u32, node: usize) -> Self {
        let server = cluster.nodes[node].address.to_string();
        Self { shard, server }
    }
}

pub fn list(shards: &[Located]) -> String {
    let name = |it: &Located| format!("shard {} on {}", it.shard, it.server);
    Vec::from_iter(shards.iter().map(name)).join(", ")
}

#[derive(Serialize)]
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
    pub fn note_agents(&mut self, cluster: &Cluster, screen: Screen) {
        for node in &cluster.nodes {
            let server = node.address.to_string();
            let is_known = self
                .servers_without_agent
                .iter()
                .any(|it| it.server == server);
            if let (Err(reason), false) = (node.agent.clone(), is_known) {
                screen.line(&format!("{server} has no agent: {reason}"));
                self.servers_without_agent
                    .push(WithoutAgent { server, reason });
            }
        }
    }
}

#[derive(Clone, Copy)]
pub struct Screen {
    pub json: bool,
}

impl Screen {
    /// A reader that has gone away does not stop a repair.
    pub fn line(self, text: &str) {
        if !self.json {
            drop(writeln!(std::io::stdout(), "{text}"));
        }
    }

    pub fn finish<V: Serialize>(self, report: &Report<V>) {
        if self.json {
            let text = serde_json::to_string(report).expect("a report has only text as keys");
            drop(writeln!(std::io::stdout(), "{text}"));
        }
        if let Some(error) = &report.error {
            drop(writeln!(std::io::stderr(), "error: {error}"));
        }
    }

    /// It shows only on a terminal, and is cleared when it is dropped.
    pub fn bar(self, volume: u32, bytes: u64) -> ProgressBar {
        if self.json {
            return ProgressBar::hidden();
        }
        let style = ProgressStyle::with_template("{msg} {wide_bar} {bytes}/{total_bytes} {eta}");
        let bar = ProgressBar::new(bytes).with_style(style.expect("the template is sound"));
        bar.with_message(format!("volume {volume}"))
    }
}
