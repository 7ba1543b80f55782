//! From the equations of a repair to what each helper sends: a basis of what they need of it.

use std::ops::Range;
use std::sync::Arc;

use super::{ArrayCode, of_shard, wanted_roles};
use crate::base::memory::{ToList, Vec, boxed, list, shared};
use crate::base::{Result, Strategy, work};
use crate::codes::{Loss, Payload, Scheme, Shape};
use crate::linear::{Echelon, System, Term};
use crate::program::{Builder, Layout, Program, Role, solve};

struct RepairEquations {
    shape: Shape,
    lost: Vec<usize>,
    /// The sub-chunks that are wanted of them.
    rows: Range<usize>,
    equations: System,
    /// For each shard that is not lost, the reduced basis of its parts of the equations.
    needs: Vec<Vec<Vec<Term>>>,
}

/// The schemes that use the lost shards' own equations, all together.
pub(super) fn own(
    code: &dyn ArrayCode,
    checks: &System,
    loss: &Loss,
    rows: Range<usize>,
) -> Vec<Scheme<'static>> {
    let mut sums: Vec<Vec<usize>> = Vec::new();
    for &shard in &loss.lost {
        for index in 0..code.shape().sub_chunks {
            code.repair(code.class(shard), index, &mut |sum| {
                sums.push(sum.to_list())
            });
        }
    }
    sums.sort_unstable();
    sums.dedup();
    let mut equations = System::default();
    for sum in sums {
        if sum.iter().any(|&check| !checks.equation(check).is_empty()) {
            equations.push_sum(sum.iter().map(|&check| checks.equation(check)));
        }
    }
    let is_essential = |helper| loss.lost.iter().any(|&it| code.is_essential(it, helper));
    offer(code.shape(), equations, loss, rows, is_essential).unwrap_or_default()
}

/// The schemes that use the given equations, which are made for the lost shards.
pub(in crate::codes) fn schemes_from(
    shape: Shape,
    equations: System,
    loss: &Loss,
) -> Vec<Scheme<'static>> {
    offer(shape, equations, loss, 0..shape.sub_chunks, |_| false).unwrap_or_default()
}

fn offer(
    shape: Shape,
    equations: System,
    loss: &Loss,
    rows: Range<usize>,
    is_essential: impl Fn(usize) -> bool,
) -> Option<Vec<Scheme<'static>>> {
    let mut repair = RepairEquations {
        shape,
        lost: loss.lost.to_list(),
        rows,
        equations,
        needs: list![Vec::new(); shape.shards()],
    };
    // Most losses have too few equations, which shows without the work for the helpers.
    let mut idle = shape.without(&loss.available);
    idle.retain(|shard| !loss.lost.contains(shard));
    repair.find_needs(&idle).ok()?;
    let mut spare = repair.spare_equations(&idle)?;
    repair.find_needs(&loss.available).ok()?;
    let repair = shared(repair);
    let rank = |shard: usize| repair.needs[shard].len();
    let mut helpers: Vec<usize> = loss.available.iter().rev().copied().collect();
    helpers.retain(|&shard| rank(shard) > 0);
    helpers.sort_by_key(|&shard| rank(shard));
    let payload = |&shard: &usize| Payload::combining(shard, repair.shape, &repair.needs[shard]);
    let mut payloads: Vec<Payload> = helpers.iter().map(payload).collect();
    let mut schemes = list![RepairEquations::scheme(&repair, payloads.clone())];

    // Spare equations can stand in for helpers.
    payloads.retain(|payload| {
        let stays = rank(payload.shard) > spare || is_essential(payload.shard);
        spare -= if stays { 0 } else { rank(payload.shard) };
        stays
    });
    if payloads.len() < helpers.len() {
        schemes.push(RepairEquations::scheme(&repair, payloads));
    }
    Some(schemes)
}

impl RepairEquations {
    fn find_needs(&mut self, shards: &[usize]) -> Result<()> {
        let sub_chunks = self.shape.sub_chunks;
        for &shard in shards {
            work::spend(10 * self.equations.len());
            let parts = self.equations.equations().map(|terms| {
                let start = |shard| {
                    terms.partition_point(|term| (term.symbol as usize) < shard * sub_chunks)
                };
                &terms[start(shard)..start(shard + 1)]
            });
            self.needs[shard] = Echelon::reduced(parts)?;
        }
        Ok(())
    }

    /// How many more equations there are than unknowns, if all shards help but the `idle` ones.
    fn spare_equations(&self, idle: &[usize]) -> Option<usize> {
        let stored = self.shape.shards() * self.shape.sub_chunks;
        let mut is_used = list![false; self.equations.symbols()];
        for term in self.equations.equations().flatten() {
            is_used[term.symbol as usize] = true;
        }
        let auxiliary = is_used
            .iter()
            .skip(stored)
            .filter(|&&is_used| is_used)
            .count();
        let cancelled: usize = idle.iter().map(|&shard| self.needs[shard].len()).sum();
        let unknowns = auxiliary + cancelled + self.lost.len() * self.shape.sub_chunks;
        self.equations.len().checked_sub(unknowns)
    }

    fn scheme(repair: &Arc<Self>, mut payloads: Vec<Payload>) -> Scheme<'static> {
        payloads.sort_by_key(|payload| payload.shard);
        let helpers: Vec<usize> = payloads.iter().map(|payload| payload.shard).collect();
        let repair = repair.clone();
        Scheme {
            strategy: Strategy::Regenerating,
            payloads,
            rebuild: boxed(move || repair.rebuild(&helpers)),
        }
    }

    fn rebuild(&self, helpers: &[usize]) -> Result<Option<Program>> {
        let payload_rows = helpers.iter().map(|&shard| self.needs[shard].len() as u32);
        let lost_rows = self.lost.iter().map(|_| self.rows.len() as u32);
        let mut builder = Builder::new(Layout::Plain, payload_rows, lost_rows);
        let mut roles = wanted_roles(&builder, self.shape, &self.lost, self.rows.clone());
        // Each payload is a reduced basis, so a row's factor in an equation is that of its leading
        // symbol. That symbol can therefore stand for the whole row, with the shard's others as zeros.
        for shard in self.shape.without(&self.lost) {
            of_shard(&mut roles, self.shape, shard).fill(Role::Zero);
            let payload = helpers.binary_search(&shard).map(|at| builder.input(at));
            for (row, terms) in self.needs[shard].iter().enumerate() {
                roles[terms[0].symbol as usize] =
                    payload.map_or(Role::Unknown, |first| Role::Known(first.plus(row)));
            }
        }
        Ok(solve(&mut builder, &self.equations, roles)?.then(|| builder.finish()))
    }
}
