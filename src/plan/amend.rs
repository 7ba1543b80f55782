//! Finishing a repair of which some payloads have arrived.
//!
//! Any scheme will do once what is held is subtracted from it. The candidates are plain decoding,
//! the earlier plan, a new plan, the family's repairs from the shards that have sent, and its
//! completions. The one with the cheapest remainder wins.

use super::choose::{REPAIR_WORK, choose, unless_too_large};
use super::held::Held;
use super::planner::{Choice, Planner};
use super::{Blueprint, Request, Totals};
use crate::base::buffers::check_shard;
use crate::base::memory::{ToList, Vec, boxed, joined, list};
use crate::base::{Error, ErrorKind, MAX_SHARDS, Result, Strategy, work};
use crate::codes::{Contribution, Family, Loss, Scheme};
use crate::program::{Layout, SubChunks};

pub(crate) fn amend(
    family: &dyn Family,
    profile: &str,
    earlier: &Blueprint,
    arrived: &[usize],
    request: &Request,
) -> Result<Blueprint> {
    let (planner, loss) = Planner::new(family, profile, request)?;
    check_same_repair(&planner, &loss, earlier)?;
    let kept = kept_payloads(earlier, arrived)?;
    if kept.is_empty() || loss.lost.is_empty() {
        return super::make(family, profile, request);
    } else if request.spare {
        let reason = "a plan that keeps payloads has no check, so its request must not ask for a spare helper";
        return Err(Error::BadArguments { reason });
    }
    let shape = planner.shape();
    let held = unless_too_large(work::within(REPAIR_WORK, || Held::new(shape, &kept)))?;
    let opaque = Held::opaque(shape, &kept);
    let held = held.as_ref().unwrap_or(&opaque);
    let (choice, plain) = match Amendment::new(&planner, &loss, held).run(earlier) {
        // Subtracting dense payloads of thousands of rows is too much work.
        Err(error) if error.kind() == ErrorKind::OverLimit => {
            Amendment::new(&planner, &loss, &opaque).run(earlier)?
        }
        outcome => outcome?,
    };
    let has_sent = |shard: usize| kept.iter().any(|payload| payload.shard == shard);
    let mut usable = loss.clone();
    usable.available = (0..shape.shards())
        .filter(|&shard| loss.available.contains(&shard) || has_sent(shard))
        .collect();
    planner.blueprint(&usable, kept, choice, plain)
}

fn check_same_repair(planner: &Planner, loss: &Loss, earlier: &Blueprint) -> Result<()> {
    let require = |condition: bool, reason| match condition {
        true => Ok(()),
        false => Err(Error::ForeignPlan { reason }),
    };
    let (shape, rebuild) = (planner.shape(), &earlier.new_node()?.rebuild);
    const OTHER_CODE: &str = "it was made for another code";
    require(earlier.shape == shape, OTHER_CODE)?;
    let mut lost = earlier.lost.clone();
    lost.sort_unstable();
    require(
        lost == loss.lost,
        "it rebuilds other shards than the request",
    )?;
    require(
        earlier.rebuilt == SubChunks::range(planner.request.wanted(shape)),
        "it rebuilds other sub-chunks than the request",
    )?;
    let mut payloads = earlier.payloads();
    let is_packed = rebuild.layout() == Layout::Packed || payloads.any(Contribution::is_packed);
    let id = planner.identify(loss, &earlier.kept, &earlier.contributions);
    require(
        id == earlier.id && (shape.sub_chunks == 1 || !is_packed),
        OTHER_CODE,
    )
}

fn kept_payloads(earlier: &Blueprint, arrived: &[usize]) -> Result<Vec<Contribution>> {
    let helpers = || earlier.contributions.iter();
    for &shard in arrived {
        check_shard(shard, earlier.shape.shards())?;
        if !helpers().any(|helper| helper.shard == shard) {
            return Err(Error::NotAHelper { shard });
        }
    }
    let arrived = helpers().filter(|helper| arrived.contains(&helper.shard));
    Ok(earlier.kept.iter().chain(arrived).cloned().collect())
}

/// A scheme, and what is missing of it.
struct Offer<'a> {
    scheme: Scheme<'a>,
    extras: Vec<Contribution>,
    totals: Totals,
}

struct Amendment<'a> {
    planner: &'a Planner<'a>,
    loss: &'a Loss,
    held: &'a Held<'a>,
    offers: Vec<Offer<'a>>,
}

impl<'a> Amendment<'a> {
    fn new(planner: &'a Planner<'a>, loss: &'a Loss, held: &'a Held<'a>) -> Self {
        let offers = Vec::new();
        Self {
            planner,
            loss,
            held,
            offers,
        }
    }

    /// The best way to finish, and what finishing by plain decoding would ask instead.
    fn run(mut self, earlier: &'a Blueprint) -> Result<(Choice, Vec<Contribution>)> {
        let constraints = self.planner.request.constraints;
        let plain = match work::within(REPAIR_WORK, || self.plain()) {
            Err(error) if error.kind() != ErrorKind::Unrecoverable => return Err(error),
            plain => plain,
        };
        let (plain_extras, ceiling, refusal) = match plain {
            Ok(plain) => {
                let (extras, totals) = (plain.extras.clone(), plain.totals);
                self.offers.push(plain);
                (extras, Some(totals), None)
            }
            Err(error) => (Vec::new(), None, Some(error)),
        };
        let ceiling = ceiling.filter(|_| constraints.strategy.is_none());

        // What has arrived may be enough, which is quick to find out.
        let senders = self.senders();
        unless_too_large(work::within(REPAIR_WORK, || self.offer_repairs(senders)))?;
        let rebuild = &earlier.new_node()?.rebuild;
        let as_before = Scheme {
            strategy: earlier.strategy,
            contributions: earlier.payloads().cloned().collect(),
            rebuild: boxed(|| Ok(Some(rebuild.clone()))),
        };
        self.add(as_before)?;
        if let Some(choice) = self.take_best(|totals| totals.helper_count == 0)? {
            return Ok((choice, plain_extras));
        }

        self.offer_a_new_plan()?;
        unless_too_large(work::within(REPAIR_WORK, || self.offer_completions()))?;
        let is_within = |totals: &Totals| {
            ceiling.is_none_or(|plain| {
                totals.send_bytes <= plain.send_bytes
                    && (totals.read_bytes <= plain.read_bytes || !constraints.transfer_only)
            })
        };
        match (self.take_best(is_within)?, refusal, constraints.strategy) {
            (Some(choice), ..) => Ok((choice, plain_extras)),
            (None, Some(refusal), _) => Err(refusal),
            (None, None, Some(strategy)) => Err(Error::StrategyUnusable {
                strategy,
                lost: self.loss.lost.len(),
                available: self.loss.available.len(),
            }),
            // Plain decoding always works, so it had too many payloads or took too much work.
            (None, None, None) => self.check_count(&plain_extras).and(Err(Error::OverLimit {
                what: "steps of work for one call",
                amount: REPAIR_WORK + 1,
                limit: REPAIR_WORK,
            })),
        }
    }

    /// A program takes no more buffers than a code can have shards.
    fn check_count(&self, extras: &[Contribution]) -> Result<()> {
        let buffers = self.held.kept.len() + extras.len() + self.loss.lost.len();
        let what = "payloads and outputs in an amended plan";
        Error::check_limit(what, buffers as u64, MAX_SHARDS as u64)
    }

    /// The available shards and those that are held whole, with the cheapest remainders first.
    fn usable(&self) -> Vec<usize> {
        let (planner, held) = (self.planner, self.held);
        let mut shards = self.failed_senders();
        shards.retain(|&shard| held.missing_share(shard) == 0.0);
        shards.extend_from_slice(&self.loss.available);
        let cost = |shard: usize| {
            let whole = Contribution::whole(shard, planner.shape().sub_chunks);
            planner.totals(&[whole]).cost * held.missing_share(shard)
        };
        shards.sort_by(|&a, &b| cost(a).total_cmp(&cost(b)));
        shards
    }

    /// Ascending.
    fn senders(&self) -> Vec<usize> {
        let mut shards: Vec<usize> = self.held.kept.iter().map(|kept| kept.shard).collect();
        shards.sort_unstable();
        shards.dedup();
        shards
    }

    fn failed_senders(&self) -> Vec<usize> {
        let mut shards = self.senders();
        shards.retain(|shard| !self.loss.available.contains(shard));
        shards
    }

    fn loss_with(&self, available: Vec<usize>) -> Loss {
        let lost = self.loss.lost.clone();
        Loss { lost, available }
    }

    fn plain(&self) -> Result<Offer<'a>> {
        let plain = self.planner.plain(&self.loss_with(self.usable()))?;
        // Only a helper's program can be too large to take apart, and these have none.
        (self.offer(plain)).ok_or(Error::Internal("plain decoding failed"))
    }

    fn offer(&self, scheme: Scheme<'a>) -> Option<Offer<'a>> {
        let constraints = self.planner.request.constraints;
        let extras =
            (self.held).missing(&scheme.contributions, &self.loss.available, constraints)?;
        let totals = self.planner.totals(&extras);
        Some(Offer {
            scheme,
            extras,
            totals,
        })
    }

    /// Lets a scheme compete, unless subtracting from it is too much work.
    fn add(&mut self, scheme: Scheme<'a>) -> Result<()> {
        let offer = unless_too_large(work::within(REPAIR_WORK, || Ok(self.offer(scheme))))?;
        self.offers.extend(offer.flatten());
        Ok(())
    }

    fn offer_all(&mut self, schemes: Vec<Scheme<'a>>) -> Result<()> {
        for scheme in schemes {
            work::check()?;
            if let Some(Some(scheme)) = unless_too_large(self.planner.cut(scheme))? {
                self.add(scheme)?;
            }
        }
        Ok(())
    }

    /// The family's repairs from these shards. A search for traces is blind to what is held, so it
    /// would find nothing that the completions do not.
    fn offer_repairs(&mut self, available: Vec<usize>) -> Result<()> {
        let (planner, shape) = (self.planner, self.planner.shape());
        if available.len() <= shape.data || shape.sub_chunks == 1 {
            return Ok(());
        }
        work::check()?;
        let strategy = planner.request.constraints.strategy;
        self.offer_all(planner.repairs(&self.loss_with(available), strategy))
    }

    /// So amending is no dearer than starting again.
    fn offer_a_new_plan(&mut self) -> Result<()> {
        let choice = match choose(self.planner, self.loss, None) {
            Ok((choice, _)) if choice.strategy != Strategy::PlainDecoding => choice,
            Err(error) if error.kind() == ErrorKind::NoMemory => return Err(error),
            _ => return Ok(()),
        };
        self.add(Scheme::solved(
            choice.strategy,
            choice.contributions,
            choice.rebuild,
        ))
    }

    fn offer_completions(&mut self) -> Result<()> {
        let (planner, usable) = (self.planner, self.usable());
        let constraints = planner.constraints(planner.request.constraints.strategy);
        let mut loss = self.loss_with(usable.clone());
        (loss.available).retain(|shard| self.loss.available.contains(shard));
        self.offer_all((planner.family).completions(&loss, &self.held.spans(), constraints))?;

        // A code that needs only some of the shards takes the first, and asks most of those.
        let mut partly_held = self.failed_senders();
        partly_held.retain(|shard| !usable.contains(shard));
        let mut sets = list![
            usable.clone(),
            joined([&partly_held[..], &usable]),
            joined([&usable[..], &partly_held])
        ];
        sets.dedup();
        let tried = [self.senders(), self.loss.available.to_list()];
        sets.retain(|set| !tried.contains(set));
        sets.into_iter().try_for_each(|set| self.offer_repairs(set))
    }

    /// Solves the cheapest offer that passes the test and works. Those that were tried are gone.
    fn take_best(&mut self, test: impl Fn(&Totals) -> bool) -> Result<Option<Choice>> {
        self.offers.sort_by(|a, b| a.totals.order(&b.totals));
        while let Some(at) = self.offers.iter().position(|offer| test(&offer.totals)) {
            let Offer { scheme, extras, .. } = self.offers.remove(at);
            let constraints = self.planner.request.constraints;
            if !constraints.allows(scheme.strategy) || self.check_count(&extras).is_err() {
                continue;
            }
            let (strategy, wanted) = (scheme.strategy, scheme.contributions);
            // Plain decoding is within the limits for every code that was accepted.
            let solved = match strategy {
                Strategy::PlainDecoding => (scheme.rebuild)(),
                _ => work::within(REPAIR_WORK, scheme.rebuild),
            };
            let Some(Some(rebuild)) = unless_too_large(solved)? else {
                continue;
            };
            let staged = || Ok(self.held.rebuild(&rebuild, &wanted, &extras));
            if let Some(Some(rebuild)) = unless_too_large(work::within(REPAIR_WORK, staged))? {
                return Ok(Some(Choice {
                    strategy,
                    contributions: extras,
                    rebuild,
                    check: None,
                }));
            }
        }
        Ok(None)
    }
}
