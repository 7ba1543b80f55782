//! Array codes that are given by sparse checks over GF(256).
//!
//! Sub-chunk `a` of shard `i` is symbol `i * sub_chunks + a`; higher symbols are auxiliary. A family
//! gives its checks, and for each class of shards the sums of checks that repair them. Everything
//! else follows.

mod borrow;
mod repair;

pub(in crate::codes) use repair::schemes_from;

use std::ops::Range;

use super::locate::{Column, Suspects};
use crate::base::memory::{Vec, boxed, list};
use crate::base::{Error, Result, Strategy};
use crate::codes::{Constraints, Family, Loss, OwnRepair, Payload, Scheme, Shape};
use crate::linear::{System, Term};
use crate::program::{Builder, Layout, Program, Role, check_solvable, solve};

/// Checks with more terms than this would take over 1 GiB to solve.
const MAX_TERMS: u64 = 12 << 20;

pub(in crate::codes) trait ArrayCode:
    Send + Sync + std::panic::RefUnwindSafe + 'static
{
    fn shape(&self) -> Shape;

    fn own_repair(&self) -> OwnRepair;

    /// Equations that hold exactly for the code's stripes. They come index by index, equally many
    /// for each.
    fn checks(&self) -> System;

    /// Equivalent checks that fall into smaller blocks when these `m` shards are the unknown ones.
    fn factored_checks(&self, _absent: &[usize]) -> Option<System> {
        None
    }

    /// How many ways to sum the checks there are. One that repairs no shard can still lend its equations.
    fn classes(&self) -> usize;

    fn class(&self, shard: usize) -> usize;

    /// Gives the repair equations of a class that start among the checks of `index`, each as the
    /// ascending numbers of the checks that add up to it.
    fn repair(&self, class: usize, index: usize, equation: &mut dyn FnMut(&[usize]));

    /// Whether the repair of `shard` needs `helper` even if it has equations to spare.
    fn is_essential(&self, _shard: usize, _helper: usize) -> bool {
        false
    }

    /// As [`Family::suspects`].
    fn suspects(&self, _column: Column) -> Suspects<'static> {
        Suspects::none()
    }
}

/// Refuses a code that some loss would take past the limits, so that whatever is stored can be
/// decoded. A check has about `per_shard` terms for each shard, and no loss ties more than
/// `largest_block` unknowns together.
pub(in crate::codes) fn check_size(
    shape: Shape,
    per_shard: u64,
    largest_block: usize,
) -> Result<()> {
    let checks = (shape.parity * shape.sub_chunks) as u64;
    let terms = checks * shape.shards() as u64 * per_shard;
    Error::check_limit("terms in the code's equations", terms, MAX_TERMS)?;
    check_solvable(checks, largest_block as u64)
}

pub(in crate::codes) fn family(code: impl ArrayCode) -> Box<dyn Family> {
    boxed(Solved {
        checks: code.checks(),
        code: boxed(code),
    })
}

struct Solved {
    code: Box<dyn ArrayCode>,
    checks: System,
}

impl Family for Solved {
    fn shape(&self) -> Shape {
        self.code.shape()
    }

    fn own_repair(&self) -> OwnRepair {
        self.code.own_repair()
    }

    fn decoder(&self, sources: &[usize], wanted: &[usize]) -> Result<Program> {
        self.part_decoder(sources, wanted, 0..self.shape().sub_chunks)
    }

    fn part_decoder(
        &self,
        sources: &[usize],
        wanted: &[usize],
        rows: Range<usize>,
    ) -> Result<Program> {
        let factored = self.code.factored_checks(&self.shape().without(sources));
        let checks = factored.as_ref().unwrap_or(&self.checks);
        decoder(self.shape(), checks, sources, wanted, rows)
    }

    fn schemes<'a>(
        &'a self,
        loss: &Loss,
        held: &[Payload],
        constraints: Constraints,
    ) -> Vec<Scheme<'a>> {
        let (shape, code, mut schemes) = (self.shape(), &*self.code, Vec::new());
        if constraints.allows(Strategy::Regenerating) && held.is_empty() {
            schemes = repair::own(code, &self.checks, loss, constraints.wanted(shape));
        }
        // Where all others send equal parts for one whole shard, borrowing has nothing to gain.
        let is_even = |scheme: &Scheme| {
            let mut pairs = scheme.payloads.windows(2);
            pairs.all(|pair| pair[0].row_count() == pair[1].row_count())
                && !(constraints.transfer_only && scheme.payloads.iter().any(Payload::is_computed))
        };
        let is_good_day = loss.available.len() + 1 == shape.shards() && constraints.part.is_none();
        if is_good_day && schemes.last().is_some_and(is_even) {
            return schemes;
        }
        // With one sub-chunk the rows would be bits, of which the checks say nothing.
        let mut rows = Vec::new();
        for payload in held.iter().filter(|_| shape.sub_chunks > 1) {
            let first = (payload.shard * shape.sub_chunks) as u32;
            let in_stripe = |term: &Term| Term {
                symbol: first + term.symbol,
                ..*term
            };
            let sums = payload.rows(shape).unwrap_or_default();
            rows.extend(
                sums.equations()
                    .map(|row| row.iter().map(in_stripe).collect()),
            );
        }
        schemes.extend(borrow::scheme(code, &self.checks, loss, constraints, &rows));
        schemes
    }

    fn borrows(&self) -> bool {
        true
    }

    fn suspects<'a>(&'a self, column: Column<'a>) -> Suspects<'a> {
        self.code.suspects(column)
    }

    #[cfg(test)]
    fn checks(&self) -> Option<&System> {
        Some(&self.checks)
    }
}

/// The program that solves `checks` for some sub-chunks of the wanted shards.
fn decoder(
    shape: Shape,
    checks: &System,
    sources: &[usize],
    wanted: &[usize],
    rows: Range<usize>,
) -> Result<Program> {
    let mut builder = Builder::new(
        Layout::Plain,
        sources.iter().map(|_| shape.sub_chunks as u32),
        wanted.iter().map(|_| rows.len() as u32),
    );
    let mut roles = wanted_roles(&builder, shape, wanted, rows);
    for (index, &shard) in sources.iter().enumerate() {
        for (row, role) in of_shard(&mut roles, shape, shard).iter_mut().enumerate() {
            *role = Role::Known(builder.input(index).plus(row));
        }
    }
    if !solve(&mut builder, checks, roles)? {
        return Err(Error::Internal("an MDS code could not be decoded"));
    }
    Ok(builder.finish())
}

fn of_shard(roles: &mut [Role], shape: Shape, shard: usize) -> &mut [Role] {
    &mut roles[shard * shape.sub_chunks..][..shape.sub_chunks]
}

fn wanted_roles(
    builder: &Builder,
    shape: Shape,
    wanted: &[usize],
    rows: Range<usize>,
) -> Vec<Role> {
    let mut roles = list![Role::Unknown; shape.shards() * shape.sub_chunks];
    for (index, &shard) in wanted.iter().enumerate() {
        for (row, role) in of_shard(&mut roles, shape, shard)[rows.clone()]
            .iter_mut()
            .enumerate()
        {
            *role = Role::Wanted(builder.output(index).plus(row));
        }
    }
    roles
}
