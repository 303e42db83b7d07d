#ifndef SLABCACHED_CACHE_PACKER_METHODS_H_
#define SLABCACHED_CACHE_PACKER_METHODS_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>

#include "cache/compression/compressor.h"
#include "cache/engine/inventory.h"
#include "cache/packer/dictionary_keeper.h"
#include "cache/packer/survey.h"

namespace slabcached::cache {

// Decides how each kind of value is packed: with a new dictionary, one that the cache has, none, or
// not at all. It tries them on a sample, and again when results worsen or much has been written. A
// method must save more than the pages that it costs. Not thread-safe.
class Methods {
 public:
  struct Changes {
    bool adopted = false;  // A kind has a new method.
    bool retiring = false;
  };

  Methods(Inventory& inventory, DictionaryKeeper& keeper)
      : inventory_(inventory), keeper_(keeper) {}

  // Null if the kind stays plain.
  const DictionaryKeeper::Lease* For(size_t kind) const {
    return kinds_[kind].lease ? &*kinds_[kind].lease : nullptr;
  }
  bool any() const;
  // A bit for each slot whose items should go over to another method, so that it can be freed.
  uint32_t retiring() const { return retiring_; }
  uint64_t trainings() const { return trainings_; }

  // What came of a value that did not look random.
  void NoteResult(size_t kind, size_t plain_size, size_t packed_size);

  // Ends the methods that a flush has voided, or that have no items. `all` ends every one.
  void EndUnused(Tick now, bool all);
  // Makes a review due of the kinds that have no method.
  void Hurry();
  bool ReviewDue(Tick now) const;
  // Takes up to some tens of milliseconds.
  Changes Review(Tick now, Reformer& reformer, Compressor& compressor);

 private:
  struct Kind {
    std::optional<DictionaryKeeper::Lease> lease;
    Tick adopted_at = 0;
    // The results so far of a stretch of values, and the packed share of the first stretch after a
    // review.
    size_t values = 0;
    size_t plain_bytes = 0;
    size_t packed_bytes = 0;
    std::optional<double> usual_share;
    bool worse = false;
    // It is tried again once so many times the cache's memory has been written.
    uint64_t tried_at_written = 0;
    uint32_t patience = 0;
  };
  struct Option {
    std::shared_ptr<const Dictionary> dictionary;
    double share = 1;  // Of the bytes of its items, that would remain.
  };

  size_t held_bytes() const { return inventory_.pages() * inventory_.pool().page_size(); }
  bool Due(const Kind& kind) const;
  // Nothing if the kind had best stay plain.
  std::optional<Option> Choose(size_t kind, const Survey::Population& population, Survey& survey,
                               Tick now, Compressor& compressor);
  Option Try(std::shared_ptr<const Dictionary> dictionary, const Samples& test, size_t prefix,
             Compressor& compressor) const;
  // If not, it has an old dictionary retired, but not `fallback`.
  bool HasRoomFor(size_t footprint, const Dictionary* fallback);
  bool InUse(size_t slot) const;
  void RetireUnprofitable();

  Inventory& inventory_;
  DictionaryKeeper& keeper_;
  std::array<Kind, kKinds> kinds_;
  uint32_t retiring_ = 0;
  uint64_t trainings_ = 0;
  uint64_t reviews_ = 0;
  Tick next_review_ = 0;
  uint32_t reviews_in_vain_ = 0;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_PACKER_METHODS_H_
