// SPDX-License-Identifier: LGPL-2.1-only
//
// What Ceph asks of one pool's code, on its buffer lists. Each `int` is 0 or a negative errno.
#pragma once

#include "host/host.h"
#include "settings.h"

namespace regrow_ceph {

class Coder {
public:
    Coder() = default;
    explicit Coder(Settings settings) : settings_(std::move(settings)) {}

    const Settings &settings() const { return settings_; }
    Codec &codec() const { return *settings_.codec; }
    unsigned k() const { return codec().data_shards(); }
    unsigned n() const { return codec().shards(); }
    unsigned chunk_bytes(unsigned stripe_bytes) const;

    /// What to read of the available shards for the wanted ones: sub-chunks, where the caller can
    /// use them and they are fewer.
    int reads(const host::Shards &wanted, const host::Shards &available, host::Reads *out) const;

    /// The shards whose whole chunks give the wanted ones. `costs` is empty or has every shard's.
    int sources(const host::Shards &wanted, const host::Shards &available,
                const std::vector<regrow_cost> &costs, host::Shards *out) const;
    int cheapest_sources(const host::Shards &wanted, const std::map<int, int> &costs,
                         host::Shards *out) const;

    /// Pads a stripe, and gives the wanted ones of its chunks. Data chunks share its memory.
    int split(const host::Shards &wanted, const ceph::bufferlist &stripe, host::Chunks *out) const;

    /// Sets the parity chunks' bytes.
    int encode(const host::Chunks &chunks) const;

    /// Gives the wanted chunks from whole ones, or from the sub-chunks that `reads` named.
    int decode(const host::Shards &wanted, const host::Chunks &given, host::Chunks *out,
               int chunk_bytes) const;

    /// Sets the bytes of each of `chunks` that is not given.
    int fill(const host::Chunks &given, const host::Chunks &chunks) const;

    /// Appends the wanted data chunks, or all of them if `wanted` is NULL.
    int join(const host::Shards *wanted, const host::Chunks &given, ceph::bufferlist *stripe) const;

private:
    bool exist(const host::Shards &shards) const;
    int rebuild(const host::Shards &lost, const host::Chunks &payloads, host::Chunks *out,
                unsigned chunk_bytes) const;

    Settings settings_{};
};

} // namespace regrow_ceph
