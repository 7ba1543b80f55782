//! Jerasure 2's `reed_sol_van` with 8-bit words.

use crate::library::{Library, Source, debian_path};
use crate::stripe::Shards;
use anyhow::{Result, ensure};
use std::ffi::c_int;
use std::sync::{Mutex, PoisonError};

type CodingMatrix = unsafe extern "C" fn(c_int, c_int, c_int) -> *mut c_int;
type Encode =
    unsafe extern "C" fn(c_int, c_int, c_int, *mut c_int, *const *mut u8, *const *mut u8, c_int);

const WORD_BITS: c_int = 8;
/// Jerasure needs buffers that are aligned alike and hold whole machine words.
const ALIGNMENT: usize = 16;

/// Jerasure sets up its fields and keeps counters in globals, without a lock.
static GLOBALS: Mutex<()> = Mutex::new(());

pub struct Jerasure {
    coding_matrix: CodingMatrix,
    encode: Encode,
}

impl Jerasure {
    /// The release that Debian ships, or the one at `REGROW_JERASURE`.
    pub fn debian() -> Result<Self> {
        let library = Library::load(Source {
            variable: "REGROW_JERASURE",
            default: debian_path("libJerasure.so.2"),
            install: "apt-get install libjerasure2",
        })?;
        // SAFETY: the types follow reed_sol.h and jerasure.h.
        unsafe {
            Ok(Self {
                coding_matrix: library.function("reed_sol_vandermonde_coding_matrix")?,
                encode: library.function("jerasure_matrix_encode")?,
            })
        }
    }

    pub fn parity(&self, data: &[Vec<u8>], parity_shards: usize) -> Result<Shards> {
        let shard_bytes = data[0].len();
        let stride = shard_bytes.next_multiple_of(ALIGNMENT);
        let mut memory = vec![0_u8; (data.len() + parity_shards) * stride + ALIGNMENT];
        let start = memory.as_ptr().align_offset(ALIGNMENT);
        let mut shards: Vec<&mut [u8]> = memory[start..].chunks_exact_mut(stride).collect();
        shards.truncate(data.len() + parity_shards);
        for (padded, shard) in shards.iter_mut().zip(data) {
            padded[..shard_bytes].copy_from_slice(shard);
        }
        let pointers: Vec<_> = shards.iter_mut().map(|shard| shard.as_mut_ptr()).collect();
        let (from, to) = pointers.split_at(data.len());
        let (k, m) = (from.len().try_into()?, to.len().try_into()?);
        let size = stride.try_into()?;

        let _lock = GLOBALS.lock().unwrap_or_else(PoisonError::into_inner);
        // SAFETY: there are k + m separate, aligned buffers of `size`, and the matrix is from malloc.
        unsafe {
            let matrix = (self.coding_matrix)(k, m, WORD_BITS);
            ensure!(!matrix.is_null(), "Jerasure has no matrix for k={k} m={m}");
            (self.encode)(k, m, WORD_BITS, matrix, from.as_ptr(), to.as_ptr(), size);
            libc::free(matrix.cast());
        }
        let parity = shards[data.len()..].iter();
        Ok(parity.map(|shard| shard[..shard_bytes].to_vec()).collect())
    }
}
