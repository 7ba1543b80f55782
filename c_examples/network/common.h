/* What the three programs share, and the protocol between a new node and a helper.
 *
 * The new node connects and sends one request: five 64-bit big-endian numbers, then the helper's
 * part of the plan. The helper answers with the payload of each window from OFFSET up to END, and
 * closes. Payloads need no framing, because both sides get their lengths from the plan, and TCP
 * holds back a helper that runs ahead.
 *
 * Nothing is authenticated, encrypted or checksummed: whoever can connect can read the shard. */
#ifndef COMMON_H
#define COMMON_H

#define _POSIX_C_SOURCE 200809L
#define _FILE_OFFSET_BITS 64

#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <unistd.h>

#include <regrow.h>

/* The numbers of a request, in order. OFFSET and WIDTH describe its first window, and no window
 * starts at END or later. */
enum { PLAN_BYTES, SHARD_BYTES, OFFSET, WIDTH, END, FIELD_COUNT };

enum { MAX_SHARDS = 256, MAX_PLAN_BYTES = 16 << 20, MAX_WINDOW_BYTES = 64 << 20 };

static inline void require(bool condition, const char *format, ...)
{
    if (condition)
        return;
    va_list arguments;
    va_start(arguments, format);
    fputs("error: ", stderr);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
    exit(EXIT_FAILURE);
}

/* For a call that sets errno. */
static inline void require_os(bool succeeded, const char *subject)
{
    require(succeeded, "%s: %s", subject, strerror(errno));
}

static inline void check(const regrow_ctx *ctx, regrow_status status)
{
    require(status == REGROW_OK, "%s", regrow_ctx_error(ctx));
}

static inline void *allocate(size_t bytes)
{
    void *memory = malloc(bytes > 0 ? bytes : 1);
    require(memory != NULL, "out of memory");
    return memory;
}

static inline uint64_t parse_number(const char *name, const char *text, uint64_t least, uint64_t most)
{
    char *end;
    errno = 0;
    const uint64_t number = strtoull(text, &end, 10);
    require(*text >= '0' && *text <= '9' && !*end && !errno && number >= least && number <= most,
            "%s must be from %" PRIu64 " to %" PRIu64 ", not '%s'", name, least, most, text);
    return number;
}

/* Parses IPV4:PORT. */
static inline struct sockaddr_in parse_address(const char *text)
{
    struct sockaddr_in address = {.sin_family = AF_INET};
    char host[INET_ADDRSTRLEN];
    int port_at = 0;
    require(sscanf(text, "%15[0-9.]:%n", host, &port_at) == 1 && port_at > 0 &&
                inet_pton(AF_INET, host, &address.sin_addr) == 1,
            "'%s' is not IPV4:PORT", text);
    address.sin_port = htons((uint16_t)parse_number("a port", text + port_at, 0, UINT16_MAX));
    return address;
}

/* Limits how long one send, recv or (on Linux) connect may block. */
static inline void set_timeout(int fd, int seconds)
{
    const struct timeval limit = {.tv_sec = seconds};
    require_os(setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof limit) == 0 &&
                   setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof limit) == 0,
               "setsockopt");
}

static inline bool send_all(int fd, const uint8_t *bytes, size_t len)
{
    for (ssize_t sent; len > 0; bytes += sent, len -= (size_t)sent)
        if ((sent = send(fd, bytes, len, MSG_NOSIGNAL)) <= 0)
            return false;
    return true;
}

/* The window at `offset`. The last one of a shard may be narrower than `width`. */
static inline regrow_window window_at(uint64_t shard_bytes, uint64_t sub_chunks, uint64_t offset,
                                      uint64_t width)
{
    const uint64_t left = shard_bytes / sub_chunks - offset;
    return (regrow_window){shard_bytes, offset, width < left ? width : left};
}

#endif
