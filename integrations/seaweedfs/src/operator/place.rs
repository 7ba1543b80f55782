//! Which shards are mended where they are, where the others go, and which server rebuilds them all.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result, anyhow};
use clap::ValueEnum;
use regrow::Cache;

use super::cluster::{Copy, Node, Spread};
use super::index::{Agreement, Standing};
use crate::protocol::{HOME, Holder, Rebuild, Traffic, Windows};
use crate::seaweed::volume::{MOST_SHARDS, extension};

const PLAN_CACHE_BYTES: u64 = 1 << 20;

/// Between what a repair sends as little as it can. These are the sites of its plans.
#[derive(Clone, Copy, Default, PartialEq, ValueEnum)]
pub enum Scarce {
    #[default]
    Servers,
    Racks,
}

/// By their shards: the windows to rebuild, and the server that gets them.
type Targets = BTreeMap<u32, (Vec<u32>, usize)>;

/// All that decides where a volume's shards may go.
#[derive(Clone, Default)]
pub struct Placer {
    pub nodes: Vec<Node>,
    pub spread: Spread,
    pub agreement: Agreement,
    /// The servers on which this repair has failed, and how.
    pub shunned: BTreeMap<String, String>,
    /// The shards that other repairs are about to add: their servers and their lengths.
    pub pending: Vec<(String, u64)>,
    /// Whether all new shards go to one server.
    pub keeps_together: bool,
    pub scarce: Scarce,
}

pub struct Placement {
    /// The server for each of the job's wanted shards.
    pub targets: Vec<usize>,
    pub rebuilder: usize,
    /// The server of each of the job's holders.
    pub holders: Vec<usize>,
    pub job: Rebuild,
    /// With what goes on from the rebuilder to other servers.
    pub traffic: Traffic,
    /// The same for plain decoding, from whole shards and with no check.
    pub plain_bytes: u64,
}

impl Placer {
    /// Why a server must not be asked to write.
    pub fn read_only(&self, node: usize) -> Option<&str> {
        let shunned = self.shunned.get(&self.nodes[node].address.to_string());
        self.nodes[node].read_only().or(shunned.map(String::as_str))
    }

    /// Why a server's shards of the volume must stay as they are.
    pub fn untouchable(&self, node: usize) -> Option<&str> {
        let is_other = self.agreement.standings.get(&node) == Some(&Standing::Other);
        let why = "its index of the volume differs, and may be of another encoding";
        self.read_only(node).or(is_other.then_some(why))
    }

    /// The server's free slots and bytes.
    fn room(&self, node: usize) -> (i64, u64) {
        let node = &self.nodes[node];
        let pending = self
            .pending
            .iter()
            .filter(|it| it.0 == node.address.to_string());
        let (count, bytes) = pending.fold((0, 0), |sums, it| (sums.0 + 1, sums.1 + it.1));
        let slots = node
            .free_slots
            .get(&self.spread.disk_type)
            .map_or(0, |it| it - count);
        let free_bytes = node.agent.as_ref().map_or(0, |it| it.free_bytes);
        (slots, free_bytes.saturating_sub(bytes))
    }

    /// Why a server cannot take so many new shards.
    fn refusal(&self, node: usize, count: usize) -> Option<&str> {
        let (index, (slots, free_bytes)) = (&self.agreement.index, self.room(node));
        let bytes = count as u64 * self.spread.volume.shard_bytes + 2 * index.summary.bytes;
        let obstacle = self.nodes[node]
            .agent
            .as_ref()
            .ok()
            .and_then(|it| it.obstacle.as_deref());
        // Older masters list a volume's shards on only one of a server's disks, and would miss a new one.
        let has_file = |it: &u32| {
            let name = self.spread.volume.file(&extension(*it));
            self.nodes[node]
                .agent
                .as_ref()
                .is_ok_and(|it| it.files.contains_key(&name))
        };
        let listed = self.spread.on(node).count();
        let has_unlisted = listed > 0 && (0..MOST_SHARDS).filter(has_file).count() > listed;
        let lacks_index = self.spread.on(node).next().is_none() && index.sources.len() < 2;
        (self.untouchable(node).or(obstacle))
            .or((slots < count as i64)
                .then_some("it has no free slot on the volume's type of disk"))
            .or(has_unlisted.then_some("it has shards of the volume that the master does not list"))
            .or((free_bytes < bytes).then_some("its disk is too full"))
            .or(lacks_index
                .then_some("it needs the volume's index, and no two servers agree on that"))
    }

    /// The servers that get a new shard, and then have more than the volume can lose.
    pub fn overloaded(&self, placement: &Placement) -> BTreeSet<String> {
        let (spread, mut overloaded) = (&self.spread, BTreeSet::new());
        for &node in &placement.targets {
            let targets = placement.job.wanted.iter().zip(&placement.targets);
            let mut shards = BTreeSet::from_iter(spread.on(node).map(|it| it.shard));
            let before = shards.len();
            shards.extend(targets.filter(|it| *it.1 == node).map(|it| it.0.shard));
            if shards.len() > before.max(spread.volume.parity_shards as usize) {
                overloaded.insert(self.nodes[node].address.to_string());
            }
        }
        overloaded
    }

    /// No server gets more of the volume's shards than it can lose, if that can be helped. Beyond that,
    /// each goes to the rack with the fewest, to the server in it with the fewest, and among equals to
    /// the site of `near`, and then to the server with the most free slots.
    fn new_homes(&self, count: usize, near: Option<usize>) -> Result<Vec<usize>> {
        let (nodes, mut homes) = (&self.nodes, Vec::new());
        while homes.len() < count {
            let adding = if self.keeps_together { count } else { 1 };
            let needs = |node: usize| adding + homes.iter().filter(|&&it| it == node).count();
            let crowding = |&node: &usize| {
                let others = || {
                    self.spread
                        .own()
                        .map(|it| it.node)
                        .chain(homes.iter().copied())
                };
                let in_rack = others()
                    .filter(|&it| nodes[it].rack == nodes[node].rack)
                    .count();
                let on_node = others().filter(|&it| it == node).count();
                let saving = Reverse(on_node * usize::from(self.keeps_together));
                (
                    saving,
                    (on_node + 1).saturating_sub(self.spread.volume.parity_shards as usize),
                    in_rack,
                    on_node,
                    near.map(|it| !self.share_site(it, node)),
                    Reverse(self.room(node).0),
                    nodes[node].address.in_full(),
                )
            };
            let open = (0..nodes.len()).filter(|&it| self.refusal(it, needs(it)).is_none());
            let Some(best) = open.min_by_key(crowding) else {
                let mut reasons = BTreeMap::<&str, Vec<String>>::new();
                for (at, node) in nodes.iter().enumerate() {
                    let why = self.refusal(at, needs(at)).unwrap_or_default();
                    reasons
                        .entry(why)
                        .or_default()
                        .push(node.address.to_string());
                }
                let reasons = reasons
                    .iter()
                    .map(|(why, names)| format!("{}: {why}", names.join(", ")));
                return Err(anyhow!(
                    "no server can take a shard ({})",
                    Vec::from_iter(reasons).join("; ")
                ));
            };
            homes.extend(std::iter::repeat_n(best, adding));
        }
        Ok(homes)
    }

    fn targets(&self, near: Option<usize>) -> Result<Targets> {
        let (spread, mut targets) = (&self.spread, BTreeMap::new());
        let is_sound =
            |it: &Copy| it.rot.is_empty() && !(it.is_unlinked && self.read_only(it.node).is_some());
        let is_mendable = |it: &Copy| {
            !it.rot.is_empty() && !it.is_unlinked && self.untouchable(it.node).is_none()
        };
        for copy in spread.own().filter(|it| is_mendable(it)) {
            targets.insert(
                copy.shard,
                (Vec::from_iter(copy.rot.iter().copied()), copy.node),
            );
        }

        // A shard that cannot be mended where it is gets a new copy. It cannot help to make that, so
        // there are only as many of these at a time as leave a spare.
        let (readable, mut margin) = (spread.readable(), spread.margin());
        let has_copy = |&shard: &u32| {
            spread
                .own()
                .any(|it| it.shard == shard && (is_sound(it) || is_mendable(it)))
        };
        let needed = (0..spread.volume.shards()).filter(|it| !has_copy(it));
        let (helping, mut new): (Vec<u32>, Vec<u32>) = needed.partition(|it| readable.contains(it));
        for shard in helping {
            if margin > 1 || (new.is_empty() && targets.is_empty()) {
                new.push(shard);
                margin -= 1;
            }
        }
        match self.new_homes(new.len(), near) {
            Ok(homes) => {
                let whole = |home| (spread.volume.windows().collect(), home);
                targets.extend(new.into_iter().zip(homes.into_iter().map(whole)));
            }
            Err(error) if targets.is_empty() => return Err(error),
            Err(_) => {}
        }
        Ok(targets)
    }

    fn share_site(&self, a: usize, b: usize) -> bool {
        a == b || (self.scarce == Scarce::Racks && !self.are_far(a, b))
    }

    pub fn are_far(&self, a: usize, b: usize) -> bool {
        self.nodes[a].rack != self.nodes[b].rack
    }

    /// `None` if there is nothing to rebuild. It makes plans, which takes a while.
    ///
    /// The rebuilder is the server with which the least is sent, passing on included. A shard goes to a
    /// fuller server only if that is as safe, and saves half a shard or more.
    pub fn place(&self) -> Result<Option<Placement>> {
        let (spread, usual) = (&self.spread, self.targets(None)?);
        if usual.is_empty() {
            return Ok(None);
        }
        let staged = usual.values().map(|it| spread.volume.bytes_in(&it.0));
        let staged_bytes = staged.sum::<u64>();
        let homes = BTreeSet::from_iter(usual.values().map(|it| it.1));
        let others = (0..self.nodes.len()).filter(|it| !homes.contains(it));
        let (mut best, mut seen) = (None::<((u64, u64), Placement)>, BTreeSet::new());
        let mut cache = Cache::new(PLAN_CACHE_BYTES);
        for rebuilder in homes.iter().copied().chain(others) {
            if self.read_only(rebuilder).is_some() || self.room(rebuilder).1 < staged_bytes {
                continue;
            }
            let near = self.targets(Some(rebuilder)).ok();
            let near = near.filter(|it| *it != usual && it.keys().eq(usual.keys()));
            for targets in [&usual].into_iter().chain(&near) {
                // Servers that hold and get equally much differ too little to plan for each.
                let is_new = seen.insert(self.likeness(rebuilder, targets));
                let is_usual = *targets == usual;
                if !(is_new || (is_usual && homes.contains(&rebuilder))) {
                    continue;
                }
                let placement = self.placement(rebuilder, targets, &mut cache)?;
                let Traffic {
                    bytes,
                    cross_rack_bytes,
                } = placement.traffic;
                let scarce = match self.scarce {
                    Scarce::Servers => bytes,
                    Scarce::Racks => cross_rack_bytes,
                };
                let price = (
                    scarce + u64::from(!is_usual) * spread.volume.shard_bytes / 2,
                    bytes,
                );
                if best.as_ref().is_none_or(|it| price < it.0) {
                    best = Some((price, placement));
                }
            }
        }
        best.map(|it| Some(it.1))
            .context("no server has the room to rebuild all of the shards at once")
    }

    /// How many whole shards a server and its site hold, and how many windows they get.
    fn likeness(&self, node: usize, targets: &Targets) -> [(usize, usize); 2] {
        let count = |is_here: &dyn Fn(usize) -> bool| {
            let held = self
                .spread
                .own()
                .filter(|it| is_here(it.node) && !self.spread.is_short(it));
            let got = targets.values().filter(|it| is_here(it.1));
            (held.count(), got.map(|it| it.0.len()).sum())
        };
        [
            count(&|it| it == node),
            count(&|it| self.share_site(it, node)),
        ]
    }

    fn placement(
        &self,
        rebuilder: usize,
        targets: &Targets,
        cache: &mut Cache,
    ) -> Result<Placement> {
        let spread = &self.spread;
        let holders = Vec::from_iter(BTreeSet::from_iter(spread.own().map(|it| it.node)));
        let wanted = targets.iter().map(|(&shard, it)| Windows {
            shard,
            numbers: it.0.clone(),
        });
        let job = Rebuild {
            volume: spread.volume.clone(),
            wanted: wanted.collect(),
            holders: holders
                .iter()
                .map(|&it| self.holder(it, &holders, rebuilder))
                .collect(),
            disk_type: self.nodes[rebuilder].disk_type(spread),
            ..Rebuild::default()
        };
        let (mut traffic, mut plain_bytes) = job.traffic(cache)?;
        for (windows, node) in targets.values().filter(|it| it.1 != rebuilder) {
            let bytes = spread.volume.bytes_in(windows);
            traffic.add(bytes, self.are_far(*node, rebuilder));
            plain_bytes += bytes;
        }
        // The index goes to each server that is new to the volume, and to a rebuilder that checks needles.
        let homes = BTreeSet::from_iter(targets.values().map(|it| it.1));
        let new = homes.iter().filter(|&&it| spread.on(it).next().is_none());
        let indexes = new.count() + usize::from(job.lacks_spare());
        traffic.bytes += indexes as u64 * self.agreement.index.summary.bytes;
        Ok(Placement {
            targets: targets.values().map(|it| it.1).collect(),
            rebuilder,
            holders,
            job,
            traffic,
            plain_bytes,
        })
    }

    fn holder(&self, node: usize, holders: &[usize], rebuilder: usize) -> Holder {
        let copies = || self.spread.on(node).filter(|it| !it.is_foreign);
        let short = copies().filter(|it| self.spread.is_short(it));
        // A site has the number of its first server, and the rebuilder comes before the holders.
        let mut servers = [&rebuilder].into_iter().chain(holders);
        let site = servers.position(|&it| self.share_site(it, node));
        Holder {
            address: self.nodes[node].address.in_full(),
            shards: copies().map(|it| it.shard).collect(),
            has_agent: self.nodes[node].agent.is_ok(),
            is_local: node == rebuilder,
            ends: short.filter_map(|it| Some((it.shard, it.bytes?))).collect(),
            site: site.map_or(HOME, |it| it as u32),
            is_far: self.are_far(node, rebuilder),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::protocol::AgentStatus;

    #[test]
    fn shards_go_to_the_emptiest_rack_that_has_room() {
        let roomy = 1 << 30;
        let servers = [
            ("crowded", 99, roomy),
            ("crowded", 99, roomy),
            ("empty", 0, roomy),
            ("empty", 99, 100),
            ("empty", 1, roomy),
            ("one", 5, roomy),
            ("one", 9, roomy),
            ("one", 20, roomy),
        ];
        let node = |((rack, slots, free_bytes), at): ((&str, i64, u64), u32)| Node {
            address: format!("server:{at}").parse().unwrap(),
            rack: (String::new(), rack.into()),
            free_slots: [(String::new(), slots)].into(),
            agent: Ok(AgentStatus {
                free_bytes,
                ..AgentStatus::default()
            }),
        };
        let mut placer = Placer {
            nodes: servers.into_iter().zip(0..).map(node).collect(),
            ..Placer::default()
        };
        (
            placer.spread.volume.shard_bytes,
            placer.spread.volume.parity_shards,
        ) = (1 << 20, 4);
        placer.spread.copies = vec![Copy::default(); 12];
        placer.spread.copies[11].node = 7;
        assert_eq!(placer.new_homes(2, None).unwrap(), [7, 7]);
        placer.agreement.index.sources = vec![String::new(); 2];
        assert_eq!(placer.new_homes(2, None).unwrap(), [4, 6]);
        placer.pending.push(("server:4".into(), 1));
        assert_eq!(placer.new_homes(2, None).unwrap(), [6, 5]);

        let shun = |placer: &mut Placer, nodes: &[u32]| {
            placer.shunned.extend(
                nodes
                    .iter()
                    .map(|it| (format!("server:{it}"), "it failed".into())),
            );
        };
        // The emptier rack has only one server left, which takes no more than four.
        shun(&mut placer, &[5, 6]);
        assert_eq!(placer.new_homes(4, None).unwrap(), [7, 7, 7, 1]);
        shun(&mut placer, &[7]);
        assert_eq!(placer.new_homes(2, None).unwrap(), [1, 1]);
        shun(&mut placer, &[0, 1]);
        let refusal = placer.new_homes(2, None).unwrap_err().to_string();
        assert!(
            refusal.contains("server:3: its disk is too full"),
            "{refusal}"
        );
    }

    /// Server i has every so many of the shards from i on, and is in the given data centre and rack.
    /// The server `lost` is gone.
    fn dealt(racks: &[(&str, &str)], lost: usize, scarce: Scarce) -> Placer {
        let mut placer = Placer {
            scarce,
            ..Placer::default()
        };
        let volume = &mut placer.spread.volume;
        (volume.data_shards, volume.parity_shards, volume.shard_bytes) = (10, 4, 1 << 20);
        placer.agreement.index.sources = vec![String::new(); 2];
        for (at, &(centre, rack)) in racks.iter().enumerate().filter(|it| it.0 != lost) {
            for shard in (at as u32..14).step_by(racks.len()) {
                let mut copy = Copy::default();
                (copy.node, copy.shard) = (placer.nodes.len(), shard);
                placer.spread.copies.push(copy);
            }
            placer.nodes.push(Node {
                address: format!("server:{at}").parse().unwrap(),
                rack: (centre.into(), rack.into()),
                free_slots: [(String::new(), 100 + at as i64)].into(),
                agent: Ok(AgentStatus {
                    free_bytes: 1 << 30,
                    ..AgentStatus::default()
                }),
            });
        }
        placer
    }

    #[test]
    fn no_other_rebuilder_sends_less() {
        for count in [6, 7, 8, 14] {
            let placer = dealt(&vec![("", ""); count], 3, Scarce::Servers);
            let (chosen, usual) = (
                placer.place().unwrap().unwrap(),
                placer.targets(None).unwrap(),
            );
            assert!(usual.values().map(|it| &it.1).eq(&chosen.targets));
            for other in 0..count - 1 {
                let other = placer.placement(other, &usual, &mut Cache::new(0)).unwrap();
                assert!(chosen.traffic.bytes <= other.traffic.bytes, "{count}");
            }
        }
    }

    #[test]
    fn among_equal_racks_shards_stay_in_the_rebuilders() {
        // The racks are left with 2, 4, 3 and 3 shards, and the later servers have more free slots.
        let racks = [("x", "a"), ("x", "b"), ("y", "a"), ("y", "b")];
        let mut placer = dealt(&racks.repeat(4)[..14], 0, Scarce::Racks);
        placer.spread.copies.retain(|it| it.shard != 4);
        placer.nodes[3].agent = Err("it is gone".into());
        placer.nodes[7].free_slots.insert(String::new(), 5);
        placer.nodes[11].free_slots.insert(String::new(), 5);
        let racks_of = |nodes: Vec<usize>| {
            BTreeSet::from_iter(nodes.iter().map(|&it| &placer.nodes[it].rack)).len()
        };
        assert_eq!(racks_of(placer.new_homes(2, None).unwrap()), 2);
        let chosen = placer.place().unwrap().unwrap();
        assert_eq!(racks_of(chosen.targets), 1);
        assert!(chosen.traffic.cross_rack_bytes <= 6 << 20);
        let sites = BTreeSet::from_iter(chosen.job.holders.iter().map(|it| it.site));
        assert_eq!(sites.len(), 4);
    }
}
