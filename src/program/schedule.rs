//! When a program should ask for memory.
//!
//! A program over many rows jumps between more places than the processor can follow, and alternates
//! between steps that wait for memory and steps that only compute. So each step fetches some rows that
//! later ones will need, in proportion to its own time, which keeps the memory busy throughout.

use super::builder::step_cost;
use super::{Layout, Program, Slot, Step};
use crate::base::memory::{Vec, joined, list};

/// A row counts as evicted once this many others have been fetched after it.
const CACHED_ROWS: u32 = 160;
/// How many rows the fetching runs ahead, at least and at most.
const LEAD_ROWS: (usize, usize) = (8, 64);
/// A program over more rows than this is slow for other reasons.
const MAX_ROWS: usize = 1 << 21;

#[derive(Clone, Debug, Default)]
pub(crate) struct Schedule {
    /// The rows that have to come from memory, in the order of their use.
    pub rows: Vec<Slot>,
    /// For each step, how many of those are to be under way when it ends. Past the last they carry on
    /// with the next block. Empty for programs that this does not suit.
    pub fetched: Vec<u32>,
}

impl Schedule {
    pub(super) fn of(program: &Program, is_final: &[bool]) -> Self {
        let outer = program.inputs + program.outputs;
        let total: usize = program.rows[..outer]
            .iter()
            .map(|&rows| rows as usize)
            .sum();
        let inputs = |step: &Step| &program.operands(step)[..step.tile.inputs()];
        let is_simple = program.layout == Layout::Plain
            && program.steps.iter().all(|step| step.axes.is_empty());
        if !is_simple || program.steps.len() < 2 || total > MAX_ROWS {
            return Self::default();
        }

        let first =
            |next: &mut usize, &rows: &u32| Some(std::mem::replace(next, *next + rows as usize));
        let firsts: Vec<usize> = program.rows[..outer].iter().scan(0, first).collect();
        let number = |slot: &Slot| {
            firsts
                .get(slot.buffer as usize)
                .map(|first| first + slot.row as usize)
        };

        let mut schedule = Self::default();
        let (mut last_used, mut needed, mut costs) = (list![None; total], Vec::new(), Vec::new());
        for (step, &is_final) in program.steps.iter().zip(is_final) {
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
            needed.push(schedule.rows.len());
            let tile = &step.tile;
            costs.push(step_cost(
                tile.inputs(),
                tile.outputs(),
                tile.summed().is_some(),
            ));
        }
        schedule.fetched = pace(&needed, &costs);
        schedule
    }
}

/// [`Schedule::fetched`] for steps that take `costs` in time, and that have used `needed` rows by
/// their ends.
fn pace(needed: &[usize], costs: &[usize]) -> Vec<u32> {
    let block_rows = needed[needed.len() - 1];
    let block_time: usize = costs.iter().sum();

    // At a steady rate, this many rows are under way when each step ends.
    let mut time = 0;
    let steady: Vec<usize> = (costs.iter())
        .map(|cost| {
            time += cost;
            block_rows * time / block_time
        })
        .collect();
    // This many must be, for the next step. After the last comes the first of the next block.
    let due: Vec<usize> = joined([&needed[1..], &[block_rows + needed[0]]]);
    let steps = || steady.iter().zip(&due);

    // The steady rate gets a head start that covers its worst shortfall, as far as the cache allows.
    // A step that is still short catches up at once, but none reaches past the next block.
    let shortfalls = steps().map(|(steady, due)| due.saturating_sub(*steady));
    let lead = shortfalls
        .max()
        .unwrap_or(0)
        .clamp(LEAD_ROWS.0, LEAD_ROWS.1);
    steps()
        .map(|(steady, &due)| (steady + lead).max(due).min(2 * block_rows) as u32)
        .collect()
}
