// SPDX-License-Identifier: LGPL-2.1-only
#include "osd.h"

#include <dlfcn.h>
#include <link.h>
#include <unwind.h>

#include <algorithm>
#include <map>
#include <mutex>
#include <string_view>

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

/// Whether the program exports a function with this in its name.
bool exports(std::string_view name)
{
    ElfW(Addr) names = 0;
    size_t length = 0;
    const link_map *const program = _r_debug.r_map;
    for (const ElfW(Dyn) *entry = program->l_ld; entry->d_tag != DT_NULL; entry++) {
        if (entry->d_tag == DT_STRTAB)
            names = entry->d_un.d_ptr;
        if (entry->d_tag == DT_STRSZ)
            length = entry->d_un.d_val;
    }
    // On some processors the loader leaves this relative.
    if (names < program->l_addr)
        names += program->l_addr;
    const std::string_view table(reinterpret_cast<const char *>(names), length);
    return table.find(name) != table.npos;
}

bool is_known()
{
    static const bool known = exports(STARTS) && exports(DECODES);
    return known;
}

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

/// The OSD's set is not constant; only the interface says so.
std::set<int> &notes_in(const std::set<int> &wanted)
{
    return const_cast<std::set<int> &>(wanted);
}

} // namespace

Caller caller()
{
    if (!write_log)
        return Caller::TAKES_SUB_CHUNKS;
    if (!is_known())
        return Caller::NEEDS_WHOLE_CHUNKS;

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
        if (frame == Frame::STARTS_RECOVERY)
            return Caller::STARTS_RECOVERY;
        if (frame == Frame::DECODES_RECOVERY)
            return Caller::TAKES_SUB_CHUNKS;
        others += frame == Frame::OTHER;
    }
    return Caller::NEEDS_WHOLE_CHUNKS;
}

void warn_if_unknown()
{
    // This level also goes to standard error, and so to the journal.
    constexpr int ERROR = -1;
    static std::once_flag once;
    if (write_log && !is_known())
        std::call_once(once, write_log, ERROR, "%s",
                       "regrow: this ceph-osd does not export its recovery functions, so recovery "
                       "reads k whole chunks and saves no traffic. Stored data is not affected. To "
                       "get the saving, run a ceph-osd linked with -rdynamic, as Ceph's build does. "
                       "To silence this, set repair=whole-chunks in the profile.");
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
