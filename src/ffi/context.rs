//! Contexts: scratch memory and the last message.

use std::ffi::{CStr, c_char};
use std::fmt::{self, Write};
use std::ptr;

use arrayvec::ArrayString;

use super::argument::call;
use super::overlap::Stretches;
use super::status::regrow_status;
use super::{barrier, pointer};
use crate::api::Context;
use crate::exec::Tuning;

/// Scratch memory and the last error message. It serves one call at a time, on any thread, with
/// any code or plan. It is warm for a call once it has done one of the same shape.
pub struct regrow_ctx {
    pub(super) context: Context,
    pub(super) stretches: Stretches,
    pub(super) message: Message,
}

impl regrow_ctx {
    pub(super) fn new() -> Self {
        Self {
            context: Context::new(),
            stretches: Stretches::new(),
            message: Message::default(),
        }
    }
}

/// Makes a context and stores it in `*out`. Release it with regrow_ctx_free.
///
/// Fails with REGROW_NO_MEMORY.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_ctx_new(out: *mut *mut regrow_ctx) -> regrow_status {
    call!(ptr::null_mut(), [out], |_| out.give(regrow_ctx::new()))
}

/// Releases a context and its scratch memory. NULL is allowed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_ctx_free(ctx: *mut regrow_ctx) {
    // SAFETY: the caller gives up a handle from `regrow_ctx_new`.
    barrier::value_or((), || unsafe { pointer::free_handle(ctx) });
}

/// Sets how the context's calls treat this processor's memory, from text such as `regrow tune` prints.
/// That changes their speed, and never their bytes. Keys that the text lacks get this processor's defaults.
///
/// A new context follows the environment variable REGROW_TUNING, and so does this
/// call with `tuning` NULL. If that cannot be used, it fails, as do regrow_code_new and regrow_plan_import
/// on a context that was never tuned. To go on with the defaults, tune the context with "".
///
/// Fails with REGROW_INVALID_ARGUMENT, and the context's tuning then stays as it was.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_ctx_tune(
    ctx: *mut regrow_ctx,
    tuning: *const c_char,
) -> regrow_status {
    call!(ctx, [], |context| {
        let tuning = match tuning.is_null() {
            true => Tuning::from_environment()?,
            // SAFETY: the caller's string ends in a NUL.
            false => unsafe { pointer::string("tuning", tuning) }?
                .to_string_lossy()
                .parse()?,
        };
        *context = Context::with_tuning(tuning);
        Ok(())
    })
}

/// Frees the context's scratch memory and solved patterns of losses until it holds at most `keep`
/// bytes of them, and returns how many it then holds. UINT64_MAX only asks. Later calls allocate again
/// what they need. It is 0 if `ctx` is NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_ctx_trim(ctx: *mut regrow_ctx, keep: u64) -> u64 {
    barrier::value_or(0, || {
        // SAFETY: the caller passes NULL, or a live context that nothing else uses.
        let regrow_ctx {
            context, stretches, ..
        } = unsafe { pointer::borrow_mut("ctx", ctx) }?;
        context.trim(keep);
        if context.memory_bytes() + size_of_val(&**stretches) as u64 > keep {
            *stretches = Stretches::new();
        }
        Ok(context.memory_bytes() + size_of_val(&**stretches) as u64)
    })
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
