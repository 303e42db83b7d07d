#include "snapshot/live/loader.h"

#include <algorithm>
#include <array>
#include <numeric>
#include <span>
#include <tuple>

#include "absl/status/statusor.h"
#include "snapshot/errors.h"

namespace slabcached::snapshot {
namespace {

constexpr size_t kBatch = 32;
// Each round passes on what the tenants that finished in the one before left unused.
constexpr int kMostRoundsWithShares = 4;
// After this many blocks in a row of which nothing fitted, a tenant is full.
constexpr int kMostFruitlessBlocks = 32;
constexpr uint64_t kMostLoggedBlocks = 10;
constexpr uint64_t kNoShare = UINT64_MAX;

class Loader {
 public:
  Loader(SnapshotReader& reader, const std::vector<LoadTarget>& targets, const Timeline& timeline,
         base::Log& log, ItemCounts& counts)
      : reader_(reader), timeline_(timeline), log_(log), counts_(counts) {
    for (const LoadTarget& target : targets) {
      for (size_t block = 0; block < target.entry->blocks.size(); ++block) {
        order_.emplace_back(target.entry->blocks[block].heat, block, loads_.size());
      }
      loads_.push_back({*target.entry, *target.tenant});
      progress_.total += target.entry->items();
    }
    std::sort(order_.begin(), order_.end());
  }

  absl::Status Run(const tenants::Registry& registry, Checkpoint checkpoint) {
    size_t before = SIZE_MAX;
    for (int round = 0; round < kMostRoundsWithShares; ++round) {
      const std::vector<Load*> open = Unfinished();
      if (open.size() < 2 || open.size() == before) break;
      before = open.size();
      Divide(open, registry.pool_stats());
      SLAB_RETURN_IF_ERROR(RunRound(checkpoint));
    }
    // What is left, mostly free chunks in pages that tenants hold, goes to whoever can use it.
    for (Load& load : loads_) load.share = kNoShare;
    return RunRound(checkpoint);
  }

 private:
  struct Load {
    const TenantEntry& entry;
    tenants::Tenant& tenant;
    // In bytes. The tenant pauses when it holds this much.
    uint64_t share = kNoShare;
    size_t next_block = 0;
    // Where it paused in that block, if it has read it.
    std::optional<size_t> next_item{};
    int fruitless_blocks = 0;

    bool has_share() const { return share == kNoShare || tenant.held_bytes() < share; }
  };

  std::vector<Load*> Unfinished() {
    std::vector<Load*> open;
    for (Load& load : loads_) {
      if (load.next_block < load.entry.blocks.size()) open.push_back(&load);
    }
    return open;
  }

  static void Divide(const std::vector<Load*>& open, const tenants::PoolStats& pool) {
    uint64_t pages = pool.total_pages - std::min(pool.used_pages, pool.total_pages);
    std::vector<Claim> claims;
    for (const Load* load : open) {
      const uint64_t held = load->tenant.held_bytes() / pool.page_size;
      const uint64_t reserve = (load->tenant.quota().reserve + pool.page_size - 1) / pool.page_size;
      pages += held;
      claims.push_back({.saved = load->entry.held_bytes / pool.page_size,
                        .at_least = std::max(held, reserve),
                        .at_most = load->tenant.max_bytes() / pool.page_size});
    }
    const std::vector<uint64_t> shares = DividePages(pages, claims);
    for (size_t i = 0; i < open.size(); ++i) open[i]->share = shares[i] * pool.page_size;
  }

  absl::Status RunRound(Checkpoint checkpoint) {
    for (const auto& [heat, block, index] : order_) {
      Load& load = loads_[index];
      if (load.next_block != block || !load.has_share()) continue;
      const absl::StatusOr<bool> finished = LoadBlock(load);
      if (!finished.ok()) return finished.status();
      if (*finished) {
        progress_.done += load.entry.blocks[load.next_block++].items;
        load.next_item.reset();
      }
      SLAB_RETURN_IF_ERROR(checkpoint(progress_));
    }
    return absl::OkStatus();
  }

  // Returns false if it paused.
  absl::StatusOr<bool> LoadBlock(Load& load) {
    const BlockEntry& block = load.entry.blocks[load.next_block];
    if (load.fruitless_blocks >= kMostFruitlessBlocks) {
      counts_.no_room += block.items;
      return true;
    }
    ItemCounts counted_before;
    absl::Status read =
        reader_.Read(load.entry, block, items_, load.next_item ? counted_before : counts_);
    if (!read.ok() && !absl::IsDataLoss(read)) return read;
    if (!read.ok() && counts_.damaged_blocks <= kMostLoggedBlocks) {
      log_.Warning("snapshot: skipping damaged " + Message(read));
    }
    const uint64_t restored_before = counts_.restored;
    size_t next = load.next_item.value_or(0);
    while (next < items_.size() && load.has_share()) {
      next += LoadBatch(load, std::span(items_).subspan(next));
    }
    if (counts_.restored != restored_before) {
      load.fruitless_blocks = 0;
    } else if (items_.size() >= kBatch) {
      // A block of a few large values says little about whether small ones still fit.
      ++load.fruitless_blocks;
    }
    load.next_item = next;
    return next >= items_.size();
  }

  // Returns how many of `items` it dealt with.
  size_t LoadBatch(const Load& load, std::span<SavedItem> items) {
    cache::Cache& cache = load.tenant.cache();
    const cache::Caller caller = cache.Now();
    const size_t count = std::min(items.size(), kBatch);
    std::array<cache::Key, kBatch> keys;
    for (size_t i = 0; i < count; ++i) keys[i] = cache.Hash(items[i].key);
    cache.Prefetch(std::span(keys).first(count));
    for (size_t i = 0; i < count; ++i) {
      if (!load.has_share()) return i;
      cache::ItemInfo& info = items[i].info;
      info.expiry = timeline_.ToTick(items[i].expiry);
      const bool stored =
          cache.Restore(caller, keys[i], items[i].value, info) == cache::Outcome::kOk;
      ++(stored ? counts_.restored : counts_.no_room);
    }
    return count;
  }

  SnapshotReader& reader_;
  const Timeline& timeline_;
  base::Log& log_;
  ItemCounts& counts_;
  std::vector<Load> loads_;
  // Heat, block and tenant: tenants take turns within a degree of heat.
  std::vector<std::tuple<uint8_t, size_t, size_t>> order_;
  std::vector<SavedItem> items_;
  Progress progress_;
};

}  // namespace

std::vector<uint64_t> DividePages(uint64_t pages, const std::vector<Claim>& claims) {
  const auto shares_at = [&](double scale) {
    std::vector<uint64_t> shares;
    for (const Claim& claim : claims) {
      const double wanted = scale * static_cast<double>(std::max<uint64_t>(claim.saved, 1));
      const auto capped = static_cast<uint64_t>(std::min<double>(wanted, claim.at_most));
      shares.push_back(std::max(capped, claim.at_least));
    }
    return shares;
  };
  double fits = 0;
  auto too_large = static_cast<double>(pages + 1);
  for (int step = 0; step < 64; ++step) {
    const double middle = (fits + too_large) / 2;
    const std::vector<uint64_t> shares = shares_at(middle);
    (std::accumulate(shares.begin(), shares.end(), uint64_t{0}) <= pages ? fits : too_large) =
        middle;
  }
  return shares_at(fits);
}

absl::Status LoadItems(SnapshotReader& reader, const std::vector<LoadTarget>& targets,
                       const tenants::Registry& registry, const Timeline& timeline, base::Log& log,
                       Checkpoint checkpoint, ItemCounts& counts) {
  return Loader(reader, targets, timeline, log, counts).Run(registry, checkpoint);
}

}  // namespace slabcached::snapshot
