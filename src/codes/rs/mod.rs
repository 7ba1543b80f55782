//! Reed-Solomon codes, as ISA-L, Hadoop, Jerasure and Backblaze store them.

mod choice;
mod constructions;
mod four_bits;
mod matrices;
mod search;
mod subfield;
mod table;
mod trace;

use super::{Family, Loss, Scheme, Shape, Wishes};
use crate::error::{Error, Result};
use crate::linear::Matrix;
use crate::profile::Profile;
use crate::program::{Builder, Program, Slot};
pub(super) use matrices::Kind;

struct ReedSolomon {
    shape: Shape,
    kind: Kind,
    /// The `m` by `n` matrix whose rows every stripe satisfies.
    checks: Matrix,
    is_mds: bool,
}

pub(super) fn open(profile: &mut Profile, k: usize, m: usize) -> Result<Box<dyn Family>> {
    let kind = profile.choice("matrix", Kind::NAMES)?;
    let is_mds = kind.is_mds(k, m);
    if !profile.flag("allow_non_mds")? && !is_mds {
        let reason = format!(
            "with k={k} and m={m} it is not MDS, so some losses of {m} shards cannot be recovered; \
             use matrix=cauchy for new data, or allow_non_mds=yes for data that is stored already"
        );
        return Err(Error::invalid("matrix", "isal-vandermonde", reason));
    }
    let shape = Shape {
        data: k,
        parity: m,
        sub_chunks: 1,
    };
    Ok(Box::new(ReedSolomon {
        shape,
        kind,
        checks: kind.checks(k, m),
        is_mds,
    }))
}

impl ReedSolomon {
    /// The checks, reduced so that each of as many shards as possible is in one check only, and the
    /// shard that each check then solves for. Absent shards are tried first, then the least welcome.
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

    fn sources(&self, available: &[usize], wanted: &[usize]) -> Result<Vec<usize>> {
        if self.is_mds || available.len() < self.shape.data {
            return self.shape.first_sources(available);
        }
        let (checks, solved_for) = self.solved(available);
        let free = || (0..self.shape.shards()).filter(|shard| !solved_for.contains(shard));
        for &shard in wanted {
            let check = solved_for
                .iter()
                .position(|&solved| solved == shard)
                .map(|row| checks.row(row));
            if !check.is_some_and(|check| {
                free().all(|other| check[other] == 0 || available.contains(&other))
            }) {
                return Err(Error::Undetermined {
                    shard,
                    available: available.len(),
                });
            }
        }
        Ok(free().filter(|shard| available.contains(shard)).collect())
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

    /// Mostly the packing programs of a trace repair of several shards.
    fn working_bytes(&self) -> u64 {
        (self.shape.shards() * self.shape.parity.min(16)) as u64 * 4096
    }

    fn planning_work(&self, wishes: Wishes) -> usize {
        if wishes.transfer_only {
            usize::MAX
        } else {
            choice::PLANNING_WORK
        }
    }

    fn schemes<'a>(&'a self, loss: &Loss, wishes: Wishes) -> Vec<Scheme<'a>> {
        Vec::from_iter(choice::cheapest(self, loss, wishes))
    }
}
