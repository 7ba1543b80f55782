// SPDX-License-Identifier: LGPL-2.1-only
//
// What an OSD means when it asks `minimum_to_decode`, which its arguments do not say. It asks:
//
// 1. before it reads for a recovery, which can use sub-chunks;
// 2. before it reads for a client, which cannot;
// 3. when the helpers have answered, whether those without an error suffice;
// 4. if not, which others to read, which it then reads whole;
// 5. as it decodes for a recovery, how much each helper has sent.
//
// Sub-chunks in answer to 2 or 4 abort it, and so does a yes to 3 after a helper's sub-chunks went
// missing. So 1 and 5 are told by the functions on the stack, and all else gets whole chunks. At 1
// the helpers are noted in the set of wanted shards, which the OSD keeps and brings back at 3 and 4.
#pragma once

#include <set>

namespace regrow_ceph::osd {

enum class Caller {
    STARTS_RECOVERY,
    /// A recovery that is decoding, or a program that is no OSD.
    TAKES_SUB_CHUNKS,
    NEEDS_WHOLE_CHUNKS,
};

/// Who has called the plugin on this thread.
Caller caller();

/// Says in an OSD's log, once, if its recoveries cannot be told and so read whole chunks.
void warn_if_unknown();

/// Only for the set that STARTS_RECOVERY passed: it changes it.
void note_helpers(const std::set<int> &wanted, const std::set<int> &helpers);

bool is_noted(const std::set<int> &wanted);

/// Whether every noted helper has answered. After one no it is always no, so that the OSD gives up
/// this attempt, marks the failed shards as missing, and starts again with them among the wanted.
bool confirm_helpers(const std::set<int> &wanted, const std::set<int> &answered);

} // namespace regrow_ceph::osd
