//! Repair of one or several shards.
//!
//! The new node learns `phi` on all products that have a lost node as a factor. In a frame that holds
//! the lost nodes, each such product needs one symbol from each of its `t` nodes. Helpers in the frame
//! send theirs. Each symbol from a helper outside it is an equation for those that are missing, and
//! only as many are sent as are needed. For two shards this is the best scheme of Appendix A.

use super::Msr;
use super::algebra::{NodeBasis, Nodes, subsets};
use crate::base::memory::{Map, ToList, Vec, boxed, joined, list};
use crate::base::{Result, Strategy, work};
use crate::codes::{Loss, Payload, Scheme};
use crate::field::gf256::{inv, mul};
use crate::linear::{Matrix, System, Term};
use crate::program::{Builder, Layout, Program, Role, Row, check_solvable, solve};

/// With too few helpers, treating other absent shards as lost too may still beat plain decoding.
pub(super) fn schemes<'a>(code: &'a Msr, loss: &Loss) -> Vec<Scheme<'a>> {
    let mut pool = loss.lost.clone();
    let mut others = code
        .shape
        .without(&joined([&loss.lost[..], &loss.available]))
        .into_iter();
    // Once the pool fills the frame but for `t - 1` nodes, every product is needed.
    while pool.len() + code.sizes.t <= code.sizes.frame() {
        if let Some(repair) = FrameRepair::new(code, loss, &pool) {
            let strategy = if pool.len() == loss.lost.len() {
                Strategy::Regenerating
            } else {
                Strategy::Pooled
            };
            return list![repair.scheme(strategy)];
        }
        let Some(next) = others.next() else { break };
        pool.push(next);
    }
    Vec::new()
}

/// A node, and the product that its symbol is for.
type Symbol = (usize, Nodes);

/// A sum of numbered symbols, each with its factor.
type Sum = Vec<(usize, u8)>;

struct FrameRepair<'a> {
    code: &'a Msr,
    lost: Vec<usize>,
    frame: NodeBasis,
    /// The symbols of the frame's nodes, numbered; those of outside helpers follow.
    numbers: Map<Symbol, usize>,
    /// Each says that its last symbol, an outside helper's, is the sum of the other terms.
    equations: Vec<Sum>,
    /// For each node, the numbers and the products of the symbols that it sends.
    sent: Vec<Vec<(usize, Nodes)>>,
}

/// The products of `size` of the nodes that have a factor in `pool`. They are taken lost node by lost
/// node, so that the equations fall into blocks.
fn products_with(pool: &[usize], nodes: &[usize], size: usize) -> Vec<Nodes> {
    let first_lost = |product: &Nodes| pool.iter().position(|node| product.contains(node));
    let mut products = subsets(nodes, size);
    products.retain(|product| first_lost(product).is_some());
    products.sort_by_key(first_lost);
    products
}

/// The places, ascending, of the first sums in `order` that are independent in the `missing` symbols.
fn independent(sums: &[Sum], missing: &[usize], order: Vec<usize>) -> Vec<usize> {
    let mut matrix = Matrix::zero(missing.len(), sums.len());
    for (column, sum) in sums.iter().enumerate() {
        for (number, factor) in sum {
            if let Ok(row) = missing.binary_search(number) {
                matrix[(row, column)] = *factor;
            }
        }
    }
    let mut chosen = matrix.reduce(order);
    chosen.sort_unstable();
    chosen
}

impl<'a> FrameRepair<'a> {
    /// The repair that treats the shards in `pool` as lost, if the helpers are enough for it.
    fn new(code: &'a Msr, loss: &Loss, pool: &[usize]) -> Option<Self> {
        let sizes = code.sizes;
        let pool: Vec<usize> = pool.iter().map(|&shard| code.node(shard)).collect();
        // Nodes that are fixed at zero help for nothing.
        let available = loss.available.iter().map(|&shard| code.node(shard));
        let helpers: Vec<usize> = (0..sizes.zeros).chain(available.take(sizes.d)).collect();
        // The frame is the pool, filled up with data nodes.
        let data = (0..sizes.frame()).rev().filter(|node| !pool.contains(node));
        let nodes = pool.iter().copied().chain(data).take(sizes.frame());
        let mut repair = Self {
            code,
            lost: loss.lost.clone(),
            frame: code.algebra.frame(nodes.collect()),
            numbers: Map::default(),
            equations: Vec::new(),
            sent: list![Vec::new(); sizes.nodes()],
        };
        let missing = repair.ask_the_frame(&pool, &helpers);
        check_solvable(missing.len() as u64, missing.len() as u64).ok()?;
        repair.ask_outsiders(&pool, &helpers, &missing)?;
        Some(repair)
    }

    /// Numbers the symbols that are needed of the frame's nodes, and has the helpers among them send
    /// theirs. Returns the numbers of the rest, ascending.
    fn ask_the_frame(&mut self, pool: &[usize], helpers: &[usize]) -> Vec<usize> {
        let mut missing = Vec::new();
        for product in products_with(pool, self.frame.nodes(), self.code.sizes.t) {
            for &node in product.iter() {
                let number = self.numbers.len();
                match helpers.contains(&node) {
                    true => self.sent[node].push((number, product.clone())),
                    false => missing.push(number),
                }
                self.numbers.insert((node, product.clone()), number);
            }
        }
        missing
    }

    /// Has helpers outside the frame send one symbol for each missing one, if they have that many.
    fn ask_outsiders(
        &mut self,
        pool: &[usize],
        helpers: &[usize],
        missing: &[usize],
    ) -> Option<()> {
        let offers = self.offers(pool, helpers)?;
        if offers.len() < missing.len() {
            return None;
        }
        let pivot_work = Matrix::pivot_work(missing.len(), offers.len());
        let is_choice = offers.len() > missing.len();
        work::foresee(u64::from(is_choice) * missing.len() as u64 * pivot_work).ok()?;
        let sums = self.in_the_frame(&offers);
        let mut chosen: Vec<usize> = (0..offers.len()).collect();
        if is_choice {
            // Prefer what is free, then products with the first lost node, then preferred helpers.
            chosen.sort_by_key(|&offer| {
                let (node, product) = &offers[offer];
                let is_free = self.code.shard(*node).is_none();
                let place = helpers.iter().position(|helper| helper == node);
                (!is_free, !product.contains(&pool[0]), place)
            });
            chosen = independent(&sums, missing, chosen);
        }
        if chosen.len() < missing.len() {
            return None;
        }
        for offer in chosen {
            let ((node, product), number) = (&offers[offer], self.symbol_count());
            self.sent[*node].push((number, product.clone()));
            self.equations
                .push(joined([&sums[offer][..], &[(number, 1)]]));
        }
        Some(())
    }

    /// The symbols that helpers outside the frame could send.
    fn offers(&self, pool: &[usize], helpers: &[usize]) -> Option<Vec<Symbol>> {
        let nodes = self.frame.nodes();
        let outsiders = || helpers.iter().filter(|node| !nodes.contains(node));
        // Leaving out the lowest node keeps to the products that parity nodes store, if any do.
        let left_out = *nodes.iter().find(|node| !pool.contains(node))?;
        let mut offers = Vec::new();
        for rest in products_with(pool, &nodes.without(left_out), self.code.sizes.t - 1) {
            offers.extend(outsiders().map(|&node| (node, rest.with(node))));
        }
        Some(offers)
    }

    /// Each of the outsiders' symbols as a sum of the frame's.
    fn in_the_frame(&self, symbols: &[Symbol]) -> Vec<Sum> {
        let mut known_weights = Map::default();
        let as_sum = |(outsider, product): &Symbol| {
            let mut sum = Vec::new();
            for (product, factor) in self.frame.expand(product) {
                let weights = known_weights
                    .entry(product.clone())
                    .or_insert_with(|| self.code.algebra.weights(&product));
                for (row, &node) in product.iter().enumerate() {
                    let number = self.numbers[&(node, product.clone())];
                    sum.push((number, mul(factor, weights[(row, *outsider)])));
                }
            }
            sum
        };
        symbols.iter().map(as_sum).collect()
    }

    /// The frame's symbols, and an outsider's for each equation.
    fn symbol_count(&self) -> usize {
        self.numbers.len() + self.equations.len()
    }

    fn scheme(self, strategy: Strategy) -> Scheme<'a> {
        let code = self.code;
        // Each symbol that is sent, in terms of the rows of all payloads, which are numbered on from
        // the symbols. Nodes that are fixed at zero have no terms.
        let mut values: Vec<Option<Sum>> = list![None; self.symbol_count()];
        let (mut payloads, mut next_row) = (Vec::new(), self.symbol_count());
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
            let rows: Vec<Vec<Term>> = rows.equations().map(<[Term]>::to_list).collect();
            let payload = Payload::combining(shard, code.shape, &rows);
            let reads: Vec<usize> = payload.reads.iter().collect();
            for (index, ((number, _), row)) in symbols.iter().zip(&rows).enumerate() {
                let place =
                    |term: &Term| reads.partition_point(|&read| read < term.symbol as usize);
                values[*number] = Some(match payload.is_computed() {
                    true => list![(next_row + index, 1)],
                    false => row
                        .iter()
                        .map(|term| (next_row + place(term), term.factor))
                        .collect(),
                });
            }
            next_row += rows.len();
            payloads.push(payload);
        }
        let payload_rows: Vec<u32> = payloads.iter().map(Payload::row_count).collect();
        Scheme {
            strategy,
            payloads,
            rebuild: boxed(move || self.rebuild(&payload_rows, &values)),
        }
    }

    fn rebuild(&self, payload_rows: &[u32], values: &[Option<Sum>]) -> Result<Option<Program>> {
        let code = self.code;
        let lost_rows = self.lost.iter().map(|_| code.shape.sub_chunks as u32);
        let mut builder = Builder::new(Layout::Plain, payload_rows.iter().copied(), lost_rows);
        let mut roles = list![Role::Unknown; self.symbol_count()];
        for (index, &rows) in payload_rows.iter().enumerate() {
            roles.extend((0..rows as usize).map(|row| Role::Known(builder.input(index).plus(row))));
        }

        // A stored symbol is usually one of the frame's, scaled, and then is solved for in place.
        // Otherwise it is a combination of them, which is worked out afterwards.
        let mut scales = list![1; self.symbol_count()];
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
