//! Partial sums: a rebuild is linear, so payloads can be folded in wherever and whenever they meet.

use xxhash_rust::xxh3::xxh3_64;

use crate::buffers::{PerShard, check_count, check_length};
use crate::plan::Span;
use crate::{Buffer, Context, Error, MAX_SHARDS, Plan, Result, Window};

const MAGIC: [u8; 8] = *b"RGRWSUM1";
const HEADER_BYTES: usize = 64;

/// What a sum says of itself. The lost shards follow it, in ascending order.
#[derive(Clone, Copy)]
struct Header {
    /// A hash of the plan and the window.
    tag: u64,
    /// A bit for each shard whose payload is in the sum.
    shards: [u8; MAX_SHARDS / 8],
}

impl Header {
    fn has(&self, shard: usize) -> bool {
        self.shards[shard / 8] >> (shard % 8) & 1 == 1
    }

    fn add(&mut self, shard: usize) -> Result<()> {
        if self.has(shard) {
            return Err(Error::RepeatedPayload { shard });
        }
        self.shards[shard / 8] |= 1 << (shard % 8);
        Ok(())
    }

    fn to_bytes(self) -> [u8; HEADER_BYTES] {
        let mut bytes = [0; HEADER_BYTES];
        bytes[..8].copy_from_slice(&MAGIC);
        bytes[8..16].copy_from_slice(&self.tag.to_le_bytes());
        bytes[16..48].copy_from_slice(&self.shards);
        let checksum = xxh3_64(&bytes[..56]);
        bytes[56..].copy_from_slice(&checksum.to_le_bytes());
        bytes
    }
}

/// A sum is a buffer of the caller's that can be sent as it is. It holds any set of payloads in the
/// room of the rebuilt shards, so a rack can send one sum in place of its helpers' payloads, and a
/// chain of helpers can pass one along. Its header is checked; its contents are trusted, like payloads.
impl Plan {
    /// The length of a sum for this window: that of the outputs, and a header of 64 bytes.
    ///
    /// # Errors
    /// If the window does not fit the code.
    pub fn sum_bytes(&self, window: Window) -> Result<u64> {
        let outputs = self
            .output_bytes(window)?
            .saturating_mul(self.lost().len() as u64);
        Ok(outputs.saturating_add(HEADER_BYTES as u64))
    }

    /// Makes `sum` the sum of no payloads.
    ///
    /// # Errors
    /// If its length is not [`sum_bytes`](Self::sum_bytes), or this is only one helper's part of a plan.
    pub fn sum_start(&self, window: Window, sum: &mut [u8]) -> Result<()> {
        let header = self.empty_header(window, sum)?;
        sum[..HEADER_BYTES].copy_from_slice(&header.to_bytes());
        sum[HEADER_BYTES..].fill(0);
        Ok(())
    }

    /// Adds the payload of the helper that holds `shard`.
    ///
    /// # Errors
    /// If the shard is no helper or is in the sum already, a length is wrong, or the sum was not
    /// started for this plan and window.
    pub fn sum_add(
        &self,
        context: &mut Context,
        window: Window,
        shard: usize,
        payload: &[u8],
        sum: &mut [u8],
    ) -> Result<()> {
        let mut header = self.header(window, sum)?;
        let (helper, span) = (self.helper_index(shard)?, self.span(window)?);
        check_length(
            Buffer::Payload(shard),
            payload,
            self.0.shares[helper].send_bytes(span.width),
        )?;
        header.add(shard)?;
        let (head, body) = sum.split_at_mut(HEADER_BYTES);
        if !body.is_empty() {
            let mut outputs: PerShard<&mut [u8]> = body
                .chunks_mut(self.0.output_bytes(span) as usize)
                .collect();
            context.run(
                self.0.new_node()?.summand(helper)?,
                span.width,
                &[payload],
                &mut outputs,
            )?;
        }
        head.copy_from_slice(&header.to_bytes());
        Ok(())
    }

    /// Adds a sum that was made elsewhere.
    ///
    /// # Errors
    /// If a payload is in both, or either was not started for this plan and window.
    pub fn sum_merge(
        &self,
        context: &mut Context,
        window: Window,
        other: &[u8],
        sum: &mut [u8],
    ) -> Result<()> {
        let (mut header, theirs) = (self.header(window, sum)?, self.header(window, other)?);
        (0..MAX_SHARDS)
            .filter(|&shard| theirs.has(shard))
            .try_for_each(|shard| header.add(shard))?;
        sum[..HEADER_BYTES].copy_from_slice(&header.to_bytes());
        context
            .kernel()
            .mul_add(&mut sum[HEADER_BYTES..], &other[HEADER_BYTES..], 1);
        Ok(())
    }

    /// Writes the outputs of [`rebuild`](Self::rebuild) from the sum of all payloads.
    ///
    /// # Errors
    /// If a payload is missing, a count or a length is wrong, or the sum is for another plan or window.
    pub fn sum_finish(
        &self,
        window: Window,
        sum: &[u8],
        lost: &mut [impl AsMut<[u8]>],
    ) -> Result<()> {
        let header = self.header(window, sum)?;
        check_count("outputs", lost.len(), self.lost().len())?;
        let mut missing = self
            .0
            .shares
            .iter()
            .map(|share| share.shard)
            .filter(|&shard| !header.has(shard));
        if let Some(shard) = missing.next() {
            return Err(Error::MissingPayload {
                shard,
                missing: 1 + missing.count(),
            });
        }
        let mut outputs = PerShard::new();
        self.take_outputs(self.span(window)?, lost, &mut outputs)?;
        for (index, output) in outputs.into_iter().enumerate() {
            output.copy_from_slice(&sum[HEADER_BYTES + index * output.len()..][..output.len()]);
        }
        Ok(())
    }

    fn empty_header(&self, window: Window, sum: &[u8]) -> Result<Header> {
        check_length(Buffer::Sum, sum, self.sum_bytes(window)?)?;
        let Span {
            sub_chunk_bytes,
            offset,
            width,
        } = self.span(window)?;
        let numbers = [
            self.0.new_node()?.sum_id(self.id()),
            sub_chunk_bytes,
            offset,
            width,
        ];
        Ok(Header {
            tag: xxh3_64(numbers.map(u64::to_le_bytes).as_flattened()),
            shards: [0; MAX_SHARDS / 8],
        })
    }

    fn header(&self, window: Window, sum: &[u8]) -> Result<Header> {
        let mut header = self.empty_header(window, sum)?;
        header.shards.copy_from_slice(&sum[16..48]);
        if sum[..HEADER_BYTES] != header.to_bytes() {
            return Err(Error::ForeignSum);
        }
        Ok(header)
    }
}
