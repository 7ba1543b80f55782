//! Sets of a shard's sub-chunks.

use std::ops::Range;

/// Sub-chunks, held as runs that do not touch.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct SubChunks {
    runs: Vec<Run>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Run {
    start: u32,
    len: u32,
    /// The members of earlier runs.
    before: u32,
}

impl SubChunks {
    pub(crate) fn all(count: usize) -> Self {
        Self {
            runs: vec![Run {
                start: 0,
                len: count as u32,
                before: 0,
            }],
        }
    }

    pub(crate) fn from_ascending(members: impl IntoIterator<Item = usize>) -> Self {
        let mut runs: Vec<Run> = Vec::new();
        for (before, member) in members.into_iter().enumerate() {
            match runs.last_mut() {
                Some(run) if run.start + run.len == member as u32 => run.len += 1,
                _ => runs.push(Run {
                    start: member as u32,
                    len: 1,
                    before: before as u32,
                }),
            }
        }
        Self { runs }
    }

    pub(crate) fn len(&self) -> u64 {
        self.runs
            .last()
            .map_or(0, |run| (run.before + run.len).into())
    }

    pub(crate) fn run_count(&self) -> u64 {
        self.runs.len() as u64
    }

    pub(crate) fn run(&self, index: u64) -> Range<u64> {
        let run = self.runs[index as usize];
        run.start.into()..(run.start + run.len).into()
    }

    /// The member that has `index` members before it.
    pub(crate) fn member(&self, index: u64) -> u64 {
        let run = self.runs[self
            .runs
            .partition_point(|run| u64::from(run.before) <= index)
            - 1];
        u64::from(run.start) + index - u64::from(run.before)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = usize> {
        (0..self.run_count())
            .flat_map(|index| self.run(index))
            .map(|member| member as usize)
    }

    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        out.extend((self.runs.len() as u32).to_le_bytes());
        for run in &self.runs {
            out.extend([run.start, run.len].map(u32::to_le_bytes).as_flattened());
        }
    }
}
