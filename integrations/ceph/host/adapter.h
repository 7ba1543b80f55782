// SPDX-License-Identifier: LGPL-2.1-only
//
// The methods that every release's interface has. classic.cc or tentacle.cc completes them.
#pragma once

#include <cerrno>

#include "coder.h"
#include "rule.h"

namespace regrow_ceph {

/// A code of the plugin that was loaded as `name`. Its `init` must succeed before any other call.
std::shared_ptr<ceph::ErasureCodeInterface> new_erasure_code(const std::string &name);

/// No exception may reach the host.
template <typename Work> int guarded(Work work)
{
    try {
        return work();
    } catch (const std::bad_alloc &) {
        return -ENOMEM;
    } catch (const std::exception &) {
        return -EIO;
    }
}

class Adapter : public ceph::ErasureCodeInterface {
public:
    explicit Adapter(std::string name) : name_(std::move(name)) {}

    int init(host::Profile &profile, std::ostream *errors) override
    {
        return guarded([&] {
            std::ostream nowhere(nullptr);
            std::ostream &reason = errors ? *errors : nowhere;
            // A monitor initialises a new profile's code twice. Stock jerasure then counts its
            // mapping twice and fails, so no such profile is stored.
            if (!mapping_.empty() && name_.rfind("jerasure", 0) == 0) {
                reason << "regrow: a new jerasure profile cannot have a mapping";
                return -EINVAL;
            }
            const auto settings = Settings::read(name_, profile, reason);
            if (!settings)
                return -EINVAL;
            coder_ = Coder(*settings);
            profile_ = profile;
            mapping_.clear();
            while (mapping_.size() < settings->mapped_shards)
                mapping_.emplace_back(mapping_.size());
            return 0;
        });
    }

    int create_rule(const std::string &name, CrushWrapper &crush,
                    std::ostream *errors) const override
    {
        return guarded([&] { return add_rule(crush, name, coder_.settings(), errors); });
    }

    const host::Profile &get_profile() const override { return profile_; }
    const host::Mapping &get_chunk_mapping() const override { return mapping_; }
    unsigned get_chunk_count() const override { return coder_.n(); }
    unsigned get_data_chunk_count() const override { return coder_.k(); }
    unsigned get_coding_chunk_count() const override { return coder_.n() - coder_.k(); }
    int get_sub_chunk_count() override { return coder_.codec().sub_chunks(); }
    unsigned get_chunk_size(unsigned stripe) const override { return coder_.chunk_bytes(stripe); }

    int minimum_to_decode(const host::Shards &wanted, const host::Shards &available,
                          host::Reads *reads) override
    {
        return guarded([&] { return coder_.reads(wanted, available, reads); });
    }

    int minimum_to_decode_with_cost(const host::Shards &wanted, const std::map<int, int> &costs,
                                    host::Shards *sources) override
    {
        return guarded([&] { return coder_.cheapest_sources(wanted, costs, sources); });
    }

    int encode(const host::Shards &wanted, const ceph::bufferlist &stripe,
               host::Chunks *encoded) override
    {
        return guarded([&] { return coder_.split(wanted, stripe, encoded); });
    }

    int encode_chunks(const host::Shards &, host::Chunks *encoded) override
    {
        return guarded([&] { return coder_.encode(*encoded); });
    }

    int decode(const host::Shards &wanted, const host::Chunks &chunks, host::Chunks *decoded,
               int chunk_bytes) override
    {
        return guarded([&] { return coder_.decode(wanted, chunks, decoded, chunk_bytes); });
    }

    /// Fills every absent chunk, wanted or not: lrc hands them to its next layer as recovered.
    int decode_chunks(const host::Shards &, const host::Chunks &chunks,
                      host::Chunks *decoded) override
    {
        return guarded([&] { return coder_.fill(chunks, *decoded); });
    }

    int decode_concat(const host::Chunks &chunks, ceph::bufferlist *stripe) override
    {
        return guarded([&] { return coder_.join(nullptr, chunks, stripe); });
    }

    /// Overrides a method of the releases that read part of a stripe.
    int decode_concat(const host::Shards &wanted, const host::Chunks &chunks,
                      ceph::bufferlist *stripe)
    {
        return guarded([&] { return coder_.join(&wanted, chunks, stripe); });
    }

protected:
    const std::string name_;
    Coder coder_;

private:
    host::Profile profile_;
    host::Mapping mapping_;
};

} // namespace regrow_ceph
