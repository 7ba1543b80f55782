// SPDX-License-Identifier: LGPL-2.1-only
//
// The entry points, and the hand-over to the stock library that this file is installed in place of.

#include <dlfcn.h>

#include <sstream>

#include "host/adapter.h"

namespace regrow_ceph {
namespace {

/// The stock `libec_NAME.so` is kept as `libec_NAME.so.stock`, and registers as `NAME.stock`.
constexpr const char *KEPT = ".stock";

/// Loads the kept library as the host would. Returns its plugin, which the registry owns, or NULL
/// and the reason. The caller holds the registry's lock.
ceph::ErasureCodePlugin *load_stock(const std::string &name, std::string directory,
                                    std::string *reason)
{
    const std::string path = directory + "/libec_" + name + ".so" + KEPT;
    std::unique_ptr<void, int (*)(void *)> library(dlopen(path.c_str(), RTLD_NOW), dlclose);
    if (!library) {
        *reason = dlerror();
        return nullptr;
    }
    const auto version = reinterpret_cast<decltype(&__erasure_code_version)>(
        dlsym(library.get(), "__erasure_code_version"));
    const auto init = reinterpret_cast<decltype(&__erasure_code_init)>(
        dlsym(library.get(), "__erasure_code_init"));
    std::string alias = name + KEPT;
    ceph::ErasureCodePlugin *plugin = nullptr;
    if (version && init && version() == std::string(host::VERSION) &&
        init(alias.data(), directory.data()) == 0)
        plugin = ceph::ErasureCodePluginRegistry::singleton.get(alias);
    if (plugin)
        plugin->library = library.release();
    else
        *reason = path + " is not a stock plugin of Ceph " + host::VERSION;
    return plugin;
}

class Plugin final : public ceph::ErasureCodePlugin {
public:
    Plugin(std::string name, const std::string &directory) : name_(std::move(name))
    {
        if (is_stock_name(name_))
            stock_ = load_stock(name_, directory, &why_no_stock_);
    }

    int factory(const std::string &directory, host::Profile &profile,
                std::shared_ptr<ceph::ErasureCodeInterface> *out, std::ostream *errors) override
    {
        return guarded([&] {
            std::ostringstream reason;
            auto code = new_erasure_code(name_);
            const int error = code->init(profile, &reason);
            if (!error) {
                *out = std::move(code);
                return 0;
            }
            // The stock plugin serves what we cannot, and refuses the rest in its own words.
            if (stock_)
                return stock_->factory(directory, profile, out, errors);
            if (!why_no_stock_.empty())
                reason << "; the stock plugin cannot be asked instead: " << why_no_stock_;
            if (errors)
                *errors << reason.str();
            return error;
        });
    }

private:
    /// `regrow`, or the stock plugin that this file is installed in place of.
    const std::string name_;
    ceph::ErasureCodePlugin *stock_ = nullptr;
    std::string why_no_stock_;
};

} // namespace
} // namespace regrow_ceph

const char *__erasure_code_version()
{
    return host::VERSION;
}

int __erasure_code_init(char *name, char *directory)
{
    // Installing twice can leave a copy of this file where the stock library should be kept.
    if (std::strstr(name, regrow_ceph::KEPT))
        return -ELOOP;
    return regrow_ceph::guarded([&] {
        auto plugin = std::make_unique<regrow_ceph::Plugin>(name, directory);
        const int error = ceph::ErasureCodePluginRegistry::singleton.add(name, plugin.get());
        if (!error)
            plugin.release();
        return error;
    });
}
