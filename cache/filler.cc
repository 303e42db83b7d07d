#include "cache/filler.h"

#include "cache/engine/inventory.h"
#include "cache/index/fill_gate.h"

namespace slabcached::cache {

Filler::Filler(Cache& cache, size_t bytes)
    : cache_(cache), gate_(std::make_unique<FillGate>(cache.inventory().sequencer(), bytes)) {
  cache_.inventory().gates().Add(*gate_);
}

Filler::~Filler() { cache_.inventory().gates().Remove(*gate_); }

void Filler::ListUpTo(size_t keys) { gate_->set_most_listed(keys); }

void Filler::Prefetch(std::span<const Key> keys) const {
  for (const Key& key : keys) gate_->Prefetch(key.hash);
  cache_.Prefetch(keys);
}

Outcome Filler::Put(Caller caller, Key key, const FillRequest& request) {
  return cache_.Fill(caller, key, request, gate_.get());
}

bool Filler::Wants(Caller caller, Key key) const {
  if (cache_.Holds(caller, key)) return false;
  base::SpinGuard guard(cache_.inventory().table().stripe(key.hash).lock);
  return gate_->Admits(key.hash);
}

void Filler::Refuse(Key key) {
  base::SpinGuard guard(cache_.inventory().table().stripe(key.hash).lock);
  gate_->NoteChange(key.hash, Change::kAny);
}

void Filler::Withdraw(Caller caller, Key key) { Remove(caller, key, /*only_copy=*/false); }

void Filler::WithdrawIfCopy(Caller caller, Key key) { Remove(caller, key, /*only_copy=*/true); }

void Filler::Remove(Caller caller, Key key, bool only_copy) {
  Inventory& inventory = cache_.inventory();
  inventory.sequencer().Settle(caller);
  Stripe& stripe = inventory.table().stripe(key.hash);
  base::SpinGuard guard(stripe.lock);
  if (only_copy && gate_->SurelyHasNewValue(key.hash)) return;
  if (const Ref ref = inventory.FindLive(caller, stripe, key); ref != kNoRef) {
    inventory.Unlink(stripe, key.hash, ref);
  } else {
    inventory.backup().NoteMiss(caller, key);
  }
  inventory.NoteChange(caller, key, Change::kAny, gate_.get());
}

bool Filler::flushed() const { return gate_->flushed(); }

}  // namespace slabcached::cache
