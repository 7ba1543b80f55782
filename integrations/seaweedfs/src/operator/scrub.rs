//! `scrub`: checks that each volume's shards agree, by their fingerprints.

use std::collections::BTreeMap;
use std::ops::Range;

use anyhow::Result;
use futures_util::future::join_all;
use indicatif::HumanBytes;
use prost::Message;
use regrow::{Code, Context, Verdict};
use serde::Serialize;

use super::Setting;
use super::cluster::{Cluster, Copy, Counts, Spread};
use super::report::{Located, Report, list};
use crate::fingerprint::fresh_seed;
use crate::protocol::{AgentClient, MOST_SCAN_BYTES, Read, pieces};
use crate::seaweed::checksums::Checksums;
use crate::seaweed::master::Master;
use crate::seaweed::server::Server;

#[derive(Default, Serialize)]
pub struct Finding {
    volume: u32,
    collection: String,
    /// Whether every shard is there, was read, and agrees with the others.
    sound: bool,
    lost: Vec<u32>,
    rotten: Vec<Located>,
    /// Whether the shards disagree somewhere, and too few are left to tell which is rotten.
    inconsistent: bool,
    /// Those that could not be read or compared.
    unchecked: Vec<Located>,
    warnings: Vec<String>,
    /// The agents' answers.
    traffic_bytes: u64,
}

impl Finding {
    fn text(&self) -> String {
        let mut parts = Vec::new();
        if self.sound {
            parts.push(format!(
                "sound, by {} of fingerprints",
                HumanBytes(self.traffic_bytes)
            ));
        }
        if !self.lost.is_empty() {
            parts.push(format!("shards {:?} are lost", self.lost));
        }
        if !self.rotten.is_empty() {
            parts.push(format!("rotten: {}", list(&self.rotten)));
        }
        if self.inconsistent {
            parts.push("its shards disagree, and do not tell which are rotten".into());
        }
        if !self.unchecked.is_empty() {
            parts.push(format!("not checked: {}", list(&self.unchecked)));
        }
        parts.extend_from_slice(&self.warnings);
        format!("volume {}: {}", self.volume, parts.join("\n  "))
    }
}

struct Scrub<'a> {
    cluster: &'a Cluster,
    spread: &'a Spread,
    agents: BTreeMap<usize, AgentClient>,
    sums: Option<Checksums>,
    finding: Finding,
}

impl Scrub<'_> {
    fn located(&self, copy: Copy) -> Located {
        Located::new(self.cluster, copy.shard, copy.node)
    }

    fn note_rot(&mut self, copy: Copy) {
        let rotten = self.located(copy);
        if !self.finding.rotten.contains(&rotten) {
            self.finding.rotten.push(rotten);
        }
    }

    fn note_unchecked(&mut self, copy: Copy) {
        let unchecked = self.located(copy);
        if !self.finding.unchecked.contains(&unchecked) {
            self.finding.unchecked.push(unchecked);
        }
    }

    /// The fingerprints of the copies that can be read, and that stored checksums do not condemn.
    async fn prints(&mut self, range: Range<u64>) -> Result<Vec<(Copy, Vec<u8>)>> {
        let read = Read {
            volume: self.spread.volume.clone(),
            offset: range.start,
            bytes: range.end - range.start,
            seed: fresh_seed()?,
            block_bytes: self.sums.as_ref().map_or(0, Checksums::block_bytes),
            ..Read::default()
        };
        // A server reads its shards in turn, so that a disk need not seek between them.
        let of_server = async |copies: &[Copy]| {
            let mut answers = Vec::new();
            for &copy in copies {
                let (agent, shards) = (self.agents.get(&copy.node), vec![copy.shard]);
                answers.push(match agent {
                    Some(agent) if !self.finding.unchecked.contains(&self.located(copy)) => (
                        copy,
                        Some(
                            agent
                                .read(Read {
                                    shards,
                                    ..read.clone()
                                })
                                .await,
                        ),
                    ),
                    _ => (copy, None),
                });
            }
            answers
        };
        let servers = self.spread.copies.chunk_by(|a, b| a.node == b.node);
        let (answers, mut prints) = (join_all(servers.map(of_server)).await, Vec::new());
        for (copy, answer) in answers.into_iter().flatten() {
            match answer {
                _ if self.spread.is_odd(&copy) => self.note_rot(copy),
                None => self.note_unchecked(copy),
                Some(Err(error)) => {
                    self.note_unchecked(copy);
                    let name = list(&[self.located(copy)]);
                    self.finding.warnings.push(format!("{name}: {error:#}"));
                }
                Some(Ok(mut answer)) => {
                    self.finding.traffic_bytes += answer.encoded_len() as u64;
                    let (found, sums) = (answer.shards.remove(0), self.sums.as_ref());
                    match sums.is_none_or(|it| it.agree(copy.shard, range.start, &found.crcs)) {
                        true => prints.push((copy, found.fingerprint)),
                        false => self.note_rot(copy),
                    }
                }
            }
        }
        Ok(prints)
    }

    fn compare(&mut self, code: &Code, prints: &[(Copy, Vec<u8>)]) -> Result<()> {
        let (context, mut have) = (&mut Context::new(), vec![&[][..]; code.shards()]);
        prints
            .iter()
            .for_each(|(copy, print)| have[copy.shard as usize] = print);
        if have.iter().filter(|it| !it.is_empty()).count() <= code.data_shards() {
            for (copy, _) in prints {
                if self.sums.is_none() {
                    self.note_unchecked(*copy);
                }
            }
            return Ok(());
        }
        let mut right: Vec<Vec<u8>> = have.iter().map(|it| it.to_vec()).collect();
        match code.verify(context, &have)? {
            Verdict::Consistent => {}
            Verdict::Corrupt(shards) => {
                let mut mended = vec![Vec::new(); code.shards()];
                for &shard in &shards {
                    mended[shard] = std::mem::take(&mut have[shard]).to_vec();
                }
                code.decode(context, &have, &mut mended)?;
                shards
                    .iter()
                    .for_each(|&shard| right[shard].clone_from(&mended[shard]));
            }
            _ => {
                self.finding.inconsistent = true;
                return Ok(());
            }
        }
        // A shard can be on several servers, of which only one was among those compared.
        for (copy, print) in prints {
            if *print != right[copy.shard as usize] {
                self.note_rot(*copy);
            }
        }
        Ok(())
    }

    async fn run(&mut self, setting: &Setting) -> Result<()> {
        let (volume, mut servers) = (&self.spread.volume, Vec::new());
        for copies in self.spread.copies.chunk_by(|a, b| a.node == b.node) {
            volume.check(&[copies.iter().map(|it| it.shard).max().unwrap_or(0)])?;
            let node = &self.cluster.nodes[copies[0].node];
            servers.push(Server::new(&node.address, &setting.network)?);
            if node.agent.is_ok() {
                let agent = AgentClient::new(&node.address, &setting.network)?;
                self.agents.insert(copies[0].node, agent);
            }
        }
        let complaint;
        (self.sums, complaint) = Checksums::fetch(volume, &servers).await;
        self.finding.warnings.extend(complaint);
        let (code, bar) = (
            volume.code()?,
            setting.screen.bar(volume.id, volume.shard_bytes),
        );
        for range in pieces(0..volume.shard_bytes, MOST_SCAN_BYTES) {
            bar.set_position(range.start);
            let prints = self.prints(range).await?;
            self.compare(&code, &prints)?;
        }
        Ok(())
    }
}

async fn fill(setting: &Setting, report: &mut Report<Finding>) -> Result<()> {
    let master = Master::find(&setting.masters, &setting.network).await?;
    let mut cluster = Cluster::read(&master, setting).await?;
    cluster
        .learn_counts(&mut Counts::new(), &setting.network)
        .await?;
    report.volume_count = cluster.volumes.len();
    if !cluster.volumes.is_empty() {
        cluster.find_agents(&setting.network).await?;
        report.note_agents(&cluster, setting.screen);
    }
    for spread in cluster.volumes.values() {
        let mut scrub = Scrub {
            cluster: &cluster,
            spread,
            agents: BTreeMap::new(),
            sums: None,
            finding: Finding::default(),
        };
        let outcome = scrub.run(setting).await;
        let mut finding = Finding {
            volume: spread.volume.id,
            collection: spread.volume.collection.clone(),
            lost: spread.lost(),
            ..scrub.finding
        };
        finding.sound = outcome.is_ok()
            && !finding.inconsistent
            && finding.lost.len() + finding.rotten.len() + finding.unchecked.len() == 0;
        finding
            .warnings
            .extend(outcome.err().map(|error| format!("{error:#}")));
        setting.screen.line(&finding.text());
        report.volumes.push(finding);
    }
    let (sound, all) = (
        report.volumes.iter().filter(|it| it.sound).count(),
        report.volume_count,
    );
    setting
        .screen
        .line(&format!("{sound} of {all} erasure-coded volumes are sound"));
    Ok(())
}

/// Whether every volume is sound.
pub async fn run(setting: &Setting) -> Result<bool, ()> {
    let mut report = Report::default();
    let outcome = fill(setting, &mut report).await;
    report.error = outcome.as_ref().err().map(|error| format!("{error:#}"));
    setting.screen.finish(&report);
    outcome.map_err(drop)?;
    Ok(report.volumes.iter().all(|it| it.sound))
}
