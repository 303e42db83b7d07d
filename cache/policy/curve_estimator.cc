#include "cache/policy/curve_estimator.h"

#include <algorithm>
#include <bit>
#include <cmath>

#include "cache/policy/mini_caches.h"

namespace slabcached::cache {

namespace {

constexpr double kFewestSampledReads = 100;
// About five are usual. More are needed where items are far smaller than the mean.
constexpr double kMostEntriesPerSampledKey = 24;

// How many keys the miniature of the real size should hold. All five together take about 300 bytes
// for each, which is under 2% of a tenant's fair share of the pool.
double SampleSize(uint64_t capacity, size_t page_size) {
  return std::clamp<uint64_t>(capacity / 32768, std::min<size_t>(page_size / 256, 768), 4096);
}

// A sampled request costs about as much as sending a kilobyte, so few of the small ones may be.
double LargestRate(size_t mean_item_size) {
  return std::clamp(std::pow(mean_item_size / 1500.0, 2), 1.0 / 96, 1.0);
}

}  // namespace

CurveEstimator::CurveEstimator(size_t page_size) : page_size_(page_size) {}
CurveEstimator::~CurveEstimator() = default;

void CurveEstimator::CountRead(uint32_t missed_in) {
  ++sampled_since_update_;
  for (size_t i = 0; i < kFactors.size(); ++i) {
    if ((missed_in >> i & 1) != 0) mini_misses_[i] += static_cast<double>(kRanks) / threshold_;
  }
}

void CurveEstimator::OnHit(uint64_t hash, size_t size, Tick expiry, Tick now) {
  // Threads that meet here are after one hot key, whose hits change nothing.
  if (!lock_.TryLock()) return;
  const uint32_t missed_in = minis_->Read(hash, now);
  CountRead(missed_in);
  // Where it missed, the client would have stored it again.
  if (missed_in != 0) minis_->Write(hash, size, expiry);
  lock_.Unlock();
}

void CurveEstimator::OnMiss(uint64_t hash, Tick now) {
  base::SpinGuard guard(lock_);
  CountRead(minis_->Read(hash, now));
}

void CurveEstimator::OnWrite(uint64_t hash, size_t size, Tick expiry) {
  base::SpinGuard guard(lock_);
  minis_->Write(hash, size, expiry);
}

void CurveEstimator::OnResize(uint64_t hash, size_t size) {
  base::SpinGuard guard(lock_);
  minis_->Resize(hash, size);
}

void CurveEstimator::OnDelete(uint64_t hash) {
  base::SpinGuard guard(lock_);
  minis_->Erase(hash);
}

void CurveEstimator::OnFlush() {
  base::SpinGuard guard(lock_);
  if (minis_ != nullptr) minis_->EraseIf([](uint64_t) { return true; });
}

void CurveEstimator::Forget(double keep) {
  reads_ *= keep;
  misses_ *= keep;
  for (double& misses : mini_misses_) misses *= keep;
}

bool CurveEstimator::NeedsUpdate() const {
  base::SpinGuard guard(lock_);
  return sampled_since_update_ >= 128;
}

void CurveEstimator::Update(const Actual& actual) {
  base::SpinGuard guard(lock_);
  if (minis_ != nullptr && actual.reads >= last_.reads && actual.misses >= last_.misses) {
    // Counts fade over enough reads to turn the real cache over.
    const auto reads = static_cast<double>(actual.reads - last_.reads);
    const double items = static_cast<double>(last_.capacity) / (last_.mean_item_size + 1);
    reads_ += reads;
    misses_ += static_cast<double>(actual.misses - last_.misses);
    Forget(std::exp(-std::min(1.0, reads / std::max(items, 1e5))));
  }
  last_ = actual;
  sampled_since_update_ = 0;
  if (actual.mean_item_size == 0) return;
  if (minis_ == nullptr) minis_ = std::make_unique<MiniCaches>();

  const auto capacity = static_cast<double>(actual.capacity);
  const double sample_size = SampleSize(actual.capacity, page_size_);
  const double ideal = std::clamp<double>(kRanks * sample_size * actual.mean_item_size / capacity,
                                          1, kRanks * LargestRate(actual.mean_item_size));
  // A smaller sample is a part of the old one. A larger one starts cold, so it is put off.
  const uint32_t threshold = threshold_;
  if (threshold == 0 || ideal < threshold / 1.5 || ideal > threshold * 3.0) {
    const auto next = static_cast<uint32_t>(ideal);
    minis_->EraseIf([next](uint64_t hash) { return SampleRank(hash) >= next; });
    threshold_ = next;
  }
  minis_->set_mean_size(actual.mean_item_size);
  minis_->set_most_entries(static_cast<size_t>(kMostEntriesPerSampledKey * sample_size));
  for (size_t i = 0; i < kFactors.size(); ++i) {
    minis_->SetCapacity(i, static_cast<uint64_t>(capacity * kFactors[i] * threshold_ / kRanks));
  }
}

std::vector<CurvePoint> CurveEstimator::Estimate() const {
  base::SpinGuard guard(lock_);
  // By the reads expected in the sample, since a few hot keys may have nearly all the real ones.
  if (reads_ * threshold_ / kRanks < kFewestSampledReads) return {};
  const double at_actual = mini_misses_[kActualSize];
  std::vector<CurvePoint> curve;
  for (size_t i = 0; i < kFactors.size(); ++i) {
    // Where the real cache hardly misses there is nothing to scale, so less memory adds misses.
    const double misses = i < kActualSize || at_actual == 0 ? misses_ + mini_misses_[i] - at_actual
                                                            : misses_ * mini_misses_[i] / at_actual;
    curve.push_back({kFactors[i], std::clamp(1 - misses / reads_, 0.0, 1.0)});
  }
  // Noise must not suggest that memory does harm.
  for (size_t i = kActualSize; i > 0; --i) {
    curve[i - 1].hit_ratio = std::min(curve[i - 1].hit_ratio, curve[i].hit_ratio);
  }
  for (size_t i = kActualSize + 1; i < curve.size(); ++i) {
    curve[i].hit_ratio = std::max(curve[i].hit_ratio, curve[i - 1].hit_ratio);
  }
  return curve;
}

}  // namespace slabcached::cache
