//! Array codes that are given by sparse checks over GF(256).
//!
//! Sub-chunk `a` of shard `i` is symbol `i * sub_chunks + a`; higher symbols are auxiliary. A family
//! gives its checks, and for each shard the sums of checks that repair it. Everything else follows.

mod repair;

pub(super) use repair::schemes_from;

use super::{Family, Loss, Scheme, Shape, Wishes};
use crate::error::{Error, Result};
use crate::linear::System;
use crate::memory;
use crate::program::{Builder, Program, Role, check_solvable, solve};

/// Checks with more terms than this would take over 1 GiB to solve.
const MAX_TERMS: u64 = 12 << 20;
/// The most memory that the checks themselves take for each term while they are written.
const BYTES_PER_TERM: u64 = 32;

pub(super) trait ArrayCode: Send + Sync + std::panic::RefUnwindSafe + 'static {
    fn shape(&self) -> Shape;

    /// Equations that hold exactly for the code's stripes.
    fn checks(&self) -> System;

    /// Equivalent checks that fall into smaller blocks when these `m` shards are the unknown ones.
    fn factored_checks(&self, _absent: &[usize]) -> Option<System> {
        None
    }

    /// The equations that repair `shard`, each as the numbers of the checks that add up to it.
    fn repair(&self, shard: usize) -> Vec<Vec<usize>>;

    /// Whether the repair of `shard` needs `helper` even if it has equations to spare.
    fn is_essential(&self, _shard: usize, _helper: usize) -> bool {
        false
    }
}

/// Refuses a code that some loss would take past the limits, so that whatever is stored can be
/// decoded. A check has about `per_shard` terms for each shard, and no loss ties more than
/// `largest_block` unknowns together.
pub(super) fn check_size(shape: Shape, per_shard: u64, largest_block: usize) -> Result<()> {
    let checks = (shape.parity * shape.sub_chunks) as u64;
    let terms = checks * shape.shards() as u64 * per_shard;
    Error::check_limit("terms in the code's equations", terms, MAX_TERMS)?;
    check_solvable(checks, largest_block as u64)?;
    memory::check(terms * BYTES_PER_TERM)
}

pub(super) fn family(code: impl ArrayCode) -> Box<dyn Family> {
    Box::new(Solved {
        checks: code.checks(),
        code: Box::new(code),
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

    fn decoder(&self, sources: &[usize], wanted: &[usize]) -> Result<Program> {
        let factored = self.code.factored_checks(&self.shape().without(sources));
        let checks = factored.as_ref().unwrap_or(&self.checks);
        decoder(self.shape(), checks, sources, wanted)
    }

    /// Pools the repairs of the lost shards, and also those of all absent ones, whose sub-chunks may
    /// have to be cancelled. For several shards that works only sometimes; the solver finds out.
    fn schemes<'a>(&'a self, loss: &Loss, _: Wishes) -> Vec<Scheme<'a>> {
        let absent = self.shape().without(&loss.available);
        let pools = [Some(&loss.lost), (absent != loss.lost).then_some(&absent)];
        let schemes = |pool: &Vec<usize>| repair::schemes(&*self.code, &self.checks, pool, loss);
        pools.into_iter().flatten().flat_map(schemes).collect()
    }

    #[cfg(test)]
    fn checks(&self) -> Option<&System> {
        Some(&self.checks)
    }
}

/// The program that solves `checks` for whole shards.
pub(super) fn decoder(
    shape: Shape,
    checks: &System,
    sources: &[usize],
    wanted: &[usize],
) -> Result<Program> {
    let mut builder = Builder::for_shards(shape.sub_chunks, sources.len(), wanted.len());
    let mut roles = wanted_roles(&builder, shape, wanted);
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

fn wanted_roles(builder: &Builder, shape: Shape, wanted: &[usize]) -> Vec<Role> {
    let mut roles = vec![Role::Unknown; shape.shards() * shape.sub_chunks];
    for (index, &shard) in wanted.iter().enumerate() {
        for (row, role) in of_shard(&mut roles, shape, shard).iter_mut().enumerate() {
            *role = Role::Wanted(builder.output(index).plus(row));
        }
    }
    roles
}
