//! What a rebuild asks the library to plan, and whom it then asks for which shards.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use regrow::{Cache, Code, Cost, Plan, Request, Strategy, Window};

use crate::protocol::{HOME, Holder, Method, Rebuild, Recipe, Round, Traffic, WINDOW_BYTES};
use crate::rpc::Damaged;
use crate::seaweed::volume::Volume;

/// A plan is amended at most this often less one, which bounds the work that a recipe can cause.
const MOST_ROUNDS: usize = 3;
const WINDOWS_WORTH_A_PLAN: usize = 32;

/// A holder's place in the job, and one of its shards.
pub type Held = (usize, u32);
/// The shards that each holder's agent is asked for. The rebuilder itself reads those under `None`.
pub type Errands = BTreeMap<Option<usize>, Vec<Held>>;

fn indices(shards: &[u32]) -> impl Iterator<Item = usize> {
    shards.iter().map(|&shard| shard as usize)
}

impl Recipe {
    /// No two of the holders may have the same shard.
    pub fn new(volume: &Volume, lost: &[u32], holders: &[Holder], method: Method) -> Result<Self> {
        let holder_of = |shard| holders.iter().position(|it| it.shards.contains(&shard));
        let mut lost = lost.to_vec();
        if lost.is_empty() {
            // A plan must rebuild something.
            let absent = (0..volume.shards()).find(|&it| holder_of(it).is_none());
            lost.push(absent.unwrap_or(volume.shards() - 1));
        }
        let mut round = Round::default();
        round.set_method(method);
        for shard in 0..volume.shards() {
            let mut site = HOME;
            match holder_of(shard).filter(|_| !lost.contains(&shard)) {
                None => round.unavailable.push(shard),
                Some(at) if is_bare(holders, at) => round.bare.push(shard),
                Some(at) => site = holders[at].site,
            }
            round.sites.push(site);
        }
        let (left, k) = (
            volume.shards() - round.unavailable.len() as u32,
            volume.data_shards,
        );
        let why = format!("only {left} sound shards can be read, and {k} are needed");
        ensure!(left >= k, Damaged(why));
        let rounds = vec![round];
        Ok(Self { lost, rounds })
    }

    /// The recipe that finishes this one's repair with the helpers that `next` still has.
    pub fn amended(mut self, arrived: Vec<u32>, next: &Self) -> Self {
        let round = next.rounds[0].clone();
        self.rounds.push(Round { arrived, ..round });
        self
    }

    /// The first round's plan comes from `cache`. Amendments serve only the windows that were in
    /// flight when a helper failed, and are not kept.
    pub fn plan(&self, code: &Code, cache: &mut Cache) -> Result<Plan> {
        ensure!(self.rounds.len() <= MOST_ROUNDS, "too many rounds");
        let mut plan = None;
        for round in &self.rounds {
            let mut request = Request::new(indices(&self.lost))
                .unavailable(indices(&round.unavailable))
                .sites(round.sites.iter().copied())
                .at(HOME)
                .transfer_only(round.method() == Method::Whole);
            if round.method() == Method::Plain && plan.is_none() {
                request = request.strategy(Strategy::PlainDecoding);
            }
            // Costs slow the planner, so they are given only if they differ.
            if !round.bare.is_empty() {
                let cost = |shard| Cost {
                    per_byte_read: round.bare.contains(&shard).into(),
                    ..Cost::default()
                };
                request = request.costs((0..code.shards() as u32).map(cost), WINDOW_BYTES);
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

    /// What will be sent if no helper fails, and what plain decoding would send the rebuilder.
    pub fn traffic(&self, cache: &mut Cache) -> Result<(Traffic, u64)> {
        let (volume, code, lacks_spare) = (&self.volume, self.volume.code()?, self.lacks_spare());
        let (mut known, mut traffic, mut plain) = (BTreeMap::new(), Traffic::default(), 0);
        for window in self.windows(lacks_spare) {
            let (wanted, method) = (self.wanted_in(window), self.method_in(window, lacks_spare));
            let helping = without_copies(&self.helping_in(window, self.holders.clone()));
            let (range, local) = (
                volume.window(window),
                helping.iter().filter(|it| it.is_local),
            );
            let (bytes, local) = (
                range.end - range.start,
                local.flat_map(|it| &it.shards).count(),
            );
            let fetched = u64::from(volume.data_shards).saturating_sub(local as u64);
            plain += fetched * bytes * u64::from(!wanted.is_empty());
            let key = (wanted, Vec::from_iter(held(&helping)), method, bytes);
            if !known.contains_key(&key) {
                let plan = Recipe::new(volume, &key.0, &helping, method)?.plan(&code, cache)?;
                let errands = errands(volume, &plan, &helping, |_| false)?;
                known.insert(key.clone(), traffic_of(&errands, &plan, &helping, bytes)?);
            }
            traffic += known[&key];
        }
        Ok((traffic, plain))
    }
}

pub fn shard_count(holders: &[Holder]) -> usize {
    held(holders).count()
}

pub fn held(holders: &[Holder]) -> impl Iterator<Item = Held> {
    let holders = holders.iter().enumerate();
    holders.flat_map(|(at, holder)| holder.shards.iter().map(move |&shard| (at, shard)))
}

/// The agent at which a site's shards meet. In the rebuilder's site, that is the rebuilder.
fn gatherer(holders: &[Holder], site: u32) -> Option<usize> {
    let can_gather =
        |&at: &usize| site != HOME && holders[at].site == site && holders[at].has_agent;
    let agents = (0..holders.len()).filter(can_gather);
    agents.max_by_key(|&at| holders[at].shards.len())
}

/// Who is asked for a shard of this holder, as in `Errands`.
pub fn reader(holders: &[Holder], at: usize, must_combine: bool) -> Option<usize> {
    match holders[at].has_agent && !holders[at].is_local && !must_combine {
        true => Some(at),
        false => gatherer(holders, holders[at].site),
    }
}

/// The plan's helpers, and the shards whose fingerprints cost no traffic and are not yet known. If
/// that leaves none to check the others with, one more is read.
pub fn errands(
    volume: &Volume,
    plan: &Plan,
    holders: &[Holder],
    is_known: impl Fn(u32) -> bool,
) -> Result<Errands> {
    let window = Window::whole(WINDOW_BYTES);
    let (helpers, sites) = (plan.helpers(window)?, plan.sites(window)?);
    let (mut errands, mut dear) = (Errands::new(), Vec::new());
    for (at, shard) in held(holders) {
        let site = helpers
            .iter()
            .find(|it| it.shard == shard as usize)
            .map(|it| it.site);
        let must_combine = sites
            .iter()
            .any(|it| Some(it.site) == site && it.must_combine);
        let is_cheap = holders[at].has_agent || holders[at].is_local;
        if site.is_some() || (is_cheap && !is_known(shard)) {
            errands
                .entry(reader(holders, at, must_combine))
                .or_default()
                .push((at, shard));
        } else if !is_known(shard) {
            dear.push((at, shard));
        }
    }
    if shard_count(holders) - dear.len() <= volume.data_shards as usize
        && let Some(&spare) = dear.iter().min_by_key(|it| is_bare(holders, it.0))
    {
        errands
            .entry(reader(holders, spare.0, false))
            .or_default()
            .push(spare);
    }
    Ok(errands)
}

/// Whether a holder's shards can only leave its site whole.
fn is_bare(holders: &[Holder], at: usize) -> bool {
    holders[at].site != HOME && gatherer(holders, holders[at].site).is_none()
}

impl Traffic {
    /// Counts a window that `reader` has from this holder, as it is.
    pub fn add_read(&mut self, holders: &[Holder], at: usize, reader: Option<usize>, bytes: u64) {
        if reader != Some(at) && !holders[at].is_local {
            self.add(bytes, reader.is_none() && holders[at].is_far);
        }
    }
}

/// What the errands send for a window of this length.
pub fn traffic_of(
    errands: &Errands,
    plan: &Plan,
    holders: &[Holder],
    bytes: u64,
) -> Result<Traffic> {
    let (helpers, mut traffic) = (plan.helpers(Window::whole(bytes))?, Traffic::default());
    for (&reader, held) in errands {
        for &(at, shard) in held {
            traffic.add_read(holders, at, reader, bytes);
            let helper = helpers.iter().find(|it| it.shard == shard as usize);
            if let Some((reader, helper)) = reader.zip(helper) {
                traffic.add(helper.send_bytes, holders[reader].is_far);
            }
        }
    }
    Ok(traffic)
}

/// Leaves each shard with the cheapest of the servers that have it.
pub fn without_copies(holders: &[Holder]) -> Vec<Holder> {
    let rank = |at: usize| {
        (
            !holders[at].is_local,
            holders[at].site != HOME,
            !holders[at].has_agent,
            at,
        )
    };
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
    use crate::protocol::Windows;

    fn volume() -> Volume {
        Volume {
            data_shards: 10,
            parity_shards: 4,
            shard_bytes: WINDOW_BYTES,
            ..Volume::default()
        }
    }

    /// The traffic in shards, in all and across racks, when the first server rebuilds. So many servers
    /// in a row share a site, and the last `bare` have no agent.
    fn traffic(servers: &[&[u32]], per_site: usize, bare: usize) -> Result<(f64, f64)> {
        let holder = |(at, shards): (usize, &&[u32])| Holder {
            shards: shards.to_vec(),
            has_agent: at + bare < servers.len(),
            is_local: at == 0,
            site: (at / per_site) as u32,
            is_far: at >= per_site,
            ..Holder::default()
        };
        let lost = (0..14).filter(|shard| !servers.concat().contains(shard));
        let numbers = || vec![0];
        let job = Rebuild {
            volume: volume(),
            wanted: lost
                .map(|shard| Windows {
                    shard,
                    numbers: numbers(),
                })
                .collect(),
            holders: servers.iter().enumerate().map(holder).collect(),
            ..Rebuild::default()
        };
        let (traffic, _) = job.traffic(&mut Cache::new(0))?;
        let shards = |bytes| bytes as f64 / WINDOW_BYTES as f64;
        Ok((shards(traffic.bytes), shards(traffic.cross_rack_bytes)))
    }

    #[test]
    fn the_layout_decides_between_traces_sums_and_whole_ranges() {
        let traffic = |servers: &[&[u32]], bare| traffic(servers, 1, bare).map(|it| it.0);
        let singles: Vec<[u32; 1]> = (1..14).map(|shard| [shard]).collect();
        let singles: Vec<&[u32]> = singles.iter().map(|it| &it[..]).collect();
        let on_new_server = [&[&[][..]][..], &singles].concat();
        let all_agents = traffic(&on_new_server, 0).unwrap();
        assert!(all_agents <= 6.25);
        assert!(traffic(&singles, 0).unwrap() < all_agents);
        assert!(traffic(&on_new_server, 1).unwrap() < all_agents + 0.7);
        assert_eq!(traffic(&on_new_server, 13).unwrap(), 11.0);

        let five: [&[u32]; 5] = [&[1, 2, 3], &[4, 5, 6], &[7, 8], &[9, 10], &[11, 12, 13]];
        assert!(traffic(&five, 0).unwrap() <= 3.0);
        let copies: [&[u32]; 3] = [&[1, 2, 3], &[1, 4, 5, 6, 7], &[2, 7, 8, 9, 10, 11, 12, 13]];
        assert!(traffic(&copies, 0).unwrap() <= 2.0);
        assert!(traffic(&five[..3], 0).unwrap_err().is::<Damaged>());
    }

    #[test]
    fn one_agent_in_a_rack_is_enough() {
        let servers: [&[u32]; 6] = [&[1, 2], &[3, 4], &[5, 6], &[7, 8], &[9, 10], &[11, 12, 13]];
        let crossing = |bare| traffic(&servers, 2, bare).unwrap().1;
        assert_eq!([0, 1, 2].map(crossing), [2.0, 2.0, 4.0]);
    }

    #[test]
    fn a_recipe_has_few_rounds() {
        let round = Round {
            sites: vec![HOME; 14],
            ..Round::default()
        };
        for (rounds, is_allowed) in [(0, false), (3, true), (4, false)] {
            let (lost, rounds) = (vec![0], vec![round.clone(); rounds]);
            let plan = Recipe { lost, rounds }.plan(&volume().code().unwrap(), &mut Cache::new(0));
            assert_eq!(plan.is_ok(), is_allowed);
        }
    }
}
