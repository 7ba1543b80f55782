// SPDX-License-Identifier: LGPL-2.1-only
//
// Ceph's erasure-code interface over regrow's C ABI.

#include <algorithm>
#include <cerrno>

#include "settings.h"

namespace regrow_ceph {
namespace {

using ceph::bufferlist;
using host::Chunks;
using host::Shards;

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

bufferlist new_chunk(unsigned bytes)
{
    bufferlist chunk;
    chunk.push_back(ceph::buffer::create_small_page_aligned(bytes));
    return chunk;
}

/// Joins the chunk's pieces first, if it has several.
regrow_out as_output(bufferlist &chunk)
{
    return {reinterpret_cast<uint8_t *>(chunk.c_str()), chunk.length()};
}

regrow_in as_input(bufferlist &chunk)
{
    const regrow_out bytes = as_output(chunk);
    return {bytes.ptr, bytes.len};
}

template <typename Map> Shards keys_of(const Map &map)
{
    Shards keys;
    for (const auto &entry : map)
        keys.insert(keys.end(), entry.first);
    return keys;
}

Shards without(const Shards &shards, const Shards &others)
{
    Shards rest;
    std::set_difference(shards.begin(), shards.end(), others.begin(), others.end(),
                        std::inserter(rest, rest.end()));
    return rest;
}

class ErasureCode final : public ceph::ErasureCodeInterface {
public:
    explicit ErasureCode(std::string name) : name_(std::move(name)) {}

    int init(host::Profile &profile, std::ostream *errors) override
    {
        return guarded([&] {
            std::ostream nowhere(nullptr);
            const auto settings = Settings::read(name_, profile, errors ? *errors : nowhere);
            if (!settings)
                return -EINVAL;
            settings_ = *settings;
            profile_ = profile;
            return 0;
        });
    }

    const host::Profile &get_profile() const override { return profile_; }

    int create_rule(const std::string &name, CrushWrapper &crush,
                    std::ostream *errors) const override
    {
        return guarded([&] {
            return host::add_rule(crush, name, profile_.at("crush-root"),
                                  profile_.at("crush-failure-domain"),
                                  profile_.at("crush-device-class"), n(), errors);
        });
    }

    unsigned get_chunk_count() const override { return n(); }
    unsigned get_data_chunk_count() const override { return k(); }
    unsigned get_coding_chunk_count() const override { return n() - k(); }
    int get_sub_chunk_count() override { return codec().sub_chunks(); }
    const std::vector<int> &get_chunk_mapping() const override { return no_mapping_; }

    unsigned get_chunk_size(unsigned stripe_bytes) const override
    {
        const uint64_t stripe_unit = uint64_t{settings_.chunk_unit} * k();
        return (stripe_bytes + stripe_unit - 1) / stripe_unit * settings_.chunk_unit;
    }

    int minimum_to_decode(const Shards &wanted, const Shards &available,
                          host::Reads *reads) override
    {
        return guarded([&] {
            if (!exist(wanted) || !exist(available))
                return -EINVAL;
            if (const auto repair = repair_for(wanted, available)) {
                reads->insert(repair->helpers.begin(), repair->helpers.end());
                return 0;
            }
            Shards sources;
            const int error = whole_sources(wanted, available, {}, &sources);
            for (const int shard : sources)
                (*reads)[shard] = {{0, get_sub_chunk_count()}};
            return error;
        });
    }

    int minimum_to_decode_with_cost(const Shards &wanted, const std::map<int, int> &costs,
                                    Shards *sources) override
    {
        return guarded([&] {
            const Shards available = keys_of(costs);
            if (!exist(wanted) || !exist(available))
                return -EINVAL;
            // A wanted shard is read in any case.
            std::vector<regrow_cost> prices(n());
            for (const auto &[shard, cost] : costs)
                prices[shard].per_byte_sent = wanted.count(shard) ? 0 : 1.0 + std::max(cost, 0);
            return whole_sources(wanted, available, prices, sources);
        });
    }

    int encode(const Shards &wanted, const bufferlist &stripe, Chunks *encoded) override
    {
        return guarded([&] {
            const unsigned bytes = get_chunk_size(stripe.length());
            bufferlist padded = stripe;
            if (padded.length() < bytes * k())
                padded.append_zero(bytes * k() - padded.length());
            for (unsigned shard = 0; shard < k(); shard++)
                (*encoded)[shard].substr_of(padded, shard * bytes, bytes);
            for (unsigned shard = k(); shard < n(); shard++)
                (*encoded)[shard] = new_chunk(bytes);
            const int error = encode_chunks(wanted, encoded);
            for (const int shard : without(keys_of(*encoded), wanted))
                encoded->erase(shard);
            return error;
        });
    }

    int encode_chunks(const Shards &, Chunks *encoded) override
    {
        return guarded([&] {
            std::vector<regrow_in> data(k());
            std::vector<regrow_out> parity(n() - k());
            for (unsigned shard = 0; shard < k(); shard++)
                data[shard] = as_input(encoded->at(shard));
            for (unsigned shard = k(); shard < n(); shard++)
                parity[shard - k()] = as_output(encoded->at(shard));
            return to_errno(regrow_encode(context(), codec().code(), data.data(), data.size(),
                                          parity.data(), parity.size()));
        });
    }

    int decode(const Shards &wanted, const Chunks &chunks, Chunks *decoded,
               int chunk_bytes) override
    {
        return guarded([&] {
            const Shards available = keys_of(chunks);
            if (!exist(wanted) || !exist(available))
                return -EINVAL;
            if (chunks.empty())
                return wanted.empty() ? 0 : -EIO;
            const unsigned given_bytes = chunks.begin()->second.length();
            if (chunk_bytes > 0 && given_bytes < static_cast<unsigned>(chunk_bytes))
                return rebuild(wanted, chunks, decoded, chunk_bytes);
            for (const int shard : wanted)
                (*decoded)[shard] = chunks.count(shard) ? chunks.at(shard) : new_chunk(given_bytes);
            return decode_chunks(wanted, chunks, decoded);
        });
    }

    int decode_chunks(const Shards &wanted, const Chunks &chunks, Chunks *decoded) override
    {
        return guarded([&] {
            const Shards lost = without(wanted, keys_of(chunks));
            if (lost.empty())
                return 0;
            Chunks joined = chunks;
            std::vector<regrow_in> have(n());
            std::vector<regrow_out> want(n());
            for (auto &[shard, chunk] : joined)
                have.at(shard) = as_input(chunk);
            for (const int shard : lost)
                want.at(shard) = as_output(decoded->at(shard));
            return to_errno(regrow_decode(context(), codec().code(), have.data(), want.data(), n()));
        });
    }

    int decode_concat(const Chunks &chunks, bufferlist *stripe) override
    {
        return guarded([&] {
            Shards data;
            for (unsigned shard = 0; shard < k(); shard++)
                data.insert(data.end(), shard);
            Chunks decoded;
            if (const int error = decode(data, chunks, &decoded, 0))
                return error;
            for (auto &entry : decoded)
                stripe->claim_append(entry.second);
            return 0;
        });
    }

private:
    Codec &codec() const { return *settings_.codec; }
    unsigned k() const { return codec().data_shards(); }
    unsigned n() const { return codec().shards(); }

    bool exist(const Shards &shards) const
    {
        return shards.empty() || (*shards.begin() >= 0 && *shards.rbegin() < static_cast<int>(n()));
    }

    std::shared_ptr<const Repair> repair_for(const Shards &wanted, const Shards &available) const
    {
        if (!settings_.repairs_by_sub_chunks || wanted.size() != 1 ||
            available.count(*wanted.begin()))
            return nullptr;
        return codec().repair(*wanted.begin(), available);
    }

    int whole_sources(const Shards &wanted, const Shards &available,
                      const std::vector<regrow_cost> &costs, Shards *sources) const
    {
        const Shards lost = without(wanted, available);
        if (!lost.empty())
            if (const int error = codec().sources(lost, available, costs, sources))
                return error;
        sources->merge(without(wanted, lost));
        return 0;
    }

    /// Decodes from the sub-chunks that minimum_to_decode asked for.
    int rebuild(const Shards &wanted, Chunks chunks, Chunks *decoded, unsigned chunk_bytes) const
    {
        const auto repair = repair_for(wanted, keys_of(chunks));
        if (!repair)
            return -EIO;
        std::vector<regrow_in> payloads;
        for (const auto &helper : repair->helpers)
            payloads.push_back(as_input(chunks.at(helper.first)));
        const regrow_out lost = as_output((*decoded)[*wanted.begin()] = new_chunk(chunk_bytes));
        const regrow_window window{chunk_bytes, 0, REGROW_TO_END};
        return to_errno(regrow_rebuild(context(), repair->plan.get(), &window, payloads.data(),
                                       payloads.size(), &lost, 1));
    }

    const std::string name_;
    const std::vector<int> no_mapping_;
    Settings settings_{};
    host::Profile profile_;
};

class Plugin final : public ceph::ErasureCodePlugin {
public:
    explicit Plugin(std::string name) : name_(std::move(name)) {}

    int factory(const std::string &, host::Profile &profile,
                std::shared_ptr<ceph::ErasureCodeInterface> *out, std::ostream *errors) override
    {
        return guarded([&] {
            auto code = std::make_shared<ErasureCode>(name_);
            const int error = code->init(profile, errors);
            if (!error)
                *out = std::move(code);
            return error;
        });
    }

private:
    /// `regrow`, or the stock plugin that this file is installed in place of.
    const std::string name_;
};

} // namespace
} // namespace regrow_ceph

const char *__erasure_code_version()
{
    return host::VERSION;
}

int __erasure_code_init(char *name, char *)
{
    return regrow_ceph::guarded([&] {
        auto plugin = std::make_unique<regrow_ceph::Plugin>(name);
        const int error = ceph::ErasureCodePluginRegistry::singleton.add(name, plugin.get());
        if (!error)
            plugin.release();
        return error;
    });
}
