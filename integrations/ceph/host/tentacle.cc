// SPDX-License-Identifier: LGPL-2.1-only
//
// The interface of Ceph 20. Pools with allow_ec_optimizations call the methods that it adds, on any
// slice of their chunks. That suits only a code without sub-chunks, so only those allow the setting.

#include <stdexcept>

#include "adapter.h"
#include "job.h"

namespace regrow_ceph {
namespace {

using ceph::bufferlist;
using ceph::bufferptr;
using Slices = shard_id_map<bufferptr>;

constexpr int MAX_SHARDS = INT8_MAX;

host::Shards plain(const shard_id_set &set)
{
    host::Shards shards;
    for (int shard = 0; shard < MAX_SHARDS; shard++)
        if (set.contains(shard_id_t(shard)))
            shards.insert(shards.end(), shard);
    return shards;
}

template <typename Value, typename Visit> void each(const shard_id_map<Value> &map, Visit visit)
{
    for (unsigned shard = 0; shard < map.max_size(); shard++)
        if (map.contains(shard_id_t(shard)))
            visit(shard, map.at(shard_id_t(shard)));
}

template <typename Value> std::map<int, Value> plain(const shard_id_map<Value> &map)
{
    std::map<int, Value> entries;
    each(map, [&](int shard, const Value &value) { entries.emplace(shard, value); });
    return entries;
}

void copy(const host::Shards &shards, shard_id_set *out)
{
    for (const int shard : shards)
        out->insert(shard_id_t(shard));
}

void copy(const host::Chunks &chunks, shard_id_map<bufferlist> *out)
{
    for (const auto &[shard, chunk] : chunks)
        (*out)[shard_id_t(shard)] = chunk;
}

unsigned length_of(const Slices &slices)
{
    unsigned length = 0;
    each(slices, [&](int, const bufferptr &slice) { length = std::max(length, slice.length()); });
    return length;
}

class Tentacle final : public Adapter {
public:
    using Adapter::Adapter;
    using Adapter::decode;
    using Adapter::decode_chunks;
    using Adapter::encode;
    using Adapter::encode_chunks;
    using Adapter::minimum_to_decode;
    using Adapter::minimum_to_decode_with_cost;

    size_t get_minimum_granularity() override { return 1; }

    uint64_t get_supported_optimizations() const override
    {
        if (coder_.codec().family() != "rs")
            return FLAG_EC_PLUGIN_PARTIAL_READ_OPTIMIZATION | FLAG_EC_PLUGIN_REQUIRE_SUB_CHUNKS;
        // The host takes any k shards to suffice. The other two limits are the stock plugins'.
        const bool is_r6 = is_stock_name(name_) &&
                           value_of(get_profile(), "technique") == "reed_sol_r6_op";
        const bool allowed = coder_.codec().is_mds() && coder_.k() > 1 && !is_r6;
        return FLAG_EC_PLUGIN_PARTIAL_READ_OPTIMIZATION | FLAG_EC_PLUGIN_PARTIAL_WRITE_OPTIMIZATION |
               FLAG_EC_PLUGIN_ZERO_INPUT_ZERO_OUTPUT_OPTIMIZATION |
               FLAG_EC_PLUGIN_PARITY_DELTA_OPTIMIZATION |
               (allowed ? uint64_t{FLAG_EC_PLUGIN_OPTIMIZED_SUPPORTED} : 0);
    }

    int minimum_to_decode(const shard_id_set &wanted, const shard_id_set &available,
                          shard_id_set &sources, shard_id_map<host::Runs> *reads) override
    {
        return guarded([&] {
            host::Shards chosen;
            const int error = coder_.sources(plain(wanted), plain(available), {}, &chosen);
            copy(chosen, &sources);
            if (reads)
                for (const int shard : chosen)
                    (*reads)[shard_id_t(shard)] = {{0, get_sub_chunk_count()}};
            return error;
        });
    }

    int minimum_to_decode_with_cost(const shard_id_set &wanted, const shard_id_map<int> &costs,
                                    shard_id_set *sources) override
    {
        return guarded([&] {
            host::Shards chosen;
            const int error = coder_.cheapest_sources(plain(wanted), plain(costs), &chosen);
            copy(chosen, sources);
            return error;
        });
    }

    int encode(const shard_id_set &wanted, const bufferlist &stripe,
               shard_id_map<bufferlist> *encoded) override
    {
        return guarded([&] {
            host::Chunks chunks;
            const int error = coder_.split(plain(wanted), stripe, &chunks);
            copy(chunks, encoded);
            return error;
        });
    }

    int decode(const shard_id_set &wanted, const shard_id_map<bufferlist> &given,
               shard_id_map<bufferlist> *decoded, int chunk_bytes) override
    {
        return guarded([&] {
            host::Chunks chunks;
            const int error = coder_.decode(plain(wanted), plain(given), &chunks, chunk_bytes);
            copy(chunks, decoded);
            return error;
        });
    }

    /// An absent data shard is zeros, and an absent parity shard is not wanted.
    int encode_chunks(const Slices &data, Slices &parity) override
    {
        return guarded([&] {
            Job job = Job::encoding(coder_.codec());
            for (const Slices *slices : {&data, &std::as_const(parity)})
                each(*slices, [&](unsigned shard, const bufferptr &slice) { job.set(shard, slice); });
            return job.run(length_of(parity));
        });
    }

    int decode_chunks(const shard_id_set &, Slices &given, Slices &wanted) override
    {
        return guarded([&] {
            Job job = Job::decoding(coder_.codec());
            each(given, [&](unsigned shard, const bufferptr &slice) {
                if (!wanted.contains(shard_id_t(shard)))
                    job.set(shard, slice);
            });
            each(wanted, [&](unsigned shard, const bufferptr &slice) {
                job.set(coder_.n() + shard, slice);
            });
            return job.run(length_of(wanted));
        });
    }

    /// `delta` may be one of the inputs, which the library does not allow.
    void encode_delta(const bufferptr &before, const bufferptr &after, bufferptr *delta) override
    {
        const char *const left = before.c_str(), *const right = after.c_str();
        char *const out = delta->c_str();
        const size_t length = delta->length();
#pragma GCC ivdep
        for (size_t i = 0; i < length; i++)
            out[i] = left[i] ^ right[i];
    }

    void apply_delta(const Slices &deltas, Slices &parity) override
    {
        const unsigned k = coder_.k();
        each(deltas, [&](unsigned changed, const bufferptr &delta) {
            if (changed >= k)
                return;
            Job job = Job::adding(coder_.codec(), changed);
            job.set(0, delta);
            each(parity, [&](unsigned shard, const bufferptr &slice) {
                if (shard >= k)
                    job.set(1 + shard - k, slice);
            });
            // There is no status to return, and the host would store a stale parity.
            if (job.run(delta.length()))
                throw std::runtime_error(std::string("regrow: ") + regrow_ctx_error(context()));
        });
    }
};

} // namespace

std::shared_ptr<ceph::ErasureCodeInterface> new_erasure_code(const std::string &name)
{
    return std::make_shared<Tentacle>(name);
}

} // namespace regrow_ceph
