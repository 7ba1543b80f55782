//! Where lost shards go, and which of those servers rebuilds them.

use std::cmp::Reverse;

use anyhow::{Context, Result};

use super::cluster::{Cluster, Spread};
use crate::protocol::Holder;
use crate::route::Route;

/// What a server keeps free beside a shard, for the index.
const MARGIN_BYTES: u64 = 1 << 20;

pub struct Placement {
    /// Each lost shard, with its server.
    pub targets: Vec<(u32, usize)>,
    pub rebuilder: usize,
    pub holders: Vec<Holder>,
    /// With the shards that go on from the rebuilder to other servers.
    pub traffic_bytes: u64,
    /// The same for plain decoding, from whole shards and with no check.
    pub plain_bytes: u64,
}

/// Each shard goes to the rack with the fewest of the volume's, to the server in it with the fewest,
/// and among equals to the one with the most free slots.
fn targets(cluster: &Cluster, spread: &Spread, shunned: &[usize]) -> Result<Vec<(u32, usize)>> {
    let (nodes, mut targets) = (&cluster.nodes, Vec::<(u32, usize)>::new());
    for shard in spread.lost() {
        let added = |node: usize| targets.iter().filter(|it| it.1 == node).count();
        let slots = |node: usize| {
            let free = nodes[node].free_slots.get(&spread.disk_type);
            free.map_or(0, |free| free - added(node) as i64)
        };
        let has_room = |&node: &usize| {
            let bytes = (added(node) as u64 + 1) * spread.volume.shard_bytes + MARGIN_BYTES;
            let fits = nodes[node].agent.as_ref().is_ok_and(|it| {
                it.free_bytes >= bytes && it.staging_bytes >= spread.volume.shard_bytes
            });
            fits && slots(node) > 0 && !shunned.contains(&node)
        };
        let crowding = |&node: &usize| {
            let others = spread.copies.iter().map(|it| it.node);
            let others: Vec<usize> = others.chain(targets.iter().map(|it| it.1)).collect();
            let in_rack = others
                .iter()
                .filter(|&&it| nodes[it].rack == nodes[node].rack);
            let on_node = others.iter().filter(|&&it| it == node);
            (
                in_rack.count(),
                on_node.count(),
                Reverse(slots(node)),
                nodes[node].address.in_full(),
            )
        };
        let best = (0..nodes.len()).filter(has_room).min_by_key(crowding);
        let best = best.context("no server with an agent has a free slot and room for a shard")?;
        targets.push((shard, best));
    }
    Ok(targets)
}

/// The servers in `shunned` get no shard.
pub fn place(cluster: &Cluster, spread: &Spread, shunned: &[usize]) -> Result<Placement> {
    let (volume, lost) = (&spread.volume, spread.lost());
    let targets = targets(cluster, spread, shunned)?;
    let mut best: Option<Placement> = None;
    for &(_, rebuilder) in &targets {
        let agent = cluster.nodes[rebuilder].agent.as_ref();
        if !agent.is_ok_and(|it| it.staging_bytes >= lost.len() as u64 * volume.shard_bytes) {
            continue;
        }
        let holders = cluster.holders(spread, rebuilder);
        let local = holders.iter().find(|it| it.is_local);
        let local = local.map_or(0, |it| it.shards.len() as u64);
        let passed_on = targets.iter().filter(|it| it.1 != rebuilder).count() as u64;
        let fetched = Route::choose(volume, &lost, &holders)?.traffic(volume.shard_bytes)?;
        let traffic_bytes = fetched + passed_on * volume.shard_bytes;
        if best
            .as_ref()
            .is_none_or(|it| traffic_bytes < it.traffic_bytes)
        {
            let plain = u64::from(volume.data_shards).saturating_sub(local) + passed_on;
            best = Some(Placement {
                targets: targets.clone(),
                rebuilder,
                holders,
                traffic_bytes,
                plain_bytes: plain * volume.shard_bytes,
            });
        }
    }
    best.context("none of the servers that are to get a shard has room to rebuild all of them")
}

#[cfg(test)]
mod tests {
    use super::super::cluster::{Copy, Node};
    use super::*;
    use crate::protocol::AgentStatus;

    #[test]
    fn shards_go_to_the_emptiest_rack_that_has_room() {
        let node = |rack: &str, slots, free_bytes| Node {
            address: "server:1".parse().unwrap(),
            rack: (String::new(), rack.into()),
            free_slots: [(String::new(), slots)].into(),
            agent: Ok(AgentStatus {
                free_bytes,
                staging_bytes: free_bytes,
            }),
        };
        let roomy = 1 << 30;
        let nodes = vec![
            node("crowded", 99, roomy),
            node("crowded", 99, roomy),
            node("empty", 0, roomy),
            node("empty", 99, 100),
            node("empty", 1, roomy),
            node("one", 5, roomy),
            node("one", 9, roomy),
            node("one", 20, roomy),
        ];
        let volumes = Default::default();
        let (cluster, mut spread) = (Cluster { nodes, volumes }, Spread::default());
        (spread.volume.data_shards, spread.volume.parity_shards) = (10, 4);
        spread.volume.shard_bytes = 1 << 20;
        let copy = |shard| Copy {
            node: if shard == 13 { 7 } else { 0 },
            shard,
            bytes: 0,
        };
        spread.copies = (2..14).map(copy).collect();
        assert_eq!(targets(&cluster, &spread, &[]).unwrap(), [(0, 4), (1, 6)]);
        assert_eq!(
            targets(&cluster, &spread, &[4, 5, 6, 7]).unwrap(),
            [(0, 1), (1, 1)]
        );
        assert!(targets(&cluster, &spread, &[0, 1, 4, 5, 6, 7]).is_err());
    }
}
