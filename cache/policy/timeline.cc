#include "cache/policy/timeline.h"

#include <algorithm>
#include <utility>

namespace slabcached::cache {

Timeline::Spot Timeline::Insert(Ref ref, uint64_t time, uint64_t now, Ref tail) {
  if (size_ == 0) {
    Open(0, kNoRef, time);
    return {};
  }
  const uint64_t longest_run = (now - std::min(time, runs_[0].first_time)) / (kRuns * 3 / 4);
  // The runs before this one start no later than the item.
  size_t later = size_;
  while (later != 0 && runs_[later - 1].first_time > time) --later;
  if (later == 0 && runs_[0].last_time - time <= longest_run) {
    runs_[0].first_time = time;
    PushTail(now);
    return {.at_tail = true};
  }
  if (later != 0) {
    Run& run = runs_[later - 1];
    if (time <= run.last_time || time - run.first_time <= longest_run) {
      run.last_time = std::max(run.last_time, time);
      // A queue that is only overwritten may never close its run.
      run.items += run.items != UINT32_MAX;
      return {.younger = StartAfter(later - 1)};
    }
  }
  if (size_ == kRuns) {
    MergeShortest();
    return Insert(ref, time, now, tail);
  }
  if (later == 0) {
    runs_[0].first_time = tail_time();
    runs_[0].items -= std::exchange(gone_, 0);
    starts_[0] = tail;
    Open(0, kNoRef, time);
    return {.at_tail = true};
  }
  Open(later, ref, time);
  return {.younger = StartAfter(later)};
}

void Timeline::Open(size_t run, Ref start, uint64_t time) {
  std::copy_backward(runs_.begin() + run, runs_.begin() + size_, runs_.begin() + size_ + 1);
  std::copy_backward(starts_.begin() + run, starts_.begin() + size_, starts_.begin() + size_ + 1);
  runs_[run] = {time, time, 1};
  starts_[run] = start;
  ++size_;
}

void Timeline::PushTail(uint64_t now) {
  if (size_ == 0) {
    Open(0, kNoRef, now);
  } else if (gone_ != 0) {
    --gone_;
  } else {
    runs_[0].items += runs_[0].items != UINT32_MAX;
  }
}

void Timeline::Remove(Ref ref, Ref younger, bool was_tail) {
  if (was_tail) {
    gone_ += gone_ + 1 < runs_[0].items;
    if (younger == kNoRef || younger == starts_[1]) Erase(0);
  } else if (const size_t run = StartedBy(ref); run != 0) {
    starts_[run] = younger;
    if (younger == kNoRef || younger == StartAfter(run)) Erase(run);
  }
}

void Timeline::Replace(Ref ref, Ref copy) {
  if (const size_t run = StartedBy(ref); run != 0) starts_[run] = copy;
}

size_t Timeline::StartedBy(Ref ref) const {
  uint32_t found = 0;
  for (uint32_t run = 0; run < kRuns; ++run) found |= starts_[run] == ref ? run : 0;
  return found;
}

void Timeline::Erase(size_t run) {
  std::copy(runs_.begin() + run + 1, runs_.begin() + size_, runs_.begin() + run);
  std::copy(starts_.begin() + run + 1, starts_.begin() + size_, starts_.begin() + run);
  starts_[--size_] = kNoRef;
  starts_[0] = kNoRef;
  if (run == 0) gone_ = 0;
}

void Timeline::MergeShortest() {
  const auto span = [this](size_t run) { return runs_[run + 1].last_time - runs_[run].first_time; };
  size_t best = 0;
  for (size_t run = 1; run + 1 < size_; ++run) {
    if (span(run) < span(best)) best = run;
  }
  runs_[best].last_time = runs_[best + 1].last_time;
  runs_[best].items += std::min(runs_[best + 1].items, UINT32_MAX - runs_[best].items);
  Erase(best + 1);
}

}  // namespace slabcached::cache
