// Every method of regrow.hpp, on one small stripe.

#include <algorithm>
#include <array>
#include <cstdio>
#include <cstdlib>

#include <regrow.hpp>

#define CHECK(condition)                                                                           \
    ((condition) ? (void)0                                                                         \
                 : (std::fprintf(stderr, "line %d: %s is false\n", __LINE__, #condition),          \
                    std::exit(EXIT_FAILURE)))

using Bytes = std::vector<uint8_t>;
using regrow::in, regrow::out;

constexpr size_t SHARD_BYTES = 400;

static std::vector<regrow_in> inputs(const std::vector<Bytes> &buffers)
{
    std::vector<regrow_in> list;
    for (const Bytes &buffer : buffers)
        list.push_back(in(buffer));
    return list;
}

static Bytes joined(const Bytes &shard, const std::vector<regrow_range> &ranges)
{
    Bytes bytes;
    for (const regrow_range &range : ranges)
        bytes.insert(bytes.end(), &shard[range.offset], shard.data() + range.offset + range.len);
    return bytes;
}

/// Each helper works from its own part of the plan. Checks the rebuild, and the same through sums.
static std::vector<Bytes> repair(regrow::Context &context, const regrow::Plan &plan,
                                 const std::vector<Bytes> &shards, regrow_window window)
{
    const regrow_plan_info info = *plan.info(context, window);
    std::vector<Bytes> payloads, sums(2, Bytes(info.sum_bytes));
    CHECK(plan.sum_start(context, window, out(sums[0])) && plan.sum_start(context, window, out(sums[1])));
    for (size_t i = 0; i < plan.helper_count(); i++) {
        const regrow_helper_info helper = *plan.helper(context, i, window);
        const auto part = regrow::Plan::from_bytes(context, in(*plan.to_bytes(context, helper.shard)));
        const Bytes read = joined(shards[helper.shard], *part->ranges(context, helper.shard, window));
        Bytes &payload = payloads.emplace_back(helper.send_bytes);
        CHECK(part->helper_compute(context, helper.shard, window, in(read), out(payload)));
        CHECK(plan.sum_add(context, window, helper.shard, in(payload), out(sums[i % 2])));
    }
    const uint32_t lost = *plan.lost(context, 0);
    Bytes rebuilt(info.output_bytes), summed(info.output_bytes);
    CHECK(plan.rebuild(context, window, inputs(payloads), std::array{out(rebuilt)}));
    CHECK(plan.sum_merge(context, window, in(sums[1]), out(sums[0])));
    CHECK(plan.sum_finish(context, window, in(sums[0]), std::array{out(summed)}));
    CHECK(rebuilt == joined(shards[lost], *plan.ranges(context, lost, window)) && summed == rebuilt);
    return payloads;
}

int main()
{
    regrow::Context context;
    const auto refused = regrow::Code::open(context, "rs k=2 m=0");
    CHECK(!refused && refused.error().status == REGROW_BAD_PROFILE);
    CHECK(refused.error().message.find("m=0") != std::string::npos);

    const regrow::Code code = *regrow::Code::open(context, "product-matrix k=3 m=3 d=4");
    CHECK(code.info().sub_chunks == 2 && code.profile().find("form=") != std::string::npos);
    std::vector<Bytes> shards(6, Bytes(SHARD_BYTES));
    for (Bytes &shard : shards)
        std::generate(shard.begin(), shard.end(), std::rand);
    const std::array parity{out(shards[3]), out(shards[4]), out(shards[5])};
    CHECK(code.encode(context, {inputs(shards).data(), 3}, parity));

    regrow::Request request({4});
    request.flags = REGROW_PLAN_SPARE_HELPER;
    const regrow::Plan plan = *code.plan(context, request);
    CHECK(plan.strategy() == REGROW_STRATEGY_REGENERATING);
    CHECK(regrow::Plan::from_bytes(context, in(*plan.to_bytes(context)))->id() == plan.id());
    const regrow_window whole = regrow::whole(SHARD_BYTES);
    std::vector<Bytes> payloads = repair(context, plan, shards, whole);
    CHECK(*plan.check(context, whole, inputs(payloads)));
    payloads[0][0] ^= 1;
    CHECK(!*plan.check(context, whole, inputs(payloads)));
    CHECK(plan.ranges(context, 6, whole).error().status == REGROW_INVALID_ARGUMENT);

    const std::vector<regrow_part> parts = *code.parts(context, SHARD_BYTES, {190, 30});
    CHECK(parts.size() == 2);
    for (const regrow_part &part : parts) {
        request.first_sub_chunk = part.first_sub_chunk;
        request.sub_chunk_count = part.sub_chunk_count;
        repair(context, *code.plan(context, request), shards, part.window);
    }

    const regrow::Update update = *code.update(context, 0, SHARD_BYTES, {0, SHARD_BYTES});
    CHECK(update.ranges(context, 3)->at(0).len == SHARD_BYTES);
    const Bytes old = std::exchange(shards[0], Bytes(SHARD_BYTES, 7));
    CHECK(code.verify(context, inputs(shards))->corrupt_count == 1);
    CHECK(update.apply(context, in(old), in(shards[0]), parity));
    CHECK(code.verify(context, inputs(shards))->consistent);

    Bytes decoded(SHARD_BYTES);
    std::vector<regrow_in> have = inputs(shards);
    std::array<regrow_out, 6> want{out(decoded)};
    have[0] = {};
    CHECK(code.decode(context, have, want) && decoded == shards[0]);
    CHECK(!code.decode(context, have, parity));

    regrow_query query{};
    query.data_shards = query.parity_shards = 2;
    const regrow::Advice advice = *regrow::Advice::ask(context, query);
    CHECK(regrow::Code::open(context, advice.at(context, advice.count() - 1)->profile));
    CHECK(!advice.at(context, advice.count()));
}
