//! Turns the state that won the search into a scheme.
//!
//! The search has eliminated, so its rows are dense, and would make a slow rebuild. The rebuild
//! solves the pivot rows as they were before the elimination: a sparse, square system.
//!
//! That system names sub-chunks of the helpers, but only their payloads arrive. So the rebuild
//! pretends that each payload row is the first sub-chunk in its sum, and that the helper's other
//! sub-chunks are zero. Such a shard would have sent the same payload. The lost sub-chunks depend on
//! the payloads alone, so they come out right, although the other unknowns do not.

use super::Goal;
use super::state::State;
use super::subsystem::Subsystem;
use crate::base::memory::{Vec, boxed, list};
use crate::base::{Result, Strategy};
use crate::codes::{Payload, Scheme};
use crate::linear::{System, Term, TiledRow};
use crate::program::{Builder, Layout, Role, solve};

pub(super) fn scheme<'a>(
    subsystem: Subsystem<'a>,
    goal: &Goal,
    [before, last]: [State; 2],
) -> Result<Scheme<'a>> {
    let (shape, mut rows) = (
        subsystem.shape(),
        Vec::from_iter(&last.payloads(&subsystem)?.rows),
    );
    rows.sort_unstable_by_key(|row| subsystem.symbol(row.0));
    let terms = |(lead, rest): &&(usize, TiledRow)| {
        let rest = rest.terms().map(|term| (term.symbol as usize, term.factor));
        let term = |(column, factor)| Term {
            symbol: subsystem.symbol(column) as u32,
            factor,
        };
        rest.chain([(*lead, 1)]).map(term).collect()
    };
    let (mut payloads, mut leads) = (Vec::new(), Vec::<Vec<usize>>::new());
    for rows in rows.chunk_by(|a, b| a.0 / subsystem.width == b.0 / subsystem.width) {
        let basis: Vec<Vec<Term>> = rows.iter().map(terms).collect();
        let shard = rows[0].0 / subsystem.width;
        payloads.push(Payload::combining(shard, shape, &basis));
        leads.push(rows.iter().map(|row| row.0).collect());
    }

    let (lost, wanted) = (goal.loss.lost.clone(), goal.constraints.wanted(shape));
    let rebuild = boxed(move || {
        let mut builder = Builder::new(
            Layout::Plain,
            leads.iter().map(|leads| leads.len() as u32),
            lost.iter().map(|_| wanted.len() as u32),
        );
        // A column can lead a payload's row and be a pivot too, so pivots get symbols of their own.
        let columns = subsystem.columns();
        let mut roles = list![Role::Zero; 2 * columns];
        for (input, leads) in leads.iter().enumerate() {
            for (row, &lead) in leads.iter().enumerate() {
                roles[lead] = Role::Known(builder.input(input).plus(row));
            }
        }
        for &(_, column) in &last.pivots {
            let index = subsystem.symbol(column) % shape.sub_chunks;
            roles[columns + column] = match lost.binary_search(&(column / subsystem.width)) {
                Ok(output) if wanted.contains(&index) => {
                    Role::Wanted(builder.output(output).plus(index - wanted.start))
                }
                _ => Role::Unknown,
            };
        }
        let original = |pivot: &(usize, usize)| subsystem.row(last.equations[pivot.0]);
        let mut changed: Vec<TiledRow> = last.pivots.iter().map(original).cloned().collect();
        before.payloads(&subsystem)?.change(&mut changed)?;
        let mut system = System::default();
        for (pivot, changed) in last.pivots.iter().zip(&changed) {
            let known = original(pivot).terms().map(|it| (0, it));
            let terms = known.chain(changed.terms().map(|it| (columns, it)));
            let terms = terms.map(|(first, it)| (first + it.symbol as usize, it.factor));
            system.push(terms.filter(|term| roles[term.0] != Role::Zero));
        }
        Ok(solve(&mut builder, &system, roles)?.then(|| builder.finish()))
    });
    Ok(Scheme {
        strategy: Strategy::Pooled,
        payloads,
        rebuild,
    })
}
