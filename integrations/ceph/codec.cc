// SPDX-License-Identifier: LGPL-2.1-only
#include "codec.h"

#include <cerrno>
#include <cstdio>
#include <mutex>

namespace regrow_ceph {

regrow_ctx *context()
{
    thread_local const std::unique_ptr<regrow_ctx, decltype(&regrow_ctx_free)> ctx(
        [] {
            regrow_ctx *made = nullptr;
            regrow_ctx_new(&made);
            // A setting for speed must not keep an OSD from its pools.
            if (regrow_ctx_tune(made, nullptr) != REGROW_OK) {
                static std::once_flag once;
                std::call_once(once, [&] {
                    std::fprintf(stderr, "regrow: %s; using the defaults\n", regrow_ctx_error(made));
                });
                regrow_ctx_tune(made, "");
            }
            return made;
        }(),
        regrow_ctx_free);
    return ctx.get();
}

/// Each thread has its own, because a bad day's plan takes so long that others must not wait for it.
static regrow_cache *plan_cache()
{
    constexpr uint64_t LIMIT_BYTES = 32 << 20;
    thread_local const std::unique_ptr<regrow_cache, decltype(&regrow_cache_free)> cache(
        [] {
            regrow_cache *made;
            if (regrow_cache_new(nullptr, LIMIT_BYTES, &made) != REGROW_OK)
                throw std::bad_alloc();
            return made;
        }(),
        regrow_cache_free);
    return cache.get();
}

int to_errno(regrow_status status)
{
    switch (status) {
    case REGROW_OK:
        return 0;
    case REGROW_NO_MEMORY:
        return -ENOMEM;
    case REGROW_UNRECOVERABLE:
    case REGROW_INTERNAL:
        return -EIO;
    default:
        return -EINVAL;
    }
}

std::shared_ptr<Codec> Codec::open(const std::string &profile, std::ostream &errors)
{
    static std::mutex mutex;
    static std::map<std::string, std::weak_ptr<Codec>> known;
    const std::lock_guard lock(mutex);
    for (auto entry = known.begin(); entry != known.end();)
        entry = entry->second.expired() ? known.erase(entry) : std::next(entry);
    if (auto codec = known[profile].lock())
        return codec;

    regrow_code *code;
    if (regrow_code_new(context(), profile.c_str(), &code) != REGROW_OK) {
        errors << "regrow: " << regrow_ctx_error(context());
        return nullptr;
    }
    auto codec = std::make_shared<Codec>(code);
    known[profile] = codec;
    return codec;
}

Codec::Codec(regrow_code *code) : code_(code, regrow_code_free)
{
    info_.size = sizeof info_;
    regrow_code_get_info(nullptr, code, &info_);
}

regrow_status Codec::plan(const std::set<int> &lost, const std::set<int> &available,
                          regrow_request request, std::shared_ptr<regrow_plan> *out) const
{
    const std::vector<uint32_t> lost_list(lost.begin(), lost.end());
    std::vector<uint32_t> away;
    for (unsigned shard = 0; shard < shards(); shard++)
        if (!available.count(shard))
            away.push_back(shard);
    request.size = sizeof request;
    request.lost = lost_list.empty() ? nullptr : lost_list.data();
    request.lost_count = lost_list.size();
    request.unavailable = away.data();
    request.unavailable_count = away.size();
    regrow_plan *made;
    const regrow_status status = regrow_cache_plan(context(), plan_cache(), code(), &request, &made);
    if (status == REGROW_OK)
        out->reset(made, regrow_plan_free);
    return status;
}

static regrow_helper_info helper_of(const regrow_plan *plan, size_t index,
                                    const regrow_window &window)
{
    regrow_helper_info helper{};
    helper.size = sizeof helper;
    regrow_plan_helper(nullptr, plan, index, &window, &helper);
    return helper;
}

int Codec::sources(const std::set<int> &lost, const std::set<int> &available,
                   const std::vector<regrow_cost> &costs, std::set<int> *out) const
{
    regrow_request request{};
    request.strategy = REGROW_STRATEGY_PLAIN_DECODING;
    request.costs = costs.empty() ? nullptr : costs.data();
    request.cost_count = costs.size();
    request.cost_shard_len = sub_chunks();
    std::shared_ptr<regrow_plan> made;
    if (const int error = to_errno(plan(lost, available, request, &made)))
        return error;
    for (size_t i = 0; i < regrow_plan_helper_count(made.get()); i++)
        out->insert(helper_of(made.get(), i, {0, 0, 0}).shard);
    return 0;
}

std::optional<Repair> Codec::repair(const std::set<int> &lost, const std::set<int> &available) const
{
    if (available.size() <= data_shards())
        return std::nullopt;
    regrow_request request{};
    request.flags = REGROW_PLAN_TRANSFER_ONLY | REGROW_PLAN_EQUAL_PAYLOADS;
    Repair planned;
    const regrow_status status = plan(lost, available, request, &planned.plan);
    if (status == REGROW_NO_MEMORY)
        throw std::bad_alloc();
    const regrow_plan *made = planned.plan.get();
    if (status != REGROW_OK)
        return std::nullopt;

    // With a byte in each sub-chunk, byte ranges are runs of sub-chunks.
    const regrow_window window{sub_chunks(), 0, REGROW_TO_END};
    const uint64_t sent = regrow_plan_helper_count(made) * helper_of(made, 0, window).send_bytes;
    if (sent >= info_.data_shards * sub_chunks())
        return std::nullopt;
    for (size_t i = 0; i < regrow_plan_helper_count(made); i++) {
        const regrow_helper_info helper = helper_of(made, i, window);
        std::vector<regrow_range> ranges(helper.range_count);
        size_t total;
        regrow_plan_ranges(nullptr, made, helper.shard, &window, 0, ranges.data(), ranges.size(),
                           &total);
        for (const regrow_range &range : ranges)
            planned.reads[helper.shard].emplace_back(range.offset, range.len);
    }
    // The host decodes with the repair that it gets for the helpers alone.
    if (planned.reads.size() < available.size())
        return repair(lost, keys_of(planned.reads));
    return planned;
}

} // namespace regrow_ceph
