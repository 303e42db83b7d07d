#include "snapshot/behind/backlog.h"

#include <algorithm>
#include <array>
#include <tuple>
#include <utility>

#include "snapshot/behind/item_copy.h"

namespace slabcached::snapshot {
namespace {

constexpr size_t kBatch = 32;

}  // namespace

Backlog::Backlog(TenantFeed& feed)
    : feed_(feed), cache_(feed.tenant().cache()), forgot_(cache_.item_count() != 0) {}

size_t Backlog::Capacity() const {
  return std::max<size_t>(feed_.tenant().held_bytes() / 64 / sizeof(cache::Locator),
                          TenantFeed::kLeastRoom);
}

size_t Backlog::size() const {
  const size_t known = rewritten_.size() + inserted_.size() + waiting_.size();
  return forgot_ || sweep_ != nullptr ? known + Capacity() : known;
}

void Backlog::Collect() {
  const size_t capacity = Capacity();
  const size_t room = capacity - std::min(capacity, waiting_.size());
  TenantFeed::News news = feed_.TakeNews(std::max({room, capacity / 16, TenantFeed::kLeastRoom}));
  forgot_ |= news.overflowed;
  if (news.rewritten.empty() && news.inserted.empty()) return;
  // What an earlier round has left.
  Settle();
  rewritten_ = std::move(news.rewritten);
  inserted_ = std::move(news.inserted);
}

void Backlog::Settle() {
  const size_t capacity = Capacity();
  for (const cache::Locator locator : std::exchange(rewritten_, {})) Wait(locator, capacity);
  for (const cache::Locator locator : std::exchange(inserted_, {})) Wait(locator, capacity);
}

void Backlog::Wait(cache::Locator locator, size_t capacity) {
  if (waiting_.size() < capacity) {
    waiting_.push_back(locator);
  } else {
    forgot_ = true;
  }
}

void Backlog::Rank(size_t most) {
  now_ = cache_.Now().now;
  for (std::vector<cache::Locator>* news : {&rewritten_, &inserted_}) {
    const size_t count = std::min(news->size(), most / 2);
    Examine(std::span(*news).last(count), /*fresh=*/true);
    news->resize(news->size() - count);
    most -= count;
  }
  Settle();
  const bool sweeps = forgot_ || sweep_ != nullptr;
  const auto count = static_cast<ptrdiff_t>(std::min(waiting_.size(), sweeps ? most / 2 : most));
  Examine(std::vector(waiting_.begin(), waiting_.begin() + count), /*fresh=*/false);
  waiting_.erase(waiting_.begin(), waiting_.begin() + count);
  if (sweeps) Sweep(most - count);
  // Of equals, those that have waited come first.
  std::stable_sort(ranked_.begin(), ranked_.end(), [](const Candidate& a, const Candidate& b) {
    return std::tie(a.heat, a.idle_seconds, a.fresh) < std::tie(b.heat, b.idle_seconds, b.fresh);
  });
}

void Backlog::Consider(const cache::ItemView& item, cache::Locator locator, bool fresh) {
  if (item.stored_size() > kLargestItem) return;
  ranked_.push_back({locator, HeatOf(item.info()), fresh, item.info().idle_seconds});
}

void Backlog::Examine(std::span<const cache::Locator> locators, bool fresh) {
  for (size_t at = 0; at < locators.size(); at += kBatch) {
    const auto batch = locators.subspan(at, std::min(kBatch, locators.size() - at));
    cache_.PrefetchLocated(batch);
    for (const cache::Locator locator : batch) {
      cache_.Visit(now_, locator, [&](const cache::ItemView& item) {
        if (fresh || !item.saved()) Consider(item, locator, fresh);
      });
    }
  }
}

void Backlog::Sweep(size_t most) {
  if (sweep_ == nullptr) {
    sweep_ = cache_.NewCursor();
    forgot_ = false;
  }
  const auto visit = [this](const cache::ItemView& item) {
    if (!item.saved()) Consider(item, item.locator(), /*fresh=*/false);
  };
  // Passing over a saved item is the cheaper part.
  const size_t enough = ranked_.size() + most;
  for (size_t steps = 0; steps < 2 * most && ranked_.size() < enough; ++steps) {
    if (sweep_->Step(now_, visit)) continue;
    sweep_.reset();
    return;
  }
}

uint8_t Backlog::Copy(size_t bytes, const Timeline& timeline, BlockBuilder& block) {
  const uint8_t heat = ranked_[next_].heat;
  for (; has_ranked() && ranked_[next_].heat == heat && block.size() < bytes; ++next_) {
    if (next_ % kBatch == 0) {
      std::array<cache::Locator, kBatch> batch;
      const size_t count = std::min(kBatch, ranked_.size() - next_);
      for (size_t i = 0; i < count; ++i) batch[i] = ranked_[next_ + i].locator;
      cache_.PrefetchLocated(std::span(batch).first(count));
    }
    if (copied_.insert(ranked_[next_].locator).second) CopyItem(ranked_[next_], timeline, block);
  }
  return heat;
}

void Backlog::CopyItem(const Candidate& candidate, const Timeline& timeline, BlockBuilder& block) {
  std::vector<PinnedItem> pinned;
  cache_.Visit(now_, candidate.locator, [&](const cache::ItemView& item) {
    if ((item.saved() && !candidate.fresh) || item.stored_size() > kLargestItem) return;
    if (!item.saved()) feed_.CountSaved(1, /*published=*/true);
    CopyOrPin(item, timeline, block, pinned);
  });
  for (const PinnedItem& item : pinned) item.AddTo(block, timeline);
}

void Backlog::EndRound() {
  const size_t capacity = Capacity();
  for (; has_ranked(); ++next_) Wait(ranked_[next_].locator, capacity);
  std::vector<Candidate>().swap(ranked_);
  absl::flat_hash_set<cache::Locator>().swap(copied_);
  next_ = 0;
}

}  // namespace slabcached::snapshot
