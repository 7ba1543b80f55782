//! Adds a spare helper, with which the payloads can be checked.
//!
//! A *witness* is a second rebuild, in which the spare stands in for one helper. The check compares
//! the two, and so notices any damage to that helper's payload that matters. Often it covers the
//! other helpers too. Each that it does not gets a witness of its own. A repair is checked only if
//! all its helpers are then covered.

use super::contest::{Contest, unless_refused};
use super::coverage::Coverage;
use super::problem::{Problem, REPAIR_WORK};
use super::{search, subspace};
use crate::base::memory::Vec;
use crate::base::{Error, Result, Strategy, work};
use crate::codes::{Payload, Repair};
use crate::program::{Comparison, Layout, Program, Slot};

/// The work on witnesses after the first.
const COVERING_WORK: u64 = 2_000_000_000;

/// A repair whose payloads also serve its witnesses, and the program that compares it with them.
pub(super) struct CheckedRepair {
    pub repair: Repair,
    pub check: Program,
    /// The other rebuilds, from the same payloads.
    pub witnesses: Vec<Program>,
}

/// Adds a spare helper to the repair, or to plain decoding if that is cheaper. Asking again with only
/// the helpers and the spare must lead to the same plan, or else that one is taken.
pub(super) fn cheapest(mut problem: Problem, mut repair: Repair) -> Result<CheckedRepair> {
    let refusal = refusal(&problem);
    loop {
        let own = with_spare(&problem, &repair)?;
        let plain = match repair.strategy {
            Strategy::PlainDecoding => None,
            _ => plain_with_spare(&problem, own.as_ref())?,
        };
        let is_own = plain.is_none();
        let Some(checked) = plain.or(own) else {
            return Err(refusal);
        };
        if checked.repair.payloads.len() == problem.loss.available.len() {
            return Ok(checked);
        }
        problem.loss = problem.loss.with_only(&checked.repair.payloads);
        let (again, _) = search::cheapest(&problem, Some(&repair))?;
        if is_own && again.sends_as(repair.strategy, &repair.payloads) {
            return Ok(checked);
        }
        repair = again;
    }
}

pub(super) fn refusal(problem: &Problem) -> Error {
    Error::NoCheck {
        lost: problem.loss.lost.len(),
        available: problem.loss.available.len(),
    }
}

/// Plain decoding with a spare helper, if the request allows it and it costs less than `rival`.
pub(super) fn plain_with_spare(
    problem: &Problem,
    rival: Option<&CheckedRepair>,
) -> Result<Option<CheckedRepair>> {
    let rival = rival.map(|rival| problem.totals(&rival.repair.payloads));
    let wins = |ours: &[Payload]| rival.is_none_or(|it| problem.totals(ours).order(&it).is_lt());
    let mut contest = Contest::new(problem);
    if !wins(&contest.enter_plain(&problem.loss)?) || contest.best().is_none() {
        return Ok(None);
    }
    Ok(with_spare(problem, &contest.winner()?)?.filter(|checked| wins(&checked.repair.payloads)))
}

/// The repair with a spare helper, if a shard that is left over lets every payload be checked.
pub(super) fn with_spare(problem: &Problem, main: &Repair) -> Result<Option<CheckedRepair>> {
    if main.rebuild.layout() != Layout::Plain {
        return Ok(None);
    }
    let mut found = Witnesses {
        problem,
        main,
        helpers: problem.loss.with_only(&main.payloads).available,
        witnesses: Vec::new(),
        checked: None,
    };
    if let Some(spare) = unless_refused(work::within(REPAIR_WORK, || found.find_spare()))?.flatten()
    {
        unless_refused(work::within(COVERING_WORK, || found.cover_the_rest(spare)))?;
    }
    let Some(checked) = found.checked else {
        return Ok(None);
    };
    Ok(checked.is_covered(problem)?.then_some(checked))
}

struct Witnesses<'a> {
    problem: &'a Problem<'a>,
    main: &'a Repair,
    /// Those of `main`, the preferred ones first.
    helpers: Vec<usize>,
    witnesses: Vec<Repair>,
    /// `main` and the witnesses as one plan.
    checked: Option<CheckedRepair>,
}

impl Witnesses<'_> {
    /// The first available shard that can stand in for a helper. That gives the first witness.
    fn find_spare(&mut self) -> Result<Option<usize>> {
        let (available, helpers) = (&self.problem.loss.available, self.helpers.clone());
        for &spare in available.iter().filter(|it| !helpers.contains(it)) {
            for &rested in helpers.iter().rev() {
                if let Some(witness) = self.witness(rested, spare)?
                    && witness.payloads.iter().any(|it| it.shard == spare)
                    && self.join(witness)
                {
                    return Ok(Some(spare));
                }
            }
        }
        Ok(None)
    }

    fn cover_the_rest(&mut self, spare: usize) -> Result<()> {
        for &helper in self.helpers.clone().iter().rev() {
            let covers = |checked: &CheckedRepair| {
                let place = (checked.repair.payloads).partition_point(|it| it.shard < helper);
                checked.coverage(self.problem).covers(place)
            };
            if self.checked.as_ref().and_then(covers) == Some(false)
                && let Some(witness) = self.witness(helper, spare)?
            {
                self.join(witness);
            }
        }
        Ok(())
    }

    /// The cheapest repair by the same strategy in which `spare` stands in for `rested`.
    fn witness(&self, rested: usize, spare: usize) -> Result<Option<Repair>> {
        work::check()?;
        let loss = &self.problem.loss;
        // Without a shard of its local group, a locally repairable code needs many others.
        let others = match self.problem.family.non_mds_checks() {
            Some(_) => &loss.available,
            None => &self.helpers,
        };
        let mut problem = self.problem.with_loss(loss.swapped(others, rested, spare));
        problem.constraints.strategy = Some(self.main.strategy);
        let mut contest = Contest::new(&problem);
        if self.main.strategy == Strategy::PlainDecoding {
            unless_refused(contest.enter_plain(&problem.loss))?;
        } else {
            let offers = contest.offers_from(&problem.loss, &[])?;
            contest.enter_all(offers)?;
        }
        unless_refused(contest.winner())
    }

    /// Adds a witness to the plan, unless that would make it too large. Says whether it did.
    fn join(&mut self, witness: Repair) -> bool {
        let witnesses = self.witnesses.iter().chain([&witness]);
        let repairs: Vec<&Repair> = [self.main].into_iter().chain(witnesses).collect();
        let checked = CheckedRepair::joining(self.problem, &repairs)
            .filter(|checked| self.witnesses.is_empty() || checked.check.can_be_imported());
        if checked.is_none() {
            return false;
        }
        self.witnesses.push(witness);
        self.checked = checked;
        true
    }
}

impl CheckedRepair {
    /// The plan that gives the first of the repairs, and compares it with each of the others.
    fn joining(problem: &Problem, repairs: &[&Repair]) -> Option<Self> {
        let (shape, all) = (problem.shape, repairs.iter().flat_map(|it| &it.payloads));
        let mut payloads = subspace::difference(shape, all, &[])?;
        if problem.constraints.equal_payloads {
            subspace::pad(shape, &mut payloads)?;
        }
        let sent: Vec<&Payload> = payloads.iter().collect();
        let rebuilds = repairs
            .iter()
            .map(|it| subspace::rebuild_from(shape, it, &sent));
        let rebuilds = rebuilds.collect::<Option<_>>()?;
        Self::new(repairs[0].strategy, payloads, rebuilds)
    }

    /// The same from the rebuilds, which all take these payloads.
    pub(super) fn new(
        strategy: Strategy,
        payloads: Vec<Payload>,
        mut rebuilds: Vec<Program>,
    ) -> Option<Self> {
        let rebuild = rebuilds.remove(0);
        Some(Self {
            check: comparing(&rebuild, &rebuilds)?,
            repair: Repair {
                strategy,
                payloads,
                rebuild,
            },
            witnesses: rebuilds,
        })
    }

    pub(super) fn is_covered(&self, problem: &Problem) -> Result<bool> {
        Ok(!self.coverage(problem).unchecked()?.contains(&true))
    }

    fn coverage(&self, problem: &Problem) -> Coverage<'_> {
        Coverage {
            shape: problem.shape,
            strategy: self.repair.strategy,
            rebuild: &self.repair.rebuild,
            check: &self.check,
        }
    }
}

/// The program that watches for a witness that differs from the rebuild.
fn comparing(rebuild: &Program, witnesses: &[Program]) -> Option<Program> {
    let (outputs, rows) = (rebuild.output_rows().len(), rebuild.output_rows()[0]);
    let count = outputs * witnesses.len();
    rows.checked_mul(count as u32)?;
    let mut check = Comparison::new(rebuild.input_rows().iter().copied(), count, rows);
    let payloads: Vec<Option<Slot>> = check.builder.inputs().into_iter().map(Some).collect();
    for (witness, results) in witnesses.iter().zip(check.ours.chunks(outputs)) {
        check.builder.call_without(witness, &payloads, results);
    }
    let rebuilt = check.builder.call_into_regions(rebuild, &payloads);
    let theirs: Vec<Slot> = rebuilt.iter().copied().cycle().take(count).collect();
    Some(check.finish(&theirs))
}
