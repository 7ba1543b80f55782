//! A short, random, linear hash of a shard's bytes.
//!
//! Each byte of a fingerprint is the XOR of some of the shard's bytes, at places that depend only on
//! the seed. So the fingerprints of a stripe's shards are a stripe of the same code, and can be
//! verified and decoded in place of the shards.
//!
//! Each row of 64 bytes is added to a random one of 64 buckets, in each of 8 tables. A damaged row
//! vanishes from a table only if it falls into the one bucket where other damage cancels it. Each
//! byte of the result is then the sum of a random half of the tables' bytes. So any damage that does
//! not depend on the seed is missed with a probability of at most 64^-8 + 2^-48 = 2^-47.

use anyhow::{Result, anyhow};

pub const BYTES: usize = 48;
const ROW_BYTES: usize = 64;
const BUCKETS: usize = 64;
const TABLES: usize = 8;

type Row = [u64; ROW_BYTES / 8];

/// A seed that nobody could have known.
pub fn fresh_seed() -> Result<u64> {
    let seed = ring::rand::generate(&ring::rand::SystemRandom::new());
    let seed = seed.map_err(|_| anyhow!("the system gives no random bytes"))?;
    Ok(u64::from_le_bytes(seed.expose()))
}

/// SplitMix64. It is part of the protocol, so it cannot come from a crate that may change it.
fn next(state: &mut u64) -> u64 {
    *state = state.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let mixed = (*state ^ (*state >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    mixed ^ (mixed >> 31)
}

pub struct Fingerprint {
    random: u64,
    tables: Box<[[Row; BUCKETS]; TABLES]>,
}

impl Fingerprint {
    pub fn new(seed: u64) -> Self {
        Self {
            random: seed,
            tables: Box::new([[Row::default(); BUCKETS]; TABLES]),
        }
    }

    pub fn of(seed: u64, bytes: &[u8]) -> Vec<u8> {
        let mut fingerprint = Self::new(seed);
        fingerprint.add(bytes);
        fingerprint.finish()
    }

    /// All pieces but the last must be multiples of 64 bytes.
    pub fn add(&mut self, piece: &[u8]) {
        let (rows, tail) = piece.as_chunks::<ROW_BYTES>();
        let mut last = [0; ROW_BYTES];
        last[..tail.len()].copy_from_slice(tail);
        rows.iter().for_each(|row| self.add_row(row));
        if !tail.is_empty() {
            self.add_row(&last);
        }
    }

    #[inline(always)]
    fn add_row(&mut self, row: &[u8; ROW_BYTES]) {
        let words = row.as_chunks().0;
        let row: Row = std::array::from_fn(|at| u64::from_le_bytes(words[at]));
        let choices = next(&mut self.random).to_le_bytes();
        for (table, choice) in self.tables.iter_mut().zip(choices) {
            let bucket = &mut table[usize::from(choice) % BUCKETS];
            *bucket = std::array::from_fn(|at| bucket[at] ^ row[at]);
        }
    }

    pub fn finish(mut self) -> Vec<u8> {
        let mut sums = [[0; 8]; BYTES / 8];
        for &word in self.tables.as_flattened().as_flattened() {
            for sums in &mut sums {
                let choices = next(&mut self.random);
                for (bit, sum) in sums.iter_mut().enumerate() {
                    *sum ^= word & ((choices >> bit & 0x0101_0101_0101_0101) * 0xff);
                }
            }
        }
        let fold = |sum: &u64| sum.to_le_bytes().iter().fold(0, |a, b| a ^ b);
        sums.as_flattened().iter().map(fold).collect()
    }
}

#[cfg(test)]
mod tests {
    use regrow::{Code, Context, Verdict};

    use super::*;

    fn stripe(code: &Code, bytes: usize) -> Vec<Vec<u8>> {
        let mut state = 1;
        let shard = |_| (0..bytes).map(|_| next(&mut state) as u8).collect();
        let mut shards: Vec<Vec<u8>> = (0..code.shards()).map(shard).collect();
        let (data, parity) = shards.split_at_mut(code.data_shards());
        code.encode(&mut Context::new(), data, parity).unwrap();
        shards
    }

    #[test]
    fn fingerprints_are_a_stripe_that_names_the_damaged_shard() {
        let code = Code::new("rs k=10 m=4 matrix=backblaze").unwrap();
        let sound = stripe(&code, 5_000);
        let verdict = |seed, shards: &[Vec<u8>]| {
            let prints: Vec<_> = shards.iter().map(|it| Fingerprint::of(seed, it)).collect();
            code.verify(&mut Context::new(), &prints).unwrap()
        };
        // One bit, the last byte, and the same damage in two rows or in all, which plain XOR misses.
        let damages = [vec![0], vec![4_999], vec![7, 71], (0..4_096).collect()];
        for (seed, places) in (0..56).zip(damages.iter().cycle()) {
            let (mut shards, shard) = (sound.clone(), seed as usize / 4);
            assert_eq!(verdict(seed, &shards), Verdict::Consistent);
            places.iter().for_each(|&place| shards[shard][place] ^= 4);
            assert_eq!(verdict(seed, &shards), Verdict::Corrupt(vec![shard]));
        }
    }

    /// Agents of different releases must agree.
    #[test]
    fn the_result_is_fixed_however_the_bytes_are_cut() {
        let bytes: Vec<u8> = (0..1_000).map(|at| (at * 7 + 1) as u8).collect();
        let mut pieces = Fingerprint::new(5);
        bytes.chunks(192).for_each(|piece| pieces.add(piece));
        let whole = Fingerprint::of(5, &bytes);
        assert_eq!(pieces.finish(), whole);
        assert_eq!(crc32c::crc32c(&whole), 3_046_785_826);
    }
}
