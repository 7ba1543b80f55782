// SPDX-License-Identifier: LGPL-2.1-only
//
// Everything that the plugin knows of Ceph 16.2.15, which installs no headers for plugins. Names,
// signatures and the order of virtual methods are those of its binaries. Another release gets another
// file here, named after its version.
#pragma once

#include <cstdint>
#include <cstring>
#include <map>
#include <memory>
#include <ostream>
#include <set>
#include <string>
#include <utility>
#include <vector>

#pragma GCC visibility push(default)
#include <rados/buffer.h>

class CrushWrapper {
public:
    int add_simple_rule(std::string name, std::string root, std::string failure_domain,
                        std::string device_class, std::string mode, int rule_type,
                        std::ostream *errors);
};

namespace host {
using Profile = std::map<std::string, std::string>;
using Shards = std::set<int>;
using Chunks = std::map<int, ceph::bufferlist>;
/// For each shard, runs of sub-chunks: the first, and how many.
using Reads = std::map<int, std::vector<std::pair<int, int>>>;
} // namespace host

namespace ceph {

class ErasureCodeInterface {
public:
    virtual ~ErasureCodeInterface() = default;
    virtual int init(host::Profile &profile, std::ostream *errors) = 0;
    virtual const host::Profile &get_profile() const = 0;
    virtual int create_rule(const std::string &name, CrushWrapper &crush,
                            std::ostream *errors) const = 0;
    virtual unsigned get_chunk_count() const = 0;
    virtual unsigned get_data_chunk_count() const = 0;
    virtual unsigned get_coding_chunk_count() const = 0;
    virtual int get_sub_chunk_count() = 0;
    virtual unsigned get_chunk_size(unsigned stripe_bytes) const = 0;
    virtual int minimum_to_decode(const host::Shards &wanted, const host::Shards &available,
                                  host::Reads *reads) = 0;
    virtual int minimum_to_decode_with_cost(const host::Shards &wanted,
                                            const std::map<int, int> &costs,
                                            host::Shards *sources) = 0;
    virtual int encode(const host::Shards &wanted, const bufferlist &stripe,
                       host::Chunks *encoded) = 0;
    virtual int encode_chunks(const host::Shards &wanted, host::Chunks *encoded) = 0;
    virtual int decode(const host::Shards &wanted, const host::Chunks &chunks,
                       host::Chunks *decoded, int chunk_bytes) = 0;
    virtual int decode_chunks(const host::Shards &wanted, const host::Chunks &chunks,
                              host::Chunks *decoded) = 0;
    virtual const std::vector<int> &get_chunk_mapping() const = 0;
    virtual int decode_concat(const host::Chunks &chunks, bufferlist *stripe) = 0;
};

class ErasureCodePlugin {
public:
    void *library = nullptr;
    virtual ~ErasureCodePlugin() = default;
    virtual int factory(const std::string &directory, host::Profile &profile,
                        std::shared_ptr<ErasureCodeInterface> *out, std::ostream *errors) = 0;
};

class ErasureCodePluginRegistry {
public:
    static ErasureCodePluginRegistry singleton;
    int add(const std::string &name, ErasureCodePlugin *plugin);
    int factory(const std::string &name, const std::string &directory, host::Profile &profile,
                std::shared_ptr<ErasureCodeInterface> *out, std::ostream *errors);
};

} // namespace ceph

extern "C" const char *__erasure_code_version();
extern "C" int __erasure_code_init(char *name, char *directory);
#pragma GCC visibility pop

namespace host {

/// The host loads a plugin only if this equals its own version.
constexpr const char *VERSION = "16.2.15";

/// Adds a rule that places `shards` shards, and returns its number or a negative errno.
inline int add_rule(CrushWrapper &crush, const std::string &name, const std::string &root,
                    const std::string &failure_domain, const std::string &device_class,
                    unsigned shards, std::ostream *errors)
{
    constexpr int ERASURE_POOL = 3;
    const int rule = crush.add_simple_rule(name, root, failure_domain, device_class, "indep",
                                           ERASURE_POOL, errors);
    if (rule < 0)
        return rule;

    // A new rule admits 20 shards. The host's setter for that limit is inline, so this follows the
    // same path: wrapper, map, array of rules, rule.
    static_assert(sizeof(void *) == 8, "the offsets are those of 64-bit builds");
    constexpr size_t MAP_IN_WRAPPER = 0x180, RULES_IN_MAP = 8, MAX_SIZE_IN_RULE = 7;
    const auto follow = [](const void *base, size_t offset) {
        uint8_t *pointer;
        std::memcpy(&pointer, static_cast<const uint8_t *>(base) + offset, sizeof pointer);
        return pointer;
    };
    uint8_t *const rules = follow(follow(&crush, MAP_IN_WRAPPER), RULES_IN_MAP);
    follow(rules, rule * sizeof(void *))[MAX_SIZE_IN_RULE] = static_cast<uint8_t>(shards);
    return rule;
}

} // namespace host
