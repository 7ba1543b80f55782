/* A server that holds one shard file and helps in repairs, one at a time. It never learns the
 * profile: each request brings all that it needs. common.h describes the protocol. */
#include "common.h"

#include <sys/stat.h>

static const char USAGE[] =
    "usage: helper [-l IPV4:PORT] [-d BYTES | -s BYTES] SHARD FILE\n"
    "  -l  listen here, not on a free port of 127.0.0.1; the address is printed\n"
    "  -d  die after sending this much, to try a failure\n"
    "  -s  stall after sending this much";

/* Longer than a new node waits for a stalled helper, since it holds the others back meanwhile. */
enum { PATIENCE_SECONDS = 120 };

typedef struct {
    regrow_ctx *ctx;
    uint32_t shard;
    int file;
    uint64_t shard_bytes;
    uint64_t bytes_until_fault;
    bool stalls;
} server;

/* The functions that serve a request return NULL, or why they gave it up. The server carries on. */
typedef const char *failure;

static bool receive_all(int peer, uint8_t *bytes, size_t len)
{
    for (ssize_t got; len > 0; bytes += got, len -= (size_t)got)
        if ((got = recv(peer, bytes, len, 0)) <= 0)
            return false;
    return true;
}

static failure receive_request(const server *s, int peer, uint64_t *request, regrow_plan **plan)
{
    uint8_t header[8 * FIELD_COUNT];
    if (!receive_all(peer, header, sizeof header))
        return "the request is cut short";
    for (size_t i = 0; i < sizeof header; i++)
        request[i / 8] = request[i / 8] << 8 | header[i];
    if (request[PLAN_BYTES] > MAX_PLAN_BYTES)
        return "the plan is too long";

    const size_t len = request[PLAN_BYTES];
    uint8_t *bytes = allocate(len);
    failure why = NULL;
    if (!receive_all(peer, bytes, len))
        why = "the plan is cut short";
    else if (regrow_plan_import(s->ctx, (regrow_in){bytes, len}, plan) != REGROW_OK)
        why = regrow_ctx_error(s->ctx);
    free(bytes);
    return why;
}

/* Reads the window's ranges of the shard into `joined`. */
static failure read_ranges(const server *s, const regrow_plan *plan, const regrow_window *window,
                           uint8_t *joined)
{
    enum { BATCH = 256 };
    regrow_range ranges[BATCH];
    for (size_t first = 0, total = 1; first < total; first += BATCH) {
        if (regrow_plan_ranges(s->ctx, plan, s->shard, window, first, ranges, BATCH, &total))
            return regrow_ctx_error(s->ctx);
        for (size_t i = 0; i < BATCH && first + i < total; joined += ranges[i++].len)
            if (pread(s->file, joined, ranges[i].len, (off_t)ranges[i].offset) != (ssize_t)ranges[i].len)
                return "the shard file cannot be read";
    }
    return NULL;
}

/* Sends a payload, or as much of it as -d or -s allows. */
static failure send_payload(server *s, int peer, const uint8_t *payload, size_t len)
{
    const size_t allowed = len < s->bytes_until_fault ? len : s->bytes_until_fault;
    if (!send_all(peer, payload, allowed))
        return "the new node stopped listening";
    s->bytes_until_fault -= allowed;
    while (allowed < len && s->stalls)
        pause();
    require(allowed == len, "helper %" PRIu32 " dies, as -d asked", s->shard);
    return NULL;
}

static failure send_window(server *s, int peer, const regrow_plan *plan, const regrow_window *window)
{
    regrow_helper_info job = {.size = sizeof job};
    if (regrow_plan_helper(s->ctx, plan, 0, window, &job) != REGROW_OK)
        return regrow_ctx_error(s->ctx);
    if (job.shard != s->shard)
        return "the plan is for another shard";
    /* These lengths follow from what the peer sent, so they are checked like the plan's own. */
    if (job.read_bytes > MAX_WINDOW_BYTES || job.send_bytes > MAX_WINDOW_BYTES)
        return "the window is too wide";

    uint8_t *stored = allocate(job.read_bytes);
    uint8_t *computed = job.must_compute ? allocate(job.send_bytes) : NULL;
    failure why = read_ranges(s, plan, window, stored);
    if (!why && computed &&
        regrow_helper_compute(s->ctx, plan, s->shard, window, (regrow_in){stored, job.read_bytes},
                              (regrow_out){computed, job.send_bytes}) != REGROW_OK)
        why = regrow_ctx_error(s->ctx);
    if (!why)
        why = send_payload(s, peer, computed ? computed : stored, job.send_bytes);
    free(computed);
    free(stored);
    return why;
}

static failure send_windows(server *s, int peer, const uint64_t *request, const regrow_plan *plan)
{
    if (request[SHARD_BYTES] != s->shard_bytes)
        return "the shard file has another length";
    if (request[WIDTH] == 0)
        return "the window is empty";
    regrow_window window = {s->shard_bytes, request[OFFSET], REGROW_TO_END};
    regrow_plan_info info = {.size = sizeof info};
    if (regrow_plan_get_info(s->ctx, plan, &window, &info) != REGROW_OK)
        return regrow_ctx_error(s->ctx);
    if (request[END] > s->shard_bytes / info.sub_chunks)
        return "the windows pass the end of the shard";

    failure why = NULL;
    for (uint64_t at = request[OFFSET]; !why && at < request[END]; at += window.width) {
        window = window_at(s->shard_bytes, info.sub_chunks, at, request[WIDTH]);
        why = send_window(s, peer, plan, &window);
    }
    return why;
}

static void serve(server *s, int peer)
{
    uint64_t request[FIELD_COUNT] = {0};
    regrow_plan *plan = NULL;
    set_timeout(peer, PATIENCE_SECONDS);
    failure why = receive_request(s, peer, request, &plan);
    if (!why)
        why = send_windows(s, peer, request, plan);
    if (why)
        fprintf(stderr, "helper %" PRIu32 ": %s\n", s->shard, why);
    regrow_plan_free(plan);
}

static int listen_at(const char *where)
{
    struct sockaddr_in address = parse_address(where);
    socklen_t len = sizeof address;
    const int listener = socket(AF_INET, SOCK_STREAM, 0), on = 1;
    require_os(listener >= 0 && setsockopt(listener, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) == 0 &&
                   bind(listener, (struct sockaddr *)&address, len) == 0 && listen(listener, 16) == 0 &&
                   getsockname(listener, (struct sockaddr *)&address, &len) == 0,
               where);
    printf("%s:%d\n", inet_ntoa(address.sin_addr), ntohs(address.sin_port));
    fflush(stdout);
    return listener;
}

int main(int argc, char **argv)
{
    server s = {.bytes_until_fault = UINT64_MAX};
    const char *where = "127.0.0.1:0";
    for (int option; (option = getopt(argc, argv, "l:d:s:")) != -1;) {
        require(option != '?', USAGE);
        if (option == 'l') {
            where = optarg;
        } else {
            s.bytes_until_fault = parse_number("BYTES", optarg, 0, UINT64_MAX);
            s.stalls = option == 's';
        }
    }
    require(argc - optind == 2, USAGE);
    s.shard = (uint32_t)parse_number("SHARD", argv[optind], 0, MAX_SHARDS - 1);
    struct stat file;
    s.file = open(argv[optind + 1], O_RDONLY);
    require_os(s.file >= 0 && fstat(s.file, &file) == 0, argv[optind + 1]);
    s.shard_bytes = (uint64_t)file.st_size;
    require(regrow_ctx_new(&s.ctx) == REGROW_OK, "out of memory");

    for (const int listener = listen_at(where);;) {
        const int peer = accept(listener, NULL, NULL);
        require_os(peer >= 0 || errno == ECONNABORTED, "accept");
        if (peer >= 0) {
            serve(&s, peer);
            close(peer);
        }
    }
}
