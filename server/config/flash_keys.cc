#include "server/config/flash_keys.h"

#include <algorithm>
#include <string>

#include "absl/strings/str_format.h"
#include "cache/flash_store.h"
#include "server/config/text_file.h"
#include "server/config/units.h"

namespace slabcached::config {
namespace {

// Several paths have a size each, or one for each of them.
void ReadFiles(Reader& keys, const Setting& paths, const Setting& sizes, flash::Settings& flash) {
  if (sizes.values.size() != 1 && sizes.values.size() != paths.values.size()) {
    keys.Fail("flash.size", "must be one size, or a list with one for each path");
    return;
  }
  for (size_t i = 0; i < paths.values.size(); ++i) {
    flash::File file;
    if (Trim(paths.values[i]).empty()) keys.Fail("flash.path", "is empty");
    file.path = ResolvePath(paths.folder, Trim(paths.values[i]));
    if (std::ranges::count(flash.files, file.path, &flash::File::path) != 0)
      keys.Fail("flash.path", file.path + " is used twice");
    if (keys.Take("flash.size", ParseSize(sizes.values[i % sizes.values.size()]), file.size) &&
        (file.size < flash::kSmallestFile || file.size > flash::kLargestFlash - flash.size())) {
      keys.Fail("flash.size", absl::StrFormat("must be at least %s, and at most %s in all",
                                              FormatSize(flash::kSmallestFile),
                                              FormatSize(flash::kLargestFlash)));
    }
    flash.files.push_back(std::move(file));
  }
}

}  // namespace

// A bare number is bytes, so a small one is likelier a mistake than a budget.
absl::StatusOr<uint64_t> ParseWriteBudget(std::string_view text) {
  if (Fold(text) == "off") return 0;
  absl::StatusOr<uint64_t> bytes = ParseSize(text);
  if (!bytes.ok() || *bytes == 0 || *bytes >= kKiB) return bytes;
  return absl::InvalidArgumentError("it is a size for each second, of at least 1KiB, or `off`");
}

void ReadFlash(Reader& keys, Config& config) {
  flash::Settings flash;
  keys.Parse("flash.write_budget", flash.write_budget, ParseWriteBudget);
  keys.Size("flash.min_value_size", flash.min_value_size, 0, kGiB);
  flash.min_value_size = std::max(flash.min_value_size, cache::kSmallestSpilled);
  keys.Size("flash.segment_size", flash.segment_size, kMiB, flash::kLargestSegment);
  flash.largest_value = config.cache.max_value_size;
  keys.Integer("flash.read_threads", flash.read_threads, 1, 1024);
  const Setting* const paths = keys.Find("flash.path");
  const Setting* const sizes = keys.Find("flash.size");
  if (paths == nullptr) {
    if (sizes != nullptr) keys.Fail("flash.size", "needs flash.path");
    if (flash.write_budget != 0)
      config.warnings.emplace_back("the flash is off: there is no flash.path");
    return;
  }
  if (sizes == nullptr) {
    keys.Fail("flash.path", "needs flash.size, such as \"200GiB\"");
    return;
  }
  ReadFiles(keys, *paths, *sizes, flash);
  if (!config.pool.evict) {
    config.warnings.emplace_back(
        "the flash stays empty: it takes what is evicted, and -M or `evict` forbids evictions");
  }
  config.flash = std::move(flash);
}

void ReadFlashQuota(Reader& keys, flash::Quota& quota) {
  keys.SizeOrNone("flash_reserve", quota.reserve, kMiB, flash::kLargestFlash);
  // Unlike for memory, 0 is a limit.
  const auto parse = [](std::string_view text) -> absl::StatusOr<std::optional<uint64_t>> {
    if (Fold(text) == "none") return std::nullopt;
    const absl::StatusOr<uint64_t> bytes = ParseSize(text);
    if (!bytes.ok()) return bytes.status();
    if (*bytes == 0 || *bytes >= kMiB) return *bytes;
    return absl::InvalidArgumentError("must be at least 1MiB, 0 to stay off the flash, or `none`");
  };
  if (keys.Parse("flash_limit", quota.limit, parse) && quota.limit && *quota.limit < quota.reserve)
    keys.Fail("flash_limit",
              "is less than the tenant's flash_reserve, " + FormatSize(quota.reserve));
}

absl::Status CheckFlashQuotas(const TenantTables& tables, Config& config) {
  uint64_t total = 0;
  for (const auto& [name, tenant] : config.tenants) {
    if (tenant.flash.reserve == 0) continue;
    const Setting& reserve = tables.at(name).settings.at("flash_reserve");
    total += tenant.flash.reserve;
    if (!config.flash) {
      config.warnings.push_back(reserve.origin + " has no effect, since there is no flash.path");
    } else if (total > config.flash->size()) {
      return reserve.Error("the reserves add up to more than the flash, " +
                           FormatSize(config.flash->size()));
    }
  }
  return absl::OkStatus();
}

}  // namespace slabcached::config
