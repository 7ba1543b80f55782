// SPDX-License-Identifier: LGPL-2.1-only
//
// Types with the layout of Ceph 20.2's sets and maps of shards, and the few methods that we use.
// Ceph's hold their own end iterators, so these must too, and cannot be copied.
#pragma once

#include <cstdint>
#include <optional>
#include <utility>
#include <vector>

struct shard_id_t {
    int8_t id = 0;
    shard_id_t() = default;
    explicit shard_id_t(int8_t shard) : id(shard) {}
    explicit operator int() const { return id; }
};

class shard_id_set {
public:
    shard_id_set() = default;
    shard_id_set(const shard_id_set &) = delete;

    bool contains(shard_id_t shard) const { return words_[shard.id / 64] >> shard.id % 64 & 1; }
    void insert(shard_id_t shard) { words_[shard.id / 64] |= uint64_t{1} << shard.id % 64; }

private:
    uint64_t words_[2] = {};
    [[maybe_unused]] struct {
        const shard_id_set *set;
        shard_id_t position;
    } end_{this, shard_id_t(INT8_MIN)};
};

template <typename Value> class shard_id_map {
public:
    explicit shard_id_map(size_t slots)
        : slots_(slots), ends_{{this, {}, shard_id_t(slots)}, {this, {}, shard_id_t(slots)}}
    {
    }
    shard_id_map(const shard_id_map &) = delete;

    size_t size() const { return size_; }
    size_t max_size() const { return slots_.size(); }
    const Value &at(shard_id_t shard) const { return slots_.at(shard.id).value(); }

    bool contains(shard_id_t shard) const
    {
        return static_cast<size_t>(shard.id) < slots_.size() && slots_[shard.id];
    }

    Value &operator[](shard_id_t shard)
    {
        std::optional<Value> &slot = slots_.at(shard.id);
        if (!slot) {
            slot.emplace();
            size_++;
        }
        return *slot;
    }

private:
    struct Iterator {
        const shard_id_map *map;
        std::optional<std::pair<const void *, const void *>> entry;
        shard_id_t position;
    };

    std::vector<std::optional<Value>> slots_;
    Iterator ends_[2];
    size_t size_ = 0;
};
