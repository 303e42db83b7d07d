#include "server/keys/walk.h"

#include <algorithm>
#include <thread>

#include "base/cpu_time.h"

namespace slabcached::keys {
namespace {

constexpr int kBucketsInAStep = 1024;
constexpr std::chrono::milliseconds kWorkBetweenRests(1);
constexpr int kRestPerWork = 3;

// A Cursor takes the two halves of a bucket that has split as one.
uint64_t BucketsOf(const cache::CacheStats& stats) {
  return uint64_t{1} << (stats.hash_power - (stats.hash_resizing ? 1 : 0));
}

}  // namespace

Walk::Walk(cache::Cache& cache)
    : cache_(cache),
      cursor_(cache.NewCursor()),
      buckets_(BucketsOf(cache.LifetimeStats())),
      rested_at_(base::ThreadCpuTime()) {}

bool Walk::Step(cache::ItemVisitor visit) {
  if (ended_) return false;
  if (const auto work = base::ThreadCpuTime() - rested_at_; work >= kWorkBetweenRests) {
    std::this_thread::sleep_for(kRestPerWork * work);
    rested_at_ += work;
  }
  const cache::Tick now = cache_.Now().now;
  for (int i = 0; i < kBucketsInAStep && !ended_; ++i) {
    ended_ = !cursor_->Step(now, visit);
    ++done_;
  }
  return true;
}

double Walk::share() const {
  constexpr double kAlmost = 0.999;
  return ended_ ? 1 : std::min(static_cast<double>(done_) / static_cast<double>(buckets_), kAlmost);
}

}  // namespace slabcached::keys
