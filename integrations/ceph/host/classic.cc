// SPDX-License-Identifier: LGPL-2.1-only
//
// The interface of Ceph 16 to 19.

#include "adapter.h"

std::shared_ptr<ceph::ErasureCodeInterface> regrow_ceph::new_erasure_code(const std::string &name)
{
    return std::make_shared<Adapter>(name);
}
