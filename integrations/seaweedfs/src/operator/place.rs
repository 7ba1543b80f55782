//! Which shards are mended where they are, where the others go, and which server rebuilds them all.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result, anyhow};

use super::cluster::{Copy, Node, Spread};
use super::index::{Agreement, Standing};
use crate::protocol::{Holder, Rebuild, WINDOW_BYTES, Windows};
use crate::seaweed::volume::{MOST_SHARDS, extension};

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
}

pub struct Placement {
    /// The server for each of the job's wanted shards.
    pub targets: Vec<usize>,
    pub rebuilder: usize,
    /// The server of each of the job's holders.
    pub holders: Vec<usize>,
    pub job: Rebuild,
    /// With what goes on from the rebuilder to other servers.
    pub traffic_bytes: u64,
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
    /// the one with the most free slots.
    fn new_homes(&self, count: usize) -> Result<Vec<usize>> {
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

    /// By their shards: the windows to rebuild, and the server that gets them.
    fn targets(&self) -> Result<BTreeMap<u32, (Vec<u32>, usize)>> {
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
        match self.new_homes(new.len()) {
            Ok(homes) => {
                let whole = |home| (spread.volume.windows().collect(), home);
                targets.extend(new.into_iter().zip(homes.into_iter().map(whole)));
            }
            Err(error) if targets.is_empty() => return Err(error),
            Err(_) => {}
        }
        Ok(targets)
    }

    /// `None` if there is nothing to rebuild. It makes plans, which takes a while.
    pub fn place(&self) -> Result<Option<Placement>> {
        let (spread, targets) = (&self.spread, self.targets()?);
        let bytes_of = |(windows, _): &(Vec<u32>, usize)| windows.len() as u64 * WINDOW_BYTES;
        let staged_bytes = targets.values().map(bytes_of).sum::<u64>();
        let can_rebuild =
            |&node: &usize| self.read_only(node).is_none() && self.room(node).1 >= staged_bytes;
        let holders = Vec::from_iter(BTreeSet::from_iter(spread.own().map(|it| it.node)));
        let fullest = holders.iter().copied().filter(can_rebuild);
        let fullest =
            fullest.max_by_key(|&node| spread.on(node).filter(|it| !spread.is_short(it)).count());
        let mut candidates = Vec::from_iter(BTreeSet::from_iter(targets.values().map(|it| it.1)));
        if candidates.is_empty() {
            return Ok(None);
        }
        candidates.extend(fullest.filter(|it| !candidates.contains(it)));

        let mut best: Option<Placement> = None;
        for rebuilder in candidates.into_iter().filter(can_rebuild) {
            let wanted = targets.iter().map(|(&shard, it)| Windows {
                shard,
                numbers: it.0.clone(),
            });
            let job = Rebuild {
                volume: spread.volume.clone(),
                wanted: wanted.collect(),
                holders: holders
                    .iter()
                    .map(|&it| self.holder(it, rebuilder))
                    .collect(),
                disk_type: self.nodes[rebuilder].disk_type(spread),
                ..Rebuild::default()
            };
            let passed_on = targets
                .values()
                .filter(|it| it.1 != rebuilder)
                .map(bytes_of)
                .sum::<u64>();
            let (fetched, plain) = job.traffic()?;
            if best
                .as_ref()
                .is_none_or(|it| fetched + passed_on < it.traffic_bytes)
            {
                best = Some(Placement {
                    targets: targets.values().map(|it| it.1).collect(),
                    rebuilder,
                    holders: holders.clone(),
                    job,
                    traffic_bytes: fetched + passed_on,
                    plain_bytes: plain + passed_on,
                });
            }
        }
        best.map(Some)
            .context("no server has the room to rebuild all of the shards at once")
    }

    fn holder(&self, node: usize, rebuilder: usize) -> Holder {
        let copies = || self.spread.on(node).filter(|it| !it.is_foreign);
        let short = copies().filter(|it| self.spread.is_short(it));
        Holder {
            address: self.nodes[node].address.in_full(),
            shards: copies().map(|it| it.shard).collect(),
            has_agent: self.nodes[node].agent.is_ok(),
            is_local: node == rebuilder,
            ends: short.filter_map(|it| Some((it.shard, it.bytes?))).collect(),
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
        assert_eq!(placer.new_homes(2).unwrap(), [7, 7]);
        placer.agreement.index.sources = vec![String::new(); 2];
        assert_eq!(placer.new_homes(2).unwrap(), [4, 6]);
        placer.pending.push(("server:4".into(), 1));
        assert_eq!(placer.new_homes(2).unwrap(), [6, 5]);

        let shun = |placer: &mut Placer, nodes: &[u32]| {
            placer.shunned.extend(
                nodes
                    .iter()
                    .map(|it| (format!("server:{it}"), "it failed".into())),
            );
        };
        // The emptier rack has only one server left, which takes no more than four.
        shun(&mut placer, &[5, 6]);
        assert_eq!(placer.new_homes(4).unwrap(), [7, 7, 7, 1]);
        shun(&mut placer, &[7]);
        assert_eq!(placer.new_homes(2).unwrap(), [1, 1]);
        shun(&mut placer, &[0, 1]);
        let refusal = placer.new_homes(2).unwrap_err().to_string();
        assert!(
            refusal.contains("server:3: its disk is too full"),
            "{refusal}"
        );
    }
}
