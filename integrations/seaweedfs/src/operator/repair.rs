//! `repair`: one pass over the damaged volumes, nearest to loss first.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use indicatif::HumanBytes;
use serde::Serialize;

use super::cluster::{Cluster, Counts, Spread};
use super::place::{Placement, place};
use super::report::{Located, Report, list};
use super::{Setting, lock};
use crate::protocol::{AgentClient, Install, Progress, Rebuild};
use crate::rpc::Damaged;
use crate::seaweed::master::Master;

/// On how many servers a volume's repair may fail before it is left for the next pass.
const MOST_TRIES: usize = 3;

pub struct Options {
    pub apply: bool,
    pub checked_only: bool,
    pub bytes_per_second: u64,
    pub lock_wait: Duration,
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

#[derive(Default, Serialize)]
pub struct Outcome {
    pub volume: u32,
    pub collection: String,
    pub state: State,
    pub lost: Vec<u32>,
    /// How many more shards the volume could lose.
    pub margin: i64,
    pub shard_bytes: u64,
    /// Where the lost shards are to go, or where they were mounted.
    pub placed: Vec<Located>,
    /// As planned, or as the agents counted it.
    pub traffic_bytes: u64,
    pub plain_decoding_bytes: u64,
    pub rotten: Vec<Located>,
    /// Whether too few shards were left to check the rebuilt ones.
    pub unchecked: bool,
    pub warnings: Vec<String>,
    pub error: Option<String>,
    pub seconds: f64,
}

impl Outcome {
    fn of(cluster: &Cluster, spread: &Spread) -> Self {
        let odd = spread.copies.iter().filter(|copy| spread.is_odd(copy));
        Self {
            volume: spread.volume.id,
            collection: spread.volume.collection.clone(),
            lost: spread.lost(),
            margin: spread.margin(),
            shard_bytes: spread.volume.shard_bytes,
            rotten: odd
                .map(|it| Located::new(cluster, it.shard, it.node))
                .collect(),
            ..Self::default()
        }
    }

    fn note(&mut self, progress: &Progress) {
        self.traffic_bytes += progress.traffic_bytes;
        self.unchecked |= progress.is_unchecked;
        self.warnings.extend_from_slice(&progress.warnings);
        for holder in &progress.rotten {
            let rotten = holder.shards.iter().map(|&shard| Located {
                shard,
                server: holder.address.clone(),
            });
            let new: Vec<Located> = rotten.filter(|it| !self.rotten.contains(it)).collect();
            self.rotten.extend(new);
        }
    }

    fn text(&self) -> String {
        let amount = |bytes| {
            let shards = bytes as f64 / self.shard_bytes.max(1) as f64;
            format!("{} ({shards:.2} shards)", HumanBytes(bytes))
        };
        let traffic = format!(
            "{}, where plain decoding sends {}",
            amount(self.traffic_bytes),
            amount(self.plain_decoding_bytes)
        );
        let (lost, placed) = (&self.lost, list(&self.placed));
        let mut lines = vec![match self.state {
            State::Waiting => format!("shards {lost:?} are missing; waiting for them to return"),
            State::Planned => format!("would rebuild {placed}, and send {traffic}"),
            State::Repaired => format!(
                "rebuilt {placed} in {:.1} s, and sent {traffic}",
                self.seconds
            ),
            State::Failed => format!(
                "cannot repair shards {lost:?}: {}",
                self.error.as_deref().unwrap_or_default()
            ),
        }];
        if self.state == State::Failed && !self.placed.is_empty() {
            lines.push(format!("it did get {placed}"));
        }
        if !self.rotten.is_empty() {
            lines.push(format!("rotten, and not used: {}", list(&self.rotten)));
        }
        if self.unchecked {
            lines.push("unchecked: no shard is left over to check the others with".into());
        }
        lines.extend_from_slice(&self.warnings);
        format!("volume {}: {}", self.volume, lines.join("\n  "))
    }
}

pub struct Repairer<'a> {
    pub setting: &'a Setting,
    pub options: &'a Options,
    pub counts: Counts,
}

impl Repairer<'_> {
    /// Repairs the damaged volumes that are due. An error that ends the pass is in the report too.
    pub async fn pass(
        &mut self,
        is_due: &mut impl FnMut(u32) -> bool,
    ) -> (Report<Outcome>, Result<()>) {
        let mut report = Report::default();
        let outcome = self.fill(&mut report, is_due).await;
        report.error = outcome.as_ref().err().map(|error| format!("{error:#}"));
        (report, outcome)
    }

    async fn look(&mut self, master: &Master) -> Result<Cluster> {
        let mut cluster = Cluster::read(master, self.setting).await?;
        cluster
            .learn_counts(&mut self.counts, &self.setting.network)
            .await?;
        Ok(cluster)
    }

    async fn fill(
        &mut self,
        report: &mut Report<Outcome>,
        is_due: &mut impl FnMut(u32) -> bool,
    ) -> Result<()> {
        let master = Master::find(&self.setting.masters, &self.setting.network).await?;
        let cluster = self.look(&master).await?;
        report.volume_count = cluster.volumes.len();
        let mut due = BTreeSet::new();
        for (&id, spread) in cluster.volumes.iter().filter(|it| !it.1.lost().is_empty()) {
            if is_due(id) {
                due.insert(id);
            } else {
                self.tell(report, Outcome::of(&cluster, spread));
            }
        }
        if due.is_empty() {
            Ok(())
        } else if self.options.apply {
            let patience = self.options.lock_wait;
            lock::holding(&master, patience, self.repair_all(&master, due, report)).await
        } else {
            self.plan_all(cluster, due, report).await
        }
    }

    fn tell(&self, report: &mut Report<Outcome>, outcome: Outcome) {
        self.setting.screen.line(&outcome.text());
        report.volumes.push(outcome);
    }

    async fn plan_all(
        &self,
        mut cluster: Cluster,
        mut due: BTreeSet<u32>,
        report: &mut Report<Outcome>,
    ) -> Result<()> {
        cluster.find_agents(&self.setting.network).await?;
        report.note_agents(&cluster, self.setting.screen);
        while let Some(spread) = take_most_urgent(&cluster, &mut due) {
            let mut outcome = Outcome::of(&cluster, spread);
            outcome.state = State::Planned;
            match checked_placement(&cluster, spread, &[]) {
                Ok(placement) => {
                    let targets = placement.targets.iter();
                    outcome.placed = targets
                        .map(|&(shard, node)| Located::new(&cluster, shard, node))
                        .collect();
                    outcome.traffic_bytes = placement.traffic_bytes;
                    outcome.plain_decoding_bytes = placement.plain_bytes;
                    let disk_type = spread.disk_type.clone();
                    for (_, node) in placement.targets {
                        let slots = cluster.nodes[node].free_slots.entry(disk_type.clone());
                        *slots.or_default() -= 1;
                    }
                }
                Err(error) => (outcome.state, outcome.error) = failed(&error),
            }
            self.tell(report, outcome);
        }
        Ok(())
    }

    /// The cluster is read again before each try, since a repair takes long and fills a disk.
    async fn repair_all(
        &mut self,
        master: &Master,
        mut due: BTreeSet<u32>,
        report: &mut Report<Outcome>,
    ) -> Result<()> {
        loop {
            let mut cluster = self.look(master).await?;
            let Some(spread) = take_most_urgent(&cluster, &mut due) else {
                return Ok(());
            };
            let (began, mut outcome) = (Instant::now(), Outcome::of(&cluster, spread));
            outcome.state = State::Repaired;
            let mut shunned = Vec::new();
            while is_damaged(&cluster, &outcome.volume) {
                cluster.find_agents(&self.setting.network).await?;
                report.note_agents(&cluster, self.setting.screen);
                let tries = shunned.len();
                let spread = &cluster.volumes[&outcome.volume];
                let Err(error) = self
                    .repair(&cluster, spread, &mut shunned, &mut outcome)
                    .await
                else {
                    break;
                };
                if error.is::<Damaged>() || shunned.len() == tries || shunned.len() == MOST_TRIES {
                    (outcome.state, outcome.error) = failed(&error);
                    break;
                }
                outcome
                    .warnings
                    .push(format!("tried elsewhere after this: {error:#}"));
                cluster = self.look_for(master, &outcome).await?;
            }
            outcome.seconds = began.elapsed().as_secs_f64();
            let listed = self.look_for(master, &outcome).await;
            self.tell(report, outcome);
            listed?;
        }
    }

    /// The cluster, once the master lists the shards that were mounted. They would be rebuilt again.
    async fn look_for(&mut self, master: &Master, outcome: &Outcome) -> Result<Cluster> {
        let began = Instant::now();
        loop {
            let cluster = self.look(master).await?;
            let lost = cluster.volumes.get(&outcome.volume).map(Spread::lost);
            let is_listed = |it: &Located| !lost.iter().flatten().any(|&lost| lost == it.shard);
            if outcome.placed.iter().all(is_listed) {
                return Ok(cluster);
            }
            ensure!(
                began.elapsed() < 2 * self.setting.network.timeout,
                "the master does not list the shards that were mounted for volume {}",
                outcome.volume
            );
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    }

    /// One try. If it fails on some server, that one is added to `shunned`.
    async fn repair(
        &self,
        cluster: &Cluster,
        spread: &Spread,
        shunned: &mut Vec<String>,
        outcome: &mut Outcome,
    ) -> Result<()> {
        let (network, volume) = (&self.setting.network, &spread.volume);
        let address = |node: usize| &cluster.nodes[node].address;
        let placement = checked_placement(cluster, spread, shunned)?;
        outcome.plain_decoding_bytes = outcome.plain_decoding_bytes.max(placement.plain_bytes);
        let mut blame = |node: usize, error: anyhow::Error| {
            shunned.push(address(node).to_string());
            error.context(format!("on {}", address(node)))
        };

        let rebuilder = AgentClient::new(address(placement.rebuilder), network)?;
        let job = Rebuild {
            volume: volume.clone(),
            lost: spread.lost(),
            holders: placement.holders.clone(),
            bytes_per_second: self.options.bytes_per_second,
            must_check: self.options.checked_only,
            timeout_millis: network.timeout.as_millis() as u64,
        };
        let bar = self.setting.screen.bar(volume.id, volume.shard_bytes);
        let mut progress = Progress::default();
        let rebuilding = async {
            let mut replies = rebuilder.rebuild(job).await?;
            while progress.staged.is_empty() {
                progress = replies.next().await?.context("the agent hung up")?;
                bar.set_position(progress.done_bytes);
            }
            Ok(replies)
        };
        // The agent keeps the rebuilt shards for as long as this call is open.
        let call = rebuilding.await;
        outcome.note(&progress);
        let _call = call.map_err(|error| blame(placement.rebuilder, error))?;

        for (ticket, &(shard, node)) in progress.staged.into_iter().zip(&placement.targets) {
            let install = Install {
                ticket,
                rebuilder: address(placement.rebuilder).in_full(),
                index_sources: placement
                    .holders
                    .iter()
                    .map(|it| it.address.clone())
                    .collect(),
                bytes_per_second: self.options.bytes_per_second,
            };
            let installed = AgentClient::new(address(node), network)?
                .install(install)
                .await;
            outcome.traffic_bytes += installed.map_err(|error| blame(node, error))?.traffic_bytes;
            outcome.placed.push(Located::new(cluster, shard, node));
        }
        Ok(())
    }
}

fn failed(error: &anyhow::Error) -> (State, Option<String>) {
    (State::Failed, Some(format!("{error:#}")))
}

fn is_damaged(cluster: &Cluster, id: &u32) -> bool {
    cluster
        .volumes
        .get(id)
        .is_some_and(|it| !it.lost().is_empty())
}

fn take_most_urgent<'a>(cluster: &'a Cluster, due: &mut BTreeSet<u32>) -> Option<&'a Spread> {
    due.retain(|id| is_damaged(cluster, id));
    let spreads = due.iter().map(|id| &cluster.volumes[id]);
    let spread = spreads.min_by_key(|spread| spread.margin())?;
    due.remove(&spread.volume.id);
    Some(spread)
}

fn checked_placement(cluster: &Cluster, spread: &Spread, shunned: &[String]) -> Result<Placement> {
    if spread.margin() < 0 {
        let (k, margin) = (i64::from(spread.volume.data_shards), spread.margin());
        bail!(
            "only {} sound shards are left, and {k} are needed",
            k + margin
        );
    }
    spread.volume.check(&spread.lost())?;
    let is_shunned = |&node: &usize| shunned.contains(&cluster.nodes[node].address.to_string());
    let shunned: Vec<usize> = (0..cluster.nodes.len()).filter(is_shunned).collect();
    place(cluster, spread, &shunned)
}

/// Whether every damaged volume was repaired, or could be.
pub async fn run(setting: &Setting, options: &Options) -> Result<bool, ()> {
    let mut repairer = Repairer {
        setting,
        options,
        counts: Counts::new(),
    };
    let (report, outcome) = repairer.pass(&mut |_| true).await;
    if outcome.is_ok() {
        let (damaged, all) = (report.volumes.len(), report.volume_count);
        let hint = if damaged > 0 && !options.apply {
            "; add --apply to repair"
        } else {
            ""
        };
        let summary = format!("{damaged} of {all} erasure-coded volumes had lost shards{hint}");
        setting.screen.line(&summary);
    }
    setting.screen.finish(&report);
    outcome.map_err(drop)?;
    Ok(report.volumes.iter().all(|it| it.state != State::Failed))
}

#[cfg(test)]
mod tests {
    use super::super::cluster::Copy;
    use super::*;

    #[test]
    fn volumes_nearest_to_loss_come_first() {
        let spread = |id, left: u32| {
            let mut spread = Spread::default();
            (spread.volume.data_shards, spread.volume.parity_shards) = (10, 4);
            spread.volume.id = id;
            let (node, bytes) = (0, 0);
            // Second copies of a shard add no safety.
            let shards = (0..left).chain((0..id).map(|_| 0));
            spread.copies = shards.map(|shard| Copy { node, shard, bytes }).collect();
            (id, spread)
        };
        let cluster = Cluster {
            nodes: Vec::new(),
            volumes: [spread(1, 13), spread(2, 14), spread(3, 12), spread(9, 10)].into(),
        };
        let mut due = BTreeSet::from([1, 2, 3, 4, 9]);
        let order = std::iter::from_fn(|| take_most_urgent(&cluster, &mut due));
        assert_eq!(Vec::from_iter(order.map(|it| it.volume.id)), [9, 3, 1]);
    }
}
