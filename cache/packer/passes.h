#ifndef SLABCACHED_CACHE_PACKER_PASSES_H_
#define SLABCACHED_CACHE_PACKER_PASSES_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include "cache/engine/inventory.h"
#include "cache/upkeep/page_mover.h"

namespace slabcached::cache {

// Goes over the pages of one class at a time, and picks the items that should change their form.
//
// An item stays plain while it is read often, or is among the last that were used. Each of the two
// has a small share of the cache's memory; where they need more, chance decides. Not thread-safe.
class Passes {
 public:
  struct Wanted {
    uint32_t kinds = 0;           // A bit for each kind whose plain items are packed.
    uint32_t slots = 0;           // A bit for each slot whose items leave it.
    bool only_restarted = false;  // No class comes due by itself.
  };

  Passes(Inventory& inventory, PageMover& mover) : inventory_(inventory), mover_(mover) {}

  // Adds the keys of the next few items. False if no class is due.
  bool Next(Wanted wanted, Tick now, std::vector<std::string>& keys);
  // One of them has become smaller.
  void NoteGain() { gained_ = true; }
  // Makes every class due. With `retry`, items that were found incompressible get another chance.
  void Restart(bool retry);
  // Keeps packed items from pushing out a few plain ones whose class they have come to fill.
  void SetShelters();

 private:
  enum Warmth : uint8_t { kOften, kRecent, kCold };

  struct ClassState {
    // The class's written_bytes and the pool's clock, when its last pass began.
    uint64_t written = 0;
    uint64_t clock = 0;
    double written_in_a_horizon = 0;
    std::array<double, kCold> left_plain{};  // In bytes, by that pass.
    uint8_t passes_in_vain = 0;
    bool forced = false;
    bool retry = false;
  };

  double held_bytes() const {
    return static_cast<double>(inventory_.pages() * inventory_.pool().page_size());
  }
  bool Begin(Wanted wanted, Tick now);
  bool BeginIfDue(SlabClass& slab_class, Wanted wanted, Tick now)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(slab_class.lock);
  bool Picks(const Item& item, Ref ref, Wanted wanted, Tick now);
  // Gives the pool the pages that the class will not need before its next pass.
  void ReturnPages(Tick now);
  void Finish();

  Inventory& inventory_;
  PageMover& mover_;
  std::array<ClassState, kClassIds> classes_{};
  ClassId last_id_ = kPoolClass;
  uint32_t random_ = 1;

  // The pass that is under way.
  SlabClass* class_ = nullptr;
  std::vector<PageId> pages_left_;
  uint32_t next_slot_ = 0;
  bool packs_ = false;
  bool retry_ = false;
  bool gained_ = false;
  size_t room_to_keep_ = 0;
  // Bytes of each warmth: in other classes, expected in this one, met so far, and left plain.
  std::array<double, kCold> elsewhere_{};
  std::array<double, kCold> expected_{};
  std::array<double, kCold> met_{};
  std::array<double, kCold> left_plain_{};
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_PACKER_PASSES_H_
