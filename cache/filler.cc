#include "cache/filler.h"

#include "cache/engine/inventory.h"
#include "cache/index/fill_gate.h"

namespace slabcached::cache {

Filler::Filler(Cache& cache, size_t bytes)
    : cache_(cache), gate_(std::make_unique<FillGate>(cache.inventory().sequencer(), bytes)) {
  cache_.inventory().gates().Add(*gate_);
}

Filler::~Filler() { cache_.inventory().gates().Remove(*gate_); }

void Filler::Prefetch(std::span<const Key> keys) const {
  for (const Key& key : keys) gate_->Prefetch(key.hash);
  cache_.Prefetch(keys);
}

Outcome Filler::Put(Caller caller, Key key, const FillRequest& request) {
  return cache_.Fill(caller, key, request, gate_.get());
}

bool Filler::flushed() const { return gate_->flushed(); }

}  // namespace slabcached::cache
