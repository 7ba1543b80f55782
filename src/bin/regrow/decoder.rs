//! Getting the data blocks of a store's stripes.

use std::collections::BTreeSet;

use anyhow::Result;
use regrow::{Context, ErrorKind};

use crate::columns::Corrector;
use crate::layout::{Row, Stripe};
use crate::rescue::rescue;
use crate::store::Store;

pub struct Decoder<'a> {
    store: &'a Store,
    context: Context,
    /// For each shard, its block as it was read or else as it was rebuilt. Both may be empty.
    read: Vec<Vec<u8>>,
    rebuilt: Vec<Vec<u8>>,
    pub bad_shards: BTreeSet<usize>,
    /// Whether blocks that were taken on trust have contradicted each other.
    pub saw_disagreement: bool,
}

impl<'a> Decoder<'a> {
    pub fn new(store: &'a Store) -> Self {
        Self {
            store,
            context: Context::new(),
            read: vec![Vec::new(); store.code.shards()],
            rebuilt: vec![Vec::new(); store.code.shards()],
            bad_shards: BTreeSet::new(),
            saw_disagreement: false,
        }
    }

    /// The latest stripe's data blocks, padding included. A lost one is empty or short.
    pub fn blocks(&self) -> impl Iterator<Item = &[u8]> {
        let pairs = self.read.iter().zip(&self.rebuilt);
        pairs
            .take(self.store.code.data_shards())
            .map(|(read, rebuilt)| &if read.is_empty() { rebuilt } else { read }[..])
    }

    fn clear(&mut self) {
        (self.read.iter_mut().chain(&mut self.rebuilt)).for_each(Vec::clear);
    }

    /// Gets a stripe's data blocks from those that match `row`. If some are lost, it returns why.
    pub fn decode(&mut self, stripe: Stripe, row: Option<&Row>) -> Result<Option<anyhow::Error>> {
        let store = self.store;
        self.clear();
        let Some(row) = row else {
            return Ok(Some(store.without_checksums(stripe)));
        };
        let mut bad = Vec::new();
        // A code that is not MDS may need more than k shards.
        for shard in 0..store.code.shards() {
            if !store.read_block(shard, stripe, row, &mut self.read[shard]) {
                bad.push(shard);
                self.bad_shards.insert(shard);
            } else if self.rebuild(stripe)? {
                return Ok(None);
            }
        }
        rescue(store, stripe, row, &mut self.read, &mut bad)?;
        Ok((!self.rebuild(stripe)?).then(|| store.beyond_repair(stripe, &bad)))
    }

    /// Takes each shard's file at its name, and says whether blocks that agree gave the data blocks.
    /// Nothing vouches for those.
    pub fn decode_on_trust(&mut self, stripe: Stripe, left_out: Option<usize>) -> Result<bool> {
        let code = &self.store.code;
        self.clear();
        let mut present = Vec::new();
        for (shard, block) in self.read.iter_mut().enumerate() {
            block.resize(stripe.block_bytes, 0);
            if Some(shard) != left_out && self.store.read(shard, stripe.block_offset, block) {
                present.push(shard);
            } else {
                block.clear();
            }
        }
        let corrector = Corrector {
            code,
            context: &mut Context::new(),
            blocks: &mut self.read,
            suspects: &present,
            most_hard_columns: 0,
        };
        if present.len() > code.data_shards() && !corrector.run()?.hard_columns.is_empty() {
            self.saw_disagreement = true;
            return Ok(false);
        }
        self.rebuild(stripe)
    }

    /// Gets as much as there is of the data blocks of a stripe that has no row, all on trust.
    pub fn salvage_on_trust(&mut self, stripe: Stripe) -> Result<()> {
        if self.decode_on_trust(stripe, None)? {
            return Ok(());
        }
        for (shard, block) in self.read.iter_mut().enumerate() {
            let length = self.store.length(shard).unwrap_or(0);
            let there = length.saturating_sub(stripe.block_offset);
            block.resize(there.min(stripe.block_bytes as u64) as usize, 0);
            if !self.store.read(shard, stripe.block_offset, block) {
                block.clear();
            }
        }
        Ok(())
    }

    /// Says whether the blocks that were read give the other data blocks.
    fn rebuild(&mut self, stripe: Stripe) -> Result<bool> {
        let data_shards = self.store.code.data_shards();
        if self.read.iter().filter(|block| !block.is_empty()).count() < data_shards {
            return Ok(false);
        }
        for (read, rebuilt) in self.read.iter().zip(&mut self.rebuilt).take(data_shards) {
            rebuilt.resize(stripe.block_bytes - read.len(), 0);
        }
        match (self.store.code).decode(&mut self.context, &self.read, &mut self.rebuilt) {
            Err(error) if error.kind() == ErrorKind::Unrecoverable => {
                self.rebuilt.iter_mut().for_each(Vec::clear);
                Ok(false)
            }
            result => Ok(result.map(|()| true)?),
        }
    }
}
