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

absl::Status WriteBehind::Run(std::span<Backlog* const> backlogs, uint64_t volume, uint64_t bytes,
                              bool busy, const Timeline& timeline, Write write) {
  if (std::exchange(volume_, volume) != volume) dictionaries_in_volume_.clear();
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

absl::Status WriteBehind::WriteBlock(TenantId tenant, BlockEntry entry, Write write,
                                     uint64_t& spent) {
  const auto put = [&](std::string_view block, BlockEntry described) {
    described.checksum = SealOf(block);
    described.bytes = block.size();
    spent += block.size() + kBlockOverhead;
    return write(block, {tenant, described});
  };
  std::string block;
  builder_.Finish(block);
  for (const auto& dictionary : builder_.TakeDictionaries()) {
    if (dictionaries_in_volume_.contains({tenant, dictionary->id()})) continue;
    const BlockEntry described{.kind = BlockKind::kDictionary, .written_at = entry.written_at};
    if (absl::Status status = put(EncodeDictionary(*dictionary), described); !status.ok())
      return status;
    dictionaries_in_volume_.emplace(tenant, dictionary->id());
  }
  return put(block, entry);
}

absl::Status WriteBehind::Serve(std::vector<Backlog*> queue, uint64_t bytes,
                                const Timeline& timeline, Write write) {
  std::make_heap(queue.begin(), queue.end(), HasHadMore);
  for (uint64_t spent = 0; spent < bytes && !queue.empty();) {
    std::pop_heap(queue.begin(), queue.end(), HasHadMore);
    Backlog& backlog = *queue.back();
    served_ = backlog.served;
    const size_t turn =
        std::clamp<size_t>((bytes - spent) / queue.size(), kSmallestTurn, kBlockSize);
    BlockEntry entry{.heat = backlog.Copy(turn, timeline, builder_), .written_at = timeline.Now()};
    entry.items = builder_.items();
    entry.has_stubs = builder_.has_stubs();
    if (entry.items != 0) {
      uint64_t cost = 0;
      if (absl::Status status = WriteBlock(backlog.feed().id(), entry, write, cost); !status.ok()) {
        backlog.feed().CountUnpublished(static_cast<int64_t>(entry.items));
        return status;
      }
      spent += cost;
      backlog.served += cost;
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
