//! Jobs on operands of any form give the bytes of the plain calls. `../jobs.c` does the work.
#![no_main]

use libfuzzer_sys::fuzz_target;
use regrow_fuzz as _;

unsafe extern "C" {
    fn fuzz_jobs(bytes: *const u8, count: usize);
}

// SAFETY: it reads only those bytes.
fuzz_target!(|bytes: &[u8]| unsafe { fuzz_jobs(bytes.as_ptr(), bytes.len()) });
