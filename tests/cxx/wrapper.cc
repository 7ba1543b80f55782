// Every method of regrow.hpp, on small stripes.

#include <algorithm>
#include <array>
#include <cstdio>
#include <cstdlib>
#include <new>

#include <regrow.hpp>

#define CHECK(condition)                                                                           \
    ((condition) ? (void)0                                                                         \
                 : (std::fprintf(stderr, "line %d: %s is false\n", __LINE__, #condition),          \
                    std::exit(EXIT_FAILURE)))

using Bytes = std::vector<uint8_t>;
using regrow::in, regrow::out;

constexpr size_t SHARD_BYTES = 400;

static size_t allocations = 0;

// Were these inlined, GCC would warn that free does not match new.
[[gnu::noinline]] void *operator new(size_t bytes)
{
    allocations++;
    void *memory = std::malloc(bytes + !bytes);
    CHECK(memory);
    return memory;
}

[[gnu::noinline]] void operator delete(void *memory) noexcept { std::free(memory); }
[[gnu::noinline]] void operator delete(void *memory, size_t) noexcept { std::free(memory); }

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
        Bytes direct(helper.send_bytes);
        CHECK(part->payload(context, helper.shard, window, in(shards[helper.shard]), out(direct)));
        CHECK(direct == payload);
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

static uint32_t crc32c(const uint8_t *bytes, size_t len)
{
    uint32_t crc = ~0u;
    for (size_t i = 0; i < len; i++) {
        crc ^= bytes[i];
        for (int bit = 0; bit < 8; bit++)
            crc = crc >> 1 ^ (crc & 1 ? 0x82f63b78 : 0);
    }
    return ~crc;
}

/// A buffer in three uneven segments, one of them empty.
template <typename Segment> static regrow::Operand<Segment> cut(Segment bytes, uint64_t flags = 0)
{
    return {std::vector<Segment>{{bytes.ptr, 3}, {}, {bytes.ptr + 3, bytes.len - 3}}, flags};
}

static std::vector<regrow::Input> cut_inputs(const std::vector<Bytes> &buffers, size_t count)
{
    std::vector<regrow::Input> list;
    for (size_t i = 0; i < count; i++)
        list.push_back(cut(in(buffers[i])));
    return list;
}

static regrow_verdict run(regrow::Context &context, regrow::Job job, regrow_task task,
                          std::vector<regrow::Input> inputs, std::vector<regrow::Output> outputs)
{
    job.task = task;
    job.inputs = std::move(inputs);
    job.outputs = std::move(outputs);
    const auto verdict = job.run(context);
    if (!verdict)
        std::fprintf(stderr, "task %u: %s\n", task, verdict.error().message.c_str());
    CHECK(verdict);
    return *verdict;
}

/// Every task of a code, on the 3 + 3 shards of `object`.
static void code_jobs(regrow::Context &context, const regrow::Code &code, const Bytes &object,
                      const std::vector<Bytes> &shards)
{
    regrow::Job job(REGROW_TASK_ENCODE, code, regrow::whole(SHARD_BYTES));
    std::vector<Bytes> made(6, Bytes(SHARD_BYTES));
    const std::vector parity{cut(out(made[3])), cut(out(made[4])), cut(out(made[5]))};
    for (job.shard = 0; job.shard < 3; job.shard++)
        run(context, job, REGROW_TASK_ENCODE_SHARD, {in(shards[job.shard])}, parity);
    auto have = cut_inputs(shards, 6);
    have[0] = have[1] = have[2] = {};
    run(context, job, REGROW_TASK_DECODE, have, {out(made[0]), out(made[1]), out(made[2]), {}, {}, {}});
    CHECK(made == shards);

    Bytes back(object.size()), last(SHARD_BYTES);
    run(context, job, REGROW_TASK_JOIN, have, {cut(out(back))});
    run(context, job, REGROW_TASK_SPLIT, {cut(in(object))}, {{}, {}, {}, parity[0], parity[1], out(last)});
    CHECK(back == object && last == shards[5]);

    // The object ends in the last data shard, which is given without its padding.
    Bytes third(SHARD_BYTES);
    std::array<uint32_t, 2> checksums{};
    job.inputs = cut_inputs(shards, 2);
    job.inputs.push_back(cut(regrow_in{shards[2].data(), object.size() % SHARD_BYTES}, REGROW_OPERAND_SHORT));
    job.outputs = {parity[0], parity[1], out(third)};
    job.outputs[0].checksums = checksums.data();
    job.outputs[0].checksum_count = checksums.size();
    job.checksum_len = 300;
    job.caching = REGROW_CACHING_BYPASS;
    CHECK(context.tune("kernel=portable") && context.tune(""));
    CHECK(context.tune("block=100").error().message.find("power of 2") != std::string::npos);
    CHECK(context.trim() == 0);
    const uint64_t needed = *job.scratch(context);
    CHECK(third == Bytes(SHARD_BYTES) && job.run(context));
    CHECK(third == shards[5]);
    CHECK(crc32c(reinterpret_cast<const uint8_t *>("123456789"), 9) == 0xe3069283);
    CHECK(checksums[0] == crc32c(&shards[3][0], 300) && checksums[1] == crc32c(&shards[3][300], 100));
    const size_t before = allocations;
    CHECK(job.run(context) && before > 0 && allocations == before);
    CHECK(needed > 0 && context.trim(UINT64_MAX) >= needed && context.trim() == 0);

    Bytes untouched(SHARD_BYTES);
    job.outputs = {out(untouched), parity[1], regrow_out{third.data(), 77}};
    CHECK(job.run(context).error().status == REGROW_BAD_LENGTH);
    job.outputs[2] = out(untouched);
    CHECK(job.run(context).error().message.find("overlap") != std::string::npos);
    job.task = REGROW_TASK_REBUILD;
    CHECK(job.run(context).error().message.find("plan") != std::string::npos);
    CHECK(untouched == Bytes(SHARD_BYTES));

    // Four copies of the stripe lie end to end, and the third has a damaged shard.
    Bytes stripes;
    for (size_t i = 0; i < 4 * 6; i++)
        stripes.insert(stripes.end(), shards[i % 6].begin(), shards[i % 6].end());
    stripes[(2 * 6 + 4) * SHARD_BYTES] ^= 1;
    for (size_t i = 0; i < 6; i++) {
        have[i] = regrow_in{&stripes[i * SHARD_BYTES], stripes.size() - i * SHARD_BYTES};
        have[i].stride = 6 * SHARD_BYTES;
    }
    job.stripe_count = 4;
    const regrow_verdict verdict = run(context, job, REGROW_TASK_VERIFY, have, {});
    CHECK(!verdict.consistent && verdict.stripe == 2 && verdict.corrupt[0] == 4);
    stripes[(3 * 6 + 1) * SHARD_BYTES] ^= 1;
    job.task = REGROW_TASK_VERIFY, job.inputs = have, job.outputs.clear();
    const std::vector<regrow_verdict> verdicts = *job.verdicts(context);
    CHECK(verdicts.size() == 4 && verdicts[1].consistent && verdicts[3].corrupt[0] == 1);

    job.stripe_count = 1, job.inputs = cut_inputs(shards, 6);
    job.inputs[3].flags = REGROW_OPERAND_COMPARE_CHECKSUMS;
    job.inputs[3].checksums = checksums.data();
    job.inputs[3].checksum_count = checksums.size();
    CHECK(job.run(context)->consistent);
    checksums[1] ^= 1;
    CHECK(job.run(context).error().status == REGROW_BAD_CHECKSUM);
    CHECK(job.mismatch.input == 3 && job.mismatch.block == 1);
}

/// Every task of a plan, on a window of whole shards.
static void plan_jobs(regrow::Context &context, const regrow::Plan &plan, const std::vector<Bytes> &shards)
{
    regrow::Job job(REGROW_TASK_HELPER, plan, {SHARD_BYTES, 7, 90});
    const regrow_plan_info info = *plan.info(context, job.window);
    std::vector<Bytes> payloads, sums(2, Bytes(info.sum_bytes));
    for (Bytes &sum : sums)
        run(context, job, REGROW_TASK_SUM_START, {}, {cut(out(sum))});
    for (size_t i = 0; i < plan.helper_count(); i++) {
        const regrow_helper_info helper = *plan.helper(context, i, job.window);
        Bytes &payload = payloads.emplace_back(helper.send_bytes);
        job.shard = helper.shard;
        run(context, job, REGROW_TASK_HELPER, {{in(shards[job.shard]), REGROW_OPERAND_WHOLE}}, {cut(out(payload))});
        run(context, job, REGROW_TASK_SUM_ADD, {cut(in(payload))}, {cut(out(sums[i % 2]))});
    }
    Bytes foreign(info.sum_bytes);
    CHECK(plan.sum_start(context, job.window, out(foreign), 9));
    CHECK(plan.sum_merge(context, job.window, in(foreign), out(sums[0])).error().status == REGROW_BAD_DATA);
    const auto sent = cut_inputs(payloads, payloads.size());
    Bytes rebuilt(SHARD_BYTES), summed(SHARD_BYTES), expected = shards[*plan.lost(context, 0)];
    for (size_t i = 0; i < SHARD_BYTES; i++)
        expected[i] *= i % 200 >= 7 && i % 200 < 97;
    run(context, job, REGROW_TASK_REBUILD, sent, {cut(out(rebuilt), REGROW_OPERAND_WHOLE)});
    run(context, job, REGROW_TASK_SUM_MERGE, {in(sums[1])}, {out(sums[0])});
    run(context, job, REGROW_TASK_SUM_FINISH, {in(sums[0])}, {{out(summed), REGROW_OPERAND_WHOLE}});
    CHECK(rebuilt == expected && summed == expected && info.window_step == 1);
    CHECK(run(context, job, REGROW_TASK_CHECK, sent, {}).consistent);
    payloads[0][0] ^= 1;
    CHECK(!run(context, job, REGROW_TASK_CHECK, sent, {}).consistent);
}

static void objects_and_jobs(regrow::Context &context, const regrow::Code &code, const regrow::Plan &plan)
{
    Bytes object(3 * SHARD_BYTES - 5), back(object.size());
    std::generate(object.begin(), object.end(), std::rand);
    CHECK(*code.shard_len(context, object.size()) == SHARD_BYTES);
    CHECK(*code.shard_len(context, object.size(), 512) == 1024);
    std::vector<Bytes> shards(6, Bytes(SHARD_BYTES));
    std::vector<regrow_out> outputs;
    for (Bytes &shard : shards)
        outputs.push_back(out(shard));
    CHECK(code.split(context, in(object), outputs));
    std::vector<regrow_in> have = inputs(shards);
    have[0] = have[2] = {};
    CHECK(code.join(context, have, out(back)) && back == object);
    code_jobs(context, code, object, shards);
    plan_jobs(context, plan, shards);

    const Bytes old = std::exchange(shards[0], Bytes(SHARD_BYTES, 7));
    const regrow::Job update(REGROW_TASK_UPDATE, *code.update(context, 0, SHARD_BYTES, {0, SHARD_BYTES}));
    run(context, update, update.task, {in(old), cut(in(shards[0]))}, {outputs[3], outputs[4], cut(outputs[5])});
    CHECK(code.verify(context, inputs(shards))->consistent);
}

static void degraded_reads(regrow::Context &context, const regrow::Code &code, const std::vector<Bytes> &shards)
{
    regrow::Cache cache(1 << 20);
    const regrow::Request request({4});
    const regrow::Read read = *code.read(context, cache, request, SHARD_BYTES, {150, 230});
    std::vector<Bytes> payloads;
    for (size_t i = 0; i < read.info().part_count; i++) {
        const regrow::Read::Part part = *read.part(context, i);
        for (const Bytes &payload : repair(context, part.plan, shards, part.window))
            payloads.push_back(payload);
    }
    Bytes answer(read.info().output_bytes);
    CHECK(read.rebuild(context, inputs(payloads), std::array{out(answer)}));
    CHECK(answer == joined(shards[4], {{150, 230}}));
    CHECK(read.part(context, read.info().part_count).error().status == REGROW_INVALID_ARGUMENT);

    const uint64_t misses = cache.info().misses;
    CHECK(code.read(context, cache, request, SHARD_BYTES, {151, 230}) && cache.info().misses == misses);
    CHECK(misses > 0 && !code.read(context, cache, request, SHARD_BYTES, {SHARD_BYTES, 1}));
}

static void cached_plans(regrow::Context &context, const regrow::Code &code, const std::vector<Bytes> &shards)
{
    regrow::Cache cache(1 << 20);
    const regrow::Request request({4});
    CHECK(cache.plan(context, code, request)->id() == code.plan(context, request)->id());
    repair(context, *cache.plan(context, code, request), shards, regrow::whole(SHARD_BYTES));
    CHECK(cache.info().misses == 1 && cache.info().hits == 1);
    CHECK(cache.plan(context, code, regrow::Request({6})).error().status == REGROW_INVALID_ARGUMENT);
}

/// The first helper fails, and the others' payloads are kept.
static void amending(regrow::Context &context, const regrow::Code &code, const std::vector<Bytes> &shards)
{
    const regrow_window whole = regrow::whole(SHARD_BYTES);
    regrow::Request request({4});
    const regrow::Plan plan = *code.plan(context, request);
    std::vector<Bytes> payloads = repair(context, plan, shards, whole);
    payloads.erase(payloads.begin());
    std::vector<uint32_t> arrived;
    for (size_t i = 1; i < plan.helper_count(); i++)
        arrived.push_back(plan.helper(context, i, whole)->shard);
    request.unavailable = {plan.helper(context, 0, whole)->shard};

    const regrow::Plan rest = *code.amend(context, plan, arrived, request);
    const regrow::Plan::Kept kept = *rest.kept(context, 0, whole);
    CHECK(rest.kept_count() == arrived.size() && !rest.kept(context, arrived.size(), whole));
    CHECK(kept.shard == arrived[0] && kept.bytes == payloads[0].size());
    for (size_t i = 0; i < rest.helper_count(); i++) {
        const regrow_helper_info helper = *rest.helper(context, i, whole);
        Bytes &payload = payloads.emplace_back(helper.send_bytes);
        CHECK(rest.payload(context, helper.shard, whole, in(shards[helper.shard]), out(payload)));
    }
    Bytes rebuilt(SHARD_BYTES);
    CHECK(rest.rebuild(context, whole, inputs(payloads), std::array{out(rebuilt)}) && rebuilt == shards[4]);
}

template <typename T> static bool says(const regrow::Result<T> &result, const char *part)
{
    return !result && result.error().message.find(part) != std::string::npos;
}

/// Each site works from its own part of the plan and its own shards. Returns the bytes that crossed.
static size_t repair_by_sites(regrow::Context &context, const regrow::Plan &plan,
                              const std::vector<Bytes> &shards, regrow_window window)
{
    const regrow_plan_info info = *plan.info(context, window);
    std::vector<Bytes> sent(plan.site_count());
    std::vector<regrow_in> payloads(plan.helper_count());
    size_t crossed = 0;
    for (size_t i = 0; i < plan.site_count(); i++) {
        const regrow_site_info site = *plan.site(context, i, window);
        std::vector<Bytes> reads(shards.size());
        uint32_t member = 0;
        sent[i].resize(site.totals.send_bytes);
        for (size_t j = 0; j < plan.helper_count(); j++) {
            const regrow_helper_info helper = *plan.helper(context, j, window);
            if (helper.site != site.site)
                continue;
            member = helper.shard;
            reads[member] = joined(shards[member], *plan.ranges(context, member, window));
            payloads[j] = {sent[i].data() + helper.site_offset, helper.send_bytes};
        }
        const auto part = regrow::Plan::from_bytes(context, in(*plan.to_bytes(context, member)));
        Bytes direct(sent[i].size());
        CHECK(part->site_compute(context, site.site, window, inputs(reads), out(sent[i])));
        CHECK(plan.site_payload(context, site.site, window, inputs(shards), out(direct)) && direct == sent[i]);
        crossed += site.site == info.at ? 0 : sent[i].size();
    }
    const uint32_t lost = *plan.lost(context, 0);
    Bytes rebuilt(info.output_bytes);
    CHECK(plan.rebuild(context, window, payloads, std::array{out(rebuilt)}));
    CHECK(rebuilt == joined(shards[lost], *plan.ranges(context, lost, window)));
    CHECK(crossed == info.cross_site_bytes);
    return crossed;
}

static void sites(regrow::Context &context)
{
    const regrow::Code code = *regrow::Code::open(context, "rs k=10 m=4");
    const regrow_window whole = regrow::whole(1024);
    std::vector<Bytes> shards(14, Bytes(1024));
    for (Bytes &shard : shards)
        std::generate(shard.begin(), shard.end(), std::rand);
    const std::array parity{out(shards[10]), out(shards[11]), out(shards[12]), out(shards[13])};
    CHECK(code.encode(context, {inputs(shards).data(), 10}, parity));

    regrow::Request request({0});
    request.sites = {0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6};
    request.at = 0;
    const regrow::Plan plan = *code.plan(context, request);
    CHECK(plan.strategy() == REGROW_STRATEGY_ALIGNED && plan.info(context)->at == 0);
    CHECK(plan.info(context, whole)->plain_cross_site_bytes == 5 * 1024);
    CHECK(repair_by_sites(context, plan, shards, whole) <= 4 * 1024);
    repair_by_sites(context, plan, shards, {1024, 512, 77});
    regrow::Cache cache(1 << 20);
    const regrow_read_info read = code.read(context, cache, request, 1024, {0, 1024})->info();
    CHECK(read.cross_site_bytes > 0 && read.cross_site_bytes < read.totals.send_bytes);

    Bytes payload(plan.site(context, 1, whole)->totals.send_bytes);
    const auto all = inputs(shards);
    CHECK(says(plan.site_payload(context, 9, whole, all, out(payload)), "site 9 has no helper"));
    CHECK(says(plan.site_payload(context, 1, whole, {all.data(), 3}, out(payload)), "needs 14"));
    CHECK(says(plan.site_payload(context, (1ull << 32) + 1, whole, all, out(payload)), "4294967297"));
    CHECK(says(plan.site_compute(context, (1ull << 32) + 1, whole, all, out(payload)), "4294967297"));
    CHECK(!plan.site(context, plan.site_count(), whole));

    request.at.reset();
    request.sites = {0, 1, 2, 3, 4, 5, 7, 7, 7, 7, 7, 7, 7, 7};
    CHECK(code.plan(context, request)->info(context)->at == 7);
    for (const int64_t at : {int64_t{-1}, int64_t{1} << 32}) {
        request.at = at;
        CHECK(says(code.plan(context, request), "request->at"));
    }
    request.at = 0;
    request.sites.pop_back();
    CHECK(says(code.plan(context, request), "13 entries, but needs 14"));
    request.sites.clear();
    CHECK(says(code.plan(context, request), "not the sites of the shards"));
}

static void media_and_busy_helpers(regrow::Context &context)
{
    const regrow::Code clay = *regrow::Code::open(context, "clay k=4 m=2");
    const regrow_window narrow{8 * 4096, 0, 100};
    regrow::Request request({0});
    const uint64_t ranges = clay.plan(context, request)->info(context, narrow)->totals.range_count;
    request.flags = REGROW_PLAN_ON_DISK;
    CHECK(clay.plan(context, request)->info(context, narrow)->totals.range_count < ranges);
    request.flags |= REGROW_PLAN_ON_FLASH;
    CHECK(says(clay.plan(context, request), "both flash and disks"));

    const regrow::Code code = *regrow::Code::open(context, "rs k=4 m=2");
    request.flags = REGROW_PLAN_TRANSFER_ONLY;
    request.busy = {0, 9, 0, 0, 0, 0};
    CHECK(code.plan(context, request)->helper(context, 0, narrow)->shard == 2);
    request.busy.pop_back();
    CHECK(says(code.plan(context, request), "5 entries, but needs 6"));
}

int main()
{
    regrow::Context context;
    const auto refused = regrow::Code::open(context, "rs k=2 m=0");
    CHECK(!refused && refused.error().status == REGROW_BAD_PROFILE);
    CHECK(refused.error().message.find("m=0") != std::string::npos);

    const regrow::Code code = *regrow::Code::open(context, "product-matrix k=3 m=3 d=4");
    CHECK(code.info().sub_chunks == 2 && code.profile().find("form=") != std::string::npos);
    CHECK(code.info().family == std::string("product-matrix") && code.info().repair_helpers == 4);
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
    const uint32_t helper = plan.helper(context, 0, whole)->shard;
    const regrow_in cut_short{shards[helper].data(), SHARD_BYTES - 1};
    CHECK(plan.payload(context, helper, whole, cut_short, out(payloads[0])).error().status == REGROW_BAD_LENGTH);
    objects_and_jobs(context, code, plan);
    degraded_reads(context, code, shards);
    cached_plans(context, code, shards);
    amending(context, code, shards);
    sites(context);
    media_and_busy_helpers(context);

    regrow::Request aligned({4});
    aligned.read_alignment = 100;
    const regrow::Plan blocks = *code.plan(context, aligned);
    const regrow_window narrow{SHARD_BYTES, 7, 9};
    CHECK(blocks.ranges(context, blocks.helper(context, 0, narrow)->shard, narrow)->at(0).len == 100);
    repair(context, blocks, shards, narrow);

    request.first_sub_chunk = request.sub_chunk_count = 1;
    CHECK(code.plan(context, request)->info(context, narrow)->output_bytes == 9);
    repair(context, *code.plan(context, request), shards, narrow);

    const regrow::Update update = *code.update(context, 0, SHARD_BYTES, {0, SHARD_BYTES});
    CHECK(update.ranges(context, 3)->at(0).len == SHARD_BYTES);
    const Bytes old = std::exchange(shards[0], Bytes(SHARD_BYTES, 7));
    CHECK(code.verify(context, inputs(shards))->corrupt_count == 1);
    Bytes computed(SHARD_BYTES);
    const std::array<regrow_out, 3> first_only{out(computed)};
    CHECK(update.compute(context, in(old), in(shards[0]), {inputs(shards).data() + 3, 3}, first_only));
    CHECK(update.apply(context, in(old), in(shards[0]), parity) && computed == shards[3]);
    CHECK(code.verify(context, inputs(shards))->consistent);

    Bytes decoded(SHARD_BYTES);
    std::vector<regrow_in> have = inputs(shards);
    std::array<regrow_out, 6> want{out(decoded)};
    have[0] = {};
    CHECK(code.decode(context, have, want) && decoded == shards[0]);
    CHECK(!code.decode(context, have, parity));

    regrow_query query{};
    query.data_shards = query.parity_shards = 2;
    const regrow::Advice chosen = *regrow::Advice::recommend(context, query);
    CHECK(!chosen.reason().empty() && regrow::Code::open(context, chosen.at(context, 0)->profile));
    query.flags = REGROW_ADVICE_ALL_UNBEATEN;
    const regrow::Advice all = *regrow::Advice::recommend(context, query);
    CHECK(all.reason() == chosen.reason() && !all.at(context, all.count()));
    CHECK(all.at(context, all.count() - 1)->one_away_sent == 2);
    CHECK(all.at(context, 0)->plain_sent == 2);
    query.sites = 2;
    CHECK(regrow::Advice::recommend(context, query)->at(context, 0)->plain_sent == 1);
}
