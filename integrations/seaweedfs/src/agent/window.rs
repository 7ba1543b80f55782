//! One window of a rebuild: gather the payloads, amend round whoever fails, and check the result.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use anyhow::{Result, bail, ensure};
use bytes::Bytes;
use futures_util::future::join_all;
use regrow::job::FINGERPRINT_BYTES;
use regrow::{Code, Context, HelperInfo, Plan, Window};

use super::blocking;
use super::rebuild::Rebuilder;
use crate::prints::{self, fingerprint};
use crate::protocol::{Holder, Recipe, ShardAnswer};
use crate::route::{Held, errands, held, reader, shard_count, traffic_of, without_copies};
use crate::rpc::Damaged;

/// This window of some shards, by their numbers.
type Outputs = BTreeMap<u32, Bytes>;

/// What a plan's helpers have sent.
#[derive(Default)]
struct Gathered {
    /// In the order of its rebuild.
    payloads: Vec<(u32, Bytes)>,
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
            let (plan, gathered) = work.gather_enough().await?;
            let is_checked = work.check().await?;
            if gathered.helpers.is_disjoint(&work.rotten) {
                self.suspects().clone_from(&work.rotten);
                return match is_checked || by_needles {
                    true => work.finish(plan, gathered).await.map(Some),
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

    /// Notes the fingerprints, and gives the payloads of the shards that could be read.
    fn note_prints(&mut self, answers: Vec<(Held, ShardAnswer)>) -> Outputs {
        let mut payloads = Outputs::new();
        for ((at, shard), mut found) in answers {
            match found.fingerprints.pop().filter(|it| !it.is_empty()) {
                Some(print) => {
                    self.prints.insert(shard, (at, print));
                    payloads.insert(shard, found.payload);
                }
                None => self.note_rot((at, shard)),
            }
        }
        payloads
    }

    async fn gather_enough(&mut self) -> Result<(Plan, Gathered)> {
        let (rebuilder, volume) = (self.rebuilder, &self.rebuilder.job.volume);
        let method = rebuilder.job.method_in(self.number, self.by_needles);
        let (mut gathered, mut failed) = (Gathered::default(), None::<(Recipe, Vec<u32>)>);
        loop {
            let helping = self.helping();
            let mut trusted = without(helping.clone(), &rebuilder.suspects());
            if shard_count(&trusted) < volume.data_shards as usize {
                trusted.clone_from(&helping);
            }
            let fresh = Recipe::new(volume, &self.wanted, &trusted, method)?;
            let mut amended = None;
            if let Some((failed, arrived)) =
                failed.filter(|_| !gathered.payloads.is_empty() && !self.by_needles)
            {
                let recipe = failed.amended(arrived, &fresh);
                amended = rebuilder
                    .agent
                    .plan(volume, &recipe)
                    .await
                    .ok()
                    .zip(Some(recipe));
            }
            let (plan, recipe) = match amended {
                Some(amended) => amended,
                None => {
                    gathered = Gathered::default();
                    (rebuilder.agent.plan(volume, &fresh).await?, fresh)
                }
            };
            let arrived = self.gather(&recipe, &plan, &helping, &mut gathered).await?;
            if arrived.len() == plan.helper_count() {
                return Ok((plan, gathered));
            }
            failed = Some((recipe, arrived));
        }
    }

    /// Runs the plan's errands, and gives the helpers whose payloads have arrived.
    async fn gather(
        &mut self,
        recipe: &Recipe,
        plan: &Plan,
        helping: &[Holder],
        gathered: &mut Gathered,
    ) -> Result<Vec<u32>> {
        let (rebuilder, bytes) = (self.rebuilder, self.range.end - self.range.start);
        let (helpers, sites) = (
            plan.helpers(Window::whole(bytes))?,
            plan.sites(Window::whole(bytes))?,
        );
        let errands = errands(&rebuilder.job.volume, plan, helping, |it| {
            self.prints.contains_key(&it)
        })?;
        rebuilder
            .throttle
            .admit(traffic_of(&errands, plan, helping, bytes)?.bytes)
            .await;
        let mut asks = Vec::new();
        for (&reader, held) in &errands {
            let helps = held
                .iter()
                .any(|it| helpers.iter().any(|helper| helper.shard == it.1 as usize));
            asks.push(rebuilder.ask(
                helping,
                (reader, held),
                self.number,
                helps.then_some((recipe, plan)),
            ));
        }
        let mut payloads = Outputs::new();
        for ((&reader, held), answers) in errands.iter().zip(join_all(asks).await) {
            let mut sent = self.note_prints(answers);
            // A site that combines has sent all of its payloads or none.
            for site in sites.iter().filter(|it| it.must_combine) {
                let shards = || {
                    helpers
                        .iter()
                        .filter(|it| it.site == site.site)
                        .map(|it| it.shard as u32)
                };
                if !shards().all(|it| sent.contains_key(&it)) {
                    shards().for_each(|it| drop(sent.remove(&it)));
                }
            }
            let fits = |helper: &HelperInfo| {
                sent.get(&(helper.shard as u32))
                    .is_none_or(|it| it.len() as u64 == helper.send_bytes)
            };
            match helpers.iter().all(fits) {
                true => payloads.append(&mut sent),
                false => rebuilder.blame(helping, (reader, held), "a payload has the wrong length"),
            }
        }
        let mut arrived = Vec::new();
        for shard in helpers.iter().map(|it| it.shard as u32) {
            if let Some(payload) = payloads.remove(&shard) {
                gathered.helpers.insert((self.prints[&shard].0, shard));
                gathered.payloads.push((shard, payload));
                arrived.push(shard);
            }
        }
        Ok(arrived)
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
            let unseen = held(&helping).find(|it| !self.prints.contains_key(&it.1));
            if let Some(unseen) = unseen {
                let errand = (reader(&helping, unseen.0, false), &[unseen][..]);
                let answers = rebuilder.ask(&helping, errand, self.number, None).await;
                self.note_prints(answers);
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
        let matches = async |held: Held| {
            let crcs = rebuilder
                .crcs(helping, held, &block, sums.block_bytes())
                .await;
            crcs.map(|it| sums.agree(held.1, start, &it))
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

    async fn finish(self, plan: Plan, gathered: Gathered) -> Result<Outputs> {
        let (code, stripe) = (self.rebuilder.code.clone(), self.stripe());
        let seed = self.rebuilder.seed;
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
                rebuild(&plan, bytes, &gathered.payloads)?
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

fn rebuild(plan: &Plan, bytes: usize, payloads: &[(u32, Bytes)]) -> Result<Outputs> {
    let (window, context) = (Window::whole(bytes as u64), &mut Context::new());
    let mut outputs = vec![vec![0; bytes]; plan.lost().len()];
    let payloads = Vec::from_iter(payloads.iter().map(|it| &it.1));
    plan.rebuild(context, window, &payloads, &mut outputs)?;
    let shards = plan.lost().iter().map(|&shard| shard as u32);
    Ok(shards.zip(outputs.into_iter().map(Bytes::from)).collect())
}
