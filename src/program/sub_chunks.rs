//! Sets of a shard's sub-chunks.

use std::ops::Range;

use crate::base::Result;
use crate::base::memory::{Vec, list};
use crate::base::wire::{Reader, put, require};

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
        Self::range(0..count)
    }

    /// The range must not be empty.
    pub(crate) fn range(range: Range<usize>) -> Self {
        Self {
            runs: list![Run {
                start: range.start as u32,
                len: range.len() as u32,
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

    #[inline]
    pub(crate) fn len(&self) -> u64 {
        self.runs
            .last()
            .map_or(0, |run| (run.before + run.len).into())
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        self.runs.heap_bytes()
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
        put(out, self.runs.len());
        self.runs
            .iter()
            .flat_map(|run| [run.start, run.len])
            .for_each(|number| put(out, number));
    }

    pub(crate) fn read(reader: &mut Reader, sub_chunks: usize) -> Result<Self> {
        const BAD: &str = "its sub-chunks are out of order or do not exist";
        let (mut earliest, mut members) = (0, 0);
        let runs = reader.list(sub_chunks, |reader| {
            let start = reader.index(sub_chunks, BAD)?;
            let len = reader.number(sub_chunks - start, BAD)?;
            require(start >= earliest && len > 0, BAD)?;
            (earliest, members) = (start + len + 1, members + len);
            Ok(Run {
                start: start as u32,
                len: len as u32,
                before: (members - len) as u32,
            })
        })?;
        require(!runs.is_empty(), BAD)?;
        Ok(Self { runs })
    }
}
