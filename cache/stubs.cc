#include "cache/stubs.h"

#include <bit>

#include "cache/engine/inventory.h"
#include "cache/engine/spiller.h"

namespace slabcached::cache {
namespace {

Ref FindSame(Inventory& inventory, Stripe& stripe, Key key, const Stubs::Found& found)
    ABSL_EXCLUSIVE_LOCKS_REQUIRED(stripe.lock) {
  const Ref ref = inventory.table().Find(stripe, key);
  if (ref == kNoRef) return kNoRef;
  const Item& item = inventory.pool().At(ref);
  return item.stub() && item.sequence() == found.sequence && item.stub_place() == found.stub.place
             ? ref
             : kNoRef;
}

}  // namespace

Stubs::Stubs(Cache& cache, FlashStore& store) : cache_(cache) {
  cache_.inventory().classes().LearnSmallerThanUsual();
  cache_.inventory().flash().Attach(&store, &cache_.spiller());
}

Stubs::~Stubs() { cache_.inventory().flash().Attach(nullptr, nullptr); }

std::optional<Stubs::Found> Stubs::Find(Caller caller, Key key) const {
  Inventory& inventory = cache_.inventory();
  if (inventory.flash().stubs() == 0) return std::nullopt;
  Stripe& stripe = inventory.table().stripe(key.hash);
  base::SpinGuard guard(stripe.lock);
  const Ref ref = inventory.table().Find(stripe, key);
  if (ref == kNoRef) return std::nullopt;
  const Item& item = inventory.pool().At(ref);
  if (!item.stub() || inventory.sequencer().IsDead(item, caller.now)) return std::nullopt;
  return Found{.stub = FlashLink::StubOf(item),
               .sequence = item.sequence(),
               .cas = item.cas(),
               .uses = std::popcount(item.marks() & kMarksForHold)};
}

bool Stubs::Drop(Caller caller, Key key, const Found& found) {
  Inventory& inventory = cache_.inventory();
  Stripe& stripe = inventory.table().stripe(key.hash);
  base::SpinGuard guard(stripe.lock);
  const Ref ref = FindSame(inventory, stripe, key, found);
  if (ref != kNoRef) inventory.EvictStub(stripe, key.hash, ref, caller.now);
  return ref != kNoRef;
}

bool Stubs::Move(Caller caller, Key key, const Found& found, uint64_t place, bool stays_used) {
  Inventory& inventory = cache_.inventory();
  Stripe& stripe = inventory.table().stripe(key.hash);
  base::SpinGuard guard(stripe.lock);
  const Ref ref = FindSame(inventory, stripe, key, found);
  if (ref == kNoRef) return false;
  Item& item = inventory.pool().At(ref);
  inventory.backup().NoteWrite(caller, key, &item);
  inventory.flash().Count(item, -1);
  item.set_stub_place(place);
  if (!stays_used) item.Unmark(Item::kUseMarks);
  inventory.flash().Count(item, 1);
  return true;
}

bool Stubs::BringBack(Caller caller, Key key, const FetchedValue& fetched, bool needed) {
  return cache_.spiller().BringBack(caller, key, fetched, needed);
}

}  // namespace slabcached::cache
