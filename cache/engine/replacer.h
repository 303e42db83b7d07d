#ifndef SLABCACHED_CACHE_ENGINE_REPLACER_H_
#define SLABCACHED_CACHE_ENGINE_REPLACER_H_

#include <cstddef>
#include <cstdint>
#include <string_view>

#include "absl/functional/function_ref.h"
#include "cache/engine/allocator.h"
#include "cache/engine/inventory.h"
#include "cache/requests.h"

namespace slabcached::cache {

// A longer value is copied before its stripe is locked, where it can be.
inline constexpr size_t kLongestCopyUnderLock = 8192;

// The item that a command wants stored. Its value is `before`, the old value if that is kept, and
// then `after`.
struct Draft {
  std::string_view before{};
  bool keep_old_value = false;
  std::string_view after{};
  uint32_t flags = 0;
  Tick expiry = kNever;
  std::optional<uint64_t> chosen_cas{};
  bool binary_key = false;
  uint32_t marks = 0;  // Of Item::kValueMarks.
  // Whether the key had an item made a difference to the command.
  bool looked = true;
  bool packed = false;  // Then `before` is all of it, with its header.
  // Follows `before`, in a draft that does not depend on the old item.
  Inflow* rest = nullptr;
};

// Replaces a key's item atomically. Memory cannot be found under a stripe lock, so a write that
// needs some lets go, allocates, and decides again. Safe from any thread.
class Replacer {
 public:
  // Both run under the key's stripe. Decide sees the live item, if any, and fills in the draft or
  // returns why not; it may run several times.
  using Decide = absl::FunctionRef<Outcome(Ref old, Draft& draft)>;
  using Written = absl::FunctionRef<void(Ref ref)>;

  Replacer(Inventory& inventory, Allocator& allocator, size_t max_value_size)
      : inventory_(inventory), allocator_(allocator), max_value_size_(max_value_size) {}

  Result Write(
      Caller caller, Key key, Decide decide, Written written = [](Ref) {});
  // See Cache::Restore and, if there is a gate, Filler::Put. If `packed`, the request's value is in
  // that form, with its header. `still_good` runs under the stripe, and gives kExists if it fails.
  Outcome Restore(
      Caller caller, Key key, const FillRequest& request, const FillGate* gate, bool packed = false,
      absl::FunctionRef<bool()> still_good = [] { return true; });
  // Stores the value of the item with this `sequence` in another form. Nothing else changes, and no
  // observer or backup is told. kNotFound if `still_good` fails, or the item has changed.
  Outcome Reform(Tick now, Key key, uint64_t sequence, const Draft& draft, Allocator::Effort effort,
                 absl::FunctionRef<bool()> still_good);
  // A loose item with the draft's contents, which keep no old value, or kNoRef.
  Ref Build(Tick now, Key key, const Draft& draft, Allocator::Effort effort);

  size_t max_value_size() const { return max_value_size_; }

 private:
  // Memory in hand for a write, freed unless it is used.
  class Spare;

  ItemLayout LayoutOf(Key key, const Draft& draft, Ref old) const;
  bool CanOverwrite(Ref old, const ItemLayout& layout, const Draft& draft) const;
  void Overwrite(Ref old, const ItemLayout& layout, const Draft& draft);
  void Fill(Ref ref, const ItemLayout& layout, const Draft& draft, ValueReader old_value = {});
  // After Fill.
  bool ReadRest(Ref ref, const Draft& draft);
  // Finishes the write of `ref`, which is either `old` overwritten or a loose item to replace it.
  void Commit(Caller caller, Stripe& stripe, Key key, const Draft& draft, uint64_t sequence,
              Ref old, Ref ref) ABSL_EXCLUSIVE_LOCKS_REQUIRED(stripe.lock);
  void HelpTableGrow();

  Inventory& inventory_;
  Allocator& allocator_;
  const size_t max_value_size_;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_ENGINE_REPLACER_H_
