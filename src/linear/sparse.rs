//! Sparse equations, and elimination that keeps them sparse.

use crate::base::memory::{Map, Vec};
use crate::base::{Result, work};
use crate::field::gf256;

/// A symbol times a non-zero factor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Term {
    pub symbol: u32,
    pub factor: u8,
}

/// Equations, each saying that its terms add up to zero. Terms are in the order of their symbols.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct System {
    ends: Vec<u32>,
    terms: Vec<Term>,
    symbols: usize,
}

impl System {
    /// Adds a term to the equation being written. A symbol may come more than once.
    pub(crate) fn add(&mut self, symbol: usize, factor: u8) {
        self.symbols = self.symbols.max(symbol + 1);
        if factor != 0 {
            self.terms.push(Term {
                symbol: symbol as u32,
                factor,
            });
        }
    }

    /// Ends the equation being written.
    pub(crate) fn close(&mut self) {
        let start = self.ends.last().map_or(0, |&end| end as usize);
        work::spend(20 + 25 * (self.terms.len() - start));
        self.terms[start..].sort_unstable_by_key(|term| term.symbol);
        let mut end = start;
        for at in start..self.terms.len() {
            let term = self.terms[at];
            if end > start && self.terms[end - 1].symbol == term.symbol {
                self.terms[end - 1].factor ^= term.factor;
                end -= usize::from(self.terms[end - 1].factor == 0);
            } else {
                self.terms[end] = term;
                end += 1;
            }
        }
        self.terms.truncate(end);
        self.ends.push(end as u32);
    }

    /// Adds a whole equation.
    pub(crate) fn push(&mut self, terms: impl IntoIterator<Item = (usize, u8)>) {
        terms
            .into_iter()
            .for_each(|(symbol, factor)| self.add(symbol, factor));
        self.close();
    }

    /// Adds the sum of some equations as one.
    pub(crate) fn push_sum<'a>(&mut self, equations: impl IntoIterator<Item = &'a [Term]>) {
        self.push(
            equations
                .into_iter()
                .flatten()
                .map(|term| (term.symbol as usize, term.factor)),
        );
    }

    pub(crate) fn len(&self) -> usize {
        self.ends.len()
    }

    pub(crate) fn term_count(&self) -> usize {
        self.terms.len()
    }

    /// One more than the highest symbol.
    pub(crate) fn symbols(&self) -> usize {
        self.symbols
    }

    #[inline]
    pub(crate) fn equation(&self, index: usize) -> &[Term] {
        let start = index.checked_sub(1).map_or(0, |before| self.ends[before]);
        &self.terms[start as usize..self.ends[index] as usize]
    }

    pub(crate) fn equations(&self) -> impl Iterator<Item = &[Term]> {
        (0..self.len()).map(|index| self.equation(index))
    }

    /// The same equations with only some of their symbols.
    pub(crate) fn restricted(&self, keep: impl Fn(usize) -> bool) -> Self {
        work::spend(3 * self.terms.len());
        let mut part = Self {
            symbols: self.symbols,
            ..Self::default()
        };
        for equation in self.equations() {
            part.terms
                .extend(equation.iter().filter(|term| keep(term.symbol as usize)));
            part.ends.push(part.terms.len() as u32);
        }
        part
    }
}

/// Writes `a + factor * b` to `sum`.
fn add_multiple(a: &[Term], b: &[Term], factor: u8, sum: &mut Vec<Term>) {
    work::spend(30 + 5 * (a.len() + b.len()));
    sum.clear();
    let mut a = a.iter().copied().peekable();
    for term in b {
        while let Some(earlier) = a.next_if(|other| other.symbol < term.symbol) {
            sum.push(earlier);
        }
        let same = a.next_if(|other| other.symbol == term.symbol);
        let factor = gf256::mul(term.factor, factor) ^ same.map_or(0, |other| other.factor);
        if factor != 0 {
            sum.push(Term {
                symbol: term.symbol,
                factor,
            });
        }
    }
    sum.extend(a);
}

/// The rows of a reduced basis, and their factors, that add up to a row of its span. A row of the basis
/// is the only one with its leading symbol, so its factor is that of the symbol.
pub(crate) fn coordinates(basis: &[Vec<Term>], row: &[Term]) -> impl Iterator<Item = (usize, u8)> {
    row.iter().filter_map(|term| {
        let at = basis.binary_search_by_key(&term.symbol, |known| known[0].symbol);
        Some((at.ok()?, term.factor))
    })
}

/// A basis of the span of sparse rows. Each row leads with factor 1, on a symbol of its own.
#[derive(Default)]
pub(crate) struct Echelon {
    rows: Map<u32, Vec<Term>>,
    work: [Vec<Term>; 2],
}

impl Echelon {
    /// The reduced basis of the span of some rows.
    pub(crate) fn reduced<'a>(rows: impl Iterator<Item = &'a [Term]>) -> Result<Vec<Vec<Term>>> {
        let mut span = Self::default();
        for row in rows.filter(|row| !row.is_empty()) {
            span.insert(row)?;
        }
        span.into_reduced()
    }

    /// Adds a row to the span, and says whether the span grew.
    pub(crate) fn insert(&mut self, row: &[Term]) -> Result<bool> {
        work::check()?;
        let [rest, next] = &mut self.work;
        work::spend(60 + 4 * row.len());
        rest.clear();
        rest.extend_from_slice(row);
        while let Some(&lead) = rest.first() {
            let Some(known) = self.rows.get(&lead.symbol) else {
                let scale = gf256::inv(lead.factor);
                rest.iter_mut()
                    .for_each(|term| term.factor = gf256::mul(term.factor, scale));
                self.rows.insert(lead.symbol, rest.clone());
                return Ok(true);
            };
            add_multiple(rest, known, lead.factor, next);
            std::mem::swap(rest, next);
        }
        Ok(false)
    }

    /// The reduced basis, in which no row holds another's leading symbol, ordered by those symbols.
    /// It fails if an insertion did, since a bound on work stays passed.
    pub(crate) fn into_reduced(self) -> Result<Vec<Vec<Term>>> {
        work::check()?;
        let mut rows: Vec<Vec<Term>> = self.rows.into_iter().map(|(_, row)| row).collect();
        rows.sort_unstable_by_key(|row| row[0].symbol);
        let mut next = Vec::new();
        for index in (0..rows.len()).rev() {
            work::check()?;
            let (earlier, reduced) = rows.split_at_mut(index + 1);
            let (row, mut at) = (&mut earlier[index], 1);
            while let Some(&term) = row.get(at) {
                match reduced.binary_search_by_key(&term.symbol, |other| other[0].symbol) {
                    Ok(other) => {
                        add_multiple(row, &reduced[other], term.factor, &mut next);
                        std::mem::swap(row, &mut next);
                    }
                    Err(_) => at += 1,
                }
            }
        }
        Ok(rows)
    }
}
