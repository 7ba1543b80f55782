//! Plans for shards that share sites, such as racks, within which traffic is free.
//!
//! Every payload still belongs to one helper, so a rebuild, its check, its sums and its amendments are
//! those of any plan. But a site may make its helpers' payloads in one [`Joint`](crate::codes::Joint)
//! program, which leaves some of them empty. It can do that in two ways:
//!
//! - [`sums`]: it runs its part of the rebuild. That works for any code, and is priced without solving.
//! - [`dense`]: it sends a basis of what it adds to the outputs, which takes the rebuild's matrix.
//!
//! The schemes are the family's own, and those that [`align`] finds.

mod align;
mod anneal;
mod dense;
mod sums;

pub(super) use dense::{fit, is_dense};
pub(super) use sums::summed;

use super::contest::{Contest, unless_refused};
use super::problem::{Problem, REPAIR_WORK};
use super::spare::{self, CheckedRepair};
use super::{PlanBody, Prices, Request, Totals, search};
use crate::base::memory::{ToList, Vec};
use crate::base::{Result, Strategy, work};
use crate::codes::{Payload, Repair};
use crate::program::Program;

/// No further site is tried as the one that rebuilds after this much work.
const CHOOSING_WORK: u64 = 30_000_000;
/// The same for a site that is known to be better than the best so far.
const PROMISING_WORK: u64 = 1_000_000_000;
const BORROWING_WORK: u64 = 500_000_000;

/// Where the shards of a stripe are, and where the lost ones are rebuilt.
#[derive(Clone, Debug)]
pub(crate) struct Sites {
    /// For each shard, in the caller's numbers.
    pub of: Vec<u32>,
    pub at: u32,
    /// Whether a site may send something other than its helpers' own payloads.
    pub combine: bool,
    /// The fewest shards that any code could send across sites, as a fraction.
    pub least: [u32; 2],
}

impl Sites {
    #[inline]
    pub(crate) fn is_home(&self, shard: usize) -> bool {
        self.of[shard] == self.at
    }

    #[inline]
    pub(crate) fn are_together(&self, a: usize, b: usize) -> bool {
        self.of[a] == self.of[b]
    }

    /// The shards of each site, in the order in which they come.
    fn split(&self, shards: impl IntoIterator<Item = usize>) -> Vec<Vec<usize>> {
        let mut sites = Vec::<Vec<usize>>::new();
        for shard in shards {
            match sites
                .iter_mut()
                .find(|site| self.are_together(site[0], shard))
            {
                Some(site) => site.push(shard),
                None => sites.push(Vec::from_iter([shard])),
            }
        }
        sites
    }

    /// The same without the site that rebuilds.
    fn foreign(&self, shards: impl IntoIterator<Item = usize>) -> Vec<Vec<usize>> {
        self.split(shards.into_iter().filter(|&shard| !self.is_home(shard)))
    }

    /// The request's sites with `at` as the one that rebuilds, or else with each that might be the
    /// best. None without sites.
    pub(super) fn candidates(problem: &Problem, at: Option<u32>) -> Vec<Self> {
        let (request, Some(of)) = (problem.request, &problem.request.sites) else {
            return Vec::new();
        };
        let homes = at.map_or_else(|| request.homes(), |at| [at].into_iter().collect());
        // With one sub-chunk all helpers are alike, so only their number counts.
        let may_be_best = |at: &&u32| {
            problem.shape.sub_chunks > 1 || request.helpers_at(**at) == request.helpers_at(homes[0])
        };
        homes
            .iter()
            .filter(may_be_best)
            .map(|&at| Self::new(problem, of, at))
            .collect()
    }

    fn new(problem: &Problem, of: &[u32], at: u32) -> Self {
        let mut sites = Self {
            of: of.to_list(),
            at,
            combine: problem.request.lets_sites_combine(),
            least: [0, 1],
        };
        if !problem.is_partial() && problem.family.non_mds_checks().is_none() {
            sites.least = sites.cut_set(problem);
        }
        sites
    }

    /// Sites without which `k` is missed by `d` shards must together send `d`, up to the number lost.
    /// That is summed over disjoint such sets, or averaged over all sets of so many sites.
    fn cut_set(&self, problem: &Problem) -> [u32; 2] {
        let (loss, data) = (&problem.loss, problem.shape.data);
        let mut sizes = Vec::from_iter(
            self.foreign(loss.available.clone())
                .iter()
                .map(|it| it.len()),
        );
        sizes.sort_unstable();
        let home = loss.available.len() - sizes.iter().sum::<usize>();
        let each = loss.lost.len().min(data.saturating_sub(home));
        let needed = (loss.available.len() + each).saturating_sub(data);
        let (mut disjoint, mut held) = (0, 0);
        for size in sizes.iter().rev() {
            held += size;
            if held >= needed {
                (disjoint, held) = (disjoint + 1, 0);
            }
        }
        let is_enough = |&count: &usize| sizes[..count].iter().sum::<usize>() >= needed;
        match (1..=sizes.len()).find(is_enough) {
            Some(count) if sizes.len() > disjoint * count => [each * sizes.len(), count],
            _ => [each * disjoint, 1],
        }
        .map(|number| number as u32)
    }

    /// That bound for shards of this length.
    pub(crate) fn least_bytes(&self, shard_bytes: u64) -> u128 {
        (u128::from(shard_bytes) * u128::from(self.least[0])).div_ceil(self.least[1].into())
    }

    /// The same sites as a request names them, unless that is as they are named already.
    pub(crate) fn renamed(&self, request: &Request) -> Option<impl FnOnce() -> Self> {
        let of = request.sites.as_ref()?;
        let home = self.of.iter().position(|&site| site == self.at);
        let at = request.at.or(home.map(|shard| of[shard]))?;
        (self.of != **of || self.at != at).then_some(move || Self {
            of: of.to_list(),
            at,
            ..*self
        })
    }
}

/// A repair, its check, and what plain decoding would ask instead.
type Outcome = (Repair, Option<Program>, Vec<Payload>);

/// The plan at the best of the candidates, of which there is at least one.
pub(super) fn make(problem: &Problem, profile: &str, candidates: &[Sites]) -> Result<PlanBody> {
    let (mut best, mut flat, mut spent) = (None::<(Totals, Problem, Outcome)>, None::<Repair>, 0);
    let mut waiting = Vec::from_iter(candidates);
    while !waiting.is_empty() && spent <= PROMISING_WORK {
        // The code's own repair may ask much of a few helpers, whose site is then the one to try.
        let own = flat
            .as_ref()
            .filter(|it| it.strategy != Strategy::PlainDecoding);
        let promise = |sites| {
            let here = Problem {
                sites: Some(sites),
                ..problem.clone()
            };
            own.map_or(f64::INFINITY, |it| here.totals(&it.payloads).cost)
        };
        let promises = waiting.iter().map(|&it| promise(it)).enumerate();
        let (next, promise) = promises
            .min_by(|a, b| a.1.total_cmp(&b.1))
            .unwrap_or_default();
        let here = problem.at(waiting.remove(next))?;
        if let Some((best, ..)) = &best
            && (is_least(&here, best) || (spent > CHOOSING_WORK && promise >= best.cost))
        {
            continue;
        }
        let (outcome, units) = work::counted(|| match problem.request.spare {
            true => checked(&here),
            false => cheapest(&here, &mut flat),
        });
        let (totals, outcome) = outcome?;
        spent += units;
        if best.as_ref().is_none_or(|best| totals.cost < best.0.cost) {
            best = Some((totals, here, outcome));
        }
    }
    let (_, problem, (mut repair, check, plain)) = best.expect("the first candidate is tried");
    if check.is_none() {
        repair = summed(&problem, repair);
    }
    PlanBody::new(&problem, profile, repair, check, plain)
}

/// Whether nothing at the problem's sites can be cheaper.
fn is_least(problem: &Problem, totals: &Totals) -> bool {
    let bytes = problem
        .span
        .width
        .saturating_mul(problem.shape.sub_chunks as u64);
    let least = problem.sites.map_or(0, |sites| sites.least_bytes(bytes));
    problem.request.costs.is_empty()
        && problem.kept.is_empty()
        && u128::from(totals.cross_site_bytes) <= least
}

fn cheapest(problem: &Problem, flat: &mut Option<Repair>) -> Result<(Totals, Outcome)> {
    let mut contest = Contest::new(problem);
    let plain = enter(&mut contest, problem, flat)?;
    let repair = contest.winner()?;
    Ok((problem.totals(&repair.payloads), (repair, None, plain)))
}

/// Enters the schemes that suit the sites, and returns what plain decoding from the best sites asks.
/// `flat` is the cheapest repair without sites, once that is known.
pub(super) fn enter<'a>(
    contest: &mut Contest<'a>,
    problem: &'a Problem<'a>,
    flat: &mut Option<Repair>,
) -> Result<Vec<Payload>> {
    let plain = contest.enter_plain(&problem.loss)?;
    let is_done = |contest: &Contest| {
        contest
            .best()
            .is_some_and(|best| is_least(problem, &best.0))
    };
    if is_done(contest) || problem.constraints.strategy == Some(Strategy::PlainDecoding) {
        return Ok(plain);
    }
    let afresh = Problem {
        kept: &[],
        held: &[],
        ..problem.flat()
    };
    // A repair that does without some shards has chosen them for one site that rebuilds.
    if flat
        .as_ref()
        .is_none_or(|it| it.payloads.len() < problem.loss.available.len())
    {
        *flat = contest
            .note(search::cheapest(&afresh, flat.as_ref()))?
            .map(|found| found.0);
    }
    if let Some(repair) = flat
        .clone()
        .filter(|it| it.strategy != Strategy::PlainDecoding)
    {
        let offer = contest.offer(repair.into())?;
        contest.enter_all(Vec::from_iter(offer))?;
    }
    // The shards at home are as good as held, and borrowing builds on that.
    let is_home = |shard: &&usize| problem.sites.is_some_and(|sites| sites.is_home(**shard));
    let home = problem.loss.available.iter().filter(is_home);
    let home = Vec::from_iter(home.map(|&shard| Payload::whole(shard, problem.shape)));
    if problem.family.borrows() && !home.is_empty() && !is_done(contest) {
        let offers = work::within(BORROWING_WORK, || contest.offers_from(&problem.loss, &home));
        let offers = contest.note(offers)?;
        contest.enter_all(offers.unwrap_or_default())?;
    }
    if is_dense(problem) && problem.constraints.allows(Strategy::Aligned) && !is_done(contest) {
        let aligned = work::within(REPAIR_WORK, || align::scheme(problem, flat.as_ref()));
        if let Some(scheme) = contest.note(aligned)?.flatten() {
            contest.enter((problem.totals(&scheme.payloads), scheme))?;
        }
    }
    Ok(plain)
}

/// The cheaper of the code's own repair and plain decoding, each with a spare helper.
fn checked(problem: &Problem) -> Result<(Totals, Outcome)> {
    let flat = problem.flat();
    let (own, plain) = search::cheapest(&flat, None)?;
    let mut repairs = Vec::from_iter(spare::with_spare(&flat, &own)?);
    if own.strategy != Strategy::PlainDecoding {
        repairs.extend(spare::plain_with_spare(&flat, None)?);
    }
    let (prices, mut priced) = (
        Prices {
            sum_rows: None,
            ..problem.prices()
        },
        Vec::new(),
    );
    for apart in repairs {
        let combined = work::within(REPAIR_WORK, || combined(problem, &apart));
        let checked = unless_refused(combined)?.flatten().unwrap_or(apart);
        priced.push((prices.totals(&checked.repair.payloads), checked));
    }
    let best = priced.into_iter().min_by(|a, b| a.0.order(&b.0));
    let (totals, checked) = best.ok_or_else(|| spare::refusal(problem))?;
    Ok((totals, (checked.repair, Some(checked.check), plain)))
}

/// The same repair from sites that combine for it and for its witnesses, if its check still covers them.
fn combined(problem: &Problem, apart: &CheckedRepair) -> Result<Option<CheckedRepair>> {
    let (payloads, strategy) = (&apart.repair.payloads, apart.repair.strategy);
    let rebuilds = Vec::from_iter([&apart.repair.rebuild].into_iter().chain(&apart.witnesses));
    let combined = match is_dense(problem) {
        true => dense::combine(problem, payloads, &rebuilds),
        false => sums::combine(problem, payloads, &rebuilds),
    };
    let checked =
        combined.and_then(|(payloads, rebuilds)| CheckedRepair::new(strategy, payloads, rebuilds));
    Ok(match checked {
        Some(checked) if checked.check.can_be_imported() && checked.is_covered(problem)? => {
            Some(checked)
        }
        _ => None,
    })
}
