// SPDX-License-Identifier: LGPL-2.1-only
#include "settings.h"

#include <dlfcn.h>

#include <charconv>
#include <numeric>
#include <sstream>

namespace regrow_ceph {
namespace {

/// The host keeps lengths in 32 bits, and a shard's number in 8, which Ceph 20 checks as signed.
constexpr uint64_t MAX_STRIPE_BYTES = 1 << 30;
constexpr unsigned MAX_SHARDS = REGROW_CEPH_RELEASE >= 20 ? 127 : 255;

/// The default alignments of `rs` and `clay`, which give them the stock plugins' chunk sizes.
constexpr unsigned STOCK_ALIGNMENT = 32, JERASURE_PER_CHUNK_ALIGNMENT = 128;
/// The stock Clay plugin of 20.2 codes wrongly unless sub-chunks are a multiple of this.
constexpr unsigned SOUND_CLAY_ALIGNMENT = 64;
/// Every object is padded to a stripe, so a longer one is not chosen unasked.
constexpr uint64_t MAX_CHOSEN_STRIPE_BYTES = 16 << 20;

const bool is_monitor = dlsym(RTLD_DEFAULT, "_ZTV10OSDMonitor");

/// Gives `key` the value `fallback` if it is absent or empty, and returns its value.
const std::string &fill_in(Profile &profile, const std::string &key, const std::string &fallback)
{
    std::string &value = profile[key];
    if (value.empty())
        value = fallback;
    return value;
}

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
    const std::string repair = value_of(profile, "repair");
    const osd::Choice choice = repair == "sub-chunks"     ? osd::Choice::SUB_CHUNKS
                               : repair == "whole-chunks" ? osd::Choice::WHOLE_CHUNKS
                                                          : osd::Choice::WHERE_SAFE;
    return Settings{codec, static_cast<unsigned>(chunk_unit), choice, 0, {}};
}

/// What a new pool's chunks are a multiple of. Clay takes the stock plugin's short sub-chunks, for
/// the sake of pools that exist, but a new one gets those that suit disks and stock Ceph.
uint64_t new_chunk_unit(const Settings &settings, bool is_ours_to_choose)
{
    const Codec &codec = *settings.codec;
    if (codec.family() != "clay")
        return settings.chunk_unit;
    const uint64_t blocks = DISK_BLOCK_BYTES * codec.sub_chunks();
    if (is_ours_to_choose && blocks * codec.data_shards() <= MAX_CHOSEN_STRIPE_BYTES)
        return blocks;
    return std::lcm<uint64_t>(settings.chunk_unit, SOUND_CLAY_ALIGNMENT * codec.sub_chunks());
}

/// The monitor refuses a `stripe_unit` that the code would pad, so this pads it first. It accepts one
/// that gives a stripe of 0 bytes, which aborts every OSD of the pool.
bool fit_stripe_unit(Profile &profile, const Settings &settings, std::ostream &errors)
{
    const std::string text = value_of(profile, "stripe_unit");
    uint32_t number = 0;
    const std::string suffix = std::from_chars(text.data(), &text[text.size()], number).ptr;
    static const std::map<std::string, int> SHIFTS{{"", 0},     {"B", 0},  {"K", 10},  {"Ki", 10},
                                                   {"KiB", 10}, {"M", 20}, {"Mi", 20}, {"MiB", 20}};
    const uint64_t bytes = SHIFTS.count(suffix) ? uint64_t{number} << SHIFTS.at(suffix) : 0;
    const uint64_t most = MAX_STRIPE_BYTES / settings.codec->data_shards();
    if (is_monitor && !text.empty() && (bytes == 0 || bytes > most)) {
        errors << "regrow: stripe_unit=" << text << " is not valid: it must be from 1 to " << most
               << " bytes, as in 65536, 64K or 1M";
        return false;
    }
    const uint64_t unit = std::lcm<uint64_t>(new_chunk_unit(settings, false), DISK_BLOCK_BYTES);
    if (bytes % settings.chunk_unit != 0)
        profile["stripe_unit"] = std::to_string((bytes + unit - 1) / unit * unit);
    return true;
}

/// The library reads a key however it is spelt, but Ceph reads some from the stored profile itself.
bool respell_keys(Profile &profile, std::ostream &errors)
{
    for (const auto &[key, value] : Profile(profile)) {
        std::string plain;
        for (const char letter : key)
            if (letter > ' ' && letter <= '~')
                plain += letter == '_' ? '-' : std::tolower(letter);
        if (plain == "stripe-unit")
            plain = "stripe_unit";
        if (plain == key)
            continue;
        // An OSD has always ignored these, and must go on serving a pool that has one.
        if (is_monitor && (plain == "alignment" || plain == "repair")) {
            errors << "regrow: the key " << key << " must be written " << plain;
            return false;
        }
        if (plain == "k" || plain == "m" || plain == "stripe_unit" || plain.rfind("crush-", 0) == 0) {
            profile.erase(key);
            fill_in(profile, plain, value);
        }
    }
    return true;
}

std::optional<Settings> read_stock(const std::string &name, Profile &profile, std::ostream &errors)
{
    std::vector<regrow_in> keys, values;
    for (const auto &[key, value] : profile) {
        keys.push_back({reinterpret_cast<const uint8_t *>(key.data()), key.size()});
        values.push_back({reinterpret_cast<const uint8_t *>(value.data()), value.size()});
    }
    regrow_ceph_stock stock{};
    stock.size = sizeof stock;
    if (regrow_ceph_read(context(), name.c_str(), REGROW_CEPH_RELEASE, keys.data(), values.data(),
                         keys.size(), &stock) != REGROW_OK) {
        errors << "regrow: " << regrow_ctx_error(context());
        return std::nullopt;
    }
    std::istringstream defaults(stock.defaults);
    for (std::string key; std::getline(defaults, key, '=');)
        std::getline(defaults, profile[key], ' ');

    const auto codec = Codec::open(stock.code, errors);
    auto settings = codec ? fit(codec, stock.alignment, profile, errors) : std::nullopt;
    if (settings)
        settings->mapped_shards = value_of(profile, "mapping").size();
    return settings;
}

/// The library refuses the keys that it does not know.
std::string library_profile(const Profile &profile)
{
    std::string text = "plugin=regrow";
    for (const auto &[key, value] : profile)
        if (key != "plugin" && key != "repair" && key != "alignment" && key.rfind("crush-", 0) != 0)
            text += " " + key + "=\"" + value + "\"";
    return text;
}

unsigned default_alignment(const Codec &codec, const Profile &profile)
{
    const std::string per_chunk = value_of(profile, "jerasure-per-chunk-alignment");
    if (codec.family() == "rs" && (per_chunk == "true" || per_chunk == "yes"))
        return JERASURE_PER_CHUNK_ALIGNMENT;
    const bool is_stock = codec.family() == "rs" || codec.family() == "clay";
    return is_stock ? STOCK_ALIGNMENT : codec.good_alignment();
}

std::optional<Settings> read_own(Profile &profile, std::ostream &errors)
{
    const std::string repair = value_of(profile, "repair");
    if (!repair.empty() && repair != "sub-chunks" && repair != "whole-chunks") {
        errors << "regrow: repair=" << repair
               << " is not valid: the choices are sub-chunks, whole-chunks";
        return std::nullopt;
    }
    const std::shared_ptr<Codec> codec = Codec::open(library_profile(profile), errors);
    if (!codec || !respell_keys(profile, errors))
        return std::nullopt;
    profile["k"] = std::to_string(codec->data_shards());
    profile["m"] = std::to_string(codec->parity_shards());

    int alignment = default_alignment(*codec, profile);
    if (!read_number(profile, "alignment", 1, &alignment, errors))
        return std::nullopt;
    return fit(codec, alignment, profile, errors);
}

} // namespace

std::string value_of(const Profile &profile, const std::string &key)
{
    const auto found = profile.find(key);
    return found == profile.end() ? "" : found->second;
}

std::optional<Settings> Settings::read(const std::string &name, Profile &profile,
                                       std::ostream &errors)
{
    Profile written = profile;
    const bool is_stock = is_stock_name(name);
    auto settings = is_stock ? read_stock(name, written, errors) : read_own(written, errors);
    const auto placement = settings ? read_placement(written, errors) : std::nullopt;
    if (!placement)
        return std::nullopt;
    settings->placement = *placement;

    if (!is_stock && !fit_stripe_unit(written, *settings, errors))
        return std::nullopt;
    const bool is_ours_to_choose = !is_stock && value_of(written, "alignment").empty();
    if (is_monitor && !written.count("stripe_unit"))
        settings->chunk_unit = new_chunk_unit(*settings, is_ours_to_choose);
    profile = std::move(written);
    return settings;
}

} // namespace regrow_ceph
