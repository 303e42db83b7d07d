#ifndef SLABCACHED_CACHE_ENGINE_COMMAND_RULES_H_
#define SLABCACHED_CACHE_ENGINE_COMMAND_RULES_H_

#include <optional>

#include "cache/engine/inventory.h"
#include "cache/engine/replacer.h"
#include "cache/requests.h"

namespace slabcached::cache {

// What each command means, and how it is counted. Cache documents them.
class CommandRules {
 public:
  CommandRules(Inventory& inventory, Replacer& replacer)
      : inventory_(inventory), replacer_(replacer) {}

  bool Get(Caller caller, Key key, ItemVisitor visit);
  bool Fetch(Caller caller, Key key, const FetchRequest& request, FetchVisitor visit);
  Result Store(Caller caller, Key key, const StoreRequest& request);
  void RefuseTooLarge(Caller caller, Key key, StoreMode mode);
  Result Delete(Caller caller, Key key, const DeleteRequest& request);
  Result Arithmetic(Caller caller, Key key, const ArithmeticRequest& request);

 private:
  bool GetUnlocked(Caller caller, Key key, ItemVisitor visit);
  bool FetchPresent(Caller caller, Key key, const FetchRequest& request, FetchVisitor visit);
  // Whether a fetch can be served from this stub. If not, the stub may have been evicted.
  bool Serves(Caller caller, Stripe& stripe, Key key, const FetchRequest& request, Ref ref)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(stripe.lock);
  // What a fetch does before and after it shows the item, under its stripe.
  FetchEffect BeginFetch(Caller caller, Key key, const FetchRequest& request, Ref ref);
  void FinishFetch(Caller caller, Key key, const FetchRequest& request, Ref ref,
                   const ItemInfo& info, const FetchEffect& effect);
  Outcome Vivify(Caller caller, Key key, const FetchRequest& request, FetchVisitor visit);
  Outcome DecideStore(const StoreRequest& request, Ref old, Draft& draft) const;
  void CountStore(Caller caller, const StoreRequest& request, const Result& result, ClassId met);
  Result Remove(Caller caller, Key key, std::optional<uint64_t> if_cas);
  void Count(Caller caller, ClassId id, Event event) {
    inventory_.counters().Add(caller, id, event);
  }

  Inventory& inventory_;
  Replacer& replacer_;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_ENGINE_COMMAND_RULES_H_
