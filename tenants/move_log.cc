#include "tenants/move_log.h"

#include <array>
#include <tuple>
#include <utility>

namespace slabcached::tenants {

namespace {

constexpr size_t kKept = 128;

auto Route(const PageMove& move) {
  return std::tie(move.reason, move.from_tenant, move.from_class, move.to_tenant, move.to_class);
}

}  // namespace

std::string_view MoveReasonName(MoveReason reason) {
  static constexpr std::array<std::string_view, static_cast<size_t>(MoveReason::kCount)> kNames = {
      "hits", "unread", "reserve", "demand", "limit"};
  return kNames[static_cast<size_t>(reason)];
}

void MoveLog::Add(PageMove move) {
  base::MutexLock lock(mutex_);
  if (!moves_.empty() && Route(moves_.front()) == Route(move) &&
      std::chrono::abs(move.wall_time - moves_.front().wall_time) < std::chrono::seconds(1)) {
    moves_.front().pages += move.pages;
    return;
  }
  moves_.push_front(std::move(move));
  if (moves_.size() > kKept) moves_.pop_back();
}

std::vector<PageMove> MoveLog::Recent() const {
  base::MutexLock lock(mutex_);
  return {moves_.begin(), moves_.end()};
}

}  // namespace slabcached::tenants
