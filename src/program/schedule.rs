//! When a program should ask for memory, and which of its results can bypass the cache.
//!
//! A program over many rows jumps between more places than the processor can follow, and alternates
//! between steps that wait for memory and steps that only compute. So each step fetches some rows that
//! later ones will need, in proportion to its own time, which keeps the memory busy throughout.

use super::builder::step_cost;
use super::{Layout, Program, Slot, Step};

/// A row counts as evicted once this many others have been fetched after it.
const CACHED_ROWS: u32 = 160;
/// How many rows the fetching runs ahead, at least and at most.
const LEAD_ROWS: (usize, usize) = (8, 64);
/// A program over more rows than this is slow for other reasons.
const MAX_ROWS: usize = 1 << 21;

#[derive(Clone, Debug, Default)]
pub(super) struct Schedule {
    /// The rows that have to come from memory, in the order of their use.
    pub rows: Vec<Slot>,
    /// For each step, how many of those are to be under way when it ends. Past the last they carry on
    /// with the next block. Empty for programs that this does not suit.
    pub fetched: Vec<u32>,
    /// For each step, whether it writes only outputs that no step reads.
    pub is_final: Vec<bool>,
}

impl Schedule {
    pub(super) fn of(program: &Program) -> Self {
        let outer = program.inputs + program.outputs;
        let total: usize = program.rows[..outer]
            .iter()
            .map(|&rows| rows as usize)
            .sum();
        let inputs = |step: &Step| &program.operands(step)[..step.tile.inputs()];
        let outputs = |step: &Step| &program.operands(step)[step.tile.inputs()..];
        let is_simple = program.layout == Layout::Plain
            && program.steps.iter().all(|step| step.axes.is_empty());
        if !is_simple || program.steps.len() < 2 || total > MAX_ROWS {
            let is_output = |slot: &Slot| (program.inputs..outer).contains(&(slot.buffer as usize));
            let reads_outputs = program.steps.iter().flat_map(inputs).any(is_output);
            let is_final = |step| !reads_outputs && outputs(step).iter().all(is_output);
            return Self {
                is_final: program.steps.iter().map(is_final).collect(),
                ..Self::default()
            };
        }

        let first =
            |next: &mut usize, &rows: &u32| Some(std::mem::replace(next, *next + rows as usize));
        let firsts: Vec<usize> = program.rows[..outer].iter().scan(0, first).collect();
        let number = |slot: &Slot| {
            firsts
                .get(slot.buffer as usize)
                .map(|first| first + slot.row as usize)
        };
        let mut is_read = vec![false; total];
        program
            .steps
            .iter()
            .flat_map(inputs)
            .filter_map(number)
            .for_each(|row| is_read[row] = true);

        let mut schedule = Self::default();
        let (mut last_used, mut needed, mut times) = (vec![None; total], Vec::new(), vec![0]);
        for step in &program.steps {
            let is_final = outputs(step)
                .iter()
                .all(|slot| number(slot).is_some_and(|row| !is_read[row]));
            let touched = if is_final {
                inputs(step)
            } else {
                program.operands(step)
            };
            for (slot, row) in touched
                .iter()
                .filter_map(|slot| Some((slot, number(slot)?)))
            {
                let now = schedule.rows.len() as u32;
                if last_used[row]
                    .replace(now)
                    .is_none_or(|then| now - then > CACHED_ROWS)
                {
                    schedule.rows.push(*slot);
                }
            }
            schedule.is_final.push(is_final);
            needed.push(schedule.rows.len());
            let cost = step_cost(
                step.tile.inputs(),
                step.tile.outputs(),
                step.tile.summed().is_some(),
            );
            times.push(times[times.len() - 1] + cost);
        }
        let (count, steps) = (schedule.rows.len(), needed.len());
        let even = |step: usize| count * times[step + 1] / times[steps];
        let due = |step: usize| needed.get(step + 1).copied().unwrap_or(count + needed[0]);
        let behind = (0..steps)
            .map(|step| due(step).saturating_sub(even(step)))
            .max()
            .unwrap_or(0);
        let lead = behind.clamp(LEAD_ROWS.0, LEAD_ROWS.1);
        let fetched = |step: usize| (even(step) + lead).max(due(step)).min(2 * count) as u32;
        schedule.fetched = (0..steps).map(fetched).collect();
        schedule
    }
}
