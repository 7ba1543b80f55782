// SPDX-License-Identifier: LGPL-2.1-only
//
// The Ceph that the plugin is built for, from its own headers or else from our declarations.
// CMake defines REGROW_CEPH_RELEASE, such as 20, and REGROW_CEPH_VERSION, such as "20.2.4".
#pragma once

#ifdef REGROW_CEPH_HEADERS
// The others use this without including it.
#include <include/ceph_assert.h>

#include <crush/CrushWrapper.h>
#include <erasure-code/ErasureCodePlugin.h>
#else
#include "declarations.h"
#endif

namespace host {

using Profile = std::map<std::string, std::string>;
using Shards = std::set<int>;
using Chunks = std::map<int, ceph::bufferlist>;
/// Runs of sub-chunks: the first, and how many.
using Runs = std::vector<std::pair<int, int>>;
using Reads = std::map<int, Runs>;
/// How `get_chunk_mapping` lists the shards' positions.
using Mapping =
    std::decay_t<decltype(std::declval<ceph::ErasureCodeInterface>().get_chunk_mapping())>;

/// The host loads a plugin only if this equals its own version.
constexpr const char *VERSION = REGROW_CEPH_VERSION;

} // namespace host
