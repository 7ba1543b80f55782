//! The part of `include/regrow.h` that is timed. Calling it counts the C boundary's checks too.

use anyhow::{Result, bail};
use std::ffi::{CStr, CString, c_char, c_void};
use std::ptr::{null, null_mut};
use std::sync::Arc;

const PLAN_TRANSFER_ONLY: u64 = 1;

/// `regrow_in` and `regrow_out`, which are laid out alike.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Buffer {
    pub ptr: *mut u8,
    pub len: usize,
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

type Handle = *mut c_void;

unsafe extern "C" {
    fn regrow_ctx_new(out: *mut Handle) -> i32;
    fn regrow_ctx_free(ctx: Handle);
    fn regrow_ctx_error(ctx: Handle) -> *const c_char;
    fn regrow_code_new(ctx: Handle, profile: *const c_char, out: *mut Handle) -> i32;
    fn regrow_code_free(code: Handle);
    fn regrow_plan_new(ctx: Handle, code: Handle, request: *const Request, out: *mut Handle)
    -> i32;
    fn regrow_plan_free(plan: Handle);
    fn regrow_encode(
        ctx: Handle,
        code: Handle,
        data: *const Buffer,
        data_count: usize,
        parity: *const Buffer,
        parity_count: usize,
    ) -> i32;
    fn regrow_helper_compute(
        ctx: Handle,
        plan: Handle,
        shard: u32,
        window: *const Window,
        read: Buffer,
        payload: Buffer,
    ) -> i32;
    fn regrow_rebuild(
        ctx: Handle,
        plan: Handle,
        window: *const Window,
        payloads: *const Buffer,
        helper_count: usize,
        lost: *const Buffer,
        lost_count: usize,
    ) -> i32;
}

/// A code and a plan, which threads may share.
struct Shared {
    code: Handle,
    plan: Handle,
}

// SAFETY: the C ABI lets any thread use or free a code or a plan.
unsafe impl Send for Shared {}
// SAFETY: the C ABI lets threads use a code or a plan at the same time.
unsafe impl Sync for Shared {}

/// A context, a code and a plan for whole shards.
pub struct Handles {
    ctx: Handle,
    shared: Arc<Shared>,
    window: Window,
    lost: u32,
    flags: u64,
}

// SAFETY: a context may move between threads.
unsafe impl Send for Handles {}

fn new_context() -> Result<Handle> {
    let mut ctx = null_mut();
    // SAFETY: `ctx` outlives the call.
    if unsafe { regrow_ctx_new(&mut ctx) } != 0 {
        bail!("no memory for a context");
    }
    Ok(ctx)
}

impl Handles {
    pub fn new(profile: &str, shard_bytes: usize, lost: u32, transfer_only: bool) -> Result<Self> {
        let profile = CString::new(profile)?;
        let empty = || Shared {
            code: null_mut(),
            plan: null_mut(),
        };
        let mut this = Self {
            ctx: new_context()?,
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
        this.check(unsafe { regrow_code_new(this.ctx, profile.as_ptr(), &mut shared.code) })?;
        shared.plan = this.new_plan(&shared)?;
        this.shared = Arc::new(shared);
        Ok(this)
    }

    /// The same code and plan, with another context.
    pub fn share(&self) -> Result<Self> {
        Ok(Self {
            ctx: new_context()?,
            shared: Arc::clone(&self.shared),
            ..*self
        })
    }

    /// Makes the same plan anew, and frees it.
    pub fn plan_again(&self) -> Result<()> {
        let plan = self.new_plan(&self.shared)?;
        // SAFETY: the plan is ours alone.
        unsafe { regrow_plan_free(plan) };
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
        self.check(unsafe { regrow_plan_new(self.ctx, shared.code, &request, &mut plan) })?;
        Ok(plan)
    }

    fn check(&self, status: i32) -> Result<()> {
        if status != 0 {
            // SAFETY: the context is alive, and its message is a C string.
            let message = unsafe { CStr::from_ptr(regrow_ctx_error(self.ctx)) };
            bail!("regrow: {}", message.to_string_lossy());
        }
        Ok(())
    }

    /// # Safety
    ///
    /// The buffers must be valid for their lengths.
    pub unsafe fn encode(&self, data: &[Buffer], parity: &[Buffer]) -> Result<()> {
        // SAFETY: the handles are alive, and the caller vouches for the buffers.
        self.check(unsafe {
            regrow_encode(
                self.ctx,
                self.shared.code,
                data.as_ptr(),
                data.len(),
                parity.as_ptr(),
                parity.len(),
            )
        })
    }

    /// # Safety
    ///
    /// The buffers must be valid for their lengths.
    pub unsafe fn helper_compute(&self, shard: u32, read: Buffer, payload: Buffer) -> Result<()> {
        // SAFETY: the handles are alive, and the caller vouches for the buffers.
        self.check(unsafe {
            regrow_helper_compute(
                self.ctx,
                self.shared.plan,
                shard,
                &self.window,
                read,
                payload,
            )
        })
    }

    /// # Safety
    ///
    /// The buffers must be valid for their lengths.
    pub unsafe fn rebuild(&self, payloads: &[Buffer], lost: &[Buffer]) -> Result<()> {
        // SAFETY: the handles are alive, and the caller vouches for the buffers.
        self.check(unsafe {
            regrow_rebuild(
                self.ctx,
                self.shared.plan,
                &self.window,
                payloads.as_ptr(),
                payloads.len(),
                lost.as_ptr(),
                lost.len(),
            )
        })
    }
}

impl Drop for Handles {
    fn drop(&mut self) {
        // SAFETY: the context is ours.
        unsafe { regrow_ctx_free(self.ctx) };
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        // SAFETY: each handle is ours or NULL.
        unsafe {
            regrow_plan_free(self.plan);
            regrow_code_free(self.code);
        }
    }
}
