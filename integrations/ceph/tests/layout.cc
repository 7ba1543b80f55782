// SPDX-License-Identifier: LGPL-2.1-only
//
// Prints what the plugin and Ceph must agree on: each virtual method's place, and the types' layout.
// It must print the same with our declarations as with Ceph's own headers.

#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <new>

#include "host/host.h"

using ceph::bufferlist;
using ceph::bufferptr;
using host::Chunks;
using host::Profile;
using host::Shards;
using Interface = ceph::ErasureCodeInterface;

/// In the Itanium ABI, a pointer to a virtual method starts with its offset in the table.
template <typename Method> static void print_place(const char *name, Method method)
{
    size_t offset;
    std::memcpy(&offset, &method, sizeof offset);
    std::printf("%s: %zu\n", name, offset / sizeof(void *));
}

template <typename Signature, typename Class> using Method = Signature Class::*;
#define PLACE_IN(Class, name, ...)                                                                 \
    print_place(#name " " #__VA_ARGS__, static_cast<Method<__VA_ARGS__, Class>>(&Class::name))
#define PLACE(...) PLACE_IN(Interface, __VA_ARGS__)
#define VALUE(...) std::printf("%s: %zu\n", #__VA_ARGS__, static_cast<size_t>(__VA_ARGS__))

/// A new method's place is the length of the table.
template <typename Base> struct Extended : Base {
    virtual void one_more() = 0;
};

#ifdef REGROW_CEPH_HEADERS
/// Ceph's containers call this, and nothing of Ceph is linked.
void ceph::__ceph_assert_fail(const ceph::assert_data &)
{
    std::abort();
}
#endif

#if REGROW_CEPH_RELEASE >= 20
/// Prints an object's words. Padding is zero, and pointers into the object are shown as offsets.
template <typename Object, typename Make>
static void print_words(const char *name, size_t heap_words, Make make)
{
    static uintptr_t words[sizeof(Object) / sizeof(uintptr_t)];
    make(static_cast<void *>(words));
    std::printf("%s:", name);
    const auto start = reinterpret_cast<uintptr_t>(words);
    for (size_t i = 0; i < std::size(words); i++) {
        const uintptr_t word = words[i], base = i < heap_words ? words[0] : start;
        const bool is_pointer = i < heap_words || word - start < sizeof words;
        std::printf(is_pointer ? " @%zx" : " %zx", is_pointer ? word - base : word);
    }
    std::puts("");
}

static void print_tentacle()
{
    using Slices = shard_id_map<bufferptr>;
    using Lists = shard_id_map<bufferlist>;
    PLACE(minimum_to_decode,
          int(const shard_id_set &, const shard_id_set &, shard_id_set &, shard_id_map<host::Runs> *));
    PLACE(minimum_to_decode_with_cost,
          int(const shard_id_set &, const shard_id_map<int> &, shard_id_set *));
    PLACE(get_minimum_granularity, size_t());
    PLACE(encode, int(const shard_id_set &, const bufferlist &, Lists *));
    PLACE(encode_chunks, int(const Slices &, Slices &));
    PLACE(encode_delta, void(const bufferptr &, const bufferptr &, bufferptr *));
    PLACE(apply_delta, void(const Slices &, Slices &));
    PLACE(decode, int(const shard_id_set &, const Lists &, Lists *, int));
    PLACE(decode_chunks, int(const shard_id_set &, Slices &, Slices &));
    PLACE(decode_concat, int(const Shards &, const Chunks &, bufferlist *));
    PLACE(get_supported_optimizations, uint64_t() const);
    PLACE(get_optimizations_flags_string, std::string() const);

    VALUE(Interface::FLAG_EC_PLUGIN_PARTIAL_READ_OPTIMIZATION);
    VALUE(Interface::FLAG_EC_PLUGIN_PARTIAL_WRITE_OPTIMIZATION);
    VALUE(Interface::FLAG_EC_PLUGIN_ZERO_INPUT_ZERO_OUTPUT_OPTIMIZATION);
    VALUE(Interface::FLAG_EC_PLUGIN_PARITY_DELTA_OPTIMIZATION);
    VALUE(Interface::FLAG_EC_PLUGIN_REQUIRE_SUB_CHUNKS);
    VALUE(Interface::FLAG_EC_PLUGIN_OPTIMIZED_SUPPORTED);
    VALUE(sizeof(Slices));
    VALUE(sizeof(Lists));

    print_words<shard_id_set>("set", 0, [](void *place) {
        const auto set = new (place) shard_id_set;
        for (const int8_t shard : {0, 5, 64, 126})
            set->insert(shard_id_t(shard));
    });
    print_words<shard_id_map<int>>("map", 3, [](void *place) {
        const auto map = new (place) shard_id_map<int>(14);
        for (const int8_t shard : {2, 13})
            (*map)[shard_id_t(shard)] = shard;
    });
}
#endif

int main()
{
    PLACE(init, int(Profile &, std::ostream *));
    PLACE(get_profile, const Profile &() const);
    PLACE(create_rule, int(const std::string &, CrushWrapper &, std::ostream *) const);
    PLACE(get_chunk_count, unsigned() const);
    PLACE(get_data_chunk_count, unsigned() const);
    PLACE(get_coding_chunk_count, unsigned() const);
    PLACE(get_sub_chunk_count, int());
    PLACE(get_chunk_size, unsigned(unsigned) const);
    PLACE(minimum_to_decode, int(const Shards &, const Shards &, host::Reads *));
    PLACE(minimum_to_decode_with_cost, int(const Shards &, const std::map<int, int> &, Shards *));
    PLACE(encode, int(const Shards &, const bufferlist &, Chunks *));
    PLACE(encode_chunks, int(const Shards &, Chunks *));
    PLACE(decode, int(const Shards &, const Chunks &, Chunks *, int));
    PLACE(decode_chunks, int(const Shards &, const Chunks &, Chunks *));
    PLACE(get_chunk_mapping, const host::Mapping &() const);
    PLACE(decode_concat, int(const Chunks &, bufferlist *));
    PLACE_IN(Extended<Interface>, one_more, void());

    PLACE_IN(ceph::ErasureCodePlugin, factory,
             int(const std::string &, Profile &, std::shared_ptr<Interface> *, std::ostream *));
    PLACE_IN(Extended<ceph::ErasureCodePlugin>, one_more, void());
    VALUE(sizeof(Interface));
    VALUE(sizeof(ceph::ErasureCodePlugin));
    VALUE(sizeof(host::Mapping::value_type));
    VALUE(sizeof(bufferlist));
    VALUE(sizeof(bufferptr));
#if REGROW_CEPH_RELEASE >= 20
    print_tentacle();
#endif
}
