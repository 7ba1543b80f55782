#ifndef REGROW_H
#define REGROW_H 
#include <stddef.h>
#include <stdint.h>
#ifdef __cplusplus
extern "C" {
#endif
typedef int32_t regrow_status;
#define REGROW_OK 0
#define REGROW_INVALID_ARGUMENT -1
#define REGROW_BAD_PROFILE -2
#define REGROW_BAD_LENGTH -3
#define REGROW_UNRECOVERABLE -4
#define REGROW_OVER_LIMIT -5
#define REGROW_NO_MEMORY -6
#define REGROW_INTERNAL -7
#define REGROW_BAD_DATA -8
#define REGROW_BAD_CHECKSUM -9
typedef struct regrow_ctx regrow_ctx;
regrow_status regrow_ctx_new(regrow_ctx **out);
void regrow_ctx_free(regrow_ctx *ctx);
const char *regrow_ctx_error(const regrow_ctx *ctx);
typedef struct regrow_code regrow_code;
regrow_status regrow_code_new(regrow_ctx *ctx, const char *profile, regrow_code **out);
void regrow_code_free(regrow_code *code);
typedef struct {
    const uint8_t *ptr;
    size_t len;
} regrow_in;
typedef struct {
    uint8_t *ptr;
    size_t len;
} regrow_out;
regrow_status regrow_encode(regrow_ctx *ctx,
                            const regrow_code *code,
                            const regrow_in *data,
                            size_t data_count,
                            const regrow_out *parity,
                            size_t parity_count);
regrow_status regrow_decode(regrow_ctx *ctx,
                            const regrow_code *code,
                            const regrow_in *have,
                            const regrow_out *want,
                            size_t shard_count);
regrow_status regrow_code_shard_len(regrow_ctx *ctx,
                                    const regrow_code *code,
                                    uint64_t object_len,
                                    uint64_t *shard_len);
regrow_status regrow_split(regrow_ctx *ctx,
                           const regrow_code *code,
                           regrow_in object,
                           const regrow_out *shards,
                           size_t shard_count);
regrow_status regrow_join(regrow_ctx *ctx,
                          const regrow_code *code,
                          const regrow_in *have,
                          size_t shard_count,
                          regrow_out object);
typedef struct regrow_plan regrow_plan;
typedef struct {
    double per_byte_sent;
    double per_byte_read;
    double per_seek;
} regrow_cost;
typedef struct {
    size_t size;
    const uint32_t *lost;
    size_t lost_count;
    const uint32_t *unavailable;
    size_t unavailable_count;
    uint64_t flags;
    uint64_t strategy;
    const regrow_cost *costs;
    size_t cost_count;
    uint64_t cost_shard_len;
    uint64_t first_sub_chunk;
    uint64_t sub_chunk_count;
    uint64_t read_alignment;
} regrow_request;
#define REGROW_PLAN_TRANSFER_ONLY 1u
#define REGROW_PLAN_EQUAL_PAYLOADS 2u
#define REGROW_PLAN_SPARE_HELPER 4u
regrow_status regrow_plan_new(regrow_ctx *ctx,
                              const regrow_code *code,
                              const regrow_request *request,
                              regrow_plan **out);
void regrow_plan_free(regrow_plan *plan);
typedef struct {
    uint64_t shard_len;
    uint64_t offset;
    uint64_t width;
} regrow_window;
#define REGROW_TO_END UINT64_MAX
size_t regrow_plan_helper_count(const regrow_plan *plan);
typedef struct {
    size_t size;
    uint32_t shard;
    uint32_t must_compute;
    uint64_t range_count;
    uint64_t read_bytes;
    uint64_t send_bytes;
    uint64_t unchecked;
} regrow_helper_info;
regrow_status regrow_plan_helper(regrow_ctx *ctx,
                                 const regrow_plan *plan,
                                 size_t index,
                                 const regrow_window *window,
                                 regrow_helper_info *out);
typedef struct {
    uint64_t offset;
    uint64_t len;
} regrow_range;
regrow_status regrow_plan_ranges(regrow_ctx *ctx,
                                 const regrow_plan *plan,
                                 uint32_t shard,
                                 const regrow_window *window,
                                 size_t first,
                                 regrow_range *out,
                                 size_t capacity,
                                 size_t *total);
regrow_status regrow_helper_compute(regrow_ctx *ctx,
                                    const regrow_plan *plan,
                                    uint32_t shard,
                                    const regrow_window *window,
                                    regrow_in read,
                                    regrow_out payload);
regrow_status regrow_rebuild(regrow_ctx *ctx,
                             const regrow_plan *plan,
                             const regrow_window *window,
                             const regrow_in *payloads,
                             size_t helper_count,
                             const regrow_out *lost,
                             size_t lost_count);
typedef struct {
    size_t size;
    uint32_t data_shards;
    uint32_t parity_shards;
    uint64_t sub_chunks;
    const char *family;
    uint64_t good_shard_multiple;
    uint32_t transfer_shards;
    uint32_t repair_helpers;
    uint32_t is_mds;
    uint32_t reserved;
} regrow_code_info;
const char *regrow_code_profile(const regrow_code *code);
regrow_status regrow_code_get_info(regrow_ctx *ctx, const regrow_code *code, regrow_code_info *out);
typedef uint32_t regrow_strategy;
#define REGROW_STRATEGY_ANY 0
#define REGROW_STRATEGY_PLAIN_DECODING 1
#define REGROW_STRATEGY_REGENERATING 2
#define REGROW_STRATEGY_POOLED 3
#define REGROW_STRATEGY_TRACE_TABLE 4
#define REGROW_STRATEGY_TRACE_SEARCH 5
#define REGROW_STRATEGY_GURUSWAMI_WOOTTERS 6
#define REGROW_STRATEGY_SUBSPACE_POLYNOMIALS 7
#define REGROW_STRATEGY_COLLISIONS 8
regrow_strategy regrow_plan_strategy(const regrow_plan *plan);
const char *regrow_strategy_name(regrow_strategy strategy);
typedef struct {
    uint64_t helper_count;
    uint64_t send_bytes;
    uint64_t read_bytes;
    uint64_t range_count;
    double cost;
} regrow_totals;
typedef struct {
    size_t size;
    regrow_strategy strategy;
    uint32_t can_check;
    uint32_t shard_count;
    uint32_t lost_count;
    uint64_t sub_chunks;
    uint64_t output_bytes;
    uint64_t sum_bytes;
    uint64_t cut_set_bytes;
    regrow_totals totals;
    regrow_totals plain;
    uint64_t window_step;
} regrow_plan_info;
regrow_status regrow_plan_get_info(regrow_ctx *ctx,
                                   const regrow_plan *plan,
                                   const regrow_window *window,
                                   regrow_plan_info *out);
regrow_status regrow_plan_lost(regrow_ctx *ctx,
                               const regrow_plan *plan,
                               size_t index,
                               uint32_t *shard);
const char *regrow_status_name(regrow_status status);
const char *regrow_version(void);
const char *regrow_kernel_name(void);
typedef struct regrow_cache regrow_cache;
regrow_status regrow_cache_new(regrow_ctx *ctx, uint64_t limit_bytes, regrow_cache **out);
void regrow_cache_free(regrow_cache *cache);
regrow_status regrow_cache_plan(regrow_ctx *ctx,
                                regrow_cache *cache,
                                const regrow_code *code,
                                const regrow_request *request,
                                regrow_plan **out);
typedef struct {
    size_t size;
    uint64_t limit_bytes;
    uint64_t memory_bytes;
    uint64_t plan_count;
    uint64_t hits;
    uint64_t misses;
} regrow_cache_info;
regrow_status regrow_cache_get_info(regrow_ctx *ctx,
                                    const regrow_cache *cache,
                                    regrow_cache_info *out);
uint64_t regrow_plan_id(const regrow_plan *plan);
regrow_status regrow_plan_export(regrow_ctx *ctx,
                                 const regrow_plan *plan,
                                 regrow_out out,
                                 size_t *len);
regrow_status regrow_plan_export_helper(regrow_ctx *ctx,
                                        const regrow_plan *plan,
                                        uint32_t shard,
                                        regrow_out out,
                                        size_t *len);
regrow_status regrow_plan_import(regrow_ctx *ctx,
                                 regrow_in bytes,
                                 regrow_plan **out);
regrow_status regrow_plan_amend(regrow_ctx *ctx,
                                const regrow_code *code,
                                const regrow_plan *earlier,
                                const uint32_t *arrived,
                                size_t arrived_count,
                                const regrow_request *request,
                                regrow_plan **out);
size_t regrow_plan_kept_count(const regrow_plan *plan);
regrow_status regrow_plan_kept(regrow_ctx *ctx,
                               const regrow_plan *plan,
                               size_t index,
                               const regrow_window *window,
                               uint32_t *shard,
                               uint64_t *bytes);
regrow_status regrow_sum_start(regrow_ctx *ctx,
                               const regrow_plan *plan,
                               const regrow_window *window,
                               regrow_out sum);
regrow_status regrow_sum_start_tagged(regrow_ctx *ctx,
                                      const regrow_plan *plan,
                                      const regrow_window *window,
                                      uint64_t tag,
                                      regrow_out sum);
regrow_status regrow_sum_add(regrow_ctx *ctx,
                             const regrow_plan *plan,
                             const regrow_window *window,
                             uint32_t shard,
                             regrow_in payload,
                             regrow_out sum);
regrow_status regrow_sum_merge(regrow_ctx *ctx,
                               const regrow_plan *plan,
                               const regrow_window *window,
                               regrow_in other,
                               regrow_out sum);
regrow_status regrow_sum_finish(regrow_ctx *ctx,
                                const regrow_plan *plan,
                                const regrow_window *window,
                                regrow_in sum,
                                const regrow_out *lost,
                                size_t lost_count);
typedef struct regrow_update regrow_update;
regrow_status regrow_update_new(regrow_ctx *ctx,
                                const regrow_code *code,
                                uint32_t shard,
                                uint64_t shard_len,
                                regrow_range range,
                                regrow_update **out);
void regrow_update_free(regrow_update *update);
regrow_status regrow_update_ranges(regrow_ctx *ctx,
                                   const regrow_update *update,
                                   uint32_t shard,
                                   size_t first,
                                   regrow_range *out,
                                   size_t capacity,
                                   size_t *total);
regrow_status regrow_update_compute(regrow_ctx *ctx,
                                    const regrow_update *update,
                                    regrow_in old_data,
                                    regrow_in new_data,
                                    const regrow_in *old_parity,
                                    const regrow_out *new_parity,
                                    size_t parity_count);
regrow_status regrow_update_apply(regrow_ctx *ctx,
                                  const regrow_update *update,
                                  regrow_in old_data,
                                  regrow_in new_data,
                                  const regrow_out *parity,
                                  size_t parity_count);
#define REGROW_MAX_PARTS 3
typedef struct regrow_read regrow_read;
regrow_status regrow_read_new(regrow_ctx *ctx,
                              const regrow_code *code,
                              regrow_cache *cache,
                              const regrow_request *request,
                              uint64_t shard_len,
                              regrow_range range,
                              regrow_read **out);
void regrow_read_free(regrow_read *read);
typedef struct {
    size_t size;
    uint32_t part_count;
    uint32_t lost_count;
    uint64_t payload_count;
    uint64_t output_bytes;
    regrow_totals totals;
} regrow_read_info;
regrow_status regrow_read_get_info(regrow_ctx *ctx, const regrow_read *read, regrow_read_info *out);
regrow_status regrow_read_part(regrow_ctx *ctx,
                               const regrow_read *read,
                               size_t index,
                               regrow_window *window,
                               regrow_plan **plan);
regrow_status regrow_read_rebuild(regrow_ctx *ctx,
                                  const regrow_read *read,
                                  const regrow_in *payloads,
                                  size_t payload_count,
                                  const regrow_out *lost,
                                  size_t lost_count);
typedef struct {
    size_t size;
    uint32_t consistent;
    uint32_t corrupt_count;
    uint32_t corrupt[128];
    uint64_t stripe;
    uint64_t unchecked;
} regrow_verdict;
regrow_status regrow_verify(regrow_ctx *ctx,
                            const regrow_code *code,
                            const regrow_in *have,
                            size_t shard_count,
                            regrow_verdict *out);
regrow_status regrow_plan_check(regrow_ctx *ctx,
                                const regrow_plan *plan,
                                const regrow_window *window,
                                const regrow_in *payloads,
                                size_t helper_count,
                                uint32_t *consistent);
#define REGROW_MAX_SEGMENTS 16777216
typedef struct {
    uint8_t *ptr;
    size_t len;
} regrow_segment;
#define REGROW_OPERAND_SHORT 1u
#define REGROW_OPERAND_WHOLE 2u
#define REGROW_OPERAND_COMPARE_CHECKSUMS 4u
#define REGROW_OPERAND_WRITE_CHECKSUMS 8u
typedef struct {
    size_t size;
    const regrow_segment *segments;
    size_t segment_count;
    uint64_t flags;
    uint64_t stride;
    uint32_t *checksums;
    size_t checksum_count;
} regrow_operand;
typedef uint32_t regrow_task;
#define REGROW_TASK_ENCODE 1
#define REGROW_TASK_ENCODE_SHARD 2
#define REGROW_TASK_DECODE 3
#define REGROW_TASK_VERIFY 4
#define REGROW_TASK_SPLIT 5
#define REGROW_TASK_JOIN 6
#define REGROW_TASK_HELPER 7
#define REGROW_TASK_REBUILD 8
#define REGROW_TASK_CHECK 9
#define REGROW_TASK_SUM_START 10
#define REGROW_TASK_SUM_ADD 11
#define REGROW_TASK_SUM_MERGE 12
#define REGROW_TASK_SUM_FINISH 13
#define REGROW_TASK_UPDATE 14
#define REGROW_TASK_UPDATE_COMPUTE 15
#define REGROW_TASK_FINGERPRINT 16
#define REGROW_FINGERPRINT_LEN 48
typedef uint32_t regrow_caching;
#define REGROW_CACHING_AUTO 0
#define REGROW_CACHING_KEEP 1
#define REGROW_CACHING_BYPASS 2
typedef struct {
    uint64_t input;
    uint64_t block;
} regrow_mismatch;
typedef struct {
    size_t size;
    regrow_task task;
    uint32_t shard;
    const regrow_code *code;
    const regrow_plan *plan;
    const regrow_update *update;
    regrow_window window;
    uint64_t stripe_count;
    const regrow_operand *inputs;
    size_t input_count;
    const regrow_operand *outputs;
    size_t output_count;
    uint64_t checksum_len;
    uint64_t caching;
    regrow_verdict *verdict;
    size_t verdict_count;
    uint64_t object_len;
    uint64_t tag;
    regrow_mismatch *mismatch;
    uint64_t seed;
} regrow_job;
regrow_status regrow_run(regrow_ctx *ctx,
                         const regrow_job *job);
regrow_status regrow_job_scratch(regrow_ctx *ctx, const regrow_job *job, uint64_t *bytes);
regrow_status regrow_code_aligned_shard_len(regrow_ctx *ctx,
                                            const regrow_code *code,
                                            uint64_t object_len,
                                            uint64_t block_len,
                                            uint64_t *shard_len);
regrow_status regrow_ctx_tune(regrow_ctx *ctx,
                              const char *tuning);
uint64_t regrow_ctx_trim(regrow_ctx *ctx,
                         uint64_t keep);
typedef struct regrow_advice regrow_advice;
typedef uint32_t regrow_medium;
#define REGROW_MEDIUM_FLASH 0
#define REGROW_MEDIUM_DISK 1
typedef uint32_t regrow_host;
#define REGROW_HOST_ANY 0
#define REGROW_HOST_CEPH 1
#define REGROW_NEVER_AWAY -1.0
#define REGROW_ADVICE_ALL_UNBEATEN 256u
typedef struct {
    size_t size;
    uint32_t data_shards;
    uint32_t parity_shards;
    uint64_t shard_len;
    uint64_t least_read_bytes;
    uint64_t flags;
    uint64_t object_len;
    double second_away;
    regrow_medium medium;
    regrow_host host;
    uint64_t patterns;
} regrow_query;
typedef struct {
    size_t size;
    const char *profile;
    uint64_t flags;
    uint64_t sub_chunks;
    double worst_sent;
    double mean_sent;
    double mean_read;
    double mean_seeks;
    double encode_products;
    double rebuild_products;
    double cost;
    uint64_t shard_len;
    double one_away_sent;
    double two_lost_sent;
    double write_amplification;
    double read_amplification;
    const char *ceph_profile;
    uint64_t is_sample;
} regrow_advice_info;
regrow_status regrow_advice_recommend(regrow_ctx *ctx,
                                      const regrow_query *query,
                                      regrow_advice **out);
const char *regrow_advice_reason(const regrow_advice *advice);
void regrow_advice_free(regrow_advice *advice);
size_t regrow_advice_count(const regrow_advice *advice);
regrow_status regrow_advice_get(regrow_ctx *ctx,
                                const regrow_advice *advice,
                                size_t index,
                                regrow_advice_info *out);
typedef struct {
    size_t size;
    uint64_t alignment;
    char code[128];
    char defaults[128];
} regrow_ceph_stock;
regrow_status regrow_ceph_read(regrow_ctx *ctx,
                               const char *plugin,
                               uint32_t release,
                               const regrow_in *keys,
                               const regrow_in *values,
                               size_t count,
                               regrow_ceph_stock *out);
#ifdef __cplusplus
}
#endif
#endif
