//! The plan that puts the fewest bytes on the network, given which server holds which shards.
//!
//! Shards on the server that rebuilds cost nothing. An agent sends its shards' payloads, or one sum
//! of them if that is shorter. A server without an agent sends its whole range.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use regrow::{Cache, Code, Cost, Plan, Request, Strategy, Window};

use crate::protocol::{Holder, Rebuild, Recipe, Round, WINDOW_BYTES};
use crate::rpc::Damaged;
use crate::seaweed::volume::Volume;

/// A plan is amended at most this often less one, which bounds the work that a recipe can cause.
const MOST_ROUNDS: usize = 3;
const WINDOWS_WORTH_A_PLAN: usize = 32;
/// The price of a byte on the network.
const FULL_PRICE: u32 = 1000;

fn indices(shards: &[u32]) -> impl Iterator<Item = usize> {
    shards.iter().map(|&shard| shard as usize)
}

impl Recipe {
    /// The first round's plan comes from `cache`. Amendments serve only the windows that were in
    /// flight when a helper failed, and are not kept.
    pub fn plan(&self, code: &Code, cache: &mut Cache) -> Result<Plan> {
        ensure!(self.rounds.len() <= MOST_ROUNDS, "too many rounds");
        let mut plan = None;
        for round in &self.rounds {
            let mut request = Request::new(indices(&self.lost));
            request = request.unavailable(indices(&round.unavailable));
            if round.is_plain && plan.is_none() {
                request = request.strategy(Strategy::PlainDecoding);
            }
            if !round.prices.is_empty() {
                let cost = |&[sent, read]: &[u32; 2]| Cost {
                    per_byte_sent: sent.into(),
                    per_byte_read: read.into(),
                    per_seek: 0.0,
                };
                request = request.costs(round.prices.as_chunks().0.iter().map(cost), WINDOW_BYTES);
            }
            plan = Some(match &plan {
                None => cache.plan(code, &request)?,
                Some(plan) => {
                    code.amend(plan, &Vec::from_iter(indices(&round.arrived)), &request)?
                }
            });
        }
        plan.context("a recipe has no rounds")
    }
}

/// How a window's payloads are chosen.
#[derive(Clone, Copy, PartialEq)]
pub enum Method {
    /// The rebuilder gets k shards as they are. No shard need be lost.
    Whole,
    /// Plain decoding, with sums. Its plan is made at once.
    Plain,
    Cheapest,
}

impl Rebuild {
    /// Every helper makes the cheapest plan for itself, which takes longer than a few windows do.
    pub fn method_in(&self, window: u32, lacks_spare: bool) -> Method {
        let enough = self.volume.windows().len().min(WINDOWS_WORTH_A_PLAN);
        let mut brief = self.wanted.iter().filter(|it| it.numbers.len() < enough);
        match brief.any(|it| it.numbers.binary_search(&window).is_ok()) {
            _ if lacks_spare => Method::Whole,
            true => Method::Plain,
            false => Method::Cheapest,
        }
    }

    /// The shards of which this window is wanted.
    pub fn wanted_in(&self, window: u32) -> Vec<u32> {
        let wanted = self.wanted.iter();
        let wanted = wanted.filter(|it| it.numbers.binary_search(&window).is_ok());
        wanted.map(|it| it.shard).collect()
    }

    /// Leaves the holders with the shards that can help in this window.
    pub fn helping_in(&self, window: u32, mut holders: Vec<Holder>) -> Vec<Holder> {
        let (wanted, end) = (self.wanted_in(window), self.volume.window(window).end);
        for Holder { shards, ends, .. } in &mut holders {
            shards.retain(|it| !wanted.contains(it) && ends.get(it).is_none_or(|&it| it >= end));
        }
        holders
    }

    /// The windows to go through. The needles can only be checked in all of them.
    pub fn windows(&self, lacks_spare: bool) -> Vec<u32> {
        let is_due = |&window: &u32| lacks_spare || !self.wanted_in(window).is_empty();
        self.volume.windows().filter(is_due).collect()
    }

    /// Whether some wanted window has no helper beyond the k that decoding takes.
    pub fn lacks_spare(&self) -> bool {
        self.windows(false).into_iter().any(|window| {
            let helping = without_copies(&self.helping_in(window, self.holders.clone()));
            shard_count(&helping) <= self.volume.data_shards as usize
        })
    }

    /// What the rebuilder will be sent if no helper fails, and what plain decoding would send it.
    pub fn traffic(&self) -> Result<(u64, u64)> {
        let (lacks_spare, mut known, mut sums) = (self.lacks_spare(), BTreeMap::new(), (0, 0));
        for window in self.windows(lacks_spare) {
            let (wanted, helping) = (
                self.wanted_in(window),
                self.helping_in(window, self.holders.clone()),
            );
            let local = helping
                .iter()
                .filter(|it| it.is_local)
                .map(|it| it.shards.len() as u64);
            let plain = u64::from(self.volume.data_shards).saturating_sub(local.sum());
            let shards = Vec::from_iter(helping.iter().map(|it| it.shards.clone()));
            sums.1 += plain * WINDOW_BYTES * u64::from(!wanted.is_empty());
            let key = (wanted, shards);
            if !known.contains_key(&key) {
                let route = Route::choose(
                    &self.volume,
                    &key.0,
                    &helping,
                    self.method_in(window, lacks_spare),
                )?;
                known.insert(key.clone(), route.traffic(WINDOW_BYTES)?);
            }
            sums.0 += known[&key];
        }
        Ok(sums)
    }
}

pub fn shard_count(holders: &[Holder]) -> usize {
    holders.iter().map(|it| it.shards.len()).sum()
}

#[derive(Clone)]
pub struct Route {
    /// In the order in which they were given. No two have the same shard.
    pub holders: Vec<Holder>,
    pub recipe: Recipe,
    pub plan: Plan,
    data_shards: usize,
    /// Whether the rebuilder gets k shards as they are.
    is_whole: bool,
}

impl Route {
    pub fn choose(
        volume: &Volume,
        lost: &[u32],
        holders: &[Holder],
        method: Method,
    ) -> Result<Self> {
        let is_whole = method == Method::Whole;
        let (code, mut holders) = (volume.code()?, without_copies(holders));
        let mut lost = lost.to_vec();
        if lost.is_empty() {
            // A plan must rebuild something.
            let is_absent = |shard: &u32| holders.iter().all(|it| !it.shards.contains(shard));
            lost.push(
                (0..volume.shards())
                    .find(is_absent)
                    .unwrap_or(volume.shards() - 1),
            );
            holders
                .iter_mut()
                .for_each(|it| it.shards.retain(|&it| it != lost[0]));
        }
        let holder_of = |shard| holders.iter().position(|it| it.shards.contains(&shard));
        let mut unavailable = Vec::from_iter(0..volume.shards());
        unavailable.retain(|&shard| holder_of(shard).is_none());
        let (left, k) = (code.shards() - unavailable.len(), code.data_shards());
        if left < k {
            let why = format!("only {left} sound shards can be read, and {k} are needed");
            return Err(Damaged(why).into());
        }

        // A planner's prices are for single shards, so those of a server that sends a sum are a guess.
        let prices = |with_sums: bool| -> Vec<u32> {
            let price = |shard| match holder_of(shard).map(|at| (&holders[at], at as u32)) {
                Some((holder, _)) if holder.is_local => [0, 0],
                Some((holder, _)) if !holder.has_agent => [0, FULL_PRICE],
                Some((holder, at))
                    if with_sums && !is_whole && holder.shards.len() > lost.len() =>
                {
                    // The small term keeps a server's shards together.
                    [
                        FULL_PRICE * lost.len() as u32 / holder.shards.len() as u32 + at,
                        0,
                    ]
                }
                _ => [FULL_PRICE, 0],
            };
            let prices: Vec<[u32; 2]> = (0..volume.shards()).map(price).collect();
            match prices.iter().all(|&price| price == [FULL_PRICE, 0]) {
                true => Vec::new(),
                false => prices.concat(),
            }
        };
        let mut choices = vec![
            (true, prices(true)),
            (false, prices(true)),
            (false, prices(false)),
        ];
        choices.dedup();
        choices.retain(|&(is_plain, _)| is_plain || method == Method::Cheapest);
        let mut best: Option<(u64, Self)> = None;
        for (is_plain, prices) in choices {
            let recipe = Recipe {
                lost: lost.clone(),
                rounds: vec![Round {
                    unavailable: unavailable.clone(),
                    is_plain,
                    prices,
                    arrived: Vec::new(),
                }],
            };
            let route = Self {
                holders: holders.clone(),
                plan: recipe.plan(&code, &mut Cache::new(0))?,
                recipe,
                data_shards: k,
                is_whole,
            };
            let traffic = route.traffic(WINDOW_BYTES)?;
            if best.as_ref().is_none_or(|best| traffic < best.0) {
                best = Some((traffic, route));
            }
        }
        Ok(best.context("there is no plan")?.1)
    }

    /// The recipe that finishes this route's repair with the helpers that `next` still has.
    pub fn amendment(&self, arrived: Vec<u32>, next: &Self) -> Recipe {
        let (mut recipe, round) = (self.recipe.clone(), next.recipe.rounds[0].clone());
        recipe.rounds.push(Round { arrived, ..round });
        recipe
    }

    /// The payload's length for each of the holder's shards that helps.
    pub fn payloads(&self, holder: &Holder, bytes: u64) -> Result<Vec<u64>> {
        let mut helpers = self.plan.helpers(Window::whole(bytes))?;
        helpers.retain(|helper| holder.shards.contains(&(helper.shard as u32)));
        Ok(helpers.iter().map(|helper| helper.send_bytes).collect())
    }

    pub fn sends_sum(&self, holder: &Holder, bytes: u64) -> Result<bool> {
        let sum_bytes = self.plan.sum_bytes(Window::whole(bytes))?;
        let can_sum = holder.has_agent && !holder.is_local && self.recipe.rounds.len() == 1;
        Ok(can_sum && !self.is_whole && sum_bytes < self.payloads(holder, bytes)?.iter().sum())
    }

    /// What crosses the network for so many bytes of each lost shard.
    pub fn traffic(&self, bytes: u64) -> Result<u64> {
        let (mut traffic, mut seen, mut all) = (0, 0, 0);
        for holder in &self.holders {
            let payloads = self.payloads(holder, bytes)?;
            all += holder.shards.len();
            if !holder.has_agent && !holder.is_local {
                traffic += payloads.len() as u64 * bytes;
                seen += payloads.len();
                continue;
            }
            seen += holder.shards.len();
            if self.sends_sum(holder, bytes)? {
                traffic += self.plan.sum_bytes(Window::whole(bytes))?;
            } else if !holder.is_local {
                traffic += payloads.iter().sum::<u64>();
            }
        }
        // The check needs one shard more than decoding does.
        Ok(traffic
            + if seen <= self.data_shards && seen < all {
                bytes
            } else {
                0
            })
    }
}

/// Leaves each shard with the cheapest of the servers that have it.
pub fn without_copies(holders: &[Holder]) -> Vec<Holder> {
    let rank = |at: usize| (!holders[at].is_local, !holders[at].has_agent, at);
    let mut kept = holders.to_vec();
    for (at, holder) in kept.iter_mut().enumerate() {
        holder.shards.retain(|shard| {
            let mut others = (0..holders.len()).filter(|&it| holders[it].shards.contains(shard));
            others.all(|other| rank(other) >= rank(at))
        });
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The traffic in shards when the first server rebuilds, and the last `bare` have no agent.
    fn traffic(servers: &[&[u32]], bare: usize) -> Result<f64> {
        let volume = Volume {
            data_shards: 10,
            parity_shards: 4,
            ..Volume::default()
        };
        let holder = |(at, shards): (usize, &&[u32])| Holder {
            address: String::new(),
            shards: shards.to_vec(),
            has_agent: at + bare < servers.len(),
            is_local: at == 0,
            ends: BTreeMap::new(),
        };
        let holders: Vec<Holder> = servers.iter().enumerate().map(holder).collect();
        let mut lost = Vec::from_iter(0..14);
        lost.retain(|shard| !servers.concat().contains(shard));
        let bytes =
            Route::choose(&volume, &lost, &holders, Method::Cheapest)?.traffic(WINDOW_BYTES)?;
        Ok((bytes as f64 / WINDOW_BYTES as f64 * 100.0).round() / 100.0)
    }

    #[test]
    fn the_layout_decides_between_traces_sums_and_whole_ranges() {
        let singles: Vec<[u32; 1]> = (1..14).map(|shard| [shard]).collect();
        let singles: Vec<&[u32]> = singles.iter().map(|it| &it[..]).collect();
        let on_new_server = [&[&[][..]][..], &singles].concat();
        let all_agents = traffic(&on_new_server, 0).unwrap();
        assert!(all_agents <= 6.25);
        assert!(traffic(&singles, 0).unwrap() < all_agents);
        assert!(traffic(&on_new_server, 1).unwrap() < all_agents + 0.7);
        assert_eq!(traffic(&on_new_server, 13).unwrap(), 11.0);

        let five: [&[u32]; 5] = [&[1, 2, 3], &[4, 5, 6], &[7, 8], &[9, 10], &[11, 12, 13]];
        assert_eq!(traffic(&five, 0).unwrap(), 3.0);
        let copies: [&[u32]; 3] = [&[1, 2, 3], &[1, 4, 5, 6, 7], &[2, 7, 8, 9, 10, 11, 12, 13]];
        assert!(traffic(&copies, 0).unwrap() <= 2.0);
        assert!(traffic(&five[..3], 0).unwrap_err().is::<Damaged>());
    }
}
