//! What is wrong with a volume.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use super::cluster::{Cluster, Copy, Spread};
use super::report::{Located, list};
use crate::seaweed::needles::named;

/// What only a scrub or a repair can find out, and a look at the cluster does not show.
#[derive(Clone, Default, PartialEq)]
pub struct Findings {
    /// The windows in which a shard is wrong.
    pub rot: BTreeMap<Located, BTreeSet<u32>>,
    pub foreign: Vec<Located>,
    pub damaged_indexes: Vec<String>,
    pub damaged_needles: Vec<u64>,
    pub is_inconsistent: bool,
}

impl Findings {
    pub fn apply(&self, cluster: &mut Cluster, id: u32) {
        let Cluster { nodes, volumes } = cluster;
        for copy in volumes
            .get_mut(&id)
            .into_iter()
            .flat_map(|it| &mut it.copies)
        {
            let located = Located::new(nodes, copy.shard, copy.node);
            copy.rot
                .extend(self.rot.get(&located).into_iter().flatten());
            copy.is_foreign |= self.foreign.contains(&located);
        }
    }
}

#[derive(Clone, Default, PartialEq, Serialize)]
pub struct Damage {
    pub lost: Vec<u32>,
    /// Those that are wrong, short or unreadable somewhere.
    pub rotten: Vec<Located>,
    /// Those whose files are gone, although their servers have them open.
    pub unlinked: Vec<Located>,
    /// Those of another encoding of the volume.
    pub foreign: Vec<Located>,
    /// The servers whose index differs from that of the others.
    pub damaged_indexes: Vec<String>,
    /// The keys of the files that fail their CRCs, although no shard is known to be rotten there.
    #[serde(serialize_with = "in_hex")]
    pub damaged_files: Vec<u64>,
    /// Whether the shards disagree somewhere, and too few are left to tell which is rotten.
    pub inconsistent: bool,
}

fn in_hex<S: serde::Serializer>(keys: &[u64], out: S) -> Result<S::Ok, S::Error> {
    out.collect_seq(keys.iter().map(|key| format!("{key:02x}")))
}

impl Damage {
    /// The findings must have been applied to the cluster.
    pub fn of(cluster: &Cluster, spread: &Spread, findings: &Findings) -> Self {
        let those = |is_it: fn(&Copy) -> bool| {
            let copies = spread.copies.iter().filter(|it| is_it(it));
            copies
                .map(|it| Located::new(&cluster.nodes, it.shard, it.node))
                .collect()
        };
        let holders = spread
            .own()
            .map(|it| cluster.nodes[it.node].address.to_string());
        let holders = BTreeSet::from_iter(holders);
        let indexes = findings
            .damaged_indexes
            .iter()
            .filter(|it| holders.contains(*it));
        Self {
            lost: spread.lost(),
            rotten: those(|it| !it.is_foreign && !it.rot.is_empty()),
            unlinked: those(|it| !it.is_foreign && it.is_unlinked),
            foreign: those(|it| it.is_foreign),
            damaged_indexes: indexes.cloned().collect(),
            damaged_files: findings.damaged_needles.clone(),
            inconsistent: findings.is_inconsistent,
        }
    }

    pub fn is_none(&self) -> bool {
        *self == Self::default()
    }

    /// Adds what else has come to light.
    pub fn add(&mut self, more: &Self) {
        fn join<T: Ord + Clone>(all: &mut Vec<T>, more: &[T]) {
            all.extend_from_slice(more);
            all.sort();
            all.dedup();
        }
        join(&mut self.lost, &more.lost);
        join(&mut self.rotten, &more.rotten);
        join(&mut self.unlinked, &more.unlinked);
        join(&mut self.foreign, &more.foreign);
        join(&mut self.damaged_indexes, &more.damaged_indexes);
        join(&mut self.damaged_files, &more.damaged_files);
        self.inconsistent |= more.inconsistent;
    }

    pub fn lines(&self) -> Vec<String> {
        let lines = [
            (
                self.lost.is_empty(),
                format!("shards {:?} are lost", self.lost),
            ),
            (
                self.rotten.is_empty(),
                format!("rotten or short: {}", list(&self.rotten)),
            ),
            (
                self.unlinked.is_empty(),
                format!(
                    "deleted from the disk, and gone once the server stops: {}",
                    list(&self.unlinked)
                ),
            ),
            (
                self.foreign.is_empty(),
                format!(
                    "of another encoding, to be moved away by hand with the server stopped: {}",
                    list(&self.foreign)
                ),
            ),
            (
                self.damaged_indexes.is_empty(),
                format!(
                    "the index differs, or lacks deletions, on {}",
                    self.damaged_indexes.join(", ")
                ),
            ),
            (
                self.damaged_files.is_empty(),
                format!("{} fail their CRCs", named(&self.damaged_files)),
            ),
            (
                !self.inconsistent,
                "its shards disagree, and do not tell which are rotten".into(),
            ),
        ];
        lines
            .into_iter()
            .filter(|it| !it.0)
            .map(|it| it.1)
            .collect()
    }
}
