//! A slow decoder that tries every file on disk. It shares no code with the command.

use std::collections::{BTreeMap, BTreeSet};

use itertools::Itertools;
use regrow::{Code, Context};

/// What is decoded as one. It is long enough that wrong bytes never pass by chance.
const CELL_BYTES: usize = 32;

/// The bytes of every file, by path.
pub type Disk = BTreeMap<String, Vec<u8>>;

fn multiply(mut a: u8, b: u8) -> u8 {
    let mut product = 0;
    for bit in 0..8 {
        product ^= a * (b >> bit & 1);
        a = (a << 1) ^ ((a >> 7) * 0x1d);
    }
    product
}

pub struct Decoder {
    /// For each shard, the factor of each data shard.
    generator: Vec<Vec<u8>>,
}

impl Decoder {
    pub fn new(code: &Code) -> Self {
        let k = code.data_shards();
        let unit = |shard| Vec::from_iter((0..k).map(|at| u8::from(at == shard)));
        let mut generator = Vec::from_iter((0..code.shards()).map(unit));
        let (data, parity) = generator.split_at_mut(k);
        code.encode(&mut Context::new(), data, parity).unwrap();
        Self { generator }
    }

    pub fn byte(&self, shard: usize, data: &[Vec<u8>], at: usize) -> u8 {
        let terms = self.generator[shard].iter().zip(data);
        terms.fold(0, |sum, (&factor, data)| sum ^ multiply(data[at], factor))
    }

    pub fn encode(&self, data: &[Vec<u8>]) -> Vec<Vec<u8>> {
        let shard = |shard| Vec::from_iter((0..data[0].len()).map(|at| self.byte(shard, data, at)));
        (0..self.generator.len()).map(shard).collect()
    }

    /// The data, by Gauss-Jordan elimination, if these shards determine it.
    pub fn decode(&self, shards: &[(usize, &[u8])]) -> Option<Vec<Vec<u8>>> {
        let equation = |&(shard, bytes): &(usize, &[u8])| [&self.generator[shard], bytes].concat();
        let (mut rows, k) = (shards.iter().map(equation).collect_vec(), shards.len());
        for column in 0..k {
            let pivot = (column..k).find(|&row| rows[row][column] != 0)?;
            rows.swap(column, pivot);
            let inverse = (1..=255).find(|&it| multiply(it, rows[column][column]) == 1)?;
            let pivot = rows[column].iter().map(|&it| multiply(it, inverse));
            let pivot = pivot.collect_vec();
            for row in &mut rows {
                let factor = row[column];
                (row.iter_mut().zip(&pivot)).for_each(|(it, &by)| *it ^= multiply(by, factor));
            }
            rows[column] = pivot;
        }
        Some(rows.into_iter().map(|row| row[k..].to_vec()).collect())
    }

    /// The offsets of the cells that some k files decode rightly. Each file, be it kept, a draft or
    /// under another name, is tried as each shard.
    pub fn recoverable(&self, disk: &Disk, truth: &[Vec<u8>]) -> BTreeSet<usize> {
        let (k, bytes) = (self.generator[0].len(), truth[0].len());
        let decodes = |&start: &usize| {
            let cell = start..bytes.min(start + CELL_BYTES);
            // Decoding is one to one, so a set with a wrong cell in it need not be solved.
            let found = |shard: usize| {
                let mut cells = disk.values().filter_map(|file| file.get(cell.clone()));
                Some((shard, cells.find(|it| **it == truth[shard][cell.clone()])?))
            };
            let right = truth[..k].iter().map(|it| it[cell.clone()].to_vec());
            let right = Some(right.collect_vec());
            let mut sets = (0..truth.len()).filter_map(found).combinations(k);
            sets.any(|set| self.decode(&set) == right)
        };
        (0..bytes).step_by(CELL_BYTES).filter(decodes).collect()
    }
}
