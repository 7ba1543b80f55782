//! Reed-Solomon codes, as other programs store them.

mod choice;
mod completion;
mod constructions;
mod custom;
mod fewest;
mod four_bits;
mod locate;
pub(crate) mod matrices;
pub(crate) mod search;
mod subfield;
pub(crate) mod table;
pub(crate) mod trace;

use crate::base::memory::{Vec, boxed};
use crate::base::{Error, Result};
use crate::codes::toolkit::locate::{Column, Suspects};
use crate::codes::{Constraints, Family, Loss, OwnRepair, Payload, Scheme, Shape};
use crate::linear::Matrix;
use crate::profile::Profile;
use crate::program::{Builder, Program, Slot};
use matrices::Grs;
pub(in crate::codes) use matrices::Kind;

struct ReedSolomon {
    shape: Shape,
    /// `None` for a matrix that has no name.
    kind: Option<Kind>,
    /// The `m` by `n` matrix whose rows every stripe satisfies.
    checks: Matrix,
    is_mds: bool,
}

pub(in crate::codes) fn open(profile: &mut Profile, k: usize, m: usize) -> Result<Box<dyn Family>> {
    let rows = profile.optional_text("rows");
    let named = Kind::named().map(|(name, kind)| (name, Some(kind)));
    let mut choices: Vec<_> = named.chain([("custom", None)]).collect();
    // With rows, the default is the last.
    choices.rotate_right(usize::from(rows.is_some()));
    let (kind, checks, flaw) = match (profile.choice("matrix", &choices)?, &rows) {
        (Some(kind), None) => named_matrix(kind, k, m)?,
        (None, Some(rows)) => given_matrix(rows, k, m)?,
        (Some(_), Some(rows)) => {
            let reason = "a named matrix takes none; write matrix=custom";
            return Err(Error::invalid("rows", rows, reason));
        }
        (None, None) => {
            let reason = "it needs the parity rows in hexadecimal, such as rows=0101-0102";
            return Err(Error::invalid("matrix", "custom", reason));
        }
    };
    let is_mds = flaw.is_none();
    if let (false, Some(flaw)) = (profile.flag("allow_non_mds")?, flaw) {
        let name = rows.map_or("isal-vandermonde", |_| "custom");
        let reason = format!(
            "{flaw}; use matrix=cauchy for new data, or allow_non_mds=yes for data that is stored \
             already"
        );
        return Err(Error::invalid("matrix", name, reason));
    }
    let shape = Shape {
        data: k,
        parity: m,
        sub_chunks: 1,
    };
    Ok(boxed(ReedSolomon {
        shape,
        kind,
        checks,
        is_mds,
    }))
}

/// A matrix's name if it has one, its checks, and why it is not known to be MDS.
type Described = (Option<Kind>, Matrix, Option<String>);

fn has_points(kind: Kind, shards: usize) -> bool {
    kind != Kind::SwiftVandInv || shards < 256
}

fn named_matrix(kind: Kind, k: usize, m: usize) -> Result<Described> {
    if !has_points(kind, k + m) {
        let reason = "it has points for at most 255 shards";
        return Err(Error::invalid("matrix", "swift-vand-inv", reason));
    }
    let flaw = (!kind.is_mds(k, m)).then(|| {
        format!(
            "with k={k} and m={m} it is not MDS, so some losses of {m} shards cannot be recovered"
        )
    });
    Ok((Some(kind), kind.checks(k, m), flaw))
}

fn given_matrix(rows: &str, k: usize, m: usize) -> Result<Described> {
    let checks = custom::checks(rows, k, m)?;
    let mut kinds = Kind::named().map(|(_, kind)| kind);
    let kind = kinds.find(|&kind| has_points(kind, k + m) && kind.checks(k, m) == checks);
    let is_proven =
        kind.is_some_and(|kind| kind.is_mds(k, m)) || custom::grs(&checks, k, m).is_some();
    let flaw = (!is_proven).then(|| custom::flaw(&checks, k, m));
    Ok((kind, checks, flaw.flatten()))
}

impl ReedSolomon {
    fn grs(&self) -> Option<Grs> {
        let (k, m) = (self.shape.data, self.shape.parity);
        match self.kind {
            Some(kind) => kind.grs(k, m),
            None => custom::grs(&self.checks, k, m),
        }
    }

    /// The checks, reduced so that each of as many shards as possible is in one check only, and the
    /// shard that each check then solves for. Absent shards are tried first, then the least preferred.
    fn solved(&self, available: &[usize]) -> (Matrix, Vec<usize>) {
        let absent = (0..self.shape.shards()).filter(|shard| !available.contains(shard));
        let mut checks = self.checks.clone();
        let solved_for = checks.reduce(absent.chain(available.iter().rev().copied()));
        (checks, solved_for)
    }
}

impl Family for ReedSolomon {
    fn shape(&self) -> Shape {
        self.shape
    }

    fn own_repair(&self) -> OwnRepair {
        OwnRepair {
            helpers: self.shape.data + 1,
            transfer_shards: 0,
        }
    }

    fn sources(&self, available: &[usize], wanted: &[usize]) -> Result<Vec<usize>> {
        if self.is_mds || available.is_empty() {
            return self.shape.first_sources(available);
        } else if !wanted.is_empty() {
            return fewest::sources(&self.checks, available, wanted);
        }
        let (_, solved_for) = self.solved(available);
        let is_free = |shard: &usize| available.contains(shard) && !solved_for.contains(shard);
        Ok((0..self.shape.shards()).filter(is_free).collect())
    }

    fn decoder(&self, sources: &[usize], wanted: &[usize]) -> Result<Program> {
        let (checks, solved_for) = self.solved(sources);
        let row = |shard: &usize| solved_for.iter().position(|solved| solved == shard);
        let rows: Option<Vec<usize>> = wanted.iter().map(row).collect();
        let rows = rows.ok_or(Error::Internal(
            "the chosen shards do not determine the wanted ones",
        ))?;
        let mut builder = Builder::for_shards(1, sources.len(), wanted.len());
        let inputs: Vec<Slot> = (0..sources.len())
            .map(|index| builder.input(index))
            .collect();
        let outputs: Vec<Slot> = (0..wanted.len())
            .map(|index| builder.output(index))
            .collect();
        builder.dense(&inputs, &outputs, |output, input| {
            checks[(rows[output], sources[input])]
        });
        Ok(builder.finish())
    }

    fn suspects<'a>(&'a self, column: Column<'a>) -> Suspects<'a> {
        let Some(locator) = self.grs().map(|grs| grs.locator(self.shape.parity)) else {
            return Suspects::none();
        };
        let absent = self.shape.without(column.present);
        let wrong = locator.wrong(column.present, &absent, |shard| column.shards[shard][0]);
        Suspects::new(wrong, true)
    }

    fn non_mds_checks(&self) -> Option<&Matrix> {
        (!self.is_mds).then_some(&self.checks)
    }

    fn schemes<'a>(
        &'a self,
        loss: &Loss,
        held: &[Payload],
        constraints: Constraints,
    ) -> Vec<Scheme<'a>> {
        Vec::from_iter(match held {
            [] => choice::cheapest(self, loss, constraints),
            _ => completion::cheapest(self, loss, held, constraints),
        })
    }
}
