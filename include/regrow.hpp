// regrow for C++17: handles that free themselves, and errors as values.
// SPDX-License-Identifier: MIT OR Apache-2.0
//
// Each method is the function of regrow.h with the same name, which documents it. No method throws,
// but for std::bad_alloc from the strings and vectors that it returns. Codes, plans and updates can be
// copied and shared between threads; a context serves one call at a time.
#ifndef REGROW_HPP
#define REGROW_HPP

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <variant>
#include <vector>

#include "regrow.h"

namespace regrow {

struct Error {
    regrow_status status;
    std::string message;
};

/// A value or an error. Test it before you take either.
template <typename T = std::monostate> class [[nodiscard]] Result {
public:
    Result(T value) : state_(std::move(value)) {}
    Result(Error error) : state_(std::move(error)) {}

    explicit operator bool() const noexcept { return state_.index() == 0; }
    const Error &error() const { return std::get<Error>(state_); }
    T &operator*() & { return std::get<T>(state_); }
    const T &operator*() const & { return std::get<T>(state_); }
    T operator*() && { return std::get<T>(std::move(state_)); }
    T *operator->() { return &**this; }
    const T *operator->() const { return &**this; }

private:
    std::variant<T, Error> state_;
};

/// Borrowed items: a pointer and a count, or any container with data() and size().
template <typename T> struct Span {
    Span() = default;
    Span(const T *items, size_t count) : items(items), count(count) {}
    template <typename Container, typename = decltype(std::declval<const Container &>().size())>
    Span(const Container &container) : Span(container.data(), container.size())
    {
    }

    const T *items = nullptr;
    size_t count = 0;
};

/// The bytes of a container, such as a vector or a string.
template <typename Container> regrow_in in(const Container &bytes)
{
    return {reinterpret_cast<const uint8_t *>(bytes.data()), bytes.size() * sizeof *bytes.data()};
}

template <typename Container> regrow_out out(Container &bytes)
{
    return {reinterpret_cast<uint8_t *>(bytes.data()), bytes.size() * sizeof *bytes.data()};
}

inline regrow_window whole(uint64_t shard_len) { return {shard_len, 0, REGROW_TO_END}; }

namespace detail {

template <typename Struct> Struct sized()
{
    Struct value{};
    value.size = sizeof value;
    return value;
}

} // namespace detail

class Context {
public:
    /// If there is no memory for a context, calls still work, but their errors say less.
    Context() noexcept
    {
        regrow_ctx *made = nullptr;
        regrow_ctx_new(&made);
        handle_.reset(made);
    }

    regrow_ctx *get() noexcept { return handle_.get(); }

    /// Calls a function of regrow.h with this context in front of the arguments.
    template <typename Function, typename... Arguments>
    Result<> call(Function function, Arguments... arguments)
    {
        const regrow_status status = function(get(), arguments...);
        if (status == REGROW_OK)
            return std::monostate{};
        return Error{status, get() ? regrow_ctx_error(get()) : regrow_status_name(status)};
    }

    /// The same, for a function whose last argument points to its result, which starts as `value`.
    template <typename T, typename Function, typename... Arguments>
    Result<T> fetch(T value, Function function, Arguments... arguments)
    {
        if (const Result<> result = call(function, arguments..., &value); !result)
            return result.error();
        return value;
    }

private:
    struct Free {
        void operator()(regrow_ctx *ctx) const noexcept { regrow_ctx_free(ctx); }
    };
    std::unique_ptr<regrow_ctx, Free> handle_;
};

namespace detail {

template <typename Raw, void (*Free)(Raw *)> class Handle {
public:
    using Pointer = Raw *;
    /// Takes over a handle from regrow.h.
    explicit Handle(Raw *raw) : handle_(raw, Free) {}
    const Raw *get() const noexcept { return handle_.get(); }

private:
    std::shared_ptr<Raw> handle_;
};

template <typename T, typename Function, typename... Arguments>
Result<T> make(Context &context, Function function, Arguments... arguments)
{
    const auto raw = context.fetch(typename T::Pointer{}, function, arguments...);
    if (!raw)
        return raw.error();
    return T(*raw);
}

template <typename Function, typename... Arguments>
Result<std::vector<regrow_range>> ranges(Context &context, Function function, Arguments... arguments)
{
    auto total = context.fetch(size_t{}, function, arguments..., size_t{}, nullptr, size_t{});
    std::vector<regrow_range> list(total ? *total : 0);
    total = context.fetch(size_t{}, function, arguments..., size_t{}, list.data(), list.size());
    if (!total)
        return total.error();
    return list;
}

template <typename Function, typename... Arguments>
Result<std::vector<uint8_t>> exported(Context &context, Function function, Arguments... arguments)
{
    auto len = context.fetch(size_t{}, function, arguments..., regrow_out{});
    std::vector<uint8_t> bytes(len ? *len : 0);
    len = context.fetch(size_t{}, function, arguments..., out(bytes));
    if (!len)
        return len.error();
    return bytes;
}

} // namespace detail

/// As regrow_request.
struct Request {
    explicit Request(std::vector<uint32_t> lost = {}) : lost(std::move(lost)) {}

    std::vector<uint32_t> lost, unavailable;
    uint64_t flags = 0;
    regrow_strategy strategy = REGROW_STRATEGY_ANY;
    std::vector<regrow_cost> costs;
    uint64_t cost_shard_len = 0, first_sub_chunk = 0, sub_chunk_count = 0;
};

class Plan : public detail::Handle<regrow_plan, regrow_plan_free> {
public:
    using Handle::Handle;

    static Result<Plan> from_bytes(Context &context, regrow_in bytes)
    {
        return detail::make<Plan>(context, regrow_plan_import, bytes);
    }

    /// The whole plan for from_bytes, or only the part of the helper that holds `shard`.
    Result<std::vector<uint8_t>> to_bytes(Context &context, std::optional<uint32_t> shard = {}) const
    {
        return shard ? detail::exported(context, regrow_plan_export_helper, get(), *shard)
                     : detail::exported(context, regrow_plan_export, get());
    }

    uint64_t id() const noexcept { return regrow_plan_id(get()); }
    regrow_strategy strategy() const noexcept { return regrow_plan_strategy(get()); }
    size_t helper_count() const noexcept { return regrow_plan_helper_count(get()); }

    Result<regrow_plan_info> info(Context &context, regrow_window window = {}) const
    {
        return context.fetch(detail::sized<regrow_plan_info>(), regrow_plan_get_info, get(), &window);
    }

    Result<uint32_t> lost(Context &context, size_t index) const
    {
        return context.fetch(uint32_t{}, regrow_plan_lost, get(), index);
    }

    Result<regrow_helper_info> helper(Context &context, size_t index, regrow_window window) const
    {
        return context.fetch(detail::sized<regrow_helper_info>(), regrow_plan_helper, get(), index,
                             &window);
    }

    Result<std::vector<regrow_range>> ranges(Context &context, uint32_t shard,
                                             regrow_window window) const
    {
        return detail::ranges(context, regrow_plan_ranges, get(), shard, &window);
    }

    Result<> helper_compute(Context &context, uint32_t shard, regrow_window window, regrow_in read,
                            regrow_out payload) const
    {
        return context.call(regrow_helper_compute, get(), shard, &window, read, payload);
    }

    Result<> rebuild(Context &context, regrow_window window, Span<regrow_in> payloads,
                     Span<regrow_out> lost) const
    {
        return context.call(regrow_rebuild, get(), &window, payloads.items, payloads.count,
                            lost.items, lost.count);
    }

    /// The value says whether the payloads agree.
    Result<bool> check(Context &context, regrow_window window, Span<regrow_in> payloads) const
    {
        const auto consistent = context.fetch(uint32_t{}, regrow_plan_check, get(), &window,
                                              payloads.items, payloads.count);
        if (!consistent)
            return consistent.error();
        return *consistent != 0;
    }

    Result<> sum_start(Context &context, regrow_window window, regrow_out sum) const
    {
        return context.call(regrow_sum_start, get(), &window, sum);
    }

    Result<> sum_add(Context &context, regrow_window window, uint32_t shard, regrow_in payload,
                     regrow_out sum) const
    {
        return context.call(regrow_sum_add, get(), &window, shard, payload, sum);
    }

    Result<> sum_merge(Context &context, regrow_window window, regrow_in other, regrow_out sum) const
    {
        return context.call(regrow_sum_merge, get(), &window, other, sum);
    }

    Result<> sum_finish(Context &context, regrow_window window, regrow_in sum,
                        Span<regrow_out> lost) const
    {
        return context.call(regrow_sum_finish, get(), &window, sum, lost.items, lost.count);
    }
};

class Update : public detail::Handle<regrow_update, regrow_update_free> {
public:
    using Handle::Handle;

    Result<std::vector<regrow_range>> ranges(Context &context, uint32_t shard) const
    {
        return detail::ranges(context, regrow_update_ranges, get(), shard);
    }

    Result<> apply(Context &context, regrow_in old_data, regrow_in new_data,
                   Span<regrow_out> parity) const
    {
        return context.call(regrow_update_apply, get(), old_data, new_data, parity.items,
                            parity.count);
    }
};

class Code : public detail::Handle<regrow_code, regrow_code_free> {
public:
    using Handle::Handle;

    static Result<Code> open(Context &context, const std::string &profile)
    {
        if (profile.find('\0') != std::string::npos)
            return Error{REGROW_BAD_PROFILE, "the profile holds a NUL character"};
        return detail::make<Code>(context, regrow_code_new, profile.c_str());
    }

    std::string profile() const { return regrow_code_profile(get()); }

    regrow_code_info info() const noexcept
    {
        auto info = detail::sized<regrow_code_info>();
        regrow_code_get_info(nullptr, get(), &info);
        return info;
    }

    Result<> encode(Context &context, Span<regrow_in> data, Span<regrow_out> parity) const
    {
        return context.call(regrow_encode, get(), data.items, data.count, parity.items, parity.count);
    }

    Result<> decode(Context &context, Span<regrow_in> have, Span<regrow_out> want) const
    {
        if (have.count != want.count)
            return Error{REGROW_INVALID_ARGUMENT, "have has " + std::to_string(have.count) +
                                                      " entries, but want has " +
                                                      std::to_string(want.count)};
        return context.call(regrow_decode, get(), have.items, want.items, have.count);
    }

    Result<regrow_verdict> verify(Context &context, Span<regrow_in> have) const
    {
        return context.fetch(detail::sized<regrow_verdict>(), regrow_verify, get(), have.items,
                             have.count);
    }

    Result<Plan> plan(Context &context, const Request &request) const
    {
        auto raw = detail::sized<regrow_request>();
        raw.lost = request.lost.data();
        raw.lost_count = request.lost.size();
        raw.unavailable = request.unavailable.data();
        raw.unavailable_count = request.unavailable.size();
        raw.flags = request.flags;
        raw.strategy = request.strategy;
        raw.costs = request.costs.data();
        raw.cost_count = request.costs.size();
        raw.cost_shard_len = request.cost_shard_len;
        raw.first_sub_chunk = request.first_sub_chunk;
        raw.sub_chunk_count = request.sub_chunk_count;
        return detail::make<Plan>(context, regrow_plan_new, get(), &raw);
    }

    Result<Update> update(Context &context, uint32_t shard, uint64_t shard_len,
                          regrow_range range) const
    {
        return detail::make<Update>(context, regrow_update_new, get(), shard, shard_len, range);
    }

    Result<std::vector<regrow_part>> parts(Context &context, uint64_t shard_len,
                                           regrow_range range) const
    {
        std::vector<regrow_part> list(REGROW_MAX_PARTS);
        const auto count =
            context.fetch(size_t{}, regrow_code_parts, get(), shard_len, range, list.data());
        if (!count)
            return count.error();
        list.resize(*count);
        return list;
    }
};

class Advice : public detail::Handle<regrow_advice, regrow_advice_free> {
public:
    using Handle::Handle;

    /// There is no need to set the query's `size`.
    static Result<Advice> ask(Context &context, regrow_query query)
    {
        query.size = sizeof query;
        return detail::make<Advice>(context, regrow_advice_new, &query);
    }

    size_t count() const noexcept { return regrow_advice_count(get()); }

    /// The entry's profile lasts as long as this list.
    Result<regrow_advice_info> at(Context &context, size_t index) const
    {
        return context.fetch(detail::sized<regrow_advice_info>(), regrow_advice_get, get(), index);
    }
};

} // namespace regrow

#endif
