// SPDX-License-Identifier: LGPL-2.1-only
//
// Prints all that Ceph can see of a code, for differential.py to compare. Each line of input is a
// profile, with tabs between its pairs. Each line of output is a JSON object.

#include <dlfcn.h>

#include <algorithm>
#include <functional>
#include <iomanip>
#include <iostream>
#include <numeric>

#include "probe.h"
#if REGROW_CEPH_RELEASE >= 20
#include "slices.h"
#endif

/// Above this many shards, losses are sampled: fewer for wide codes, which the stock plugins take
/// long to invert.
constexpr unsigned EVERY_LOSS_SHARDS = 8, SAMPLES_TIMES_SHARDS = 120;

template <typename Value> static void print(const char *key, const Value &value)
{
    std::ostringstream text;
    text << value;
    std::cout << ", " << std::quoted(key) << ": " << std::quoted(text.str());
}

static void print(const char *key, const host::Profile &profile)
{
    const char *comma = "";
    std::cout << ", " << std::quoted(key) << ": {";
    for (const auto &[name, value] : profile)
        std::cout << std::exchange(comma, ", ") << std::quoted(name) << ": " << std::quoted(value);
    std::cout << "}";
}

template <typename Numbers> static std::string list(const Numbers &numbers)
{
    std::string text;
    for (const auto number : numbers)
        text += (text.empty() ? "" : ",") + std::to_string(number);
    return text;
}

/// The file that holds the code's virtual methods.
static std::string library_of(const Code &code)
{
    void *methods;
    std::memcpy(&methods, static_cast<const void *>(code.get()), sizeof methods);
    Dl_info info;
    CHECK(dladdr(methods, &info));
    return info.dli_fname;
}

static std::vector<int> mapping_of(const Code &code)
{
    const host::Mapping &mapping = code->get_chunk_mapping();
    return {mapping.begin(), mapping.end()};
}

static std::vector<host::Shards> losses(unsigned n, unsigned m)
{
    std::vector<host::Shards> all;
    if (n <= EVERY_LOSS_SHARDS) {
        for (unsigned mask = 1; mask < 1u << n; mask++) {
            host::Shards lost;
            for (unsigned shard = 0; shard < n; shard++)
                if (mask >> shard & 1)
                    lost.insert(shard);
            if (lost.size() <= m)
                all.push_back(lost);
        }
        return all;
    }
    std::mt19937 random(n);
    std::vector<int> order(n);
    std::iota(order.begin(), order.end(), 0);
    for (unsigned sample = 0; sample <= SAMPLES_TIMES_SHARDS / n; sample++) {
        std::shuffle(order.begin(), order.end(), random);
        all.emplace_back(order.begin(), order.begin() + 1 + sample % m);
    }
    return all;
}

/// A letter for each way to decode after a loss: `.` right, `e` an error, `W` wrong bytes.
static std::string outcomes(const Code &code, const host::Chunks &chunks, const host::Shards &lost,
                            const ceph::bufferlist &object)
{
    const unsigned chunk_bytes = chunks.at(0).length();
    host::Shards available;
    host::Chunks left;
    for (const auto &[shard, chunk] : chunks)
        if (!lost.count(shard)) {
            available.insert(shard);
            left[shard] = chunk;
        }
    const auto decode = [&](const host::Shards &wanted, const host::Chunks &given) {
        host::Chunks decoded;
        if (code->decode(wanted, given, &decoded, chunk_bytes))
            return 'e';
        const auto is_right = [&](int shard) { return decoded[shard].contents_equal(chunks.at(shard)); };
        return std::all_of(wanted.begin(), wanted.end(), is_right) ? '.' : 'W';
    };
    // Like an OSD, this decodes only what minimum_to_decode allows. Stock lrc gives unset memory
    // for the rest.
    const auto recover = [&](const host::Shards &wanted) {
        host::Reads reads;
        if (code->minimum_to_decode(wanted, available, &reads))
            return std::string("e");
        return std::string{decode(wanted, fetch(code, chunks, reads)), decode(wanted, left)};
    };
    std::string letters = recover(lost);
    if (lost.size() > 1)
        for (const int shard : lost)
            letters += recover({shard});

    const std::vector<int> mapping = mapping_of(code);
    host::Shards data;
    for (unsigned shard = 0; shard < code->get_data_chunk_count(); shard++)
        data.insert(shard < mapping.size() ? mapping[shard] : shard);
    host::Reads reads;
    ceph::bufferlist stripe, start;
    if (code->minimum_to_decode(data, available, &reads) || code->decode_concat(left, &stripe))
        return letters + 'e';
    start.substr_of(stripe, 0, object.length());
    return letters + (start.contents_equal(object) ? '.' : 'W');
}

static void observe_bytes(const Code &code)
{
    const unsigned n = code->get_chunk_count(), k = code->get_data_chunk_count();
    const ceph::bufferlist object = random_stripe(code, 300 * k);
    const host::Chunks chunks = encode(code, object);
    std::vector<size_t> hashes;
    for (const auto &entry : chunks)
        hashes.push_back(std::hash<std::string>()(entry.second.to_str()));
    print("bytes", list(hashes));

    std::string failures;
    for (const host::Shards &lost : losses(n, n - k)) {
        const std::string letters = outcomes(code, chunks, lost, object);
        if (letters.find_first_not_of('.') != std::string::npos)
            failures += list(lost) + ":" + letters + " ";
    }
    print("failed_decodes", failures);
}

static void observe(const host::Profile &given)
{
    host::Profile profile;
    Code code;
    std::ostringstream errors;
    const auto make = [&] {
        profile = given;
        return ceph::ErasureCodePluginRegistry::singleton.factory(given.at("plugin"), directory,
                                                                  profile, &code, &errors);
    };
    const int error = make();
    std::string message = errors.str();
    std::replace(message.begin(), message.end(), '\n', ' ');
    std::cout << "{\"error\": " << error;
    if (error)
        return print("message", message);

    print("library", library_of(code));
    print("profile", profile);
    const unsigned k = code->get_data_chunk_count();
    print("shape", list(std::vector<unsigned>{k, code->get_coding_chunk_count(), code->get_chunk_count(),
                                              static_cast<unsigned>(code->get_sub_chunk_count())}));
    const std::vector<int> mapping = mapping_of(code);
    print("mapping", list(mapping));
    // With jerasure-per-chunk-alignment, the stock plugin aborts on a chunk below its alignment.
    const bool aborts_if_short =
        code->get_sub_chunk_count() == 1 && code->get_chunk_size(4096 * k + 1) >= 4096 + 128;
    std::vector<unsigned> sizes;
    for (unsigned bytes = aborts_if_short ? 512 * k : 1; bytes < 40'000'000; bytes += 1 + bytes / 3)
        sizes.push_back(code->get_chunk_size(bytes));
    print("chunk_sizes", list(sizes));
    // Of the stock plugins only lrc encodes reordered shards rightly; the others read unset memory.
    if (given.at("plugin") == "lrc" || std::is_sorted(mapping.begin(), mapping.end()))
        observe_bytes(code);
#if REGROW_CEPH_RELEASE >= 20
    print("optimizations", code->get_optimizations_flags_string());
    const auto optimized = ceph::ErasureCodeInterface::FLAG_EC_PLUGIN_OPTIMIZED_SUPPORTED;
    if (code->get_supported_optimizations() & optimized && given.at("plugin") != "lrc" &&
        std::is_sorted(mapping.begin(), mapping.end()))
        check_slices(code);
#endif

    // Before it stores a profile, a monitor initialises the new code a second time.
    CHECK(make() == 0);
    print("monitor_error", code->init(profile, &errors));
    print("monitor_profile", profile);
}

static void run()
{
    while (std::getline(std::cin, subject)) {
        host::Profile profile;
        std::istringstream pairs(subject);
        for (std::string pair; std::getline(pairs, pair, '\t');)
            profile[pair.substr(0, pair.find('='))] = pair.substr(pair.find('=') + 1);
        observe(profile);
        std::cout << "}" << std::endl;
    }
}
