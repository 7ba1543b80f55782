//! Repair of one or several shards.
//!
//! The new node learns `phi` on all products that have a lost node as a factor. In a frame that holds
//! the lost nodes, each such product needs one symbol from each of its `t` nodes. Helpers in the frame
//! send theirs. Each symbol from a helper outside it is an equation for those that are missing, and
//! only as many are sent as are needed. For two shards this is the best scheme of Appendix A.

use rustc_hash::FxHashMap;

use super::Msr;
use super::algebra::{Frame, Nodes, subsets};
use crate::Strategy;
use crate::codes::{Loss, Scheme, Share};
use crate::error::Result;
use crate::field::gf256::{inv, mul};
use crate::linear::{Matrix, System, Term};
use crate::program::{Builder, Layout, Program, Role, Row, check_solvable, solve};

/// With too few helpers, treating other absent shards as lost too may still beat plain decoding.
pub(super) fn schemes<'a>(code: &'a Msr, loss: &Loss) -> Vec<Scheme<'a>> {
    let mut pool = loss.lost.clone();
    let mut others = code
        .shape
        .without(&[&loss.lost[..], &loss.available].concat())
        .into_iter();
    // Once the pool fills the frame but for `t - 1` nodes, every product is needed.
    while pool.len() + code.sizes.t <= code.sizes.frame() {
        if let Some(repair) = Repair::new(code, loss, &pool) {
            let strategy = if pool.len() == loss.lost.len() {
                Strategy::Regenerating
            } else {
                Strategy::Pooled
            };
            return vec![repair.scheme(strategy)];
        }
        let Some(next) = others.next() else { break };
        pool.push(next);
    }
    Vec::new()
}

/// A node, and the product that its symbol is for.
type Symbol = (usize, Nodes);

struct Repair<'a> {
    code: &'a Msr,
    lost: Vec<usize>,
    frame: Frame,
    /// The symbols of the frame's nodes, numbered; those of outside helpers follow.
    numbers: FxHashMap<Symbol, usize>,
    /// Each says that its last symbol, an outside helper's, is the sum of the other terms.
    equations: Vec<Vec<(usize, u8)>>,
    /// For each node, the numbers and the products of the symbols that it sends.
    sent: Vec<Vec<(usize, Nodes)>>,
    symbols: usize,
}

impl<'a> Repair<'a> {
    fn new(code: &'a Msr, loss: &Loss, pool: &[usize]) -> Option<Self> {
        let sizes = code.sizes;
        let pool: Vec<usize> = pool.iter().map(|&shard| code.node(shard)).collect();
        let helpers = loss
            .available
            .iter()
            .take(sizes.d)
            .map(|&shard| code.node(shard));
        let helpers: Vec<usize> = (0..sizes.zeros).chain(helpers).collect();
        let data = (0..sizes.frame()).rev().filter(|node| !pool.contains(node));
        let frame = code.algebra.frame(
            pool.iter()
                .copied()
                .chain(data)
                .take(sizes.frame())
                .collect(),
        );
        // Products are taken lost node by lost node, so that the equations fall into blocks.
        let needed = |nodes: &[usize], size: usize| {
            let first_lost = |set: &Nodes| pool.iter().position(|node| set.contains(node));
            let mut sets = subsets(nodes, size);
            sets.retain(|set| first_lost(set).is_some());
            sets.sort_by_key(first_lost);
            sets
        };

        let mut sent = vec![Vec::new(); sizes.nodes()];
        let (mut numbers, mut missing) = (FxHashMap::default(), Vec::new());
        for product in needed(frame.nodes(), sizes.t) {
            for &node in product.iter() {
                match helpers.contains(&node) {
                    true => sent[node].push((numbers.len(), product.clone())),
                    false => missing.push(numbers.len()),
                }
                numbers.insert((node, product.clone()), numbers.len());
            }
        }
        check_solvable(missing.len() as u64, missing.len() as u64).ok()?;

        // Leaving out the lowest node keeps to the products that parity nodes store, if any do.
        let left_out = *frame.nodes().iter().find(|node| !pool.contains(node))?;
        let rests = needed(&frame.nodes().without(left_out), sizes.t - 1);
        let outsiders = || helpers.iter().filter(|node| !frame.nodes().contains(node));
        let mut offers: Vec<Symbol> = Vec::new();
        for rest in &rests {
            offers.extend(outsiders().map(|&node| (node, rest.with(node))));
        }
        if offers.len() < missing.len() {
            return None;
        }
        let mut weights = FxHashMap::default();
        let mut equation = |(outsider, product): &Symbol| {
            let mut terms = Vec::new();
            for (product, factor) in frame.expand(product) {
                let weights = weights
                    .entry(product.clone())
                    .or_insert_with(|| code.algebra.weights(&product));
                for (row, &node) in product.iter().enumerate() {
                    terms.push((
                        numbers[&(node, product.clone())],
                        mul(factor, weights[(row, *outsider)]),
                    ));
                }
            }
            terms
        };
        let offered: Vec<Vec<(usize, u8)>> = offers.iter().map(&mut equation).collect();

        let mut chosen: Vec<usize> = (0..offers.len()).collect();
        if offers.len() > missing.len() {
            let mut matrix = Matrix::zero(missing.len(), offers.len());
            for (column, terms) in offered.iter().enumerate() {
                for (number, factor) in terms {
                    if let Ok(row) = missing.binary_search(number) {
                        matrix[(row, column)] = *factor;
                    }
                }
            }
            chosen.sort_by_key(|&offer| {
                let (node, product) = &offers[offer];
                let for_first = product.contains(&pool[0]);
                (
                    code.shard(*node).is_some(),
                    !for_first,
                    helpers.iter().position(|other| other == node),
                )
            });
            chosen = matrix.reduce(chosen);
            chosen.sort_unstable();
        }
        if chosen.len() < missing.len() {
            return None;
        }
        let mut equations = Vec::new();
        for (&offer, number) in chosen.iter().zip(numbers.len()..) {
            sent[offers[offer].0].push((number, offers[offer].1.clone()));
            equations.push([&offered[offer][..], &[(number, 1)]].concat());
        }
        let symbols = numbers.len() + chosen.len();
        Some(Self {
            code,
            lost: loss.lost.clone(),
            frame,
            numbers,
            equations,
            sent,
            symbols,
        })
    }

    fn scheme(self, strategy: Strategy) -> Scheme<'a> {
        let code = self.code;
        // Each symbol that is sent, in terms of the rows of all payloads, which are numbered on from
        // the symbols. Nodes that are fixed at zero have no terms.
        let mut values: Vec<Option<Vec<(usize, u8)>>> = vec![None; self.symbols];
        let (mut shares, mut next_row) = (Vec::new(), self.symbols);
        for (node, symbols) in self
            .sent
            .iter()
            .enumerate()
            .filter(|(_, symbols)| !symbols.is_empty())
        {
            let Some(shard) = code.shard(node) else {
                symbols
                    .iter()
                    .for_each(|(number, _)| values[*number] = Some(Vec::new()));
                continue;
            };
            let mut rows = System::default();
            symbols
                .iter()
                .for_each(|(_, product)| rows.push(code.stored_terms(node, product)));
            let rows: Vec<Vec<Term>> = rows.equations().map(<[Term]>::to_vec).collect();
            let share = Share::combining(shard, code.shape, &rows);
            let reads: Vec<usize> = share.reads.iter().collect();
            for (index, ((number, _), row)) in symbols.iter().zip(&rows).enumerate() {
                let place =
                    |term: &Term| reads.partition_point(|&read| read < term.symbol as usize);
                values[*number] = Some(match share.program {
                    Some(_) => vec![(next_row + index, 1)],
                    None => row
                        .iter()
                        .map(|term| (next_row + place(term), term.factor))
                        .collect(),
                });
            }
            next_row += rows.len();
            shares.push(share);
        }
        let payload_rows: Vec<u32> = shares.iter().map(Share::payload_rows).collect();
        Scheme {
            strategy,
            shares,
            rebuild: Box::new(move || self.rebuild(&payload_rows, &values)),
        }
    }

    fn rebuild(
        &self,
        payload_rows: &[u32],
        values: &[Option<Vec<(usize, u8)>>],
    ) -> Result<Option<Program>> {
        let code = self.code;
        let lost_rows = self.lost.iter().map(|_| code.shape.sub_chunks as u32);
        let mut builder = Builder::new(Layout::Plain, payload_rows.iter().copied(), lost_rows);
        let mut roles = vec![Role::Unknown; self.symbols];
        for (index, &rows) in payload_rows.iter().enumerate() {
            roles.extend((0..rows as usize).map(|row| Role::Known(builder.input(index).plus(row))));
        }

        // A stored symbol is usually one of the frame's, scaled, and then is solved for in place.
        // Otherwise it is a combination of them, which is worked out afterwards.
        let mut scales = vec![1; self.symbols];
        let mut conversions = Vec::new();
        for (index, &shard) in self.lost.iter().enumerate() {
            let node = code.node(shard);
            for (row, product) in code.stored_products(node).into_iter().enumerate() {
                let (output, scale) = (builder.output(index).plus(row), code.scale(node, &product));
                if let Some(&number) = self.numbers.get(&(node, product.clone())) {
                    (roles[number], scales[number]) = (Role::Wanted(output), inv(scale));
                } else {
                    let term =
                        |(product, factor)| (self.numbers[&(node, product)], mul(factor, scale));
                    let mut sum = System::default();
                    sum.push(self.frame.expand(&product).into_iter().map(term));
                    conversions.push((output, sum));
                }
            }
        }
        let mut rows = Vec::new();
        for (output, sum) in conversions {
            let term = |term: &Term| {
                let number = term.symbol as usize;
                let slot = match roles[number] {
                    Role::Wanted(slot) => slot,
                    _ => builder.temporary(),
                };
                roles[number] = Role::Wanted(slot);
                (slot, mul(term.factor, scales[number]))
            };
            rows.push(Row::new(output, sum.equation(0).iter().map(term)));
        }

        let mut system = System::default();
        for equation in &self.equations {
            for &(number, factor) in equation {
                match &values[number] {
                    Some(terms) => terms
                        .iter()
                        .for_each(|&(row, weight)| system.add(row, mul(factor, weight))),
                    None => system.add(number, mul(factor, scales[number])),
                }
            }
            system.close();
        }
        if !solve(&mut builder, &system, roles)? {
            return Ok(None);
        }
        builder.sparse(rows);
        Ok(Some(builder.finish()))
    }
}
