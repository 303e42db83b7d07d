#include "server/config/tenant_name.h"

#include <algorithm>

#include "absl/strings/ascii.h"
#include "absl/strings/str_format.h"

namespace slabcached::config {

constexpr size_t kMaxTenantNameSize = 64;

absl::Status CheckTenantName(std::string_view name) {
  const auto allowed = [](char c) {
    return absl::ascii_isalnum(c) || c == '_' || c == '-' || c == '.';
  };
  if (!name.empty() && name.size() <= kMaxTenantNameSize && name[0] != '.' && name[0] != '-' &&
      std::all_of(name.begin(), name.end(), allowed)) {
    return absl::OkStatus();
  }
  return absl::InvalidArgumentError(absl::StrFormat(
      "a tenant's name is 1 to %d ASCII letters, digits, `_`, `-` and `.`, and starts with "
      "neither of the last two",
      kMaxTenantNameSize));
}

}  // namespace slabcached::config
