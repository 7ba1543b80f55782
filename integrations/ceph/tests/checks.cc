// SPDX-License-Identifier: LGPL-2.1-only
//
// Calls the plugin as an OSD does, and compares it with the stock plugins.

#include <cerrno>

#include "probe.h"
#if REGROW_CEPH_RELEASE >= 20
#include "slices.h"
#endif

/// Repairs as an OSD does: ask, fetch, ask again with only the helpers, decode. Returns the bytes fetched.
static size_t check_repair(const Code &code, const host::Chunks &chunks, const host::Shards &wanted,
                           const host::Shards &available)
{
    host::Reads reads, again;
    CHECK(code->minimum_to_decode(wanted, available, &reads) == 0);
    const host::Chunks fetched = fetch(code, chunks, reads);
    host::Shards helpers;
    size_t bytes = 0;
    for (const auto &[shard, chunk] : fetched) {
        CHECK(available.count(shard) && chunk.length() == fetched.begin()->second.length());
        helpers.insert(shard);
        bytes += chunk.length();
    }
    CHECK(code->minimum_to_decode(wanted, helpers, &again) == 0 && again == reads);
    host::Chunks decoded;
    CHECK(code->decode(wanted, fetched, &decoded, chunks.at(0).length()) == 0);
    for (const int shard : wanted)
        CHECK(decoded[shard].contents_equal(chunks.at(shard)));
    return bytes;
}

/// Every set of available shards, with each absent shard, all of them, and the data wanted.
static void check_every_loss(const std::string &pairs, double shard_0_costs)
{
    const Code code = open("regrow", "repair=sub-chunks " + pairs);
    const unsigned k = code->get_data_chunk_count(), n = code->get_chunk_count();
    const ceph::bufferlist object = random_bytes(1001);
    const host::Chunks chunks = encode(code, object);
    for (unsigned mask = 1; mask < 1u << n; mask++) {
        host::Shards available, absent;
        for (unsigned shard = 0; shard < n; shard++)
            (mask >> shard & 1 ? absent : available).insert(shard);
        host::Reads reads;
        if (available.size() < k) {
            CHECK(code->minimum_to_decode(absent, available, &reads) == -EIO);
            continue;
        }
        for (const int shard : absent)
            check_repair(code, chunks, {shard}, available);
        const size_t bytes = check_repair(code, chunks, absent, available);
        CHECK(mask != 1 || bytes == shard_0_costs * chunks.at(0).length());

        ceph::bufferlist stripe, start;
        CHECK(code->minimum_to_decode(first_shards(k), available, &reads) == 0 && reads.size() == k);
        CHECK(code->decode_concat(fetch(code, chunks, reads), &stripe) == 0);
        start.substr_of(stripe, 0, object.length());
        CHECK(stripe.length() == k * chunks.at(0).length() && start.contents_equal(object));
    }
}

static void check_same_as_stock(const std::string &plugin, const std::string &theirs,
                                const std::string &ours)
{
    const Code stock = open(plugin, theirs), code = open("regrow", ours);
    CHECK(code->get_sub_chunk_count() == stock->get_sub_chunk_count());
    for (unsigned bytes = 1; bytes < 40'000'000; bytes += 1 + bytes / 9)
        CHECK(code->get_chunk_size(bytes) == stock->get_chunk_size(bytes));
    for (const unsigned bytes : {1, 4096, 100'003}) {
        const ceph::bufferlist stripe =
            REGROW_CEPH_RELEASE < 20 ? random_bytes(bytes) : random_stripe(code, bytes);
        host::Chunks chunks = encode(code, stripe);
        // Stock Clay keeps work buffers of the first length that it sees.
        for (const auto &[shard, chunk] : encode(open(plugin, theirs), stripe))
            CHECK(chunk.contents_equal(chunks[shard]));
    }
}

/// Whether a stripe with sub-chunks of 32 bytes, which is Clay's default here, survives a loss.
static bool survives_small_sub_chunks(const std::string &plugin, const std::string &pairs)
{
    const Code code = open(plugin, pairs + " k=10 m=4");
    const host::Chunks chunks = encode(code, random_bytes(10 * code->get_chunk_size(10 * 4096)));
    host::Chunks left(std::next(chunks.begin(), 2), chunks.end()), decoded;
    CHECK(code->decode({0, 1}, left, &decoded, chunks.at(0).length()) == 0);
    return decoded[0].contents_equal(chunks.at(0));
}

static void check_costs_and_sizes()
{
    const Code code = open("regrow", "code=long k=3 m=2 sub_chunks=4");
    CHECK(code->get_chunk_size(1) == 4 * 4096 && code->get_coding_chunk_count() == 2);
    host::Shards sources;
    CHECK(code->minimum_to_decode_with_cost({0}, {{1, 9}, {2, 1}, {3, 1}, {4, 2}}, &sources) == 0);
    CHECK(sources == host::Shards({2, 3, 4}));
    host::Reads reads;
    CHECK(code->minimum_to_decode({5}, {0, 1, 2, 3}, &reads) == -EINVAL);
    CHECK(encode(code, {}).at(4).length() == 0);
}

/// A profile that the manual recommends repairs each shard from at most `chunks_sent`.
static void check_recommended(const std::string &pairs, unsigned chunk_bytes, double chunks_sent)
{
    const Code code = open("regrow", "k=10 m=4 repair=sub-chunks " + pairs);
    const host::Chunks chunks = encode(code, random_bytes(10 * 4096));
    CHECK(chunks.at(0).length() == chunk_bytes);
    for (int shard = 0; shard < 14; shard++) {
        host::Shards available = first_shards(14);
        available.erase(shard);
        CHECK(check_repair(code, chunks, {shard}, available) <= chunks_sent * chunk_bytes);
    }
}

static ceph::bufferlist in_pieces(const ceph::bufferlist &bytes, unsigned piece_bytes)
{
    ceph::bufferlist pieces;
    for (auto rest = bytes.begin(); rest.get_remaining() > 0;) {
        ceph::bufferptr piece(std::min(piece_bytes, rest.get_remaining()));
        rest.copy(piece.length(), piece.c_str());
        pieces.push_back(piece);
    }
    return pieces;
}

/// Lists of many buffers give the same bytes, and are not joined on the way.
static void check_pieces(const std::string &pairs)
{
    const Code code = open("regrow", pairs);
    const ceph::bufferlist stripe = random_bytes(4 << 16);
    const host::Chunks whole = encode(code, stripe);
    const ceph::bufferlist pieces = in_pieces(stripe, 5001);
    const host::Chunks chunks = encode(code, pieces);
    CHECK(chunks.at(0).front().c_str() == pieces.front().c_str());
    for (const auto &[shard, chunk] : whole)
        CHECK(chunks.at(shard).contents_equal(chunk));

    host::Reads reads;
    CHECK(code->minimum_to_decode({0}, {1, 2, 3, 4, 5}, &reads) == 0);
    host::Chunks fetched = fetch(code, whole, reads), decoded;
    for (auto &[shard, payload] : fetched)
        payload = in_pieces(payload, 1000 * shard + 1);
    CHECK(code->decode({0}, fetched, &decoded, 1 << 16) == 0);
    CHECK(decoded[0].contents_equal(whole.at(0)));
}

static void check_refused(const std::string &pairs, const std::string &cause)
{
    std::string message;
    CHECK(!try_open("regrow", pairs, &message) && message.find(cause) != std::string::npos);
}

static void run()
{
    check_every_loss("code=rs k=4 m=3", 4);
    check_every_loss("code=rs k=3 m=3 matrix=isal-vandermonde allow_non_mds=yes", 3);
    check_every_loss("code=clay k=4 m=2", 2.5);
    check_every_loss("code=clay k=4 m=2 repair=whole-chunks", 4);
    check_every_loss("code=clay k=4 m=2 repair=", 4);
    check_every_loss("code=clay k=4 m=4 d=5", 2.5);
    check_every_loss("code=long k=4 m=2 sub_chunks=4", 2.5);
    check_every_loss("code=long k=1 m=2", 1);
    check_every_loss("code=long k=4 m=3 variant=transfer radices=3x2x2", 2);
    check_every_loss("code=flex k=3 m=3 variant=transfer", 2);
    check_every_loss("code=diagonal k=4 m=2", 4);
    check_every_loss("code=shift k=3 m=2 sub_chunks=16", 2);
    check_every_loss("code=sliding k=3 m=2 alignment=1", 3);
    check_every_loss("code=sliding-transfer k=4 m=2", 2.5);
    check_every_loss("code=less k=4 m=3", 4);
    check_every_loss("code=atrahasis k=4 m=3 d=5", 2.5);
    check_every_loss("code=product-matrix k=3 m=3", 5.0 / 3);
    check_every_loss("code=rs-extension k=2 m=2 alignment=8", 2);
    check_every_loss("code=rs-tower k=2 m=2 alignment=1", 2);

    for (const std::string size : {"k=4 m=2", "k=10 m=4", "k=7 m=3"}) {
        check_same_as_stock("clay", size, "code=clay " + size);
        check_same_as_stock("clay", size + " scalar_mds=isa", "code=clay scalar=isa " + size);
        check_same_as_stock("isa", size, "code=rs matrix=isal-vandermonde " + size);
        check_same_as_stock("isa", size + " technique=cauchy", "code=rs " + size);
        check_same_as_stock("jerasure", size + " technique=reed_sol_van",
                            "code=rs matrix=jerasure " + size);
        const std::string per_chunk = size + " jerasure-per-chunk-alignment=true";
        const Code stock = open("jerasure", per_chunk + " technique=reed_sol_van");
        const Code code = open("regrow", per_chunk + " code=rs matrix=jerasure");
        CHECK(code->get_chunk_size(5000) == stock->get_chunk_size(5000));
    }
    check_same_as_stock("clay", "k=10 m=4 d=11", "code=clay k=10 m=4 d=11");

    CHECK(survives_small_sub_chunks("regrow", "code=clay"));
    if (!survives_small_sub_chunks("clay", ""))
        std::puts("this release's stock Clay loses data with sub-chunks of 32 bytes");

    check_recommended("code=clay alignment=4096", 1 << 20, 3.25);
    check_recommended("code=clay", 8 << 10, 3.25);
    check_recommended("code=long variant=transfer radices=4x4x3x3", 576 << 10, 4);
    check_recommended("code=flex d=12 variant=transfer sub_chunks=243", 972 << 10, 4);
    check_pieces("code=rs k=4 m=2");
    check_pieces("code=clay k=4 m=2 alignment=4096 repair=sub-chunks");
#if REGROW_CEPH_RELEASE >= 20
    for (const char *matrix : {"cauchy", "jerasure"})
        for (const std::string size : {"k=2 m=1", "k=10 m=4", "k=70 m=3"})
            check_slices(open("regrow", "code=rs " + size + " matrix=" + matrix));
    check_refused("code=rs k=120 m=8", "at most 127");
    check_refused("code=rs k=4 m=2 crush-num-failure-domains=x", "crush-num-failure-domains=x");
#endif
    check_costs_and_sizes();
    check_refused("k=4 m=2", "names no family");
    check_refused("code=long k=4 m=2 sub_chunks=5", "power of m=2");
    check_refused("technique=reed_sol_van k=4 m=2", "regrow ceph-profile");
    check_refused("code=rs k=4 m=2 repair=fast", "whole-chunks");
    check_refused("code=rs k=4 m=2 alignment=4k", "alignment=4k");
    check_refused("code=sliding k=10 m=4", "smaller alignment");
    std::puts("the plugin's checks passed");
}
