// SPDX-License-Identifier: LGPL-2.1-only
#include "settings.h"

#include <charconv>

#include "osd.h"

namespace regrow_ceph {
namespace {

/// The host keeps lengths in 32 bits, and a shard's number in 8, which Ceph 20 checks as signed.
constexpr uint64_t MAX_STRIPE_BYTES = 1 << 30;
constexpr unsigned MAX_SHARDS = REGROW_CEPH_RELEASE >= 20 ? 127 : 255;

/// Reads `key` into `*number`, unless it is absent or empty.
bool read_number(const Profile &profile, const std::string &key, int least, int *number,
                 std::ostream &errors)
{
    const std::string text = value_of(profile, key);
    const char *const end = text.data() + text.size();
    const auto parsed = std::from_chars(text.data(), end, *number);
    if (text.empty() || (parsed.ec == std::errc() && parsed.ptr == end && *number >= least))
        return true;
    errors << "regrow: " << key << "=" << text << " is not valid: it must be a whole number from "
           << least << " on, in digits";
    return false;
}

std::optional<Placement> read_placement(Profile &profile, std::ostream &errors)
{
    Placement placement{fill_in(profile, "crush-root", "default"),
                        fill_in(profile, "crush-failure-domain", "host"),
                        fill_in(profile, "crush-device-class", ""), 0, 0};
    const auto read = [&](const std::string &key, int *number) {
        fill_in(profile, key, "0");
        return read_number(profile, key, 0, number, errors);
    };
    if (REGROW_CEPH_RELEASE >= 19 &&
        !(read("crush-num-failure-domains", &placement.domain_count) &&
          read("crush-osds-per-failure-domain", &placement.osds_per_domain)))
        return std::nullopt;
    return placement;
}

/// Refuses a code that is too large for the host.
std::optional<Settings> fit(const std::shared_ptr<Codec> &codec, unsigned alignment,
                            const Profile &profile, std::ostream &errors)
{
    const uint64_t chunk_unit = alignment * codec->sub_chunks();
    if (chunk_unit > MAX_STRIPE_BYTES / codec->data_shards()) {
        errors << "regrow: " << codec->sub_chunks() << " sub-chunks of " << alignment
               << " bytes make a stripe longer than " << MAX_STRIPE_BYTES
               << " bytes; choose fewer sub-chunks or a smaller alignment";
        return std::nullopt;
    }
    if (codec->shards() > MAX_SHARDS) {
        errors << "regrow: k+m is " << codec->shards() << ", but Ceph places at most " << MAX_SHARDS;
        return std::nullopt;
    }
    const bool repairs_by_sub_chunks = value_of(profile, "repair") != "whole-chunks";
    return Settings{codec, static_cast<unsigned>(chunk_unit), repairs_by_sub_chunks, 0, {}};
}

std::optional<Settings> read_stock(const std::string &plugin, Profile &profile, std::ostream &errors)
{
    const auto stock = StockProfile::read(plugin, profile, errors);
    const auto codec = stock ? Codec::open(stock->code, errors) : nullptr;
    auto settings = codec ? fit(codec, stock->alignment, profile, errors) : std::nullopt;
    if (settings)
        settings->mapped_shards = stock->mapped_shards;
    return settings;
}

/// The library refuses the keys that it does not know.
std::string library_profile(const std::string &name, const Profile &profile)
{
    std::string text = "plugin=" + name;
    for (const auto &[key, value] : profile)
        if (key != "plugin" && key != "repair" && key != "alignment" && key.rfind("crush-", 0) != 0)
            text += " " + key + "=\"" + value + "\"";
    return text;
}

unsigned default_alignment(const Codec &codec, const Profile &profile)
{
    if (codec.family() == "rs" && asks_per_chunk_alignment(profile))
        return JERASURE_PER_CHUNK_ALIGNMENT;
    const bool is_stock = codec.family() == "rs" || codec.family() == "clay";
    return is_stock ? STOCK_ALIGNMENT : codec.good_alignment();
}

std::optional<Settings> read_own(const std::string &name, const Profile &profile,
                                 std::ostream &errors)
{
    const std::string repair = value_of(profile, "repair");
    if (!repair.empty() && repair != "sub-chunks" && repair != "whole-chunks") {
        errors << "regrow: repair=" << repair
               << " is not valid: the choices are sub-chunks, whole-chunks";
        return std::nullopt;
    }
    const std::shared_ptr<Codec> codec = Codec::open(library_profile(name, profile), errors);
    if (!codec)
        return std::nullopt;

    int alignment = default_alignment(*codec, profile);
    if (!read_number(profile, "alignment", 1, &alignment, errors))
        return std::nullopt;
    return fit(codec, alignment, profile, errors);
}

} // namespace

std::optional<Settings> Settings::read(const std::string &name, Profile &profile,
                                       std::ostream &errors)
{
    Profile written = profile;
    const auto placement = read_placement(written, errors);
    if (!placement)
        return std::nullopt;
    const auto plugin = stock_plugin(name);
    auto settings = plugin ? read_stock(*plugin, written, errors) : read_own(name, written, errors);
    if (!settings)
        return std::nullopt;
    settings->placement = *placement;
    if (settings->repairs_by_sub_chunks && settings->codec->has_transfer_repair())
        osd::warn_if_unknown();
    profile = std::move(written);
    return settings;
}

} // namespace regrow_ceph
