#include "snapshot/behind/write_behind.h"

#include <algorithm>
#include <utility>

#include "snapshot/format/encoding.h"

namespace slabcached::snapshot {
namespace {

// A round looks at enough items to fill its bytes with tiny ones, or to pick the hottest of larger.
constexpr uint64_t kTinyItem = 32;
constexpr uint64_t kSmallestWindow = 32 << 10;
constexpr uint64_t kLargestWindow = 512 << 10;
// Each item costs a few cache misses, which a busy server needs for its requests.
constexpr uint64_t kNarrowing = 4;
constexpr uint64_t kSmallestTenantsWindow = 16;
constexpr uint64_t kSmallestTurn = 2048;

bool HasHadMore(const Backlog* a, const Backlog* b) { return a->served > b->served; }

}  // namespace

absl::Status WriteBehind::Run(std::span<Backlog* const> backlogs, uint64_t bytes, bool busy,
                              const Timeline& timeline, Write write) {
  const uint64_t window =
      std::clamp(bytes / kTinyItem, kSmallestWindow, kLargestWindow) / (busy ? kNarrowing : 1);
  uint64_t waiting = 1;
  for (const Backlog* backlog : backlogs) waiting += backlog->size();
  std::vector<Backlog*> queue;
  for (Backlog* backlog : backlogs) {
    backlog->Rank(std::max(
        {window / backlogs.size(), window * backlog->size() / waiting, kSmallestTenantsWindow}));
    backlog->served = std::max(backlog->served, served_);
    if (backlog->has_ranked()) queue.push_back(backlog);
  }
  absl::Status status = Serve(std::move(queue), bytes, timeline, write);
  for (Backlog* backlog : backlogs) backlog->EndRound();
  return status;
}

absl::Status WriteBehind::Serve(std::vector<Backlog*> queue, uint64_t bytes,
                                const Timeline& timeline, Write write) {
  std::make_heap(queue.begin(), queue.end(), HasHadMore);
  std::string block;
  for (uint64_t spent = 0; spent < bytes && !queue.empty();) {
    std::pop_heap(queue.begin(), queue.end(), HasHadMore);
    Backlog& backlog = *queue.back();
    served_ = backlog.served;
    const size_t turn =
        std::clamp<size_t>((bytes - spent) / queue.size(), kSmallestTurn, kBlockSize);
    BlockEntry entry{.heat = backlog.Copy(turn, timeline, builder_), .written_at = timeline.Now()};
    entry.items = builder_.items();
    if (entry.items != 0) {
      builder_.Finish(block);
      entry.checksum = SealOf(block);
      entry.bytes = block.size();
      if (absl::Status status = write(block, {backlog.feed().id(), entry}); !status.ok()) {
        backlog.feed().CountUnpublished(static_cast<int64_t>(entry.items));
        return status;
      }
      spent += entry.bytes + kBlockOverhead;
      backlog.served += entry.bytes + kBlockOverhead;
    }
    if (backlog.has_ranked()) {
      std::push_heap(queue.begin(), queue.end(), HasHadMore);
    } else {
      queue.pop_back();
    }
  }
  return absl::OkStatus();
}

}  // namespace slabcached::snapshot
