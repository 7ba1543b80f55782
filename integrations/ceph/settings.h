// SPDX-License-Identifier: LGPL-2.1-only
//
// What a pool's profile means to the plugin.
#pragma once

#include <optional>

#include "codec.h"
#include "osd.h"

namespace regrow_ceph {

constexpr unsigned DISK_BLOCK_BYTES = 4096;

using Profile = std::map<std::string, std::string>;

/// The value of `key`, which is empty if the key is absent.
std::string value_of(const Profile &profile, const std::string &key);

/// Under any name but its own, the plugin stands in for the stock one of that name.
inline bool is_stock_name(const std::string &name)
{
    return name != "regrow";
}

/// The profile's `crush-` keys.
struct Placement {
    std::string root, domain, device_class;
    /// Ceph 19 and later have these. 0 leaves them to the rule.
    int domain_count, osds_per_domain;
};

struct Settings {
    std::shared_ptr<Codec> codec;
    /// A chunk's length is a multiple of this. A monitor, which sets that length as it makes a pool,
    /// may have a multiple of what an OSD has, which must also serve the pools that exist.
    unsigned chunk_unit;
    osd::Choice repair;
    /// The length of the mapping, which leaves each shard at its own position.
    size_t mapped_shards;
    Placement placement;

    /// Reads a profile of the plugin that was loaded as `name`, and writes the defaults back into it.
    /// If it is refused, the reason goes to `errors` and the profile is unchanged.
    static std::optional<Settings> read(const std::string &name, Profile &profile,
                                        std::ostream &errors);
};

} // namespace regrow_ceph
