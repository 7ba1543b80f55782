//! Making again the rows of which no file has a sound copy, as when every shard's end is cut off.
//!
//! The data of those stripes is guessed, and the guesses count only if the whole file then matches
//! the manifest's checksum.

use std::collections::BTreeMap;

use anyhow::Result;
use regrow::Context;
use xxhash_rust::xxh3::Xxh3;

use crate::decoder::Decoder;
use crate::layout::{Row, Stripe};
use crate::store::Store;

/// Guesses that the file's checksum has vouched for.
pub struct Remade {
    /// The shard that is left out of stripes whose blocks disagree.
    suspect: Option<usize>,
    /// By stripe. Whole rows could outgrow the memory, so each is made again when it is needed.
    seals: BTreeMap<u64, u64>,
}

impl Remade {
    pub fn find(store: &Store) -> Result<Option<Self>> {
        let mut decoder = Decoder::new(store);
        let mut found = Self::attempt(store, &mut decoder, None)?;
        for suspect in 0..store.code.shards() {
            if found.is_none() && decoder.saw_disagreement {
                found = Self::attempt(store, &mut decoder, Some(suspect))?;
            }
        }
        Ok(found)
    }

    fn attempt(
        store: &Store,
        decoder: &mut Decoder,
        suspect: Option<usize>,
    ) -> Result<Option<Self>> {
        let (mut hash, mut seals) = (Xxh3::new(), BTreeMap::new());
        for stripe in store.stripes() {
            if let Some(row) = store.stored_row(stripe) {
                if decoder.decode(stripe, Some(&row))?.is_some() {
                    return Ok(None);
                }
            } else if let Some(row) = guess(store, decoder, stripe, suspect)? {
                seals.insert(stripe.index, row.stored_seal());
            } else {
                return Ok(None);
            }
            for (block, bytes) in decoder.blocks().zip(stripe.data_lengths()) {
                hash.update(&block[..bytes]);
            }
        }
        let is_vouched_for = hash.digest() == store.manifest.file_checksum;
        Ok(is_vouched_for.then_some(Self { suspect, seals }))
    }

    pub fn row(&self, store: &Store, stripe: Stripe) -> Result<Option<Row>> {
        let row = guess(store, &mut Decoder::new(store), stripe, self.suspect)?;
        Ok(row.filter(|row| self.seals.get(&stripe.index) == Some(&row.stored_seal())))
    }
}

/// Leaves the likeliest data blocks in the decoder, and returns the row that they call for.
fn guess(
    store: &Store,
    decoder: &mut Decoder,
    stripe: Stripe,
    suspect: Option<usize>,
) -> Result<Option<Row>> {
    let (code, id) = (&store.code, store.manifest.checksum());
    let voted = Row::unsealed(&store.voted_row(stripe), code.shards(), id, stripe.index);
    let is_found = decoder.decode(stripe, voted.as_ref())?.is_none()
        || decoder.decode_on_trust(stripe, None)?
        || suspect.is_some() && decoder.decode_on_trust(stripe, suspect)?;
    if !is_found {
        return Ok(None);
    }
    // The file's checksum covers neither the padding nor the parities, so they are made afresh.
    let mut blocks = vec![vec![0; stripe.block_bytes]; code.shards()];
    let found = decoder.blocks().zip(stripe.data_lengths());
    for (block, (data, bytes)) in blocks.iter_mut().zip(found) {
        block[..bytes].copy_from_slice(&data[..bytes]);
    }
    let (data, parity) = blocks.split_at_mut(code.data_shards());
    code.encode(&mut Context::new(), data, parity)?;
    let checksums = Row::checksums(blocks.iter());
    Ok(Some(Row::seal(checksums, id, stripe.index)))
}
