#include <xxhash.h>

#include <algorithm>
#include <cmath>
#include <functional>
#include <queue>
#include <tuple>
#include <vector>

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
    written_start_ = starts.Next();
  }

  absl::StatusOr<size_t> Fill(Batch batch) override {
    for (Request& request : batch) {
      const bool is_new =
          traffic_->visits != 0 && (visits_.empty() || visits_.top().due > written_);
      const uint64_t number = is_new                  ? WriteFirst()
                              : traffic_->visits != 0 ? Visit()
                                                      : NextKeyNumber();
      request.operation = is_new ? Operation::kSet : NextOperation();
      // A counter has a key of its own, since no other value is a number.
      const bool counts = request.operation == Operation::kIncrement;
      WriteKey(Mix(counts ? ~number : number), request);
      shapes_->Describe(request);
      if (counts) request.value_size = 1;
    }
    return batch.size();
  }

 private:
  struct DueVisit {
    uint64_t due;  // In keys written.
    uint64_t key;
    uint32_t left;

    bool operator>(const DueVisit& other) const {
      return std::tie(due, key, left) > std::tie(other.due, other.key, other.left);
    }
  };

  uint64_t WriteFirst() {
    const uint64_t key = written_start_ + written_++;
    if (random_.Chance(traffic_->visited)) PlanVisit(key, traffic_->visits);
    return key;
  }

  uint64_t Visit() {
    const DueVisit visit = visits_.top();
    visits_.pop();
    if (visit.left > 1) PlanVisit(visit.key, visit.left - 1);
    return visit.key;
  }

  void PlanVisit(uint64_t key, uint32_t left) {
    const double factor = traffic_->random_delay ? -std::log1p(-random_.Fraction()) : 1;
    visits_.push({written_ + static_cast<uint64_t>(factor * traffic_->delay), key, left});
  }

  uint64_t NextKeyNumber() {
    drifted_ += traffic_->drift;
    const double kind = random_.Fraction();
    if (kind < traffic_->one_hit) return one_hit_start_ + one_hits_++;
    if (kind < traffic_->one_hit + traffic_->scan) {
      return scan_start_ + scanned_++ % traffic_->scan_keys;
    }
    return popular_start_ - static_cast<uint64_t>(drifted_) + popularity_->Draw(random_);
  }

  Operation NextOperation() {
    double kind = random_.Fraction();
    for (const auto& [share, operation] : {std::pair(traffic_->writes, Operation::kSet),
                                           {traffic_->deletes, Operation::kDelete},
                                           {traffic_->adds, Operation::kAdd},
                                           {traffic_->increments, Operation::kIncrement},
                                           {traffic_->touches, Operation::kTouch}}) {
      if (kind < share) return operation;
      kind -= share;
    }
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
  double drifted_ = 0;
  uint64_t written_start_ = 0;
  uint64_t written_ = 0;
  std::priority_queue<DueVisit, std::vector<DueVisit>, std::greater<>> visits_;
};

}  // namespace

std::unique_ptr<Source> NewSyntheticSource(const TenantSpec& tenant, uint64_t seed) {
  return std::make_unique<SyntheticSource>(tenant, seed);
}

}  // namespace slabcached::bench::replay
