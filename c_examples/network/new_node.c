/* Rebuilds one lost shard from helper servers, window by window. When a helper fails, it amends the
 * plan to finish the window in hand, and plans again for the others. It holds one window's payloads
 * at a time. common.h describes the protocol. */
#include "common.h"

#include <libgen.h>
#include <poll.h>
#include <time.h>

static const char USAGE[] =
    "usage: new_node [-Hpr] [-w BYTES] [-t SECONDS] PROFILE SHARD_BYTES LOST FILE SHARD=IPV4:PORT...\n"
    "  -H  hedge: ask one helper more, and do not wait for the slowest\n"
    "  -p  decode plainly, for comparison\n"
    "  -r  after a failure, drop the payloads that arrived, for comparison\n"
    "  -w  rebuild this much of the shard in each window (1048576)\n"
    "  -t  give up a helper that is silent for this long (5)";

/* What a helper may send ahead. It keeps the link busy during a rebuild, and bounds the queue at
 * the switch when all send at once. A link with long round trips needs more. */
enum { SOCKET_BUFFER_BYTES = 256 << 10 };

typedef struct {
    regrow_ctx *ctx;
    regrow_code *code;
    regrow_strategy strategy;
    bool hedges, restarts;
    uint32_t lost, parity_shards;
    uint64_t shard_bytes, sub_chunks, width;
    int timeout_seconds;
    struct sockaddr_in addresses[MAX_SHARDS];
    uint32_t unavailable[MAX_SHARDS];
    size_t unavailable_count;
    int file;
    uint64_t offset; /* Every sub-chunk is rebuilt up to here, whichever plans did it. */
    uint64_t received_bytes;
} repair;

typedef struct {
    uint32_t shard;
    int socket; /* -1 once it has failed, or is no longer needed. */
    regrow_out payload;
    size_t filled;
    uint64_t late_bytes;  /* What it has yet to send for windows that were rebuilt without it. */
    regrow_plan *without; /* The plan, amended for this helper being the slowest. */
} helper;

/* A plan and its helpers. */
typedef struct {
    regrow_plan *plan;
    helper helpers[MAX_SHARDS];
    size_t count;
} team;

/* The payloads of one window that have arrived, in the order in which an amended plan keeps them. */
typedef struct {
    regrow_in payloads[MAX_SHARDS];
    size_t count;
} arrivals;

/* The shard is written under this name, and gets its own only when it is whole. */
static char partial_path[4096];

static void remove_partial_file(void)
{
    if (partial_path[0])
        unlink(partial_path);
}

static void hang_up(helper *h)
{
    if (h->socket >= 0)
        close(h->socket);
    h->socket = -1;
}

/* Leaves a helper out of later plans. */
static void give_up(repair *r, helper *h, const char *why)
{
    fprintf(stderr, "helper %" PRIu32 " failed at offset %" PRIu64 ": %s\n", h->shard, r->offset, why);
    r->unavailable[r->unavailable_count++] = h->shard;
    hang_up(h);
}

/* Connects, and asks for the windows from the next one up to `end`. */
static void send_request(repair *r, const regrow_plan *plan, helper *h, uint64_t end)
{
    enum { HEADER_BYTES = 8 * FIELD_COUNT };
    size_t len;
    check(r->ctx, regrow_plan_export_helper(r->ctx, plan, h->shard, (regrow_out){NULL, 0}, &len));
    uint8_t *message = allocate(HEADER_BYTES + len);
    const regrow_out part = {message + HEADER_BYTES, len};
    check(r->ctx, regrow_plan_export_helper(r->ctx, plan, h->shard, part, &len));
    const uint64_t request[FIELD_COUNT] = {
        [PLAN_BYTES] = len, [SHARD_BYTES] = r->shard_bytes, [OFFSET] = r->offset, [WIDTH] = r->width,
        [END] = end};
    for (size_t i = 0; i < HEADER_BYTES; i++)
        message[i] = (uint8_t)(request[i / 8] >> (56 - i % 8 * 8));

    const int room = SOCKET_BUFFER_BYTES;
    h->socket = socket(AF_INET, SOCK_STREAM, 0);
    require_os(h->socket >= 0 && setsockopt(h->socket, SOL_SOCKET, SO_RCVBUF, &room, sizeof room) == 0,
               "socket");
    set_timeout(h->socket, r->timeout_seconds);
    const struct sockaddr_in *address = &r->addresses[h->shard];
    if (connect(h->socket, (const struct sockaddr *)address, sizeof *address) != 0 ||
        !send_all(h->socket, message, HEADER_BYTES + len))
        give_up(r, h, errno == EINPROGRESS || errno == EAGAIN ? "it does not answer" : strerror(errno));
    free(message);
}

/* Takes over a plan, and sets its helpers to work. */
static team *start_team(repair *r, regrow_plan *plan, uint64_t end)
{
    team *t = allocate(sizeof *t);
    t->plan = plan;
    t->count = regrow_plan_helper_count(plan);
    for (size_t i = 0; i < t->count; i++) {
        regrow_helper_info job = {.size = sizeof job};
        check(r->ctx, regrow_plan_helper(r->ctx, plan, i, &(regrow_window){0, 0, 0}, &job));
        t->helpers[i] = (helper){.shard = job.shard};
        send_request(r, plan, &t->helpers[i], end);
    }
    return t;
}

static void end_team(team *t)
{
    for (helper *h = t->helpers; h < t->helpers + t->count; h++) {
        hang_up(h);
        free(h->payload.ptr);
        regrow_plan_free(h->without);
    }
    regrow_plan_free(t->plan);
    free(t);
}

static regrow_request request_of(const repair *r)
{
    const bool has_spare = r->hedges && r->unavailable_count + 1 < r->parity_shards;
    return (regrow_request){.size = sizeof(regrow_request),
                            .lost = &r->lost,
                            .lost_count = 1,
                            .unavailable = r->unavailable,
                            .unavailable_count = r->unavailable_count,
                            .flags = has_spare ? REGROW_PLAN_SPARE_HELPER : 0,
                            .strategy = r->strategy};
}

static bool has_arrived(const helper *h)
{
    return h->filled == h->payload.len;
}

/* The plan for what is missing besides the team's payloads that have arrived. */
static regrow_plan *amend(repair *r, const team *t)
{
    uint32_t arrived[MAX_SHARDS];
    size_t count = 0;
    for (const helper *h = t->helpers; h < t->helpers + t->count; h++)
        if (has_arrived(h))
            arrived[count++] = h->shard;
    regrow_request request = request_of(r);
    request.flags = 0; /* What has arrived cannot be checked by a spare helper. */
    regrow_plan *amended;
    check(r->ctx, regrow_plan_amend(r->ctx, r->code, t->plan, arrived, count, &request, &amended));
    return amended;
}

/* A plan that needs nothing more than what has arrived, if there is one yet. */
static const regrow_plan *finishing_plan(repair *r, team *t)
{
    helper *slowest = NULL;
    for (helper *h = t->helpers; h < t->helpers + t->count; h++) {
        if (!has_arrived(h) && (slowest || !r->hedges))
            return NULL;
        if (!has_arrived(h))
            slowest = h;
    }
    if (!slowest)
        return t->plan;
    if (!slowest->without)
        slowest->without = amend(r, t);
    return regrow_plan_helper_count(slowest->without) == 0 ? slowest->without : NULL;
}

static void receive_some(repair *r, helper *h)
{
    /* Late bytes pass through the payload's buffer, which is still empty. */
    const size_t room = h->payload.len - h->filled;
    const size_t most = h->late_bytes > 0 && h->late_bytes < room ? h->late_bytes : room;
    const ssize_t got = recv(h->socket, h->payload.ptr + h->filled, most, 0);
    if (got <= 0) {
        give_up(r, h, got == 0 ? "it closed the connection" : strerror(errno));
        return;
    }
    r->received_bytes += (uint64_t)got;
    if (h->late_bytes > 0)
        h->late_bytes -= (uint64_t)got;
    else
        h->filled += (size_t)got;
}

/* Takes bytes from whichever helper has some, until they are enough for the plan that it returns.
 * NULL means that every payload has either arrived or failed, and they are not enough. */
static const regrow_plan *receive_payloads(repair *r, team *t, const regrow_window *window)
{
    for (size_t i = 0; i < t->count; i++) {
        helper *h = &t->helpers[i];
        regrow_helper_info job = {.size = sizeof job};
        check(r->ctx, regrow_plan_helper(r->ctx, t->plan, i, window, &job));
        h->late_bytes += h->payload.len - h->filled;
        h->filled = 0;
        if (job.send_bytes != h->payload.len) {
            free(h->payload.ptr);
            h->payload = (regrow_out){allocate(job.send_bytes), job.send_bytes};
        }
    }
    for (;;) {
        const regrow_plan *plan = finishing_plan(r, t);
        struct pollfd sockets[MAX_SHARDS];
        helper *awaited[MAX_SHARDS];
        size_t waiting = 0;
        for (helper *h = t->helpers; h < t->helpers + t->count; h++) {
            if (h->socket >= 0 && !has_arrived(h)) {
                sockets[waiting] = (struct pollfd){.fd = h->socket, .events = POLLIN};
                awaited[waiting++] = h;
            }
        }
        if (plan || waiting == 0)
            return plan;
        const int ready = poll(sockets, waiting, r->timeout_seconds * 1000);
        require_os(ready >= 0, "poll");
        for (size_t i = 0; i < waiting; i++) {
            if (ready == 0)
                give_up(r, awaited[i], "it stalled");
            else if (sockets[i].revents)
                receive_some(r, awaited[i]);
        }
    }
}

/* Puts a rebuilt window where it belongs: a piece in each sub-chunk. */
static void write_window(const repair *r, const regrow_plan *plan, const regrow_window *window,
                         const uint8_t *rebuilt)
{
    enum { BATCH = 256 };
    regrow_range ranges[BATCH];
    for (size_t first = 0, total = 1; first < total; first += BATCH) {
        check(r->ctx, regrow_plan_ranges(r->ctx, plan, r->lost, window, first, ranges, BATCH, &total));
        for (size_t i = 0; i < BATCH && first + i < total; i++) {
            for (regrow_range left = ranges[i]; left.len > 0;) {
                const ssize_t written = pwrite(r->file, rebuilt, left.len, (off_t)left.offset);
                require_os(written > 0, partial_path);
                rebuilt += written;
                left.offset += (uint64_t)written;
                left.len -= (uint64_t)written;
            }
        }
    }
}

/* Rebuilds the next window from the kept payloads and the team's. Returns false if that took another
 * round, for which the team was disbanded. */
static bool repair_window(repair *r, team *t, arrivals *kept)
{
    const regrow_window window = window_at(r->shard_bytes, r->sub_chunks, r->offset, r->width);
    const regrow_plan *plan = receive_payloads(r, t, &window);
    for (const helper *h = t->helpers; h < t->helpers + t->count; h++)
        if (has_arrived(h))
            kept->payloads[kept->count++] = (regrow_in){h->payload.ptr, h->payload.len};
    if (plan) {
        const size_t len = window.width * r->sub_chunks;
        const regrow_out rebuilt = {allocate(len), len};
        check(r->ctx, regrow_rebuild(r->ctx, plan, &window, kept->payloads, kept->count, &rebuilt, 1));
        write_window(r, plan, &window, rebuilt.ptr);
        free(rebuilt.ptr);
        r->offset += window.width;
        return true;
    }

    /* A helper serves one request at a time. */
    for (size_t i = 0; i < t->count; i++)
        hang_up(&t->helpers[i]);
    if (!r->restarts) {
        team *next = start_team(r, amend(r, t), r->offset + window.width);
        fprintf(stderr, "amended at offset %" PRIu64 ": %zu payloads kept, %zu more asked for\n", r->offset,
                kept->count, next->count);
        repair_window(r, next, kept);
        end_team(next);
    }
    return false;
}

/* Plans with the shards that are left, and follows that plan to the end or until it fails. */
static void attempt(repair *r)
{
    const uint64_t end = r->shard_bytes / r->sub_chunks;
    const regrow_request request = request_of(r);
    regrow_plan *plan;
    check(r->ctx, regrow_plan_new(r->ctx, r->code, &request, &plan));
    fprintf(stderr, "%s with %zu helpers from offset %" PRIu64 "\n",
            regrow_strategy_name(regrow_plan_strategy(plan)), regrow_plan_helper_count(plan), r->offset);
    team *t = start_team(r, plan, end);
    while (r->offset < end && repair_window(r, t, &(arrivals){.count = 0}))
        continue;
    end_team(t);
}

static int create_partial_file(const char *path)
{
    require(snprintf(partial_path, sizeof partial_path, "%s.XXXXXX", path) < (int)sizeof partial_path,
            "the file's name is too long");
    const int file = mkstemp(partial_path);
    require_os(file >= 0, path);
    atexit(remove_partial_file);
    return file;
}

/* A real store compares the shard with its checksum first: a damaged payload gives wrong bytes. */
static void publish(int file, char *path)
{
    require_os(fsync(file) == 0 && close(file) == 0 && rename(partial_path, path) == 0, path);
    partial_path[0] = '\0';
    const int directory = open(dirname(path), O_RDONLY);
    require_os(directory >= 0 && fsync(directory) == 0 && close(directory) == 0, "syncing the directory");
}

/* Reads SHARD=IPV4:PORT arguments. Shards that have none are unavailable. */
static void parse_helpers(repair *r, char **arguments, uint32_t shard_count)
{
    for (; *arguments; arguments++) {
        char *equals = strchr(*arguments, '=');
        require(equals != NULL, "'%s' is not SHARD=IPV4:PORT", *arguments);
        *equals = '\0';
        r->addresses[parse_number("SHARD", *arguments, 0, shard_count - 1)] = parse_address(equals + 1);
    }
    for (uint32_t shard = 0; shard < shard_count; shard++)
        if (shard != r->lost && r->addresses[shard].sin_family != AF_INET)
            r->unavailable[r->unavailable_count++] = shard;
}

static double now_seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

int main(int argc, char **argv)
{
    const double start = now_seconds();
    repair r = {.strategy = REGROW_STRATEGY_ANY, .timeout_seconds = 5};
    uint64_t window_bytes = 1 << 20;
    for (int option; (option = getopt(argc, argv, "Hprw:t:")) != -1;) {
        require(option != '?', USAGE);
        if (option == 'H')
            r.hedges = true;
        else if (option == 'r')
            r.restarts = true;
        else if (option == 'p')
            r.strategy = REGROW_STRATEGY_PLAIN_DECODING;
        else if (option == 'w')
            window_bytes = parse_number("-w", optarg, 1, MAX_WINDOW_BYTES);
        else
            r.timeout_seconds = (int)parse_number("-t", optarg, 1, 60);
    }
    require(argc - optind >= 5, USAGE);
    argv += optind;

    regrow_code_info shape = {.size = sizeof shape};
    require(regrow_ctx_new(&r.ctx) == REGROW_OK, "out of memory");
    check(r.ctx, regrow_code_new(r.ctx, argv[0], &r.code));
    check(r.ctx, regrow_code_get_info(r.ctx, r.code, &shape));
    const uint32_t shard_count = shape.data_shards + shape.parity_shards;
    r.sub_chunks = shape.sub_chunks;
    r.parity_shards = shape.parity_shards;
    r.width = window_bytes > r.sub_chunks ? window_bytes / r.sub_chunks : 1;
    r.shard_bytes = parse_number("SHARD_BYTES", argv[1], 1, INT64_MAX);
    require(r.shard_bytes % r.sub_chunks == 0, "SHARD_BYTES must be a multiple of %" PRIu64, r.sub_chunks);
    r.lost = (uint32_t)parse_number("LOST", argv[2], 0, shard_count - 1);
    parse_helpers(&r, argv + 4, shard_count);

    r.file = create_partial_file(argv[3]);
    /* Each failure costs a helper, and planning ends the program when too few are left. */
    while (r.offset < r.shard_bytes / r.sub_chunks)
        attempt(&r);
    publish(r.file, argv[3]);
    printf("%" PRIu64 " bytes received in %.3f s\n", r.received_bytes, now_seconds() - start);
    regrow_code_free(r.code);
    regrow_ctx_free(r.ctx);
    return EXIT_SUCCESS;
}
