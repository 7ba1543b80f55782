//! From the equations of a repair to what each helper sends: a basis of what they need of it.

use std::rc::Rc;

use super::{ArrayCode, of_shard, wanted_roles};
use crate::Strategy;
use crate::codes::{Loss, Scheme, Shape, Share};
use crate::error::Result;
use crate::linear::{Echelon, System, Term};
use crate::program::{Builder, Layout, Program, Role, solve};

struct Repair {
    shape: Shape,
    lost: Vec<usize>,
    equations: System,
    /// For each shard that is not lost, the reduced basis of its parts of the equations.
    needs: Vec<Vec<Vec<Term>>>,
}

/// The schemes that use the equations of the shards in `pool` together.
pub(super) fn schemes(
    code: &dyn ArrayCode,
    checks: &System,
    pool: &[usize],
    loss: &Loss,
) -> Vec<Scheme<'static>> {
    let mut sums: Vec<Vec<usize>> = pool.iter().flat_map(|&shard| code.repair(shard)).collect();
    sums.sort_unstable();
    sums.dedup();
    let mut equations = System::default();
    for sum in sums {
        if sum.iter().any(|&check| !checks.equation(check).is_empty()) {
            equations.push_sum(sum.iter().map(|&check| checks.equation(check)));
        }
    }
    let strategy = if pool == loss.lost {
        Strategy::Regenerating
    } else {
        Strategy::Pooled
    };
    let is_essential = |helper| pool.iter().any(|&lost| code.is_essential(lost, helper));
    offer(code.shape(), equations, loss, strategy, is_essential)
}

/// The schemes that use the given equations, which are made for the lost shards.
pub(in crate::codes) fn schemes_from(
    shape: Shape,
    equations: System,
    loss: &Loss,
) -> Vec<Scheme<'static>> {
    offer(shape, equations, loss, Strategy::Regenerating, |_| false)
}

fn offer(
    shape: Shape,
    equations: System,
    loss: &Loss,
    strategy: Strategy,
    is_essential: impl Fn(usize) -> bool,
) -> Vec<Scheme<'static>> {
    let repair = Rc::new(Repair::new(shape, equations, &loss.lost));
    let Some(mut spare) = repair.spare_equations(&loss.available) else {
        return Vec::new();
    };
    let rank = |shard: usize| repair.needs[shard].len();
    let mut helpers: Vec<usize> = loss.available.iter().rev().copied().collect();
    helpers.retain(|&shard| rank(shard) > 0);
    helpers.sort_by_key(|&shard| rank(shard));
    let share = |&shard: &usize| Share::combining(shard, repair.shape, &repair.needs[shard]);
    let mut shares: Vec<Share> = helpers.iter().map(share).collect();
    let mut schemes = vec![Repair::scheme(&repair, strategy, shares.clone())];

    // Spare equations can stand in for helpers.
    shares.retain(|share| {
        let stays = rank(share.shard) > spare || is_essential(share.shard);
        spare -= if stays { 0 } else { rank(share.shard) };
        stays
    });
    if shares.len() < helpers.len() {
        schemes.push(Repair::scheme(&repair, strategy, shares));
    }
    schemes
}

impl Repair {
    fn new(shape: Shape, equations: System, lost: &[usize]) -> Self {
        let mut spans: Vec<Echelon> = (0..shape.shards()).map(|_| Echelon::default()).collect();
        let shard_of = |term: &Term| term.symbol as usize / shape.sub_chunks;
        let parts = (equations.equations())
            .flat_map(|terms| terms.chunk_by(|a, b| shard_of(a) == shard_of(b)));
        for part in parts.filter(|part| !lost.contains(&shard_of(&part[0]))) {
            if let Some(span) = spans.get_mut(shard_of(&part[0])) {
                span.insert(part);
            }
        }
        Self {
            shape,
            lost: lost.to_vec(),
            equations,
            needs: spans.into_iter().map(Echelon::into_reduced).collect(),
        }
    }

    /// How many more equations there are than unknowns, if every available shard helps.
    fn spare_equations(&self, available: &[usize]) -> Option<usize> {
        let stored = self.shape.shards() * self.shape.sub_chunks;
        let symbols = self.equations.equations().flatten().map(|term| term.symbol);
        let mut auxiliary: Vec<u32> = symbols.filter(|&s| s as usize >= stored).collect();
        auxiliary.sort_unstable();
        auxiliary.dedup();
        let absent = self.shape.without(available);
        let cancelled: usize = absent.iter().map(|&shard| self.needs[shard].len()).sum();
        let unknowns = auxiliary.len() + cancelled + self.lost.len() * self.shape.sub_chunks;
        self.equations.len().checked_sub(unknowns)
    }

    fn scheme(repair: &Rc<Self>, strategy: Strategy, mut shares: Vec<Share>) -> Scheme<'static> {
        shares.sort_by_key(|share| share.shard);
        let helpers: Vec<usize> = shares.iter().map(|share| share.shard).collect();
        let repair = repair.clone();
        Scheme {
            strategy,
            shares,
            rebuild: Box::new(move || repair.rebuild(&helpers)),
        }
    }

    fn rebuild(&self, helpers: &[usize]) -> Result<Option<Program>> {
        let payload_rows = helpers.iter().map(|&shard| self.needs[shard].len() as u32);
        let lost_rows = self.lost.iter().map(|_| self.shape.sub_chunks as u32);
        let mut builder = Builder::new(Layout::Plain, payload_rows, lost_rows);
        let mut roles = wanted_roles(&builder, self.shape, &self.lost);
        // In a reduced basis, an equation's factor for a row is its factor for the row's leading
        // symbol. So that symbol stands for the row, and the shard's others drop out.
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
