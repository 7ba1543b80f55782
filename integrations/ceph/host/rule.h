// SPDX-License-Identifier: LGPL-2.1-only
#pragma once

#include <cerrno>

#include "host.h"
#include "settings.h"

namespace regrow_ceph {

/// Adds the CRUSH rule that a stock plugin would, and returns its number or a negative errno.
inline int add_rule(CrushWrapper &crush, const std::string &name, const Settings &settings,
                    std::ostream *errors)
{
    constexpr int ERASURE_POOL = 3;
    const Placement &place = settings.placement;
#if REGROW_CEPH_RELEASE >= 19
    if (place.osds_per_domain <= 1)
        return crush.add_simple_rule(name, place.root, place.domain, place.domain_count,
                                     place.device_class, "indep", ERASURE_POOL, errors);
    if (place.domain_count > 0)
        return crush.add_indep_multi_osd_per_failure_domain_rule(
            name, place.root, place.domain, place.domain_count, place.osds_per_domain,
            place.device_class, errors);
    if (errors)
        *errors << "regrow: crush-osds-per-failure-domain needs crush-num-failure-domains too";
    return -EINVAL;
#else
    const int rule = crush.add_simple_rule(name, place.root, place.domain, place.device_class,
                                           "indep", ERASURE_POOL, errors);
#if REGROW_CEPH_RELEASE == 16
    // A new rule admits 20 shards.
    if (rule >= 0)
        crush.set_rule_mask_max_size(rule, settings.codec->shards());
#endif
    return rule;
#endif
}

} // namespace regrow_ceph
