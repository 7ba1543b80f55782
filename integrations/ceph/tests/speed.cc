// SPDX-License-Identifier: LGPL-2.1-only
//
// Prints the speed of our `clay` as a ratio to the stock one's, both on one hot stripe.

#include <algorithm>
#include <chrono>
#include <functional>

#include "probe.h"

using Work = std::function<void()>;

/// The seconds that one call takes, over a turn of at least 10 ms.
static double seconds(const Work &work)
{
    const auto start = std::chrono::steady_clock::now();
    for (int calls = 1;; calls++) {
        work();
        const std::chrono::duration<double> taken = std::chrono::steady_clock::now() - start;
        if (taken.count() > 0.01)
            return taken.count() / calls;
    }
}

/// The median over rounds in which the two take turns.
static double ratio(const Work &ours, const Work &stock)
{
    std::vector<double> ratios(15);
    for (double &ratio : ratios)
        ratio = seconds(stock) / seconds(ours);
    std::sort(ratios.begin(), ratios.end());
    return ratios[ratios.size() / 2];
}

/// Repairs each shard in turn from what the code asks for.
static Work repairs(const Code &code, const host::Chunks &chunks)
{
    std::vector<host::Chunks> fetched;
    for (const auto &lost : chunks) {
        host::Shards available = first_shards(chunks.size());
        available.erase(lost.first);
        host::Reads reads;
        CHECK(code->minimum_to_decode({lost.first}, available, &reads) == 0);
        fetched.push_back(fetch(code, chunks, reads));
    }
    const auto repair = [=](int lost) {
        host::Chunks decoded;
        CHECK(code->decode({lost}, fetched[lost], &decoded, chunks.at(0).length()) == 0);
        return decoded[lost];
    };
    for (const auto &[lost, chunk] : chunks)
        CHECK(repair(lost).contents_equal(chunk));
    return [=] {
        for (const auto &lost : chunks)
            repair(lost.first);
    };
}

static void run()
{
    const Code ours = open("regrow", "code=clay k=10 m=4 repair=sub-chunks");
    std::puts("| chunk | encode | repair |\n|---|--:|--:|");
    for (const unsigned chunk_bytes : {16u << 10, 1u << 20}) {
        const Code stock = open("clay", "k=10 m=4");
        const ceph::bufferlist stripe = random_bytes(10 * chunk_bytes);
        const host::Chunks chunks = encode(stock, stripe);
        const double encoding = ratio([&] { encode(ours, stripe); }, [&] { encode(stock, stripe); });
        const double repairing = ratio(repairs(ours, chunks), repairs(stock, chunks));
        std::printf("| %u KiB | %.1f | %.1f |\n", chunk_bytes >> 10, encoding, repairing);
    }
}
