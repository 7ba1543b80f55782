/* Overwrites a few bytes of a data shard, and updates the parities without the other data. */
#include "example.h"

/* Brings one parity shard up to date, as its own host would. Returns the bytes rewritten. */
static size_t update_parity(const store *s, const regrow_update *update, uint32_t shard,
                            regrow_in old_data, regrow_in new_data)
{
    size_t count, bytes = 0;
    check(s->ctx, regrow_update_ranges(s->ctx, update, shard, 0, NULL, 0, &count));
    regrow_range *ranges = calloc(count + 1, sizeof *ranges);
    require(ranges != NULL, "out of memory");
    check(s->ctx, regrow_update_ranges(s->ctx, update, shard, 0, ranges, count, &count));

    uint8_t *joined = allocate(SHARD_BYTES).ptr, *fresh = allocate(SHARD_BYTES).ptr;
    uint8_t *stored = s->out[shard].ptr;
    for (size_t i = 0; i < count; bytes += ranges[i++].len)
        memcpy(joined + bytes, stored + ranges[i].offset, ranges[i].len);

    regrow_in before[M] = {{NULL, 0}}; /* The other parities are left out. */
    regrow_out after[M] = {{NULL, 0}};
    before[shard - K] = (regrow_in){joined, bytes};
    after[shard - K] = (regrow_out){fresh, bytes};
    check(s->ctx, regrow_update_compute(s->ctx, update, old_data, new_data, before, after, M));

    /* A daemon journals `fresh` here. Writing it in place can then be repeated after a crash. */
    for (size_t i = 0, done = 0; i < count; done += ranges[i++].len)
        memcpy(stored + ranges[i].offset, fresh + done, ranges[i].len);
    free(fresh);
    free(joined);
    free(ranges);
    return bytes;
}

int main(void)
{
    static const uint8_t TEXT[] = "a small write";
    const store s = open_store("long k=10 m=4 sub_chunks=16");
    const uint32_t shard = 2;
    const regrow_range range = {5000, sizeof TEXT};
    uint8_t *target = s.out[shard].ptr + range.offset;

    regrow_update *update;
    size_t parity_bytes = 0;
    check(s.ctx, regrow_update_new(s.ctx, s.code, shard, SHARD_BYTES, range, &update));
    for (uint32_t parity = K; parity < SHARDS; parity++)
        parity_bytes += update_parity(&s, update, parity, (regrow_in){target, sizeof TEXT},
                                      (regrow_in){TEXT, sizeof TEXT});
    memcpy(target, TEXT, sizeof TEXT);

    regrow_verdict verdict = {.size = sizeof verdict};
    check(s.ctx, regrow_verify(s.ctx, s.code, s.in, SHARDS, &verdict));
    require(verdict.consistent, "the parities do not match the new data");
    printf("writing %zu bytes rewrote %zu of parity; encoding the stripe again writes %d\n",
           sizeof TEXT, parity_bytes, M * SHARD_BYTES);

    regrow_update_free(update);
    close_store(&s);
    return EXIT_SUCCESS;
}
