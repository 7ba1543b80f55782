//! Compares the servers' copies of a volume's index, and gathers the deletions that each knows of.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result};
use futures_util::future::join_all;

use super::cluster::{Cluster, Node, Spread, most_common};
use super::damage::Findings;
use super::report::Located;
use crate::protocol::{AgentClient, Index, Survey, Surveyed};
use crate::rpc::Network;
use crate::seaweed::index::{Copy, Summary};
use crate::seaweed::needles::Layout;
use crate::seaweed::server::Server;
use crate::seaweed::volume::{Info, Volume};

#[derive(Clone, Copy, PartialEq)]
pub enum Standing {
    Agrees,
    /// It agrees, but its server has a shard with files that it does not know to be deleted.
    Unaware,
    /// It is of this encoding of the volume, so the agreed index can take its place.
    Damaged,
    /// It may be of another encoding, so the server's files are left alone.
    Other,
}

#[derive(Clone, Default)]
pub struct Agreement {
    pub index: Index,
    /// Of the servers that have shards or an index of the volume.
    pub standings: BTreeMap<usize, Standing>,
}

/// With `only_journal`, a server without an agent is asked for no more than its latest deletions.
async fn ask(
    node: &Node,
    survey: &Survey,
    only_journal: bool,
    network: &Network,
) -> Result<Surveyed> {
    if node.agent.is_ok()
        && let Ok(answer) = AgentClient::new(&node.address, network)?
            .survey(survey.clone())
            .await
    {
        return Ok(answer);
    }
    let server = Server::new(&node.address, network)?;
    let answer = async {
        if !only_journal {
            let copy = server.index(&survey.volume, &survey.deleted).await?;
            return server.survey(survey, vec![copy]).await;
        }
        let journal = Copy::read_journal(server.open(&survey.volume, ".ecj").await?).await?;
        Ok(Surveyed {
            deleted: journal.into_iter().collect(),
            ..Surveyed::default()
        })
    };
    let about = || format!("cannot learn which files {} has deleted", node.address);
    answer.await.with_context(about)
}

async fn ask_all(
    cluster: &Cluster,
    nodes: impl Iterator<Item = usize>,
    survey: &Survey,
    only_journal: bool,
    network: &Network,
) -> Result<BTreeMap<usize, Surveyed>> {
    let answer = async |node| {
        Ok((
            node,
            ask(&cluster.nodes[node], survey, only_journal, network).await?,
        ))
    };
    join_all(nodes.map(answer)).await.into_iter().collect()
}

fn first_round(volume: &Volume) -> Survey {
    Survey {
        volume: volume.clone(),
        ..Survey::default()
    }
}

impl Agreement {
    /// What it finds replaces what `findings` had about indexes and other encodings.
    pub async fn reach(
        cluster: &Cluster,
        spread: &Spread,
        findings: &mut Findings,
        network: &Network,
    ) -> Result<Self> {
        let (volume, holders) = (
            &spread.volume,
            BTreeSet::from_iter(spread.own().map(|it| it.node)),
        );
        let has_index = |&node: &usize| {
            cluster.nodes[node]
                .agent
                .as_ref()
                .is_ok_and(|it| it.has_index)
        };
        let asked = (0..cluster.nodes.len()).filter(|it| holders.contains(it) || has_index(it));
        let mut answers =
            ask_all(cluster, asked.clone(), &first_round(volume), false, network).await?;

        let infos = BTreeMap::from_iter(
            answers
                .iter()
                .map(|(&node, it)| (node, Info::parse(&it.info))),
        );
        let of_copies = || spread.own().map(|it| infos[&it.node]);
        let fitting = of_copies().filter(|it| it.shard_bytes() == Some(volume.shard_bytes));
        let info = most_common(fitting)
            .or_else(|| most_common(of_copies()))
            .unwrap_or_default();
        let is_ours = |node: &usize| infos[node].is_same_encoding(&info);
        let voters = Vec::from_iter(
            holders
                .iter()
                .copied()
                .filter(|it| is_ours(it) != Some(false)),
        );

        let deleted = voters.iter().flat_map(|it| &answers[it].deleted).copied();
        let deleted = Vec::from_iter(BTreeSet::from_iter(deleted));
        // The least marked copy is the likeliest to be the same when it is fetched.
        let mut sources = voters.clone();
        sources.sort_by_key(|it| answers[it].deleted.len());
        if !deleted.is_empty() {
            let (deleted, layout) = (deleted.clone(), Some(Layout::of(volume, &info)));
            let survey = Survey {
                deleted,
                layout,
                ..first_round(volume)
            };
            answers = ask_all(cluster, asked, &survey, false, network).await?;
        }
        let copies = voters
            .iter()
            .map(|it| (&answers[it].copies[..], is_ours(it).is_some()));
        let (summary, is_beyond_doubt) = elect(&Vec::from_iter(copies));
        sources.retain(|it| answers[it].copies.contains(&summary));
        sources.truncate(if is_beyond_doubt { usize::MAX } else { 1 });

        (findings.foreign, findings.damaged_indexes) = Default::default();
        let mut standings =
            BTreeMap::from_iter(spread.copies.iter().map(|it| (it.node, Standing::Other)));
        for (node, answer) in &answers {
            let is_holder = holders.contains(node);
            // A deletion since the first round makes a sound copy differ.
            let is_busy = is_holder && !answer.deleted.is_empty() && is_ours(node) != Some(false);
            let is_alike = |it: &Summary| *it == summary || (is_busy && it.bytes == summary.bytes);
            let has_it = answer.copies.iter().all(is_alike);
            let is_foreign = is_ours(node) == Some(false)
                && (!has_it || infos[node].generation != info.generation);
            // Without its `.vif`, a server looks for the needles in blocks of the usual lengths.
            let reads_right = is_ours(node).unwrap_or(info.block_bytes == 0 || !is_holder);
            let is_sound = has_it && reads_right && !(is_holder && answer.lacks_journal);
            let is_known =
                has_it || is_ours(node).is_some() || answer.copies.iter().all(|it| it.bytes == 0);
            standings.insert(
                *node,
                match () {
                    () if is_sound
                        && spread
                            .on(*node)
                            .any(|it| answer.unaware_in.contains(&it.shard)) =>
                    {
                        Standing::Unaware
                    }
                    () if is_sound => Standing::Agrees,
                    () if is_holder && is_known && !is_foreign && sources.len() > 1 => {
                        Standing::Damaged
                    }
                    () => Standing::Other,
                },
            );
            if is_foreign {
                let copies = spread
                    .on(*node)
                    .map(|it| Located::new(&cluster.nodes, it.shard, it.node));
                findings.foreign.extend(copies);
            } else if is_holder && standings[node] != Standing::Agrees {
                findings
                    .damaged_indexes
                    .push(cluster.nodes[*node].address.to_string());
            }
        }
        let file = holders
            .iter()
            .find(|it| infos[it] == info && info != Info::default());
        let index = Index {
            summary,
            deleted,
            deleted_later: Vec::new(),
            info: file.map(|it| answers[it].info.clone()).unwrap_or_default(),
            sources: sources
                .iter()
                .map(|&it| cluster.nodes[it].address.in_full())
                .collect(),
        };
        Ok(Self { index, standings })
    }

    /// Learns of the deletions that were made meanwhile, and says whether there were any.
    pub async fn catch_up(
        &mut self,
        cluster: &Cluster,
        spread: &Spread,
        network: &Network,
    ) -> Result<bool> {
        let holders = BTreeSet::from_iter(spread.own().map(|it| it.node)).into_iter();
        let answers = ask_all(
            cluster,
            holders,
            &first_round(&spread.volume),
            true,
            network,
        )
        .await?;
        let Index {
            deleted,
            deleted_later,
            ..
        } = &mut self.index;
        let all = answers.into_values().flat_map(|it| it.deleted);
        let mut later = BTreeSet::from_iter(all.filter(|it| deleted.binary_search(it).is_err()));
        later.extend(deleted_later.iter());
        let has_grown = later.len() > deleted_later.len();
        *deleted_later = later.into_iter().collect();
        Ok(has_grown)
    }
}

/// Each server has its copies, and whether it is known to be of the volume's encoding. The second
/// result is whether nothing speaks against the first.
fn elect(servers: &[(&[Summary], bool)]) -> (Summary, bool) {
    let rank = |summary: &Summary| {
        let voters = || servers.iter().filter(|it| it.0.contains(summary));
        // Copies get cut, and cut ones get copied, but two do not grow alike.
        let is_confirmed = voters().filter(|it| it.1).count() > 1;
        (
            summary.bytes > 0,
            summary.bytes * u64::from(is_confirmed),
            voters().count(),
            summary.bytes,
        )
    };
    let all = || {
        servers
            .iter()
            .flat_map(|(copies, is_ours)| copies.iter().map(move |it| (it, is_ours)))
    };
    let best = all().map(|it| *it.0).max_by_key(rank).unwrap_or_default();
    let is_rival = |(it, &is_ours): (&Summary, &bool)| {
        *it != best && (rank(it) == rank(&best) || (is_ours && it.bytes > best.bytes))
    };
    (best, !all().any(is_rival))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cut_index_is_never_beyond_doubt() {
        let copy = |bytes, crc| [Summary { bytes, crc }];
        let (whole, cut, rotten, absent) = (copy(32, 1), copy(16, 2), copy(32, 3), copy(0, 0));
        let elected = |copies: &[[Summary; 1]]| {
            let (summary, is_beyond_doubt) =
                elect(&Vec::from_iter(copies.iter().map(|it| (&it[..], true))));
            is_beyond_doubt.then_some([summary])
        };
        assert_eq!(elected(&[cut, whole, rotten, whole]), Some(whole));
        assert_eq!(elected(&[cut, cut, cut, whole, whole]), Some(whole));
        assert_eq!(
            elected(&[absent, absent, absent, whole, whole]),
            Some(whole)
        );
        assert_eq!(elected(&[cut, cut, cut, whole]), None);
        assert_eq!(elected(&[rotten, rotten, whole, whole]), None);
    }
}
