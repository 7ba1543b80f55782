//! Status codes, and what the library says about itself.

use std::ffi::c_char;

use super::barrier;
use crate::base::ErrorKind;
use crate::exec::Tuning;

/// The result of a call: REGROW_OK or a negative value. Later releases may add negative values.
pub type regrow_status = i32;

/// The call succeeded. That does not vouch for what its inputs held.
pub const REGROW_OK: regrow_status = 0;
/// A pointer, count, shard number, flag, struct size or tuning is wrong, or buffers overlap.
pub const REGROW_INVALID_ARGUMENT: regrow_status = -1;
/// The profile is malformed, or names no code that keeps its promise.
pub const REGROW_BAD_PROFILE: regrow_status = -2;
/// The length of a buffer, shard or window does not fit the code or the plan.
pub const REGROW_BAD_LENGTH: regrow_status = -3;
/// Too few shards remain, or the strategy or check that was asked for cannot be given.
pub const REGROW_UNRECOVERABLE: regrow_status = -4;
/// The call passes one of the limits at the end of this header. The message gives the limit.
pub const REGROW_OVER_LIMIT: regrow_status = -5;
/// Memory could not be allocated. Handles remain usable, and the call may be repeated.
pub const REGROW_NO_MEMORY: regrow_status = -6;
/// A bug in the library. The call's outputs may have changed; all handles remain usable.
pub const REGROW_INTERNAL: regrow_status = -7;
/// An exported plan or a partial sum is damaged, malformed, or made for something else.
pub const REGROW_BAD_DATA: regrow_status = -8;
/// An input of a job differs from its stored checksums.
pub const REGROW_BAD_CHECKSUM: regrow_status = -9;

pub(super) fn status_of(kind: ErrorKind) -> regrow_status {
    match kind {
        ErrorKind::InvalidArgument => REGROW_INVALID_ARGUMENT,
        ErrorKind::BadProfile => REGROW_BAD_PROFILE,
        ErrorKind::BadLength => REGROW_BAD_LENGTH,
        ErrorKind::Unrecoverable => REGROW_UNRECOVERABLE,
        ErrorKind::OverLimit => REGROW_OVER_LIMIT,
        ErrorKind::NoMemory => REGROW_NO_MEMORY,
        ErrorKind::BadData => REGROW_BAD_DATA,
        ErrorKind::BadChecksum => REGROW_BAD_CHECKSUM,
        ErrorKind::Internal => REGROW_INTERNAL,
    }
}

/// The name of a status's macro, such as "REGROW_BAD_LENGTH", or "unknown status" for a value
/// that this release does not define. The string is static.
#[unsafe(no_mangle)]
pub extern "C" fn regrow_status_name(status: regrow_status) -> *const c_char {
    let name = match status {
        REGROW_OK => c"REGROW_OK",
        REGROW_INVALID_ARGUMENT => c"REGROW_INVALID_ARGUMENT",
        REGROW_BAD_PROFILE => c"REGROW_BAD_PROFILE",
        REGROW_BAD_LENGTH => c"REGROW_BAD_LENGTH",
        REGROW_UNRECOVERABLE => c"REGROW_UNRECOVERABLE",
        REGROW_OVER_LIMIT => c"REGROW_OVER_LIMIT",
        REGROW_NO_MEMORY => c"REGROW_NO_MEMORY",
        REGROW_INTERNAL => c"REGROW_INTERNAL",
        REGROW_BAD_DATA => c"REGROW_BAD_DATA",
        REGROW_BAD_CHECKSUM => c"REGROW_BAD_CHECKSUM",
        _ => c"unknown status",
    };
    name.as_ptr()
}

/// The version of the library that is running, as "MAJOR.MINOR.PATCH". The string is static.
#[unsafe(no_mangle)]
pub extern "C" fn regrow_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

/// The name of the kernel that does the arithmetic, such as "portable", "avx2" or "gfni-avx512".
/// The string is static.
///
/// It is the fastest that the processor has, unless the environment variable REGROW_TUNING
/// names another. Every kernel gives the same bytes.
#[unsafe(no_mangle)]
pub extern "C" fn regrow_kernel_name() -> *const c_char {
    barrier::value_or(c"", || Ok(Tuning::detect().kernel().c_name())).as_ptr()
}
