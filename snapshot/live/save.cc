#include "snapshot/live/save.h"

#include <algorithm>
#include <string>
#include <utility>
#include <vector>

#include "snapshot/errors.h"

namespace slabcached::snapshot {
namespace {

// Work between checkpoints is counted in bytes, with a bucket as this many.
constexpr size_t kBucketWork = 64;
constexpr size_t kWorkPerCheckpoint = 256 << 10;
// Larger values are pinned, and copied once the cache's lock is released.
constexpr size_t kLargestCopiedUnderLock = 16 << 10;

class Saver {
 public:
  Saver(Journal& journal, Journal::Save save, Checkpoint checkpoint)
      : journal_(journal),
        writer_(std::move(save.out)),
        tenants_(std::move(save.tenants)),
        timeline_(save.timeline),
        checkpoint_(checkpoint) {}

  absl::Status Run(bool clean_stop) {
    writer_.manifest().begun_at = timeline_.Now();
    for (const FollowedTenant& each : tenants_)
      progress_.total += each.tenant->cache().Stats().items;
    for (const FollowedTenant& each : tenants_) SLAB_RETURN_IF_ERROR(SaveTenant(each));
    SLAB_RETURN_IF_ERROR(Pause());
    // Apart from Publish, which holds up the journal.
    SLAB_RETURN_IF_ERROR(writer_.Sync());
    return journal_.Publish(writer_, clean_stop);
  }

 private:
  struct PinnedItem {
    std::string key;
    cache::ItemInfo info;
    cache::ItemHandle handle;
  };

  absl::Status SaveTenant(const FollowedTenant& followed) {
    cache::Cache& cache = followed.tenant->cache();
    const cache::Tick pending_flush = cache.pending_flush().value_or(cache::kNever);
    SLAB_RETURN_IF_ERROR(SaveItems(cache));
    return writer_.EndTenant({.name = followed.tenant->name(),
                              .id = followed.id,
                              .pending_flush = timeline_.FromTick(pending_flush),
                              .cas_ceiling = cache.cas_ceiling(),
                              .held_bytes = followed.tenant->held_bytes(),
                              .learned_sizes = cache.learned_sizes()});
  }

  absl::Status SaveItems(cache::Cache& cache) {
    const std::unique_ptr<cache::Cursor> cursor = cache.NewCursor();
    cache::Tick now = cache.Now().now;
    for (bool more = true; more;) {
      more = cursor->Step(now, [this](const cache::ItemView& item) { Visit(item); });
      SLAB_RETURN_IF_ERROR(writer_.WriteFullBlocks());
      // One at a time: two of the largest values would not fit in a block.
      for (const PinnedItem& item : pinned_) {
        Add(item.key, item.handle.value(), item.info);
        SLAB_RETURN_IF_ERROR(writer_.WriteFullBlocks());
      }
      pinned_.clear();
      work_ += kBucketWork;
      if (work_ >= kWorkPerCheckpoint) {
        SLAB_RETURN_IF_ERROR(Pause());
        now = cache.Now().now;
      }
    }
    return absl::OkStatus();
  }

  void Visit(const cache::ItemView& item) {
    ++progress_.done;
    work_ += item.stored_size();
    if (item.stored_size() > kLargestCopiedUnderLock) {
      if (cache::ItemHandle handle = item.Pin()) {
        pinned_.push_back({std::string(item.key()), item.info(), std::move(handle)});
        return;
      }
    }
    Add(item.key(), item.value(), item.info());
  }

  void Add(std::string_view key, cache::ValueReader value, const cache::ItemInfo& info) {
    writer_.Add(key, value, info, timeline_.FromTick(info.expiry));
  }

  absl::Status Pause() {
    work_ = 0;
    progress_.total = std::max(progress_.total, progress_.done);
    SLAB_RETURN_IF_ERROR(checkpoint_(progress_));
    return journal_.CopyBacklog(writer_);
  }

  Journal& journal_;
  SnapshotWriter writer_;
  const std::vector<FollowedTenant> tenants_;
  const Timeline timeline_;
  const Checkpoint checkpoint_;
  std::vector<PinnedItem> pinned_;
  Progress progress_;
  size_t work_ = 0;
};

}  // namespace

absl::Status SaveSnapshot(Journal& journal, bool clean_stop, Checkpoint checkpoint) {
  absl::StatusOr<Journal::Save> save = journal.BeginSave();
  if (!save.ok()) return save.status();
  absl::Status status = Saver(journal, *std::move(save), checkpoint).Run(clean_stop);
  journal.EndSave();
  return status;
}

}  // namespace slabcached::snapshot
