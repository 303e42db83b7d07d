#include "snapshot/live/loader.h"

#include <algorithm>
#include <array>
#include <numeric>
#include <span>
#include <utility>

#include "absl/status/statusor.h"
#include "cache/housekeeper.h"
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

// Whether each item can have a chunk like the one that it had. Then all fit as they did. Otherwise
// rare sizes do better to borrow, as they would in a cache that is filling.
bool SameLayoutFits(const Manifest& manifest, const std::vector<LoadTarget>& targets,
                    const tenants::PoolStats& pool) {
  uint64_t held = 0;
  for (const LoadTarget& target : targets) held += target.entry->held_bytes;
  return manifest.page_size == pool.page_size && held <= pool.total_pages * pool.page_size;
}

class Loader {
 public:
  Loader(SnapshotReader& reader, const std::vector<LoadTarget>& targets,
         const tenants::PoolStats& pool, const Timeline& timeline, base::Log& log,
         ItemCounts& counts, Checkpoint checkpoint)
      : reader_(reader), timeline_(timeline), log_(log), counts_(counts), checkpoint_(checkpoint) {
    const bool fits = SameLayoutFits(reader.manifest(), targets, pool);
    for (const LoadTarget& target : targets) {
      tenants::Tenant& tenant = target.feed->tenant();
      Load load{.entry = *target.entry,
                .tenant = tenant,
                .feed = *target.feed,
                .filler = *target.filler,
                .same_chunks = fits && target.entry->held_bytes <= tenant.max_bytes(),
                .orphans = target.first_round != 0};
      for (const BlockEntry& block : target.entry->blocks) {
        if (block.round < target.first_round) continue;
        order_.emplace_back(load.blocks.size(), loads_.size());
        load.blocks.push_back(&block);
        progress_.total += block.items;
      }
      loads_.push_back(std::move(load));
    }
    std::sort(order_.begin(), order_.end());
  }

  absl::Status Run(const tenants::Registry& registry) {
    size_t before = SIZE_MAX;
    for (int round = 0; round < kMostRoundsWithShares; ++round) {
      const std::vector<Load*> open = Unfinished();
      if (open.size() < 2 || open.size() == before) break;
      before = open.size();
      Divide(open, registry.pool_stats());
      SLAB_RETURN_IF_ERROR(RunRound());
    }
    // What is left, mostly free chunks in pages that tenants hold, goes to whoever can use it.
    for (Load& load : loads_) load.share = kNoShare;
    SLAB_RETURN_IF_ERROR(RunRound());
    for (const Load& load : loads_) load.feed.set_orphans(load.orphans);
    return absl::OkStatus();
  }

 private:
  struct Load {
    const TenantEntry& entry;
    tenants::Tenant& tenant;
    TenantFeed& feed;
    cache::Filler& filler;
    bool same_chunks;
    bool orphans;
    std::vector<const BlockEntry*> blocks{};
    // In bytes. The tenant pauses when it holds this much.
    uint64_t share = kNoShare;
    size_t next_block = 0;
    // Where it paused in that block, if it has read it.
    std::optional<size_t> next_item{};
    int fruitless_blocks = 0;
    bool packing_helps = true;

    bool has_share() const { return share == kNoShare || tenant.held_bytes() < share; }
  };

  std::vector<Load*> Unfinished() {
    std::vector<Load*> open;
    for (Load& load : loads_) {
      if (load.next_block < load.blocks.size()) open.push_back(&load);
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

  absl::Status RunRound() {
    for (const auto& [block, index] : order_) {
      Load& load = loads_[index];
      if (load.next_block != block || !load.has_share()) continue;
      const absl::StatusOr<bool> finished = LoadBlock(load);
      if (!finished.ok()) return finished.status();
      if (*finished) {
        progress_.done += load.blocks[load.next_block++]->items;
        load.next_item.reset();
      }
      SLAB_RETURN_IF_ERROR(paused_);
      SLAB_RETURN_IF_ERROR(checkpoint_(progress_));
    }
    return absl::OkStatus();
  }

  // Returns false if it paused.
  absl::StatusOr<bool> LoadBlock(Load& load) {
    const BlockEntry& block = *load.blocks[load.next_block];
    if (load.filler.flushed()) {
      if (!load.next_item) counts_.changed += block.items;
      return true;
    }
    if (load.fruitless_blocks >= kMostFruitlessBlocks) {
      counts_.no_room += block.items;
      return true;
    }
    ItemCounts counted_before;
    absl::Status read =
        reader_.Read(load.entry, block, items_, load.next_item ? counted_before : counts_);
    if (!read.ok() && !absl::IsDataLoss(read)) return read;
    load.orphans |= !read.ok();
    if (!read.ok() && ++damage_met_ <= kMostLoggedBlocks) {
      log_.Warning("snapshot: skipping damaged " + Message(read));
    }
    const uint64_t restored_before = counts_.restored;
    const uint64_t no_room_before = counts_.no_room;
    size_t next = load.next_item.value_or(0);
    while (next < items_.size() && load.has_share()) {
      next += LoadBatch(load, std::span(items_).subspan(next));
    }
    if (counts_.restored != restored_before) {
      load.fruitless_blocks = 0;
    } else if (counts_.no_room - no_room_before >= kBatch) {
      // A block of a few large values says little about whether small ones still fit.
      ++load.fruitless_blocks;
    }
    load.next_item = next;
    return next >= items_.size();
  }

  // Returns how many of `items` it dealt with.
  size_t LoadBatch(Load& load, std::span<SavedItem> items) {
    cache::Cache& cache = load.tenant.cache();
    const cache::Caller caller = cache.Now();
    const size_t count = std::min(items.size(), kBatch);
    std::array<cache::Key, kBatch> keys;
    for (size_t i = 0; i < count; ++i) keys[i] = cache.Hash(items[i].key);
    load.filler.Prefetch(std::span(keys).first(count));
    const uint64_t restored_before = counts_.restored;
    size_t done = 0;
    for (; done < count && load.has_share(); ++done)
      LoadItem(load, caller, keys[done], items[done]);
    load.feed.CountSaved(static_cast<int64_t>(counts_.restored - restored_before),
                         /*published=*/true);
    return done;
  }

  void LoadItem(Load& load, cache::Caller caller, cache::Key key, SavedItem& item) {
    item.info.expiry = timeline_.ToTick(item.expiry);
    cache::FillRequest request = item.ToFill(timeline_);
    request.chunk_size = load.same_chunks ? item.chunk_size : 0;
    request.saved = true;
    cache::Outcome outcome = load.filler.Put(caller, key, request);
    // Items that were written behind may have been packed only afterwards.
    if (outcome == cache::Outcome::kNoMemory && load.packing_helps && paused_.ok()) {
      load.packing_helps = load.tenant.cache().housekeeper().PackAll(caller.now, [this] {
        paused_ = checkpoint_(progress_);
        return paused_.ok();
      });
      outcome = load.filler.Put(caller, key, request);
    }
    if (outcome == cache::Outcome::kOk) {
      ++counts_.restored;
      return;
    }
    std::optional<cache::ItemInfo> present;
    load.tenant.cache().Fetch(caller, key, {.kind = cache::FetchRequest::Kind::kPeek},
                              [&](const cache::ItemView& view, auto) { present = view.info(); });
    if (present && present->cas == item.info.cas) {
      // A second copy of an item. If it could outlive the first, nothing would void it then.
      load.orphans |= present->expiry < item.info.expiry;
    } else if (outcome == cache::Outcome::kExists) {
      ++counts_.changed;
      // The filler may have refused a key that has not changed.
      if (!present) load.feed.Void(item.key);
    } else {
      uint64_t& useless = item.info.stub ? counts_.skipped : counts_.damaged;
      ++(outcome == cache::Outcome::kNotFound ? useless : counts_.no_room);
      load.orphans = true;
    }
  }

  SnapshotReader& reader_;
  const Timeline& timeline_;
  base::Log& log_;
  ItemCounts& counts_;
  const Checkpoint checkpoint_;
  std::vector<Load> loads_;
  // Block and tenant.
  std::vector<std::pair<size_t, size_t>> order_;
  std::vector<SavedItem> items_;
  Progress progress_;
  absl::Status paused_;  // What the checkpoint said in the middle of a block.
  uint64_t damage_met_ = 0;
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
  return Loader(reader, targets, registry.pool_stats(), timeline, log, counts, checkpoint)
      .Run(registry);
}

}  // namespace slabcached::snapshot
