/* A daemon's write, read and repair paths, as jobs. Nothing here pads, gathers or checksums by hand. */
#include "example.h"

enum { OBJECT_BYTES = 1000003, PACKET_BYTES = 9000, PACKETS = OBJECT_BYTES / PACKET_BYTES + 1 };
enum { BLOCK_BYTES = 1024, BLOCKS = 100, WINDOW_BYTES = 32 * BLOCK_BYTES };

/* A shard as a node stores it, with the CRC32C of each block. It could be a mapped file. */
typedef struct {
    uint8_t bytes[BLOCKS * BLOCK_BYTES];
    uint32_t checksums[BLOCKS];
} shard_file;

static shard_file disks[SHARDS];
static const regrow_window SHARD = {sizeof disks->bytes, 0, REGROW_TO_END};

static regrow_operand operand(const regrow_segment *segments, size_t count)
{
    return (regrow_operand){
        .size = sizeof(regrow_operand), .segments = segments, .segment_count = count};
}

enum { READ = REGROW_OPERAND_COMPARE_CHECKSUMS, WRITTEN = REGROW_OPERAND_WRITE_CHECKSUMS };

/* A whole shard, of which a job uses its window. `segment` must outlive the job. */
static regrow_operand on_disk(shard_file *file, regrow_segment *segment, uint64_t direction)
{
    *segment = (regrow_segment){file->bytes, sizeof file->bytes};
    regrow_operand shard = operand(segment, 1);
    shard.flags = REGROW_OPERAND_WHOLE | direction;
    shard.checksums = file->checksums;
    shard.checksum_count = BLOCKS;
    return shard;
}

static void run(regrow_ctx *ctx, regrow_job job, const regrow_operand *inputs, size_t input_count,
                const regrow_operand *outputs, size_t output_count)
{
    job.size = sizeof job;
    job.checksum_len = BLOCK_BYTES;
    job.inputs = inputs, job.input_count = input_count;
    job.outputs = outputs, job.output_count = output_count;
    check(ctx, regrow_run(ctx, &job));
}

/* From the packets in which an object came to shards and their checksums, in one job. */
static void write_object(regrow_ctx *ctx, const regrow_code *code, regrow_operand object)
{
    regrow_segment segments[SHARDS];
    regrow_operand shards[SHARDS];
    for (size_t i = 0; i < SHARDS; i++)
        shards[i] = on_disk(&disks[i], &segments[i], WRITTEN);
    const regrow_job split = {.task = REGROW_TASK_SPLIT, .code = code, .window = SHARD};
    run(ctx, split, &object, 1, shards, SHARDS);
}

/* From the shards that are left into the packets of a reply. */
static void read_object(regrow_ctx *ctx, const regrow_code *code, uint32_t lost,
                        regrow_operand reply)
{
    regrow_segment segments[SHARDS];
    regrow_operand shards[SHARDS];
    for (size_t i = 0; i < SHARDS; i++)
        shards[i] = i == lost ? operand(NULL, 0) : on_disk(&disks[i], &segments[i], READ);
    const regrow_job join = {.task = REGROW_TASK_JOIN, .code = code, .window = SHARD};
    run(ctx, join, shards, SHARDS, &reply, 1);
}

/* Rebuilds a shard and its checksums in place, a window at a time. Returns the bytes sent. */
static size_t repair(regrow_ctx *ctx, const regrow_code *code, uint32_t lost)
{
    static uint8_t network[SHARDS][WINDOW_BYTES];
    const regrow_request request = {.size = sizeof request, .lost = &lost, .lost_count = 1};
    regrow_plan *plan;
    regrow_plan_info info = {.size = sizeof info};
    check(ctx, regrow_plan_new(ctx, code, &request, &plan));
    check(ctx, regrow_plan_get_info(ctx, plan, &SHARD, &info));
    require(WINDOW_BYTES % info.window_step == 0, "windows must be cut at the plan's step");

    size_t sent_bytes = 0;
    const size_t helpers = regrow_plan_helper_count(plan), end = SHARD.shard_len / info.sub_chunks;
    for (size_t at = 0; at < end; at += WINDOW_BYTES) {
        const size_t width = end - at < WINDOW_BYTES ? end - at : WINDOW_BYTES;
        regrow_job job = {.plan = plan, .window = {SHARD.shard_len, at, width}};
        regrow_segment stored, sent[SHARDS];
        regrow_operand payloads[SHARDS];
        for (size_t i = 0; i < helpers; i++) { /* On each helper. */
            regrow_helper_info helper = {.size = sizeof helper};
            check(ctx, regrow_plan_helper(ctx, plan, i, &job.window, &helper));
            const regrow_operand shard = on_disk(&disks[helper.shard], &stored, READ);
            sent[i] = (regrow_segment){network[i], helper.send_bytes};
            payloads[i] = operand(&sent[i], 1);
            job.task = REGROW_TASK_HELPER, job.shard = helper.shard;
            run(ctx, job, &shard, 1, &payloads[i], 1);
            sent_bytes += sent[i].len;
        }
        const regrow_operand rebuilt = on_disk(&disks[lost], &stored, WRITTEN); /* New node. */
        job.task = REGROW_TASK_REBUILD;
        run(ctx, job, payloads, helpers, &rebuilt, 1);
    }
    regrow_plan_free(plan);
    return sent_bytes;
}

/* Stands in for a chain of network buffers. */
static regrow_operand in_packets(uint8_t *bytes, regrow_segment packets[PACKETS])
{
    for (size_t i = 0; i < PACKETS; i++)
        packets[i] = (regrow_segment){bytes + i * PACKET_BYTES, PACKET_BYTES};
    packets[PACKETS - 1].len = OBJECT_BYTES % PACKET_BYTES;
    return operand(packets, PACKETS);
}

int main(void)
{
    static uint8_t object[OBJECT_BYTES], reply[OBJECT_BYTES];
    static shard_file original;
    const uint32_t lost = 3;
    regrow_segment packets[PACKETS];
    regrow_ctx *ctx;
    regrow_code *code;
    require(regrow_ctx_new(&ctx) == REGROW_OK, "out of memory");
    check(ctx, regrow_code_new(ctx, "rs k=10 m=4", &code));
    for (size_t i = 0; i < OBJECT_BYTES; i++)
        object[i] = (uint8_t)(rand() >> 7);

    write_object(ctx, code, in_packets(object, packets));
    original = disks[lost];
    memset(&disks[lost], 0, sizeof original);

    read_object(ctx, code, lost, in_packets(reply, packets));
    require(memcmp(reply, object, OBJECT_BYTES) == 0, "the object that was read differs");

    const size_t sent_bytes = repair(ctx, code, lost);
    require(memcmp(&disks[lost], &original, sizeof original) == 0, "the rebuilt shard differs");

    /* A rotten byte is found before anything is made from it. */
    regrow_segment segments[SHARDS];
    regrow_operand shards[SHARDS];
    regrow_mismatch mismatch;
    for (size_t i = 0; i < SHARDS; i++)
        shards[i] = on_disk(&disks[i], &segments[i], READ);
    disks[5].bytes[7 * BLOCK_BYTES] ^= 1;
    const regrow_operand output = in_packets(reply, packets);
    const regrow_job join = {.size = sizeof join, .task = REGROW_TASK_JOIN, .code = code,
                             .window = SHARD, .inputs = shards, .input_count = SHARDS,
                             .outputs = &output, .output_count = 1,
                             .checksum_len = BLOCK_BYTES, .mismatch = &mismatch};
    require(regrow_run(ctx, &join) == REGROW_BAD_CHECKSUM, "the rot went unnoticed");
    require(mismatch.input == 5 && mismatch.block == 7, "another block was blamed");
    printf("rebuilt %zu bytes and their checksums from %zu\n", sizeof original.bytes, sent_bytes);

    regrow_code_free(code);
    regrow_ctx_free(ctx);
    return EXIT_SUCCESS;
}
