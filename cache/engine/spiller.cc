#include "cache/engine/spiller.h"

#include <algorithm>
#include <string>
#include <utility>

#include "cache/compression/compressor.h"
#include "cache/engine/packed_copy.h"

namespace slabcached::cache {
namespace {

// An item that expires sooner is not worth a write.
constexpr Tick kShortestLife = 2 * kTicksPerSecond;

// A stub wins its value's hits in a fraction of the memory, so it is kept longer by that ratio,
// times a favour between these. The most leaves values a fifth of the memory before stubs are
// evicted.
constexpr double kMostFavour = 4;
constexpr double kLeastFavour = 1.0 / 16;

}  // namespace

struct Spiller::Source {
  ItemLayout layout;
  uint64_t sequence = 0;
  uint64_t cas = 0;
  bool incompressible = false;
  std::string_view value;

  ItemHandle pinned;
  std::optional<PackedCopy> packed;
  std::string copy;
};

bool Spiller::Claim(SlabClass& slab_class, Ref victim, Tick now, Leaver& leaver) {
  const Item& item = inventory_.pool().At(victim);
  const Place queue = item.place();
  const size_t footprint = inventory_.Footprint(item, victim);
  const size_t stub_size = kItemHeaderSize + item.key().size() + Item::kLongestStub;
  if (queue == Place::kStub || item.pins() != 0 || footprint < 2 * stub_size ||
      item.expiry() < now + kShortestLife || inventory_.sequencer().IsFlushed(item)) {
    return false;
  }
  leaver.offer = {.size = item.plain_size(),
                  .read = !IsEntry(queue) && queue != Place::kPlain && queue != Place::kGuest,
                  .replaceable = OnTrial(queue) && !inventory_.watch().families().Replaceable(
                                                       item.key(), Origin::kWrite)};
  leaver.offer.read |= (item.marks() & Item::kFetched) != 0;
  if (leaver.offer.size < kSmallestSpilled || !inventory_.flash().store()->Admits(leaver.offer))
    return false;
  leaver.key_size = item.key().copy(leaver.key.data(), leaver.key.size());
  slab_class.lru.Requeue(victim, queue);
  inventory_.NoteRunOut();
  inventory_.NoteRoomMade(slab_class, footprint);
  return true;
}

bool Spiller::Read(Key key, Tick now, Source& source) {
  {
    Stripe& stripe = inventory_.table().stripe(key.hash);
    base::SpinGuard guard(stripe.lock);
    const Ref ref = inventory_.table().Find(stripe, key);
    if (ref == kNoRef) return false;
    const Item& item = inventory_.pool().At(ref);
    if (item.stub() || item.plain_size() < kSmallestSpilled ||
        inventory_.sequencer().IsDead(item, now))
      return false;
    source.layout = {.key = key.text,
                     .flags = item.flags(),
                     .chosen_cas = item.has_chosen_cas() ? std::optional(item.cas()) : std::nullopt,
                     .value_size = Item::StubSize(item.plain_size()),
                     .binary_key = item.binary_key(),
                     .packed = true};
    source.sequence = item.sequence();
    source.cas = item.cas();
    source.incompressible = item.incompressible();
    if (item.packed()) {
      source.packed.emplace(inventory_, ref, key.hash, now);
    } else if (item.value_size() < ItemView::kSmallestPinned) {
      source.value = source.copy = inventory_.Value(ref).ToString();
      return true;
    } else {
      source.pinned = inventory_.View(ref, key.hash, now).Pin();
      if (!source.pinned) return false;
    }
  }
  if (source.packed) {
    source.value = source.packed->Unpack();
    return true;
  }
  ValueReader pieces = source.pinned.value();
  source.value = pieces.Next();
  if (pieces.left() != 0) source.value = source.copy = source.pinned.value().ToString();
  return true;
}

bool Spiller::Spill(Leaver& leaver, Tick now, Allocator::Effort effort) {
  const Key key = inventory_.table().Hash({leaver.key.data(), std::exchange(leaver.key_size, 0)});
  Source source;
  if (!Read(key, now, source)) return false;
  const Ref ref = allocator_.AllocateStub(now, source.layout.size(), effort);
  if (effort == Allocator::Effort::kNoPageMove) NoteNeed(source.layout.size(), now);
  if (ref == kNoRef) return false;

  const bool compress = compress_ && !source.incompressible && !LooksRandom(source.value);
  const std::optional<uint64_t> place =
      inventory_.flash().store()->Write(leaver.offer, key.text, source.cas, source.value, compress);
  const size_t size = source.value.size();
  source.pinned = {};
  if (place) {
    Item& item = inventory_.pool().At(ref);
    item.SetKey(key.text);
    item.SetLayout(source.layout, 0);
    item.SetStub(*place, size);
    Stripe& stripe = inventory_.table().stripe(key.hash);
    base::SpinGuard guard(stripe.lock);
    const Ref old = inventory_.table().Find(stripe, key);
    if (old != kNoRef && inventory_.pool().At(old).sequence() == source.sequence &&
        !inventory_.pool().At(old).stub()) {
      inventory_.LinkSwapped({.now = now}, stripe, key, ref, old);
      return true;
    }
  }
  inventory_.Free(ref);
  return false;
}

void Spiller::NoteNeed(size_t stub_size, Tick now) {
  constexpr size_t kMostKeptFree = 1024;
  SlabClass& slab_class = inventory_.classes().Get(inventory_.classes().For(stub_size));
  base::SpinGuard guard(slab_class.lock);
  if (slab_class.slab.free_chunks() <=
          std::min(slab_class.slab.chunks_per_page() / 8, kMostKeptFree) &&
      (slab_class.lru.size() == 0 || slab_class.lru.OverdueAt(inventory_.Terms(now), 0) < 1)) {
    in_need_ = slab_class.id;
  }
}

bool Spiller::Keeps(PageId page, ClassId from, Tick now) {
  const ClassId id = in_need_.exchange(kPoolClass);
  if (id == kPoolClass || id == from) return false;
  SlabClass& slab_class = inventory_.classes().Get(id);
  base::SpinGuard guard(slab_class.lock);
  if (slab_class.slab.free_chunks() > slab_class.slab.chunks_per_page() / 2) return false;
  inventory_.AddPage(slab_class, page);
  slab_class.last_pressure = now;
  return true;
}

bool Spiller::BringBack(Caller caller, Key key, const FetchedValue& fetched, bool needed) {
  Stripe& stripe = inventory_.table().stripe(key.hash);
  const auto find = [&]() ABSL_EXCLUSIVE_LOCKS_REQUIRED(stripe.lock) {
    const Ref ref = inventory_.table().Find(stripe, key);
    return ref != kNoRef && inventory_.pool().At(ref).stub() &&
                   inventory_.pool().At(ref).sequence() == fetched.sequence
               ? ref
               : kNoRef;
  };
  Draft draft{.before = fetched.value};
  {
    base::SpinGuard guard(stripe.lock);
    const Ref old = find();
    if (old == kNoRef) return false;
    const Item& stub = inventory_.pool().At(old);
    draft.flags = stub.flags();
    if (stub.has_chosen_cas()) draft.chosen_cas = stub.cas();
    draft.binary_key = stub.binary_key();
  }
  const Ref ref = replacer_.Build(caller.now, key, draft,
                                  needed ? Allocator::Effort::kMakeRoom : Allocator::Effort::kOnce);
  if (ref == kNoRef) return false;
  base::SpinGuard guard(stripe.lock);
  const Ref old = find();
  old == kNoRef ? inventory_.Free(ref) : inventory_.LinkSwapped(caller, stripe, key, ref, old);
  return old != kNoRef;
}

Outcome Spiller::Restore(Caller caller, Key key, const FillRequest& request, const FillGate* gate) {
  FlashStore* const store = inventory_.flash().store();
  if (store == nullptr || !Item::IsStub(request.value)) return Outcome::kNotFound;
  const Stub stub = {Item::StubPlace(request.value.data()),
                     static_cast<uint32_t>(Item::StubValueSize(request.value))};
  if (stub.size < kSmallestSpilled || !store->Inherits(stub)) return Outcome::kNotFound;
  if (stub.size > replacer_.max_value_size()) return Outcome::kTooLarge;
  return replacer_.Restore(caller, key, request, gate, /*packed=*/true);
}

void Spiller::Maintain(Tick now) {
  inventory_.flash().stubs() == 0 ? SpillFirst(now) : ReviewHorizon();
}

void Spiller::SpillFirst(Tick now) {
  const auto nearly = [](size_t pages, size_t most) {
    return pages < most && pages >= most * 7 / 8;
  };
  const PagePool& pool = inventory_.pool();
  if (!inventory_.source().MayEvict() ||
      !(nearly(pool.used_pages(), pool.total_pages()) ||
        nearly(inventory_.pages(), inventory_.source().max_pages()))) {
    return;
  }
  for (SlabClass* slab_class : inventory_.classes().All()) {
    Leaver leaver;
    {
      base::SpinGuard guard(slab_class->lock);
      if (slab_class->slab.pages().size() < 2 || slab_class->lru.size() == 0) continue;
      if (!Claim(*slab_class, slab_class->lru.Coldest(inventory_.Terms(now)).ref, now, leaver))
        continue;
    }
    Spill(leaver, now, Allocator::Effort::kFreeMemoryOnly);
    return;
  }
}

// Stubs take their memory from values that could go to the flash too, which loses no hit, and from
// small items, which does. So they lose favour as far as a byte of stubs earns fewer hits than
// small items would with a byte more, going by the evicted ones that are missed.
void Spiller::ReviewHorizon() {
  FlashLink& flash = inventory_.flash();
  const uint64_t clock = inventory_.pool().clock().now();
  const double stub_bytes = static_cast<double>(flash.stub_bytes() + 1);
  const double ratio = static_cast<double>(flash.value_bytes()) / stub_bytes;
  if (static_cast<float>(clock - reviewed_at_) >= inventory_.watch().lru_horizon() / 4) {
    reviewed_at_ = clock;
    uint64_t regrets = 0;
    double small_bytes = 1;
    for (SlabClass* slab_class : inventory_.classes().All()) {
      base::SpinGuard guard(slab_class->lock);
      const size_t chunk_size = slab_class->slab.chunk_size();
      if (slab_class->id == kChainClass || inventory_.flash().store()->Takes(chunk_size)) continue;
      regrets += slab_class->events[ClassEvent::kGhostAdmitted];
      small_bytes += static_cast<double>(
          (slab_class->lru.size() - slab_class->lru.size(Place::kStub)) * chunk_size);
    }
    const uint64_t hits = flash.hits();
    const double earned =
        static_cast<double>(hits - std::exchange(stub_hits_, hits) + 1) / stub_bytes;
    const double lost =
        static_cast<double>(regrets - std::min(regrets, std::exchange(regrets_, regrets))) /
        small_bytes;
    favour_ += (earned / (earned + lost) - favour_) / 4;
  }
  flash.set_horizon(
      static_cast<float>(std::max(ratio * std::max(favour_ * kMostFavour, kLeastFavour), 1.0)));
}

}  // namespace slabcached::cache
