// SPDX-License-Identifier: LGPL-2.1-only
#include "osd.h"

#include <dlfcn.h>
#include <unwind.h>

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <map>
#include <mutex>
#include <string>
#include <string_view>

#include "settings.h"

namespace regrow_ceph::osd {
namespace {

/// Parts of the mangled names of the OSD's functions, which it exports for its own backtraces.
constexpr std::string_view STARTS = "20continue_recovery_op";
constexpr std::string_view DECODES = "29handle_recovery_read_complete";
/// Each of them asks through one more function, unless that is inlined.
constexpr int HOST_FRAMES = 2;

/// Notes lie above every shard's number.
constexpr int FAILED = 1000, FIRST_HELPER = 1001;

/// The logger for object classes, which every OSD has and no monitor or client.
const auto write_log =
    reinterpret_cast<int (*)(int level, const char *format, ...)>(dlsym(RTLD_DEFAULT, "cls_log"));

/// Only a patched OSD has this. It gives 0 if the caller needs whole chunks.
const auto offered_sub_chunk_bytes = reinterpret_cast<uint64_t (*)(bool *is_checked)>(
    dlsym(RTLD_DEFAULT, "ceph_osd_offered_sub_chunk_size"));

/// Whether each function has been found on the stack. A build can rename or inline either.
std::atomic<bool> has_seen_start, has_seen_decoding;

enum class Frame { OURS, STARTS_RECOVERY, DECODES_RECOVERY, OTHER };

Frame look_up(const void *function)
{
    Dl_info ours, found;
    if (!dladdr(&write_log, &ours) || !dladdr(function, &found))
        return Frame::OTHER;
    if (found.dli_fbase == ours.dli_fbase)
        return Frame::OURS;
    const std::string_view name = found.dli_saddr == function ? found.dli_sname : "";
    if (name.find(STARTS) != name.npos)
        return Frame::STARTS_RECOVERY;
    return name.find(DECODES) != name.npos ? Frame::DECODES_RECOVERY : Frame::OTHER;
}

/// `dladdr` reads all of the OSD's symbols, so each of the few callers is looked up once.
Frame frame_of(const void *function)
{
    thread_local std::map<const void *, Frame> known;
    const auto found = known.find(function);
    return found != known.end() ? found->second : known[function] = look_up(function);
}

Frame host_frame()
{
    struct Stack {
        const void *functions[16];
        size_t depth;
    } stack{};
    _Unwind_Backtrace(
        [](_Unwind_Context *frame, void *argument) {
            Stack &seen = *static_cast<Stack *>(argument);
            seen.functions[seen.depth++] = reinterpret_cast<void *>(_Unwind_GetRegionStart(frame));
            return seen.depth < std::size(seen.functions) ? _URC_NO_REASON : _URC_END_OF_STACK;
        },
        &stack);
    int others = 0;
    for (size_t i = 0; i < stack.depth && others < HOST_FRAMES; i++) {
        const Frame frame = frame_of(stack.functions[i]);
        if (frame == Frame::STARTS_RECOVERY || frame == Frame::DECODES_RECOVERY)
            return frame;
        others += frame == Frame::OTHER;
    }
    return Frame::OTHER;
}

/// The OSD's set is not constant; only the interface says so.
std::set<int> &notes_in(const std::set<int> &wanted)
{
    return const_cast<std::set<int> &>(wanted);
}

void say(std::once_flag &once, const std::string &reason)
{
    if (write_log)
        std::call_once(once, write_log, 0,
                       "regrow: a recovery reads whole chunks and saves no traffic, because %s; see "
                       "\"Getting the saving\" in the plugin's manual, ceph.md",
                       reason.c_str());
}

} // namespace

Caller caller(Choice choice)
{
    if (choice == Choice::WHOLE_CHUNKS)
        return Caller::NEEDS_WHOLE_CHUNKS;
    if (offered_sub_chunk_bytes) {
        bool is_checked = false;
        const uint64_t bytes = offered_sub_chunk_bytes(&is_checked);
        const bool is_safe = bytes >= DISK_BLOCK_BYTES && is_checked;
        if (bytes > 0 && (is_safe || choice == Choice::SUB_CHUNKS))
            return Caller::TAKES_SUB_CHUNKS;
        static std::once_flag once;
        if (bytes >= DISK_BLOCK_BYTES)
            say(once, "its object may have been overwritten, and then has no checksum by which "
                      "the result could be checked");
        return Caller::NEEDS_WHOLE_CHUNKS;
    }
    if (choice == Choice::WHERE_SAFE)
        return Caller::NEEDS_WHOLE_CHUNKS;
    if (!write_log)
        return Caller::TAKES_SUB_CHUNKS;

    switch (host_frame()) {
    case Frame::STARTS_RECOVERY:
        has_seen_start = true;
        return has_seen_decoding ? Caller::STARTS_UNPATCHED_RECOVERY : Caller::NEEDS_WHOLE_CHUNKS;
    case Frame::DECODES_RECOVERY:
        has_seen_decoding = true;
        return Caller::TAKES_SUB_CHUNKS;
    default:
        return Caller::NEEDS_WHOLE_CHUNKS;
    }
}

void explain_whole_chunks(Choice choice, unsigned sub_chunk_bytes)
{
    static std::once_flag unpatched, too_short, unknown;
    if (choice == Choice::WHERE_SAFE && !offered_sub_chunk_bytes)
        say(unpatched, "this ceph-osd lacks the patch that makes repair from sub-chunks safe");
    if (choice == Choice::WHERE_SAFE && sub_chunk_bytes < DISK_BLOCK_BYTES)
        say(too_short, "its pool's sub-chunks, of " + std::to_string(sub_chunk_bytes) +
                           " bytes, are shorter than a disk block");
    if (choice == Choice::SUB_CHUNKS && !offered_sub_chunk_bytes &&
        !(has_seen_start && has_seen_decoding))
        say(unknown, "this ceph-osd's call stack is not what repair=sub-chunks expects");
}

void note_helpers(const std::set<int> &wanted, const std::set<int> &helpers)
{
    // All or none, even without memory.
    std::set<int> notes;
    for (const int helper : helpers)
        notes.insert(FIRST_HELPER + helper);
    notes_in(wanted).merge(notes);
}

bool is_noted(const std::set<int> &wanted)
{
    return write_log && !wanted.empty() && *wanted.rbegin() >= FAILED;
}

bool confirm_helpers(const std::set<int> &wanted, const std::set<int> &answered)
{
    const auto has_answered = [&](int note) { return answered.count(note - FIRST_HELPER); };
    if (std::all_of(wanted.lower_bound(FAILED), wanted.end(), has_answered))
        return true;
    notes_in(wanted).insert(FAILED);
    return false;
}

} // namespace regrow_ceph::osd
