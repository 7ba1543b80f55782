//! The part of a code that a search looks at, and the sets of equations that it can borrow there.

use super::super::ArrayCode;
use crate::base::memory::{Map, ToList, Vec, list};
use crate::base::{Result, work};
use crate::codes::Shape;
use crate::linear::{Echelon, System, TILE, Term, TiledRow};

/// The position of an index whose terms are deleted.
const DELETED: u32 = u32::MAX;

/// The repair equations of a class. With `within`, only those whose checks that other class uses too.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct EquationSet {
    pub class: usize,
    pub within: Option<usize>,
}

impl EquationSet {
    pub(super) fn whole(class: usize) -> Self {
        Self {
            class,
            within: None,
        }
    }
}

/// For each index of a sub-chunk, the least index of its connected *component*.
///
/// Two indices are connected if a check of one has an absent shard's sub-chunk of the other, or if a
/// repair equation of an absent shard adds up checks of both. In a code of digits, a component's
/// indices differ only in the absent shards' digits.
pub(super) fn components(code: &dyn ArrayCode, checks: &System, absent: &[usize]) -> Vec<usize> {
    fn root(parents: &mut [usize], mut index: usize) -> usize {
        while parents[index] != index {
            parents[index] = parents[parents[index]];
            index = parents[index];
        }
        index
    }
    let sub_chunks = code.shape().sub_chunks;
    let per_index = checks.len() / sub_chunks;
    let mut parents: Vec<usize> = (0..sub_chunks).collect();
    let mut connect = |a: usize, b: usize| {
        let (a, b) = (root(&mut parents, a), root(&mut parents, b));
        parents[a.max(b)] = a.min(b);
    };
    for &shard in absent {
        work::spend(20 * checks.len());
        let first = shard * sub_chunks;
        for (check, terms) in checks.equations().enumerate() {
            let start = terms.partition_point(|term| (term.symbol as usize) < first);
            let indices = terms[start..].iter().map(|it| it.symbol as usize - first);
            for index in indices.take_while(|&index| index < sub_chunks) {
                connect(check / per_index, index);
            }
        }
        for index in 0..sub_chunks {
            code.repair(code.class(shard), index, &mut |sum| {
                sum.iter()
                    .for_each(|check| connect(index, check / per_index));
            });
        }
    }
    (0..sub_chunks)
        .map(|index| root(&mut parents, index))
        .collect()
}

/// The checks of some components, whose indices are the *inner* ones.
///
/// Symbols are renumbered as *columns*, so that those of a component lie side by side and share
/// tiles. Each shard has `width` columns, and so has each shard's worth of auxiliary symbols.
pub(super) struct Subsystem<'a> {
    code: &'a dyn ArrayCode,
    checks: &'a System,
    /// The index at each position within a shard's columns, and the position of each index.
    indices: Vec<usize>,
    positions: Vec<u32>,
    /// How many indices are inner. They come first.
    inner: usize,
    pub width: usize,
    /// The equations met so far, as sums of checks and as rows, and the number of each sum.
    sums: Vec<Vec<usize>>,
    rows: Vec<TiledRow>,
    numbers: Map<Vec<usize>, usize>,
    of_class: Map<usize, Vec<usize>>,
}

impl<'a> Subsystem<'a> {
    /// The components whose least indices are `roots`. Their checks may have helpers' terms at other
    /// indices. A model deletes those terms, so that its costs are those of its own component.
    pub(super) fn new(
        code: &'a dyn ArrayCode,
        checks: &'a System,
        components: &[usize],
        roots: &[usize],
        is_model: bool,
    ) -> Self {
        work::spend(50 * components.len());
        let is_outer = |index: usize| roots.binary_search(&components[index]).is_err();
        let mut indices: Vec<usize> = (0..components.len()).collect();
        indices.sort_unstable_by_key(|&index| (is_outer(index), components[index], index));
        let inner = indices.partition_point(|&index| !is_outer(index));
        if is_model {
            indices.truncate(inner);
        }
        let mut positions = list![DELETED; components.len()];
        for (&index, position) in indices.iter().zip(0..) {
            positions[index] = position;
        }
        Self {
            code,
            checks,
            width: indices.len().next_multiple_of(TILE),
            indices,
            positions,
            inner,
            sums: Vec::new(),
            rows: Vec::new(),
            numbers: Map::default(),
            of_class: Map::default(),
        }
    }

    pub(super) fn shape(&self) -> Shape {
        self.code.shape()
    }

    /// The indices whose checks are used. They have the first positions.
    pub(super) fn inner(&self) -> &[usize] {
        &self.indices[..self.inner]
    }

    pub(super) fn columns(&self) -> usize {
        self.checks.symbols().div_ceil(self.positions.len()) * self.width
    }

    pub(super) fn symbol(&self, column: usize) -> usize {
        column / self.width * self.positions.len() + self.indices[column % self.width]
    }

    /// The terms as a row, but for those that are deleted.
    pub(super) fn row_of<'t>(&self, terms: impl IntoIterator<Item = &'t Term>) -> TiledRow {
        let sub_chunks = self.positions.len() as u32;
        TiledRow::from_terms(terms.into_iter().filter_map(|term| {
            let position = self.positions[(term.symbol % sub_chunks) as usize];
            let first = (term.symbol / sub_chunks) as usize * self.width;
            (position != DELETED).then(|| (first + position as usize, term.factor))
        }))
    }

    pub(super) fn row(&self, equation: usize) -> &TiledRow {
        &self.rows[equation]
    }

    /// The numbers of a set's equations.
    pub(super) fn equations(&mut self, set: EquationSet) -> Vec<usize> {
        let mut equations = self.class_equations(set.class);
        if let Some(other) = set.within {
            let other = self.class_equations(other);
            let mut is_used = list![false; self.checks.len()];
            for &check in other.iter().flat_map(|&equation| &self.sums[equation]) {
                is_used[check] = true;
            }
            equations.retain(|&equation| self.sums[equation].iter().all(|&check| is_used[check]));
        }
        equations
    }

    fn class_equations(&mut self, class: usize) -> Vec<usize> {
        if let Some(known) = self.of_class.get(&class) {
            work::spend(50 + known.len());
            return known.clone();
        }
        let (code, per_index) = (self.code, self.checks.len() / self.positions.len());
        let mut equations = Vec::new();
        for place in 0..self.inner {
            code.repair(class, self.indices[place], &mut |sum| {
                work::spend(200);
                let mut sum = sum.to_list();
                sum.retain(|check| (self.positions[check / per_index] as usize) < self.inner);
                let next = self.rows.len();
                let number = *self.numbers.entry(sum.clone()).or_insert(next);
                if number == next {
                    let terms = sum.iter().flat_map(|&check| self.checks.equation(check));
                    self.rows.push(self.row_of(terms));
                    self.sums.push(sum);
                }
                equations.push(number);
            });
        }
        self.of_class.insert(class, equations.clone());
        equations
    }

    /// The sets worth trying: the lost shards' own classes, each class that is independent of one of
    /// those, and the part of each such class that lies within another. No two have the same equations.
    pub(super) fn sets(&mut self, own: &[EquationSet]) -> Result<Vec<EquationSet>> {
        let mut whole = own.to_list();
        for set in (0..self.code.classes()).map(EquationSet::whole) {
            work::check()?;
            if !own.contains(&set) && own.iter().any(|&it| self.are_independent(it, set)) {
                whole.push(set);
            }
        }
        whole.sort_by_key(|set| set.class);
        let cuts = whole.iter().flat_map(|set| {
            whole.iter().map(|other| EquationSet {
                class: set.class,
                within: Some(other.class),
            })
        });
        let (mut sets, mut seen) = (Vec::new(), Map::default());
        for set in whole.iter().copied().chain(cuts) {
            work::check()?;
            let equations = self.equations(set);
            if !equations.is_empty() && seen.add(equations) {
                sets.push(set);
            }
        }
        Ok(sets)
    }

    /// Whether their equations are independent as sums of checks.
    fn are_independent(&mut self, a: EquationSet, b: EquationSet) -> bool {
        let (a, b, mut span) = (self.equations(a), self.equations(b), Echelon::default());
        let term = |&check: &usize| Term {
            symbol: check as u32,
            factor: 1,
        };
        let mut sums = a.iter().chain(&b).map(|&equation| &self.sums[equation]);
        sums.all(|sum| span.insert(&Vec::from_iter(sum.iter().map(term))) == Ok(true))
    }
}
