//! Array codes that are given by sparse checks over GF(256).
//!
//! Sub-chunk `a` of shard `i` is symbol `i * sub_chunks + a`; higher symbols are auxiliary. A family
//! gives its checks, and for each shard the combinations of checks that repair it. What a helper
//! sends follows from those: a basis of what they need of its sub-chunks.

use super::{Family, Loss, Scheme, Shape, Share, SubChunks};
use crate::error::{Error, Result};
use crate::linear::{Echelon, System, Term};
use crate::program::{Builder, Layout, Program, Role, Row, solve};

/// Checks with more terms than this would take over 1 GiB to solve.
const MAX_TERMS: u64 = 12 << 20;

pub(super) trait ArrayCode: Send + Sync + std::panic::RefUnwindSafe + 'static {
    fn shape(&self) -> Shape;

    /// Equations that hold exactly for the code's stripes.
    fn checks(&self) -> System;

    /// Adds the equations that repair `shard`, and returns the available shards that are to help.
    /// There is no need to make sure that these are enough.
    fn repair(
        &self,
        checks: &System,
        shard: usize,
        available: &[usize],
        equations: &mut System,
    ) -> Vec<usize>;
}

/// Refuses a code whose checks would have about `per_shard` terms for each shard.
pub(super) fn check_size(shape: Shape, per_shard: u64) -> Result<()> {
    let terms = (shape.parity * shape.sub_chunks * shape.shards()) as u64 * per_shard;
    Error::check_limit("terms in the code's equations", terms, MAX_TERMS)
}

pub(super) fn family(code: impl ArrayCode) -> Box<dyn Family> {
    Box::new(Solved {
        checks: code.checks(),
        code,
    })
}

struct Solved<C> {
    code: C,
    checks: System,
}

impl<C: ArrayCode> Family for Solved<C> {
    fn shape(&self) -> Shape {
        self.code.shape()
    }

    fn decoder(&self, sources: &[usize], wanted: &[usize]) -> Result<Program> {
        decoder(self.shape(), &self.checks, sources, wanted)
    }

    /// Pools the repairs of the lost shards, and also those of all absent ones, whose sub-chunks may
    /// have to be cancelled. For several shards that works only sometimes; the solver finds out.
    fn schemes<'a>(&'a self, loss: &Loss) -> Vec<Scheme<'a>> {
        let absent: Vec<usize> = (0..self.shape().shards())
            .filter(|shard| !loss.available.contains(shard))
            .collect();
        let pools = [Some(&loss.lost), (absent != loss.lost).then_some(&absent)];
        let pooled = |shards: &Vec<usize>| {
            let mut equations = System::default();
            let repair = |&shard| {
                self.code
                    .repair(&self.checks, shard, &loss.available, &mut equations)
            };
            let helpers = shards.iter().flat_map(repair).collect();
            scheme(self.shape(), equations, helpers, &loss.lost)
        };
        pools.into_iter().flatten().map(pooled).collect()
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

/// The repair in which each helper sends what the equations need of it.
pub(super) fn scheme(
    shape: Shape,
    equations: System,
    helpers: Vec<usize>,
    lost: &[usize],
) -> Scheme<'static> {
    let mut spans: Vec<Option<Echelon>> = (0..shape.shards())
        .map(|shard| helpers.contains(&shard).then(Echelon::default))
        .collect();
    let shard_of = |term: &Term| term.symbol as usize / shape.sub_chunks;
    for part in equations
        .equations()
        .flat_map(|terms| terms.chunk_by(|a, b| shard_of(a) == shard_of(b)))
    {
        if let Some(Some(span)) = spans.get_mut(shard_of(&part[0])) {
            span.insert(part);
        }
    }
    let (mut shares, mut leaders) = (Vec::new(), Vec::new());
    for (shard, span) in spans.into_iter().enumerate() {
        let rows = span.map(Echelon::into_reduced).unwrap_or_default();
        if !rows.is_empty() {
            shares.push(share(shard, shape, &rows));
            leaders.push((
                shard,
                rows.iter()
                    .map(|row| row[0].symbol as usize)
                    .collect::<Vec<_>>(),
            ));
        }
    }
    let lost = lost.to_vec();
    let rebuild = move || {
        let payload_rows = leaders.iter().map(|(_, symbols)| symbols.len() as u32);
        let mut builder = Builder::new(
            Layout::Plain,
            payload_rows,
            lost.iter().map(|_| shape.sub_chunks as u32),
        );
        let mut roles = wanted_roles(&builder, shape, &lost);
        // In a reduced basis, an equation's factor for a row is its factor for the row's leading symbol.
        for (index, (shard, symbols)) in leaders.iter().enumerate() {
            of_shard(&mut roles, shape, *shard).fill(Role::Zero);
            for (row, &symbol) in symbols.iter().enumerate() {
                roles[symbol] = Role::Known(builder.input(index).plus(row));
            }
        }
        Ok(solve(&mut builder, &equations, roles)?.then(|| builder.finish()))
    };
    Scheme {
        shares,
        rebuild: Box::new(rebuild),
    }
}

/// The part of a helper that sends the given combinations of its symbols.
fn share(shard: usize, shape: Shape, rows: &[Vec<Term>]) -> Share {
    let mut symbols: Vec<u32> = rows.iter().flatten().map(|term| term.symbol).collect();
    symbols.sort_unstable();
    symbols.dedup();
    let program = (symbols.len() > rows.len()).then(|| {
        let mut builder = Builder::new(Layout::Plain, [symbols.len() as u32], [rows.len() as u32]);
        let (input, output) = (builder.input(0), builder.output(0));
        let slot =
            |term: &Term| input.plus(symbols.partition_point(|&symbol| symbol < term.symbol));
        let row = |(index, terms): (usize, &Vec<Term>)| {
            Row::new(
                output.plus(index),
                terms.iter().map(|term| (slot(term), term.factor)),
            )
        };
        builder.sparse(rows.iter().enumerate().map(row));
        builder.finish()
    });
    let reads = SubChunks::from_ascending(
        symbols
            .iter()
            .map(|&symbol| symbol as usize % shape.sub_chunks),
    );
    Share {
        shard,
        reads,
        program,
    }
}
