#ifndef SLABCACHED_FLASH_TIER_TIER_H_
#define SLABCACHED_FLASH_TIER_TIER_H_

#include <atomic>
#include <chrono>
#include <cstdint>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <string_view>
#include <vector>

#include "cache/flash_store.h"
#include "cache/stubs.h"
#include "flash/log/segment_log.h"
#include "flash/settings.h"
#include "flash/tier/admission.h"
#include "flash/tier/readers.h"
#include "tenants/lower_tier.h"
#include "tenants/tenant.h"

namespace slabcached::flash {

// What all tenants' tiers use. It lasts until the last of them has gone.
struct Common {
  Common(const Settings& settings, std::unique_ptr<Device> device, const base::Clock& clock,
         base::Log& log, std::function<void()> wake)
      : min_value_size(settings.min_value_size),
        segments(std::move(device), clock, log, std::move(wake)),
        readers(segments, clock, log) {}

  const uint64_t min_value_size;
  SegmentLog segments;
  WriteBudget budget;
  Readers readers;
  // Stubs of an earlier process may still arrive, so no segment is reclaimed.
  std::atomic<bool> inheriting{true};
};

// One tenant's side of the flash: the store that its cache spills to, and the tier that its
// commands wait for. The tenant owns it. Safe from any thread.
class Tier final : public cache::FlashStore, public tenants::LowerTier {
 public:
  Tier(std::shared_ptr<Common> common, tenants::Tenant& tenant);

  bool Takes(size_t size) const override { return size >= common_->min_value_size; }
  bool Admits(const cache::SpillOffer& offer) override;
  std::optional<uint64_t> Write(const cache::SpillOffer& offer, std::string_view key, uint64_t cas,
                                std::string_view value, bool compress) override;
  bool Inherits(cache::Stub stub) override;
  void Count(cache::Stub stub, size_t key_size, int change) override;
  cache::FlashStats Stats() const override;

  std::shared_ptr<tenants::Errand> Request(
      cache::Caller caller, cache::Key key, tenants::Need need,
      const std::shared_ptr<tenants::ErrandGroup>& group) override;
  bool MayHold(cache::Caller caller, cache::Key key, tenants::Need need) override;
  void Submit(cache::Caller /*caller*/) override { common_->readers.Submit(); }
  std::chrono::milliseconds patience() const override { return kPatience; }
  bool behind() const override { return common_->segments.appender.behind(); }

  const std::shared_ptr<Share>& share() const { return share_; }
  // The mean size of its records.
  double typical_size() const {
    return static_cast<double>(share_->live_bytes) / static_cast<double>(items_ + 1);
  }
  cache::Cache& cache() const { return tenant_.cache(); }
  cache::Stubs& stubs() { return stubs_; }

 private:
  class Errand;

  // Counts a read, and says whether the key has had several lately.
  bool IsReadOften(uint64_t hash);

  const std::shared_ptr<Common> common_;
  tenants::Tenant& tenant_;
  const std::shared_ptr<Share> share_;
  std::atomic<int64_t> items_{0};
  std::atomic<uint32_t> draws_{0};

  // The keys last read, by their hashes: a fingerprint, and two bits that count.
  std::once_flag recent_made_;
  std::vector<std::atomic<uint32_t>> recent_;

  // Last, since the cache may call the rest as soon as it is made.
  cache::Stubs stubs_;
};

}  // namespace slabcached::flash

#endif  // SLABCACHED_FLASH_TIER_TIER_H_
