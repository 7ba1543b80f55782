/* Recovers a lost node of a cluster in racks. Each rack sends one payload for a stripe, and plans
 * keep to the least that must cross racks. */
#include "example.h"

enum { RACKS = 5, NODES_IN_RACK = 6, NODES = RACKS * NODES_IN_RACK, MOST_IN_RACK = 3 };
enum { LOST_NODE = 8, HOME_RACK = LOST_NODE / NODES_IN_RACK }; /* Its replacement is there too. */
/* As in most stores, stripes share a bounded number of placements, so the cache can serve them. */
enum { STRIPES = 4096, PLACEMENTS = 256, BYTES = 512 };

static const regrow_window WINDOW = {BYTES, 0, REGROW_TO_END};

static regrow_ctx *ctx;
static regrow_code *code;
static regrow_cache *cache;
static uint64_t load[NODES]; /* The bytes that each node has read. */
static uint64_t crossed_bytes, plain_bytes, rebuilt_count;

static uint32_t below(uint32_t count)
{
    static uint64_t state = 1;
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (uint32_t)(state >> 33) % count;
}

/* Gives each shard a node of its own. */
static void place(uint32_t nodes[SHARDS])
{
    int is_taken[NODES] = {0}, in_rack[RACKS] = {0};
    for (size_t shard = 0; shard < SHARDS;) {
        const uint32_t node = below(NODES), rack = node / NODES_IN_RACK;
        if (!is_taken[node] && in_rack[rack] < MOST_IN_RACK) {
            is_taken[node] = 1;
            in_rack[rack]++;
            nodes[shard++] = node;
        }
    }
}

static regrow_plan *plan_repair(const uint32_t nodes[SHARDS], uint32_t lost)
{
    uint32_t racks[SHARDS];
    uint64_t busy[SHARDS];
    for (size_t shard = 0; shard < SHARDS; shard++) {
        racks[shard] = nodes[shard] / NODES_IN_RACK;
        busy[shard] = load[nodes[shard]];
    }
    const regrow_request request = {.size = sizeof request,
                                    .lost = &lost,
                                    .lost_count = 1,
                                    .sites = racks,
                                    .site_count = SHARDS,
                                    .at = HOME_RACK,
                                    .busy = busy,
                                    .busy_count = SHARDS};
    regrow_plan *plan;
    check(ctx, regrow_cache_plan(ctx, cache, code, &request, &plan));
    return plan;
}

static void repair(const uint32_t nodes[SHARDS], const regrow_in shards[SHARDS], uint32_t lost)
{
    regrow_plan *plan = plan_repair(nodes, lost);
    const size_t helper_count = regrow_plan_helper_count(plan);
    regrow_helper_info helpers[SHARDS];
    for (size_t i = 0; i < helper_count; i++) {
        helpers[i].size = sizeof helpers[i];
        check(ctx, regrow_plan_helper(ctx, plan, i, &WINDOW, &helpers[i]));
        load[nodes[helpers[i].shard]] += helpers[i].read_bytes;
    }

    /* In each rack. A helper of `rs` reads the whole window; for other codes, see repair.c. */
    regrow_out sent[RACKS] = {{NULL, 0}};
    for (size_t i = 0; i < regrow_plan_site_count(plan); i++) {
        regrow_site_info rack = {.size = sizeof rack};
        check(ctx, regrow_plan_site(ctx, plan, i, &WINDOW, &rack));
        regrow_in reads[SHARDS] = {{NULL, 0}};
        for (size_t shard = 0; shard < SHARDS; shard++)
            if (nodes[shard] / NODES_IN_RACK == rack.site && shard != lost)
                reads[shard] = shards[shard];
        const regrow_out payload = sent[rack.site] = allocate(rack.totals.send_bytes);
        check(ctx, regrow_site_compute(ctx, plan, rack.site, &WINDOW, reads, SHARDS, payload));
        crossed_bytes += rack.site == HOME_RACK ? 0 : payload.len;
    }

    /* On the new node, which cuts the racks' payloads into those of the helpers. */
    regrow_in payloads[SHARDS] = {{NULL, 0}};
    for (size_t i = 0; i < helper_count; i++)
        payloads[i] = (regrow_in){sent[helpers[i].site].ptr + helpers[i].site_offset,
                                  helpers[i].send_bytes};
    uint8_t bytes[BYTES];
    const regrow_out rebuilt = {bytes, BYTES};
    check(ctx, regrow_rebuild(ctx, plan, &WINDOW, payloads, helper_count, &rebuilt, 1));
    require(memcmp(bytes, shards[lost].ptr, BYTES) == 0, "the rebuilt shard differs");

    regrow_plan_info info = {.size = sizeof info};
    check(ctx, regrow_plan_get_info(ctx, plan, &WINDOW, &info));
    plain_bytes += info.plain_cross_site_bytes;
    rebuilt_count++;
    for (size_t rack = 0; rack < RACKS; rack++)
        free(sent[rack].ptr);
    regrow_plan_free(plan);
}

static void report(void)
{
    uint64_t most = 0, total = 0;
    for (size_t node = 0; node < NODES; node++) {
        most = load[node] > most ? load[node] : most;
        total += load[node];
    }
    regrow_cache_info info = {.size = sizeof info};
    check(ctx, regrow_cache_get_info(ctx, cache, &info));
    printf("rebuilt %" PRIu64 " shards of %d stripes\n", rebuilt_count, STRIPES);
    printf("shards across racks for each: %.2f, against %.2f for plain decoding with sums\n",
           (double)crossed_bytes / BYTES / rebuilt_count, (double)plain_bytes / BYTES / rebuilt_count);
    printf("the busiest node read %.2f times the mean\n", (double)most * (NODES - 1) / total);
    printf("cache: %" PRIu64 " hits, %" PRIu64 " misses\n", info.hits, info.misses);
    require(crossed_bytes <= plain_bytes, "more crossed racks than with plain decoding");
}

int main(void)
{
    require(regrow_ctx_new(&ctx) == REGROW_OK, "out of memory");
    check(ctx, regrow_code_new(ctx, "rs k=10 m=4", &code));
    check(ctx, regrow_cache_new(ctx, 64 << 20, &cache));
    static uint32_t placements[PLACEMENTS][SHARDS];
    for (size_t i = 0; i < PLACEMENTS; i++)
        place(placements[i]);

    static uint8_t bytes[SHARDS][BYTES];
    regrow_in in[SHARDS];
    regrow_out out[SHARDS];
    for (size_t shard = 0; shard < SHARDS; shard++) {
        out[shard] = (regrow_out){bytes[shard], BYTES};
        in[shard] = input(out[shard]);
    }
    for (size_t stripe = 0; stripe < STRIPES; stripe++) {
        const uint32_t *nodes = placements[below(PLACEMENTS)];
        for (size_t i = 0; i < K * BYTES; i++)
            bytes[i / BYTES][i % BYTES] = (uint8_t)below(256);
        check(ctx, regrow_encode(ctx, code, in, K, out + K, M));
        for (uint32_t shard = 0; shard < SHARDS; shard++)
            if (nodes[shard] == LOST_NODE)
                repair(nodes, in, shard);
    }
    report();

    regrow_cache_free(cache);
    regrow_code_free(code);
    regrow_ctx_free(ctx);
    return EXIT_SUCCESS;
}
