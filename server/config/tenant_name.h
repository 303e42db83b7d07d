#ifndef SLABCACHED_SERVER_CONFIG_TENANT_NAME_H_
#define SLABCACHED_SERVER_CONFIG_TENANT_NAME_H_

#include <string_view>

#include "absl/status/status.h"

namespace slabcached::config {

// A good name is also safe in a path, a URL, a metric's label and a line of the protocol.
absl::Status CheckTenantName(std::string_view name);

}  // namespace slabcached::config

#endif  // SLABCACHED_SERVER_CONFIG_TENANT_NAME_H_
