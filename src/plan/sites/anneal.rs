//! The search for a repair in which each site sends little.
//!
//! A *column* says what one bit of a helper adds to a plain decoding of the lost bytes, its *share*,
//! and what it adds to the spare checks, its *syndrome*. The checks sum to zero, so adding any linear
//! map of each syndrome to its share gives another repair, and every linear repair arises so. A site
//! sends the rank of its shares.
//!
//! A move adds a multiple of one share, the *direction*, to every share. A functional of the syndrome
//! gives the factor. If a site's span has the direction, the functional may cancel it there, which
//! saves a symbol. At any other site it costs a symbol, unless it is zero wherever the share is zero.
//! Both are linear conditions, and a move meets those of as many sites as it can, in random order.
//!
//! Symbols come from a subfield. The search uses only integers, so it ends the same everywhere.

use arrayvec::ArrayVec;

use crate::base::memory::Vec;
use crate::base::random::Random;
use crate::base::work;
use crate::field::ByteMap;
use crate::field::gf256::{exp, mul};

/// The bytes of the share, lowest first, and then those of the syndrome.
pub(super) type Column = u128;
pub(super) const COLUMN_BITS: usize = Column::BITS as usize;
type Columns = ArrayVec<Column, COLUMN_BITS>;

/// A move that costs a symbol is taken once in so many times.
const ODDS: usize = 200;
/// A run makes fewer moves than it is asked to if they would take more work than this.
const MOST_WORK: usize = 15_000_000;

fn parity(column: Column) -> bool {
    column.count_ones() % 2 == 1
}

/// All ones or all zeros: a branch on a random bit would be mispredicted half the time.
fn fill(condition: bool) -> Column {
    Column::from(condition).wrapping_neg()
}

/// A subfield of GF(256).
struct Field {
    /// Its basis over GF(2), and how each member multiplies a byte, and a functional of a byte.
    basis: Vec<(u8, ByteMap, ByteMap)>,
    /// Any element is the sum of these, each times the low bit of its product with the basis.
    duals: Vec<ByteMap>,
}

impl Field {
    fn new(bits: usize) -> Self {
        let element = |power: usize| exp(255 / ((1 << bits) - 1) * power);
        let member = |factor: u8| {
            let map = ByteMap::scalar(factor);
            (factor, map, map.transposed())
        };
        let dual = |index: usize| {
            let is_dual =
                |&it: &u8| (0..bits).all(|at| mul(it, element(at)) & 1 == u8::from(at == index));
            (0..255).map(element).find(is_dual).map(ByteMap::scalar)
        };
        Self {
            basis: (0..bits).map(element).map(member).collect(),
            duals: (0..bits).filter_map(dual).collect(),
        }
    }
}

/// Applies a map to each byte.
pub(super) fn mapped(map: ByteMap, column: Column) -> Column {
    const LOW_BITS: Column = Column::MAX / 255;
    let image = |bit: usize| (column >> bit & LOW_BITS) * Column::from(map.0[bit]);
    (0..8).fold(0, |sum, bit| sum ^ image(bit))
}

/// The span of a site's columns.
#[derive(Clone, Default)]
struct Site {
    /// A reduced basis of the shares: each column, and the bit of its share that no other has.
    sent: ArrayVec<(Column, Column), COLUMN_BITS>,
    /// The rest of the basis, whose shares are zero.
    silent: Columns,
    /// The functionals that are zero on the shares.
    checks: Columns,
}

impl Site {
    /// What is left of a column once as much of its share is cancelled as can be.
    fn rest(&self, column: Column) -> Column {
        let add = |rest, &(sent, lead): &(Column, Column)| rest ^ sent & fill(column & lead != 0);
        self.sent.iter().fold(column, add)
    }

    /// The columns must be independent.
    fn set(&mut self, columns: impl Iterator<Item = Column>, shares: Column) {
        self.sent.clear();
        self.silent.clear();
        let mut others = shares;
        for column in columns {
            let rest = self.rest(column);
            let lead = rest & rest.wrapping_neg() & shares;
            if lead == 0 {
                self.silent.push(rest);
                continue;
            }
            for (sent, _) in &mut self.sent {
                *sent ^= rest & fill(*sent & lead != 0);
            }
            self.sent.push((rest, lead));
            others ^= lead;
        }
        self.checks.clear();
        while others != 0 {
            let bit = others & others.wrapping_neg();
            let add =
                |check, &(sent, lead): &(Column, Column)| check | lead & fill(sent & bit != 0);
            self.checks.push(self.sent.iter().fold(bit, add));
            others ^= bit;
        }
    }

    fn columns(&self) -> impl Iterator<Item = Column> {
        let sent = self.sent.iter().map(|sent| sent.0);
        self.silent.iter().copied().chain(sent)
    }
}

/// Independent conditions, each that a functional is zero on a column. No column has the highest
/// bit of an earlier one.
#[derive(Default)]
struct Conditions(Columns);

impl Conditions {
    /// Adds all the conditions, unless one of them then `fails` with what is left of it.
    fn try_add(
        &mut self,
        columns: impl Iterator<Item = Column>,
        fails: impl Fn(Column, usize) -> bool,
    ) -> bool {
        let before = self.0.len();
        for column in columns {
            let rest = (self.0.iter()).fold(column, |rest, known| rest.min(rest ^ known));
            if rest != 0 && fails(rest, self.0.len()) {
                self.0.truncate(before);
                return false;
            }
            self.0.extend((rest != 0).then_some(rest));
        }
        true
    }

    /// The functional that meets them, and is `start` wherever they leave a choice.
    fn solution(&self, start: Column) -> Column {
        let meet = |it: Column, known: &Column| it ^ 1 << known.ilog2() & fill(parity(it & known));
        self.0.iter().rev().fold(start, meet)
    }
}

/// A repair.
#[derive(Clone)]
struct State {
    sites: Vec<Site>,
    /// The column whose syndrome is each single bit, which records what the moves have added.
    units: Columns,
}

impl State {
    fn bits(&self) -> usize {
        self.sites.iter().map(|site| site.sent.len()).sum()
    }
}

pub(super) struct Annealer {
    /// The bits of a column that hold its share.
    shares: Column,
    plain: State,
    best: State,
    random: Random,
    order: Vec<usize>,
}

impl Annealer {
    /// `sites` has the columns of each that pays for what it sends.
    pub(super) fn new(share_bytes: usize, syndrome_bytes: usize, sites: &[Vec<Column>]) -> Self {
        let (share_bits, bits) = (8 * share_bytes, 8 * (share_bytes + syndrome_bytes));
        let shares = (1 << share_bits) - 1;
        let site = |columns: &Vec<Column>| {
            let (mut basis, mut site) = (Conditions::default(), Site::default());
            basis.try_add(columns.iter().copied(), |_, _| false);
            site.set(basis.0.into_iter(), shares);
            site
        };
        let plain = State {
            sites: sites.iter().map(site).collect(),
            units: (share_bits..bits).map(|bit| 1 << bit).collect(),
        };
        Self {
            shares,
            best: plain.clone(),
            plain,
            random: Random::new(0),
            order: (0..sites.len()).collect(),
        }
    }

    /// A column's share in the best repair so far.
    pub(super) fn share(&self, column: Column) -> Column {
        let add = |column, unit: &Column| column ^ unit & fill(column & unit & !self.shares != 0);
        self.best.units.iter().fold(column, add)
    }

    /// Anneals over the subfield with so many bits. It starts from the repair in which each bit of the
    /// syndrome has the given share, or with none from plain decoding. An earlier run wins a tie.
    pub(super) fn run(&mut self, bits: usize, moves: usize, start: &[Column]) {
        let (binary, field, mut now) = (Field::new(1), Field::new(bits), self.plain.clone());
        for (share, &unit) in start.iter().zip(&self.plain.units) {
            self.apply(&mut now, &binary, share & self.shares, unit);
        }
        let columns: usize = now.sites.iter().map(|site| site.columns().count()).sum();
        let move_work = 200 + columns * (now.units.len() + 8 * bits) / 2;
        for _ in 0..moves.min(MOST_WORK.div_ceil(move_work)) {
            work::spend(move_work);
            if now.bits() < self.best.bits() {
                self.best.clone_from(&now);
            }
            let direction = self.direction(&now);
            let (functional, cost) = self.functional(&now, &field, direction);
            if functional != 0 && (0..cost).all(|_| self.random.below(ODDS) == 0) {
                self.apply(&mut now, &field, direction, functional);
            }
        }
    }

    fn any_column(&mut self) -> Column {
        Column::from(self.random.next()) << 64 | Column::from(self.random.next())
    }

    /// A share that is in the spans of many sites.
    fn direction(&mut self, now: &State) -> Column {
        let (mut conditions, most) = (Conditions::default(), self.shares.ilog2() as usize);
        let count = self.order.len();
        for &site in self.random.choose(&mut self.order, count) {
            conditions.try_add(now.sites[site].checks.iter().copied(), |_, rank| {
                rank == most
            });
        }
        loop {
            let direction = conditions.solution(self.any_column() & self.shares);
            if direction != 0 {
                return direction;
            }
        }
    }

    /// A functional of the syndrome, and the symbols that its move costs.
    fn functional(&mut self, now: &State, field: &Field, direction: Column) -> (Column, isize) {
        let multiple = |&(factor, map, _): &(u8, ByteMap, _)| (mapped(map, direction), factor & 1);
        let multiples: ArrayVec<_, 8> = field.basis.iter().map(multiple).collect();
        let (mut conditions, mut cost, count) = (Conditions::default(), 0, self.order.len());
        self.random.choose(&mut self.order, count);
        // Without a site that gains, the conditions would be met by doing nothing.
        let has_direction = |site: &Site| site.rest(direction) & self.shares == 0;
        let first = self
            .order
            .iter()
            .position(|&it| has_direction(&now.sites[it]));
        self.order.swap(0, first.unwrap_or(0));
        for site in self.order.iter().map(|&site| &now.sites[site]) {
            let gains = has_direction(site);
            // The lowest bit of a condition is the value that the functional must have.
            let cancelling = multiples[..multiples.len() * usize::from(gains)].iter();
            let cancelling =
                cancelling.map(|&(it, value)| site.rest(it) & !self.shares | Column::from(value));
            let all = cancelling.chain(site.silent.iter().copied());
            let is_met = conditions.try_add(all, |rest, _| rest == 1);
            cost += isize::from(!is_met) - isize::from(gains);
        }
        let syndromes = now.units.iter().fold(0, |all, unit| all | unit) & !self.shares;
        let start = self.any_column() & syndromes | 1;
        (conditions.solution(start) & syndromes, cost)
    }

    fn apply(&self, now: &mut State, field: &Field, direction: Column, functional: Column) {
        let term = |(member, &dual): (&(_, _, ByteMap), _)| {
            (mapped(member.2, functional), mapped(dual, direction))
        };
        let terms: ArrayVec<_, 8> = field.basis.iter().zip(&field.duals).map(term).collect();
        let moved = |column: Column| {
            let add =
                |sum, &(test, share): &(Column, Column)| sum ^ share & fill(parity(column & test));
            terms.iter().fold(column, add)
        };
        for site in &mut now.sites {
            let columns: Columns = site.columns().map(moved).collect();
            site.set(columns.into_iter(), self.shares);
        }
        now.units.iter_mut().for_each(|unit| *unit = moved(*unit));
    }
}
