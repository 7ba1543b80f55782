// SPDX-License-Identifier: LGPL-2.1-only
#include "stock.h"

#include <cstdlib>

namespace regrow_ceph {
namespace {

/// Above every number of a profile that we serve, and low enough for sums not to overflow.
constexpr long MAX_NUMBER = 1 << 16;
constexpr bool IS_TENTACLE = REGROW_CEPH_RELEASE >= 20;
constexpr int MAX_CLAY_NODES = IS_TENTACLE ? 127 : 254;

struct Refusal {
    std::string reason;
};

void require(bool condition, const std::string &reason)
{
    if (!condition)
        throw Refusal{reason};
}

std::string pair(const std::string &key, int value)
{
    return " " + key + "=" + std::to_string(value);
}

/// Like Ceph, this allows leading spaces, a sign and leading zeros.
int number(Profile &profile, const std::string &key, int fallback, int least)
{
    const std::string text = fill_in(profile, key, std::to_string(fallback));
    char *end;
    const long value = std::strtol(text.c_str(), &end, 10);
    require(end == text.c_str() + text.size() && value >= least && value <= MAX_NUMBER,
            key + "=" + text + " is not valid: it must be a whole number from " +
                std::to_string(least) + " to " + std::to_string(MAX_NUMBER));
    return static_cast<int>(value);
}

/// Checks the Reed-Solomon code of isa or jerasure, which is also Clay's inner code.
void check_scalar(const std::string &plugin, const std::string &technique, int k, int m)
{
    require(plugin == "isa" || plugin == "jerasure",
            "scalar_mds=" + plugin + " is not served: the choices are jerasure, isa");
    const std::string other = plugin == "isa" ? "cauchy" : "reed_sol_r6_op";
    require(technique == "reed_sol_van" || technique == other,
            "technique=" + technique + " is not served: " + plugin + "'s choices are reed_sol_van, " +
                other);
    require(technique != "reed_sol_r6_op" || m == 2, "technique=reed_sol_r6_op needs m=2");
    require(!IS_TENTACLE || plugin != "isa" || m <= 32, "isa allows m only up to 32");
    if (plugin == "isa" && technique == "reed_sol_van")
        require(m <= 4 && k <= (m == 4 ? 21 : 32),
                "isa allows technique=reed_sol_van only up to k=32 for m<=3 and k=21 for m=4");
}

StockProfile read_reed_solomon(const std::string &plugin, Profile &profile)
{
    // To isa an empty value is not an absent one. Before Ceph 20, jerasure has no default.
    if (plugin == "isa")
        profile.emplace("technique", "reed_sol_van");
    else if (IS_TENTACLE)
        fill_in(profile, "technique", "reed_sol_van");
    const std::string technique = value_of(profile, "technique");
    const int k = number(profile, "k", 7, 2);
    const int m = number(profile, "m", technique == "reed_sol_r6_op" ? 2 : 3, 1);
    check_scalar(plugin, technique, k, m);

    StockProfile stock;
    stock.code = "plugin=" + plugin + " technique=" + technique + pair("k", k) + pair("m", m);
    if (plugin == "isa")
        return stock;
    const int w = number(profile, "w", 8, 1);
    require(w == 8, "w=" + std::to_string(w) + " is not served: only w=8 is");
    const size_t mapped = value_of(profile, "mapping").size();
    require(mapped == 0 || mapped == static_cast<size_t>(k + m), "mapping must have k+m letters");
    if (technique == "reed_sol_van") {
        fill_in(profile, "jerasure-per-chunk-alignment", "false");
        if (asks_per_chunk_alignment(profile))
            stock.alignment = JERASURE_PER_CHUNK_ALIGNMENT;
    }
    return stock;
}

StockProfile read_clay(Profile &profile)
{
    const int k = number(profile, "k", 4, 2), m = number(profile, "m", 2, 1);
    const int d = number(profile, "d", k + m - 1, IS_TENTACLE ? k + 1 : k);
    require(d < k + m, "d must be below k+m");
    const int q = d - k + 1, nodes = (k + m + q - 1) / q * q;
    require(nodes <= MAX_CLAY_NODES, "k+m, padded to a multiple of d-k+1, must be at most " +
                                         std::to_string(MAX_CLAY_NODES));

    Profile unwritten = profile;
    const std::string scalar = fill_in(unwritten, "scalar_mds", "jerasure");
    const std::string technique = fill_in(unwritten, "technique", "reed_sol_van");
    check_scalar(scalar, technique, nodes - m, m);

    StockProfile stock;
    stock.code = "plugin=clay scalar_mds=" + scalar + " technique=" + technique + pair("k", k) +
                 pair("m", m) + pair("d", d);
    return stock;
}

/// A mapping puts the shards at the places of its Ds first, and then at the other places.
size_t read_mapping(const Profile &profile)
{
    const std::string letters = value_of(profile, "mapping");
    require(letters.find('D', letters.find_first_not_of('D')) == std::string::npos,
            "mapping=" + letters + " is not served: it reorders the shards");
    return letters.size();
}

} // namespace

std::string value_of(const Profile &profile, const std::string &key)
{
    const auto found = profile.find(key);
    return found == profile.end() ? "" : found->second;
}

const std::string &fill_in(Profile &profile, const std::string &key, const std::string &fallback)
{
    std::string &value = profile[key];
    if (value.empty())
        value = fallback;
    return value;
}

bool asks_per_chunk_alignment(const Profile &profile)
{
    const std::string value = value_of(profile, "jerasure-per-chunk-alignment");
    return value == "true" || value == "yes";
}

std::optional<std::string> stock_plugin(const std::string &name)
{
    if (name == "clay" || name == "isa")
        return name;
    // Old pools name one build of jerasure.
    for (const std::string build : {"", "_generic", "_sse3", "_sse4", "_neon"})
        if (name == "jerasure" + build)
            return "jerasure";
    return std::nullopt;
}

std::optional<StockProfile> StockProfile::read(const std::string &plugin, Profile &profile,
                                               std::ostream &errors)
{
    try {
        StockProfile stock =
            plugin == "clay" ? read_clay(profile) : read_reed_solomon(plugin, profile);
        stock.mapped_shards = read_mapping(profile);
        return stock;
    } catch (const Refusal &refusal) {
        errors << "regrow: " << refusal.reason;
        return std::nullopt;
    }
}

} // namespace regrow_ceph
