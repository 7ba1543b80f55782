// SPDX-License-Identifier: LGPL-2.1-only
//
// Uses a code as a pool with allow_ec_optimizations does on Ceph 20: on slices of its chunks.
#pragma once

#include "probe.h"

inline ceph::bufferptr copy_of(const ceph::bufferlist &chunk)
{
    ceph::bufferptr slice = ceph::buffer::create_page_aligned(chunk.length());
    chunk.begin().copy(chunk.length(), slice.c_str());
    return slice;
}

inline bool same(const ceph::bufferptr &slice, const ceph::bufferlist &chunk)
{
    return std::string(slice.c_str(), slice.length()) == chunk.to_str();
}

/// Holds the methods of Ceph 20 to the bytes that the older ones give.
inline void check_slices(const Code &code)
{
    using Slices = shard_id_map<ceph::bufferptr>;
    constexpr unsigned BYTES = 4096;
    const unsigned n = code->get_chunk_count(), k = code->get_data_chunk_count();
    const auto id = [](unsigned shard) { return shard_id_t(shard); };
    const ceph::bufferlist noise = random_bytes(BYTES);

    // The last data shard is absent, and so counts as zeros.
    ceph::bufferlist stripe = random_bytes((k - 1) * BYTES), changed = stripe;
    stripe.append_zero(BYTES);
    const host::Chunks before = encode(code, stripe);
    Slices data(n), parity(n);
    for (unsigned shard = 0; shard < n; shard++)
        if (shard != k - 1)
            (shard < k ? data : parity)[id(shard)] = copy_of(shard < k ? before.at(shard) : noise);
    CHECK(code->encode_chunks(data, parity) == 0);
    for (unsigned shard = k; shard < n; shard++)
        CHECK(same(parity[id(shard)], before.at(shard)));

    // Then it is written, by a delta made in place, and the last parity is updated on its own.
    changed.append(noise);
    const host::Chunks after = encode(code, changed);
    Slices deltas(n), first(n), last(n);
    ceph::bufferptr &delta = deltas[id(k - 1)] = copy_of(before.at(k - 1));
    code->encode_delta(delta, copy_of(noise), &delta);
    for (unsigned shard = k; shard < n; shard++)
        (shard + 1 < n ? first : last)[id(shard)] = parity[id(shard)];
    code->apply_delta(deltas, first);
    code->apply_delta(deltas, last);
    for (unsigned shard = k; shard < n; shard++)
        CHECK(same(parity[id(shard)], after.at(shard)));

    shard_id_set wanted, available, sources, all;
    wanted.insert(id(0));
    for (unsigned shard = 0; shard < n; shard++) {
        all.insert(id(shard));
        if (shard > 0)
            available.insert(id(shard));
    }
    CHECK(code->minimum_to_decode(wanted, available, sources, nullptr) == 0);
    Slices given(n), lost(n);
    shard_id_map<ceph::bufferlist> lists(n), encoded(n), decoded(n);
    for (unsigned shard = 0; shard < n; shard++)
        if (sources.contains(id(shard))) {
            given[id(shard)] = copy_of(after.at(shard));
            lists[id(shard)].append(given[id(shard)]);
        }
    lost[id(0)] = copy_of(noise);
    CHECK(given.size() == k && code->decode_chunks(wanted, given, lost) == 0);
    CHECK(same(lost[id(0)], after.at(0)));

    CHECK(code->decode(wanted, lists, &decoded, BYTES) == 0);
    CHECK(decoded.at(id(0)).contents_equal(after.at(0)));
    CHECK(code->encode(all, changed, &encoded) == 0 && encoded.size() == n);
    for (unsigned shard = 0; shard < n; shard++)
        CHECK(encoded.at(id(shard)).contents_equal(after.at(shard)));
}
