// The keys of `[flash]`, and those of a tenant that concern it.

#ifndef SLABCACHED_SERVER_CONFIG_FLASH_KEYS_H_
#define SLABCACHED_SERVER_CONFIG_FLASH_KEYS_H_

#include <cstdint>
#include <string_view>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "server/config/config.h"
#include "server/config/reader.h"
#include "server/config/setting.h"

namespace slabcached::config {

// A size for each second, or `off`, which is 0.
absl::StatusOr<uint64_t> ParseWriteBudget(std::string_view text);

void ReadFlash(Reader& keys, Config& config);
void ReadFlashQuota(Reader& keys, flash::Quota& quota);
// Once all tenants have been read.
absl::Status CheckFlashQuotas(const TenantTables& tables, Config& config);

}  // namespace slabcached::config

#endif  // SLABCACHED_SERVER_CONFIG_FLASH_KEYS_H_
