//! Finishing a repair of which some payloads have arrived.
//!
//! Any scheme will do once what is held is subtracted from it. The candidates are plain decoding,
//! the earlier plan, a new plan, the family's schemes from the shards that have sent, and those that
//! it builds on what is held. The one with the cheapest remainder wins.

use super::contest::{Contest, unless_refused};
use super::problem::{Problem, REPAIR_WORK};
use super::{PlanBody, Request, Sites, Totals, identify, search, sites, subspace};
use crate::base::buffers::check_shard;
use crate::base::memory::{Vec, boxed, joined, list};
use crate::base::{Error, ErrorKind, Result, Strategy, work};
use crate::codes::{Family, Payload, Repair, Scheme};
use crate::program::{Layout, SubChunks};

pub(crate) fn amend(
    family: &dyn Family,
    profile: &str,
    earlier: &PlanBody,
    arrived: &[usize],
    request: &Request,
) -> Result<PlanBody> {
    let afresh = Problem::new(family, request)?;
    check_same_repair(&afresh, profile, earlier)?;
    let kept = kept_payloads(earlier, arrived)?;
    if kept.is_empty() || afresh.loss.lost.is_empty() {
        return super::make(family, profile, request);
    } else if request.spare {
        let reason = "a plan that keeps payloads has no check, so its request must not ask for a spare helper";
        return Err(Error::BadArguments { reason });
    }
    // The kept payloads are where the earlier plan rebuilds.
    let at = request.at.or(earlier.sites.as_ref().map(|sites| sites.at));
    let sites = Sites::candidates(&afresh, at).into_iter().next();
    let afresh = sites
        .as_ref()
        .map_or(Ok(afresh.clone()), |it| afresh.at(it))?;
    let shape = afresh.shape;
    let span = |shard| subspace::span(shape, kept.iter().filter(|it| it.shard == shard));
    let spans = || Ok((0..shape.shards()).map(span).collect::<Option<Vec<_>>>());
    let held = unless_refused(work::within(REPAIR_WORK, spans))?.flatten();
    let mut problem = Problem {
        kept: &kept,
        held: held.as_deref().unwrap_or_default(),
        ..afresh.clone()
    };
    let mut outcome = finish(&problem, &afresh, earlier);
    if matches!(&outcome, Err(error) if error.kind() == ErrorKind::OverLimit) {
        // Subtracting dense payloads of thousands of rows is too much work.
        problem.held = &[];
        outcome = finish(&problem, &afresh, earlier);
    }
    let (repair, plain) = outcome?;
    PlanBody::new(
        &problem,
        profile,
        sites::summed(&problem, repair),
        None,
        plain,
    )
}

fn check_same_repair(problem: &Problem, profile: &str, earlier: &PlanBody) -> Result<()> {
    let require = |condition: bool, reason| match condition {
        true => Ok(()),
        false => Err(Error::ForeignPlan { reason }),
    };
    let (shape, rebuild) = (problem.shape, &earlier.new_node()?.rebuild);
    const OTHER_CODE: &str = "it was made for another code";
    require(earlier.shape == shape, OTHER_CODE)?;
    let mut lost = earlier.lost.clone();
    lost.sort_unstable();
    require(
        lost == problem.loss.lost,
        "it rebuilds other shards than the request",
    )?;
    require(
        earlier.rebuilt == SubChunks::range(problem.constraints.wanted(shape)),
        "it rebuilds other sub-chunks than the request",
    )?;
    let mut payloads = earlier.payloads();
    let is_packed = rebuild.layout() == Layout::Packed || payloads.any(Payload::is_packed);
    let id = identify(problem, profile, &earlier.kept, &earlier.due);
    require(
        id == earlier.id && (shape.sub_chunks == 1 || !is_packed),
        OTHER_CODE,
    )
}

fn kept_payloads(earlier: &PlanBody, arrived: &[usize]) -> Result<Vec<Payload>> {
    let helpers = || earlier.due.iter();
    for &shard in arrived {
        check_shard(shard, earlier.shape.shards())?;
        if !helpers().any(|helper| helper.shard == shard) {
            return Err(Error::NotAHelper { shard });
        }
    }
    let arrived = helpers().filter(|helper| arrived.contains(&helper.shard));
    Ok(earlier.kept.iter().chain(arrived).cloned().collect())
}

/// The best way to finish, and what finishing by plain decoding would ask instead.
fn finish(
    problem: &Problem,
    afresh: &Problem,
    earlier: &PlanBody,
) -> Result<(Repair, Vec<Payload>)> {
    let (shape, loss, mut contest) = (problem.shape, &problem.loss, Contest::new(problem));
    let has_sent = |shard: &usize| problem.kept.iter().any(|kept| kept.shard == *shard);
    let senders: Vec<usize> = (0..shape.shards()).filter(has_sent).collect();
    let failed = senders.iter().filter(|it| !loss.available.contains(it));
    let is_whole = |shard: usize| missing_share(problem, shard) == 0.0;
    let partly_held: Vec<usize> = failed
        .clone()
        .copied()
        .filter(|&it| !is_whole(it))
        .collect();
    let mut usable: Vec<usize> = failed.copied().filter(|&it| is_whole(it)).collect();
    usable.extend_from_slice(&loss.available);
    let remainder = |shard: usize| {
        problem.totals(&[Payload::whole(shard, shape)]).cost * missing_share(problem, shard)
    };
    usable.sort_by(|&a, &b| remainder(a).total_cmp(&remainder(b)));

    let plain = match work::within(REPAIR_WORK, || {
        contest.enter_plain(&loss.with(usable.clone()))
    }) {
        Err(error) if error.kind() == ErrorKind::OverLimit => return Err(error),
        plain => contest.note(plain)?,
    };
    let no_ceiling = Totals {
        cross_site_bytes: u64::MAX,
        read_bytes: u64::MAX,
        ..Totals::default()
    };
    contest.ceiling = plain.as_ref().map_or(no_ceiling, |it| problem.totals(it));

    // A family with one sub-chunk finds nothing blindly that it does not find from what is held.
    let is_worth_trying = |helpers: &[usize]| helpers.len() > shape.data && shape.sub_chunks > 1;

    // What has arrived may be enough, which is quick to find out.
    let mut offers = Vec::new();
    if is_worth_trying(&senders) {
        offers = contest.offers_from(&loss.with(senders.clone()), &[])?;
    }
    let as_before = Scheme {
        strategy: earlier.strategy,
        payloads: earlier.payloads().cloned().collect(),
        rebuild: boxed(|| Ok(Some(earlier.new_node()?.rebuild.clone()))),
    };
    offers.extend(contest.offer(as_before)?);
    let (free, mut offers): (Vec<_>, Vec<_>) =
        offers.into_iter().partition(|it| it.0.helper_count == 0);
    contest.enter_all(free)?;
    if contest.best().is_some_and(|best| best.0.helper_count == 0) {
        return Ok((contest.winner()?, plain.unwrap_or_default()));
    }

    // So amending is no dearer than starting again.
    if problem.sites.is_some() {
        let entered = sites::enter(&mut contest, problem, &mut None);
        contest.note(entered)?;
    } else if let Some((repair, _)) = unless_refused(search::cheapest(afresh, None))?
        && repair.strategy != Strategy::PlainDecoding
    {
        offers.extend(contest.offer(repair.into())?);
    }

    let mut available = loss.with(usable.clone());
    (available.available).retain(|shard| loss.available.contains(shard));
    let held = |&shard: &usize| Payload::spanning(shard, shape, problem.held_of(shard));
    let held = senders
        .iter()
        .filter(|&&it| !problem.held_of(it).is_empty())
        .map(held);
    offers.extend(contest.offers_from(&available, &held.collect::<Vec<_>>())?);

    // A code that needs only some of the shards takes the first, and asks most of those.
    let mut sets = list![
        usable.clone(),
        joined([&partly_held[..], &usable]),
        joined([&usable[..], &partly_held])
    ];
    sets.dedup();
    for helpers in sets {
        if is_worth_trying(&helpers) && helpers != senders && helpers != loss.available {
            offers.extend(contest.offers_from(&loss.with(helpers), &[])?);
        }
    }
    contest.enter_all(offers)?;
    Ok((contest.winner()?, plain.unwrap_or_default()))
}

/// The share of a shard, from 0 to 1, that is not held.
fn missing_share(problem: &Problem, shard: usize) -> f64 {
    if (problem.kept).contains(&Payload::whole(shard, problem.shape)) {
        return 0.0;
    }
    1.0 - problem.held_of(shard).len() as f64 / problem.shape.symbols().1 as f64
}
