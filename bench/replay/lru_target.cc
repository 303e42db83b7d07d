#include <algorithm>
#include <functional>
#include <list>
#include <queue>
#include <utility>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "bench/replay/fake_pace.h"
#include "bench/replay/target.h"
#include "cache/options.h"
#include "cache/types.h"

namespace slabcached::bench::replay {

namespace {

class LruTarget final : public Target {
 public:
  explicit LruTarget(const Workload& workload)
      : memory_(workload.memory), rate_(workload.rate), held_(workload.tenants.size()) {}

  double Now() override { return std::chrono::duration<double>(clock_.Monotonic()).count(); }

  void Pace(uint64_t requests, std::optional<double> recorded_seconds) override {
    AdvanceToPace(clock_, rate_, requests, recorded_seconds);
    now_ = cache::CurrentTick(clock_);
    for (; !expiries_.empty() && expiries_.top().first <= now_; expiries_.pop()) {
      const auto found = index_.find(expiries_.top().second);
      if (found != index_.end() && found->second->expiry <= now_) Erase(found->first);
    }
  }

  absl::Status Serve(size_t tenant, Batch batch) override {
    for (Request& request : batch) request.hit = request.reads() && Use({tenant, request.key_hash});
    ForgiveRepeatedMisses(batch);
    for (Request& request : batch) {
      const Key key{tenant, request.key_hash};
      if (request.operation == Operation::kDelete) Erase(key);
      if (request.looks() && !request.reads()) request.hit = Use(key);
      if (request.operation == Operation::kTouch) {
        if (request.hit) SetTtl(order_.front(), request.ttl);
      } else if (request.stores() || (request.looks() && !request.reads() && !request.hit)) {
        Store(key, request);
      }
    }
    return absl::OkStatus();
  }

  std::vector<std::optional<uint64_t>> Memory() override { return {held_.begin(), held_.end()}; }

  absl::StatusOr<std::vector<TenantState>> Finish() override {
    std::vector<TenantState> states(held_.size());
    for (size_t tenant = 0; tenant < held_.size(); ++tenant) states[tenant].memory = held_[tenant];
    return states;
  }

 private:
  using Key = std::pair<size_t, uint64_t>;  // The tenant and the key's hash.
  struct Item {
    Key key;
    uint64_t bytes;
    cache::Tick expiry = cache::kNever;
  };
  using Expiry = std::pair<cache::Tick, Key>;

  bool Use(Key key) {
    const auto found = index_.find(key);
    if (found == index_.end()) return false;
    order_.splice(order_.begin(), order_, found->second);
    return true;
  }

  void Store(Key key, const Request& request) {
    Erase(key);
    const uint64_t size = cache::kItemHeaderSize + request.key_size + request.value_size;
    const uint64_t bytes =
        std::max(size + size / 8, cache::kItemHeaderSize + cache::CacheOptions().min_payload);
    if (bytes > memory_) return;
    while (used_ + bytes > memory_) Erase(order_.back().key);
    order_.push_front({key, bytes});
    index_[key] = order_.begin();
    used_ += bytes;
    held_[key.first] += bytes;
    SetTtl(order_.front(), request.ttl);
  }

  void SetTtl(Item& item, uint32_t ttl) {
    const cache::Tick expiry = ttl == 0 ? cache::kNever : cache::ExpiryAfter(now_, ttl);
    if (std::exchange(item.expiry, expiry) != expiry && ttl != 0)
      expiries_.emplace(expiry, item.key);
  }

  void Erase(Key key) {
    const auto found = index_.extract(key);
    if (!found) return;
    used_ -= found.mapped()->bytes;
    held_[key.first] -= found.mapped()->bytes;
    order_.erase(found.mapped());
  }

  const uint64_t memory_;
  const std::optional<double> rate_;
  base::FakeClock clock_;
  cache::Tick now_ = 0;
  uint64_t used_ = 0;
  std::vector<uint64_t> held_;
  std::list<Item> order_;  // The latest used first.
  absl::flat_hash_map<Key, std::list<Item>::iterator> index_;
  std::priority_queue<Expiry, std::vector<Expiry>, std::greater<>> expiries_;
};

}  // namespace

std::unique_ptr<Target> NewLruTarget(const Workload& workload) {
  return std::make_unique<LruTarget>(workload);
}

}  // namespace slabcached::bench::replay
