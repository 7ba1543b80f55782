// SPDX-License-Identifier: LGPL-2.1-only
//
// A job of the library on Ceph's buffers, whose pieces it takes where they lie.
#pragma once

#include <algorithm>

#include "codec.h"
#include "host/host.h"

namespace regrow_ceph {

/// Operands are numbered through: the inputs, and then the outputs.
class Job {
public:
    /// Operand i is shard i. Data that is not set is zeros, and parity that is not set is dropped.
    static Job encoding(const Codec &codec)
    {
        return {REGROW_TASK_ENCODE, codec, codec.data_shards(), codec.parity_shards(),
                REGROW_OPERAND_SHORT};
    }

    /// The input is a change of data shard `shard`, which is added to the parities that are set.
    static Job adding(const Codec &codec, unsigned shard)
    {
        Job job(REGROW_TASK_ENCODE_SHARD, codec, 1, codec.parity_shards(), REGROW_OPERAND_SHORT);
        job.job_.shard = shard;
        return job;
    }

    /// Operand i is shard i if it is given, and operand n+i if it is wanted.
    static Job decoding(const Codec &codec)
    {
        return {REGROW_TASK_DECODE, codec, codec.shards(), codec.shards(), 0};
    }

    static Job rebuilding(const Codec &codec, const Repair &repair, size_t lost_count)
    {
        Job job(REGROW_TASK_REBUILD, codec, repair.reads.size(), lost_count, 0);
        job.job_.plan = repair.plan.get();
        return job;
    }

    void set(size_t operand, const ceph::bufferlist &bytes)
    {
        for (const ceph::bufferptr &piece : bytes.buffers())
            set(operand, piece);
    }

    /// Appends to the operand. No other may be set between two of its pieces.
    void set(size_t operand, const ceph::bufferptr &piece)
    {
        if (piece.length() == 0)
            return;
        if (operands_.at(operand).segment_count++ == 0)
            first_segments_[operand] = segments_.size();
        operands_[operand].flags = 0;
        const auto bytes = reinterpret_cast<const uint8_t *>(piece.c_str());
        segments_.push_back({const_cast<uint8_t *>(bytes), piece.length()});
    }

    /// Returns 0 or a negative errno.
    int run(unsigned chunk_bytes)
    {
        const auto is_set = [](const regrow_operand &operand) { return operand.segment_count > 0; };
        if (chunk_bytes == 0 || std::none_of(operands_.begin() + job_.input_count, operands_.end(), is_set))
            return 0;
        for (size_t i = 0; i < operands_.size(); i++)
            if (operands_[i].segment_count > 0)
                operands_[i].segments = segments_.data() + first_segments_[i];
        job_.inputs = operands_.data();
        job_.outputs = operands_.data() + job_.input_count;
        job_.window = {chunk_bytes, 0, REGROW_TO_END};
        return to_errno(regrow_run(context(), &job_));
    }

private:
    Job(regrow_task task, const Codec &codec, size_t inputs, size_t outputs, uint64_t unset_flags)
        : first_segments_(inputs + outputs)
    {
        regrow_operand unset{};
        unset.size = sizeof unset;
        unset.flags = unset_flags;
        operands_.assign(inputs + outputs, unset);
        segments_.reserve(inputs + outputs);
        job_.size = sizeof job_;
        job_.task = task;
        job_.code = codec.code();
        job_.input_count = inputs;
        job_.output_count = outputs;
    }

    regrow_job job_{};
    std::vector<regrow_operand> operands_;
    std::vector<size_t> first_segments_;
    std::vector<regrow_segment> segments_;
};

} // namespace regrow_ceph
