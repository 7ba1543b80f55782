// SPDX-License-Identifier: LGPL-2.1-only
//
// Only Ceph's programs have its plugin registry. So the checks and the benchmark are plugins too, which
// ceph-erasure-code-tool loads, and which reach ours and the stock ones through Ceph's own interface.
#pragma once

#include <cstdio>
#include <cstdlib>
#include <random>
#include <sstream>

#include "host/host.h"

#define CHECK(condition)                                                                           \
    ((condition) ? (void)0                                                                         \
                 : (std::fprintf(stderr, "%s:%d: %s is false for %s\n", __FILE__, __LINE__,        \
                                 #condition, subject.c_str()),                                     \
                    std::_Exit(EXIT_FAILURE)))

using Code = std::shared_ptr<ceph::ErasureCodeInterface>;

/// The folder of the plugins, and the profile that was opened last.
inline std::string directory, subject;

/// What the probe does.
static void run();

/// The code for pairs such as "k=4 m=2", or NULL and the message.
inline Code try_open(const std::string &plugin, const std::string &pairs, std::string *message)
{
    subject = plugin + " " + pairs;
    host::Profile profile{{"plugin", plugin}};
    std::istringstream words(pairs);
    for (std::string word; words >> word;)
        profile[word.substr(0, word.find('='))] = word.substr(word.find('=') + 1);
    Code code;
    std::ostringstream errors;
    ceph::ErasureCodePluginRegistry::singleton.factory(plugin, directory, profile, &code, &errors);
    *message = errors.str();
    return code;
}

inline Code open(const std::string &plugin, const std::string &pairs)
{
    std::string message;
    const Code code = try_open(plugin, pairs, &message);
    subject += " " + message;
    CHECK(code);
    return code;
}

inline host::Shards first_shards(unsigned count)
{
    host::Shards shards;
    while (count > 0)
        shards.insert(--count);
    return shards;
}

inline ceph::bufferlist random_bytes(unsigned count)
{
    std::mt19937 random(count);
    ceph::bufferlist bytes;
    bytes.push_back(ceph::buffer::create_page_aligned(count));
    char *const start = bytes.c_str();
    for (unsigned i = 0; i < count; i++)
        start[i] = static_cast<char>(random());
    return bytes;
}

/// A stripe of about `bytes` that ends in padding. Its sub-chunks are a multiple of 64 bytes, since
/// with others the stock Clay of Ceph 20 computes wrong parities.
inline ceph::bufferlist random_stripe(const Code &code, unsigned bytes)
{
    const unsigned unit = 64 * code->get_sub_chunk_count() * code->get_data_chunk_count();
    return random_bytes((bytes + unit - 1) / unit * unit - 7);
}

inline host::Chunks encode(const Code &code, const ceph::bufferlist &stripe)
{
    host::Chunks chunks;
    CHECK(code->encode(first_shards(code->get_chunk_count()), stripe, &chunks) == 0);
    return chunks;
}

/// What an OSD would fetch for these reads, each helper's in one aligned piece.
inline host::Chunks fetch(const Code &code, const host::Chunks &chunks, const host::Reads &reads)
{
    const unsigned width = chunks.at(0).length() / code->get_sub_chunk_count();
    host::Chunks fetched;
    for (const auto &[shard, runs] : reads) {
        for (const auto &[first, count] : runs) {
            ceph::bufferlist run;
            run.substr_of(chunks.at(shard), first * width, count * width);
            fetched[shard].append(run);
        }
        fetched[shard].rebuild_page_aligned();
    }
    return fetched;
}

class Probe final : public ceph::ErasureCodePlugin {
    int factory(const std::string &folder, host::Profile &, Code *, std::ostream *) override
    {
        directory = folder;
        run();
        std::fflush(stdout);
        std::_Exit(EXIT_SUCCESS);
    }
};

const char *__erasure_code_version()
{
    return host::VERSION;
}

int __erasure_code_init(char *name, char *)
{
    return ceph::ErasureCodePluginRegistry::singleton.add(name, new Probe);
}
