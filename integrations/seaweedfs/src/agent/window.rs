//! One window of a rebuild: gather the payloads, amend round whoever fails, and check the result.

use std::collections::BTreeMap;
use std::ops::Range;

use anyhow::{Result, bail};
use bytes::Bytes;
use futures_util::future::join_all;
use regrow::{Context, Plan, Verdict, Window};

use super::blocking;
use super::rebuild::Rebuilder;
use crate::fingerprint::Fingerprint;
use crate::route::Route;
use crate::rpc::Damaged;

/// For each shard, its holder and its fingerprint in this window.
type Prints = BTreeMap<u32, (usize, Vec<u8>)>;

/// What came of asking a route's helpers.
#[derive(Default)]
struct Gathered {
    payloads: BTreeMap<u32, Bytes>,
    sums: Vec<Bytes>,
    is_short: bool,
}

impl Rebuilder<'_> {
    /// This range of each lost shard, and whether enough shards were left to check it.
    pub(super) async fn window(&self, range: Range<u64>) -> Result<(Vec<Bytes>, bool)> {
        // Every further turn has an agent or a shard fewer, so this ends.
        loop {
            let mut prints = Prints::new();
            let (route, payloads, sums) = self.gather_enough(&range, &mut prints).await?;
            let Some(is_checked) = self.check_helpers(&range, &mut prints).await? else {
                continue;
            };
            let mut expected = vec![Vec::new(); self.code.shards()];
            for &shard in route.plan.lost() {
                expected[shard] = vec![0; crate::fingerprint::BYTES];
            }
            let have = self.as_stripe(&prints);
            self.code
                .decode(&mut Context::new(), &have, &mut expected)?;
            let (seed, bytes) = (self.read(Vec::new(), &range).seed, range.end - range.start);
            return blocking(move || {
                let outputs = rebuild(&route.plan, bytes, &payloads, &sums)?;
                for (&shard, output) in route.plan.lost().iter().zip(&outputs) {
                    if Fingerprint::of(seed, output) != expected[shard] {
                        bail!("shard {shard} came out wrong, although its helpers are sound");
                    }
                }
                Ok((outputs.into_iter().map(Bytes::from).collect(), is_checked))
            })
            .await;
        }
    }

    /// A route, with its payloads in the order of its rebuild, and the sums that stand for others.
    async fn gather_enough(
        &self,
        range: &Range<u64>,
        prints: &mut Prints,
    ) -> Result<(Route, Vec<(u32, Bytes)>, Vec<Bytes>)> {
        let (mut route, mut payloads) = (self.route().await?, Vec::new());
        loop {
            let gathered = self.gather(&route, range, prints).await?;
            let arrived = gathered.payloads.keys().copied().collect();
            payloads.extend(gathered.payloads);
            if !gathered.is_short {
                return Ok((route, payloads, gathered.sums));
            }
            // Sums cannot be taken apart, so only single payloads are kept.
            let mut next = self.route().await?;
            let recipe = route.amendment(arrived, &next);
            match self.agent.plan(&self.job.volume, &recipe).await {
                Ok(plan) if !payloads.is_empty() => (next.plan, next.recipe) = (plan, recipe),
                _ => payloads.clear(),
            }
            route = next;
        }
    }

    /// Asks for the route's payloads, and for the fingerprints that cost no traffic.
    async fn gather(
        &self,
        route: &Route,
        range: &Range<u64>,
        prints: &mut Prints,
    ) -> Result<Gathered> {
        let bytes = range.end - range.start;
        let helpers = route.plan.helpers(Window::whole(bytes))?;
        let helps = |shard: u32| helpers.iter().any(|it| it.shard == shard as usize);
        let (mut asks, mut answers) = (Vec::new(), Vec::new());
        for (at, holder) in route.holders.iter().enumerate() {
            let is_cheap = holder.has_agent || holder.is_local;
            let mut shards = holder.shards.clone();
            shards.retain(|&shard| helps(shard) || (is_cheap && !prints.contains_key(&shard)));
            let together = if holder.has_agent && !holder.is_local {
                usize::MAX
            } else {
                1
            };
            for shards in shards.chunks(together) {
                let mut read = self.read(shards.to_vec(), range);
                (read.recipe, read.plan_id) = (Some(route.recipe.clone()), route.plan.id());
                read.as_sum = route.sends_sum(holder, bytes)?;
                asks.push((at, shards.to_vec(), read.as_sum));
                answers.push(self.ask(at, holder, read, Some(route.plan.clone())));
            }
        }
        self.throttle.admit(route.traffic(bytes)?).await;
        let mut gathered = Gathered::default();
        for ((at, shards, as_sum), answer) in asks.into_iter().zip(join_all(answers).await) {
            let Some(answer) = answer else {
                gathered.is_short |= shards.into_iter().any(helps);
                continue;
            };
            gathered.sums.extend(as_sum.then_some(answer.sum));
            for (shard, found) in shards.into_iter().zip(answer.shards) {
                prints.insert(shard, (at, found.fingerprint));
                if helps(shard) && !as_sum {
                    gathered.payloads.insert(shard, found.payload);
                }
            }
        }
        Ok(gathered)
    }

    fn as_stripe(&self, prints: &Prints) -> Vec<Vec<u8>> {
        let print = |shard| {
            prints
                .get(&shard)
                .map(|it| it.1.clone())
                .unwrap_or_default()
        };
        (0..self.job.volume.shards()).map(print).collect()
    }

    /// Whether the fingerprints could be checked against each other, or `None` if that found rot.
    /// While they are too few to tell, it fetches those of further shards, however dear.
    async fn check_helpers(&self, range: &Range<u64>, prints: &mut Prints) -> Result<Option<bool>> {
        loop {
            let can_check = prints.len() > self.code.data_shards();
            if can_check {
                match self
                    .code
                    .verify(&mut Context::new(), &self.as_stripe(prints))?
                {
                    Verdict::Consistent => return Ok(Some(true)),
                    Verdict::Corrupt(shards) => {
                        for shard in shards.into_iter().map(|shard| shard as u32) {
                            self.note_rot(prints[&shard].0, shard);
                        }
                        return Ok(None);
                    }
                    _ => {}
                }
            }
            let route = self.route().await?;
            let unseen = route.holders.iter().enumerate().find_map(|(at, holder)| {
                let shard = holder.shards.iter().find(|it| !prints.contains_key(it))?;
                Some((at, holder, *shard))
            });
            let Some((at, holder, shard)) = unseen else {
                let why = "some shard is rotten, and too few are left to tell which";
                let why = Damaged(format!("{why}; they disagree in bytes {range:?}"));
                return if can_check {
                    Err(why.into())
                } else {
                    Ok(Some(false))
                };
            };
            if let Some(mut answer) = self
                .ask(at, holder, self.read(vec![shard], range), None)
                .await
            {
                prints.insert(shard, (at, answer.shards.remove(0).fingerprint));
            }
        }
    }
}

fn rebuild(
    plan: &Plan,
    bytes: u64,
    payloads: &[(u32, Bytes)],
    sums: &[Bytes],
) -> Result<Vec<Vec<u8>>> {
    let (window, context) = (Window::whole(bytes), &mut Context::new());
    let mut outputs = vec![vec![0; bytes as usize]; plan.lost().len()];
    let Some((first, others)) = sums.split_first() else {
        let payloads: Vec<&Bytes> = payloads.iter().map(|it| &it.1).collect();
        plan.rebuild(context, window, &payloads, &mut outputs)?;
        return Ok(outputs);
    };
    let mut sum = first.to_vec();
    for other in others {
        plan.sum_merge(context, window, other, &mut sum)?;
    }
    for (shard, payload) in payloads {
        plan.sum_add(context, window, *shard as usize, payload, &mut sum)?;
    }
    plan.sum_finish(window, &sum, &mut outputs)?;
    Ok(outputs)
}
