#include "snapshot/behind/write_budget.h"

#include <algorithm>

namespace slabcached::snapshot {
namespace {

// How many seconds' worth each may put by.
constexpr double kBurstBehind = 2;
constexpr double kBurstOfSave = 0.25;
// The rest is for the store's own indexes and framing.
constexpr double kUsable = 0.97;

// Returns what does not fit.
double Pour(double bytes, double most, double& bucket) {
  const double total = bucket + bytes;
  bucket = std::min(total, most);
  return total - bucket;
}

}  // namespace

void WriteBudget::Fill() {
  const std::chrono::nanoseconds now = clock_.Monotonic();
  const double rate = kUsable * static_cast<double>(terms_.bytes_per_second);
  const double bytes = rate * std::chrono::duration<double>(now - filled_at_).count();
  filled_at_ = now;
  const double most_behind = terms_.save_share < 1 ? rate * kBurstBehind : 0;
  double rest = Pour(bytes * terms_.save_share, rate * kBurstOfSave, for_save_);
  rest = Pour(rest + bytes * (1 - terms_.save_share), most_behind, for_behind_);
  Pour(rest, rate * kBurstOfSave, for_save_);
}

void WriteBudget::SetTerms(const Terms& terms) {
  base::MutexLock lock(mutex_);
  Fill();
  terms_ = terms;
}

uint64_t WriteBudget::bytes_per_second() const {
  base::MutexLock lock(mutex_);
  return terms_.bytes_per_second;
}

uint64_t WriteBudget::LeftForWritingBehind() {
  base::MutexLock lock(mutex_);
  Fill();
  return static_cast<uint64_t>(std::max(for_behind_, 0.0));
}

void WriteBudget::ChargeWritingBehind(uint64_t bytes) {
  base::MutexLock lock(mutex_);
  for_behind_ -= static_cast<double>(bytes);
}

bool WriteBudget::SaveMayGoOn() {
  base::MutexLock lock(mutex_);
  Fill();
  return terms_.bytes_per_second == 0 || for_save_ >= 0;
}

void WriteBudget::ChargeSave(uint64_t bytes) {
  base::MutexLock lock(mutex_);
  if (terms_.bytes_per_second != 0) for_save_ -= static_cast<double>(bytes);
}

}  // namespace slabcached::snapshot
