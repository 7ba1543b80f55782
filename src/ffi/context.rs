//! Contexts: scratch memory and the last message.

use std::ffi::{CStr, c_char};
use std::fmt::{self, Write};
use std::ptr;

use arrayvec::ArrayString;

use super::status::regrow_status;
use super::{barrier, pointer};
use crate::Context;

/// Scratch memory and the last error message. It serves one call at a time, on any thread, with
/// any code or plan. It is warm for a job once it has done that job.
pub struct regrow_ctx {
    pub(super) context: Context,
    pub(super) message: Message,
}

impl regrow_ctx {
    pub(super) fn new() -> Self {
        Self {
            context: Context::new(),
            message: Message::default(),
        }
    }
}

/// Makes a context and stores it in `*out`. Release it with regrow_ctx_free.
///
/// Fails with REGROW_NO_MEMORY.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_ctx_new(out: *mut *mut regrow_ctx) -> regrow_status {
    // SAFETY: the header's rules for pointers are what these conversions require.
    unsafe {
        barrier::call(ptr::null_mut(), |_| {
            pointer::out("out", out)?.write(pointer::new_handle(regrow_ctx::new())?);
            Ok(())
        })
    }
}

/// Releases a context and its scratch memory. NULL is allowed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_ctx_free(ctx: *mut regrow_ctx) {
    // SAFETY: the caller gives up a handle from `regrow_ctx_new`.
    barrier::value_or((), || unsafe { pointer::free_handle(ctx) });
}

/// Why the last call that was given `ctx` failed, in UTF-8. It is "" if that call succeeded or
/// `ctx` is NULL, and never NULL itself.
///
/// The context owns the string, which lasts until the context is next used or freed. The wording
/// is for people and may change: programs should test the status.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_ctx_error(ctx: *const regrow_ctx) -> *const c_char {
    barrier::value_or(c"", || {
        // SAFETY: the caller passes NULL or a live context.
        Ok(unsafe { pointer::borrow("ctx", ctx) }?.message.as_c_str())
    })
    .as_ptr()
}

const MESSAGE_BYTES: usize = 1024;
const CUT_SHORT: &str = "...\0";

/// A C string held in place, so that a lack of memory can be reported too.
#[derive(Default)]
pub(super) struct Message(ArrayString<MESSAGE_BYTES>);

impl Message {
    pub(super) fn clear(&mut self) {
        self.0.clear();
    }

    #[cold]
    pub(super) fn set(&mut self, text: &dyn fmt::Display) {
        self.clear();
        let ending = match write!(self, "{text}") {
            Ok(()) => "\0",
            Err(fmt::Error) => CUT_SHORT,
        };
        self.0.push_str(ending);
    }

    pub(super) fn as_c_str(&self) -> &CStr {
        CStr::from_bytes_until_nul(self.0.as_bytes()).unwrap_or(c"")
    }
}

impl Write for Message {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let room = self.0.remaining_capacity() - CUT_SHORT.len();
        let (fits, rest) = text.split_at(text.floor_char_boundary(room));
        self.0.push_str(fits);
        if rest.is_empty() {
            Ok(())
        } else {
            Err(fmt::Error)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_message_is_cut_between_characters() {
        let mut message = Message::default();
        message.set(&format_args!("x{}", "é".repeat(MESSAGE_BYTES)));
        let text = message.as_c_str().to_str().unwrap();
        assert!(text.starts_with("xé") && text.ends_with("é..."), "{text}");
        message.set(&"short");
        assert_eq!(message.as_c_str(), c"short");
    }
}
