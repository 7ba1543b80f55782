//! Two failures that Rust's runtime mishandles for a command: it hides a closed standard stream, and
//! it aborts when memory runs out.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::output;
use crate::status::Status;

/// Before `main`, the runtime opens /dev/null in place of a closed stream. A closed input would then
/// pass for an empty file, and a closed output would take a whole one. So this runs first.
#[used]
#[cfg_attr(
    target_vendor = "apple",
    unsafe(link_section = "__DATA,__mod_init_func")
)]
#[cfg_attr(not(target_vendor = "apple"), unsafe(link_section = ".init_array"))]
static BEFORE_THE_RUNTIME: extern "C" fn() = block_closed_streams;

/// Puts a folder, which can be neither read nor written, in the place of each closed stream.
extern "C" fn block_closed_streams() {
    for stream in [libc::STDIN_FILENO, libc::STDOUT_FILENO] {
        // SAFETY: the path is a C string. `open` takes the lowest free descriptor, which is `stream`.
        unsafe {
            if libc::fcntl(stream, libc::F_GETFD) == -1 {
                libc::open(c"/".as_ptr(), libc::O_RDONLY);
            }
        }
    }
}

static HAS_RUN_OUT: AtomicBool = AtomicBool::new(false);
/// For standard error and standard output.
static LAST_WORDS: OnceLock<[String; 2]> = OnceLock::new();

/// The system's allocator, but it notes a failure. Callers that can handle one still get to.
struct Watched;

#[global_allocator]
static ALLOCATOR: Watched = Watched;

fn noted(memory: *mut u8) -> *mut u8 {
    if memory.is_null() {
        HAS_RUN_OUT.store(true, Ordering::Relaxed);
    }
    memory
}

// SAFETY: every call goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Watched {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps the same contract.
        noted(unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps the same contract.
        noted(unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, memory: *mut u8, layout: Layout, bytes: usize) -> *mut u8 {
        // SAFETY: the caller keeps the same contract.
        noted(unsafe { System.realloc(memory, layout, bytes) })
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        // SAFETY: the caller keeps the same contract.
        unsafe { System.dealloc(memory, layout) }
    }
}

/// Turns an abort for want of memory into an ordinary failure. Drafts stay, as after a kill.
pub fn fail_without_memory(json: bool) {
    extern "C" fn on_abort(_: libc::c_int) {
        let has_run_out = HAS_RUN_OUT.load(Ordering::Relaxed);
        // If this returns, the abort goes on.
        let Some([error, result]) = LAST_WORDS.get().filter(|_| has_run_out) else {
            return;
        };
        // SAFETY: the strings are never freed, and a signal handler may make these calls.
        unsafe {
            libc::write(libc::STDERR_FILENO, error.as_ptr().cast(), error.len());
            libc::write(libc::STDOUT_FILENO, result.as_ptr().cast(), result.len());
            libc::_exit(Status::Failed as libc::c_int);
        }
    }
    LAST_WORDS.get_or_init(|| output::failure_texts(Status::Failed, "out of memory", json));
    // SAFETY: the handler has the type that `signal` expects, and it neither allocates nor locks.
    unsafe { libc::signal(libc::SIGABRT, on_abort as *const () as libc::sighandler_t) };
}
