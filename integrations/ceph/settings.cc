// SPDX-License-Identifier: LGPL-2.1-only
#include "settings.h"

#include <charconv>

namespace regrow_ceph {
namespace {

constexpr unsigned DISK_BLOCK_BYTES = 4096;
/// What the stock isa, jerasure and clay plugins align sub-chunks to, and jerasure does on request.
constexpr unsigned STOCK_BYTES = 32, JERASURE_PER_CHUNK_BYTES = 128;
/// The host keeps lengths in 32 bits, and a rule's size in 8.
constexpr uint64_t MAX_STRIPE_BYTES = 1 << 30;
constexpr unsigned MAX_SHARDS = 255;

std::string value_of(const host::Profile &profile, const std::string &key)
{
    const auto found = profile.find(key);
    return found == profile.end() ? "" : found->second;
}

/// The library reads Ceph's spellings itself.
std::string library_profile(const std::string &name, const host::Profile &profile)
{
    std::string text = "plugin=" + name;
    for (const auto &[key, value] : profile)
        if (key != "plugin" && key != "repair" && key != "alignment" && key.rfind("crush-", 0) != 0)
            text += " " + key + "=\"" + value + "\"";
    return text;
}

unsigned default_alignment(const Codec &codec, const host::Profile &profile)
{
    const std::string per_chunk = value_of(profile, "jerasure-per-chunk-alignment");
    if (codec.family() == "rs" && (per_chunk == "true" || per_chunk == "yes"))
        return JERASURE_PER_CHUNK_BYTES;
    return codec.family() == "rs" || codec.family() == "clay" ? STOCK_BYTES : DISK_BLOCK_BYTES;
}

} // namespace

std::optional<Settings> Settings::read(const std::string &name, host::Profile &profile,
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

    unsigned alignment = default_alignment(*codec, profile);
    if (const std::string text = value_of(profile, "alignment"); !text.empty()) {
        const char *const end = text.data() + text.size();
        const auto parsed = std::from_chars(text.data(), end, alignment);
        if (parsed.ec != std::errc() || parsed.ptr != end || alignment == 0) {
            errors << "regrow: alignment=" << text
                   << " is not valid: it must be a number of bytes, in digits, such as 4096";
            return std::nullopt;
        }
    }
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

    for (const auto &[key, fallback] : {std::pair{"crush-root", "default"},
                                        {"crush-failure-domain", "host"},
                                        {"crush-device-class", ""}})
        if (profile[key].empty())
            profile[key] = fallback;
    return Settings{codec, static_cast<unsigned>(chunk_unit), repair != "whole-chunks"};
}

} // namespace regrow_ceph
