//! A *reading* of the files: the shards that follow from one code, when some files are left out and
//! the fewest bytes of the others are taken to be wrong. This gathers facts, and judges nothing.

use std::collections::BTreeSet;

use anyhow::Result;
use regrow::{Code, Context, ErrorKind, Verdict};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::files::Window;
use crate::columns::Corrector;

const SECTOR_BYTES: usize = 512;
/// Decay leaves zeros, ones, or up to this many other wrong bytes in a sector. A sector with more
/// holds *other data*, which someone may have meant to write.
const ROT_BYTES: usize = 16;
/// Each pair of files that is tried costs a search for culprits, so larger codes get no search for a swap.
const MOST_SWAPPED_SYMBOLS: u64 = 64;

/// Whether all bytes that were seen are the same.
#[derive(Clone, Default)]
pub struct Constancy {
    first: Option<u8>,
    varies: bool,
}

impl Constancy {
    pub fn see(&mut self, bytes: &[u8]) {
        self.first = self.first.or(bytes.first().copied());
        self.varies = self.varies || bytes.iter().any(|&byte| Some(byte) != self.first);
    }

    pub fn holds(&self) -> bool {
        !self.varies
    }

    pub fn has_seen_any(&self) -> bool {
        self.first.is_some()
    }
}

/// How a file compares with its shard.
#[derive(Clone, Default)]
pub struct Tally {
    pub wrong_bytes: u64,
    /// Of the file's bytes other than zero, which say nothing of where a file comes from: how many
    /// are the shard's, and how many are not.
    pub own_bytes: u64,
    pub alien_bytes: u64,
    pub has_other_data: bool,
    /// The other shards whose sectors the file holds.
    pub holds: BTreeSet<usize>,
    /// Whether the file is absent or has a bad sector.
    pub has_gap: bool,
    /// These two are of the shard, and not of the file.
    pub digest: u64,
    pub constancy: Constancy,
}

pub struct Reading {
    pub code: Code,
    context: Context,
    pub left_out: Vec<usize>,
    pub tallies: Vec<Tally>,
    /// The offsets at which the files disagree, and do not tell which is wrong.
    pub hard_columns: Vec<u64>,
    /// The shards that a window lacked, if the others did not determine them.
    pub undetermined: Option<Vec<usize>>,
    /// The first window in which a file could be wrong without any check failing.
    pub unchecked_from: Option<u64>,
    /// Whether other data was outvoted with fewer than two spare files to confirm that.
    pub is_narrow: bool,
    /// Whether a file was found wrong where it has the same bytes as all the others.
    pub blames_common_bytes: bool,
    /// If set, the reading is of no use unless it is whole and costs at most this.
    budget: Option<u64>,
}

impl Reading {
    pub fn new(code: &Code, left_out: &[usize]) -> Self {
        Self {
            code: code.clone(),
            context: Context::new(),
            left_out: left_out.into(),
            tallies: vec![Tally::default(); code.shards()],
            hard_columns: Vec::new(),
            undetermined: None,
            unchecked_from: None,
            is_narrow: false,
            blames_common_bytes: false,
            budget: None,
        }
    }

    /// A reading under another code, which stops as soon as it is not whole or exceeds `budget`.
    pub fn rival(&self, code: &Code, budget: u64) -> Self {
        Self {
            budget: Some(budget),
            ..Self::new(code, &self.left_out)
        }
    }

    /// Whether the files disagree in more places than a little decay would explain.
    pub fn is_hopeless(&self) -> bool {
        self.undetermined.is_some() || self.hard_columns.len() > self.most_hard_columns()
    }

    fn most_hard_columns(&self) -> usize {
        if self.budget.is_some() { 0 } else { ROT_BYTES }
    }

    /// Whether it gives every byte of every shard.
    pub fn is_whole(&self) -> bool {
        self.undetermined.is_none() && self.hard_columns.is_empty()
    }

    /// The shards that are not left out, and whose tallies pass `test`.
    pub fn used(&self, test: impl Fn(&Tally) -> bool) -> Vec<usize> {
        let passes = |shard: &usize| !self.left_out.contains(shard) && test(&self.tallies[*shard]);
        (0..self.code.shards()).filter(passes).collect()
    }

    /// How many bytes must have gone wrong, at least.
    pub fn cost(&self) -> u64 {
        let wrong = |shard: usize| self.tallies[shard].wrong_bytes;
        self.used(|_| true).into_iter().map(wrong).sum::<u64>() + self.hard_columns.len() as u64
    }

    pub fn has_same_shards(&self, other: &Self) -> bool {
        (self.tallies.iter().zip(&other.tallies)).all(|(one, other)| one.digest == other.digest)
    }

    /// Takes in what the files hold in a window, and sets `shards` to what they should hold. Says
    /// whether it is worth going on.
    pub fn step(
        &mut self,
        window: Window,
        found: &[Vec<u8>],
        shards: &mut Vec<Vec<u8>>,
    ) -> Result<bool> {
        found.clone_into(shards);
        self.left_out.iter().for_each(|&it| shards[it].clear());
        let present = present_in(shards);
        if self.budget.is_some() && !self.passes_a_probe(shards)? {
            return Ok(false);
        }
        let mut verdict = self.verify(shards)?;
        if !matches!(verdict, Verdict::Consistent | Verdict::Unchecked(_)) {
            let corrections = Corrector {
                most_hard_columns: self.most_hard_columns(),
                code: &self.code,
                context: &mut self.context,
                blocks: shards,
                suspects: &present,
            }
            .run()?;
            let offset = |&column: &usize| window.offset + column as u64;
            self.hard_columns
                .extend(corrections.hard_columns.iter().map(offset));
            if self.is_hopeless() {
                return Ok(false);
            }
            verdict = self.verify(shards)?;
        }
        if matches!(verdict, Verdict::Unchecked(_)) {
            self.unchecked_from.get_or_insert(window.offset);
        }
        if present.is_empty() || !self.complete(shards)? {
            let absent = (0..found.len()).filter(|shard| !present.contains(shard));
            self.undetermined = Some(absent.collect());
            return Ok(false);
        }
        (0..found.len()).for_each(|shard| self.compare(shard, found, shards, &present));
        Ok(self.budget.is_none_or(|budget| self.cost() <= budget))
    }

    /// Whether one column, not of zeros, fits or can be made to. A wrong code seldom passes, and is
    /// spared the search for its first hard column, which is slow if the code is wide or not MDS.
    fn passes_a_probe(&mut self, blocks: &[Vec<u8>]) -> Result<bool> {
        Ok(self.verify(&self.probe(blocks, 1))? != Verdict::Inconsistent)
    }

    /// Two files with which the first columns fit if they trade places, but not as they are.
    pub fn swap_that_fits(&mut self, found: &[Vec<u8>]) -> Result<Option<[usize; 2]>> {
        let mut blocks = self.probe(found, ROT_BYTES);
        self.left_out.iter().for_each(|&it| blocks[it].clear());
        let present = present_in(&blocks);
        let symbols = present.len() as u64 * self.code.sub_chunks();
        if symbols > MOST_SWAPPED_SYMBOLS || self.verify(&blocks)? == Verdict::Consistent {
            return Ok(None);
        }
        for (at, &second) in present.iter().enumerate() {
            for &first in &present[..at] {
                blocks.swap(first, second);
                if self.verify(&blocks)? == Verdict::Consistent {
                    return Ok(Some([first, second]));
                }
                blocks.swap(first, second);
            }
        }
        Ok(None)
    }

    /// Up to so many columns of the blocks, from one that is not of zeros on.
    fn probe(&self, blocks: &[Vec<u8>], columns: usize) -> Vec<Vec<u8>> {
        let first_set = |block: &Vec<u8>| block.iter().position(|&it| it != 0);
        let at = blocks.iter().rev().find_map(first_set).unwrap_or(0);
        let cut = |block: &Vec<u8>| {
            let width = (block.len() / self.code.sub_chunks() as usize).max(1);
            let rows = block.chunks(width);
            rows.flat_map(|row| row[at % width..].iter().take(columns))
                .copied()
                .collect()
        };
        blocks.iter().map(cut).collect()
    }

    fn verify(&mut self, blocks: &[Vec<u8>]) -> Result<Verdict> {
        if present_in(blocks).len() <= self.code.data_shards() {
            return Ok(Verdict::Unchecked(0));
        }
        match self.code.verify(&mut self.context, blocks) {
            Err(error) if error.kind() == ErrorKind::Unrecoverable => Ok(Verdict::Unchecked(0)),
            verdict => Ok(verdict?),
        }
    }

    /// Fills the empty blocks, and says whether the others determine them.
    fn complete(&mut self, blocks: &mut [Vec<u8>]) -> Result<bool> {
        let block_bytes = blocks.iter().map(Vec::len).max().unwrap_or(0);
        let room = |block: &Vec<u8>| vec![0; block_bytes - block.len()];
        let mut rebuilt: Vec<Vec<u8>> = blocks.iter().map(room).collect();
        match self.code.decode(&mut self.context, blocks, &mut rebuilt) {
            Err(error) if error.kind() == ErrorKind::Unrecoverable => return Ok(false),
            result => result?,
        }
        for (block, rebuilt) in blocks.iter_mut().zip(rebuilt) {
            block.extend(rebuilt);
        }
        Ok(true)
    }

    fn compare(&mut self, shard: usize, found: &[Vec<u8>], shards: &[Vec<u8>], present: &[usize]) {
        let (tally, is_used) = (&mut self.tallies[shard], present.contains(&shard));
        tally.digest = xxh3_64_with_seed(&shards[shard], tally.digest);
        tally.constancy.see(&shards[shard]);
        tally.has_gap |= found[shard].is_empty();
        if is_used && found[shard] == shards[shard] {
            tally.own_bytes += found[shard].len() as u64;
            return;
        }
        for (number, sector) in found[shard].chunks(SECTOR_BYTES).enumerate() {
            let at = number * SECTOR_BYTES..number * SECTOR_BYTES + sector.len();
            let right = |shard: usize| &shards[shard][at.clone()];
            let wrong_bytes = count(sector, right(shard), |is, right| is != right);
            tally.wrong_bytes += wrong_bytes as u64;
            tally.own_bytes += count(sector, right(shard), is_telling_match) as u64;
            if wrong_bytes == 0 {
                continue;
            }
            tally.alien_bytes +=
                count(sector, right(shard), |is, right| is != right && is != 0) as u64;
            let is_held = |other: &usize| {
                let differing = count(sector, right(*other), |is, right| is != right);
                differing < wrong_bytes.min(ROT_BYTES + 1)
                    && count(sector, right(*other), is_telling_match) > differing
                    && !is_constant(right(*other))
            };
            tally.holds.extend((0..shards.len()).filter(is_held));

            let is_common = |&byte: &usize| {
                let is_alike = |&other: &usize| found[other][byte] == found[shard][byte];
                found[shard][byte] != shards[shard][byte] && present.iter().all(is_alike)
            };
            self.blames_common_bytes |=
                is_used && 2 * at.clone().filter(is_common).count() > wrong_bytes;

            let is_written = |is: u8, right: u8| is != right && is != 0 && is != 0xff;
            if !is_used || count(sector, right(shard), is_written) <= ROT_BYTES {
                continue;
            }
            tally.has_other_data = true;
            // A constant parity may have been wiped, and the data then rebuilt from it.
            let k = self.code.data_shards();
            let confirms = |&&other: &&usize| {
                let theirs = &found[other][at.clone()];
                count(theirs, right(other), |is, right| is != right) <= ROT_BYTES
                    && (other < k || !is_constant(right(other)))
            };
            // Without the MDS property, a count of files does not tell how many checks there are.
            self.is_narrow = self.is_narrow
                || !self.code.capabilities().is_mds
                || present.iter().filter(confirms).count() < k + 2;
        }
    }
}

fn present_in(blocks: &[Vec<u8>]) -> Vec<usize> {
    Vec::from_iter((0..blocks.len()).filter(|&shard| !blocks[shard].is_empty()))
}

fn is_constant(bytes: &[u8]) -> bool {
    bytes.iter().all(|&byte| byte == bytes[0])
}

fn is_telling_match(is: u8, right: u8) -> bool {
    is == right && is != 0
}

/// How many pairs of bytes of two sectors pass `test`. A narrow sum lets the compiler vectorise it.
fn count(found: &[u8], right: &[u8], test: impl Fn(u8, u8) -> bool) -> usize {
    let passes = (found.iter().zip(right)).map(|(&is, &right)| u16::from(test(is, right)));
    passes.fold(0, u16::wrapping_add).into()
}
