// SPDX-License-Identifier: LGPL-2.1-only
//
// What the plugin needs of Ceph 16.2, 18.2 and 20.2, which install no headers for plugins. Names,
// signatures and the order of virtual methods are those of their binaries. tests/layout.cc compares
// them with Ceph's own headers.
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

#include <rados/buffer.h>

#if REGROW_CEPH_RELEASE >= 20
#include "shard_containers.h"
#endif

class CrushWrapper {
public:
#if REGROW_CEPH_RELEASE >= 20
    int add_simple_rule(std::string name, std::string root, std::string failure_domain,
                        int domain_count, std::string device_class, std::string mode, int rule_type,
                        std::ostream *errors);
    int add_indep_multi_osd_per_failure_domain_rule(std::string name, std::string root,
                                                    std::string failure_domain, int domain_count,
                                                    int osds_per_domain, std::string device_class,
                                                    std::ostream *errors);
#else
    int add_simple_rule(std::string name, std::string root, std::string failure_domain,
                        std::string device_class, std::string mode, int rule_type,
                        std::ostream *errors);
#endif

#if REGROW_CEPH_RELEASE == 16
    /// Inline in Ceph too. This follows the same path: wrapper, map, array of rules, rule.
    void set_rule_mask_max_size(unsigned rule, int shards)
    {
        static_assert(sizeof(void *) == 8, "the offsets are those of 64-bit builds");
        constexpr size_t MAP_IN_WRAPPER = 0x180, RULES_IN_MAP = 8, MAX_SIZE_IN_RULE = 7;
        const auto follow = [](const void *base, size_t offset) {
            uint8_t *pointer;
            std::memcpy(&pointer, static_cast<const uint8_t *>(base) + offset, sizeof pointer);
            return pointer;
        };
        uint8_t *const rules = follow(follow(this, MAP_IN_WRAPPER), RULES_IN_MAP);
        follow(rules, rule * sizeof(void *))[MAX_SIZE_IN_RULE] = static_cast<uint8_t>(shards);
    }
#endif
};

namespace ceph {

class ErasureCodeInterface {
    using Profile = std::map<std::string, std::string>;
    using Shards = std::set<int>;
    using Chunks = std::map<int, bufferlist>;
    using Runs = std::vector<std::pair<int, int>>;

public:
    virtual ~ErasureCodeInterface() = default;
    virtual int init(Profile &profile, std::ostream *errors) = 0;
    virtual const Profile &get_profile() const = 0;
    virtual int create_rule(const std::string &name, CrushWrapper &crush,
                            std::ostream *errors) const = 0;
    virtual unsigned get_chunk_count() const = 0;
    virtual unsigned get_data_chunk_count() const = 0;
    virtual unsigned get_coding_chunk_count() const = 0;
    virtual int get_sub_chunk_count() = 0;
    virtual unsigned get_chunk_size(unsigned stripe_bytes) const = 0;

#if REGROW_CEPH_RELEASE < 20
    virtual int minimum_to_decode(const Shards &, const Shards &, std::map<int, Runs> *) = 0;
    virtual int minimum_to_decode_with_cost(const Shards &, const std::map<int, int> &,
                                            Shards *) = 0;
    virtual int encode(const Shards &, const bufferlist &, Chunks *) = 0;
    virtual int encode_chunks(const Shards &, Chunks *) = 0;
    virtual int decode(const Shards &, const Chunks &, Chunks *, int) = 0;
    virtual int decode_chunks(const Shards &, const Chunks &, Chunks *) = 0;
    virtual const std::vector<int> &get_chunk_mapping() const = 0;
    virtual int decode_concat(const Chunks &, bufferlist *) = 0;
#else
    virtual int minimum_to_decode(const shard_id_set &, const shard_id_set &, shard_id_set &,
                                  shard_id_map<Runs> *) = 0;
    virtual int minimum_to_decode(const Shards &, const Shards &, std::map<int, Runs> *) = 0;
    virtual int minimum_to_decode_with_cost(const shard_id_set &, const shard_id_map<int> &,
                                            shard_id_set *) = 0;
    virtual int minimum_to_decode_with_cost(const Shards &, const std::map<int, int> &,
                                            Shards *) = 0;
    virtual size_t get_minimum_granularity() = 0;
    virtual int encode(const shard_id_set &, const bufferlist &, shard_id_map<bufferlist> *) = 0;
    virtual int encode(const Shards &, const bufferlist &, Chunks *) = 0;
    virtual int encode_chunks(const Shards &, Chunks *) = 0;
    virtual int encode_chunks(const shard_id_map<bufferptr> &, shard_id_map<bufferptr> &) = 0;
    virtual void encode_delta(const bufferptr &, const bufferptr &, bufferptr *) = 0;
    virtual void apply_delta(const shard_id_map<bufferptr> &, shard_id_map<bufferptr> &) = 0;
    virtual int decode(const shard_id_set &, const shard_id_map<bufferlist> &,
                       shard_id_map<bufferlist> *, int) = 0;
    virtual int decode(const Shards &, const Chunks &, Chunks *, int) = 0;
    virtual int decode_chunks(const shard_id_set &, shard_id_map<bufferptr> &,
                              shard_id_map<bufferptr> &) = 0;
    virtual int decode_chunks(const Shards &, const Chunks &, Chunks *) = 0;
    virtual const std::vector<shard_id_t> &get_chunk_mapping() const = 0;
    virtual int decode_concat(const Shards &, const Chunks &, bufferlist *) = 0;
    virtual int decode_concat(const Chunks &, bufferlist *) = 0;
    virtual uint64_t get_supported_optimizations() const = 0;

    enum {
        FLAG_EC_PLUGIN_PARTIAL_READ_OPTIMIZATION = 1,
        FLAG_EC_PLUGIN_PARTIAL_WRITE_OPTIMIZATION = 2,
        FLAG_EC_PLUGIN_ZERO_INPUT_ZERO_OUTPUT_OPTIMIZATION = 4,
        FLAG_EC_PLUGIN_PARITY_DELTA_OPTIMIZATION = 16,
        FLAG_EC_PLUGIN_REQUIRE_SUB_CHUNKS = 32,
        FLAG_EC_PLUGIN_OPTIMIZED_SUPPORTED = 64,
    };

    virtual std::string get_optimizations_flags_string() const
    {
        std::string names;
        uint64_t flags = get_supported_optimizations();
        for (const char *name : {"partialread", "partialwrite", "zeroinout", "zeropadding",
                                 "paritydelta", "requiresubchunks", "optimizedsupport"}) {
            if (flags & 1)
                names.append(names.empty() ? "" : ",").append(name);
            flags >>= 1;
        }
        return names;
    }
#endif
};

class ErasureCodePlugin {
public:
    void *library = nullptr;
    virtual ~ErasureCodePlugin() = default;
    virtual int factory(const std::string &directory, std::map<std::string, std::string> &profile,
                        std::shared_ptr<ErasureCodeInterface> *out, std::ostream *errors) = 0;
};

class ErasureCodePluginRegistry {
public:
    static ErasureCodePluginRegistry singleton;
    /// `add` and `get` need the lock that the host holds while it calls `__erasure_code_init`.
    int add(const std::string &name, ErasureCodePlugin *plugin);
    ErasureCodePlugin *get(const std::string &name);
    int factory(const std::string &name, const std::string &directory,
                std::map<std::string, std::string> &profile,
                std::shared_ptr<ErasureCodeInterface> *out, std::ostream *errors);
};

} // namespace ceph

extern "C" const char *__erasure_code_version();
extern "C" int __erasure_code_init(char *name, char *directory);
