//! Checks on the caller's buffers, made before anything is written.

use arrayvec::ArrayVec;

use super::{Buffer, Error, MAX_SHARDS, Result};

/// At most one item for each shard, held without allocating.
pub(crate) type PerShard<T> = ArrayVec<T, MAX_SHARDS>;

#[inline]
pub(crate) fn check_count(what: &'static str, given: usize, needed: usize) -> Result<()> {
    if given != needed {
        return Err(Error::WrongCount {
            what,
            given,
            needed,
        });
    }
    Ok(())
}

pub(crate) fn check_shard(shard: usize, shards: usize) -> Result<()> {
    if shard >= shards {
        return Err(Error::NoSuchShard { shard, shards });
    }
    Ok(())
}

/// The length of each sub-chunk of a shard of `bytes` bytes.
#[inline]
pub(crate) fn sub_chunk_bytes(buffer: Buffer, bytes: u64, sub_chunks: u64) -> Result<u64> {
    if !bytes.is_multiple_of(sub_chunks) {
        return Err(Error::UnevenLength {
            buffer,
            bytes,
            sub_chunks,
        });
    }
    Ok(bytes / sub_chunks)
}

/// Checks a byte range of a shard, and returns the length of the shard's sub-chunks.
pub(crate) fn check_range(
    shard_bytes: u64,
    range: &std::ops::Range<u64>,
    sub_chunks: u64,
) -> Result<u64> {
    let (start, end) = (range.start, range.end);
    if start > end || end > shard_bytes {
        return Err(Error::RangeOutside {
            start,
            end,
            shard_bytes,
        });
    }
    sub_chunk_bytes(Buffer::Window, shard_bytes, sub_chunks)
}
