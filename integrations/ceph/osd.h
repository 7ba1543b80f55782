// SPDX-License-Identifier: LGPL-2.1-only
//
// Whether the OSD that asks `minimum_to_decode` can take sub-chunks, which its arguments do not say.
// It asks:
//
// 1. before it reads for a recovery, which can use sub-chunks;
// 2. before it reads for a client, which cannot;
// 3. when the helpers have answered, whether those without an error suffice;
// 4. if not, which others to read, which it then reads whole;
// 5. as it decodes for a recovery, how much each helper has sent.
//
// An OSD with the patch in patch/ says so itself, and deals with helpers that fail.
//
// Any other is aborted by sub-chunks in answer to 2 or 4, by a yes to 3 after a helper's sub-chunks
// went missing, and by an answer to 5 that differs from 1. If the profile insists on sub-chunks, 1
// and 5 are told by the functions on the stack, and 1 gets sub-chunks only once a 5 has been told.
// At 1 the helpers are noted in the set of wanted shards, which the OSD brings back at 3 and 4.
#pragma once

#include <set>

namespace regrow_ceph::osd {

/// The profile's key `repair`.
enum class Choice { WHERE_SAFE, SUB_CHUNKS, WHOLE_CHUNKS };

enum class Caller {
    NEEDS_WHOLE_CHUNKS,
    TAKES_SUB_CHUNKS,
    /// It takes them, and then needs `note_helpers`.
    STARTS_UNPATCHED_RECOVERY,
};

/// Who has called the plugin on this thread.
Caller caller(Choice choice);

/// For a recovery that had to decode whole chunks. If the OSD or the pool is the reason, and not the
/// shards that were left, this says so in the OSD's log, once for each reason.
void explain_whole_chunks(Choice choice, unsigned sub_chunk_bytes);

/// Only for the set that STARTS_UNPATCHED_RECOVERY passed: it changes it.
void note_helpers(const std::set<int> &wanted, const std::set<int> &helpers);

bool is_noted(const std::set<int> &wanted);

/// Whether every noted helper has answered. After one no it is always no, so that the OSD gives up
/// this attempt, marks the failed shards as missing, and starts again with them among the wanted.
bool confirm_helpers(const std::set<int> &wanted, const std::set<int> &answered);

} // namespace regrow_ceph::osd
