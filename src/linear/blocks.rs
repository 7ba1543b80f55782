//! Orders sparse equations into the smallest square blocks that can be solved one after another.
//!
//! Each unknown is matched with an equation that will define it. The strongly connected components
//! of "the definition of this unknown uses that one" are then the blocks.

use super::{Echelon, Matrix, System};
use crate::base::memory::{Vec, list};
use crate::base::{Result, work};

const NONE: u32 = u32::MAX;

/// As many equations as unknowns, both ascending. They use no other unknowns but those of earlier blocks.
pub(crate) struct Block {
    pub unknowns: Vec<u32>,
    pub equations: Vec<u32>,
}

impl Block {
    /// The factors of the block's unknowns in its equations.
    pub(crate) fn matrix(&self, system: &System) -> Matrix {
        let mut matrix = Matrix::zero(self.equations.len(), self.unknowns.len());
        for (row, &equation) in self.equations.iter().enumerate() {
            for term in system.equation(equation as usize) {
                if let Ok(column) = self.unknowns.binary_search(&term.symbol) {
                    matrix[(row, column)] = term.factor;
                }
            }
        }
        matrix
    }
}

/// The blocks that lead to the `wanted` symbols, in an order that finishes each as early as it can.
/// Every symbol of `system` counts as unknown. Returns `None` if there are too few equations;
/// whether the blocks are invertible is for the caller to find out.
pub(crate) fn triangulate(
    system: &System,
    wanted: impl IntoIterator<Item = usize>,
) -> Result<Option<Vec<Block>>> {
    let mut usable: Vec<bool> = system.equations().map(|terms| !terms.is_empty()).collect();
    let (mut defined_by, spare) = match_unknowns(system, &usable)?;
    if !spare.is_empty() {
        // Matching sees structure alone, so among surplus equations it might keep dependent ones.
        let mut span = Echelon::default();
        for equation in surplus(system, &defined_by, spare) {
            usable[equation] = span.insert(system.equation(equation))?;
        }
        defined_by = match_unknowns(system, &usable)?.0;
    }
    Ok(components(system, &defined_by, wanted))
}

/// A maximum matching, as each unknown's equation, and the usable equations that it leaves over.
fn match_unknowns(system: &System, usable: &[bool]) -> Result<(Vec<u32>, Vec<usize>)> {
    let mut defined_by = list![NONE; system.symbols()];
    let mut seen_from = list![NONE; system.symbols()];
    let mut spare = Vec::new();
    // A breadth-first search: an equation, the unknown that it defines now, and the entry before it.
    let mut queue: Vec<(u32, u32, usize)> = Vec::new();
    'roots: for root in (0..system.len()).filter(|&root| usable[root]) {
        work::check()?;
        queue.clear();
        queue.push((root as u32, NONE, 0));
        let mut head = 0;
        while let Some(&(equation, ..)) = queue.get(head) {
            work::spend(10 + 4 * system.equation(equation as usize).len());
            for term in system.equation(equation as usize) {
                let holder = defined_by[term.symbol as usize];
                if holder == NONE {
                    let (mut unknown, mut entry) = (term.symbol, head);
                    while unknown != NONE {
                        defined_by[unknown as usize] = queue[entry].0;
                        (_, unknown, entry) = queue[entry];
                    }
                    continue 'roots;
                }
                if std::mem::replace(&mut seen_from[term.symbol as usize], root as u32)
                    != root as u32
                {
                    queue.push((holder, term.symbol, head));
                }
            }
            head += 1;
        }
        spare.push(root);
    }
    Ok((defined_by, spare))
}

/// The spare equations and all that they could replace, ascending.
fn surplus(system: &System, defined_by: &[u32], mut pending: Vec<usize>) -> Vec<usize> {
    let mut reached = list![false; system.len()];
    while let Some(equation) = pending.pop() {
        if !std::mem::replace(&mut reached[equation], true) {
            let terms = system.equation(equation).iter();
            pending.extend(terms.map(|term| defined_by[term.symbol as usize] as usize));
        }
    }
    (0..system.len())
        .filter(|&equation| reached[equation])
        .collect()
}

/// Tarjan's algorithm, without recursion.
fn components(
    system: &System,
    defined_by: &[u32],
    wanted: impl IntoIterator<Item = usize>,
) -> Option<Vec<Block>> {
    const UNSEEN: u32 = 0;
    const DONE: u32 = u32::MAX;
    // For an open unknown, one more than its position in `open`.
    let mut state = list![UNSEEN; system.symbols()];
    let mut open: Vec<u32> = Vec::new();
    // An unknown, the terms of its equation that are still to visit, and the lowest state it reaches.
    let mut path = Vec::new();
    let mut blocks = Vec::new();
    for root in wanted {
        let mut entering = (*state.get(root)? == UNSEEN).then_some(root);
        loop {
            if let Some(unknown) = entering.take() {
                let equation = Some(defined_by[unknown]).filter(|&equation| equation != NONE)?;
                open.push(unknown as u32);
                state[unknown] = open.len() as u32;
                path.push((
                    unknown,
                    system.equation(equation as usize).iter(),
                    state[unknown],
                ));
            }
            let Some((unknown, terms, lowest)) = path.last_mut() else {
                break;
            };
            if let Some(term) = terms.next() {
                match state[term.symbol as usize] {
                    UNSEEN => entering = Some(term.symbol as usize),
                    other => *lowest = other.min(*lowest),
                }
                continue;
            }
            let (unknown, lowest) = (*unknown, *lowest);
            path.pop();
            if lowest == state[unknown] {
                let mut unknowns: Vec<u32> = open.drain(lowest as usize - 1..).collect();
                unknowns.sort_unstable();
                unknowns
                    .iter()
                    .for_each(|&member| state[member as usize] = DONE);
                let mut equations: Vec<u32> = unknowns
                    .iter()
                    .map(|&member| defined_by[member as usize])
                    .collect();
                equations.sort_unstable();
                blocks.push(Block {
                    unknowns,
                    equations,
                });
            } else if let Some((.., parent_lowest)) = path.last_mut() {
                *parent_lowest = lowest.min(*parent_lowest);
            }
        }
    }
    Some(blocks)
}
