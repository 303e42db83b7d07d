// Keeps a few segments free. It empties, in this order of preference:
//
//   1. one that no stub leads to, which costs nothing;
//   2. the emptiest, if that is mostly dead, by writing all that lives there again;
//   3. an old one of a tenant that is far above its reserve. Values that have been used since they
//      were written are written again, those first that were used most for their size. The rest
//      are evicted.
//
// A tenant at its limit goes through the same with its own segments.

#ifndef SLABCACHED_FLASH_TIER_RECLAIMER_H_
#define SLABCACHED_FLASH_TIER_RECLAIMER_H_

#include <cstdint>
#include <optional>
#include <span>

#include "absl/container/flat_hash_map.h"
#include "absl/functional/function_ref.h"
#include "flash/log/complaints.h"
#include "flash/tier/tier.h"

namespace slabcached::flash {

// By their shares' owners.
using Tiers = absl::flat_hash_map<uint64_t, Tier*>;

// For one thread at a time.
class Reclaimer {
 public:
  Reclaimer(Common& common, const base::Clock& clock, base::Log& log)
      : common_(common), failures_(clock, log) {}

  // How many of `segments` it keeps free while so many tenants write.
  static uint32_t FreeWanted(uint32_t segments, size_t writers);

  // Empties a segment with values in it, if one is needed, and says whether it did. It waits for
  // the disk, and leaves off soon once `go_on` fails.
  bool Step(const Tiers& tiers, size_t writers, absl::FunctionRef<bool()> go_on);

 private:
  using Sealed = SegmentTable::Sealed;

  struct Choice {
    Sealed segment;
    bool keeps_all = false;
    // Of a value that is written again: its uses, for each record of typical size that it takes.
    double least_worth = 0;
  };
  struct Tally {
    uint64_t rescued_bytes = 0;
    uint64_t evicted = 0;
    uint64_t doubtful = 0;
    uint64_t doubtful_used = 0;
  };

  void Free(const Sealed& segment, Tier* tier, cache::FlashEvent event);
  std::optional<Choice> Choose(std::span<const Sealed> sealed, const Tiers& tiers) const;
  // False if it left off.
  bool Empty(const Choice& choice, Tier& tier, Tally& tally, absl::FunctionRef<bool()> go_on);
  void Settle(const Record& record, uint64_t offset, const Choice& choice, Tier& tier,
              Tally& tally);

  Common& common_;
  Complaints failures_;
};

}  // namespace slabcached::flash

#endif  // SLABCACHED_FLASH_TIER_RECLAIMER_H_
