//! One window of a rebuild: gather the payloads, amend round whoever fails, and check the result.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use anyhow::{Result, bail, ensure};
use bytes::Bytes;
use futures_util::future::join_all;
use regrow::job::FINGERPRINT_BYTES;
use regrow::{Code, Context, Plan, Window};

use super::blocking;
use super::rebuild::{Held, Rebuilder};
use crate::prints::{self, fingerprint};
use crate::protocol::Holder;
use crate::route::{Route, shard_count, without_copies};
use crate::rpc::Damaged;

/// This window of some shards, by their numbers.
type Outputs = BTreeMap<u32, Bytes>;

/// What a route's helpers have sent.
#[derive(Default)]
struct Gathered {
    /// In the order of the route's rebuild.
    payloads: Vec<(u32, Bytes)>,
    sums: Vec<Bytes>,
    /// Whose bytes are in those.
    helpers: BTreeSet<Held>,
}

struct Work<'a> {
    rebuilder: &'a Rebuilder<'a>,
    number: u32,
    range: Range<u64>,
    wanted: Vec<u32>,
    /// Whether all data shards are wanted too, to check their needles.
    by_needles: bool,
    /// For each shard, its holder and its fingerprint.
    prints: BTreeMap<u32, (usize, Vec<u8>)>,
    /// What is wrong or unreadable in this window. It may be sound in all others.
    rotten: BTreeSet<Held>,
    /// Whether stored checksums vouch for the shards that are left.
    matches_sums: bool,
}

impl Rebuilder<'_> {
    /// This window of the shards that are wanted in it, and `by_needles` of all data shards. Without
    /// that, it gives none if no shard is left over to check them.
    pub(super) async fn window(&self, number: u32, by_needles: bool) -> Result<Option<Outputs>> {
        let mut work = Work {
            rebuilder: self,
            number,
            range: self.job.volume.window(number),
            wanted: self.job.wanted_in(number),
            by_needles,
            prints: BTreeMap::new(),
            rotten: BTreeSet::new(),
            matches_sums: false,
        };
        // Every further turn has an agent or a shard fewer, so this ends.
        loop {
            let (route, gathered) = work.gather_enough().await?;
            let is_checked = work.check().await?;
            if gathered.helpers.is_disjoint(&work.rotten) {
                self.suspects().clone_from(&work.rotten);
                return match is_checked || by_needles {
                    true => work.finish(route, gathered).await.map(Some),
                    false => Ok(None),
                };
            }
        }
    }
}

impl Work<'_> {
    /// The holders, with the one copy of each shard that is to be used.
    fn helping(&self) -> Vec<Holder> {
        let holders = self.rebuilder.holders().clone();
        let holders = self.rebuilder.job.helping_in(self.number, holders);
        without_copies(&without(holders, &self.rotten))
    }

    fn note_rot(&mut self, held: Held) {
        self.prints.retain(|&shard, print| (print.0, shard) != held);
        if self.rotten.insert(held) {
            self.rebuilder.note_rot(held, self.number);
        }
    }

    /// Whether the shard could be read.
    fn note_print(&mut self, (at, shard): Held, mut prints: Vec<Vec<u8>>) -> bool {
        let print = prints.pop().filter(|it| !it.is_empty());
        match &print {
            Some(print) => drop(self.prints.insert(shard, (at, print.clone()))),
            None => self.note_rot((at, shard)),
        }
        print.is_some()
    }

    async fn gather_enough(&mut self) -> Result<(Route, Gathered)> {
        let (rebuilder, volume) = (self.rebuilder, &self.rebuilder.job.volume);
        let (mut gathered, mut failed) = (Gathered::default(), None::<(Route, Vec<u32>)>);
        loop {
            let helping = self.helping();
            let mut trusted = without(helping.clone(), &rebuilder.suspects());
            if shard_count(&trusted) < volume.data_shards as usize {
                trusted.clone_from(&helping);
            }
            let mut route = rebuilder
                .route(
                    &self.wanted,
                    trusted,
                    rebuilder.job.method_in(self.number, self.by_needles),
                )
                .await?;
            // Sums cannot be taken apart, so only single payloads are kept.
            gathered.sums.clear();
            if let Some((failed, arrived)) = failed {
                let recipe = failed.amendment(arrived, &route);
                match rebuilder.agent.plan(volume, &recipe).await {
                    Ok(plan) if !gathered.payloads.is_empty() && !self.by_needles => {
                        (route.plan, route.recipe) = (plan, recipe);
                    }
                    _ => gathered = Gathered::default(),
                }
            }
            let (payloads, is_whole) = self.gather(&route, &helping, &mut gathered).await?;
            let arrived = payloads.keys().copied().collect();
            gathered.payloads.extend(payloads);
            if is_whole {
                return Ok((route, gathered));
            }
            failed = Some((route, arrived));
        }
    }

    /// Asks for the route's payloads, and for the fingerprints that cost no traffic. It gives the
    /// payloads that came by themselves, and whether every helper has answered.
    async fn gather(
        &mut self,
        route: &Route,
        helping: &[Holder],
        gathered: &mut Gathered,
    ) -> Result<(Outputs, bool)> {
        let (rebuilder, bytes) = (self.rebuilder, self.range.end - self.range.start);
        let helpers = route.plan.helpers(Window::whole(bytes))?;
        let helps = |shard: u32| helpers.iter().any(|it| it.shard == shard as usize);
        let (mut asks, mut answers) = (Vec::new(), Vec::new());
        for (at, holder) in helping.iter().enumerate() {
            let is_cheap = holder.has_agent || holder.is_local;
            let mut shards = holder.shards.clone();
            shards.retain(|&shard| helps(shard) || (is_cheap && !self.prints.contains_key(&shard)));
            let is_remote_agent = holder.has_agent && !holder.is_local;
            for shards in shards.chunks(if is_remote_agent { usize::MAX } else { 1 }) {
                let mut read = rebuilder.read(shards.to_vec(), &self.range);
                (read.recipe, read.plan_id) = (Some(route.recipe.clone()), route.plan.id());
                read.as_sum = route.sends_sum(holder, bytes)?;
                asks.push((at, shards.to_vec(), read.as_sum));
                answers.push(rebuilder.ask(at, holder, read, Some(route.plan.clone())));
            }
        }
        rebuilder.throttle.admit(route.traffic(bytes)?).await;
        let (mut payloads, mut is_whole) = (Outputs::new(), true);
        for ((at, shards, as_sum), answer) in asks.into_iter().zip(join_all(answers).await) {
            let Some(answer) = answer else {
                is_whole &= !shards.into_iter().any(helps);
                continue;
            };
            gathered.sums.extend(as_sum.then_some(answer.sum));
            for (shard, found) in shards.into_iter().zip(answer.shards) {
                let was_read = self.note_print((at, shard), found.fingerprints);
                is_whole &= was_read || !helps(shard);
                if was_read && helps(shard) {
                    gathered.helpers.insert((at, shard));
                    payloads.extend((!as_sum).then_some((shard, found.payload)));
                }
            }
        }
        Ok((payloads, is_whole))
    }

    fn stripe(&self) -> Vec<Vec<u8>> {
        let print = |shard| self.prints.get(&shard).map(|it| it.1.clone());
        let shards = 0..self.rebuilder.job.volume.shards();
        shards
            .map(|shard| print(shard).unwrap_or_default())
            .collect()
    }

    /// Leaves only fingerprints that agree, and says whether they could have disagreed. While they are
    /// too few to tell, it fetches those of further shards, however dear.
    async fn check(&mut self) -> Result<bool> {
        let (rebuilder, code) = (self.rebuilder, &self.rebuilder.code);
        loop {
            let can_check = self.prints.len() > code.data_shards();
            if can_check && let Some(shards) = prints::rotten(code, &self.stripe())? {
                for shard in shards.into_iter().map(|shard| shard as u32) {
                    self.note_rot((self.prints[&shard].0, shard));
                }
                return Ok(true);
            }
            let helping = self.helping();
            let unseen = helping.iter().enumerate().find_map(|(at, holder)| {
                let shard = holder
                    .shards
                    .iter()
                    .find(|it| !self.prints.contains_key(it))?;
                Some((at, *shard))
            });
            if let Some((at, shard)) = unseen {
                let read = rebuilder.read(vec![shard], &self.range);
                if let Some(mut answer) = rebuilder.ask(at, &helping[at], read, None).await {
                    self.note_print((at, shard), answer.shards.remove(0).fingerprints);
                }
            } else if !can_check {
                return Ok(self.matches_sums);
            } else if self.matches_sums || !self.blame_by_sums(&helping).await {
                let why = "some shard is rotten, and too few are left to tell which";
                bail!(Damaged(format!(
                    "{why}; they disagree in bytes {:?}",
                    self.range
                )));
            }
        }
    }

    /// Takes the shards that differ from their stored checksums for rotten, if k others match theirs.
    async fn blame_by_sums(&mut self, helping: &[Holder]) -> bool {
        let rebuilder = self.rebuilder;
        let Some(sums) = rebuilder.sums().await else {
            return false;
        };
        let start = self.range.start - self.range.start % sums.block_bytes();
        let block = start
            ..rebuilder
                .job
                .volume
                .shard_bytes
                .min(start + sums.block_bytes());
        let matches = async |(at, shard): Held| {
            let mut read = rebuilder.read(vec![shard], &block);
            read.block_bytes = sums.block_bytes();
            let answer = rebuilder.ask(at, &helping[at], read, None).await;
            answer.map(|it| sums.agree(shard, start, &it.shards[0].crcs))
        };
        let held = Vec::from_iter(self.prints.iter().map(|(&shard, print)| (print.0, shard)));
        let mut asks = Vec::new();
        held.iter().for_each(|&it| asks.push(matches(it)));
        let verdicts = join_all(asks).await;
        let matching = verdicts.iter().filter(|&&it| it == Some(true)).count();
        self.matches_sums = matching >= rebuilder.code.data_shards() && !verdicts.contains(&None);
        for (held, verdict) in held.into_iter().zip(verdicts) {
            if self.matches_sums && verdict == Some(false) {
                self.note_rot(held);
            }
        }
        self.matches_sums
    }

    async fn finish(self, route: Route, gathered: Gathered) -> Result<Outputs> {
        let (code, stripe) = (self.rebuilder.code.clone(), self.stripe());
        let seed = self.rebuilder.read(Vec::new(), &self.range).seed;
        let (wanted, by_needles) = (self.wanted, self.by_needles);
        let bytes = (self.range.end - self.range.start) as usize;
        blocking(move || {
            let outputs = if by_needles {
                let mut whole = vec![Bytes::new(); code.shards()];
                gathered
                    .payloads
                    .into_iter()
                    .for_each(|(at, it)| whole[at as usize] = it);
                let shards = (0..code.data_shards() as u32).chain(wanted.iter().copied());
                decode(&code, &whole, shards, bytes)?
            } else {
                rebuild(&route.plan, bytes, &gathered)?
            };
            let expected = decode(&code, &stripe, wanted.into_iter(), FINGERPRINT_BYTES)?;
            for (shard, print) in expected {
                ensure!(
                    fingerprint(&code, seed, &outputs[&shard])? == print,
                    "shard {shard} came out wrong, although its helpers are sound"
                );
            }
            Ok(outputs)
        })
        .await
    }
}

fn without(mut holders: Vec<Holder>, left_out: &BTreeSet<Held>) -> Vec<Holder> {
    for &(at, shard) in left_out {
        holders[at].shards.retain(|&it| it != shard);
    }
    holders
}

fn decode(
    code: &Code,
    have: &[impl AsRef<[u8]>],
    wanted: impl Iterator<Item = u32>,
    bytes: usize,
) -> Result<Outputs> {
    let mut outputs = vec![Vec::new(); code.shards()];
    wanted.for_each(|shard| outputs[shard as usize].resize(bytes, 0));
    if outputs.iter().any(|it| !it.is_empty()) {
        code.decode(&mut Context::new(), have, &mut outputs)?;
    }
    let outputs = (0..).zip(outputs.into_iter().map(Bytes::from));
    Ok(outputs.filter(|it| !it.1.is_empty()).collect())
}

fn rebuild(
    plan: &Plan,
    bytes: usize,
    Gathered { payloads, sums, .. }: &Gathered,
) -> Result<Outputs> {
    let (window, context) = (Window::whole(bytes as u64), &mut Context::new());
    let mut outputs = vec![vec![0; bytes]; plan.lost().len()];
    if let Some((first, others)) = sums.split_first() {
        let mut sum = first.to_vec();
        for other in others {
            plan.sum_merge(context, window, other, &mut sum)?;
        }
        for (shard, payload) in payloads {
            plan.sum_add(context, window, *shard as usize, payload, &mut sum)?;
        }
        plan.sum_finish(window, &sum, &mut outputs)?;
    } else {
        let payloads: Vec<&Bytes> = payloads.iter().map(|it| &it.1).collect();
        plan.rebuild(context, window, &payloads, &mut outputs)?;
    }
    let shards = plan.lost().iter().map(|&shard| shard as u32);
    Ok(shards.zip(outputs.into_iter().map(Bytes::from)).collect())
}
