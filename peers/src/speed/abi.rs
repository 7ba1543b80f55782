//! The part of `include/regrow.h` that is timed. Calling it counts the C boundary's checks too.

use crate::library::{Library, Source, tool_path};
use anyhow::{Result, bail};
use std::ffi::{CStr, CString, c_char, c_void};
use std::ptr::{null, null_mut};
use std::sync::Arc;

const PLAN_TRANSFER_ONLY: u64 = 1;
pub const TASK_ENCODE: u32 = 1;
pub const TASK_REBUILD: u32 = 8;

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

    /// Part number `index` of those that have `len` bytes.
    pub fn part(self, index: usize, len: usize) -> Self {
        assert!((index + 1) * len <= self.len);
        let ptr = self.ptr.wrapping_add(index * len);
        Self { ptr, len }
    }
}

#[repr(C)]
struct Request {
    size: usize,
    lost: *const u32,
    lost_count: usize,
    unavailable: *const u32,
    unavailable_count: usize,
    flags: u64,
}

#[derive(Clone, Copy)]
#[repr(C)]
struct Window {
    shard_len: u64,
    offset: u64,
    width: u64,
}

const WRITE_CHECKSUMS: u64 = 8;

#[repr(C)]
pub struct Operand {
    size: usize,
    segments: *const Buffer,
    segment_count: usize,
    flags: u64,
    stride: u64,
    checksums: *mut u32,
    checksum_count: usize,
}

impl Operand {
    pub fn new(segments: &[Buffer], checksums: &mut [u32]) -> Self {
        Self {
            size: size_of::<Self>(),
            segments: segments.as_ptr(),
            segment_count: segments.len(),
            flags: WRITE_CHECKSUMS * u64::from(!checksums.is_empty()),
            stride: 0,
            checksum_count: checksums.len(),
            checksums: if checksums.is_empty() {
                null_mut()
            } else {
                checksums.as_mut_ptr()
            },
        }
    }
}

#[repr(C)]
struct RawJob {
    size: usize,
    task: u32,
    shard: u32,
    handles: [Handle; 3],
    window: Window,
    stripe_count: u64,
    inputs: *const Operand,
    input_count: usize,
    outputs: *const Operand,
    output_count: usize,
    checksum_len: u64,
    caching: u64,
    verdict: *mut c_void,
}

type Handle = *mut c_void;

macro_rules! functions {
    ($($name:ident($($type:ty),*) $(-> $result:ty)?;)*) => {
        unsafe extern "C" {
            $(fn $name($(_: $type),*) $(-> $result)?;)*
        }

        /// The functions of one build of regrow.
        #[derive(Clone, Copy)]
        pub struct Abi {
            $($name: unsafe extern "C" fn($($type),*) $(-> $result)?,)*
        }

        impl Abi {
            /// This build.
            pub const LINKED: Self = Self { $($name,)* };

            /// Another build, to compare this one with.
            pub fn baseline() -> Result<Self> {
                let library = Library::load(baseline_source())?;
                // SAFETY: the types follow regrow.h, which no release changes.
                Ok(unsafe { Self { $($name: library.function(stringify!($name))?,)* } })
            }
        }
    };
}

functions! {
    regrow_ctx_new(*mut Handle) -> i32;
    regrow_ctx_free(Handle);
    regrow_ctx_error(Handle) -> *const c_char;
    regrow_code_new(Handle, *const c_char, *mut Handle) -> i32;
    regrow_code_free(Handle);
    regrow_plan_new(Handle, Handle, *const Request, *mut Handle) -> i32;
    regrow_plan_free(Handle);
    regrow_encode(Handle, Handle, *const Buffer, usize, *const Buffer, usize) -> i32;
    regrow_decode(Handle, Handle, *const Buffer, *const Buffer, usize) -> i32;
    regrow_helper_compute(Handle, Handle, u32, *const Window, Buffer, Buffer) -> i32;
    regrow_rebuild(Handle, Handle, *const Window, *const Buffer, usize, *const Buffer, usize) -> i32;
    regrow_sum_start(Handle, Handle, *const Window, Buffer) -> i32;
    regrow_sum_add(Handle, Handle, *const Window, u32, Buffer, Buffer) -> i32;
    regrow_sum_finish(Handle, Handle, *const Window, Buffer, *const Buffer, usize) -> i32;
}

unsafe extern "C" {
    fn regrow_run(ctx: Handle, job: *const RawJob) -> i32;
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
    code: Handle,
    plan: Handle,
}

// SAFETY: the C ABI lets any thread use or free a code or a plan.
unsafe impl Send for Shared {}
// SAFETY: the C ABI lets threads use a code or a plan at the same time.
unsafe impl Sync for Shared {}

/// A context, a code and a plan for whole shards. Its unsafe methods need valid buffers.
pub struct Handles {
    ctx: Handle,
    shared: Arc<Shared>,
    window: Window,
    lost: u32,
    flags: u64,
}

// SAFETY: a context may move between threads.
unsafe impl Send for Handles {}

fn new_context(abi: &Abi) -> Result<Handle> {
    let mut ctx = null_mut();
    // SAFETY: `ctx` outlives the call.
    if unsafe { (abi.regrow_ctx_new)(&mut ctx) } != 0 {
        bail!("no memory for a context");
    }
    Ok(ctx)
}

/// Calls a function with the context, and the code or the plan, in front of the arguments.
macro_rules! call {
    ($handles:expr, $name:ident($handle:ident, $($argument:expr),*)) => {{
        let Handles { ctx, shared, .. } = $handles;
        // SAFETY: the handles are alive, and the caller vouches for the buffers.
        $handles.check(unsafe { (shared.abi.$name)(*ctx, shared.$handle, $($argument),*) })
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
            window: Window {
                shard_len: shard_bytes as u64,
                offset: 0,
                width: u64::MAX,
            },
            lost,
            flags: if transfer_only { PLAN_TRANSFER_ONLY } else { 0 },
        };
        let mut shared = empty();
        // SAFETY: every argument outlives the call.
        this.check(unsafe { (abi.regrow_code_new)(this.ctx, profile.as_ptr(), &mut shared.code) })?;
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
        unsafe { (self.shared.abi.regrow_plan_free)(plan) };
        Ok(())
    }

    fn new_plan(&self, shared: &Shared) -> Result<Handle> {
        let request = Request {
            size: size_of::<Request>(),
            lost: &self.lost,
            lost_count: 1,
            unavailable: null(),
            unavailable_count: 0,
            flags: self.flags,
        };
        let mut plan = null_mut();
        // SAFETY: the handles are alive, and every argument outlives the call.
        self.check(unsafe {
            (shared.abi.regrow_plan_new)(self.ctx, shared.code, &request, &mut plan)
        })?;
        Ok(plan)
    }

    fn check(&self, status: i32) -> Result<()> {
        if status != 0 {
            // SAFETY: the context is alive, and its message is a C string.
            let message = unsafe { CStr::from_ptr((self.shared.abi.regrow_ctx_error)(self.ctx)) };
            bail!("regrow: {}", message.to_string_lossy());
        }
        Ok(())
    }

    pub unsafe fn encode(&self, data: &[Buffer], parity: &[Buffer]) -> Result<()> {
        call!(
            self,
            regrow_encode(
                code,
                data.as_ptr(),
                data.len(),
                parity.as_ptr(),
                parity.len()
            )
        )
    }

    pub unsafe fn decode(&self, have: &[Buffer], want: &[Buffer]) -> Result<()> {
        call!(
            self,
            regrow_decode(
                code,
                have.as_ptr(),
                want.as_ptr(),
                have.len().min(want.len())
            )
        )
    }

    pub unsafe fn helper_compute(&self, shard: u32, read: Buffer, payload: Buffer) -> Result<()> {
        call!(
            self,
            regrow_helper_compute(plan, shard, &self.window, read, payload)
        )
    }

    pub unsafe fn rebuild(&self, payloads: &[Buffer], lost: &[Buffer]) -> Result<()> {
        call!(
            self,
            regrow_rebuild(
                plan,
                &self.window,
                payloads.as_ptr(),
                payloads.len(),
                lost.as_ptr(),
                lost.len()
            )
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
        call!(self, regrow_sum_start(plan, &self.window, sum))?;
        for (&shard, &payload) in helpers.iter().zip(payloads) {
            call!(
                self,
                regrow_sum_add(plan, &self.window, shard, payload, sum)
            )?;
        }
        call!(
            self,
            regrow_sum_finish(plan, &self.window, sum, lost.as_ptr(), lost.len())
        )
    }

    /// Runs a job, whose first `inputs` operands are its inputs. The handles must be of this build.
    pub unsafe fn run(
        &self,
        task: u32,
        stripes: usize,
        checksum_bytes: usize,
        operands: &[Operand],
        inputs: usize,
    ) -> Result<()> {
        let job = RawJob {
            size: size_of::<RawJob>(),
            task,
            shard: 0,
            handles: [self.shared.code, self.shared.plan, null_mut()],
            window: self.window,
            stripe_count: stripes as u64,
            inputs: operands.as_ptr(),
            input_count: inputs,
            outputs: operands[inputs..].as_ptr(),
            output_count: operands.len() - inputs,
            checksum_len: checksum_bytes as u64,
            caching: 0,
            verdict: null_mut(),
        };
        // SAFETY: the handles are alive, and the caller vouches for the operands.
        self.check(unsafe { regrow_run(self.ctx, &job) })
    }
}

impl Drop for Handles {
    fn drop(&mut self) {
        // SAFETY: the context is ours.
        unsafe { (self.shared.abi.regrow_ctx_free)(self.ctx) };
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        // SAFETY: each handle is ours or NULL.
        unsafe {
            (self.abi.regrow_plan_free)(self.plan);
            (self.abi.regrow_code_free)(self.code);
        }
    }
}
