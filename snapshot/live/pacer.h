#ifndef SLABCACHED_SNAPSHOT_LIVE_PACER_H_
#define SLABCACHED_SNAPSHOT_LIVE_PACER_H_

#include <chrono>

namespace slabcached::snapshot {

// Whether the rest of the process is busy. For the one thread that makes it.
class LoadGauge {
 public:
  LoadGauge() : window_start_(Measure()) {}

  // Over the last window that has ended, of some milliseconds or the time between calls.
  bool OthersAreBusy();

 private:
  struct Usage {
    std::chrono::nanoseconds elapsed;
    std::chrono::nanoseconds others;
  };
  static Usage Measure();

  Usage window_start_;
  bool busy_ = false;
};

// Keeps a background save to a small part of one core while the rest of the process is busy, and
// lets it run freely otherwise. A low priority would not do: the thread takes the workers' spin
// locks. For the one thread that makes it.
class Pacer {
 public:
  Pacer();

  // Call it between pieces of work. It may sleep for some milliseconds.
  void Pace();

 private:
  std::chrono::nanoseconds rested_at_;
  LoadGauge gauge_;
};

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_LIVE_PACER_H_
