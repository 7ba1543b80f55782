// regrow: rebuild lost erasure-coded shards with the least network traffic.
// SPDX-License-Identifier: MIT OR Apache-2.0
// Generated from regrow.h.in and src/ffi/: edit those, not this file.
//
// A stripe is k data shards and m parity shards of one length, numbered from 0. A shard is its
// sub-chunks, equally long, one after another. To repair a lost shard, some of the others, its
// helpers, each send a payload to the new node. A plan says what they read and send.
//
// Twelve calls protect an object and repair it. They are in sections 1 and 2, with three _free calls.
//
//     for each thread           regrow_ctx_new, and regrow_ctx_error after a failure
//     once                      regrow_code_new
//     for each object           regrow_code_shard_len, regrow_split, regrow_join
//                               (or regrow_encode and regrow_decode, if you cut it yourself)
//     for each set of losses    regrow_plan_new, regrow_plan_helper_count, regrow_plan_helper
//     on each helper            regrow_plan_ranges, regrow_helper_compute
//     on the new node           regrow_rebuild
//
// Skip the other sections until you need them:
//
//     3. Descriptions              7. Small writes       11. Memory and tuning
//     4. The cache of plans        8. Degraded reads     12. Advice
//     5. Plans across hosts        9. Checks             13. Ceph's profiles
//     6. Partial sums             10. Jobs               14. Limits
//
// These rules hold for every call.
//
// Pointers. The caller owns every buffer, array and struct, and the library keeps no pointer to
// them after a call. Each must be as long as the caller says. Byte buffers may lie at any address;
// everything else has its type's alignment. A pointer may be NULL where its length or count is 0.
// `lost`, `costs` and `segments` must then be NULL, so that a forgotten count is noticed.
//
// Handles. Release each once with its _free, and do not use it afterwards. Wherever a call takes
// `ctx`, NULL is allowed: the call then keeps no message, and may allocate scratch.
//
// Threads. A context or a cache serves one call at a time; all other handles may be shared freely.
// During a call, no other thread may write to its inputs or touch its outputs.
//
// Your process. The library needs no initialisation, starts no thread, takes no lock and does no
// I/O. So the child of a fork may use its parent's codes and plans.
//
// Errors. A call checks everything before it writes anything, so after any failure but
// REGROW_INTERNAL its outputs, `*out` included, are as they were. regrow_ctx_error names the
// cause. Beside the statuses that its comment lists, a call gives REGROW_INVALID_ARGUMENT for a
// NULL or misaligned pointer, a wrong count, index or shard number, or an output buffer that
// overlaps another buffer; and REGROW_BAD_LENGTH for a length that no memory can have.
//
// Structs that start with `size`. Zero them, set `size` to their sizeof, and set fields by name,
// since later releases may append some. In an input, fields that the caller lacks count as zero,
// and fields that the library does not know are refused unless they are zero. In an output, the
// library writes only within `size`, keeps `size` itself, and zeroes the fields that it does not know.

#ifndef REGROW_H
#define REGROW_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

// ==== 1. Encoding and decoding ===================================================================
// For everyone.

// The result of a call: REGROW_OK or a negative value. Later releases may add negative values.
typedef int32_t regrow_status;

// The call succeeded. That does not vouch for what its inputs held.
#define REGROW_OK 0

// A pointer, count, shard number, flag, struct size or tuning is wrong, or buffers overlap.
#define REGROW_INVALID_ARGUMENT -1

// The profile is malformed, or names no code that keeps its promise.
#define REGROW_BAD_PROFILE -2

// The length of a buffer, shard or window does not fit the code or the plan.
#define REGROW_BAD_LENGTH -3

// Too few shards remain, or the strategy or check that was asked for cannot be given.
#define REGROW_UNRECOVERABLE -4

// The call passes one of the limits at the end of this header. The message gives the limit.
#define REGROW_OVER_LIMIT -5

// Memory could not be allocated. Handles remain usable, and the call may be repeated.
#define REGROW_NO_MEMORY -6

// A bug in the library. The call's outputs may have changed; all handles remain usable.
#define REGROW_INTERNAL -7

// An exported plan or a partial sum is damaged, malformed, or made for something else.
#define REGROW_BAD_DATA -8

// An input of a job differs from its stored checksums.
#define REGROW_BAD_CHECKSUM -9

// Scratch memory and the last error message. It serves one call at a time, on any thread, with
// any code or plan. It is warm for a call once it has done one of the same shape.
typedef struct regrow_ctx regrow_ctx;

// Makes a context and stores it in `*out`. Release it with regrow_ctx_free.
//
// Fails with REGROW_NO_MEMORY.
regrow_status regrow_ctx_new(regrow_ctx **out);

// Releases a context and its scratch memory. NULL is allowed.
void regrow_ctx_free(regrow_ctx *ctx);

// Why the last call that was given `ctx` failed, in UTF-8. It is "" if that call succeeded or
// `ctx` is NULL, and never NULL itself.
//
// The context owns the string, which lasts until the context is next used or freed. The wording
// is for people and may change: programs should test the status.
const char *regrow_ctx_error(const regrow_ctx *ctx);

// An erasure code with k data shards and m parity shards. It is immutable, and any number of
// threads may share it.
typedef struct regrow_code regrow_code;

// Makes the code that `profile` names and stores it in `*out`. Release it with regrow_code_free.
//
// A profile is a NUL-terminated UTF-8 string: a family and key=value pairs, such as
// "rs k=10 m=4" or "long k=10 m=4 sub_chunks=16". Once accepted, it gives the same shards in
// every release and on every processor.
//
// Fails with REGROW_BAD_PROFILE, REGROW_OVER_LIMIT or REGROW_NO_MEMORY, and with
// REGROW_INVALID_ARGUMENT for an environment that cannot be used: see regrow_ctx_tune.
regrow_status regrow_code_new(regrow_ctx *ctx, const char *profile, regrow_code **out);

// Releases a code that no call is using. Its plans remain valid. NULL is allowed.
void regrow_code_free(regrow_code *code);

// Bytes that a call reads. They may lie at any address, and may overlap other inputs.
typedef struct {
    // May be NULL if `len` is 0.
    const uint8_t *ptr;
    size_t len;
} regrow_in;

// Bytes that a call writes. They may lie at any address, and may overlap no other buffer.
typedef struct {
    // May be NULL if `len` is 0.
    uint8_t *ptr;
    size_t len;
} regrow_out;

// Computes the parity shards of one stripe. With a warm context it allocates nothing.
//
// `data` has k entries and `parity` has m. All the buffers have one length, a multiple of the
// code's `sub_chunks`. Every code is systematic: shards 0 to k-1 are the data, unchanged.
//
// Fails with REGROW_BAD_LENGTH or REGROW_NO_MEMORY.
regrow_status regrow_encode(regrow_ctx *ctx,
                            const regrow_code *code,
                            const regrow_in *data,
                            size_t data_count,
                            const regrow_out *parity,
                            size_t parity_count);

// Computes any shards of one stripe from any k whole shards. A code that is not MDS gives whatever
// the present shards determine, from the fewest that a bounded search finds.
//
// `have` and `want` each have `shard_count` entries, which is k+m, in the order of the shards.
// Length 0 marks a shard as absent, or as not wanted; wanting nothing succeeds. All the other
// buffers have one length, a multiple of the code's `sub_chunks`. A shard that is both present
// and wanted is copied. Present shards are trusted: a damaged one gives wrong bytes.
//
// The context remembers the last few patterns of present and wanted shards, and repeating one
// allocates nothing. To move fewer bytes than k shards, see regrow_plan_new.
//
// Fails with REGROW_UNRECOVERABLE, REGROW_BAD_LENGTH, REGROW_OVER_LIMIT or REGROW_NO_MEMORY.
regrow_status regrow_decode(regrow_ctx *ctx,
                            const regrow_code *code,
                            const regrow_in *have,
                            const regrow_out *want,
                            size_t shard_count);

// Sets `*shard_len` to the least length of a shard with which one stripe holds an object of
// `object_len` bytes. It is the same in every release. For windows with checksums, see
// regrow_code_aligned_shard_len.
//
// Fails with REGROW_OVER_LIMIT if no shard can be that long.
regrow_status regrow_code_shard_len(regrow_ctx *ctx,
                                    const regrow_code *code,
                                    uint64_t object_len,
                                    uint64_t *shard_len);

// Cuts an object into the k data shards, pads it with zeros, and computes the parity shards. Store
// the object's length: the shards do not hold it. With a warm context it allocates nothing.
//
// `shards` has k+m entries of one length, which is regrow_code_shard_len or any longer multiple of
// the code's `sub_chunks`. Length 0 leaves a data shard out: it is the object's own bytes.
//
// Fails with REGROW_BAD_LENGTH or REGROW_NO_MEMORY.
regrow_status regrow_split(regrow_ctx *ctx,
                           const regrow_code *code,
                           regrow_in object,
                           const regrow_out *shards,
                           size_t shard_count);

// Puts an object together again from any k of its shards. `have` is as for regrow_decode, and
// `object` has the object's length.
//
// Fails as regrow_decode does.
regrow_status regrow_join(regrow_ctx *ctx,
                          const regrow_code *code,
                          const regrow_in *have,
                          size_t shard_count,
                          regrow_out object);

// ==== 2. Repair ==================================================================================
// For everyone. A first request needs only `size`, `lost` and `lost_count`, and a first window is
// the whole shard.

// How to repair one pattern of losses. It is immutable, any number of threads may share it, it
// serves any shard length, and it may outlive its code.
typedef struct regrow_plan regrow_plan;

// What it costs to use one shard as a helper, in any unit. No price may be negative.
typedef struct {
    double per_byte_sent;
    double per_byte_read;
    // For each range that it reads.
    double per_seek;
} regrow_cost;

// What to repair. Zero the struct, then set `size` and the fields that you need.
typedef struct {
    // The caller sets this to sizeof(regrow_request).
    size_t size;
    // Shards to rebuild, each once, in any order. Outputs follow this order. NULL if there are none.
    const uint32_t *lost;
    size_t lost_count;
    // Further shards that cannot help, at most 256. Naming a lost one is harmless.
    const uint32_t *unavailable;
    size_t unavailable_count;
    // Any of the REGROW_PLAN_ flags, joined with `|`. Unknown flags are refused.
    uint64_t flags;
    // REGROW_STRATEGY_ANY, or the only strategy to use, even if another would send less. If the
    // code has no such repair for this request, the status is REGROW_UNRECOVERABLE.
    uint64_t strategy;
    // NULL, or one for each shard. The planner then minimises their total for whole shards of about
    // `cost_shard_len` bytes, over strategies and sets of helpers. The plan still serves any length.
    const regrow_cost *costs;
    size_t cost_count;
    uint64_t cost_shard_len;
    // Unless both are 0, only these sub-chunks of each lost shard are rebuilt, and only what they
    // depend on is fetched. regrow_read_new works them out for a byte range.
    uint64_t first_sub_chunk;
    uint64_t sub_chunk_count;
    // Unless 0 or 1, helpers read whole blocks of this many bytes, counted from the shard's start.
    // Their ranges are widened to whole blocks, cut at the shard's end and merged. `read_bytes`,
    // `range_count` and the costs count the widened ranges.
    //
    // Payloads stay the same, so `must_compute` is set wherever more is read than sent. With
    // REGROW_PLAN_TRANSFER_ONLY, regrow_helper_compute then only drops bytes, and may run on any host.
    //
    // The choice of a plan weighs the widened reads at `cost_shard_len`, which may be set without
    // costs. If that is 0, the plan is the one chosen without an alignment.
    uint64_t read_alignment;
    // NULL, or the site of every shard, lost ones too, as any numbers but REGROW_BEST_SITE. See the section on sites.
    const uint32_t *sites;
    size_t site_count;
    // With `sites`, the site that rebuilds: a shard's, a new one, or REGROW_BEST_SITE. 0 is a site.
    uint64_t at;
    // NULL, or how busy each shard's helper is, in any unit: best, the bytes that this recovery has
    // asked of it so far. Where others would cost no more, the plan does without the busiest. If the
    // cheapest repair falls mostly on a few helpers, and those are well above the mean, the plan is
    // plain decoding, which sends more. Costs or a strategy rule that out. Amending ignores this.
    const uint64_t *busy;
    size_t busy_count;
} regrow_request;

// A flag for regrow_request: helpers can only send bytes as they are stored.
#define REGROW_PLAN_TRANSFER_ONLY 1u

// A flag for regrow_request: all helpers send equally much, by padding or by plain decoding,
// whichever is less.
#define REGROW_PLAN_EQUAL_PAYLOADS 2u

// A flag for regrow_request: add a helper, so that regrow_plan_check covers every payload. Its
// payload is traffic on top, and other helpers send more where the check needs it. If the cheapest
// repair cannot be checked so, the plan is plain decoding from k+1 shards. If the request rules that
// out too, planning fails with REGROW_UNRECOVERABLE.
#define REGROW_PLAN_SPARE_HELPER 4u

// Plans a repair and stores the plan in `*out`. Release it with regrow_plan_free. All the algebra
// happens here, so make one plan for each pattern of losses and use it for every stripe.
//
// Of the schemes that the library finds with bounded work, this is the one that costs least, or
// without costs the one that sends the fewest bytes. That is never more than k shards, but for the
// rounding of a short tail, a spare helper, or a strategy that was asked for. It may read more from
// disk than that; REGROW_PLAN_TRANSFER_ONLY plans never do. If nothing is lost, it has no helpers.
//
// Within a release, a request always gives the same plan. Marking all shards that it does not use as
// unavailable gives that plan too, unless the request has `sites` or `busy`. Another release may choose better: see regrow_plan_id.
//
// Fails with REGROW_UNRECOVERABLE, REGROW_OVER_LIMIT or REGROW_NO_MEMORY.
regrow_status regrow_plan_new(regrow_ctx *ctx,
                              const regrow_code *code,
                              const regrow_request *request,
                              regrow_plan **out);

// Releases a plan that no call is using. NULL is allowed.
void regrow_plan_free(regrow_plan *plan);

// The part of a stripe that a repair works on: bytes [offset, offset + width) of every sub-chunk.
// {n, 0, REGROW_TO_END} is the whole of a shard of n bytes. A window that passes a sub-chunk's
// end is refused, and so is an empty window of a shard that is not empty. A window's pieces, joined,
// are a smaller shard of the same code, so a repair can stream in as little memory as you like.
typedef struct {
    // The length of a whole shard: a multiple of the code's `sub_chunks`.
    uint64_t shard_len;
    uint64_t offset;
    uint64_t width;
} regrow_window;

// As a window's `width`: up to the end of each sub-chunk.
#define REGROW_TO_END UINT64_MAX

// How many shards help in the repair. It is 0 if `plan` is NULL.
size_t regrow_plan_helper_count(const regrow_plan *plan);

// One helper's part in the repair of a window.
typedef struct {
    // The caller sets this to sizeof(regrow_helper_info).
    size_t size;
    // The shard that this helper holds.
    uint32_t shard;
    // 0: the bytes read are the payload. 1: pass them through regrow_helper_compute or, if the shard's
    // site must combine, regrow_site_compute.
    uint32_t must_compute;
    // How many ranges regrow_plan_ranges gives for this helper.
    uint64_t range_count;
    // The sum of those ranges' lengths.
    uint64_t read_bytes;
    // The length of the payload.
    uint64_t send_bytes;
    // 1 if the plan's check leaves this payload out, so that regrow_plan_check refuses to run. Only a
    // plan that an earlier release exported can have such a helper.
    uint64_t unchecked;
    // The shard's site. Without sites, it is the shard's number.
    uint64_t site;
    // Where the payload starts within that of its site. It is empty if others take the shard in.
    uint64_t site_offset;
} regrow_helper_info;

// Describes helper number `index`, which is less than regrow_plan_helper_count, in `*out`, whose
// `size` the caller has set. It allocates nothing.
//
// Fails with REGROW_BAD_LENGTH if the window does not fit the code.
regrow_status regrow_plan_helper(regrow_ctx *ctx,
                                 const regrow_plan *plan,
                                 size_t index,
                                 const regrow_window *window,
                                 regrow_helper_info *out);

// Bytes [offset, offset + len) of a shard.
typedef struct {
    uint64_t offset;
    uint64_t len;
} regrow_range;

// Lists byte ranges of `shard`, ascending and with neighbours merged: what a helper reads, or
// where a lost shard's output belongs. Any other shard of the code has none.
//
// Sets `*total` to their number, and writes up to `capacity` of them to `out`, starting with
// number `first`; from `*total` onwards there are none to write. To count them, pass NULL and 0
// as `out` and `capacity`. It allocates nothing.
//
// Fails with REGROW_BAD_LENGTH if the window does not fit the code.
regrow_status regrow_plan_ranges(regrow_ctx *ctx,
                                 const regrow_plan *plan,
                                 uint32_t shard,
                                 const regrow_window *window,
                                 size_t first,
                                 regrow_range *out,
                                 size_t capacity,
                                 size_t *total);

// On the helper that holds `shard`: turns what it read into what it sends. With a warm context
// it allocates nothing.
//
// `read` is the helper's ranges joined in order, and has `read_bytes`; `payload` has
// `send_bytes`. Where `must_compute` is 0 this is a copy, which the caller may skip. A payload
// serves only the plan and the window that it was made for.
//
// Fails with REGROW_BAD_LENGTH or REGROW_NO_MEMORY.
regrow_status regrow_helper_compute(regrow_ctx *ctx,
                                    const regrow_plan *plan,
                                    uint32_t shard,
                                    const regrow_window *window,
                                    regrow_in read,
                                    regrow_out payload);

// On the new node: rebuilds a window of the lost shards. With a warm context it allocates
// nothing.
//
// `payloads` has one entry for each helper, of its `send_bytes`, in regrow_plan_helper's order.
// An amended plan takes its kept payloads before those, and `helper_count` then counts both.
// `lost` has one for each lost shard, in the request's order, of the window's width times the
// number of sub-chunks rebuilt; regrow_plan_ranges says where those bytes belong.
//
// Only the payloads' lengths are checked: one that is damaged, or was made for another plan or
// window, gives wrong bytes.
//
// Fails with REGROW_BAD_LENGTH or REGROW_NO_MEMORY.
regrow_status regrow_rebuild(regrow_ctx *ctx,
                             const regrow_plan *plan,
                             const regrow_window *window,
                             const regrow_in *payloads,
                             size_t helper_count,
                             const regrow_out *lost,
                             size_t lost_count);

// ==== 3. Descriptions ============================================================================
// For programs that store a profile, size their own buffers, or log what a repair costs.

// The shape of a code's stripes, and what the code can do.
typedef struct {
    // The caller sets this to sizeof(regrow_code_info).
    size_t size;
    // k: shards 0 to k-1 hold the data, unchanged.
    uint32_t data_shards;
    // m: shards k to k+m-1 hold the parity.
    uint32_t parity_shards;
    // The sub-packetization. A shard's length is any multiple of this, 0 included.
    uint64_t sub_chunks;
    // The family, such as "rs" or "clay", in whichever form the profile was written. The string
    // is static.
    const char *family;
    // Shards whose length is a multiple of this have sub-chunks of whole 4 KiB blocks, which suits
    // disks and the kernels. It is the same in every release.
    uint64_t good_shard_multiple;
    // How many shards have an own repair that is help-by-transfer: helpers read parts of their
    // shards and send just those. If this is 0, no repair of one shard by transfer beats plain
    // decoding. For "rs-extension" only a plan can tell, and every shard is counted.
    //
    // A code's own repair is a trace repair for "rs", and otherwise REGROW_STRATEGY_REGENERATING.
    // A plan takes it only where it is cheaper than plain decoding.
    uint32_t transfer_shards;
    // The own repair of one shard needs at least this many helpers. It may need certain ones, and
    // a trace repair mostly needs more.
    uint32_t repair_helpers;
    // 1 if any k shards give all others, else 0. Only allow_non_mds=yes admits a code without this.
    uint32_t is_mds;
    // 0.
    uint32_t reserved;
} regrow_code_info;

// The code's canonical profile, which spells out every default: store this beside the shards.
// The string lasts as long as the code. It is "" if `code` is NULL.
const char *regrow_code_profile(const regrow_code *code);

// Describes a code in `*out`, whose `size` the caller has set.
regrow_status regrow_code_get_info(regrow_ctx *ctx, const regrow_code *code, regrow_code_info *out);

// How a plan repairs. Later releases may add values.
typedef uint32_t regrow_strategy;

// In a request: whichever is cheapest.
#define REGROW_STRATEGY_ANY 0

// Decoding from k whole shards: what is left when nothing cheaper is possible.
#define REGROW_STRATEGY_PLAIN_DECODING 1

// The code's own repair of the lost shards, from parts of its helpers' shards.
#define REGROW_STRATEGY_REGENERATING 2

// Borrowing: repair equations are fitted to the helpers at hand. Where the lost shards' own are not
// enough, those of other shards are added. A helper's payload depends on who else helps.
#define REGROW_STRATEGY_POOLED 3

// Trace repair of `rs`, with a scheme from the library's table.
#define REGROW_STRATEGY_TRACE_TABLE 4

// Trace repair of `rs`, with a scheme that a short search found.
#define REGROW_STRATEGY_TRACE_SEARCH 5

// Trace repair of `rs` by Guruswami and Wootters' construction.
#define REGROW_STRATEGY_GURUSWAMI_WOOTTERS 6

// Trace repair of `rs` by Theorem 2 of Mardia, Bartan and Wootters.
#define REGROW_STRATEGY_SUBSPACE_POLYNOMIALS 7

// Trace repair of `rs` by Theorem 3 of Mardia, Bartan and Wootters.
#define REGROW_STRATEGY_COLLISIONS 8

// A repair that a search has fitted to the request's sites, so that a site sends less than its
// shards would.
#define REGROW_STRATEGY_ALIGNED 9

// How the plan repairs, which shows whether it had to fall back. It is 0 if `plan` is NULL.
regrow_strategy regrow_plan_strategy(const regrow_plan *plan);

// A strategy's name for logs, such as "plain-decoding", or "unknown strategy". The string is static.
const char *regrow_strategy_name(regrow_strategy strategy);

// What all helpers of a repair do together.
typedef struct {
    uint64_t helper_count;
    uint64_t send_bytes;
    uint64_t read_bytes;
    uint64_t range_count;
    // All that at the request's costs, or else the bytes that cross sites.
    double cost;
} regrow_totals;

// A plan, and its costs for one window.
typedef struct {
    // The caller sets this to sizeof(regrow_plan_info).
    size_t size;
    regrow_strategy strategy;
    // 1 if the plan has a spare helper for regrow_plan_check.
    uint32_t can_check;
    // k + m.
    uint32_t shard_count;
    // The number of outputs; regrow_plan_lost names their shards.
    uint32_t lost_count;
    // A shard's length is any multiple of this.
    uint64_t sub_chunks;
    // The length of each output of regrow_rebuild.
    uint64_t output_bytes;
    // The length of a partial sum: that of all outputs, and a header of 64 bytes.
    uint64_t sum_bytes;
    // The least that any code could send with the shards that the request left available. In a
    // plan for only some sub-chunks, it is the length of the outputs, or of k of them.
    uint64_t cut_set_bytes;
    regrow_totals totals;
    // Those of plain decoding from the cheapest shards. One helper's part of a plan has zeros here.
    regrow_totals plain;
    // The payloads of neighbouring windows are the same bytes as that of one wide window only if
    // they are cut at a multiple of this. It is 512 for trace repair, whose bits are packed, and else 1.
    uint64_t window_step;
    // What other sites send to the one that rebuilds. Without sites, it is all that is sent. With
    // them, `cut_set_bytes` is a bound on this, which may be out of reach, or 0 if none is known.
    uint64_t cross_site_bytes;
    // The same for plain decoding, with a sum from each site.
    uint64_t plain_cross_site_bytes;
    // The site that rebuilds, or REGROW_BEST_SITE in a plan without sites.
    uint64_t at;
} regrow_plan_info;

// Describes a plan in `*out`, whose `size` the caller has set. The window {0, 0, 0} fits every
// plan. It allocates nothing.
//
// Fails with REGROW_BAD_LENGTH if the window does not fit the code.
regrow_status regrow_plan_get_info(regrow_ctx *ctx,
                                   const regrow_plan *plan,
                                   const regrow_window *window,
                                   regrow_plan_info *out);

// Sets `*shard` to the shard of output number `index`, which is less than the plan's `lost_count`.
regrow_status regrow_plan_lost(regrow_ctx *ctx,
                               const regrow_plan *plan,
                               size_t index,
                               uint32_t *shard);

// The name of a status's macro, such as "REGROW_BAD_LENGTH", or "unknown status" for a value
// that this release does not define. The string is static.
const char *regrow_status_name(regrow_status status);

// The version of the library that is running, as "MAJOR.MINOR.PATCH". The string is static.
const char *regrow_version(void);

// The name of the kernel that does the arithmetic, such as "portable", "avx2" or "gfni-avx512".
// The string is static.
//
// It is the fastest that the processor has, unless the environment variable REGROW_TUNING
// names another. Every kernel gives the same bytes.
const char *regrow_kernel_name(void);

// ==== 4. The cache of plans ======================================================================
// For daemons that meet the same losses again and again.

// The plans that regrow_cache_plan and regrow_read_new have made, up to a bound on their memory. It
// serves one call at a time, on any thread. When it is full, the plans that were used longest ago go.
// What it holds changes how long a call takes, and never its result.
//
// A plan is kept under its code's profile and its request, so one cache serves all codes and never
// needs clearing. The request's costs are part of that key: round any prices that you measure.
typedef struct regrow_cache regrow_cache;

// Makes a cache that never holds more than `limit_bytes`, and stores it in `*out`. Release it with
// regrow_cache_free. A plan that is larger than the limit serves its call and is not kept.
//
// Fails with REGROW_NO_MEMORY.
regrow_status regrow_cache_new(regrow_ctx *ctx, uint64_t limit_bytes, regrow_cache **out);

// Releases a cache that no call is using. Its reads and their plans stay valid. NULL is allowed.
void regrow_cache_free(regrow_cache *cache);

// As regrow_plan_new, but plans only if the cache lacks the plan. `*out` is a new handle, which
// stays valid when the cache drops the plan or is freed. Release it with regrow_plan_free.
// `cache` must not be NULL.
regrow_status regrow_cache_plan(regrow_ctx *ctx,
                                regrow_cache *cache,
                                const regrow_code *code,
                                const regrow_request *request,
                                regrow_plan **out);

// What a cache holds, and how well it has served.
typedef struct {
    // The caller sets this to sizeof(regrow_cache_info).
    size_t size;
    uint64_t limit_bytes;
    // This leaves out the allocator's overhead, and the programs that a plan adds to itself if you
    // use it for partial sums.
    uint64_t memory_bytes;
    uint64_t plan_count;
    // How often it had a plan that was asked for. A read may ask for several.
    uint64_t hits;
    // How often it had to plan instead.
    uint64_t misses;
} regrow_cache_info;

// Describes a cache in `*out`, whose `size` the caller has set. It allocates nothing.
regrow_status regrow_cache_get_info(regrow_ctx *ctx,
                                    const regrow_cache *cache,
                                    regrow_cache_info *out);

// ==== 5. Plans across hosts ======================================================================
// For repairs whose helpers are other processes, which may run another release, or fail midway.

// A flag for regrow_request: helpers read through any gap of up to 16 KiB, which on flash takes no
// longer than a further read. That widens their ranges as `read_alignment` does, and is weighed in
// the same way. A narrow window of a code with sub-chunks may then read most of the shard.
#define REGROW_PLAN_ON_FLASH 8u

// The same for spinning disks, and gaps of up to 1 MiB. The REGROW_MEDIUM_ values are only for advice.
#define REGROW_PLAN_ON_DISK 16u

// A flag for regrow_request: a degraded read sends the least, whatever its helpers must read for that.
// Without this or costs, they read at most 1.5 times the least that they could.
#define REGROW_PLAN_LEAST_TRAFFIC 32u

// A hash of the code, the lost shards and what each helper sends. Hosts that each made the plan
// compare ids to know that their payloads fit together. It is 0 if `plan` is NULL.
uint64_t regrow_plan_id(const regrow_plan *plan);

// Writes the plan to `out` as bytes that this and every later release can import, without the
// code, and sets `*len` to their number. If `out` has length 0, it only sets `*len`.
//
// Fails with REGROW_BAD_LENGTH if `out` is too short, or REGROW_OVER_LIMIT past 64 MiB.
regrow_status regrow_plan_export(regrow_ctx *ctx,
                                 const regrow_plan *plan,
                                 regrow_out out,
                                 size_t *len);

// As regrow_plan_export, but only what the helper that holds `shard` needs. Imported, that part
// has the plan's id and only the helpers of that shard's site, and cannot rebuild or sum.
regrow_status regrow_plan_export_helper(regrow_ctx *ctx,
                                        const regrow_plan *plan,
                                        uint32_t shard,
                                        regrow_out out,
                                        size_t *len);

// Makes the plan that was exported as `bytes`, and stores it in `*out`. Release it with
// regrow_plan_free.
//
// Whatever the bytes are, the plan keeps to the buffers that it is given. Their checksum shows
// damage, not who wrote them: a forged plan can read any part of its shard, and compute wrong bytes.
//
// Fails with REGROW_BAD_DATA or REGROW_OVER_LIMIT, and for the environment as regrow_code_new does.
regrow_status regrow_plan_import(regrow_ctx *ctx,
                                 regrow_in bytes,
                                 regrow_plan **out);

// Plans the rest of a repair of which some payloads have arrived, and stores the plan in `*out`.
// Release it with regrow_plan_free; `earlier` may be freed before it.
//
// `arrived` names the shards of the earlier plan's helpers whose payloads are here whole, in any
// order. The request is for the same shards and sub-chunks, and names every shard that can send no
// more as unavailable, even if its payload arrived.
//
// The new plan's helpers are those that must still send, if any, and each sends only what is
// missing. Unless the request names a strategy, that is no more than finishing by plain decoding
// would send. A late helper may be asked for something else than before, so cancel its earlier work.
// The plan's totals leave out what has arrived. regrow_rebuild takes the kept payloads, and then the
// helpers'. If no payload has arrived, this call is regrow_plan_new.
//
// An amended plan can be amended again. It has no partial sums and no check, so the request must not
// ask for a spare helper.
//
// Fails with REGROW_INVALID_ARGUMENT if `earlier` is for another code or repair, or is one helper's
// part, or if a shard in `arrived` is not its helper; and as regrow_plan_new does.
regrow_status regrow_plan_amend(regrow_ctx *ctx,
                                const regrow_code *code,
                                const regrow_plan *earlier,
                                const uint32_t *arrived,
                                size_t arrived_count,
                                const regrow_request *request,
                                regrow_plan **out);

// How many payloads of earlier plans this one keeps. It is 0 unless the plan is amended, and if
// `plan` is NULL.
size_t regrow_plan_kept_count(const regrow_plan *plan);

// Gives the shard that sent kept payload number `index`, and that payload's length for the window.
// `index` is less than regrow_plan_kept_count, and is the payload's place in regrow_rebuild. Kept
// payloads come round by round, and within a round in the order of their shards, so amending again
// only appends to them. It allocates nothing.
//
// Fails with REGROW_BAD_LENGTH if the window does not fit the code.
regrow_status regrow_plan_kept(regrow_ctx *ctx,
                               const regrow_plan *plan,
                               size_t index,
                               const regrow_window *window,
                               uint32_t *shard,
                               uint64_t *bytes);

// ==== 6. Sites ===================================================================================
// For clusters in which a rack or a server holds several shards of a stripe. With `sites` and `at` in
// the request, the plan minimises what crosses to the site that rebuilds. That is never more than
// plain decoding sends with a sum from each site, but for the rounding of a short tail, a spare helper,
// a strategy that was asked for, or a degraded read's bound on what is read from disk.
//
// Each site gives what its helpers read to regrow_site_compute, and sends the result. That is their
// payloads end to end, some of which may be empty. The new node cuts it at each helper's
// `site_offset`, and gives all payloads to regrow_rebuild, as for any plan. Only the pieces can be
// joined with those of other windows.
//
// With REGROW_PLAN_TRANSFER_ONLY or REGROW_PLAN_EQUAL_PAYLOADS, sites combine nothing, and only steer the
// choice of helpers. In a plan without sites, each helper is a site with its shard's number.

// As a request's `at`: the plan chooses the best of the shards' sites that it finds, and does not count
// passing rebuilt shards on from there. A degraded read takes the site with the most helpers.
#define REGROW_BEST_SITE UINT32_MAX

// One site's part in the repair of a window.
typedef struct {
    // The caller sets this to sizeof(regrow_site_info).
    size_t size;
    // As the request numbers it.
    uint32_t site;
    // 1: its shards must meet in regrow_site_compute. 0: each helper may as well send its own payload.
    uint32_t must_combine;
    // What its helpers do together. `send_bytes` is the length of the site's payload.
    regrow_totals totals;
    // The same as that length, or 0 for the site that rebuilds.
    uint64_t cross_site_bytes;
} regrow_site_info;

// How many sites have a helper. The one that rebuilds may be among them. It is 0 if `plan` is NULL.
size_t regrow_plan_site_count(const regrow_plan *plan);

// Describes one of those in `*out`, whose `size` the caller has set. `index` is less than
// regrow_plan_site_count, and sites come in the order of their first helpers. It allocates nothing.
//
// Fails with REGROW_BAD_LENGTH if the window does not fit the code.
regrow_status regrow_plan_site(regrow_ctx *ctx,
                               const regrow_plan *plan,
                               size_t index,
                               const regrow_window *window,
                               regrow_site_info *out);

// At the site that the request numbers `site`: turns what its helpers read into its payload. With a
// warm context it allocates nothing.
//
// `reads` has an entry for every shard of the code: a helper's ranges joined in order. Those of all
// but the site's helpers are ignored, and may be {NULL, 0}. `payload` has the site's `send_bytes`.
//
// Fails with REGROW_BAD_LENGTH or REGROW_NO_MEMORY.
regrow_status regrow_site_compute(regrow_ctx *ctx,
                                  const regrow_plan *plan,
                                  uint32_t site,
                                  const regrow_window *window,
                                  const regrow_in *reads,
                                  size_t shard_count,
                                  regrow_out payload);

// ==== 7. Partial sums ============================================================================
// For repairs that add up payloads on their way, such as along a chain of helpers.

// Makes `sum`, which has regrow_plan_info's `sum_bytes`, the sum of no payloads.
//
// A sum holds any set of payloads in the room of the rebuilt shards, and can be sent as it is. So
// a rack can send one sum in place of its helpers' payloads, and a chain can pass one along. Its
// header is checked; its contents are trusted, like payloads. This one has no tag, so nothing tells
// it from a sum of another stripe: prefer regrow_sum_start_tagged.
//
// Fails with REGROW_BAD_LENGTH.
regrow_status regrow_sum_start(regrow_ctx *ctx,
                               const regrow_plan *plan,
                               const regrow_window *window,
                               regrow_out sum);

// As regrow_sum_start, with a tag of your choice, such as a hash of the stripe's name and version.
// Sums merge only if their tags are equal. 0 is no tag.
regrow_status regrow_sum_start_tagged(regrow_ctx *ctx,
                                      const regrow_plan *plan,
                                      const regrow_window *window,
                                      uint64_t tag,
                                      regrow_out sum);

// Adds the payload of the helper that holds `shard` to `sum`. Payloads may come in any order.
// The first call for each helper of a plan allocates.
//
// Fails with REGROW_INVALID_ARGUMENT if that shard is no helper or is in the sum already, with
// REGROW_BAD_DATA if the sum was not started for this plan and window, or with REGROW_BAD_LENGTH
// or REGROW_NO_MEMORY.
regrow_status regrow_sum_add(regrow_ctx *ctx,
                             const regrow_plan *plan,
                             const regrow_window *window,
                             uint32_t shard,
                             regrow_in payload,
                             regrow_out sum);

// Adds `other`, a sum that was made elsewhere, to `sum`. It fails as regrow_sum_add does, and with
// REGROW_BAD_DATA if their tags differ.
regrow_status regrow_sum_merge(regrow_ctx *ctx,
                               const regrow_plan *plan,
                               const regrow_window *window,
                               regrow_in other,
                               regrow_out sum);

// Writes the outputs of regrow_rebuild from the sum of all payloads.
//
// Fails with REGROW_INVALID_ARGUMENT if a payload is missing, or with REGROW_BAD_DATA or
// REGROW_BAD_LENGTH.
regrow_status regrow_sum_finish(regrow_ctx *ctx,
                                const regrow_plan *plan,
                                const regrow_window *window,
                                regrow_in sum,
                                const regrow_out *lost,
                                size_t lost_count);

// ==== 8. Small writes ============================================================================
// For stores that overwrite part of a data shard without encoding the stripe again.

// How one range of one data shard enters the parity shards. It serves that range of any stripe of
// the same length. It is immutable, any number of threads may share it, and it may outlive its code.
typedef struct regrow_update regrow_update;

// Works out how a write to `range` of data shard `shard` changes the parity shards, and stores
// that in `*out`. Release it with regrow_update_free. This takes about as long as encoding a stripe
// with a byte for each changed sub-chunk.
//
// Fails with REGROW_BAD_LENGTH, or with REGROW_OVER_LIMIT if the write touches so much that the
// stripe is better encoded again.
regrow_status regrow_update_new(regrow_ctx *ctx,
                                const regrow_code *code,
                                uint32_t shard,
                                uint64_t shard_len,
                                regrow_range range,
                                regrow_update **out);

// Releases an update that no call is using. NULL is allowed.
void regrow_update_free(regrow_update *update);

// Lists the byte ranges of parity shard `shard` that the write changes, as regrow_plan_ranges does.
// The first parity shard is number k, and data shards have none.
regrow_status regrow_update_ranges(regrow_ctx *ctx,
                                   const regrow_update *update,
                                   uint32_t shard,
                                   size_t first,
                                   regrow_range *out,
                                   size_t capacity,
                                   size_t *total);

// Computes the parities for the range's new bytes from those for its old ones. No input changes,
// so the call can be repeated. With a warm context it allocates nothing.
//
// Each of the m entries of both lists is that shard's ranges joined. Length 0 in `new_parity` leaves
// a shard out, but not all may be. Only the XOR of the old and the new bytes matters.
//
// Fails with REGROW_BAD_LENGTH or REGROW_NO_MEMORY.
regrow_status regrow_update_compute(regrow_ctx *ctx,
                                    const regrow_update *update,
                                    regrow_in old_data,
                                    regrow_in new_data,
                                    const regrow_in *old_parity,
                                    const regrow_out *new_parity,
                                    size_t parity_count);

// As regrow_update_compute, but in place. It is not safe to repeat: applying an update twice undoes it.
//
// Fails with REGROW_BAD_LENGTH or REGROW_NO_MEMORY.
regrow_status regrow_update_apply(regrow_ctx *ctx,
                                  const regrow_update *update,
                                  regrow_in old_data,
                                  regrow_in new_data,
                                  const regrow_out *parity,
                                  size_t parity_count);

// ==== 9. Degraded reads ==========================================================================
// For stores that serve part of a shard while it is lost.

// No read has more parts than this.
#define REGROW_MAX_PARTS 3

// How to get one byte range of lost shards. It has at most REGROW_MAX_PARTS parts, each a plan and
// a window, which helpers serve as in any repair. It serves that range of any stripe of the same
// length. It is immutable, any number of threads may share it, and it may outlive its code and cache.
typedef struct regrow_read regrow_read;

// Finds the cheapest way to get `range` of the request's lost shards, which have `shard_len` bytes,
// and stores it in `*out`. Release it with regrow_read_free. Name a shard that is lost but not
// wanted as unavailable.
//
// Without costs that is the way that sends the fewest bytes, of those that the planner finds and
// that read at most 1.5 times the least. REGROW_PLAN_LEAST_TRAFFIC lifts that bound. Costs and a read
// alignment are weighed for this range, so `cost_shard_len` is not used. The request must name no
// sub-chunks.
//
// If the cache has the plans, this takes microseconds, and allocates only the handle and a copy of
// the request, and small copies of plans that it holds under other numbers for the sites.
// `cache` may be NULL: the call then plans anew, which takes milliseconds.
//
// Fails with REGROW_BAD_LENGTH, and as regrow_plan_new does.
regrow_status regrow_read_new(regrow_ctx *ctx,
                              const regrow_code *code,
                              regrow_cache *cache,
                              const regrow_request *request,
                              uint64_t shard_len,
                              regrow_range range,
                              regrow_read **out);

// Releases a read that no call is using. NULL is allowed.
void regrow_read_free(regrow_read *read);

// A read, and its costs.
typedef struct {
    // The caller sets this to sizeof(regrow_read_info).
    size_t size;
    // An empty range has no parts.
    uint32_t part_count;
    // The number of outputs of regrow_read_rebuild.
    uint32_t lost_count;
    // The helpers of each part, added up.
    uint64_t payload_count;
    // The length of each output, which is that of the range.
    uint64_t output_bytes;
    // Those of all parts. A shard that helps in several is one helper.
    regrow_totals totals;
    // What other sites send to the one that rebuilds. Without sites, it is all that is sent.
    uint64_t cross_site_bytes;
} regrow_read_info;

// Describes a read in `*out`, whose `size` the caller has set. It allocates nothing.
regrow_status regrow_read_get_info(regrow_ctx *ctx, const regrow_read *read, regrow_read_info *out);

// Gives the window and the plan of part number `index`, which is less than the read's `part_count`.
// With them, regrow_plan_helper and regrow_plan_ranges say who reads and sends what. `*plan` is a
// new handle to the plan, which is not copied. Release it with regrow_plan_free.
//
// Fails with REGROW_NO_MEMORY.
regrow_status regrow_read_part(regrow_ctx *ctx,
                               const regrow_read *read,
                               size_t index,
                               regrow_window *window,
                               regrow_plan **plan);

// Gives the range's bytes, in order. With a warm context it allocates nothing.
//
// `payloads` has those of each part in turn, and within a part they are in regrow_plan_helper's
// order. `lost` has an entry for each lost shard, in the request's order, of the range's length.
// Only the payloads' lengths are checked, as in regrow_rebuild.
//
// Fails with REGROW_BAD_LENGTH or REGROW_NO_MEMORY.
regrow_status regrow_read_rebuild(regrow_ctx *ctx,
                                  const regrow_read *read,
                                  const regrow_in *payloads,
                                  size_t payload_count,
                                  const regrow_out *lost,
                                  size_t lost_count);

// ==== 10. Checks =================================================================================
// For scrubbers, and for repairs that do not trust their helpers.

// What regrow_verify found.
typedef struct {
    // The caller sets this to sizeof(regrow_verdict).
    size_t size;
    // 1 if the shards agree and every one of them was checked, else 0.
    uint32_t consistent;
    // If not, how many are corrupt; 0 if the shards cannot tell which, or whether any is.
    uint32_t corrupt_count;
    // Those shards, ascending. The others agree without them.
    uint32_t corrupt[128];
    // In a job of several stripes, the one that this verdict is on; 0 if it is on all.
    uint64_t stripe;
    // 1 if nothing shows damage, but no check covers some present shard, so that `consistent` is 0.
    // Only a code that is not MDS gives this.
    uint64_t unchecked;
} regrow_verdict;

// Checks that the shards of a stripe agree, finds corrupt ones, and fills `*out`, whose `size` the
// caller has set. The status is REGROW_OK whatever the verdict.
//
// `have` is as for regrow_decode. With k + r shards present, damage to up to r is always noticed,
// and up to r/2 corrupt shards are named. If more are corrupt, the wrong ones may be named. With a
// warm context, a sound stripe allocates nothing. In `clay` and `atrahasis`, damage crafted to
// mislead the search could use up its 1,024 guesses; then none is named.
//
// A code that needs allow_non_mds promises less. Damage to several shards can go unnoticed, and
// shards are named only if a bounded search shows that no other set as small explains the damage.
// If no check covers some present shard, the verdict is not consistent, but `unchecked`.
//
// Fails with REGROW_UNRECOVERABLE if no shard is to spare, as with k of an MDS code, or with REGROW_BAD_LENGTH,
// REGROW_OVER_LIMIT or REGROW_NO_MEMORY.
regrow_status regrow_verify(regrow_ctx *ctx,
                            const regrow_code *code,
                            const regrow_in *have,
                            size_t shard_count,
                            regrow_verdict *out);

// Sets `*consistent` to 1 if the payloads give the same shards when the plan's spare helper stands
// in for others, and else to 0. `payloads` is as for regrow_rebuild.
//
// Any one payload that is damaged in a way that spoils the rebuild gives 0. That is proved when the
// plan is made.
//
// Fails with REGROW_INVALID_ARGUMENT if regrow_plan_info's `can_check` is 0, or with REGROW_BAD_LENGTH or
// REGROW_NO_MEMORY.
regrow_status regrow_plan_check(regrow_ctx *ctx,
                                const regrow_plan *plan,
                                const regrow_window *window,
                                const regrow_in *payloads,
                                size_t helper_count,
                                uint32_t *consistent);

// ==== 11. Jobs ===================================================================================
// For daemons whose data is not one stripe in whole buffers. regrow_run does the work of the calls
// above on segments, short buffers, windows in place and many stripes, and computes or compares
// checksums on the way. With n = k + m, the operands are:
//
//     REGROW_TASK_     inputs                                 outputs
//     ENCODE           k data shards                          m parity shards
//     ENCODE_SHARD     data shard `shard`                     m parity shards, which it adds to
//     DECODE           n shards, some absent                  n shards, those not wanted absent
//     VERIFY           n shards, some absent                  none, but a `verdict`
//     SPLIT            the object                             n shards; data shards may be absent
//     JOIN             n shards, some absent                  the object
//     HELPER           what helper `shard` read               its payload
//     SITE             what n shards read, others' absent     the payload of `site`
//     REBUILD          the payloads                           the lost shards
//     CHECK            the payloads                           none, but a `verdict`
//     SUM_START        none                                   the sum
//     SUM_ADD          the payload of helper `shard`          the sum
//     SUM_MERGE        another sum                            the sum
//     SUM_FINISH       the sum                                the lost shards
//     UPDATE           the old and the new bytes              m parities, some absent, in place
//     UPDATE_COMPUTE   the same, and m old parities           m new parities, some absent
//     FINGERPRINT      shard `shard`                          its fingerprint
//
// An absent operand is zeroed but for its `size`. SPLIT and JOIN need the window of a whole shard.
//
// Short shards. A job's `object_len` fixes the least length of each shard in the last stripe:
//
//     a data shard                  its share of the object
//     parity, with one sub-chunk    the length of the first data shard
//     parity, with more             all sub-chunks but the last, and as much of the last as the
//                                   first data shard has of its first
//
// Give a data shard that the object does not reach as short and empty: an absent one counts as lost.
//
// Checksums are CRC32C as iSCSI, ext4 and Hadoop use it: that of "123456789" is 0xe3069283. A stored
// one that differs fails the whole job, which then gives no verdicts.

// No operand has more segments than this.
#define REGROW_MAX_SEGMENTS 16777216

// Part of an operand, laid out like a struct iovec. The library never writes to an input's.
typedef struct {
    // May be NULL if `len` is 0.
    uint8_t *ptr;
    size_t len;
} regrow_segment;

// A flag for regrow_operand: its bytes may end early, even at once. The rest count as zeros in an
// input, and are dropped from an output. It may end only as early as the job's `object_len` explains.
// Without that, only data to encode may end early, and an output may be empty if it is not wanted.
// Sums and the operands of an update cannot be short; an object always can.
#define REGROW_OPERAND_SHORT 1u

// A flag for regrow_operand: it is a whole shard or payload, of which only the job's window is used,
// in place. What a helper reads is then its shard, and an update's operands are whole shards. A
// whole payload needs a window that is cut at regrow_plan_info's `window_step`.
#define REGROW_OPERAND_WHOLE 2u

// A flag for an input's regrow_operand: `checksums` holds stored values, which are only read. The
// job compares the input with them before it writes anything, and fails with REGROW_BAD_CHECKSUM if
// they differ.
#define REGROW_OPERAND_COMPARE_CHECKSUMS 4u

// A flag for regrow_operand: the job writes `checksums`. An output's are written without it too.
#define REGROW_OPERAND_WRITE_CHECKSUMS 8u

// Where an input's or an output's bytes lie. Zero the struct, then set `size` and the fields that
// you need. All operands of a job have the same `size`.
//
// An operand with no bytes that is not short marks a shard as absent, where the task allows that.
typedef struct {
    // The caller sets this to sizeof(regrow_operand).
    size_t size;
    // Buffers of any lengths, which count as one string of bytes. NULL if there are none.
    const regrow_segment *segments;
    size_t segment_count;
    // Any of the REGROW_OPERAND_ flags, joined with `|`.
    uint64_t flags;
    // From one stripe's start to the next's, or 0 if they follow one another. The bytes between
    // them are not touched, and may be another operand's. The last stripe needs none after it.
    uint64_t stride;
    // NULL, or the CRC32C of each block of the job's `checksum_len`, stripe after stripe. For an
    // input, a flag must say whether to compare or to write them. A stripe's last block may be
    // shorter, and so may that of a short operand. For a whole one, only the blocks that the window
    // touches are used, and it must not cut through any that are written.
    uint32_t *checksums;
    size_t checksum_count;
} regrow_operand;

// What a job does. Each takes the buffers of the call that it names as operands, in the same order.
typedef uint32_t regrow_task;

// regrow_encode, with `code`.
#define REGROW_TASK_ENCODE 1

// With `code`: adds data shard `shard`, the only input, to the m outputs. If they start as zeros
// and each data shard is added once, in any order, they are the parity shards.
#define REGROW_TASK_ENCODE_SHARD 2

// regrow_decode, with `code`.
#define REGROW_TASK_DECODE 3

// regrow_verify, with `code` and `verdict`.
#define REGROW_TASK_VERIFY 4

// regrow_split, with `code`. Over several stripes, this deals an object out as Hadoop does.
#define REGROW_TASK_SPLIT 5

// regrow_join, with `code`.
#define REGROW_TASK_JOIN 6

// regrow_helper_compute, with `plan` and `shard`.
#define REGROW_TASK_HELPER 7

// regrow_rebuild, with `plan`.
#define REGROW_TASK_REBUILD 8

// regrow_plan_check, with `plan` and `verdict`.
#define REGROW_TASK_CHECK 9

// regrow_sum_start, with `plan`.
#define REGROW_TASK_SUM_START 10

// regrow_sum_add, with `plan` and `shard`.
#define REGROW_TASK_SUM_ADD 11

// regrow_sum_merge, with `plan`.
#define REGROW_TASK_SUM_MERGE 12

// regrow_sum_finish, with `plan`.
#define REGROW_TASK_SUM_FINISH 13

// regrow_update_apply, with `update`. The window must be zeroed, or be the whole shard.
#define REGROW_TASK_UPDATE 14

// regrow_update_compute, likewise. An old parity is whole if the new one is.
#define REGROW_TASK_UPDATE_COMPUTE 15

// With `code` and `seed`: hashes the window of shard `shard`, the only input. The output has
// REGROW_FINGERPRINT_LEN bytes for each sub-chunk, and cannot be short.
//
// The fingerprints of a stripe's shards are a stripe of the same code, to verify and decode in their
// place. Damage escapes with a probability of at most 2^-47, unless it was made by someone who knew
// the seed. The XOR of the fingerprints of windows is that of the windows together. Every release
// gives the same bytes.
#define REGROW_TASK_FINGERPRINT 16

// With `plan` and `site`: as regrow_site_compute, but the input of any other shard than the site's
// helpers must be absent. The output is the payload for the window, and cannot be short.
#define REGROW_TASK_SITE 17

// The length of the fingerprint of one sub-chunk.
#define REGROW_FINGERPRINT_LEN 48

// Where a job leaves its outputs. The bytes are the same in every case, and outputs that are
// checksummed stay in the cache.
typedef uint32_t regrow_caching;

// In the cache, unless the job is too large for it.
#define REGROW_CACHING_AUTO 0

// In the cache, because the caller reads them next.
#define REGROW_CACHING_KEEP 1

// In memory, where the processor and their alignment allow, because nothing reads them soon.
#define REGROW_CACHING_BYPASS 2

// The first block that differs from its stored checksum.
typedef struct {
    // The place of its operand among the job's inputs.
    uint64_t input;
    // Its place in that operand's `checksums`.
    uint64_t block;
} regrow_mismatch;

// A task on a window of one or more stripes. Zero the struct, then set `size` and the fields that
// the task needs. Handles, a `shard`, a `site` and a `checksum_len` that it does not need are ignored. Any
// other field that it cannot honour is refused.
typedef struct {
    // The caller sets this to sizeof(regrow_job).
    size_t size;
    regrow_task task;
    uint32_t shard;
    const regrow_code *code;
    const regrow_plan *plan;
    const regrow_update *update;
    regrow_window window;
    // Every operand holds its part of this many stripes; 0 counts as 1. Small stripes are much
    // faster in one job than in a job each.
    uint64_t stripe_count;
    const regrow_operand *inputs;
    size_t input_count;
    const regrow_operand *outputs;
    size_t output_count;
    // The length of a block, for the operands that have checksums.
    uint64_t checksum_len;
    // One of the REGROW_CACHING_ values.
    uint64_t caching;
    // Gets the verdict on the first stripe that is not consistent. The caller sets its `size`.
    // It must be NULL unless the task is REGROW_TASK_VERIFY or REGROW_TASK_CHECK.
    regrow_verdict *verdict;
    // 0, or the number of stripes: `verdict` is then an array, whose entries have one `size` and get
    // the verdict on each stripe.
    size_t verdict_count;
    // 0, or how many bytes of an object the stripes hold, dealt out as by REGROW_TASK_SPLIT. That tells
    // a short operand that holds the object's end from one that is cut or missing. Decoding and
    // joining do without such a shard, and any other task fails with REGROW_BAD_LENGTH. Splitting and
    // joining need not set it, since they have the object.
    uint64_t object_len;
    // 0, or the tag of the first stripe's sum; later stripes count on from it, so make it a hash.
    // REGROW_TASK_SUM_START writes it, and the other tasks on sums fail with REGROW_BAD_DATA if a sum has another.
    uint64_t tag;
    // NULL, or set when the job fails with REGROW_BAD_CHECKSUM. Some input must compare checksums.
    regrow_mismatch *mismatch;
    // For REGROW_TASK_FINGERPRINT, which refuses 0, and for no other task. Draw a new one at random
    // for each check, and give it to every shard's host.
    uint64_t seed;
    // For REGROW_TASK_SITE.
    uint64_t site;
} regrow_job;

// Does a job. With a warm context it allocates nothing, unless it finds corrupt shards.
//
// Inputs and stored checksums may overlap each other. What the job writes may overlap nothing else
// that it names, segment lists included; but strided operands of one segment each and the same stride
// may lie in each other's gaps.
//
// Fails as the task's own call does, with REGROW_BAD_LENGTH if an operand's bytes or checksums do
// not fit the job, with REGROW_BAD_CHECKSUM, or with REGROW_OVER_LIMIT past REGROW_MAX_SEGMENTS.
regrow_status regrow_run(regrow_ctx *ctx,
                         const regrow_job *job);

// Sets `*bytes` to the scratch memory that regrow_run needs for this job, whose buffers are not
// touched. It depends on the operands' shape but, from a few KiB for each sub-chunk on, not on
// their length. Two things come on top: a solved pattern of losses, which this call leaves in the
// context, and up to 80 bytes for each segment of an output, table of checksums and verdict.
//
// Fails as regrow_run does.
regrow_status regrow_job_scratch(regrow_ctx *ctx, const regrow_job *job, uint64_t *bytes);

// As regrow_code_shard_len, but each sub-chunk is whole blocks of `block_len` bytes, from 1 to 2^32.
// A job on a window of whole shards needs that to write checksums of such blocks.
regrow_status regrow_code_aligned_shard_len(regrow_ctx *ctx,
                                            const regrow_code *code,
                                            uint64_t object_len,
                                            uint64_t block_len,
                                            uint64_t *shard_len);

// ==== 12. Memory and tuning ======================================================================
// For daemons that bound what an idle thread holds, or have measured their processor. A context
// keeps the most scratch that any call has needed. Scratch grows with the number of sub-chunks, but
// not with a shard's length.

// Sets how the context's calls treat this processor's memory, from text such as `regrow tune` prints.
// That changes their speed, and never their bytes. Keys that the text lacks get this processor's defaults.
//
// A new context follows the environment variable REGROW_TUNING, and so does this
// call with `tuning` NULL. If that cannot be used, it fails, as do regrow_code_new and regrow_plan_import
// on a context that was never tuned. To go on with the defaults, tune the context with "".
//
// Fails with REGROW_INVALID_ARGUMENT, and the context's tuning then stays as it was.
regrow_status regrow_ctx_tune(regrow_ctx *ctx,
                              const char *tuning);

// Frees the context's scratch memory and solved patterns of losses until it holds at most `keep`
// bytes of them, and returns how many it then holds. UINT64_MAX only asks. Later calls allocate again
// what they need. It is 0 if `ctx` is NULL.
uint64_t regrow_ctx_trim(regrow_ctx *ctx,
                         uint64_t keep);

// ==== 13. Advice =================================================================================
// For tools that create a pool, and must choose its profile.

// A recommended profile, and its alternatives. It is immutable.
typedef struct regrow_advice regrow_advice;

// What shards are stored on.
typedef uint32_t regrow_medium;

// Solid-state drives, on which a further read costs little.
#define REGROW_MEDIUM_FLASH 0

// Spinning disks, on which it costs a seek.
#define REGROW_MEDIUM_DISK 1

// The kind of store that advice is for.
typedef uint32_t regrow_host;

// One that can follow any plan that the query's flags allow.
#define REGROW_HOST_ANY 0

// A Ceph pool with regrow's plugin. Helpers cannot compute and must all send equally much, and
// the figures are those of what the plugin fetches.
#define REGROW_HOST_CEPH 1

// For regrow_query's `second_away`, where 0 means the default: a second shard is never away.
#define REGROW_NEVER_AWAY -1.0

// A flag for regrow_query: the alternatives are all profiles that no other beats on sub-chunks, worst
// and mean traffic, bytes read, seeks and arithmetic at once. They are ordered by sub-chunks and then
// by worst traffic. Their samples may be a single case, and a code that is too slow for one is left out.
// The recommended profile is among them too, unless another beats it.
#define REGROW_ADVICE_ALL_UNBEATEN 256u

// The store that advice is for. Zero the struct, then set `size` and the fields that you need.
typedef struct {
    // The caller sets this to sizeof(regrow_query).
    size_t size;
    uint32_t data_shards;
    uint32_t parity_shards;
    // The length of a shard, or 0 for 1 MiB.
    uint64_t shard_len;
    // Leaves out codes whose sub-chunks would be shorter than this, such as a disk block.
    uint64_t least_read_bytes;
    // Any of REGROW_PLAN_TRANSFER_ONLY and REGROW_ADVICE_ALL_UNBEATEN, joined with `|`.
    uint64_t flags;
    // The length of a typical object, which is cut into the data shards. Set this or `shard_len`.
    uint64_t object_len;
    // The share of repairs, up to 1, in which a second shard is slow, away or lost. It is 0 for
    // one in ten, or REGROW_NEVER_AWAY. It and `medium` set the costs, and so which
    // codes are tried first.
    double second_away;
    regrow_medium medium;
    regrow_host host;
    // The most cases to plan for each sampled figure, however long that takes. With n * (n - 1)
    // for n shards, those for bad days are exact. With 0, a fixed amount of work decides.
    uint64_t patterns;
    // 0, or the number of racks or servers that a stripe's shards are dealt out to, in turn. A shard is
    // then rebuilt at its own site, and every figure of what is sent counts only what crosses sites.
    uint64_t sites;
} regrow_query;

// A profile, and what repairing one of its shards costs. Means are over all shards.
typedef struct {
    // The caller sets this to sizeof(regrow_advice_info).
    size_t size;
    // In canonical form. The string lasts as long as the list.
    const char *profile;
    // The flags of the requests that the figures are for.
    uint64_t flags;
    uint64_t sub_chunks;
    // These three are in shards.
    double worst_sent;
    double mean_sent;
    double mean_read;
    // The ranges that all helpers read together.
    double mean_seeks;
    // The multiplications or XORs of encoding, for each byte of data.
    double encode_products;
    // Those of a rebuild, for each byte that it gives.
    double rebuild_products;
    // The expected cost of storing an object and repairing it once, in shards sent. Reads,
    // arithmetic and padding are priced in, at prices that another release may change.
    double cost;
    // The length of a shard of one stripe, with the padding that this code needs.
    uint64_t shard_len;
    // The mean that is sent, in shards, with one lost and another away. It is 0 if m is 1, or
    // if no such repair could be planned in time.
    double one_away_sent;
    // The mean that is sent to rebuild two shards together, or 0 likewise.
    double two_lost_sent;
    // The bytes of parity rewritten for each byte of an aligned 4 KiB write, over a sample of places.
    double write_amplification;
    // The fewest bytes sent for each byte of an aligned 4 KiB read of a lost shard, likewise.
    double read_amplification;
    // For REGROW_HOST_CEPH, the pairs for `ceph osd erasure-code-profile set`, and else NULL. The
    // string lasts as long as the list.
    const char *ceph_profile;
    // 1 if `one_away_sent` or `two_lost_sent` is the mean of only some of the pairs of shards.
    uint64_t is_sample;
    // What `mean_sent` would be without this library, and the same in every entry: by plain decoding,
    // with a sum from each site if helpers can compute.
    double plain_sent;
    // The same, by calculation, for a well placed locally repairable code of the same size, which
    // survives fewer losses. It is -1 if the stripe is too small for one.
    double lrc_sent;
} regrow_advice_info;

// Recommends one profile for the store that the query describes, and stores in `*out` a list that
// starts with it. Release the list with regrow_advice_free. Unless the query asks for all unbeaten
// profiles, a few alternatives follow by rising cost. Plain Reed-Solomon is always in the list.
//
// The figures come from real plans, so the call may take seconds. The same query gets the same answer
// within a release.
//
// Fails with REGROW_BAD_PROFILE or REGROW_OVER_LIMIT if no code has that many shards, with
// REGROW_INVALID_ARGUMENT if a field has no valid value, and with REGROW_OVER_LIMIT if a shard would
// have over 2^48 bytes.
regrow_status regrow_advice_recommend(regrow_ctx *ctx,
                                      const regrow_query *query,
                                      regrow_advice **out);

// Why the list's first profile is recommended, in a few English sentences whose wording may change.
// The string lasts as long as the list. It is empty if `advice` is NULL.
const char *regrow_advice_reason(const regrow_advice *advice);

// Releases a list that no call is using. NULL is allowed.
void regrow_advice_free(regrow_advice *advice);

// How many profiles the list has. It is 0 if `advice` is NULL.
size_t regrow_advice_count(const regrow_advice *advice);

// Describes profile number `index` in `*out`, whose `size` the caller has set.
regrow_status regrow_advice_get(regrow_ctx *ctx,
                                const regrow_advice *advice,
                                size_t index,
                                regrow_advice_info *out);

// ==== 14. Ceph's profiles ========================================================================
// For programs that stand in for one of Ceph's stock plugins.

// What one of Ceph's stock plugins makes of a profile. Both strings are NUL-terminated.
typedef struct {
    // The caller sets this to sizeof(regrow_ceph_stock).
    size_t size;
    // The plugin pads every sub-chunk to a multiple of this many bytes.
    uint64_t alignment;
    // The profile for regrow_code_new that gives the same bytes.
    char code[128];
    // The defaults that the plugin writes back into the profile, as in "k=7 m=3".
    char defaults[128];
} regrow_ceph_stock;

// Reads a stored profile as Ceph's clay, isa or jerasure plugin does, for a program that stands in
// for that plugin. `plugin` is the name that it is loaded by, and `release` is Ceph's major version.
// The profile is `count` keys and their values, which may hold any bytes: leave out terminating NULs.
//
// Fails with REGROW_BAD_PROFILE if that plugin refuses the profile, or if no family has its bytes,
// and with REGROW_NO_MEMORY.
regrow_status regrow_ceph_read(regrow_ctx *ctx,
                               const char *plugin,
                               uint32_t release,
                               const regrow_in *keys,
                               const regrow_in *values,
                               size_t count,
                               regrow_ceph_stock *out);

// ==== 15. Limits =================================================================================
// For anyone who meets REGROW_OVER_LIMIT, or wonders how long a call can take.
//
//     shards in a stripe       256, with k and m at least 1; "clay" counts its padding too
//     a profile                4,096 bytes
//     sub-chunks               65,536; 2^29 for "rs-tower"
//     making a code or plan    about 1 GiB and 10 s, by an estimate made beforehand; the planner
//                              passes over a repair that is too large, if another remains
//     an amended plan          256 payloads and outputs together; a helper that sends twice counts twice
//     an exported plan         64 MiB
//     an operand of a job      2^24 segments; 2^62 bytes, with its stride and what a short one lacks
//     an update                2^24 terms; 2^32 for changed sub-chunks x m x sub-chunks; 256 MiB of
//                              working memory. Past that, encode the stripe again.
//     a struct's `size`        4,096 bytes; more is taken for an unset field, and is an invalid argument
//
// Searches stop after a fixed amount of counted work, which is the same on every machine. That does
// not make the call fail:
//
//     planning                 gives a simpler plan, unless the request names a strategy
//     a spare helper           gives plain decoding from k+1 shards
//     regrow_verify            reports the damage, but names no shard
//     advice                   leaves out the codes that it has not reached

#ifdef __cplusplus
}
#endif

#endif // REGROW_H
