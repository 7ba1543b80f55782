//! The repair of one volume: rounds that each look at it anew, until nothing is left that can be mended.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};

use super::Setting;
use super::cluster::Cluster;
use super::damage::{Damage, Findings};
use super::index::{Agreement, Standing};
use super::place::{Placement, Placer, Scarce};
use super::report::{Located, Outcome, State};
use crate::protocol::{AgentClient, Install, Progress, Rebuild, Ticket};
use crate::rpc::Damaged;
use crate::seaweed::master::Master;

/// On how many servers a volume's repair may fail before it is left for the next pass.
const MOST_FAILURES: usize = 3;
/// A round can find rot for the next to mend. This many end a repair that only ever finds more.
const MOST_ROUNDS: usize = 12;

pub struct Options {
    pub apply: bool,
    pub checked_only: bool,
    pub accept_damage: bool,
    pub no_spread: bool,
    pub scarce: Scarce,
    pub parallel: usize,
    pub bytes_per_second: u64,
    pub lock_wait: Duration,
}

/// By volume, the shards that are placed but not yet listed: their servers and their lengths.
pub type Pending = RefCell<BTreeMap<u32, Vec<(String, u64)>>>;

pub struct Repair<'a> {
    pub setting: &'a Setting,
    pub options: &'a Options,
    pub master: &'a Master,
    pub pending: &'a Pending,
    /// This repair's share of the cap.
    pub bytes_per_second: u64,
    /// It has the volume's id, and what is known of it.
    pub outcome: Outcome,
}

/// What a repair carries from round to round.
#[derive(Default)]
struct Memory {
    shunned: BTreeMap<String, String>,
    /// What the master must list before the volume is looked at again.
    mounted: Vec<Located>,
}

impl Repair<'_> {
    /// Without `--apply` it only plans.
    pub async fn run(mut self) -> Outcome {
        let (began, mut memory) = (Instant::now(), Memory::default());
        let rounds = async {
            for _ in 0..MOST_ROUNDS {
                let failures = memory.shunned.len();
                match self.round(&mut memory).await {
                    Ok(true) => {}
                    Ok(false) => return Ok(()),
                    Err(error)
                        if memory.shunned.len() == failures || failures + 1 == MOST_FAILURES =>
                    {
                        return Err(error);
                    }
                    Err(error) => self
                        .outcome
                        .warnings
                        .push(format!("tried elsewhere after this: {error:#}")),
                }
            }
            bail!("each of {MOST_ROUNDS} rounds found more damage")
        };
        let ending = rounds.await;
        let mut outcome = self.outcome;
        if self.options.apply {
            self.pending.borrow_mut().remove(&outcome.volume);
        }
        outcome.seconds = began.elapsed().as_secs_f64();
        outcome.error = ending.err().map(|error| format!("{error:#}"));
        outcome.state = match outcome.error {
            Some(_) => State::Failed,
            None if self.options.apply => State::Repaired,
            None => State::Planned,
        };
        outcome
    }

    /// The cluster, once the master lists the shards that were mounted. They would be rebuilt again.
    async fn look(&self, memory: &mut Memory) -> Result<Cluster> {
        let (began, id) = (Instant::now(), self.outcome.volume);
        loop {
            let cluster = Cluster::look(self.master, self.setting, Some(id)).await?;
            let copies = cluster.volumes.values().flat_map(|it| &it.copies);
            let listed =
                Vec::from_iter(copies.map(|it| Located::new(&cluster.nodes, it.shard, it.node)));
            if memory.mounted.iter().all(|it| listed.contains(it)) {
                memory.mounted.clear();
                return Ok(cluster);
            }
            let is_patient = began.elapsed() < 2 * self.setting.network.timeout;
            ensure!(
                is_patient,
                "the master does not list the shards that were mounted"
            );
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    }

    /// Whether it has changed something.
    async fn round(&mut self, memory: &mut Memory) -> Result<bool> {
        let (mut cluster, id) = (self.look(memory).await?, self.outcome.volume);
        let Some(spread) = cluster.volumes.get(&id) else {
            self.outcome.remaining = Damage::default();
            self.outcome
                .warnings
                .push("the master no longer lists it".into());
            return Ok(false);
        };
        spread.volume.check(&[])?;
        let findings = &mut self.outcome.findings;
        let agreement = Agreement::reach(&cluster, spread, findings, &self.setting.network).await?;
        findings.apply(&mut cluster, id);
        self.outcome.note_damage(&cluster, &cluster.volumes[&id]);
        if self.outcome.remaining.is_none() {
            return Ok(false);
        }
        cluster.check_has_agents()?;
        let mut placer = Placer {
            nodes: cluster.nodes.clone(),
            spread: cluster.volumes[&id].clone(),
            agreement,
            shunned: memory.shunned.clone(),
            pending: Vec::new(),
            keeps_together: self.options.no_spread,
            scarce: self.options.scarce,
        };

        // What needs no rebuilding comes first, since a restart would lose an unlinked shard.
        let mut servers = BTreeSet::from_iter(
            placer
                .spread
                .own()
                .filter(|it| it.is_unlinked)
                .map(|it| it.node),
        );
        let standings = placer.agreement.standings.iter();
        servers.extend(
            standings
                .filter(|it| matches!(it.1, Standing::Damaged | Standing::Unaware))
                .map(|it| it.0),
        );
        servers.retain(|&node| placer.read_only(node).is_none());
        for &node in &servers {
            self.install(&placer, node, self.order(&placer, node), memory)
                .await?;
        }
        if self.options.apply && !servers.is_empty() {
            return Ok(true);
        }

        let (k, margin) = (placer.spread.volume.data_shards, placer.spread.margin());
        let left = i64::from(k) + margin;
        ensure!(
            margin >= 0,
            "only {left} sound shards are left, and {k} are needed"
        );
        let Some(placement) = self.place(&mut placer).await? else {
            return self.explain(&placer).map(|()| false);
        };
        for server in placer.overloaded(&placement) {
            self.outcome.warnings.push(format!(
                "{server} gets so many shards that losing it loses the volume"
            ));
        }
        if !self.options.apply {
            self.outcome.note_plan(&placer, &placement);
            return self.explain(&placer).map(|()| false);
        }
        self.rebuild(&cluster, &mut placer, placement, memory)
            .await?;
        Ok(true)
    }

    /// Repairs take turns at this, so that each sees what the others have placed.
    async fn place(&self, placer: &mut Placer) -> Result<Option<Placement>> {
        static TURN: tokio::sync::Mutex<()> = tokio::sync::Mutex::const_new(());
        let (_turn, id) = (TURN.lock().await, self.outcome.volume);
        self.pending.borrow_mut().remove(&id);
        placer.pending = self.pending.borrow().values().flatten().cloned().collect();
        let given = placer.clone();
        let placement = tokio::task::spawn_blocking(move || given.place()).await??;
        let targets = placement
            .iter()
            .flat_map(|it| it.job.wanted.iter().zip(&it.targets));
        let new = targets
            .filter(|&(windows, &node)| placer.spread.on(node).all(|it| it.shard != windows.shard));
        let new = new.map(|it| {
            (
                placer.nodes[*it.1].address.to_string(),
                placer.spread.volume.shard_bytes,
            )
        });
        self.pending.borrow_mut().insert(id, new.collect());
        Ok(placement)
    }

    /// An error that says why damage remains, or would after the plan.
    fn explain(&self, placer: &Placer) -> Result<()> {
        let Damage {
            rotten,
            unlinked,
            damaged_indexes,
            ..
        } = &self.outcome.remaining;
        let damaged = rotten
            .iter()
            .chain(unlinked)
            .map(|it| &it.server)
            .chain(damaged_indexes);
        let mut reasons = Vec::new();
        for server in BTreeSet::from_iter(damaged) {
            let node = placer
                .nodes
                .iter()
                .position(|it| it.address.to_string() == *server);
            let why = node.and_then(|it| placer.untouchable(it));
            reasons.extend(why.map(|why| format!("nothing can be mended on {server}: {why}")));
        }
        ensure!(reasons.is_empty(), "{}", reasons.join("; "));
        let Damage {
            foreign,
            damaged_files,
            inconsistent,
            ..
        } = &self.outcome.remaining;
        ensure!(
            foreign.is_empty() && damaged_files.is_empty() && !inconsistent,
            "this is beyond a repair"
        );
        Ok(())
    }

    /// Rebuilds the placement's windows, and has their servers install them.
    async fn rebuild(
        &mut self,
        cluster: &Cluster,
        placer: &mut Placer,
        placement: Placement,
        memory: &mut Memory,
    ) -> Result<()> {
        let (network, volume) = (&self.setting.network, placer.spread.volume.clone());
        let rebuilder = &cluster.nodes[placement.rebuilder].address;
        let job = Rebuild {
            bytes_per_second: self.bytes_per_second,
            needs_spare: self.options.checked_only,
            accepts_damage: self.options.accept_damage,
            timeout_millis: network.timeout.as_millis() as u64,
            index: placer.agreement.index.clone(),
            ..placement.job
        };
        let (bar, mut progress) = (
            self.setting.screen.bar(volume.id, volume.shard_bytes),
            Progress::default(),
        );
        let rebuilding = async {
            let mut replies = AgentClient::new(rebuilder, network)?.rebuild(job).await?;
            while progress.staged.is_empty() {
                progress = replies.next().await?.context("the agent hung up")?;
                bar.set_position(progress.done_bytes);
            }
            anyhow::Ok(replies)
        };
        // The agent keeps what it has rebuilt for as long as this call is open.
        let call = rebuilding.await;
        self.outcome
            .note_progress(cluster, &placement.holders, &progress);
        let _call = call.map_err(|error| match error.is::<Damaged>() {
            true => error,
            false => blame(memory, rebuilder.to_string(), error),
        })?;
        self.outcome.plain_decoding_bytes += placement.plain_bytes;

        // An agent that has stalled is not waited for again.
        let mut answering = cluster.clone();
        for &node in progress
            .failed_agents
            .iter()
            .filter_map(|&it| placement.holders.get(it as usize))
        {
            answering.nodes[node].agent = Err("it failed during the repair".into());
        }
        let (cluster, mut tickets) = (&answering, BTreeMap::<usize, Vec<Ticket>>::new());
        for (ticket, node) in progress.staged.into_iter().zip(placement.targets) {
            tickets.entry(node).or_default().push(ticket);
        }
        placer
            .agreement
            .catch_up(cluster, &placer.spread, network)
            .await?;
        for (node, tickets) in tickets {
            let mut order = self.order(placer, node);
            let shards = BTreeSet::from_iter(
                tickets
                    .iter()
                    .map(|it| it.windows.shard)
                    .chain(order.mounted.clone()),
            );
            let passed_on = tickets
                .iter()
                .map(|it| volume.bytes_in(&it.windows.numbers));
            let crossing =
                passed_on.sum::<u64>() * u64::from(placer.are_far(node, placement.rebuilder));
            let gains = shards.len() > order.mounted.len();
            (order.tickets, order.rebuilder, order.needs_deletions) =
                (tickets, rebuilder.in_full(), gains);
            self.install(placer, node, order, memory).await?;
            self.outcome.cross_rack_bytes += crossing;
            // Until it had the shard, deletions went to other servers.
            if gains
                && placer
                    .agreement
                    .catch_up(cluster, &placer.spread, network)
                    .await?
            {
                let mut order = self.order(placer, node);
                (order.mounted, order.needs_deletions) = (shards.into_iter().collect(), true);
                self.install(placer, node, order, memory).await?;
            }
        }
        Ok(())
    }

    /// What a server is to do that takes no rebuilding.
    fn order(
        &self,
        Placer {
            nodes,
            spread,
            agreement,
            ..
        }: &Placer,
        node: usize,
    ) -> Install {
        let unlinked = spread
            .on(node)
            .filter(|it| it.is_unlinked && !it.is_foreign);
        let mounted = spread
            .on(node)
            .map(|it| it.shard)
            .filter(|&it| it < spread.volume.shards());
        Install {
            volume: spread.volume.clone(),
            disk_type: nodes[node].disk_type(spread),
            mounted: mounted.collect(),
            unlinked: unlinked.map(|it| it.shard).collect(),
            index: agreement.index.clone(),
            replaces_index: agreement.standings.get(&node) == Some(&Standing::Damaged),
            needs_deletions: agreement.standings.get(&node) == Some(&Standing::Unaware),
            bytes_per_second: self.bytes_per_second,
            ..Install::default()
        }
    }

    /// Without `--apply` it only notes what would be done.
    async fn install(
        &mut self,
        placer: &Placer,
        node: usize,
        order: Install,
        memory: &mut Memory,
    ) -> Result<()> {
        let (address, outcome) = (&placer.nodes[node].address, &mut self.outcome);
        let located = |&shard: &u32| Located::new(&placer.nodes, shard, node);
        if self.options.apply {
            let agent = AgentClient::new(address, &self.setting.network)?;
            let installed = agent.install(order.clone()).await;
            outcome.traffic_bytes += installed
                .map_err(|it| blame(memory, address.to_string(), it))?
                .traffic_bytes;
        }
        memory.mounted.extend(order.mounted.iter().map(located));
        outcome.mended.extend(order.unlinked.iter().map(located));
        if outcome
            .remaining
            .damaged_indexes
            .contains(&address.to_string())
            && order.tickets.is_empty()
            && (order.replaces_index || order.needs_deletions)
        {
            outcome.mended_indexes.push(address.to_string());
        }
        for Ticket { windows, .. } in &order.tickets {
            let (shard, Findings { rot, .. }) = (located(&windows.shard), &mut outcome.findings);
            rot.remove(&shard);
            match order.mounted.contains(&windows.shard) {
                true => outcome.mended.push(shard),
                false => {
                    outcome.remaining.lost.retain(|&it| it != windows.shard);
                    outcome.placed.push(shard.clone());
                    memory.mounted.push(shard);
                }
            }
        }
        Ok(())
    }
}

/// The next round does without this server.
fn blame(memory: &mut Memory, server: String, error: anyhow::Error) -> anyhow::Error {
    memory.shunned.insert(server.clone(), format!("{error:#}"));
    error.context(format!("on {server}"))
}
