//! The cluster as it is now: its servers, their agents, and who holds which shards.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Mutex;

use anyhow::{Context, Result, bail, ensure};
use futures_util::{StreamExt, stream};

use super::Setting;
use crate::address::Address;
use crate::protocol::{AgentClient, AgentStatus, Status, WINDOW_BYTES};
use crate::rpc::Network;
use crate::seaweed::master::{Disks, Master, Topology};
use crate::seaweed::server::Server;
use crate::seaweed::volume::{Info, MOST_SHARDS, Volume, extension};

/// A volume takes the room of this many shards.
const SLOTS_PER_VOLUME: i64 = 10;
const CALLS_AT_ONCE: usize = 32;

#[derive(Clone)]
pub struct Node {
    pub address: Address,
    /// The data centre, and the rack in it.
    pub rack: (String, String),
    /// For how many more shards the master sees room, by the type of disk.
    pub free_slots: BTreeMap<String, i64>,
    /// What its agent says, or why there is none.
    pub agent: Result<AgentStatus, String>,
}

impl Node {
    /// The volume's type of disk, if the server has others too.
    pub fn disk_type(&self, spread: &Spread) -> Option<String> {
        (self.free_slots.len() > 1).then(|| spread.disk_type.clone())
    }

    /// Why nothing can be written there.
    pub fn read_only(&self) -> Option<&str> {
        let agent = self.agent.as_ref();
        agent.map_or(Some("it has no agent"), |it| it.read_only.as_deref())
    }
}

/// A shard on a server.
#[derive(Clone, Default)]
pub struct Copy {
    pub node: usize,
    pub shard: u32,
    /// Unless neither the agent nor the master tells.
    pub bytes: Option<u64>,
    generation: i64,
    /// Whether its file is gone, so that it lasts only while the server has it open.
    pub is_unlinked: bool,
    /// Whether it is of another encoding of the volume. Such a shard is neither used nor touched.
    pub is_foreign: bool,
    /// The windows that it is known to lack, or to have wrong.
    pub rot: BTreeSet<u32>,
}

#[derive(Clone, Default)]
pub struct Spread {
    pub volume: Volume,
    pub disk_type: String,
    /// Those of a server are together.
    pub copies: Vec<Copy>,
    /// The servers that have it as a plain volume too.
    pub plain: Vec<usize>,
}

impl Spread {
    pub fn own(&self) -> impl Iterator<Item = &Copy> {
        self.copies.iter().filter(|it| !it.is_foreign)
    }

    pub fn lost(&self) -> Vec<u32> {
        let is_lost = |&shard: &u32| self.own().all(|it| it.shard != shard);
        (0..self.volume.shards()).filter(is_lost).collect()
    }

    pub fn is_short(&self, copy: &Copy) -> bool {
        copy.bytes.is_some_and(|it| it < self.volume.shard_bytes)
    }

    /// The shards that can be read to their end.
    pub fn readable(&self) -> BTreeSet<u32> {
        let whole = self.own().filter(|it| !self.is_short(it));
        whole.map(|it| it.shard).collect()
    }

    /// How many more shards it can lose.
    pub fn margin(&self) -> i64 {
        self.readable().len() as i64 - i64::from(self.volume.data_shards)
    }

    pub fn by_server(&self) -> impl Iterator<Item = &[Copy]> {
        self.copies.chunk_by(|a, b| a.node == b.node)
    }

    pub fn on(&self, node: usize) -> impl Iterator<Item = &Copy> {
        self.copies.iter().filter(move |it| it.node == node)
    }

    /// The length that most of the copies have.
    fn usual_bytes(&self) -> Option<u64> {
        most_common(self.own().filter_map(|it| it.bytes))
    }
}

/// Among equals, the greatest.
pub fn most_common<T: Ord>(items: impl Iterator<Item = T>) -> Option<T> {
    let mut votes = BTreeMap::new();
    items.for_each(|item| *votes.entry(item).or_insert(0) += 1);
    votes.into_iter().max_by_key(|it| it.1).map(|it| it.0)
}

#[derive(Clone)]
pub struct Cluster {
    pub nodes: Vec<Node>,
    /// Those that the operator has chosen.
    pub volumes: BTreeMap<u32, Spread>,
}

/// A volume's generation and the usual length of its shards, which change if it is encoded anew.
type Encoding = (i64, Option<u64>);

/// The `.vif` of each volume seen so far.
#[derive(Default)]
pub struct Infos(Mutex<BTreeMap<u32, (Encoding, Info)>>);

fn free_slots(disks: &Disks) -> i64 {
    let shards = disks
        .shards
        .iter()
        .map(|it| i64::from(it.bits.count_ones()));
    (disks.max_volume_count - disks.volume_count) * SLOTS_PER_VOLUME - shards.sum::<i64>()
}

impl Cluster {
    /// With `only`, it has at most that volume, and the agents say whether they can take its shards.
    pub async fn look(master: &Master, setting: &Setting, only: Option<u32>) -> Result<Self> {
        let topology = master.topology().await;
        let mut cluster = Self::of(&topology.context("the master does not list the volumes")?)?;
        let Self { nodes, volumes } = &mut cluster;
        volumes.retain(|id, spread| {
            let collection = setting.collection.as_ref();
            collection.is_none_or(|it| *it == spread.volume.collection)
                && (setting.volumes.is_empty() || setting.volumes.contains(id))
                && only.is_none_or(|it| it == *id)
        });
        let servers = nodes
            .iter()
            .map(|it| Server::new(&it.address, &setting.network));
        let servers = &servers.collect::<Result<Vec<_>>>()?;
        let learning =
            stream::iter(volumes.values_mut()).map(|it| learn(it, servers, &setting.infos));
        learning.buffer_unordered(CALLS_AT_ONCE).count().await;
        let asked = only.and_then(|id| volumes.get(&id));
        let asking = stream::iter(nodes.iter_mut()).map(|it| ask(it, asked, &setting.network));
        asking.buffer_unordered(CALLS_AT_ONCE).count().await;
        let noting = stream::iter(volumes.values_mut());
        let noting = noting.map(|it| note_files(it, nodes, servers, only.is_some()));
        noting.buffer_unordered(CALLS_AT_ONCE).count().await;
        Ok(cluster)
    }

    fn of(topology: &Topology) -> Result<Self> {
        let (mut nodes, mut volumes) = (Vec::new(), BTreeMap::<u32, Spread>::new());
        let (mut plain, mut disk_types) = (Vec::new(), BTreeMap::<u32, Vec<&String>>::new());
        let racks = topology.data_centres.iter();
        for (centre, rack) in racks.flat_map(|it| it.racks.iter().map(move |rack| (it, rack))) {
            for node in &rack.nodes {
                for (disk_type, disks) in &node.disks {
                    plain.extend(disks.plain_volumes.iter().map(|it| (it.id, nodes.len())));
                    for listed in disks.shards.iter().filter(|it| it.bits != 0) {
                        let spread = volumes.entry(listed.volume).or_default();
                        spread.volume.id = listed.volume;
                        spread.volume.collection.clone_from(&listed.collection);
                        let shards = (0..MOST_SHARDS).filter(|shard| listed.bits >> shard & 1 == 1);
                        for (at, shard) in shards.enumerate() {
                            disk_types.entry(listed.volume).or_default().push(disk_type);
                            spread.copies.push(Copy {
                                node: nodes.len(),
                                shard,
                                bytes: listed
                                    .sizes
                                    .get(at)
                                    .filter(|&&it| it > 0)
                                    .map(|&it| it as u64),
                                generation: listed.generation,
                                ..Copy::default()
                            });
                        }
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
        for (id, node) in plain {
            volumes.entry(id).and_modify(|it| it.plain.push(node));
        }
        for (spread, types) in volumes.values_mut().zip(disk_types.into_values()) {
            spread.disk_type = most_common(types.into_iter()).cloned().unwrap_or_default();
            spread.copies.sort_by_key(|it| (it.node, it.shard));
            spread.copies.dedup_by_key(|it| (it.node, it.shard));
            let newest = spread
                .copies
                .iter()
                .map(|it| it.generation)
                .max()
                .unwrap_or(0);
            for copy in &mut spread.copies {
                copy.is_foreign = ![0, newest].contains(&copy.generation);
            }
        }
        Ok(Self { nodes, volumes })
    }

    /// A slip in a name must not pass for a cluster with nothing wrong.
    pub fn check_has_chosen(&self, setting: &Setting) -> Result<()> {
        if let Some(id) = setting
            .volumes
            .iter()
            .find(|id| !self.volumes.contains_key(id))
        {
            bail!("volume {id} is not among the erasure-coded volumes");
        }
        if let Some(name) = setting
            .collection
            .as_ref()
            .filter(|_| self.volumes.is_empty())
        {
            bail!("no erasure-coded volume is in the collection {name:?}");
        }
        Ok(())
    }

    pub fn check_has_agents(&self) -> Result<()> {
        let agents = || self.nodes.iter().map(|it| &it.agent);
        let reasons = BTreeSet::from_iter(agents().filter_map(|it| it.clone().err()));
        ensure!(
            self.volumes.is_empty() || agents().any(Result::is_ok),
            "no server has an agent that answers; are they running, with the same key? ({})",
            Vec::from_iter(reasons).join("; ")
        );
        Ok(())
    }
}

/// Gives a volume its k and m and the length of its shards, which only its servers know. That length is
/// 0 if none of them says.
async fn learn(spread: &mut Spread, servers: &[Server], infos: &Infos) {
    let newest = spread.copies.iter().map(|it| it.generation).max();
    let (id, key) = (
        spread.volume.id,
        (newest.unwrap_or(0), spread.usual_bytes()),
    );
    let known = || infos.0.lock().expect("nothing panics here");
    let mut info = known().get(&id).filter(|it| it.0 == key).map(|it| it.1);
    if info.is_none() {
        let (mut found, mut has_heard_all) = (Vec::new(), true);
        for copies in spread.by_server().filter(|it| !it[0].is_foreign) {
            let file = servers[copies[0].node]
                .small_file(&spread.volume, ".vif")
                .await;
            has_heard_all &= file.is_ok();
            let info = Info::parse(&file.unwrap_or_default());
            if info.shard_bytes().is_some() && info.shard_bytes() == key.1 {
                (found, has_heard_all) = (vec![info], true);
                break;
            }
            found.extend(Some(info).filter(|it| it.shard_bytes().is_some()));
        }
        info = most_common(found.into_iter());
        if has_heard_all {
            known().insert(id, (key, info.unwrap_or_default()));
        }
    }
    let (info, volume) = (info.unwrap_or_default(), &mut spread.volume);
    (volume.data_shards, volume.parity_shards) = info.counts();
    volume.shard_bytes = info.shard_bytes().unwrap_or(0);
}

async fn ask(node: &mut Node, spread: Option<&Spread>, network: &Network) {
    let volume = |it: &Spread| Volume {
        shard_bytes: 1,
        ..it.volume.clone()
    };
    let status = Status {
        volume: spread.map(volume),
        disk_type: spread.and_then(|it| node.disk_type(it)),
    };
    let status = async {
        AgentClient::new(&node.address, network)?
            .status(status)
            .await
    };
    node.agent = status.await.map_err(|error| format!("{error:#}"));
}

/// The master knows shards as they were when they were mounted, and the agents as they are. With
/// `asks_all`, servers are asked for the files that their agents cannot see.
async fn note_files(spread: &mut Spread, nodes: &[Node], servers: &[Server], asks_all: bool) {
    let Spread { volume, copies, .. } = spread;
    for copy in copies.iter_mut() {
        let (agent, extension) = (nodes[copy.node].agent.as_ref().ok(), extension(copy.shard));
        match agent.and_then(|it| it.files.get(&volume.file(&extension))) {
            Some(&bytes) => copy.bytes = Some(bytes),
            None if asks_all || agent.is_some_and(|it| it.has_folders) => {
                let has_file = servers[copy.node].has_file(volume, &extension).await;
                copy.is_unlinked = matches!(has_file, Ok(false));
            }
            None => {}
        }
    }
    if volume.shard_bytes == 0 {
        // Any number of shards can be cut to one length, but none grows.
        let lengths = copies
            .iter()
            .filter(|it| !it.is_foreign)
            .filter_map(|it| it.bytes);
        volume.shard_bytes = lengths.max().unwrap_or(0);
    }
    for copy in copies {
        let bytes = copy.bytes.unwrap_or(volume.shard_bytes);
        copy.is_foreign |= bytes > volume.shard_bytes || copy.shard >= volume.shards();
        if bytes < volume.shard_bytes && volume.check(&[]).is_ok() {
            copy.rot
                .extend(volume.windows().skip((bytes / WINDOW_BYTES) as usize));
        }
    }
}
