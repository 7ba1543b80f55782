// SPDX-License-Identifier: LGPL-2.1-only
//
// How Ceph's clay, isa and jerasure plugins read a profile. They match keys and values exactly,
// ignore the keys that they do not know, and write some of their defaults back.
#pragma once

#include <map>
#include <optional>
#include <ostream>
#include <string>

namespace regrow_ceph {

using Profile = std::map<std::string, std::string>;

/// What the stock plugins align sub-chunks to, and what jerasure does on request.
constexpr unsigned STOCK_ALIGNMENT = 32, JERASURE_PER_CHUNK_ALIGNMENT = 128;

/// The value of `key`, which is empty if the key is absent.
std::string value_of(const Profile &profile, const std::string &key);

/// Gives `key` the value `fallback` if it is absent or empty, and returns its value.
const std::string &fill_in(Profile &profile, const std::string &key, const std::string &fallback);

bool asks_per_chunk_alignment(const Profile &profile);

/// The stock plugin that a library loaded as `name` stands in for, if any.
std::optional<std::string> stock_plugin(const std::string &name);

struct StockProfile {
    /// The keys that set the stored bytes, as text for the library.
    std::string code;
    unsigned alignment = STOCK_ALIGNMENT;
    /// The length of the mapping that the stock plugin reports. It never reorders the shards.
    size_t mapped_shards = 0;

    /// Reads a profile as `plugin` does, and writes back the same defaults. If that plugin refuses
    /// the profile, or it cannot be served here, the reason goes to `errors`.
    static std::optional<StockProfile> read(const std::string &plugin, Profile &profile,
                                            std::ostream &errors);
};

} // namespace regrow_ceph
