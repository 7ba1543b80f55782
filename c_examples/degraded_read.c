/* Serves a byte range of a lost shard, fetching only what that range depends on. */
#include "example.h"

static const uint32_t LOST = 3;
static const regrow_range WANTED = {8000, 1000};

/* Repairs one part into its place in `answer`. Returns the bytes sent. */
static size_t read_part(const store *s, const regrow_part *part, uint8_t *answer)
{
    regrow_ctx *ctx = s->ctx;
    const regrow_window *window = &part->window;
    const regrow_request request = {.size = sizeof request,
                                    .lost = &LOST,
                                    .lost_count = 1,
                                    .first_sub_chunk = part->first_sub_chunk,
                                    .sub_chunk_count = part->sub_chunk_count};
    regrow_plan *plan;
    regrow_plan_info info = {.size = sizeof info};
    check(ctx, regrow_plan_new(ctx, s->code, &request, &plan));
    check(ctx, regrow_plan_get_info(ctx, plan, window, &info));

    regrow_in payloads[SHARDS];
    const size_t sent_bytes = fetch(s, plan, window, payloads);
    const regrow_out output = allocate(info.output_bytes);
    check(ctx, regrow_rebuild(ctx, plan, window, payloads, info.totals.helper_count, &output, 1));

    for (size_t i = 0, done = 0, total; done < output.len; i++) {
        regrow_range range;
        check(ctx, regrow_plan_ranges(ctx, plan, LOST, window, i, &range, 1, &total));
        memcpy(answer + (range.offset - WANTED.offset), output.ptr + done, range.len);
        done += range.len;
    }
    free(output.ptr);
    free_payloads(plan, payloads);
    regrow_plan_free(plan);
    return sent_bytes;
}

int main(void)
{
    const store s = open_store("long k=10 m=4 sub_chunks=16");
    const regrow_out answer = allocate(WANTED.len);
    regrow_part parts[REGROW_MAX_PARTS];
    size_t count, sent_bytes = 0;
    check(s.ctx, regrow_code_parts(s.ctx, s.code, SHARD_BYTES, WANTED, parts, &count));
    for (size_t i = 0; i < count; i++)
        sent_bytes += read_part(&s, &parts[i], answer.ptr);

    require(memcmp(answer.ptr, s.in[LOST].ptr + WANTED.offset, answer.len) == 0,
            "the bytes read differ from the lost ones");
    printf("reading %zu bytes fetched %zu; decoding the whole shard fetches %d\n", answer.len,
           sent_bytes, K * SHARD_BYTES);

    free(answer.ptr);
    close_store(&s);
    return EXIT_SUCCESS;
}
