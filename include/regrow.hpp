// regrow for C++17: handles that free themselves, and errors as values.
// SPDX-License-Identifier: MIT OR Apache-2.0
//
// Each method is the function of regrow.h with the same name, which documents it. No method throws,
// but for std::bad_alloc from the strings and vectors that it makes. Codes, plans, updates and reads
// can be copied and shared between threads; a context, a cache or a job serves one call at a time.
#ifndef REGROW_HPP
#define REGROW_HPP

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <type_traits>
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

    explicit operator bool() const & noexcept { return state_.index() == 0; }
    explicit operator bool() const && noexcept
    {
        static_assert(!std::is_same_v<T, bool>, "this tests the status, and drops the answer");
        return state_.index() == 0;
    }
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

/// An empty container's data() need not be NULL, as the library asks of an empty list.
template <typename T> const T *items(const std::vector<T> &list)
{
    return list.empty() ? nullptr : list.data();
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

    uint64_t trim(uint64_t keep = 0) noexcept { return regrow_ctx_trim(get(), keep); }

    Result<> tune(const std::string &tuning) { return call(regrow_ctx_tune, tuning.c_str()); }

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

inline Error unequal(const std::string &first, size_t count, const char *second, size_t other)
{
    return {REGROW_INVALID_ARGUMENT, first + " has " + std::to_string(count) + " entries, but " +
                                         second + " has " + std::to_string(other)};
}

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
    uint64_t cost_shard_len = 0, first_sub_chunk = 0, sub_chunk_count = 0, read_alignment = 0;
    std::vector<uint32_t> sites;
    /// The site that rebuilds. If it is unset, the plan chooses the best.
    std::optional<uint64_t> at;
    std::vector<uint64_t> busy;

    /// It points into this request's lists.
    regrow_request raw() const noexcept
    {
        auto made = detail::sized<regrow_request>();
        made.lost = detail::items(lost);
        made.lost_count = lost.size();
        made.unavailable = unavailable.data();
        made.unavailable_count = unavailable.size();
        made.flags = flags;
        made.strategy = strategy;
        made.costs = detail::items(costs);
        made.cost_count = costs.size();
        made.cost_shard_len = cost_shard_len;
        made.first_sub_chunk = first_sub_chunk;
        made.sub_chunk_count = sub_chunk_count;
        made.read_alignment = read_alignment;
        made.sites = detail::items(sites);
        made.site_count = sites.size();
        // Without sites, the library takes 0 for unset, and refuses any other site.
        made.at = at == 0u && sites.empty() ? 1 : at.value_or(REGROW_BEST_SITE);
        made.busy = detail::items(busy);
        made.busy_count = busy.size();
        return made;
    }
};

class Plan : public detail::Handle<regrow_plan, regrow_plan_free> {
public:
    using Handle::Handle;

    static Result<Plan> from_bytes(Context &context, regrow_in bytes)
    {
        return detail::make<Plan>(context, regrow_plan_import, bytes);
    }

    /// The whole plan for from_bytes, or only the part of the helper that holds `shard` and its site.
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

    struct Kept {
        uint32_t shard;
        uint64_t bytes;
    };

    size_t kept_count() const noexcept { return regrow_plan_kept_count(get()); }

    Result<Kept> kept(Context &context, size_t index, regrow_window window) const
    {
        uint32_t shard = 0;
        const auto bytes = context.fetch(uint64_t{}, regrow_plan_kept, get(), index, &window, &shard);
        if (!bytes)
            return bytes.error();
        return Kept{shard, *bytes};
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

    /// As helper_compute, but from all of the helper's shard, of which it touches only the ranges.
    Result<> payload(Context &context, uint32_t shard, regrow_window window, regrow_in whole_shard,
                     regrow_out payload) const
    {
        const regrow_segment from{const_cast<uint8_t *>(whole_shard.ptr), whole_shard.len};
        const regrow_segment to{payload.ptr, payload.len};
        auto input = detail::sized<regrow_operand>(), output = input;
        input.segments = &from;
        output.segments = &to;
        input.segment_count = output.segment_count = 1;
        input.flags = REGROW_OPERAND_WHOLE;

        auto job = detail::sized<regrow_job>();
        job.task = REGROW_TASK_HELPER;
        job.plan = get();
        job.shard = shard;
        job.window = window;
        job.inputs = &input;
        job.outputs = &output;
        job.input_count = job.output_count = 1;
        return context.call(regrow_run, &job);
    }

    size_t site_count() const noexcept { return regrow_plan_site_count(get()); }

    Result<regrow_site_info> site(Context &context, size_t index, regrow_window window) const
    {
        return context.fetch(detail::sized<regrow_site_info>(), regrow_plan_site, get(), index, &window);
    }

    Result<> site_compute(Context &context, uint64_t site, regrow_window window, Span<regrow_in> reads,
                          regrow_out payload) const
    {
        if (site > UINT32_MAX)
            return Error{REGROW_INVALID_ARGUMENT, "site " + std::to_string(site) + " is out of range"};
        return context.call(regrow_site_compute, get(), static_cast<uint32_t>(site), &window,
                            reads.items, reads.count, payload);
    }

    /// As site_compute, but from whole shards, of which it touches only the ranges. It allocates.
    Result<> site_payload(Context &context, uint64_t site, regrow_window window,
                          Span<regrow_in> whole_shards, regrow_out payload) const;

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

    /// As regrow_sum_start_tagged.
    Result<> sum_start(Context &context, regrow_window window, regrow_out sum, uint64_t tag = 0) const
    {
        return context.call(regrow_sum_start_tagged, get(), &window, tag, sum);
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

    Result<> compute(Context &context, regrow_in old_data, regrow_in new_data,
                     Span<regrow_in> old_parity, Span<regrow_out> new_parity) const
    {
        if (old_parity.count != new_parity.count)
            return detail::unequal("old_parity", old_parity.count, "new_parity", new_parity.count);
        return context.call(regrow_update_compute, get(), old_data, new_data, old_parity.items,
                            new_parity.items, new_parity.count);
    }

    Result<> apply(Context &context, regrow_in old_data, regrow_in new_data,
                   Span<regrow_out> parity) const
    {
        return context.call(regrow_update_apply, get(), old_data, new_data, parity.items,
                            parity.count);
    }
};

class Code;

/// It can be moved, but not copied.
class Cache {
public:
    /// If there is no memory for a cache, its plans and reads are made anew.
    explicit Cache(uint64_t limit_bytes) noexcept
    {
        regrow_cache *made = nullptr;
        regrow_cache_new(nullptr, limit_bytes, &made);
        handle_.reset(made);
    }

    regrow_cache *get() noexcept { return handle_.get(); }

    Result<Plan> plan(Context &context, const Code &code, const Request &request);

    regrow_cache_info info() const noexcept
    {
        auto info = detail::sized<regrow_cache_info>();
        regrow_cache_get_info(nullptr, handle_.get(), &info);
        return info;
    }

private:
    struct Free {
        void operator()(regrow_cache *cache) const noexcept { regrow_cache_free(cache); }
    };
    std::unique_ptr<regrow_cache, Free> handle_;
};

class Read : public detail::Handle<regrow_read, regrow_read_free> {
public:
    using Handle::Handle;

    struct Part {
        Plan plan;
        regrow_window window;
    };

    regrow_read_info info() const noexcept
    {
        auto info = detail::sized<regrow_read_info>();
        regrow_read_get_info(nullptr, get(), &info);
        return info;
    }

    Result<Part> part(Context &context, size_t index) const
    {
        regrow_window window{};
        const auto plan = detail::make<Plan>(context, regrow_read_part, get(), index, &window);
        if (!plan)
            return plan.error();
        return Part{*plan, window};
    }

    Result<> rebuild(Context &context, Span<regrow_in> payloads, Span<regrow_out> lost) const
    {
        return context.call(regrow_read_rebuild, get(), payloads.items, payloads.count, lost.items,
                            lost.count);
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
            return detail::unequal("have", have.count, "want", want.count);
        return context.call(regrow_decode, get(), have.items, want.items, have.count);
    }

    Result<regrow_verdict> verify(Context &context, Span<regrow_in> have) const
    {
        return context.fetch(detail::sized<regrow_verdict>(), regrow_verify, get(), have.items,
                             have.count);
    }

    /// As regrow_code_aligned_shard_len.
    Result<uint64_t> shard_len(Context &context, uint64_t object_len, uint64_t block_len = 1) const
    {
        return context.fetch(uint64_t{}, regrow_code_aligned_shard_len, get(), object_len, block_len);
    }

    Result<> split(Context &context, regrow_in object, Span<regrow_out> shards) const
    {
        return context.call(regrow_split, get(), object, shards.items, shards.count);
    }

    Result<> join(Context &context, Span<regrow_in> have, regrow_out object) const
    {
        return context.call(regrow_join, get(), have.items, have.count, object);
    }

    Result<Plan> plan(Context &context, const Request &request) const
    {
        const regrow_request raw = request.raw();
        return detail::make<Plan>(context, regrow_plan_new, get(), &raw);
    }

    Result<Plan> amend(Context &context, const Plan &earlier, Span<uint32_t> arrived,
                       const Request &request) const
    {
        const regrow_request raw = request.raw();
        return detail::make<Plan>(context, regrow_plan_amend, get(), earlier.get(), arrived.items,
                                  arrived.count, &raw);
    }

    Result<Read> read(Context &context, Cache &cache, const Request &request, uint64_t shard_len,
                      regrow_range range) const
    {
        const regrow_request raw = request.raw();
        return detail::make<Read>(context, regrow_read_new, get(), cache.get(), &raw, shard_len, range);
    }

    Result<Update> update(Context &context, uint32_t shard, uint64_t shard_len,
                          regrow_range range) const
    {
        return detail::make<Update>(context, regrow_update_new, get(), shard, shard_len, range);
    }
};

inline Result<Plan> Cache::plan(Context &context, const Code &code, const Request &request)
{
    if (!get())
        return code.plan(context, request);
    const regrow_request raw = request.raw();
    return detail::make<Plan>(context, regrow_cache_plan, get(), code.get(), &raw);
}

/// As regrow_operand. It owns its list of segments, and borrows their bytes and the checksums.
template <typename Segment> struct Operand {
    /// An absent shard, until it gets segments or REGROW_OPERAND_SHORT.
    Operand() = default;
    Operand(Segment bytes, uint64_t flags = 0) : segments{bytes}, flags(flags) {}
    Operand(std::vector<Segment> segments, uint64_t flags = 0)
        : segments(std::move(segments)), flags(flags)
    {
    }

    std::vector<Segment> segments;
    uint64_t flags = 0, stride = 0;
    uint32_t *checksums = nullptr;
    size_t checksum_count = 0;
};

using Input = Operand<regrow_in>;
using Output = Operand<regrow_out>;

/// As regrow_job. It may be changed and run again, which with a warm context allocates nothing.
class Job {
public:
    using Subject = std::variant<Code, Plan, Update>;

    Job(regrow_task task, Subject subject, regrow_window window = {})
        : task(task), subject(std::move(subject)), window(window)
    {
    }

    regrow_task task;
    /// The code, plan or update that the task needs.
    Subject subject;
    regrow_window window;
    uint32_t shard = 0;
    uint64_t stripe_count = 1, checksum_len = 0, object_len = 0, tag = 0, seed = 0, site = 0;
    regrow_caching caching = REGROW_CACHING_AUTO;
    std::vector<Input> inputs;
    std::vector<Output> outputs;
    /// Set when a run fails with REGROW_BAD_CHECKSUM.
    regrow_mismatch mismatch{};

    /// The value is the verdict of REGROW_TASK_VERIFY or REGROW_TASK_CHECK, and else says nothing.
    Result<regrow_verdict> run(Context &context)
    {
        auto verdict = detail::sized<regrow_verdict>();
        regrow_job job = raw();
        if (task == REGROW_TASK_VERIFY || task == REGROW_TASK_CHECK)
            job.verdict = &verdict;
        if (const Result<> result = context.call(regrow_run, &job); !result)
            return result.error();
        return verdict;
    }

    /// Runs one of those two tasks, and gives the verdict on each stripe.
    Result<std::vector<regrow_verdict>> verdicts(Context &context)
    {
        // A wrong stripe_count is refused before it is taken for a length.
        if (const auto fits = scratch(context); !fits)
            return fits.error();
        std::vector found(stripe_count ? stripe_count : 1, detail::sized<regrow_verdict>());
        regrow_job job = raw();
        job.verdict = found.data();
        job.verdict_count = found.size();
        if (const Result<> result = context.call(regrow_run, &job); !result)
            return result.error();
        return found;
    }

    Result<uint64_t> scratch(Context &context)
    {
        const regrow_job job = raw();
        return context.fetch(uint64_t{}, regrow_job_scratch, &job);
    }

private:
    template <typename T> auto handle() const
    {
        const T *held = std::get_if<T>(&subject);
        return held ? held->get() : nullptr;
    }

    template <typename Segment> void append(const std::vector<Operand<Segment>> &operands)
    {
        static_assert(sizeof(Segment) == sizeof(regrow_segment));
        for (const Operand<Segment> &operand : operands) {
            auto &raw = operands_.emplace_back(detail::sized<regrow_operand>());
            raw.segments = reinterpret_cast<const regrow_segment *>(detail::items(operand.segments));
            raw.segment_count = operand.segments.size();
            raw.flags = operand.flags;
            raw.stride = operand.stride;
            raw.checksums = operand.checksums;
            raw.checksum_count = operand.checksum_count;
        }
    }

    regrow_job raw()
    {
        operands_.clear();
        append(inputs);
        append(outputs);
        auto job = detail::sized<regrow_job>();
        job.task = task;
        job.shard = shard;
        job.code = handle<Code>();
        job.plan = handle<Plan>();
        job.update = handle<Update>();
        job.window = window;
        job.stripe_count = stripe_count;
        job.inputs = operands_.data();
        job.input_count = inputs.size();
        job.outputs = operands_.data() + inputs.size();
        job.output_count = outputs.size();
        job.checksum_len = checksum_len;
        job.caching = caching;
        job.object_len = object_len;
        job.tag = tag;
        job.seed = seed;
        job.site = site;
        for (const Input &input : inputs)
            if (input.flags & REGROW_OPERAND_COMPARE_CHECKSUMS)
                job.mismatch = &mismatch;
        return job;
    }

    std::vector<regrow_operand> operands_;
};

inline Result<> Plan::site_payload(Context &context, uint64_t site, regrow_window window,
                                   Span<regrow_in> whole_shards, regrow_out payload) const
{
    Job job(REGROW_TASK_SITE, *this, window);
    job.site = site;
    job.inputs.resize(whole_shards.count);
    job.outputs = {payload};
    for (size_t i = 0; i < helper_count(); i++) {
        const auto info = helper(context, i, window);
        if (!info)
            return info.error();
        if (info->site == site && info->shard < whole_shards.count)
            job.inputs[info->shard] = {whole_shards.items[info->shard], REGROW_OPERAND_WHOLE};
    }
    if (const auto done = job.run(context); !done)
        return done.error();
    return std::monostate{};
}

class Advice : public detail::Handle<regrow_advice, regrow_advice_free> {
public:
    using Handle::Handle;

    /// There is no need to set the query's `size`.
    static Result<Advice> recommend(Context &context, regrow_query query)
    {
        query.size = sizeof query;
        return detail::make<Advice>(context, regrow_advice_recommend, &query);
    }

    std::string reason() const { return regrow_advice_reason(get()); }
    size_t count() const noexcept { return regrow_advice_count(get()); }

    /// The entry's strings last as long as this list.
    Result<regrow_advice_info> at(Context &context, size_t index) const
    {
        return context.fetch(detail::sized<regrow_advice_info>(), regrow_advice_get, get(), index);
    }
};

} // namespace regrow

#endif
