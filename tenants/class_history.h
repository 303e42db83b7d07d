#ifndef SLABCACHED_TENANTS_CLASS_HISTORY_H_
#define SLABCACHED_TENANTS_CLASS_HISTORY_H_

#include <cstddef>
#include <cstdint>
#include <vector>

#include "cache/ghosts.h"
#include "cache/housekeeper.h"
#include "tenants/rebalance_policy.h"

namespace slabcached::tenants {

// What all tenants did between two looks.
struct Interval {
  cache::Tick now = 0;
  double reads = 0;
  // The longest that anything is remembered, in reads.
  double memory_span = 1;
  // The bytes written, as a share of the pool.
  double pool_written = 0;
};

// Turns one class's counts into what its pages are worth. Time is measured in reads, and old counts
// fade as new ones come in, so the estimates are as sure at a thousand requests a second as at a
// million, and follow a change as fast as the evidence allows.
class ClassHistory {
 public:
  ClassHistory(const cache::ClassReport& report, cache::Tick now) : last_(report), last_use_(now) {}

  void Update(const cache::ClassReport& report, const Interval& interval);
  // After Update.
  void AddFarHit(const cache::FarHit& hit, size_t page_size);
  // What was measured at the old size counts for less now.
  void NoteMoved(size_t pages);

  // `room` is how many more pages its tenant could ever give it.
  ClassStanding Standing(double weight, size_t room, cache::Tick now) const;
  const cache::ClassReport& last() const { return last_; }

 private:
  // Events that happen at some rate for each unit of exposure.
  struct Rate {
    void Add(double new_events, double new_exposure, const Interval& interval);
    void Fade(double keep);
    double Low() const;
    double High() const;

    double events = 0;
    double exposure = 0;
  };
  // Far hits within a distance of 2^(index / 2) pages that were not within the one before.
  struct FarBand {
    double samples = 0;
    double hits = 0;
  };

  void FadeFar(double keep);
  // The best average gain over any distance, and that distance.
  void AddFarGain(size_t room, ClassStanding& standing) const;

  cache::ClassReport last_;
  Rate hits_;
  Rate edge_;
  Rate ghosts_;
  std::vector<FarBand> far_;
  double far_reads_ = 0;
  double written_ = 0;
  bool evicted_lately_ = false;
  // When it last had a hit or a write, and how many memory spans ago that was.
  cache::Tick last_use_;
  double idle_spans_ = 0;
  // Since its pages last changed.
  double fresh_evidence_ = 0;
  double fresh_edge_exposure_ = 0;
};

}  // namespace slabcached::tenants

#endif  // SLABCACHED_TENANTS_CLASS_HISTORY_H_
