//! Adds a spare helper, with which the payloads can be checked.
//!
//! A *witness* is a second rebuild, in which the spare stands in for one helper. The check compares
//! the two, and so notices any damage to that helper's payload that matters. Often it covers the
//! other helpers too. Each that it does not gets a witness of its own. A repair is checked only if
//! all its helpers are then covered.

use std::cmp::Ordering;

use super::adapt;
use super::choose::{REPAIR_WORK, unless_too_large};
use super::coverage::Coverage;
use super::planner::{Choice, Planner};
use crate::base::memory::Vec;
use crate::base::{ErrorKind, Result, Strategy, work};
use crate::codes::{Contribution, Loss, Shape};
use crate::linear::{Echelon, Term};
use crate::program::{Builder, Comparison, Layout, Program, Row, Slot};

/// The work on witnesses after the first.
const COVERING_WORK: u64 = 2_000_000_000;

/// The repair with a spare helper, if a shard that is left over lets every payload be checked.
pub(super) fn add(planner: &Planner, loss: &Loss, main: &Choice) -> Result<Option<Choice>> {
    if main.rebuild.layout() != Layout::Plain {
        return Ok(None);
    }
    let mut cover = Cover {
        planner,
        loss,
        main,
        helpers: loss.with_only(&main.contributions).available,
        witnesses: Vec::new(),
        checked: None,
    };
    if let Some(Some(spare)) = unless_too_large(work::within(REPAIR_WORK, || cover.find_spare()))? {
        unless_too_large(work::within(COVERING_WORK, || cover.cover_the_rest(spare)))?;
    }
    let Some(coverage) = cover.coverage() else {
        return Ok(None);
    };
    let is_covered = !coverage.unchecked()?.contains(&true);
    Ok(cover.checked.filter(|_| is_covered))
}

/// Plain decoding with a spare helper, if the request allows it and it costs less than `rival`.
pub(super) fn plainly(
    planner: &Planner,
    loss: &Loss,
    rival: Option<&Choice>,
) -> Result<Option<Choice>> {
    let wins = |ours: &[Contribution]| {
        let beats = |rival: &Choice| {
            planner
                .totals(ours)
                .order(&planner.totals(&rival.contributions))
        };
        rival.map(beats).is_none_or(Ordering::is_lt)
    };
    let plain = planner
        .fit(planner.plain(loss)?)
        .filter(|plain| wins(&plain.contributions));
    let Some(plain) = plain.map(Choice::solve).transpose()?.flatten() else {
        return Ok(None);
    };
    Ok(add(planner, loss, &plain)?.filter(|checked| wins(&checked.contributions)))
}

struct Cover<'a> {
    planner: &'a Planner<'a>,
    loss: &'a Loss,
    main: &'a Choice,
    /// Those of `main`, the most welcome first.
    helpers: Vec<usize>,
    witnesses: Vec<Choice>,
    /// `main` and the witnesses as one plan.
    checked: Option<Choice>,
}

impl Cover<'_> {
    /// The most welcome shard that can stand in for a helper. That gives the first witness.
    fn find_spare(&mut self) -> Result<Option<usize>> {
        let (loss, helpers) = (self.loss, self.helpers.clone());
        for &spare in loss
            .available
            .iter()
            .filter(|shard| !helpers.contains(shard))
        {
            for &rested in helpers.iter().rev() {
                if let Some(witness) = self.witness(rested, spare)?
                    && witness
                        .contributions
                        .iter()
                        .any(|contribution| contribution.shard == spare)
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
            if self.is_exposed(helper)
                && let Some(witness) = self.witness(helper, spare)?
            {
                self.join(witness);
            }
        }
        Ok(())
    }

    fn coverage(&self) -> Option<Coverage<'_>> {
        let checked = self.checked.as_ref()?;
        Some(Coverage {
            shape: self.planner.shape(),
            strategy: checked.strategy,
            rebuild: &checked.rebuild,
            check: checked.check.as_ref()?,
        })
    }

    /// Whether some damage to this shard's payload is known to get past the check.
    fn is_exposed(&self, shard: usize) -> bool {
        let covers = |checked: &Choice| {
            self.coverage()?
                .covers(place(&checked.contributions, shard))
        };
        self.checked.as_ref().and_then(covers) == Some(false)
    }

    /// The cheapest rebuild by the same strategy in which `spare` stands in for `rested`.
    fn witness(&self, rested: usize, spare: usize) -> Result<Option<Choice>> {
        work::check()?;
        let planner = self.planner;
        let mut loss = self.loss.swapped(&self.helpers, rested, spare);
        // Without a shard of its local group, a locally repairable code needs many others.
        if planner.family.non_mds_checks().is_some() {
            loss = self.loss.swapped(&self.loss.available, rested, spare);
        }
        let mut schemes = Vec::new();
        if self.main.strategy == Strategy::PlainDecoding {
            match planner.plain(&loss) {
                // The code is not MDS.
                Err(error) if error.kind() == ErrorKind::Unrecoverable => {}
                plain => schemes.push(plain?),
            }
        } else {
            for scheme in planner.repairs(&loss, Some(self.main.strategy)) {
                schemes.extend(unless_too_large(planner.cut(scheme))?.flatten());
            }
        }
        let fitted = schemes.into_iter().filter_map(|scheme| planner.fit(scheme));
        let mut schemes: Vec<_> = fitted.collect();
        schemes.sort_by(|a, b| {
            planner
                .totals(&a.contributions)
                .order(&planner.totals(&b.contributions))
        });
        for scheme in schemes {
            if let Some(Some(witness)) = unless_too_large(Choice::solve(scheme))? {
                return Ok(Some(witness));
            }
        }
        Ok(None)
    }

    /// Adds a witness to the plan, unless that would make it too large. Says whether it did.
    fn join(&mut self, witness: Choice) -> bool {
        let witnesses = self.witnesses.iter().chain([&witness]);
        let rebuilds: Vec<&Choice> = [self.main].into_iter().chain(witnesses).collect();
        let checked = joined(self.planner, &rebuilds).filter(|checked| {
            self.witnesses.is_empty() || checked.check.iter().all(Program::can_be_imported)
        });
        if checked.is_none() {
            return false;
        }
        self.witnesses.push(witness);
        self.checked = checked;
        true
    }
}

fn place(contributions: &[Contribution], shard: usize) -> usize {
    contributions.partition_point(|contribution| contribution.shard < shard)
}

/// The plan that gives the first of the rebuilds, and compares it with each of the others.
fn joined(planner: &Planner, rebuilds: &[&Choice]) -> Option<Choice> {
    let (shape, mut contributions) = (planner.shape(), Vec::new());
    for shard in 0..shape.shards() {
        let all = rebuilds.iter().flat_map(|choice| &choice.contributions);
        let asked: Vec<&Contribution> = all
            .filter(|contribution| contribution.shard == shard)
            .collect();
        if !asked.is_empty() {
            contributions.push(union(shape, &asked)?);
        }
    }
    let programs = rebuilds.iter().map(|choice| taking(&contributions, choice));
    let mut programs: Vec<Program> = programs.collect::<Option<_>>()?;
    if planner.request.constraints.equal_payloads {
        let stages = adapt::pad(&mut contributions)?;
        programs = programs
            .iter()
            .map(|program| program.after(&stages))
            .collect();
    }
    let rebuild = programs.remove(0);
    Some(Choice {
        strategy: rebuilds[0].strategy,
        contributions,
        check: Some(comparing(&rebuild, &programs)?),
        rebuild,
    })
}

/// The shortest payload from which each of these shares of one shard follows.
fn union(shape: Shape, contributions: &[&Contribution]) -> Option<Contribution> {
    let first = contributions[0];
    if contributions
        .iter()
        .all(|contribution| *contribution == first)
    {
        return Some(first.clone());
    }
    let mut span = Echelon::default();
    for contribution in contributions {
        contribution
            .payload_terms()?
            .iter()
            .for_each(|row| _ = span.insert(row));
    }
    Some(Contribution::combining(
        first.shard,
        shape,
        &span.into_reduced().ok()?,
    ))
}

/// The program from the payload of a [`union`] to that of one of its parts. In a reduced basis, the
/// factor for a row is that for its leading sub-chunk.
fn extracting(union: &Contribution, part: &Contribution) -> Option<Program> {
    let basis = union.payload_terms()?;
    let mut builder = Builder::new(Layout::Plain, [union.payload_rows()], [part.payload_rows()]);
    let (input, output) = (builder.input(0), builder.output(0));
    let term = |term: &Term| {
        let row = basis.binary_search_by_key(&term.symbol, |row| row[0].symbol);
        Some((input.plus(row.ok()?), term.factor))
    };
    let row =
        |(at, terms): (usize, &Vec<Term>)| Row::new(output.plus(at), terms.iter().filter_map(term));
    builder.sparse(part.payload_terms()?.iter().enumerate().map(row));
    Some(builder.finish())
}

/// A choice's rebuild, from payloads that hold its own.
fn taking(contributions: &[Contribution], choice: &Choice) -> Option<Program> {
    let mut builder = Builder::new(
        Layout::Plain,
        contributions.iter().map(Contribution::payload_rows),
        choice.rebuild.output_rows().iter().copied(),
    );
    let mut inputs = Vec::new();
    for own in &choice.contributions {
        let place = place(contributions, own.shard);
        let mut payload = builder.input(place);
        if contributions[place] != *own {
            let stage = extracting(&contributions[place], own)?;
            payload = builder.call_into_regions(&stage, &[Some(payload)])[0];
        }
        inputs.push(payload);
    }
    builder.call(&choice.rebuild, &inputs, &builder.outputs());
    Some(builder.finish())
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
