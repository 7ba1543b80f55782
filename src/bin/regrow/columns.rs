//! Correcting wrong bytes one *column* at a time: the bytes at one offset in every sub-chunk of every
//! block. Each column is a stripe too, so many blocks may be wrong if few are in any one column.

use std::collections::BTreeSet;
use std::ops::Range;

use anyhow::Result;
use regrow::{Code, Context, ErrorKind, Verdict};

/// The most of each block that is copied for the library to check at a time.
const WINDOW_BYTES: usize = 64 << 10;

#[derive(Default)]
pub struct Corrections {
    /// The blocks that were changed.
    pub shards: BTreeSet<usize>,
    /// The columns that are wrong in too many blocks for the code to say which.
    pub hard_columns: Vec<usize>,
}

pub struct Corrector<'a> {
    pub code: &'a Code,
    pub context: &'a mut Context,
    /// One for each shard, which is empty if it is absent.
    pub blocks: &'a mut [Vec<u8>],
    /// The only shards that may be found wrong.
    pub suspects: &'a [usize],
    /// It gives up at one more.
    pub most_hard_columns: usize,
}

impl Corrector<'_> {
    pub fn run(mut self) -> Result<Corrections> {
        let mut found = Corrections::default();
        let (width, sub_chunks) = (self.width(), self.code.sub_chunks() as usize);
        let step = (WINDOW_BYTES / sub_chunks).max(1);
        for start in (0..width).step_by(step) {
            self.correct(start..width.min(start + step), &mut found)?;
        }
        Ok(found)
    }

    /// Of a sub-chunk.
    fn width(&self) -> usize {
        let block_bytes = self.blocks.iter().map(Vec::len).max();
        block_bytes.unwrap_or(0) / self.code.sub_chunks() as usize
    }

    /// Halves `columns` until few enough blocks are wrong in them, and decodes those from the rest.
    fn correct(&mut self, columns: Range<usize>, found: &mut Corrections) -> Result<()> {
        if found.hard_columns.len() > self.most_hard_columns {
            return Ok(());
        }
        if let Some(wrong) = self.try_to_correct(&columns)? {
            found.shards.extend(wrong);
        } else if columns.len() == 1 {
            found.hard_columns.push(columns.start);
        } else {
            let middle = columns.start.midpoint(columns.end);
            self.correct(columns.start..middle, found)?;
            self.correct(middle..columns.end, found)?;
        }
        Ok(())
    }

    fn try_to_correct(&mut self, columns: &Range<usize>) -> Result<Option<Vec<usize>>> {
        let width = self.width();
        let cut = |block: &Vec<u8>| {
            let pieces = block.chunks(width).map(|row| &row[columns.clone()]);
            pieces.collect::<Vec<_>>().concat()
        };
        let mut have: Vec<Vec<u8>> = self.blocks.iter().map(cut).collect();
        let wrong = match self.code.verify(self.context, &have) {
            Ok(Verdict::Consistent | Verdict::Unchecked(_)) => return Ok(Some(Vec::new())),
            Ok(Verdict::Corrupt(wrong)) if wrong.iter().all(|s| self.suspects.contains(s)) => wrong,
            Err(error) if error.kind() == ErrorKind::NoMemory => return Err(error.into()),
            _ => return Ok(None),
        };
        let mut want = vec![Vec::new(); have.len()];
        for &shard in &wrong {
            want[shard] = std::mem::take(&mut have[shard]);
        }
        match self.code.decode(self.context, &have, &mut want) {
            Err(error) if error.kind() == ErrorKind::Unrecoverable => return Ok(None),
            result => result?,
        }
        for &shard in &wrong {
            let rows = self.blocks[shard].chunks_mut(width);
            for (row, piece) in rows.zip(want[shard].chunks(columns.len())) {
                row[columns.clone()].copy_from_slice(piece);
            }
        }
        Ok(Some(wrong))
    }
}
