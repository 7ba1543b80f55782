//! `scrub`: checks that each volume's shards agree, that its indexes do, and that its files match their CRCs.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use anyhow::Result;
use futures_util::future::join_all;
use indicatif::HumanBytes;
use prost::Message;
use regrow::job::FINGERPRINT_BYTES;
use regrow::{Code, Context};
use serde::Serialize;

use super::cluster::{Cluster, Copy, Spread};
use super::damage::{Damage, Findings};
use super::index::{Agreement, Standing};
use super::report::{Located, Report, list};
use super::{Setting, lock};
use crate::prints;
use crate::protocol::{
    AgentClient, MOST_SCAN_BYTES, Read, ShardAnswer, WINDOW_BYTES, fresh_number, pieces,
};
use crate::seaweed::checksums::Checksums;
use crate::seaweed::master::Master;
use crate::seaweed::needles::{Checker, Layout};
use crate::seaweed::server::Server;
use crate::seaweed::volume::Info;
use crate::throttle::Throttle;

#[derive(Default, Serialize)]
pub struct Scrubbed {
    volume: u32,
    collection: String,
    /// Whether everything was checked, and nothing is damaged.
    sound: bool,
    #[serde(flatten)]
    pub damage: Damage,
    /// The shards that could not be read or compared.
    unchecked: BTreeSet<Located>,
    warnings: BTreeSet<String>,
    /// Why it ended early.
    error: Option<String>,
    /// The agents' answers.
    traffic_bytes: u64,
    #[serde(skip)]
    pub findings: Findings,
}

impl Scrubbed {
    pub fn is_complete(&self) -> bool {
        self.unchecked.is_empty() && self.error.is_none()
    }

    pub fn is_sound(&self) -> bool {
        self.sound
    }

    pub fn text(&self) -> String {
        let mut lines = self.damage.lines();
        if self.sound {
            lines.push(format!(
                "sound, by {} of fingerprints",
                HumanBytes(self.traffic_bytes)
            ));
        }
        if !self.unchecked.is_empty() {
            lines.push(format!("not checked: {}", list(&self.unchecked)));
        }
        lines.extend(self.error.iter().chain(&self.warnings).cloned());
        format!("volume {}: {}", self.volume, lines.join("\n  "))
    }
}

struct Scrub<'a> {
    cluster: &'a Cluster,
    spread: &'a Spread,
    code: Code,
    agreement: Agreement,
    agents: BTreeMap<usize, AgentClient>,
    sums: Option<Checksums>,
    layout: Layout,
    needles: Checker,
    result: &'a mut Scrubbed,
}

impl<'a> Scrub<'a> {
    fn located(&self, copy: &Copy) -> Located {
        Located::new(&self.cluster.nodes, copy.shard, copy.node)
    }

    /// The answers for the copies that can be read.
    async fn scan(&mut self, range: Range<u64>) -> Result<Vec<(&'a Copy, ShardAnswer)>> {
        let read = Read {
            volume: self.spread.volume.clone(),
            offset: range.start,
            bytes: range.end - range.start,
            seed: fresh_number()?,
            block_bytes: self.sums.as_ref().map_or(0, Checksums::block_bytes),
            ..Read::default()
        };
        // A server reads its shards in turn, so that a disk need not seek between them.
        let of_server = async |copies: &'a [Copy]| {
            let mut answers = Vec::new();
            for copy in copies.iter().filter(|it| !it.is_foreign) {
                let knows_needles = matches!(
                    self.agreement.standings[&copy.node],
                    Standing::Agrees | Standing::Unaware
                );
                let read = Read {
                    shards: vec![copy.shard],
                    layout: knows_needles.then_some(self.layout),
                    ..read.clone()
                };
                let has_failed = self.result.unchecked.contains(&self.located(copy));
                answers.push(match self.agents.get(&copy.node).filter(|_| !has_failed) {
                    Some(agent) => (copy, Some(agent.read(read).await)),
                    None => (copy, None),
                });
            }
            answers
        };
        let (answers, mut read) = (
            join_all(self.spread.by_server().map(of_server)).await,
            Vec::new(),
        );
        for (copy, answer) in answers.into_iter().flatten() {
            let located = self.located(copy);
            match answer {
                Some(Ok(mut answer)) => {
                    self.result.traffic_bytes += answer.encoded_len() as u64;
                    read.push((copy, answer.shards.remove(0)));
                    continue;
                }
                Some(Err(error)) => {
                    self.result.warnings.insert(format!("{located}: {error:#}"));
                }
                None => {}
            }
            self.result.unchecked.insert(located);
        }
        Ok(read)
    }

    /// What one window's fingerprints should be, if those that are given tell.
    fn right_prints(&mut self, given: &[(&Copy, &Vec<u8>, bool)]) -> Result<Option<Vec<Vec<u8>>>> {
        let stripe = |only_matching: bool| {
            let mut stripe = vec![Vec::new(); self.code.shards()];
            for &(copy, print, _) in given
                .iter()
                .filter(|it| !it.1.is_empty() && (it.2 || !only_matching))
            {
                stripe[copy.shard as usize].clone_from(print);
            }
            let count = stripe.iter().filter(|it| !it.is_empty()).count();
            (stripe, count)
        };
        let (k, (all, count), (matching, matching_count)) =
            (self.code.data_shards(), stripe(false), stripe(true));
        let blamed = if count > k {
            prints::rotten(&self.code, &all)?
        } else {
            None
        };
        let sound = match blamed {
            Some(blamed) => {
                let mut sound = all;
                blamed.into_iter().for_each(|shard| sound[shard].clear());
                sound
            }
            None if matching_count >= k => matching,
            None if count > k => {
                self.result.findings.is_inconsistent = true;
                return Ok(None);
            }
            None => {
                let why = "too few shards can be read to compare them";
                self.result.warnings.insert(why.into());
                return Ok(None);
            }
        };
        let mut right = vec![vec![0; FINGERPRINT_BYTES]; self.code.shards()];
        self.code.decode(&mut Context::new(), &sound, &mut right)?;
        Ok(Some(right))
    }

    async fn check(&mut self, range: Range<u64>) -> Result<()> {
        let (answers, mut rotten) = (self.scan(range.clone()).await?, BTreeSet::new());
        for (at, window) in pieces(range.clone(), WINDOW_BYTES).enumerate() {
            let matches = |copy: &Copy, answer: &ShardAnswer| {
                let Some(sums) = &self.sums else { return false };
                let block = ((window.start - range.start) / sums.block_bytes()) as usize;
                let crcs = answer.crcs.get(block..=block).unwrap_or_default();
                sums.agree(copy.shard, window.start, crcs)
            };
            let given = answers
                .iter()
                .map(|(copy, it)| (*copy, &it.fingerprints[at], matches(copy, it)));
            let given = Vec::from_iter(given);
            let right = self.right_prints(&given)?;
            for (copy, print, _) in given {
                if print.is_empty()
                    || right
                        .as_ref()
                        .is_some_and(|it| it[copy.shard as usize] != *print)
                {
                    let located = self.located(copy);
                    let rot = self.result.findings.rot.entry(located).or_default();
                    rot.insert((window.start / WINDOW_BYTES) as u32);
                    rotten.insert((copy.node, copy.shard));
                }
            }
        }
        // Needles are to show the damage that the shards agree on.
        let mut checked = BTreeSet::new();
        for (copy, answer) in answers {
            let findings = answer
                .needles
                .filter(|_| !rotten.contains(&(copy.node, copy.shard)));
            if let Some(findings) = findings.filter(|_| checked.insert(copy.shard)) {
                self.needles.add(findings);
            }
        }
        Ok(())
    }
}

async fn examine(
    cluster: &mut Cluster,
    setting: &Setting,
    throttle: &Throttle,
    result: &mut Scrubbed,
) -> Result<()> {
    let (id, network) = (result.volume, &setting.network);
    cluster.volumes[&id].volume.check(&[])?;
    let agreement = Agreement::reach(
        cluster,
        &cluster.volumes[&id],
        &mut result.findings,
        network,
    )
    .await?;
    result.findings.apply(cluster, id);
    let (spread, mut agents) = (&cluster.volumes[&id], BTreeMap::new());
    let volume = &spread.volume;
    for node in spread
        .own()
        .map(|it| it.node)
        .filter(|&it| cluster.nodes[it].agent.is_ok())
    {
        agents.insert(
            node,
            AgentClient::new(&cluster.nodes[node].address, network)?,
        );
    }
    let sources = agreement
        .index
        .sources
        .iter()
        .map(|it| Server::new(&it.parse()?, network));
    let sums = Checksums::fetch(volume, &sources.collect::<Result<Vec<_>>>()?).await;
    let layout = Layout::of(volume, &Info::parse(&agreement.index.info));
    let mut scrub = Scrub {
        cluster,
        spread,
        code: volume.code()?,
        agreement,
        agents,
        sums: sums.map(|it| it.0),
        layout,
        needles: Checker::new(layout),
        result,
    };
    let bar = setting.screen.bar(id, volume.shard_bytes);
    for range in pieces(0..volume.shard_bytes, MOST_SCAN_BYTES) {
        bar.set_position(range.start);
        throttle
            .admit((range.end - range.start) * spread.copies.len() as u64)
            .await;
        scrub.check(range).await?;
    }
    let mut damaged = scrub.needles.damaged;
    damaged.retain(|key| scrub.agreement.index.deleted.binary_search(key).is_err());
    result.findings.damaged_needles = damaged;
    Ok(())
}

/// `None` if the master no longer lists the volume.
pub async fn volume(
    setting: &Setting,
    master: &Master,
    id: u32,
    throttle: &Throttle,
) -> Result<Option<Scrubbed>> {
    let mut cluster = Cluster::look(master, setting, Some(id)).await?;
    let Some(spread) = cluster.volumes.get(&id) else {
        return Ok(None);
    };
    let mut result = Scrubbed {
        volume: id,
        collection: spread.volume.collection.clone(),
        ..Scrubbed::default()
    };
    for &node in &spread.plain {
        let (server, has_shards) = (
            &cluster.nodes[node].address,
            spread.on(node).next().is_some(),
        );
        let risk = if has_shards {
            ", and may delete its shards when it restarts"
        } else {
            ""
        };
        result
            .warnings
            .insert(format!("{server} has it as a plain volume too{risk}"));
    }
    let ending = examine(&mut cluster, setting, throttle, &mut result).await;
    result.error = ending.err().map(|error| format!("{error:#}"));
    result.findings.apply(&mut cluster, id);
    let spread = &cluster.volumes[&id];
    result.damage = Damage::of(&cluster, spread, &result.findings);
    result.sound = result.is_complete() && result.damage.is_none();
    if !result.damage.damaged_files.is_empty() {
        // Where most shards were rebuilt wrongly, a second copy that differs may be the last right one.
        let is_only_copy =
            |it: &Located| spread.own().filter(|copy| copy.shard == it.shard).count() == 1;
        result.findings.rot.retain(|it, _| is_only_copy(it));
    }
    Ok(Some(result))
}

async fn fill(setting: &Setting, throttle: &Throttle, report: &mut Report<Scrubbed>) -> Result<()> {
    let master = Master::find(&setting.masters, &setting.network).await?;
    let cluster = Cluster::look(&master, setting, None).await?;
    cluster.check_has_chosen(setting)?;
    cluster.check_has_agents()?;
    report.note_cluster(&cluster, setting.screen);
    for &id in cluster.volumes.keys() {
        if let Some(scrubbed) = volume(setting, &master, id, throttle).await? {
            setting.screen.line(&scrubbed.text());
            report.volumes.push(scrubbed);
        }
    }
    let (sound, all) = (
        report.volumes.iter().filter(|it| it.sound).count(),
        report.volumes.len(),
    );
    let is_damaged = report.volumes.iter().any(|it| !it.damage.is_none());
    let hint = if is_damaged {
        "; `repair --scrub --apply` mends what can be mended"
    } else {
        ""
    };
    setting.screen.line(&format!(
        "{sound} of {all} erasure-coded volumes are sound{hint}"
    ));
    Ok(())
}

/// Whether every volume is sound.
pub async fn run(setting: &Setting, throttle: &Throttle) -> Result<bool, ()> {
    let mut report = Report::default();
    let ending = lock::until_interrupted(fill(setting, throttle, &mut report)).await;
    let is_sound = report.volumes.iter().all(|it| it.sound);
    setting.screen.finish(report, ending).map(|()| is_sound)
}
