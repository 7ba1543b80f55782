// SPDX-License-Identifier: LGPL-2.1-only
//
// What a pool's profile means to the plugin.
#pragma once

#include <optional>

#include "codec.h"
#include REGROW_CEPH_HOST

namespace regrow_ceph {

struct Settings {
    std::shared_ptr<Codec> codec;
    /// A chunk's length is a multiple of this.
    unsigned chunk_unit;
    bool repairs_by_sub_chunks;

    /// Reads a profile of the plugin that was loaded as `name`, and adds the `crush-` defaults to it.
    /// If it is refused, the reason goes to `errors`.
    static std::optional<Settings> read(const std::string &name, host::Profile &profile,
                                        std::ostream &errors);
};

} // namespace regrow_ceph
