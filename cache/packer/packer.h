#ifndef SLABCACHED_CACHE_PACKER_PACKER_H_
#define SLABCACHED_CACHE_PACKER_PACKER_H_

#include <atomic>
#include <chrono>
#include <cstdint>
#include <memory>
#include <optional>

#include "absl/functional/function_ref.h"
#include "base/counter.h"
#include "base/mutex.h"
#include "cache/compression/compressor.h"
#include "cache/engine/inventory.h"
#include "cache/engine/replacer.h"
#include "cache/packer/dictionary_keeper.h"
#include "cache/packer/passes.h"
#include "cache/stats.h"
#include "cache/upkeep/page_mover.h"

namespace slabcached::cache {

// One cache's compression. While the cache is short of memory, it packs the items that Passes
// picks, as Methods says. Items that are read often it stores plain again, and so it does with all
// others, as far as there is free memory, once it is switched off.
//
// Safe from any thread that holds none of the cache's locks.
class Packer {
 public:
  Packer(Inventory& inventory, Replacer& replacer, PageMover& mover, DictionaryKeeper& keeper);
  ~Packer();

  // Does a fraction of a millisecond's work, or else trains a dictionary. Returns the CPU time that
  // it took, or nothing if there was no work.
  std::optional<std::chrono::nanoseconds> Step(Tick now, bool short_of_memory,
                                               Compressor& compressor);
  // Goes over every class once, for as long as `go_on` allows. False if that gained next to
  // nothing.
  bool PackAll(Tick now, Compressor& compressor, absl::FunctionRef<bool()> go_on);

  void set_on(bool on) { on_ = on; }
  CompressionStats Stats() const;

 private:
  // What only a cache that has been short of memory needs.
  struct State;

  State& state() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  bool Work(Tick now, bool short_of_memory, Compressor& compressor, Passes::Wanted wanted = {})
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void UnpackHotItems(Tick now, Allocator::Effort effort) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Review(Tick now, Compressor& compressor) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // What the passes should look for, while it is on and while it is off. False if nothing.
  bool WantPacking(bool short_of_memory, Passes::Wanted& wanted)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  bool WantUnpacking(Tick now, bool short_of_memory, Passes::Wanted& wanted)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Reform(Tick now, Allocator::Effort effort, Compressor& compressor)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  Inventory& inventory_;
  Replacer& replacer_;
  PageMover& mover_;
  DictionaryKeeper& keeper_;
  std::atomic<bool> on_{true};
  base::Mutex mutex_;
  std::unique_ptr<State> state_ ABSL_GUARDED_BY(mutex_);
  base::Counter packs_;
  std::atomic<uint64_t> trainings_{0};
  base::Counter nanoseconds_;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_PACKER_PACKER_H_
