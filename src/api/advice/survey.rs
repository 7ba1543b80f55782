//! Plans the repair of every shard of as many candidates as the work allows.
//!
//! The codes that are quick to plan for come first. What is left goes to the others, starting with
//! those that cost the least so far. A code counts only once all of its shards are planned.

use super::allowance::{Allowance, is_exempt};
use super::model::{Model, Price};
use super::{Advice, Candidate, Query, TEXT_BYTES, candidates, rebuild_products, totals};
use crate::api::Code;
use crate::base::memory::{Vec, list, make_room, text};
use crate::base::random::Random;
use crate::base::{ErrorKind, Result};

/// A code is quick if the plans for all of its shards take no more work than this.
const QUICK_WORK: u64 = 100_000_000;
/// It is left out if the plan for some shard takes more than its share of this.
const MOST_WORK: u64 = 1_200_000_000;
/// Beside `long`, the codes that it outdoes are listed up to this many sub-chunks. With more, their
/// bad days take seconds to plan.
const MOST_OUTDONE_SUB_CHUNKS: usize = 256;

/// The candidates that could be measured, in their order. Plain Reed-Solomon is the first.
pub(super) fn survey(query: &Query) -> Result<Vec<Candidate>> {
    let mut tallies = open_all(query)?;
    for (is_outdone, mut allowance) in [(false, Allowance::CONTENDERS), (true, Allowance::OUTDONE)]
    {
        if is_outdone && !query.all_unbeaten {
            break;
        }
        while let Some(next) = (tallies.iter_mut())
            .filter(|tally| {
                tally.candidate.is_outdone == is_outdone && tally.can_finish(&allowance)
            })
            .min_by(|a, b| a.turn(query).total_cmp(&b.turn(query)))
        {
            next.advance(query, &mut allowance)?;
        }
    }
    Ok(tallies.into_iter().filter_map(Tally::finish).collect())
}

/// The codes that are quick to make and have few enough sub-chunks. This checks the query too.
fn open_all(query: &Query) -> Result<Vec<Tally>> {
    make_room(TEXT_BYTES);
    let plain = Code::open(&query.with_sizes("rs"))?;
    query.check()?;
    let (mut tallies, mut allowance) = (
        list![Tally::new(query, plain, true, false)],
        Allowance::OPENING,
    );
    // With so many, every shard of `long` has a repair by transfer that meets the cut-set bound.
    let m = query.parity_shards;
    let enough = m.saturating_pow(query.shards().div_ceil(m) as u32);
    let mut has_long = false;
    for profile in candidates::of(query) {
        let (key, value) = profile.rsplit_once('=').unwrap_or_default();
        let number: usize = value.parse().unwrap_or(0);
        let is_outdone = has_long && matches!(key, "shift sub_chunks" | "diagonal sub_chunks");
        let is_needless = match key {
            "long sub_chunks" | "long variant=transfer sub_chunks" => has_long && number > enough,
            // Doing without more than one survivor costs traffic, and gains nothing that is priced.
            "clay d" | "atrahasis d" => has_long && number + 2 < query.shards(),
            _ => is_outdone && number > MOST_OUTDONE_SUB_CHUNKS,
        };
        if is_needless {
            continue;
        }
        make_room(TEXT_BYTES);
        let open = || Code::within(&query.with_sizes(&profile), query.most_sub_chunks());
        match allowance.spend(u64::MAX, open) {
            Err(error) if error.kind() == ErrorKind::NoMemory => return Err(error),
            Err(_) | Ok(None) => {}
            Ok(Some((code, _))) => {
                has_long |= code.family_name() == c"long";
                tallies.push(Tally::new(
                    query,
                    code,
                    query.is_transfer_only(),
                    is_outdone,
                ));
            }
        }
    }
    Ok(tallies)
}

/// A candidate, and the plans made for it so far.
struct Tally {
    /// Its figures cover only the shards planned so far, and its means are still sums.
    candidate: Candidate,
    /// The shards that have no plan yet. They are shuffled, so that the first few foretell the rest.
    waiting: Vec<usize>,
    spent: u64,
    is_too_slow: bool,
}

impl Tally {
    fn new(query: &Query, code: Code, transfer_only: bool, is_outdone: bool) -> Self {
        let mut waiting: Vec<usize> = (0..code.shards()).collect();
        Random::new(code.shards() as u64).choose(&mut waiting, code.shards());
        let advice = Advice {
            profile: text(code.profile()),
            transfer_only,
            equal_payloads: query.ceph,
            sub_chunks: code.sub_chunks(),
            ..Advice::default()
        };
        Self {
            candidate: Candidate {
                code,
                advice,
                good_day: Price::default(),
                is_outdone,
            },
            waiting,
            spent: 0,
            is_too_slow: false,
        }
    }

    fn planned(&self) -> usize {
        self.candidate.code.shards() - self.waiting.len()
    }

    /// The work that the waiting shards will take, going by the others.
    fn expected_work(&self) -> u64 {
        self.spent / self.planned().max(1) as u64 * self.waiting.len() as u64
    }

    fn can_finish(&self, allowance: &Allowance) -> bool {
        let is_affordable =
            is_exempt(&self.candidate.code) || self.expected_work() <= allowance.left();
        !self.waiting.is_empty() && !self.is_too_slow && is_affordable
    }

    /// The code for which this is least gets the next plan.
    fn turn(&self, query: &Query) -> f64 {
        if self.spent + self.expected_work() <= QUICK_WORK {
            return 0.0;
        }
        let share_done = self.planned() as f64 / query.shards() as f64;
        self.candidate.storing(query).total() + self.candidate.good_day.total() / share_done
    }

    /// Plans for one more shard.
    fn advance(&mut self, query: &Query, allowance: &mut Allowance) -> Result<()> {
        make_room(TEXT_BYTES);
        let Candidate {
            code,
            advice,
            good_day,
            ..
        } = &mut self.candidate;
        let Some(lost) = self.waiting.pop() else {
            return Ok(());
        };
        let (most, is_free) = (MOST_WORK / code.shards() as u64, is_exempt(code));
        let plan = || query.plan(code, &[lost], &[lost], advice.transfer_only);
        let Some((plan, units)) = allowance.spend_unless(is_free, most, plan)? else {
            self.is_too_slow = true;
            return Ok(());
        };
        let encoder = || code.encoder();
        let Some((encoder, _)) = allowance.spend_unless(is_free, QUICK_WORK, encoder)? else {
            self.is_too_slow = true;
            return Ok(());
        };
        self.spent += units;
        let data_rows = code.data_shards() as u64 * code.sub_chunks();
        advice.encode_products = encoder.products() as f64 / data_rows as f64;
        let (totals, shard_bytes) = totals(&plan)?;
        let sent = totals.cross_site_bytes as f64 / shard_bytes;
        advice.worst_sent = advice.worst_sent.max(sent);
        advice.mean_sent += sent;
        advice.mean_read += totals.read_bytes as f64 / shard_bytes;
        advice.mean_seeks += totals.range_count as f64;
        advice.rebuild_products += rebuild_products(&plan)?;
        let price = Model::new(query, code.sub_chunks()).repair(&plan)?;
        *good_day = good_day.plus(1.0 / code.shards() as f64, price);
        Ok(())
    }

    fn finish(mut self) -> Option<Candidate> {
        let (shards, advice) = (self.planned() as f64, &mut self.candidate.advice);
        advice.mean_sent /= shards;
        advice.mean_read /= shards;
        advice.mean_seeks /= shards;
        advice.rebuild_products /= shards;
        (self.waiting.is_empty() && !self.is_too_slow).then_some(self.candidate)
    }
}
