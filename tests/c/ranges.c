/* A plan's ranges ascend, are merged, add up to what it reports, and page in any size. */
#include "harness.h"

enum { SHARDS = 14, SUB_CHUNKS = 64 };

static void check_pages(regrow_ctx *ctx, const regrow_plan *plan, uint32_t shard,
                        const regrow_window *window, const regrow_range *all, size_t count)
{
    const size_t capacities[] = {0, 1, 3, SUB_CHUNKS};
    for (size_t i = 0; i < COUNT(capacities); i++) {
        for (size_t step = 0; step <= count + 2; step++) {
            const size_t first = step <= count + 1 ? step : SIZE_MAX;
            regrow_range page[SUB_CHUNKS + 1];
            size_t total = SIZE_MAX;
            memset(page, UNWRITTEN, sizeof page);
            OK(regrow_plan_ranges(ctx, plan, shard, window, first, page, capacities[i], &total));

            const size_t left = first < count ? count - first : 0;
            const size_t written = left < capacities[i] ? left : capacities[i];
            CHECK(total == count);
            CHECK(same_bytes(page, all + (count - left), written * sizeof *page));
            CHECK(all_bytes_are(page + written, sizeof page - written * sizeof *page, UNWRITTEN));
        }
    }
}

static void check_window(regrow_ctx *ctx, const regrow_plan *plan, uint32_t lost,
                         const regrow_window *window)
{
    const uint64_t sub_chunk_bytes = window->shard_len / SUB_CHUNKS;
    const uint64_t width =
        window->width == REGROW_TO_END ? sub_chunk_bytes - window->offset : window->width;

    /* A shard that is neither lost nor a helper keeps its zeros. */
    uint64_t expected_count[SHARDS] = {0}, expected_bytes[SHARDS] = {0};
    expected_count[lost] = width == 0 ? 0 : width == sub_chunk_bytes ? 1 : SUB_CHUNKS;
    expected_bytes[lost] = width * SUB_CHUNKS;
    for (size_t i = 0; i < regrow_plan_helper_count(plan); i++) {
        const regrow_helper_info helper = helper_info(ctx, plan, i, window);
        expected_count[helper.shard] = helper.range_count;
        expected_bytes[helper.shard] = helper.read_bytes;
    }

    for (uint32_t shard = 0; shard < SHARDS; shard++) {
        regrow_range all[SUB_CHUNKS];
        size_t count;
        OK(regrow_plan_ranges(ctx, plan, shard, window, 0, all, SUB_CHUNKS, &count));
        CHECK(count <= SUB_CHUNKS && count == expected_count[shard]);

        uint64_t bytes = 0, end = 0;
        for (size_t i = 0; i < count; i++) {
            CHECK(all[i].len > 0 && (i == 0 || all[i].offset > end));
            CHECK(all[i].offset % sub_chunk_bytes == window->offset);
            end = all[i].offset + all[i].len;
            bytes += all[i].len;
        }
        CHECK(end <= window->shard_len && bytes == expected_bytes[shard]);
        check_pages(ctx, plan, shard, window, all, count);
    }
}

int main(void)
{
    const uint64_t small = SUB_CHUNKS * 100, huge = (uint64_t)1 << 50;
    const regrow_window windows[] = {
        {small, 0, REGROW_TO_END},
        {small, 0, 100},
        {small, 0, 99},
        {small, 40, REGROW_TO_END},
        {small, 99, 1},
        {0, 0, REGROW_TO_END},
        {huge, 0, REGROW_TO_END},
        {huge, huge >> 8, huge >> 10},
    };
    regrow_ctx *ctx = new_ctx();
    regrow_code *code = new_code(ctx, "long k=10 m=4 sub_chunks=64");

    for (uint32_t lost = 0; lost < SHARDS; lost += 3) {
        const uint32_t unavailable = lost + 1;
        for (size_t unavailable_count = 0; unavailable_count < 2; unavailable_count++) {
            const regrow_request request = {
                .size = sizeof request, .lost = &lost, .lost_count = 1,
                .unavailable = &unavailable, .unavailable_count = unavailable_count};
            regrow_plan *plan;
            OK(regrow_plan_new(ctx, code, &request, &plan));
            for (size_t i = 0; i < COUNT(windows); i++)
                check_window(ctx, plan, lost, &windows[i]);
            regrow_plan_free(plan);
        }
    }
    regrow_code_free(code);
    regrow_ctx_free(ctx);
    return 0;
}
