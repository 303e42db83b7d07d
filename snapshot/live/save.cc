#include "snapshot/live/save.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "snapshot/behind/item_copy.h"
#include "snapshot/errors.h"

namespace slabcached::snapshot {
namespace {

// Work between checkpoints is counted in bytes, with a bucket as this many.
constexpr size_t kBucketWork = 64;
constexpr size_t kWorkPerCheckpoint = 256 << 10;

class Saver {
 public:
  Saver(Journal& journal, Journal::Save save, SaveKind kind, Checkpoint checkpoint)
      : journal_(journal),
        writer_(std::move(save.out)),
        tenants_(std::move(save.tenants)),
        timeline_(save.timeline),
        kind_(kind),
        checkpoint_(checkpoint) {}

  absl::Status Run() {
    writer_.manifest().begun_at = timeline_.Now();
    SLAB_RETURN_IF_ERROR(writer_.SetRound(journal_.round(), timeline_.Now()));
    for (const auto& feed : tenants_) progress_.total += feed->tenant().cache().item_count();
    for (const auto& feed : tenants_) {
      SLAB_RETURN_IF_ERROR(SaveItems(*feed));
      // The journal describes the tenant when it publishes.
      SLAB_RETURN_IF_ERROR(writer_.EndTenant({.name = feed->tenant().name(), .id = feed->id()}));
    }
    SLAB_RETURN_IF_ERROR(Pause());
    // Apart from Publish, which holds up the journal.
    SLAB_RETURN_IF_ERROR(writer_.Sync());
    return journal_.Publish(writer_, /*clean_stop=*/kind_ == SaveKind::kFinal);
  }

 private:
  absl::Status SaveItems(TenantFeed& feed) {
    cache::Cache& cache = feed.tenant().cache();
    const std::unique_ptr<cache::Cursor> cursor = cache.NewCursor();
    cache::Tick now = cache.Now().now;
    for (bool more = true; more && !feed.retired();) {
      more = cursor->Step(now, [&](const cache::ItemView& item) { Visit(item, feed); });
      SLAB_RETURN_IF_ERROR(writer_.WriteFullBlocks());
      // One at a time: two of the largest values would not fit in a block.
      for (const PinnedItem& item : pinned_) {
        item.AddTo(writer_, timeline_);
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

  void Visit(const cache::ItemView& item, TenantFeed& feed) {
    ++progress_.done;
    if (!item.saved()) {
      if (kind_ == SaveKind::kCompaction) return;
      feed.CountSaved(1, /*published=*/false);
    }
    work_ += item.stored_size();
    CopyOrPin(item, timeline_, writer_, pinned_);
  }

  absl::Status Pause() {
    work_ = 0;
    progress_.total = std::max(progress_.total, progress_.done);
    SLAB_RETURN_IF_ERROR(journal_.CopyBacklog(writer_));
    SLAB_RETURN_IF_ERROR(checkpoint_(progress_));
    SLAB_RETURN_IF_ERROR(writer_.SetRound(journal_.round(), timeline_.Now()));
    return journal_.CopyBacklog(writer_);
  }

  Journal& journal_;
  SnapshotWriter writer_;
  const Feeds tenants_;
  const Timeline timeline_;
  const SaveKind kind_;
  const Checkpoint checkpoint_;
  std::vector<PinnedItem> pinned_;
  Progress progress_;
  size_t work_ = 0;
};

}  // namespace

absl::Status SaveSnapshot(Journal& journal, SaveKind kind, Checkpoint checkpoint) {
  absl::StatusOr<Journal::Save> save = journal.BeginSave();
  if (!save.ok()) return save.status();
  absl::Status status = Saver(journal, *std::move(save), kind, checkpoint).Run();
  journal.EndSave();
  return status;
}

}  // namespace slabcached::snapshot
