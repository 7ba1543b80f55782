//! Memory whose lack is an error.
//!
//! The algebra allocates in hundreds of places, deep inside iterators. So the collections here do
//! not return a failure: they unwind to [`guarded`], which every public call that allocates goes
//! through. That runs no panic hook and prints nothing. Clippy keeps the standard collections out.
//!
//! So a large allocation fails softly. But stable Rust cannot allocate a `Box`, an `Arc` or a
//! formatted `String` fallibly. For those small blocks there is only the best effort of
//! [`make_room`], and the process may still abort.

#![allow(clippy::disallowed_types, clippy::disallowed_methods)]

mod map;
mod vec;

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;

use once_cell::race::OnceBox;

pub(crate) use map::{Map, Set};
pub(crate) use vec::{ToList, Vec, joined, list};

use super::{Error, Result};

/// Unwinding allocates too, so this much is set aside for it. It is more than the blocks that
/// allocators keep for requests of the same size only.
const RESERVE_BYTES: usize = 8 << 10;

/// For what callers give and get, and where growth goes through `try_reserve`.
pub(crate) type StdVec<T> = std::vec::Vec<T>;

type Block = StdVec<u8>;

thread_local! {
    // It is empty between calls. A destructor would keep the library from being unloaded.
    static RESERVE: Cell<Option<ManuallyDrop<Block>>> = const { Cell::new(None) };
}

/// What [`exhausted`] unwinds with.
struct Exhausted {
    bytes: usize,
}

fn swap_reserve(block: Option<Block>) -> Option<Block> {
    RESERVE
        .replace(block.map(ManuallyDrop::new))
        .map(ManuallyDrop::into_inner)
}

fn try_block(bytes: usize) -> Option<Block> {
    let mut block = Block::new();
    block.try_reserve_exact(bytes).ok()?;
    // Otherwise the compiler may leave the allocation out.
    Some(std::hint::black_box(block))
}

fn no_memory(bytes: usize) -> Error {
    Error::NoMemory {
        bytes: bytes as u64,
    }
}

/// Runs work that allocates, and turns a lack of memory into an error. The work must leave what it
/// borrows in a usable state wherever it allocates.
pub(crate) fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    // The loader may allocate on a thread's first use of `RESERVE`, so that comes after a test.
    check_room(RESERVE_BYTES)?;
    let outer = swap_reserve(None);
    let reserve = try_block(RESERVE_BYTES);
    let outcome = reserve.map(|reserve| {
        swap_reserve(Some(reserve));
        catch_unwind(AssertUnwindSafe(work))
    });
    swap_reserve(outer);
    outcome
        .ok_or(no_memory(RESERVE_BYTES))?
        .unwrap_or_else(|payload| match payload.downcast_ref() {
            Some(&Exhausted { bytes }) => Err(no_memory(bytes)),
            None => resume_unwind(payload),
        })
}

#[cold]
fn exhausted(bytes: usize) -> ! {
    swap_reserve(None);
    resume_unwind(Box::new(Exhausted { bytes }))
}

/// Fails now if a small allocation that follows, and that would abort, is likely to fail.
///
/// It allocates a block and frees it. That is enough under a fixed cap, unless another thread takes
/// the memory in between.
pub(crate) fn make_room(bytes: usize) {
    if try_block(bytes).is_none() {
        exhausted(bytes);
    }
}

/// The same, for use outside [`guarded`].
pub(crate) fn check_room(bytes: usize) -> Result<()> {
    try_block(bytes).map(drop).ok_or(no_memory(bytes))
}

pub(crate) fn boxed<T>(value: T) -> Box<T> {
    make_room(size_of::<T>());
    Box::new(value)
}

pub(crate) fn shared<T>(value: T) -> Arc<T> {
    make_room(size_of::<([usize; 2], T)>());
    Arc::new(value)
}

/// The cell's value, which `make` gives if it has none yet. Threads that race each do the work,
/// since the child of a `fork` could wait for ever on a lock.
#[inline]
pub(crate) fn once<T>(cell: &OnceBox<T>, make: impl FnOnce() -> Result<T>) -> Result<&T> {
    cell.get_or_try_init(|| guarded(|| make().map(boxed)))
}

/// A copy of a short text.
pub(crate) fn text(text: &str) -> String {
    let mut copy = String::new();
    if copy.try_reserve_exact(text.len()).is_err() {
        exhausted(text.len());
    }
    copy + text
}
