// SPDX-License-Identifier: LGPL-2.1-only
//
// A regrow code, shared by every placement group that has the same profile, and its plans.
#pragma once

#include <map>
#include <memory>
#include <optional>
#include <ostream>
#include <set>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include <regrow.h>

namespace regrow_ceph {

/// This thread's context, or NULL if there is no memory for one, which every call allows.
regrow_ctx *context();

/// A negative errno for a status, or 0.
int to_errno(regrow_status status);

template <typename Map> std::set<int> keys_of(const Map &map)
{
    std::set<int> keys;
    for (const auto &entry : map)
        keys.insert(keys.end(), entry.first);
    return keys;
}

/// A repair from equally large parts of its helpers' chunks.
struct Repair {
    std::shared_ptr<regrow_plan> plan;
    /// Each helper's shard, and its runs of sub-chunks.
    std::map<int, std::vector<std::pair<int, int>>> reads;
};

class Codec {
public:
    /// The codec for a profile, or NULL after the reason has gone to `errors`.
    static std::shared_ptr<Codec> open(const std::string &profile, std::ostream &errors);

    explicit Codec(regrow_code *code);

    const regrow_code *code() const { return code_.get(); }
    std::string_view family() const { return info_.family; }
    unsigned data_shards() const { return info_.data_shards; }
    unsigned parity_shards() const { return info_.parity_shards; }
    unsigned shards() const { return info_.data_shards + info_.parity_shards; }
    uint64_t sub_chunks() const { return info_.sub_chunks; }
    bool is_mds() const { return info_.is_mds; }
    bool has_transfer_repair() const { return info_.transfer_shards > 0; }
    /// Sub-chunks that are a multiple of this are whole blocks of a disk.
    unsigned good_alignment() const { return info_.good_shard_multiple / info_.sub_chunks; }

    /// The cheapest repair, if any beats whole chunks. With only its helpers available, the answer is
    /// the same.
    std::optional<Repair> repair(const std::set<int> &lost, const std::set<int> &available) const;

    /// Adds the shards whose whole chunks give the lost ones. `costs` is empty or has every shard's.
    int sources(const std::set<int> &lost, const std::set<int> &available,
                const std::vector<regrow_cost> &costs, std::set<int> *out) const;

private:
    regrow_status plan(const std::set<int> &lost, const std::set<int> &available,
                       regrow_request request, std::shared_ptr<regrow_plan> *out) const;

    std::unique_ptr<regrow_code, decltype(&regrow_code_free)> code_;
    regrow_code_info info_{};
};

} // namespace regrow_ceph
