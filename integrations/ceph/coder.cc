// SPDX-License-Identifier: LGPL-2.1-only
#include "coder.h"

#include <algorithm>
#include <cerrno>

#include "job.h"

namespace regrow_ceph {
namespace {

using ceph::bufferlist;
using host::Chunks;
using host::Shards;

bufferlist new_chunk(unsigned bytes)
{
    bufferlist chunk;
    chunk.push_back(ceph::buffer::create_small_page_aligned(bytes));
    return chunk;
}

Shards without(const Shards &shards, const Shards &others)
{
    Shards rest;
    std::set_difference(shards.begin(), shards.end(), others.begin(), others.end(),
                        std::inserter(rest, rest.end()));
    return rest;
}

} // namespace

bool Coder::exist(const Shards &shards) const
{
    return shards.empty() || (*shards.begin() >= 0 && *shards.rbegin() < static_cast<int>(n()));
}

unsigned Coder::chunk_bytes(unsigned stripe_bytes) const
{
    const uint64_t stripe_unit = uint64_t{settings_.chunk_unit} * k();
    return (stripe_bytes + stripe_unit - 1) / stripe_unit * settings_.chunk_unit;
}

int Coder::reads(const Shards &wanted, const Shards &available, host::Reads *out) const
{
    if (osd::is_noted(wanted))
        return osd::confirm_helpers(wanted, available) ? 0 : -EIO;
    if (!exist(wanted) || !exist(available))
        return -EINVAL;

    // A wanted shard that is available, because it is only moving, is rebuilt with the lost ones.
    const bool any_lost =
        !std::includes(available.begin(), available.end(), wanted.begin(), wanted.end());
    if (any_lost && codec().has_transfer_repair()) {
        const osd::Caller caller = osd::caller(settings_.repair);
        const auto repair = caller == osd::Caller::NEEDS_WHOLE_CHUNKS
                                ? std::nullopt
                                : codec().repair(wanted, without(available, wanted));
        if (repair) {
            out->insert(repair->reads.begin(), repair->reads.end());
            if (caller == osd::Caller::STARTS_UNPATCHED_RECOVERY)
                osd::note_helpers(wanted, keys_of(repair->reads));
            return 0;
        }
    }
    Shards whole;
    const int error = sources(wanted, available, {}, &whole);
    for (const int shard : whole)
        (*out)[shard] = {{0, static_cast<int>(codec().sub_chunks())}};
    return error;
}

int Coder::sources(const Shards &wanted, const Shards &available,
                   const std::vector<regrow_cost> &costs, Shards *out) const
{
    if (!exist(wanted) || !exist(available))
        return -EINVAL;
    const Shards lost = without(wanted, available);
    // The host asks this for every degraded read, so the usual case makes no plan.
    if (!lost.empty() && codec().is_mds() && costs.empty()) {
        if (available.size() < k())
            return -EIO;
        std::copy_n(available.begin(), k(), std::inserter(*out, out->end()));
        return 0;
    }
    if (!lost.empty())
        if (const int error = codec().sources(lost, available, costs, out))
            return error;
    out->merge(without(wanted, lost));
    return 0;
}

int Coder::cheapest_sources(const Shards &wanted, const std::map<int, int> &costs,
                            Shards *out) const
{
    const Shards available = keys_of(costs);
    if (!exist(available))
        return -EINVAL;
    // A wanted shard is read in any case.
    std::vector<regrow_cost> prices(n());
    for (const auto &[shard, cost] : costs)
        prices[shard].per_byte_sent = wanted.count(shard) ? 0 : 1.0 + std::max(cost, 0);
    return sources(wanted, available, prices, out);
}

int Coder::split(const Shards &wanted, const bufferlist &stripe, Chunks *out) const
{
    const unsigned bytes = chunk_bytes(stripe.length());
    bufferlist padded = stripe;
    if (padded.length() < bytes * k())
        padded.append_zero(bytes * k() - padded.length());
    for (unsigned shard = 0; shard < k(); shard++)
        (*out)[shard].substr_of(padded, shard * bytes, bytes);
    for (unsigned shard = k(); shard < n(); shard++)
        (*out)[shard] = new_chunk(bytes);
    const int error = encode(*out);
    for (unsigned shard = 0; shard < n(); shard++)
        if (!wanted.count(shard))
            out->erase(shard);
    return error;
}

int Coder::encode(const Chunks &chunks) const
{
    Job job = Job::encoding(codec());
    for (unsigned shard = 0; shard < n(); shard++)
        job.set(shard, chunks.at(shard));
    return job.run(chunks.at(0).length());
}

int Coder::decode(const Shards &wanted, const Chunks &given, Chunks *out, int chunk_bytes) const
{
    if (!exist(wanted) || !exist(keys_of(given)))
        return -EINVAL;
    if (given.empty())
        return wanted.empty() ? 0 : -EIO;
    const unsigned given_bytes = given.begin()->second.length();
    if (chunk_bytes > 0 && given_bytes < static_cast<unsigned>(chunk_bytes))
        return rebuild(wanted, given, out, chunk_bytes);
    // Only a recovery passes the chunk's length.
    if (chunk_bytes > 0 && codec().has_transfer_repair() && !without(wanted, keys_of(given)).empty())
        osd::explain_whole_chunks(settings_.repair, chunk_bytes / codec().sub_chunks());
    for (const int shard : wanted)
        (*out)[shard] = given.count(shard) ? given.at(shard) : new_chunk(given_bytes);
    return fill(given, *out);
}

int Coder::fill(const Chunks &given, const Chunks &chunks) const
{
    const auto is_lost = [&](const auto &entry) { return !given.count(entry.first); };
    const auto first_lost = std::find_if(chunks.begin(), chunks.end(), is_lost);
    if (first_lost == chunks.end())
        return 0;
    Job job = Job::decoding(codec());
    for (const auto &[shard, chunk] : given)
        job.set(shard, chunk);
    for (const auto &entry : chunks)
        if (is_lost(entry))
            job.set(n() + entry.first, entry.second);
    return job.run(first_lost->second.length());
}

int Coder::rebuild(const Shards &lost, const Chunks &payloads, Chunks *out,
                   unsigned chunk_bytes) const
{
    const auto repair = codec().repair(lost, keys_of(payloads));
    if (!repair)
        return -EIO;
    Job job = Job::rebuilding(codec(), *repair, lost.size());
    size_t operand = 0;
    for (const auto &helper : repair->reads)
        job.set(operand++, payloads.at(helper.first));
    for (const int shard : lost)
        job.set(operand++, (*out)[shard] = new_chunk(chunk_bytes));
    return job.run(chunk_bytes);
}

int Coder::join(const Shards *wanted, const Chunks &given, bufferlist *stripe) const
{
    Shards data;
    for (unsigned shard = 0; shard < k(); shard++)
        if (!wanted || wanted->count(shard))
            data.insert(data.end(), shard);
    Chunks decoded;
    if (const int error = decode(data, given, &decoded, 0))
        return error;
    for (auto &entry : decoded)
        stripe->claim_append(entry.second);
    return 0;
}

} // namespace regrow_ceph
