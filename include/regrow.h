/* regrow: rebuild lost erasure-coded shards with the least network traffic.
 * SPDX-License-Identifier: MIT OR Apache-2.0
 *
 *     regrow_code_new           once
 *     regrow_encode             for each stripe
 *     regrow_plan_new           once for each pattern of losses
 *     on each helper            read regrow_plan_ranges, regrow_helper_compute if it must, send
 *     on the new node           regrow_rebuild
 *
 * A stripe is k data shards and m parity shards of one length, numbered from 0. A shard is its
 * sub-chunks, equally long, one after another. Every call works on one stripe: for a file of
 * several stripes, the caller loops and adds each stripe's offset.
 *
 * These rules hold for every call.
 *
 * Pointers. The caller owns every buffer, array and struct, and the library keeps no pointer to
 * them after a call. Each must be as long as the caller says, and a handle must not have been
 * freed. Byte buffers may lie at any address; everything else has its type's alignment. A pointer
 * may be NULL where its length or count is 0.
 *
 * Contexts. Wherever a call takes `ctx`, NULL is allowed: it then keeps no message and may
 * allocate scratch.
 *
 * Threads. Codes and plans may be shared freely; a context serves one call at a time. During a
 * call, no other thread may write to its inputs or touch its outputs. The library starts no
 * thread and needs no initialisation.
 *
 * Errors. A call checks everything before it writes anything, so after any failure but
 * REGROW_INTERNAL its outputs, `*out` included, are as they were. regrow_ctx_error names the
 * cause. Beside the statuses that its comment lists, a call gives REGROW_INVALID_ARGUMENT for a
 * NULL or misaligned pointer, a wrong count, index or shard number, or an output buffer that
 * overlaps another buffer; and REGROW_BAD_LENGTH for a length that no memory can have.
 *
 * Structs that start with `size`. The caller sets it to the struct's sizeof, and later releases
 * may append fields. In an input, fields that the caller lacks count as zero, and fields that the
 * library does not know are refused unless they are zero. In an output, the library writes only
 * within `size`, keeps `size` itself, and zeroes the fields that it does not know.
 */

#ifndef REGROW_H
#define REGROW_H

/* Generated from src/ffi/ by cbindgen: edit the Rust source, not this file. */

#include <stddef.h>
#include <stdint.h>

/**
 * A flag for regrow_request: helpers can only send bytes as they are stored.
 */
#define REGROW_PLAN_TRANSFER_ONLY 1u

/**
 * A flag for regrow_request: all helpers send equally much, by padding or by plain decoding,
 * whichever is less.
 */
#define REGROW_PLAN_EQUAL_PAYLOADS 2u

/**
 * As a window's `width`: up to the end of each sub-chunk.
 */
#define REGROW_TO_END UINT64_MAX

/**
 * An erasure code with k data shards and m parity shards. It is immutable, and any number of
 * threads may share it.
 */
typedef struct regrow_code regrow_code;

/**
 * Scratch memory and the last error message. It serves one call at a time, on any thread, with
 * any code or plan. It is warm for a job once it has done that job.
 */
typedef struct regrow_ctx regrow_ctx;

/**
 * How to repair one pattern of losses. It is immutable, any number of threads may share it, it
 * serves any shard length, and it may outlive its code.
 */
typedef struct regrow_plan regrow_plan;

/**
 * The result of a call: REGROW_OK or a negative value. Later releases may add negative values.
 */
typedef int32_t regrow_status;

/**
 * The shape of a code's stripes.
 */
typedef struct {
    /**
     * The caller sets this to sizeof(regrow_code_info).
     */
    size_t size;
    /**
     * k: shards 0 to k-1 hold the data, unchanged.
     */
    uint32_t data_shards;
    /**
     * m: shards k to k+m-1 hold the parity.
     */
    uint32_t parity_shards;
    /**
     * A shard's length is any multiple of this, 0 included.
     */
    uint64_t sub_chunks;
} regrow_code_info;

/**
 * Bytes that a call reads. They may lie at any address, and may overlap other inputs.
 */
typedef struct {
    /**
     * May be NULL if `len` is 0.
     */
    const uint8_t *ptr;
    size_t len;
} regrow_in;

/**
 * Bytes that a call writes. They may lie at any address, and may overlap no other buffer.
 */
typedef struct {
    /**
     * May be NULL if `len` is 0.
     */
    uint8_t *ptr;
    size_t len;
} regrow_out;

/**
 * How a plan repairs. Later releases may add values.
 */
typedef uint32_t regrow_strategy;

/**
 * What to repair. Zero the struct, then set `size` and the fields that you need.
 */
typedef struct {
    /**
     * The caller sets this to sizeof(regrow_request).
     */
    size_t size;
    /**
     * Shards to rebuild, each once, in any order. Outputs follow this order.
     */
    const uint32_t *lost;
    size_t lost_count;
    /**
     * Further shards that cannot help, at most 256. Naming a lost one is harmless.
     */
    const uint32_t *unavailable;
    size_t unavailable_count;
    /**
     * Any of the REGROW_PLAN_ flags, joined with `|`. Unknown flags are refused.
     */
    uint64_t flags;
    /**
     * REGROW_STRATEGY_ANY, or the only strategy to use, even if another would send less. If the
     * code has no such repair for this request, the status is REGROW_UNRECOVERABLE.
     */
    uint64_t strategy;
} regrow_request;

/**
 * The part of a stripe that a repair works on: bytes [offset, offset + width) of every sub-chunk.
 * {n, 0, REGROW_TO_END} is the whole of a shard of n bytes, and passing a sub-chunk's end is an
 * error. A window's pieces, joined, are a smaller shard of the same code, so a repair can stream
 * in as little memory as you like.
 */
typedef struct {
    /**
     * The length of a whole shard: a multiple of the code's `sub_chunks`.
     */
    uint64_t shard_len;
    uint64_t offset;
    uint64_t width;
} regrow_window;

/**
 * One helper's part in the repair of a window.
 */
typedef struct {
    /**
     * The caller sets this to sizeof(regrow_helper_info).
     */
    size_t size;
    /**
     * The shard that this helper holds.
     */
    uint32_t shard;
    /**
     * 0: the bytes read are the payload. 1: pass them through regrow_helper_compute.
     */
    uint32_t must_compute;
    /**
     * How many ranges regrow_plan_ranges gives for this helper.
     */
    uint64_t range_count;
    /**
     * The sum of those ranges' lengths.
     */
    uint64_t read_bytes;
    /**
     * The length of the payload.
     */
    uint64_t send_bytes;
} regrow_helper_info;

/**
 * Bytes [offset, offset + len) of a shard.
 */
typedef struct {
    uint64_t offset;
    uint64_t len;
} regrow_range;

/**
 * The call succeeded.
 */
#define REGROW_OK 0

/**
 * A pointer, count, shard number, flag or struct size is wrong, or buffers overlap.
 */
#define REGROW_INVALID_ARGUMENT -1

/**
 * The profile is malformed, or names no code that keeps its promise.
 */
#define REGROW_BAD_PROFILE -2

/**
 * The length of a buffer, shard or window does not fit the code or the plan.
 */
#define REGROW_BAD_LENGTH -3

/**
 * The shards that remain do not determine the ones that are wanted.
 */
#define REGROW_UNRECOVERABLE -4

/**
 * The job passes one of the library's limits. The message gives the limit.
 */
#define REGROW_OVER_LIMIT -5

/**
 * Memory could not be allocated.
 */
#define REGROW_NO_MEMORY -6

/**
 * A bug in the library. The call's outputs may have changed; all handles remain usable.
 */
#define REGROW_INTERNAL -7

/**
 * In a request: whichever is cheapest.
 */
#define REGROW_STRATEGY_ANY 0

/**
 * Decoding from k whole shards: what is left when nothing cheaper is possible.
 */
#define REGROW_STRATEGY_PLAIN_DECODING 1

/**
 * The code's own repair of the lost shards, from parts of its helpers' shards.
 */
#define REGROW_STRATEGY_REGENERATING 2

/**
 * Too few shards can help for that, so other absent shards are treated as lost too.
 */
#define REGROW_STRATEGY_POOLED 3

/**
 * Trace repair of `rs`, with a scheme from the library's table.
 */
#define REGROW_STRATEGY_TRACE_TABLE 4

/**
 * Trace repair of `rs`, with a scheme that a short search found.
 */
#define REGROW_STRATEGY_TRACE_SEARCH 5

/**
 * Trace repair of `rs` by Guruswami and Wootters' construction.
 */
#define REGROW_STRATEGY_GURUSWAMI_WOOTTERS 6

/**
 * Trace repair of `rs` by Theorem 2 of Mardia, Bartan and Wootters.
 */
#define REGROW_STRATEGY_SUBSPACE_POLYNOMIALS 7

/**
 * Trace repair of `rs` by Theorem 3 of Mardia, Bartan and Wootters.
 */
#define REGROW_STRATEGY_COLLISIONS 8

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

/**
 * The name of a status's macro, such as "REGROW_BAD_LENGTH", or "unknown status" for a value
 * that this release does not define. The string is static.
 */
const char *regrow_status_name(regrow_status status);

/**
 * The version of the library that is running, as "MAJOR.MINOR.PATCH". The string is static.
 */
const char *regrow_version(void);

/**
 * The name of the kernel that does the arithmetic, such as "portable", "avx2" or "gfni-avx512".
 * The string is static.
 *
 * It is the fastest that the processor has, unless the environment variable REGROW_KERNEL names
 * another that the processor has. Every kernel gives the same bytes.
 */
const char *regrow_kernel_name(void);

/**
 * Makes a context and stores it in `*out`. Release it with regrow_ctx_free.
 *
 * Fails with REGROW_NO_MEMORY.
 */
regrow_status regrow_ctx_new(regrow_ctx **out);

/**
 * Releases a context and its scratch memory. NULL is allowed.
 */
void regrow_ctx_free(regrow_ctx *ctx);

/**
 * Why the last call that was given `ctx` failed, in UTF-8. It is "" if that call succeeded or
 * `ctx` is NULL, and never NULL itself.
 *
 * The context owns the string, which lasts until the context is next used or freed. The wording
 * is for people and may change: programs should test the status.
 */
const char *regrow_ctx_error(const regrow_ctx *ctx);

/**
 * Makes the code that `profile` names and stores it in `*out`. Release it with regrow_code_free.
 *
 * A profile is a NUL-terminated UTF-8 string: a family and key=value pairs, such as
 * "rs k=10 m=4" or "long k=10 m=4 sub_chunks=16". Once accepted, it gives the same shards in
 * every release and on every processor.
 *
 * Fails with REGROW_BAD_PROFILE, REGROW_OVER_LIMIT or REGROW_NO_MEMORY.
 */
regrow_status regrow_code_new(regrow_ctx *ctx, const char *profile, regrow_code **out);

/**
 * Releases a code that no call is using. Its plans remain valid. NULL is allowed.
 */
void regrow_code_free(regrow_code *code);

/**
 * The code's canonical profile, which spells out every default: store this beside the shards.
 * The string lasts as long as the code. It is "" if `code` is NULL.
 */
const char *regrow_code_profile(const regrow_code *code);

/**
 * Describes a code in `*out`, whose `size` the caller has set.
 */
regrow_status regrow_code_get_info(regrow_ctx *ctx, const regrow_code *code, regrow_code_info *out);

/**
 * Computes the parity shards of one stripe. With a warm context it allocates nothing.
 *
 * `data` has k entries and `parity` has m. All the buffers have one length, a multiple of the
 * code's `sub_chunks`. Every code is systematic: shards 0 to k-1 are the data, unchanged.
 *
 * Fails with REGROW_BAD_LENGTH or REGROW_NO_MEMORY.
 */
regrow_status regrow_encode(regrow_ctx *ctx,
                            const regrow_code *code,
                            const regrow_in *data,
                            size_t data_count,
                            const regrow_out *parity,
                            size_t parity_count);

/**
 * Computes any shards of one stripe from any k whole shards.
 *
 * `have` and `want` each have `shard_count` entries, which is k+m, in the order of the shards.
 * Length 0 marks a shard as absent, or as not wanted; wanting nothing succeeds. All the other
 * buffers have one length, a multiple of the code's `sub_chunks`. A shard that is both present
 * and wanted is copied. Present shards are trusted: a damaged one gives wrong bytes.
 *
 * The context remembers the last few patterns of present and wanted shards, and repeating one
 * allocates nothing. To move fewer bytes than k shards, see regrow_plan_new.
 *
 * Fails with REGROW_UNRECOVERABLE, REGROW_BAD_LENGTH, REGROW_OVER_LIMIT or REGROW_NO_MEMORY.
 */
regrow_status regrow_decode(regrow_ctx *ctx,
                            const regrow_code *code,
                            const regrow_in *have,
                            const regrow_out *want,
                            size_t shard_count);

/**
 * How the plan repairs, which shows whether it had to fall back. It is 0 if `plan` is NULL.
 */
regrow_strategy regrow_plan_strategy(const regrow_plan *plan);

/**
 * A strategy's name for logs, such as "plain-decoding", or "unknown strategy". The string is static.
 */
const char *regrow_strategy_name(regrow_strategy strategy);

/**
 * Plans a repair and stores the plan in `*out`. Release it with regrow_plan_free. All the algebra
 * happens here, so make one plan for each pattern of losses and use it for every stripe.
 *
 * Of the schemes that the library knows, this is the one that sends the fewest bytes: never more
 * than k shards, but for the rounding of a short tail. It may read more from disk than plain
 * decoding; REGROW_PLAN_TRANSFER_ONLY plans never do. If nothing is lost, it has no helpers.
 *
 * Within a release, a request always gives the same plan, also after every shard that it does
 * not use is marked unavailable. Another release may choose better, so hosts compare ids.
 *
 * Fails with REGROW_UNRECOVERABLE, REGROW_OVER_LIMIT or REGROW_NO_MEMORY.
 */
regrow_status regrow_plan_new(regrow_ctx *ctx,
                              const regrow_code *code,
                              const regrow_request *request,
                              regrow_plan **out);

/**
 * Releases a plan that no call is using. NULL is allowed.
 */
void regrow_plan_free(regrow_plan *plan);

/**
 * A hash of the code, the lost shards and what each helper sends. Hosts that each made the plan
 * compare ids to know that their payloads fit together. It is 0 if `plan` is NULL.
 */
uint64_t regrow_plan_id(const regrow_plan *plan);

/**
 * How many shards help in the repair. It is 0 if `plan` is NULL.
 */
size_t regrow_plan_helper_count(const regrow_plan *plan);

/**
 * Describes helper number `index`, which is less than regrow_plan_helper_count, in `*out`, whose
 * `size` the caller has set. It allocates nothing.
 *
 * Fails with REGROW_BAD_LENGTH if the window does not fit the code.
 */
regrow_status regrow_plan_helper(regrow_ctx *ctx,
                                 const regrow_plan *plan,
                                 size_t index,
                                 const regrow_window *window,
                                 regrow_helper_info *out);

/**
 * Lists byte ranges of `shard`, ascending and with neighbours merged: what a helper reads, or
 * where a lost shard's output belongs. Any other shard of the code has none.
 *
 * Sets `*total` to their number, and writes up to `capacity` of them to `out`, starting with
 * number `first`; from `*total` onwards there are none to write. To count them, pass NULL and 0
 * as `out` and `capacity`. It allocates nothing.
 *
 * Fails with REGROW_BAD_LENGTH if the window does not fit the code.
 */
regrow_status regrow_plan_ranges(regrow_ctx *ctx,
                                 const regrow_plan *plan,
                                 uint32_t shard,
                                 const regrow_window *window,
                                 size_t first,
                                 regrow_range *out,
                                 size_t capacity,
                                 size_t *total);

/**
 * On the helper that holds `shard`: turns what it read into what it sends. With a warm context
 * it allocates nothing.
 *
 * `read` is the helper's ranges joined in order, and has `read_bytes`; `payload` has
 * `send_bytes`. Where `must_compute` is 0 this is a copy, which the caller may skip. A payload
 * serves only the plan and the window that it was made for.
 *
 * Fails with REGROW_BAD_LENGTH or REGROW_NO_MEMORY.
 */
regrow_status regrow_helper_compute(regrow_ctx *ctx,
                                    const regrow_plan *plan,
                                    uint32_t shard,
                                    const regrow_window *window,
                                    regrow_in read,
                                    regrow_out payload);

/**
 * On the new node: rebuilds a window of the lost shards. With a warm context it allocates
 * nothing.
 *
 * `payloads` has one entry for each helper, of its `send_bytes`, in regrow_plan_helper's order.
 * `lost` has one for each lost shard, of width * sub_chunks bytes, in the request's order;
 * regrow_plan_ranges says where in the shard those bytes belong.
 *
 * Only the payloads' lengths are checked: one that is damaged, or was made for another plan or
 * window, gives wrong bytes.
 *
 * Fails with REGROW_BAD_LENGTH or REGROW_NO_MEMORY.
 */
regrow_status regrow_rebuild(regrow_ctx *ctx,
                             const regrow_plan *plan,
                             const regrow_window *window,
                             const regrow_in *payloads,
                             size_t helper_count,
                             const regrow_out *lost,
                             size_t lost_count);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* REGROW_H */
