//! Asking for memory before work that is sized by its input.
//!
//! Solving makes many small allocations, any of which would abort the process if it failed. So large
//! work first reserves an estimate of all that it needs, and hands that back. This turns a cap on
//! memory into an error, unless another thread takes the memory in between.

use crate::{Error, Result};

/// Below this, a failure would end the process at its next allocation anyway.
const SMALL_BYTES: u64 = 1 << 20;

pub(crate) fn check(bytes: u64) -> Result<()> {
    if bytes >= SMALL_BYTES {
        let mut room: Vec<u8> = Vec::new();
        let size = bytes.try_into().unwrap_or(usize::MAX);
        room.try_reserve_exact(size)
            .map_err(|_| Error::NoMemory { bytes })?;
        // Otherwise the compiler may leave the allocation out.
        std::hint::black_box(&mut room);
    }
    Ok(())
}
