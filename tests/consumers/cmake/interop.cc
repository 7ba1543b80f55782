// See ../README.md.

#include <algorithm>
#include <array>
#include <filesystem>
#include <fstream>
#include <iostream>

#include <regrow.hpp>

template <typename T> static T must(regrow::Result<T> result)
{
    if (!result)
        throw std::runtime_error(result.error().message);
    return std::move(*result);
}

static std::fstream open(const std::string &path, std::ios::openmode mode)
{
    std::fstream file(path, mode | std::ios::binary);
    file.exceptions(std::ios::failbit | std::ios::badbit);
    return file;
}

static std::string shard_path(const std::string &folder, size_t shard)
{
    return folder + "/shard-" + std::to_string(shard);
}

static void write_stripe(const std::string &folder, const std::string &profile)
{
    regrow::Context context;
    const regrow::Code code = must(regrow::Code::open(context, profile));
    const regrow_code_info info = code.info();
    std::vector<std::string> shards(info.data_shards + info.parity_shards);
    std::vector<regrow_in> data;
    std::vector<regrow_out> parity;
    for (std::string &shard : shards) {
        std::generate_n(std::back_inserter(shard), 1000 * info.sub_chunks, std::rand);
        if (data.size() < info.data_shards)
            data.push_back(regrow::in(shard));
        else
            parity.push_back(regrow::out(shard));
    }
    must(code.encode(context, data, parity));
    for (size_t shard = 0; shard < shards.size(); shard++)
        open(shard_path(folder, shard), std::ios::out) << shards[shard];
    open(folder + "/profile", std::ios::out) << code.profile();
}

static void repair(const std::string &folder, uint32_t lost, const std::string &path)
{
    regrow::Context context;
    std::string profile;
    std::getline(open(folder + "/profile", std::ios::in), profile);
    const regrow::Code code = must(regrow::Code::open(context, profile));
    const regrow::Plan plan = must(code.plan(context, regrow::Request({lost})));
    std::string rebuilt(std::filesystem::file_size(shard_path(folder, lost == 0)), 0);
    const regrow_window window = regrow::whole(rebuilt.size());

    std::vector<std::string> payloads(plan.helper_count());
    std::vector<regrow_in> inputs;
    for (std::string &payload : payloads) {
        const regrow_helper_info helper = must(plan.helper(context, inputs.size(), window));
        std::fstream file = open(shard_path(folder, helper.shard), std::ios::in);
        std::string read(helper.read_bytes, 0);
        char *next = read.data();
        for (const regrow_range &range : must(plan.ranges(context, helper.shard, window))) {
            file.seekg(range.offset).read(next, range.len);
            next += range.len;
        }
        payload.resize(helper.send_bytes);
        must(plan.helper_compute(context, helper.shard, window, regrow::in(read), regrow::out(payload)));
        inputs.push_back(regrow::in(payload));
    }
    must(plan.rebuild(context, window, inputs, std::array{regrow::out(rebuilt)}));
    open(path, std::ios::out) << rebuilt;
}

int main(int argc, char **argv)
{
    const std::vector<std::string> words(argv + 1, argv + argc);
    if (words.size() == 3 && words[0] == "write")
        write_stripe(words[1], words[2]);
    else if (words.size() == 4 && words[0] == "repair")
        repair(words[1], std::stoul(words[2]), words[3]);
    else
        return std::cerr << "usage: write DIR PROFILE | repair DIR LOST OUT\n", EXIT_FAILURE;
}
