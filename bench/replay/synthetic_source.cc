#include <xxhash.h>

#include <algorithm>

#include "bench/random.h"
#include "bench/replay/item_shapes.h"
#include "bench/replay/source.h"

namespace slabcached::bench::replay {
namespace {

class SyntheticSource final : public Source {
 public:
  SyntheticSource(const TenantSpec& tenant, uint64_t seed)
      : tenant_(tenant),
        salt_(XXH3_64bits_withSeed(tenant.name().data(), tenant.name().size(), seed)),
        random_(salt_) {}

  void StartPhase(const Traffic& traffic) override {
    traffic_ = &traffic;
    popularity_.emplace(traffic.keys, traffic.zipf);
    shapes_.emplace(traffic);
    // Keys are numbered from random points of 2^64, so that no two runs of them meet.
    Random starts(salt_ + traffic.key_set + 1);
    popular_start_ = starts.Next();
    scan_start_ = starts.Next();
    one_hit_start_ = starts.Next();
  }

  absl::StatusOr<size_t> Fill(Batch batch) override {
    for (Request& request : batch) {
      WriteKey(Mix(NextKeyNumber()), request);
      shapes_->Describe(request);
      request.operation = NextOperation();
    }
    return batch.size();
  }

 private:
  uint64_t NextKeyNumber() {
    const double kind = random_.Fraction();
    if (kind < traffic_->one_hit) return one_hit_start_ + one_hits_++;
    if (kind < traffic_->one_hit + traffic_->scan) {
      return scan_start_ + scanned_++ % traffic_->scan_keys;
    }
    return popular_start_ + popularity_->Draw(random_);
  }

  Operation NextOperation() {
    const double kind = random_.Fraction();
    if (kind < traffic_->writes) return Operation::kSet;
    if (kind < traffic_->writes + traffic_->deletes) return Operation::kDelete;
    return tenant_.fill ? Operation::kGetOrFill : Operation::kGet;
  }

  // The prefix, 60 bits of the hash, and padding.
  void WriteKey(uint64_t hash, Request& request) const {
    constexpr char kDigits[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
    request.key_hash = hash;
    char* const start = request.key_text.data();
    char* out = std::copy(tenant_.prefix.begin(), tenant_.prefix.end(), start);
    for (size_t i = 0; i < kShortestSyntheticKey; ++i, hash >>= 6) *out++ = kDigits[hash % 64];
    request.key_size = std::max<size_t>(traffic_->key_size, out - start);
    std::fill(out, start + request.key_size, '.');
  }

  const TenantSpec& tenant_;
  const uint64_t salt_;
  Random random_;
  const Traffic* traffic_ = nullptr;
  std::optional<Zipf> popularity_;
  std::optional<ItemShapes> shapes_;
  uint64_t popular_start_ = 0;
  uint64_t scan_start_ = 0;
  uint64_t one_hit_start_ = 0;
  uint64_t scanned_ = 0;
  uint64_t one_hits_ = 0;
};

}  // namespace

std::unique_ptr<Source> NewSyntheticSource(const TenantSpec& tenant, uint64_t seed) {
  return std::make_unique<SyntheticSource>(tenant, seed);
}

}  // namespace slabcached::bench::replay
