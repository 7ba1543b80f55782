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
 * may append fields, so initialise them by name. In an input, fields that the caller lacks count
 * as zero, and fields that the library does not know are refused unless they are zero. In an
 * output, the library writes only within `size`, keeps `size` itself, and zeroes the fields that
 * it does not know.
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
 * A flag for regrow_request: add one more helper, if one is left over that can stand in for
 * another, so that regrow_plan_check can test the payloads. Its payload is traffic on top.
 */
#define REGROW_PLAN_SPARE_HELPER 4u

/**
 * As a window's `width`: up to the end of each sub-chunk.
 */
#define REGROW_TO_END UINT64_MAX

/**
 * The most parts that regrow_code_parts gives.
 */
#define REGROW_MAX_PARTS 3

/**
 * A list of profiles that are worth considering. It is immutable.
 */
typedef struct regrow_advice regrow_advice;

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
 * How one range of one data shard enters the parity shards. It serves that range of any stripe of
 * the same length. It is immutable, any number of threads may share it, and it may outlive its code.
 */
typedef struct regrow_update regrow_update;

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
 * What it costs to use one shard as a helper, in any unit. No price may be negative.
 */
typedef struct {
    double per_byte_sent;
    double per_byte_read;
    /**
     * For each range that it reads.
     */
    double per_seek;
} regrow_cost;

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
    /**
     * None, or one for each shard. The planner then minimises their total for whole shards of about
     * `cost_shard_len` bytes, over strategies and sets of helpers. The plan still serves any length.
     */
    const regrow_cost *costs;
    size_t cost_count;
    uint64_t cost_shard_len;
    /**
     * Unless both are 0, only these sub-chunks of each lost shard are rebuilt, and only what they
     * depend on is fetched. See regrow_code_parts.
     */
    uint64_t first_sub_chunk;
    uint64_t sub_chunk_count;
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
 * What all helpers of a repair do together.
 */
typedef struct {
    uint64_t helper_count;
    uint64_t send_bytes;
    uint64_t read_bytes;
    uint64_t range_count;
    /**
     * All that at the request's costs, or else the bytes sent.
     */
    double cost;
} regrow_totals;

/**
 * A plan, and its costs for one window.
 */
typedef struct {
    /**
     * The caller sets this to sizeof(regrow_plan_info).
     */
    size_t size;
    regrow_strategy strategy;
    /**
     * 1 if the plan has a spare helper for regrow_plan_check.
     */
    uint32_t can_check;
    /**
     * k + m.
     */
    uint32_t shard_count;
    /**
     * The number of outputs; regrow_plan_lost names their shards.
     */
    uint32_t lost_count;
    /**
     * A shard's length is any multiple of this.
     */
    uint64_t sub_chunks;
    /**
     * The length of each output of regrow_rebuild.
     */
    uint64_t output_bytes;
    /**
     * The length of a partial sum: that of all outputs, and a header of 64 bytes.
     */
    uint64_t sum_bytes;
    /**
     * The least that any code could send with the shards that the request left available. In a
     * plan for only some sub-chunks, it is the length of the outputs.
     */
    uint64_t cut_set_bytes;
    regrow_totals totals;
    /**
     * Those of plain decoding from the cheapest shards. One helper's part of a plan has zeros here.
     */
    regrow_totals plain;
} regrow_plan_info;

/**
 * Some sub-chunks, for a regrow_request, and the window in which to repair them.
 */
typedef struct {
    uint64_t first_sub_chunk;
    uint64_t sub_chunk_count;
    regrow_window window;
} regrow_part;

/**
 * What regrow_verify found.
 */
typedef struct {
    /**
     * The caller sets this to sizeof(regrow_verdict).
     */
    size_t size;
    /**
     * 1 if the shards agree, else 0.
     */
    uint32_t consistent;
    /**
     * If they do not, how many are corrupt; 0 if too few are sound to tell which.
     */
    uint32_t corrupt_count;
    /**
     * Those shards, ascending. The others agree without them.
     */
    uint32_t corrupt[128];
} regrow_verdict;

/**
 * What regrow_advice_new is asked. Zero the struct, then set `size` and the fields that you need.
 */
typedef struct {
    /**
     * The caller sets this to sizeof(regrow_query).
     */
    size_t size;
    uint32_t data_shards;
    uint32_t parity_shards;
    /**
     * The length of a shard, or 0 for 1 MiB.
     */
    uint64_t shard_len;
    /**
     * Leaves out codes whose sub-chunks would be shorter than this, such as a disk block.
     */
    uint64_t least_read_bytes;
    /**
     * 0, or REGROW_PLAN_TRANSFER_ONLY.
     */
    uint64_t flags;
} regrow_query;

/**
 * A profile, and what repairing one of its shards costs. Means are over all shards.
 */
typedef struct {
    /**
     * The caller sets this to sizeof(regrow_advice_info).
     */
    size_t size;
    /**
     * In canonical form. The string lasts as long as the list.
     */
    const char *profile;
    /**
     * The flags of the requests that the figures are for.
     */
    uint64_t flags;
    uint64_t sub_chunks;
    /**
     * These three are in shards.
     */
    double worst_sent;
    double mean_sent;
    double mean_read;
    /**
     * The ranges that all helpers read together.
     */
    double mean_seeks;
    /**
     * The multiplications or XORs of encoding, for each byte of data.
     */
    double encode_products;
    /**
     * Those of a rebuild, for each byte that it gives.
     */
    double rebuild_products;
} regrow_advice_info;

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
 * An exported plan or a partial sum is damaged, malformed, or made for something else.
 */
#define REGROW_BAD_DATA -8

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
 * Of the schemes that the library knows, this is the one that costs least, or without costs the
 * one that sends the fewest bytes. That is never more than k shards, but for the rounding of a short
 * tail, a spare helper, or a strategy that was asked for. It may read more from disk than plain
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
 * Describes a plan in `*out`, whose `size` the caller has set. The window {0, 0, 0} fits every
 * plan. It allocates nothing.
 *
 * Fails with REGROW_BAD_LENGTH if the window does not fit the code.
 */
regrow_status regrow_plan_get_info(regrow_ctx *ctx,
                                   const regrow_plan *plan,
                                   const regrow_window *window,
                                   regrow_plan_info *out);

/**
 * Sets `*shard` to the shard of output number `index`, which is less than the plan's `lost_count`.
 */
regrow_status regrow_plan_lost(regrow_ctx *ctx,
                               const regrow_plan *plan,
                               size_t index,
                               uint32_t *shard);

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
 * `lost` has one for each lost shard, in the request's order, of the window's width times the
 * number of sub-chunks rebuilt; regrow_plan_ranges says where those bytes belong.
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

/**
 * Writes the plan to `out` as bytes that this and every later release can import, without the
 * code, and sets `*len` to their number. If `out` has length 0, it only sets `*len`.
 *
 * Fails with REGROW_BAD_LENGTH if `out` is too short, or REGROW_OVER_LIMIT past 64 MiB.
 */
regrow_status regrow_plan_export(regrow_ctx *ctx,
                                 const regrow_plan *plan,
                                 regrow_out out,
                                 size_t *len);

/**
 * As regrow_plan_export, but only what the helper that holds `shard` needs. Imported, that part
 * has the plan's id and one helper, and cannot rebuild or sum.
 */
regrow_status regrow_plan_export_helper(regrow_ctx *ctx,
                                        const regrow_plan *plan,
                                        uint32_t shard,
                                        regrow_out out,
                                        size_t *len);

/**
 * Makes the plan that was exported as `bytes`, and stores it in `*out`. Release it with
 * regrow_plan_free.
 *
 * Whatever the bytes are, the plan keeps to the buffers that it is given. Their checksum shows
 * damage, not who wrote them: a forged plan can read any part of its shard, and compute wrong bytes.
 *
 * Fails with REGROW_BAD_DATA or REGROW_OVER_LIMIT.
 */
regrow_status regrow_plan_import(regrow_ctx *ctx,
                                 regrow_in bytes,
                                 regrow_plan **out);

/**
 * Makes `sum`, which has regrow_plan_info's `sum_bytes`, the sum of no payloads.
 *
 * A sum holds any set of payloads in the room of the rebuilt shards, and can be sent as it is. So
 * a rack can send one sum in place of its helpers' payloads, and a chain can pass one along. Its
 * header is checked; its contents are trusted, like payloads.
 *
 * Fails with REGROW_BAD_LENGTH.
 */
regrow_status regrow_sum_start(regrow_ctx *ctx,
                               const regrow_plan *plan,
                               const regrow_window *window,
                               regrow_out sum);

/**
 * Adds the payload of the helper that holds `shard` to `sum`. Payloads may come in any order.
 * The first call for each helper of a plan allocates.
 *
 * Fails with REGROW_INVALID_ARGUMENT if that shard is no helper or is in the sum already, with
 * REGROW_BAD_DATA if the sum was not started for this plan and window, or with REGROW_BAD_LENGTH
 * or REGROW_NO_MEMORY.
 */
regrow_status regrow_sum_add(regrow_ctx *ctx,
                             const regrow_plan *plan,
                             const regrow_window *window,
                             uint32_t shard,
                             regrow_in payload,
                             regrow_out sum);

/**
 * Adds `other`, a sum that was made elsewhere, to `sum`. It fails as regrow_sum_add does.
 */
regrow_status regrow_sum_merge(regrow_ctx *ctx,
                               const regrow_plan *plan,
                               const regrow_window *window,
                               regrow_in other,
                               regrow_out sum);

/**
 * Writes the outputs of regrow_rebuild from the sum of all payloads.
 *
 * Fails with REGROW_INVALID_ARGUMENT if a payload is missing, or with REGROW_BAD_DATA or
 * REGROW_BAD_LENGTH.
 */
regrow_status regrow_sum_finish(regrow_ctx *ctx,
                                const regrow_plan *plan,
                                const regrow_window *window,
                                regrow_in sum,
                                const regrow_out *lost,
                                size_t lost_count);

/**
 * Works out how a write to `range` of data shard `shard` changes the parity shards, and stores
 * that in `*out`. Release it with regrow_update_free. This takes about as long as encoding a stripe
 * with a byte for each changed sub-chunk.
 *
 * Fails with REGROW_BAD_LENGTH, or with REGROW_OVER_LIMIT if the write touches so much that the
 * stripe is better encoded again.
 */
regrow_status regrow_update_new(regrow_ctx *ctx,
                                const regrow_code *code,
                                uint32_t shard,
                                uint64_t shard_len,
                                regrow_range range,
                                regrow_update **out);

/**
 * Releases an update that no call is using. NULL is allowed.
 */
void regrow_update_free(regrow_update *update);

/**
 * Lists the byte ranges of parity shard `shard` that the write changes, as regrow_plan_ranges does.
 * The first parity shard is number k, and data shards have none.
 */
regrow_status regrow_update_ranges(regrow_ctx *ctx,
                                   const regrow_update *update,
                                   uint32_t shard,
                                   size_t first,
                                   regrow_range *out,
                                   size_t capacity,
                                   size_t *total);

/**
 * Brings the parities from the range's old bytes to its new ones, in place. It allocates nothing.
 *
 * Each of the m entries of `parity` is that shard's ranges joined, or has length 0 to leave the
 * shard out. Only the XOR of the old and the new bytes matters. Applying an update twice undoes it.
 *
 * Fails with REGROW_BAD_LENGTH.
 */
regrow_status regrow_update_apply(regrow_ctx *ctx,
                                  const regrow_update *update,
                                  regrow_in old_data,
                                  regrow_in new_data,
                                  const regrow_out *parity,
                                  size_t parity_count);

/**
 * Cuts a byte range of a shard into parts, for reading it while the shard is lost. `out` has room
 * for REGROW_MAX_PARTS, and `*count` is set to their number.
 *
 * Plan each part's sub-chunks and repair its window. regrow_plan_ranges of the lost shard then says
 * where the output belongs: it is not the parts joined in order. Together the parts cover the range exactly.
 *
 * Fails with REGROW_BAD_LENGTH.
 */
regrow_status regrow_code_parts(regrow_ctx *ctx,
                                const regrow_code *code,
                                uint64_t shard_len,
                                regrow_range range,
                                regrow_part *out,
                                size_t *count);

/**
 * Checks that the shards of a stripe agree, finds corrupt ones, and fills `*out`, whose `size` the
 * caller has set. The status is REGROW_OK whatever the verdict.
 *
 * `have` is as for regrow_decode. With k + r shards present, damage to up to r is always noticed,
 * and up to r/2 corrupt shards are named. If more are corrupt, the wrong ones may be named. With a
 * warm context, a sound stripe allocates nothing.
 *
 * Fails with REGROW_UNRECOVERABLE if no more than k shards are present, or with REGROW_BAD_LENGTH,
 * REGROW_OVER_LIMIT or REGROW_NO_MEMORY.
 */
regrow_status regrow_verify(regrow_ctx *ctx,
                            const regrow_code *code,
                            const regrow_in *have,
                            size_t shard_count,
                            regrow_verdict *out);

/**
 * Sets `*consistent` to 1 if the payloads give the same shards when the plan's spare helper stands
 * in for another, and else to 0. `payloads` is as for regrow_rebuild.
 *
 * One payload that is damaged in a way that spoils the rebuild gives 0. The exception is a helper
 * that nothing could stand in for: in `clay`, those of the lost shard's column.
 *
 * Fails with REGROW_INVALID_ARGUMENT if the plan has no spare helper, or with REGROW_BAD_LENGTH or
 * REGROW_NO_MEMORY.
 */
regrow_status regrow_plan_check(regrow_ctx *ctx,
                                const regrow_plan *plan,
                                const regrow_window *window,
                                const regrow_in *payloads,
                                size_t helper_count,
                                uint32_t *consistent);

/**
 * Lists the profiles that no other beats on sub-chunks, worst and mean traffic, bytes read, seeks
 * and arithmetic all at once, going by their real plans, and stores the list in `*out`. Release it
 * with regrow_advice_free. It is ordered by sub-chunks and then by worst traffic, and may take seconds.
 *
 * Fails with REGROW_BAD_PROFILE or REGROW_OVER_LIMIT if no code has that many shards.
 */
regrow_status regrow_advice_new(regrow_ctx *ctx,
                                const regrow_query *query,
                                regrow_advice **out);

/**
 * Releases a list that no call is using. NULL is allowed.
 */
void regrow_advice_free(regrow_advice *advice);

/**
 * How many profiles the list has. It is 0 if `advice` is NULL.
 */
size_t regrow_advice_count(const regrow_advice *advice);

/**
 * Describes profile number `index` in `*out`, whose `size` the caller has set.
 */
regrow_status regrow_advice_get(regrow_ctx *ctx,
                                const regrow_advice *advice,
                                size_t index,
                                regrow_advice_info *out);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* REGROW_H */
