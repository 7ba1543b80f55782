//! The unsafe prelude of an exported function, which turns its pointers into safe values.

use std::ffi::{CStr, c_char};
use std::ptr::NonNull;

use super::failure::Result;
use super::pointer::{self, Addresses};
use super::sized::{self, Extensible};

/// The body of an exported function that returns a status.
///
/// Inside the panic barrier, it shadows each listed pointer with its [`Argument::Safe`] value. The
/// body that follows is safe code. List only the function's own parameters: their names appear in
/// messages, and the header's rules are what makes it sound to follow them.
macro_rules! call {
    ($ctx:expr, [$($name:ident),*], |$context:pat_param| $body:expr) => {{
        let body = |$context: &mut $crate::api::Context| {
            $(
                // SAFETY: by the header's rules, the pointer leads to what its type says.
                let $name = unsafe {
                    $crate::ffi::argument::Argument::check($name, stringify!($name))
                }?;
            )*
            $body
        };
        // Lent and not moved, since copying what it captures shows in the time of a small call.
        let body = &body;
        // SAFETY: by the header's rules, a context serves one call at a time.
        unsafe { $crate::ffi::barrier::call($ctx, body) }
    }};
}
pub(super) use call;

/// A pointer that an exported function takes.
pub(super) trait Argument<'a> {
    type Safe;

    /// # Safety
    ///
    /// Unless [`pointer::check`] refuses the pointer, it follows the header's rules throughout `'a`.
    unsafe fn check(self, name: &'static str) -> Result<Self::Safe>;
}

/// A type that C holds by pointer, and cannot look into.
pub(super) trait Handle {}

impl<'a, T: Handle + 'a> Argument<'a> for *const T {
    type Safe = &'a T;

    #[inline]
    unsafe fn check(self, name: &'static str) -> Result<&'a T> {
        // SAFETY: the caller has not freed the handle.
        unsafe { pointer::borrow(name, self) }
    }
}

impl<'a> Argument<'a> for *const c_char {
    type Safe = &'a CStr;

    unsafe fn check(self, name: &'static str) -> Result<&'a CStr> {
        // SAFETY: the caller's strings end in a NUL.
        unsafe { pointer::string(name, self) }
    }
}

/// Where a result goes. It is no reference, so an input that the call has read may lie there too.
pub(super) struct Out<T> {
    name: &'static str,
    place: NonNull<T>,
}

impl<T> Argument<'_> for *mut T {
    type Safe = Out<T>;

    #[inline]
    unsafe fn check(self, name: &'static str) -> Result<Out<T>> {
        pointer::check(name, self).map(|place| Out { name, place })
    }
}

/// A result whose size is the same in every release.
pub(super) trait Fixed: Copy {}
impl Fixed for u32 {}
impl Fixed for u64 {}
impl<T> Fixed for *mut T {}

impl<T: Fixed> Out<T> {
    /// Refuses two results that share a byte.
    pub(super) fn apart<U: Fixed>(&self, other: &Out<U>) -> Result<()> {
        let spans = (
            Addresses::of(self.place.as_ptr()),
            Addresses::of(other.place.as_ptr()),
        );
        pointer::apart((self.name, spans.0), (other.name, spans.1))
    }

    #[inline]
    pub(super) fn write(self, value: T) -> Result<()> {
        // SAFETY: the place has passed `check`, so it has room for a `T`.
        unsafe { self.place.write(value) };
        Ok(())
    }
}

impl<T> Out<*mut T> {
    /// Gives `value` to the caller, as a new handle.
    pub(super) fn give(self, value: T) -> Result<()> {
        self.write(pointer::new_handle(value)?)
    }
}

impl<T: Extensible> Out<T> {
    /// Writes as much of `value` as the caller's struct has room for.
    #[inline]
    pub(super) fn fill(self, value: T) -> Result<()> {
        // SAFETY: the place has passed `check`, so it is as long as its `size` says.
        unsafe { sized::write(self.name, self.place.as_ptr(), value) }
    }
}
