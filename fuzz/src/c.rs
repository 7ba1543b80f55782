//! The C interface, with every struct as plain words, so that a target can put anything in one.

use std::ffi::{c_char, c_void};

pub type Handle = *mut c_void;
/// A struct or an array of them, as its 64-bit words.
pub type Words = *mut u64;

/// `regrow_in` and `regrow_out`.
#[repr(C)]
pub struct Bytes(pub *mut u8, pub usize);
#[repr(C)]
pub struct Range(pub u64, pub u64);

unsafe extern "C" {
    pub fn regrow_ctx_new(out: *mut Handle) -> i32;
    pub fn regrow_ctx_free(ctx: Handle);
    pub fn regrow_ctx_error(ctx: Handle) -> *const c_char;
    pub fn regrow_code_new(ctx: Handle, profile: *const c_char, out: *mut Handle) -> i32;
    pub fn regrow_code_free(code: Handle);
    pub fn regrow_code_get_info(ctx: Handle, code: Handle, out: Words) -> i32;
    pub fn regrow_code_parts(
        ctx: Handle,
        code: Handle,
        len: u64,
        range: Range,
        out: Words,
        count: Words,
    ) -> i32;
    pub fn regrow_encode(
        ctx: Handle,
        code: Handle,
        data: Words,
        k: usize,
        parity: Words,
        m: usize,
    ) -> i32;
    pub fn regrow_decode(ctx: Handle, code: Handle, have: Words, want: Words, count: usize) -> i32;
    pub fn regrow_verify(ctx: Handle, code: Handle, have: Words, count: usize, out: Words) -> i32;
    pub fn regrow_plan_new(ctx: Handle, code: Handle, request: Words, out: *mut Handle) -> i32;
    pub fn regrow_plan_free(plan: Handle);
    pub fn regrow_plan_helper_count(plan: Handle) -> usize;
    pub fn regrow_plan_helper(
        ctx: Handle,
        plan: Handle,
        index: usize,
        window: Words,
        out: Words,
    ) -> i32;
    pub fn regrow_plan_get_info(ctx: Handle, plan: Handle, window: Words, out: Words) -> i32;
    pub fn regrow_plan_lost(ctx: Handle, plan: Handle, index: usize, shard: *mut u32) -> i32;
    pub fn regrow_plan_ranges(
        ctx: Handle,
        plan: Handle,
        shard: u32,
        window: Words,
        first: usize,
        out: Words,
        capacity: usize,
        total: Words,
    ) -> i32;
    pub fn regrow_helper_compute(
        ctx: Handle,
        plan: Handle,
        shard: u32,
        window: Words,
        read: Bytes,
        payload: Bytes,
    ) -> i32;
    pub fn regrow_rebuild(
        ctx: Handle,
        plan: Handle,
        window: Words,
        payloads: Words,
        helpers: usize,
        lost: Words,
        count: usize,
    ) -> i32;
    pub fn regrow_plan_check(
        ctx: Handle,
        plan: Handle,
        window: Words,
        payloads: Words,
        helpers: usize,
        consistent: *mut u32,
    ) -> i32;
    pub fn regrow_plan_export(ctx: Handle, plan: Handle, out: Bytes, len: *mut usize) -> i32;
    pub fn regrow_plan_export_helper(
        ctx: Handle,
        plan: Handle,
        shard: u32,
        out: Bytes,
        len: *mut usize,
    ) -> i32;
    pub fn regrow_plan_import(ctx: Handle, bytes: Bytes, out: *mut Handle) -> i32;
    pub fn regrow_sum_start(ctx: Handle, plan: Handle, window: Words, sum: Bytes) -> i32;
    pub fn regrow_sum_add(
        ctx: Handle,
        plan: Handle,
        window: Words,
        shard: u32,
        payload: Bytes,
        sum: Bytes,
    ) -> i32;
    pub fn regrow_sum_merge(
        ctx: Handle,
        plan: Handle,
        window: Words,
        other: Bytes,
        sum: Bytes,
    ) -> i32;
    pub fn regrow_sum_finish(
        ctx: Handle,
        plan: Handle,
        window: Words,
        sum: Bytes,
        lost: Words,
        count: usize,
    ) -> i32;
    pub fn regrow_update_new(
        ctx: Handle,
        code: Handle,
        shard: u32,
        len: u64,
        range: Range,
        out: *mut Handle,
    ) -> i32;
    pub fn regrow_update_free(update: Handle);
    pub fn regrow_update_ranges(
        ctx: Handle,
        update: Handle,
        shard: u32,
        first: usize,
        out: Words,
        capacity: usize,
        total: Words,
    ) -> i32;
    pub fn regrow_update_apply(
        ctx: Handle,
        update: Handle,
        old: Bytes,
        new: Bytes,
        parity: Words,
        count: usize,
    ) -> i32;
    pub fn regrow_plan_amend(
        ctx: Handle,
        code: Handle,
        earlier: Handle,
        arrived: *const u32,
        count: usize,
        request: Words,
        out: *mut Handle,
    ) -> i32;
    pub fn regrow_plan_kept_count(plan: Handle) -> usize;
    pub fn regrow_plan_kept(
        ctx: Handle,
        plan: Handle,
        index: usize,
        window: Words,
        shard: *mut u32,
        bytes: Words,
    ) -> i32;
    pub fn regrow_cache_new(ctx: Handle, limit: u64, out: *mut Handle) -> i32;
    pub fn regrow_cache_free(cache: Handle);
    pub fn regrow_cache_get_info(ctx: Handle, cache: Handle, out: Words) -> i32;
    pub fn regrow_read_new(
        ctx: Handle,
        code: Handle,
        cache: Handle,
        request: Words,
        len: u64,
        range: Range,
        out: *mut Handle,
    ) -> i32;
    pub fn regrow_read_free(read: Handle);
    pub fn regrow_read_get_info(ctx: Handle, read: Handle, out: Words) -> i32;
    pub fn regrow_read_part(
        ctx: Handle,
        read: Handle,
        index: usize,
        window: Words,
        plan: *mut Handle,
    ) -> i32;
    pub fn regrow_read_rebuild(
        ctx: Handle,
        read: Handle,
        payloads: Words,
        payload_count: usize,
        lost: Words,
        count: usize,
    ) -> i32;
    pub fn regrow_advice_new(ctx: Handle, query: Words, out: *mut Handle) -> i32;
    pub fn regrow_advice_recommend(ctx: Handle, query: Words, out: *mut Handle) -> i32;
    pub fn regrow_advice_compare(ctx: Handle, query: Words, out: *mut Handle) -> i32;
    pub fn regrow_advice_reason(advice: Handle) -> *const c_char;
    pub fn regrow_advice_free(advice: Handle);
    pub fn regrow_advice_count(advice: Handle) -> usize;
    pub fn regrow_advice_get(ctx: Handle, advice: Handle, index: usize, out: Words) -> i32;
}
