//! A helper's work in a rebuild: one window of some shards becomes their fingerprints and payloads.
//!
//! Shards of other servers are fetched whole. So each fingerprint is taken from the very bytes that
//! go into the payloads.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::{Context as _, Result, ensure};
use bytes::Bytes;
use futures_util::future::join_all;
use regrow::{Context, Plan, Window};

use super::store::Source;
use super::{Agent, blocking};
use crate::address::Address;
use crate::prints::fingerprint;
use crate::protocol::{AgentClient, Answer, Gather, Holder, Lend, ShardAnswer};
use crate::rpc::{Damaged, Network};
use crate::seaweed::server::{Piece, Server};
use crate::seaweed::volume::MOST_SHARDS;

pub(super) const MOST_HOLDERS: usize = 4 * MOST_SHARDS as usize;
const MOST_TIMEOUT_MILLIS: u64 = 3_600_000;
/// A connection serves many windows, but must not keep its place at the other agent for long.
const PEER_LASTS: Duration = Duration::from_secs(10);

/// A holder's agent and its server.
pub(super) type Peer = (AgentClient, Server);

/// The connections that are kept between windows, by address and timeout.
#[derive(Default)]
pub(super) struct Peers(Arc<Mutex<BTreeMap<(String, u64), Peer>>>);

pub(super) fn connect(network: &Network, holder: &Holder, timeout_millis: u64) -> Result<Peer> {
    let (address, mut network) = (holder.address.parse::<Address>()?, network.clone());
    network.timeout = Duration::from_millis(timeout_millis.min(MOST_TIMEOUT_MILLIS));
    let server = Server::new(&address, &network)?;
    Ok((AgentClient::new(&address, &network)?, server))
}

impl Peers {
    fn get(&self, network: &Network, holder: &Holder, timeout_millis: u64) -> Result<Peer> {
        let key = (holder.address.clone(), timeout_millis);
        let mut kept = self.0.lock().expect("nothing panics here");
        if let Some(peer) = kept.get(&key) {
            return Ok(peer.clone());
        }
        let peer = connect(network, holder, timeout_millis)?;
        if kept.len() < MOST_HOLDERS {
            kept.insert(key.clone(), peer.clone());
            let kept = self.0.clone();
            tokio::spawn(async move {
                tokio::time::sleep(PEER_LASTS).await;
                kept.lock().expect("nothing panics here").remove(&key);
            });
        }
        Ok(peer)
    }
}

impl Agent {
    pub(super) async fn lend(&self, lend: Lend) -> Result<Piece> {
        lend.volume.check(&[lend.shard])?;
        ensure!(
            lend.volume.windows().contains(&lend.window),
            "the shard has no such window"
        );
        let source = self.store.open(&lend.volume, lend.shard);
        let bytes = source.read(lend.volume.window(lend.window)).await?;
        Ok(Piece { bytes })
    }

    pub(super) async fn gather(&self, gather: Gather) -> Result<Answer> {
        check(&gather)?;
        let mut plan = None;
        if let Some(recipe) = &gather.recipe {
            let made = plan.insert(self.plan(&gather.volume, recipe).await?);
            ensure!(
                made.id() == gather.plan_id,
                "it is of a release that plans otherwise"
            );
        }
        self.gather_by(&gather, plan).await
    }

    /// The same for a request that is sound, and whose plan is at hand.
    pub(super) async fn gather_by(&self, gather: &Gather, plan: Option<Plan>) -> Result<Answer> {
        let (mut shards, mut reads) = (Vec::new(), Vec::new());
        for holder in &gather.holders {
            shards.extend(holder.shards.iter().map(|&shard| shard as usize));
            reads.extend(
                holder
                    .shards
                    .iter()
                    .map(|&it| self.window_of(gather, holder, it)),
            );
        }
        let (reads, code, seed) = (join_all(reads).await, gather.volume.code()?, gather.seed);
        blocking(move || {
            let (mut answer, mut windows) = (Answer::default(), vec![Bytes::new(); code.shards()]);
            for (&shard, read) in shards.iter().zip(reads) {
                let (mut found, mut print) = (ShardAnswer::default(), Vec::new());
                match read {
                    Ok(read) => (print, windows[shard]) = (fingerprint(&code, seed, &read)?, read),
                    Err(error) if error.is::<Damaged>() => {}
                    Err(error) => found.failure = Some(format!("{error:#}")),
                }
                found.fingerprints.push(print);
                answer.shards.push(found);
            }
            if let Some(plan) = plan {
                let mut payloads = payloads(&plan, &windows)?;
                for (shard, found) in shards.iter().zip(&mut answer.shards) {
                    found.payload = payloads.remove(shard).unwrap_or_default();
                }
            }
            Ok(answer)
        })
        .await
    }

    async fn window_of(&self, gather: &Gather, holder: &Holder, shard: u32) -> Result<Bytes> {
        let (volume, window) = (gather.volume.clone(), gather.window);
        let range = volume.window(window);
        if holder.is_local {
            return self.store.open(&volume, shard).read(range).await;
        }
        let (agent, server) = self
            .peers
            .get(&self.network, holder, gather.timeout_millis)?;
        if !holder.has_agent {
            return Source::Server(server, volume.id, shard).read(range).await;
        }
        let bytes = agent
            .lend(Lend {
                volume,
                shard,
                window,
            })
            .await?
            .bytes;
        let is_whole = bytes.len() as u64 == range.end - range.start;
        is_whole.then_some(bytes).context("its answer is malformed")
    }
}

/// A request reads one window of each shard at most, and names no server that it reads nothing of.
fn check(gather: &Gather) -> Result<()> {
    let holders = || gather.holders.iter();
    let mut shards = Vec::from_iter(holders().flat_map(|it| it.shards.iter().copied()));
    shards.sort_unstable();
    gather.volume.check(&shards)?;
    ensure!(
        holders().all(|it| !it.shards.is_empty()),
        "a server is named without a shard"
    );
    ensure!(
        gather.volume.windows().contains(&gather.window),
        "the shards have no such window"
    );
    Ok(())
}

/// The payloads that can be made of these windows, by their shards. A window that was not read is
/// empty, and a site that combines then has no payload at all.
fn payloads(plan: &Plan, windows: &[Bytes]) -> Result<BTreeMap<usize, Bytes>> {
    let Some(read) = windows.iter().find(|it| !it.is_empty()) else {
        return Ok(BTreeMap::new());
    };
    let (window, context) = (Window::whole(read.len() as u64), &mut Context::new());
    let (helpers, mut payloads) = (plan.helpers(window)?, BTreeMap::new());
    for site in plan.sites(window)? {
        let helpers = || helpers.iter().filter(|it| it.site == site.site);
        if !site.must_combine {
            for helper in helpers().filter(|it| !windows[it.shard].is_empty()) {
                let mut payload = windows[helper.shard].clone();
                if helper.must_compute {
                    let mut computed = vec![0; helper.send_bytes as usize];
                    plan.helper_compute(context, helper.shard, window, &payload, &mut computed)?;
                    payload = computed.into();
                }
                payloads.insert(helper.shard, payload);
            }
        } else if helpers().all(|it| !windows[it.shard].is_empty()) {
            let mut joined = vec![0; site.totals.send_bytes as usize];
            plan.site_compute(context, site.site, window, windows, &mut joined)?;
            let mut joined = Bytes::from(joined);
            payloads
                .extend(helpers().map(|it| (it.shard, joined.split_to(it.send_bytes as usize))));
        }
    }
    Ok(payloads)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::seaweed::volume::Volume;

    #[test]
    fn requests_past_the_bounds_are_refused() {
        let holder = |shards: &[u32]| Holder {
            shards: shards.to_vec(),
            ..Holder::default()
        };
        let sound = Gather {
            volume: Volume {
                data_shards: 10,
                parity_shards: 4,
                shard_bytes: 1 << 30,
                ..Volume::default()
            },
            window: 1023,
            holders: vec![holder(&[3, 13]), holder(&[0])],
            ..Gather::default()
        };
        assert!(check(&sound).is_ok());
        let changes: [fn(&mut Gather); 4] = [
            |it| it.window += 1,
            |it| it.holders[1].shards = vec![3],
            |it| it.holders[1].shards = vec![14],
            |it| it.holders[1].shards.clear(),
        ];
        for change in changes {
            let mut gather = sound.clone();
            change(&mut gather);
            assert!(check(&gather).is_err(), "{gather:?}");
        }
    }
}
