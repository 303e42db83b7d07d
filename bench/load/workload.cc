#include "bench/load/workload.h"

#include <cmath>

namespace slabcached::bench {

Workload::Workload(const WorkloadOptions& options)
    : options_(options),
      keys_per_tenant_(options.keys / options.tenants),
      noise_(options.value_bytes),
      zipf_(keys_per_tenant_, options.zipf),
      random_(options.seed),
      keys_(options.keys_per_get),
      key_views_(options.keys_per_get),
      filled_(options.tenants) {}

bool Workload::Next(uint64_t tenant, std::string& out) {
  if (options_.fill) return NextOfFill(tenant, out);
  if (random_.Chance(options_.set_fraction)) {
    Draw(tenant, keys_[0]);
    Store(keys_[0], out);
  } else {
    for (size_t i = 0; i < keys_.size(); ++i) key_views_[i] = Draw(tenant, keys_[i]);
    AppendGet(options_.protocol, key_views_, out);
    keys_read_ += keys_.size();
  }
  return true;
}

void Workload::Store(const Key& key, std::string& out) {
  const std::string_view text(key.data(), key.size());
  AppendSet(options_.protocol, text,
            options_.records != nullptr ? options_.records->At(std::hash<std::string_view>()(text))
                                        : noise_.Cut(random_, SizeOf(text)),
            out);
  ++keys_written_;
}

size_t Workload::SizeOf(std::string_view key) const {
  if (options_.smallest_value_bytes >= options_.value_bytes) return options_.value_bytes;
  const double place = static_cast<double>(std::hash<std::string_view>()(key) % 1024) / 1024;
  const auto largest = static_cast<double>(options_.value_bytes);
  return static_cast<size_t>(
      largest * std::pow(static_cast<double>(options_.smallest_value_bytes) / largest, place));
}

bool Workload::NextOfFill(uint64_t tenant, std::string& out) {
  if (tenant == kAnyTenant) tenant = keys_written_ % options_.tenants;
  if (filled_[tenant] == keys_per_tenant_) return false;
  Format(tenant, filled_[tenant]++, keys_[0]);
  Store(keys_[0], out);
  return true;
}

std::string_view Workload::Draw(uint64_t tenant, Key& key) {
  if (tenant == kAnyTenant) tenant = random_.Below(options_.tenants);
  const bool uniform = options_.zipf == 0;
  return Format(tenant, uniform ? random_.Below(keys_per_tenant_) : zipf_.Draw(random_), key);
}

std::string_view Workload::Format(uint64_t tenant, uint64_t number, Key& key) const {
  tenant += options_.first_prefix;
  key.fill('0');
  key[0] = 't';
  key[4] = ':';
  for (size_t i = 3; tenant != 0; tenant /= 10) key[i--] += tenant % 10;
  for (size_t i = key.size() - 1; number != 0; number /= 10) key[i--] += number % 10;
  return {key.data(), key.size()};
}

}  // namespace slabcached::bench
