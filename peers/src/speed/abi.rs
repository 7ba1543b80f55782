//! The part of `include/regrow.h` that is timed. Calling it counts the C boundary's checks too.

use crate::library::{Library, Source, tool_path};
use anyhow::{Result, bail};
use regrow::ffi::{self, *};
use std::ffi::{CStr, CString};
use std::mem::{transmute_copy, zeroed};
use std::ptr::null_mut;
use std::sync::Arc;

/// `regrow_in`, `regrow_out` and `regrow_segment`, which are laid out alike.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Buffer {
    pub ptr: *mut u8,
    pub len: usize,
}

impl Buffer {
    pub fn of(bytes: &mut [u8]) -> Self {
        Self {
            ptr: bytes.as_mut_ptr(),
            len: bytes.len(),
        }
    }

    fn input(self) -> regrow_in {
        let Self { ptr, len } = self;
        regrow_in { ptr, len }
    }

    fn output(self) -> regrow_out {
        let Self { ptr, len } = self;
        regrow_out { ptr, len }
    }

    /// Part number `index` of those that have `len` bytes.
    pub fn part(self, index: usize, len: usize) -> Self {
        assert!((index + 1) * len <= self.len);
        let ptr = self.ptr.wrapping_add(index * len);
        Self { ptr, len }
    }
}

/// Buffers as an array of `regrow_in` or `regrow_out`, and its length.
fn list<T>(buffers: &[Buffer]) -> (*const T, usize) {
    (buffers.as_ptr().cast(), buffers.len())
}

/// An operand whose checksums are written, unless there is no room for any.
pub fn operand(segments: &[Buffer], checksums: &mut [u32]) -> regrow_operand {
    let has_checksums = !checksums.is_empty();
    regrow_operand {
        size: size_of::<regrow_operand>(),
        segments: segments.as_ptr().cast(),
        segment_count: segments.len(),
        flags: u64::from(REGROW_OPERAND_WRITE_CHECKSUMS) * u64::from(has_checksums),
        stride: 0,
        checksum_count: checksums.len(),
        checksums: if has_checksums {
            checksums.as_mut_ptr()
        } else {
            null_mut()
        },
    }
}

macro_rules! functions {
    ($($name:ident)*) => {
        /// The addresses of the functions of one build of regrow.
        #[derive(Clone, Copy)]
        pub struct Abi {
            $($name: *const (),)*
        }

        impl Abi {
            /// This build.
            pub const LINKED: Self = Self { $($name: ffi::$name as _,)* };

            /// Another build, to compare this one with.
            pub fn baseline() -> Result<Self> {
                let library = Library::load(baseline_source())?;
                // SAFETY: an address has no signature until `invoke!` gives it one.
                Ok(unsafe { Self { $($name: library.function(stringify!($name))?,)* } })
            }
        }
    };
}

functions! {
    regrow_ctx_new regrow_ctx_free regrow_ctx_error regrow_code_new regrow_code_free
    regrow_plan_new regrow_plan_free regrow_encode regrow_decode regrow_helper_compute
    regrow_rebuild regrow_sum_start regrow_sum_add regrow_sum_finish
}

/// Calls a build's function by the signature that it has in this build, which releases keep.
macro_rules! invoke {
    (@inferred $argument:expr) => { _ };
    ($abi:expr, $name:ident($($argument:expr),*)) => {{
        let linked: unsafe extern "C" fn($(invoke!(@inferred $argument)),*) -> _ = ffi::$name;
        typed_like(linked, $abi.$name)($($argument),*)
    }};
}

/// # Safety
///
/// `F` must be a pointer to a function with the signature of the one at `address`.
unsafe fn typed_like<F>(_: F, address: *const ()) -> F {
    // SAFETY: the caller vouches for the type.
    unsafe { transmute_copy(&address) }
}

pub fn baseline_source() -> Source {
    Source {
        variable: "REGROW_BASELINE",
        default: tool_path("baseline/libregrow.so"),
        install: "cargo build --release in a checkout of the other release",
    }
}

/// A code and a plan, which threads may share.
struct Shared {
    abi: Abi,
    code: *mut regrow_code,
    plan: *mut regrow_plan,
}

// SAFETY: the C ABI lets any thread use or free a code or a plan.
unsafe impl Send for Shared {}
// SAFETY: the C ABI lets threads use a code or a plan at the same time.
unsafe impl Sync for Shared {}

/// A context, a code and a plan for whole shards. Its unsafe methods need valid buffers.
pub struct Handles {
    ctx: *mut regrow_ctx,
    shared: Arc<Shared>,
    window: regrow_window,
    lost: u32,
    flags: u64,
}

// SAFETY: a context may move between threads.
unsafe impl Send for Handles {}

fn new_context(abi: &Abi) -> Result<*mut regrow_ctx> {
    let mut ctx = null_mut();
    // SAFETY: `ctx` outlives the call.
    if unsafe { invoke!(abi, regrow_ctx_new(&mut ctx)) } != 0 {
        bail!("no memory for a context");
    }
    Ok(ctx)
}

/// Calls a function with the context, and the code or the plan, in front of the arguments.
macro_rules! call {
    ($handles:expr, $name:ident($handle:ident, $($argument:expr),*)) => {{
        let Handles { ctx, shared, .. } = $handles;
        // SAFETY: the handles are alive, and the caller vouches for the buffers.
        $handles.check(unsafe { invoke!(shared.abi, $name(*ctx, shared.$handle, $($argument),*)) })
    }};
}

impl Handles {
    pub fn new(
        abi: Abi,
        profile: &str,
        shard_bytes: usize,
        lost: u32,
        transfer_only: bool,
    ) -> Result<Self> {
        let profile = CString::new(profile)?;
        let empty = || Shared {
            abi,
            code: null_mut(),
            plan: null_mut(),
        };
        let mut this = Self {
            ctx: new_context(&abi)?,
            shared: Arc::new(empty()),
            window: regrow_window {
                shard_len: shard_bytes as u64,
                offset: 0,
                width: REGROW_TO_END,
            },
            lost,
            flags: u64::from(REGROW_PLAN_TRANSFER_ONLY) * u64::from(transfer_only),
        };
        let mut shared = empty();
        // SAFETY: every argument outlives the call.
        this.check(unsafe {
            invoke!(
                abi,
                regrow_code_new(this.ctx, profile.as_ptr(), &mut shared.code)
            )
        })?;
        shared.plan = this.new_plan(&shared)?;
        this.shared = Arc::new(shared);
        Ok(this)
    }

    /// The same code and plan, with another context.
    pub fn share(&self) -> Result<Self> {
        Ok(Self {
            ctx: new_context(&self.shared.abi)?,
            shared: Arc::clone(&self.shared),
            ..*self
        })
    }

    /// Makes the same plan anew, and frees it.
    pub fn plan_again(&self) -> Result<()> {
        let plan = self.new_plan(&self.shared)?;
        // SAFETY: the plan is ours alone.
        unsafe { invoke!(self.shared.abi, regrow_plan_free(plan)) };
        Ok(())
    }

    fn new_plan(&self, shared: &Shared) -> Result<*mut regrow_plan> {
        let request = regrow_request {
            size: size_of::<regrow_request>(),
            lost: &self.lost,
            lost_count: 1,
            flags: self.flags,
            // SAFETY: it holds only numbers and raw pointers.
            ..unsafe { zeroed() }
        };
        let mut plan = null_mut();
        // SAFETY: the handles are alive, and every argument outlives the call.
        self.check(unsafe {
            invoke!(
                shared.abi,
                regrow_plan_new(self.ctx, shared.code, &request, &mut plan)
            )
        })?;
        Ok(plan)
    }

    fn check(&self, status: i32) -> Result<()> {
        if status != 0 {
            // SAFETY: the context is alive, and its message is a C string.
            let message =
                unsafe { CStr::from_ptr(invoke!(self.shared.abi, regrow_ctx_error(self.ctx))) };
            bail!("regrow: {}", message.to_string_lossy());
        }
        Ok(())
    }

    pub unsafe fn encode(&self, data: &[Buffer], parity: &[Buffer]) -> Result<()> {
        let ((data, k), (parity, m)) = (list(data), list(parity));
        call!(self, regrow_encode(code, data, k, parity, m))
    }

    pub unsafe fn decode(&self, have: &[Buffer], want: &[Buffer]) -> Result<()> {
        let ((have, given), (want, wanted)) = (list(have), list(want));
        call!(self, regrow_decode(code, have, want, given.min(wanted)))
    }

    pub unsafe fn helper_compute(&self, shard: u32, read: Buffer, payload: Buffer) -> Result<()> {
        let (window, read, sent) = (&self.window, read.input(), payload.output());
        call!(self, regrow_helper_compute(plan, shard, window, read, sent))
    }

    pub unsafe fn rebuild(&self, payloads: &[Buffer], lost: &[Buffer]) -> Result<()> {
        let (window, sent, lost) = (&self.window, list(payloads), list(lost));
        call!(
            self,
            regrow_rebuild(plan, window, sent.0, sent.1, lost.0, lost.1)
        )
    }

    /// Rebuilds by adding each helper's payload to `sum`.
    pub unsafe fn sum(
        &self,
        helpers: &[u32],
        payloads: &[Buffer],
        sum: Buffer,
        lost: &[Buffer],
    ) -> Result<()> {
        let (window, (lost, count)) = (&self.window, list(lost));
        let (whole, sum) = (sum.input(), sum.output());
        call!(self, regrow_sum_start(plan, window, sum))?;
        for (&shard, sent) in helpers.iter().zip(payloads) {
            call!(self, regrow_sum_add(plan, window, shard, sent.input(), sum))?;
        }
        call!(self, regrow_sum_finish(plan, window, whole, lost, count))
    }

    /// Runs a job, whose first `inputs` operands are its inputs. The handles must be of this build.
    pub unsafe fn run(
        &self,
        task: u32,
        stripes: usize,
        checksum_bytes: usize,
        operands: &[regrow_operand],
        inputs: usize,
    ) -> Result<()> {
        let job = regrow_job {
            size: size_of::<regrow_job>(),
            task,
            code: self.shared.code,
            plan: self.shared.plan,
            window: self.window,
            stripe_count: stripes as u64,
            inputs: operands.as_ptr(),
            input_count: inputs,
            outputs: operands[inputs..].as_ptr(),
            output_count: operands.len() - inputs,
            checksum_len: checksum_bytes as u64,
            // SAFETY: it holds only numbers and raw pointers.
            ..unsafe { zeroed() }
        };
        // SAFETY: the handles are alive, and the caller vouches for the operands.
        self.check(unsafe { regrow_run(self.ctx, &job) })
    }
}

impl Drop for Handles {
    fn drop(&mut self) {
        // SAFETY: the context is ours.
        unsafe { invoke!(self.shared.abi, regrow_ctx_free(self.ctx)) };
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        // SAFETY: each handle is ours or NULL.
        unsafe {
            invoke!(self.abi, regrow_plan_free(self.plan));
            invoke!(self.abi, regrow_code_free(self.code));
        }
    }
}
