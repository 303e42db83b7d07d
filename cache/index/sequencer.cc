#include "cache/index/sequencer.h"

#include <algorithm>

namespace slabcached::cache {

void Sequencer::RaiseFloor(uint64_t floor) {
  floor = std::min(floor, uint64_t{1} << (Item::kSequenceBits - 1));
  floor = (floor + kBlock - 1) / kBlock * kBlock;
  base::SpinGuard guard(lock_);
  ceiling_ = std::max(ceiling(), floor);
  floor_ = std::max(floor_.load(), floor);
}

void Sequencer::Flush(Caller caller, Tick at) {
  Settle(caller);
  base::SpinGuard guard(lock_);
  FlushLocked(caller, at);
}

void Sequencer::FlushIfDue(Caller caller) {
  base::SpinGuard guard(lock_);
  if (caller.now >= flush_at_) FlushLocked(caller, flush_at_);
}

void Sequencer::FlushLocked(Caller caller, Tick at) {
  if (at <= caller.now) {
    // The floor first, so that whoever sees the flush also draws numbers above it.
    floor_ = ceiling();
    flushed_below_ = floor_.load();
  }
  flush_at_ = at <= caller.now ? kNever : at;
  if (observer_ != nullptr) observer_->OnFlush(caller, at);
  if (backup_ != nullptr) backup_->OnFlush(caller, at);
}

std::optional<Tick> Sequencer::pending_flush() const {
  const Tick at = flush_at_;
  return at == kNever ? std::nullopt : std::optional(at);
}

void Sequencer::SetObserver(ChangeObserver* observer) {
  base::SpinGuard guard(lock_);
  observer_ = observer;
}

void Sequencer::SetBackup(Backup* backup) {
  base::SpinGuard guard(lock_);
  backup_ = backup;
}

}  // namespace slabcached::cache
