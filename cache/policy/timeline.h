#ifndef SLABCACHED_CACHE_POLICY_TIMELINE_H_
#define SLABCACHED_CACHE_POLICY_TIMELINE_H_

#include <array>
#include <cstddef>
#include <cstdint>

#include "cache/memory/item.h"

namespace slabcached::cache {

// When the items of a queue were last used, without a field in each: the queue is cut into a few
// runs of items from about the same time. Not thread-safe.
class Timeline {
 public:
  // Where an item goes in the queue.
  struct Spot {
    bool at_tail = false;
    Ref younger = kNoRef;  // Otherwise its neighbour towards the head, if it has one.
  };

  // For an item that was last used at `time`, on the WriteClock. `tail` is the queue's.
  Spot Insert(Ref ref, uint64_t time, uint64_t now, Ref tail);
  // The item counts as being as old as the tail.
  void PushTail(uint64_t now);
  // `younger` is the item's neighbour towards the head, if it has one.
  void Remove(Ref ref, Ref younger, bool was_tail);
  void Replace(Ref ref, Ref copy);

  // Not for an empty queue.
  uint64_t head_time() const { return runs_[size_ - 1].last_time; }
  uint64_t tail_time() const {
    const Run& run = runs_[0];
    const float gone = static_cast<float>(gone_) / static_cast<float>(run.items);
    const auto span = static_cast<int64_t>(run.last_time - run.first_time);
    return run.first_time + std::min(static_cast<int64_t>(gone * static_cast<float>(span)), span);
  }

 private:
  static constexpr size_t kRuns = 16;

  struct Run {
    uint64_t first_time = 0;
    uint64_t last_time = 0;
    uint32_t items = 0;  // That entered. Some may have left from the middle.
  };

  // The run that starts with the item, or 0.
  size_t StartedBy(Ref ref) const;
  Ref StartAfter(size_t run) const { return run + 1 < size_ ? starts_[run + 1] : kNoRef; }
  void Open(size_t run, Ref start, uint64_t time);
  void Erase(size_t run);
  void MergeShortest();

  // From the tail. The first run starts with whatever the tail is, so it names no item.
  std::array<Ref, kRuns> starts_{};
  uint32_t size_ = 0;
  uint32_t gone_ = 0;  // Of the first run.
  std::array<Run, kRuns> runs_{};
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_POLICY_TIMELINE_H_
