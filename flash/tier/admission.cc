#include "flash/tier/admission.h"

#include <algorithm>
#include <vector>

namespace slabcached::flash {
namespace {

// A tenant counts as wanting to write for this many refills after an offer.
constexpr uint32_t kRoundsActive = 20;

}  // namespace

void WriteBudget::SetRate(uint64_t bytes_per_second) {
  const auto rate = static_cast<int64_t>(bytes_per_second);
  if (rate_.exchange(rate) != rate) spare_ = most_credit_ = rate;
}

bool WriteBudget::Allows(Share& share, bool likely) const {
  if (!share.offered.load(std::memory_order_relaxed)) share.offered = true;
  return rate_ == 0 || spare_ > 0 || share.credit > (likely ? 0 : most_credit_ / 2);
}

void WriteBudget::Spend(Share& share, uint64_t bytes) {
  if (rate_ != 0) (spare_ > 0 ? spare_ : share.credit) -= static_cast<int64_t>(bytes);
}

// Credit and spare each hold a second's worth at most.
size_t WriteBudget::Refill(std::span<Share* const> shares, std::chrono::nanoseconds elapsed) {
  std::vector<Share*> active;
  for (Share* share : shares) {
    if (share->offered.exchange(false)) share->rounds_active = kRoundsActive;
    if (share->rounds_active == 0) {
      share->credit = std::min<int64_t>(share->credit, 0);
    } else {
      --share->rounds_active;
      active.push_back(share);
    }
  }
  const int64_t rate = rate_;
  auto left = static_cast<int64_t>(static_cast<double>(rate) *
                                   std::min(std::chrono::duration<double>(elapsed).count(), 2.0));
  // Debts of the spare come first, or each large value would add to the budget.
  const int64_t repaid = std::clamp<int64_t>(-spare_, 0, left);
  spare_ += repaid;
  left -= repaid;

  auto waiting = static_cast<int64_t>(active.size());
  const int64_t most = rate / std::max<int64_t>(waiting, 1);
  most_credit_ = most;
  // Those that need least come first, and leave the more for the rest.
  std::vector<std::pair<int64_t, Share*>> needs;
  needs.reserve(active.size());
  for (Share* share : active) needs.emplace_back(std::max<int64_t>(most - share->credit, 0), share);
  std::ranges::sort(needs);
  for (const auto& [need, share] : needs) {
    const int64_t given = std::min(need, left / waiting--);
    share->credit += given;
    left -= given;
  }
  spare_ += std::clamp<int64_t>(rate - spare_, 0, left);
  return active.size();
}

double ChanceOfAdmission(const Share& share, double size, double typical_size) {
  // Some get in whatever their record, so that it can improve.
  constexpr double kLeastOdds = 0.5;
  // At these odds of being read, a value of typical size always gets in.
  constexpr double kGoodOdds = 4;
  const double read = share.doubtful_read;
  const double odds = std::max(read / (1.001 - read), kLeastOdds);
  return odds / kGoodOdds * typical_size / size;
}

}  // namespace slabcached::flash
