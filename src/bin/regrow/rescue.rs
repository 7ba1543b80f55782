//! A second look at a stripe that has too many bad blocks to rebuild from the rest.
//!
//! A bad block may be whole under another name, or wrong in only a few bytes. Whatever is found here
//! counts only if it matches the block's checksum.

use anyhow::Result;
use regrow::Context;
use xxhash_rust::xxh3::xxh3_64;

use crate::columns::Corrector;
use crate::layout::{Row, Stripe};
use crate::store::Store;

/// With more columns than this beyond correction, the damage is not a few stray bytes.
const MAX_HARD_COLUMNS: usize = 64;
/// What may be hashed in guessing a stripe's wrong bytes: a second or two of work.
const MAX_GUESS_BYTES: u64 = 16 << 30;

/// Fills those of a stripe's `bad` blocks that it can, and takes them off the list.
///
/// The other blocks must be sound. Returns each source that held another's block, with that shard.
pub fn rescue(
    store: &Store,
    stripe: Stripe,
    row: &Row,
    blocks: &mut [Vec<u8>],
    bad: &mut Vec<usize>,
) -> Result<Vec<(usize, usize)>> {
    let (mut misnamed, mut block) = (Vec::new(), vec![0; stripe.block_bytes]);
    for source in 0..store.paths().len() {
        if !store.read(source, stripe.block_offset, &mut block) {
            continue;
        }
        let checksum = xxh3_64(&block);
        if bad.contains(&source) && !Row::lists(row.bytes(), &block) {
            blocks[source].clone_from(&block);
        }
        for shard in bad.extract_if(.., |shard| row.has(*shard, checksum)) {
            blocks[shard].clone_from(&block);
            misnamed.push((source, shard));
        }
    }
    let present = blocks.iter().filter(|block| !block.is_empty()).count();
    // It takes two spare blocks to say which byte of a column is wrong.
    if !bad.is_empty() && present >= store.code.data_shards() + 2 {
        let width = stripe.block_bytes / store.code.sub_chunks() as usize;
        let corrector = Corrector {
            code: &store.code,
            context: &mut Context::new(),
            blocks,
            suspects: bad,
            most_hard_columns: MAX_HARD_COLUMNS,
        };
        let hard_columns = corrector.run()?.hard_columns;
        if hard_columns.len() <= MAX_HARD_COLUMNS {
            guess(row, blocks, bad, &hard_columns, width);
        }
        bad.retain(|&shard| !row.matches(shard, &blocks[shard]));
    }
    bad.iter().for_each(|&shard| blocks[shard].clear());
    Ok(misnamed)
}

/// Errors at different offsets can share a column. If a block is left with one wrong byte in the
/// hard columns, trying every value of each against the checksum finds it.
fn guess(row: &Row, blocks: &mut [Vec<u8>], bad: &[usize], hard_columns: &[usize], width: usize) {
    let mut budget = MAX_GUESS_BYTES;
    for &shard in bad {
        let block = &mut blocks[shard];
        let places = hard_columns.len() * (block.len() / width);
        let cost = places as u64 * block.len() as u64 * 256;
        if cost > budget {
            return;
        }
        budget -= cost;
        let starts = (0..block.len()).step_by(width);
        let places = starts.flat_map(|start| hard_columns.iter().map(move |at| start + at));
        'block: for place in places {
            // The last step brings the byte back to what it was.
            for _ in 0..=u8::MAX {
                if row.matches(shard, block) {
                    break 'block;
                }
                block[place] = block[place].wrapping_add(1);
            }
        }
    }
}
