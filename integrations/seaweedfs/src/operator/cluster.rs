//! The cluster as it is now: its servers, their agents, and who holds which shards.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result, anyhow, bail};
use futures_util::{StreamExt, stream};

use super::Setting;
use crate::address::Address;
use crate::protocol::{AgentClient, AgentStatus, Holder, MOST_SHARDS, Volume};
use crate::rpc::Network;
use crate::seaweed::master::{Disks, Master};
use crate::seaweed::server::Server;

/// A volume takes the room of this many shards.
const SLOTS_PER_VOLUME: i64 = 10;
/// k and m, unless a volume says otherwise.
const USUAL_COUNTS: (u32, u32) = (10, 4);
const CALLS_AT_ONCE: usize = 32;

pub struct Node {
    pub address: Address,
    /// The data centre, and the rack in it.
    pub rack: (String, String),
    /// For how many more shards the master sees room, by the type of disk.
    pub free_slots: BTreeMap<String, i64>,
    /// What its agent says, or why there is none.
    pub agent: Result<AgentStatus, String>,
}

/// A shard on a server.
#[derive(Clone, Copy)]
pub struct Copy {
    pub node: usize,
    pub shard: u32,
    /// 0 if the master does not know.
    pub bytes: u64,
}

#[derive(Default)]
pub struct Spread {
    /// Without k and m until they are [learnt](Cluster::learn_counts).
    pub volume: Volume,
    pub disk_type: String,
    pub copies: Vec<Copy>,
}

impl Spread {
    pub fn lost(&self) -> Vec<u32> {
        let is_lost = |&shard: &u32| self.copies.iter().all(|it| it.shard != shard);
        (0..self.volume.shards()).filter(is_lost).collect()
    }

    /// Whether a copy has another length than most.
    pub fn is_odd(&self, copy: &Copy) -> bool {
        ![0, self.volume.shard_bytes].contains(&copy.bytes)
    }

    /// How many more shards it can lose.
    pub fn margin(&self) -> i64 {
        let sound = self.copies.iter().filter(|copy| !self.is_odd(copy));
        let sound: BTreeSet<u32> = sound.map(|copy| copy.shard).collect();
        sound.len() as i64 - i64::from(self.volume.data_shards)
    }
}

pub struct Cluster {
    pub nodes: Vec<Node>,
    /// Those that the operator has chosen, but for any that is still being encoded.
    pub volumes: BTreeMap<u32, Spread>,
}

/// k and m of the volumes seen so far, by their id and the length of their shards.
pub type Counts = BTreeMap<(u32, u64), (u32, u32)>;

fn free_slots(disks: &Disks) -> i64 {
    let shards = disks
        .shards
        .iter()
        .map(|it| i64::from(it.bits.count_ones()));
    (disks.max_volume_count - disks.volume_count) * SLOTS_PER_VOLUME - shards.sum::<i64>()
}

impl Cluster {
    pub async fn read(master: &Master, setting: &Setting) -> Result<Self> {
        let topology = master.topology().await;
        let topology = topology.context("the master does not list the volumes")?;
        let (mut nodes, mut volumes) = (Vec::new(), BTreeMap::<u32, Spread>::new());
        let mut plain = BTreeSet::new();
        let racks = topology.data_centres.iter();
        for (centre, rack) in racks.flat_map(|it| it.racks.iter().map(move |rack| (it, rack))) {
            for node in &rack.nodes {
                for (disk_type, disks) in &node.disks {
                    plain.extend(disks.plain_volumes.iter().map(|it| it.id));
                    for listed in &disks.shards {
                        let spread = volumes.entry(listed.volume).or_default();
                        spread.volume.id = listed.volume;
                        spread.volume.collection.clone_from(&listed.collection);
                        spread.disk_type.clone_from(disk_type);
                        let shards = (0..MOST_SHARDS).filter(|shard| listed.bits >> shard & 1 == 1);
                        spread
                            .copies
                            .extend(shards.enumerate().map(|(at, shard)| Copy {
                                node: nodes.len(),
                                shard,
                                bytes: listed.sizes.get(at).map_or(0, |&it| it.max(0) as u64),
                            }));
                    }
                }
                let name = if node.address.is_empty() {
                    &node.id
                } else {
                    &node.address
                };
                let full = format!("{name}.{}", node.grpc_port);
                let slots = node.disks.iter().map(|it| (it.0.clone(), free_slots(it.1)));
                nodes.push(Node {
                    address: if node.grpc_port == 0 { name } else { &full }.parse()?,
                    rack: (centre.id.clone(), rack.id.clone()),
                    free_slots: slots.collect(),
                    agent: Err("it was not asked".into()),
                });
            }
        }
        volumes.retain(|id, spread| {
            let collection = setting.collection.as_ref();
            collection.is_none_or(|it| *it == spread.volume.collection)
                && (setting.volumes.is_empty() || setting.volumes.contains(id))
                && !plain.contains(id)
                && !spread.copies.is_empty()
        });
        if let Some(id) = setting.volumes.iter().find(|id| !volumes.contains_key(id)) {
            bail!("volume {id} is not among the erasure-coded volumes");
        }
        for spread in volumes.values_mut() {
            let sizes = || spread.copies.iter().map(|it| it.bytes).filter(|&it| it > 0);
            let votes = |&bytes: &u64| (sizes().filter(|&it| it == bytes).count(), bytes);
            spread.volume.shard_bytes = sizes().max_by_key(votes).unwrap_or(0);
        }
        Ok(Self { nodes, volumes })
    }

    /// Gives the volumes their k and m, which only their servers know.
    pub async fn learn_counts(&mut self, known: &mut Counts, network: &Network) -> Result<()> {
        let key = |spread: &Spread| (spread.volume.id, spread.volume.shard_bytes);
        let servers = self
            .nodes
            .iter()
            .map(|it| Server::new(&it.address, network));
        let servers = servers.collect::<Result<Vec<_>>>()?;
        let ask = async |spread: &Spread| {
            let mut counts = None;
            for copies in spread.copies.chunk_by(|a, b| a.node == b.node) {
                match servers[copies[0].node].shard_counts(&spread.volume).await {
                    Ok(Some(found)) => return Some((key(spread), found)),
                    Ok(None) => counts = Some((key(spread), USUAL_COUNTS)),
                    Err(_) => {}
                }
            }
            counts
        };
        let new = self
            .volumes
            .values()
            .filter(|it| !known.contains_key(&key(it)));
        let learnt = stream::iter(new).map(ask).buffer_unordered(CALLS_AT_ONCE);
        let learnt: Vec<_> = learnt.collect().await;
        known.extend(learnt.into_iter().flatten());
        for spread in self.volumes.values_mut() {
            let counts = known.get(&key(spread)).copied().unwrap_or(USUAL_COUNTS);
            spread.volume.parity_shards = counts.1.min(MOST_SHARDS);
            spread.volume.data_shards = counts.0.min(MOST_SHARDS);
        }
        Ok(())
    }

    /// Asks every server's agent how it is. It is an error if none answers.
    pub async fn find_agents(&mut self, network: &Network) -> Result<()> {
        let ask = async |node: &mut Node| {
            let status = async { AgentClient::new(&node.address, network)?.status().await };
            node.agent = status.await.map_err(|error| format!("{error:#}"));
        };
        (stream::iter(&mut self.nodes).for_each_concurrent(CALLS_AT_ONCE, ask)).await;
        if self.nodes.iter().any(|node| node.agent.is_ok()) {
            return Ok(());
        }
        let reasons: BTreeSet<_> = self
            .nodes
            .iter()
            .filter_map(|it| it.agent.clone().err())
            .collect();
        Err(anyhow!(
            "no server has an agent that answers; are they running, with the same key? ({})",
            Vec::from_iter(reasons).join("; ")
        ))
    }

    /// The servers with sound copies, as the agent of `rebuilder` is to see them.
    pub fn holders(&self, spread: &Spread, rebuilder: usize) -> Vec<Holder> {
        let holder = |copies: &[Copy]| {
            let sound = copies.iter().filter(|copy| !spread.is_odd(copy));
            let shards: BTreeSet<u32> = sound.map(|copy| copy.shard).collect();
            let node = &self.nodes[copies[0].node];
            Holder {
                address: node.address.in_full(),
                shards: shards.into_iter().collect(),
                has_agent: node.agent.is_ok(),
                is_local: copies[0].node == rebuilder,
            }
        };
        spread
            .copies
            .chunk_by(|a, b| a.node == b.node)
            .map(holder)
            .collect()
    }
}
