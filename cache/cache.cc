#include "cache/cache.h"

#include <algorithm>
#include <array>
#include <bit>

#include "base/check.h"
#include "base/mutex.h"
#include "cache/engine/allocator.h"
#include "cache/engine/command_rules.h"
#include "cache/engine/inventory.h"
#include "cache/engine/packed_copy.h"
#include "cache/engine/replacer.h"
#include "cache/engine/spiller.h"
#include "cache/housekeeper.h"
#include "cache/packer/dictionary_keeper.h"
#include "cache/packer/packed_restore.h"
#include "cache/packer/packer.h"
#include "cache/upkeep/page_mover.h"
#include "cache/upkeep/stats_reader.h"

namespace slabcached::cache {

Cursor::Cursor(Inventory& inventory)
    : inventory_(inventory), buckets_(inventory.table().BeginWalk()) {}

Cursor::~Cursor() {
  inventory_.table().EndWalk();
  inventory_.CallHousekeeper(false);
}

bool Cursor::Step(Tick now, ItemVisitor visit) {
  if (pending_.empty()) {
    if (next_ == buckets_) return false;
    pending_.push_back({next_++, buckets_});
  }
  HashTable& table = inventory_.table();
  Slice slice = pending_.back();
  pending_.pop_back();
  for (; 2 * slice.stride <= table.buckets(); slice.stride *= 2) {
    pending_.push_back({slice.first + slice.stride, 2 * slice.stride});
  }
  inventory_.sequencer().Settle({.now = now});
  table.PrefetchSlice(slice.first, slice.stride);
  Stripe& stripe = table.stripe(slice.first);
  base::SpinGuard guard(stripe.lock);
  table.ForEachInSlice(stripe, slice.first, slice.stride,
                       [&](Ref ref) { VisitIfLive(inventory_, ref, slice.first, now, visit); });
  return true;
}

struct Cache::Parts {
  Parts(const CacheOptions& cache_options, PageSource& pages, const base::Clock& time,
        uint32_t lanes)
      : clock(time),
        inventory(cache_options, pages, lanes),
        options(cache_options),
        tuning(cache_options.tuning) {
    allocator.set_automove(options.tuning.automove);
    spiller.set_compress(options.tuning.compression);
  }

  const base::Clock& clock;
  Inventory inventory;
  const CacheOptions options;
  PageMover mover{inventory, clock};
  Allocator allocator{inventory, mover};
  Replacer replacer{inventory, allocator, options.max_value_size};
  Spiller spiller{inventory, allocator, replacer};
  CommandRules commands{inventory, replacer};
  DictionaryKeeper keeper{inventory, mover};
  Packer packer{inventory, replacer, mover, keeper};
  Housekeeper housekeeper{inventory, mover, keeper, packer, options.tuning};

  base::Mutex mutex;
  Tuning tuning ABSL_GUARDED_BY(mutex);
  CacheStats baseline ABSL_GUARDED_BY(mutex);
};

Cache::Cache(const CacheOptions& options, PageSource& pages, const base::Clock& clock,
             uint32_t lanes)
    : parts_(std::make_unique<Parts>(options, pages, clock, lanes)) {}

Cache::~Cache() = default;

Caller Cache::Now(uint32_t lane) const { return {lane, CurrentTick(parts_->clock)}; }

Key Cache::Hash(std::string_view key) const {
  SLAB_CHECK(key.size() <= kMaxKeySize);
  return parts_->inventory.table().Hash(key);
}

void Cache::Prefetch(std::span<const Key> keys) const {
  const Cache* const cache = this;
  Prefetch({&cache, 1}, keys);
}

void Cache::Prefetch(std::span<const Cache* const> caches, std::span<const Key> keys) {
  std::array<const HashTable*, HashTable::kMostPrefetched> tables;
  const size_t count = std::min(caches.size(), tables.size());
  for (size_t i = 0; i < count; ++i) tables[i] = &caches[i]->parts_->inventory.table();
  // A miss and a new item both look for the key's ghost.
  for (uint64_t absent = HashTable::Prefetch({tables.data(), count}, keys); absent != 0;
       absent &= absent - 1) {
    const size_t i = std::countr_zero(absent);
    caches[std::min(i, count - 1)]->parts_->inventory.ghosts().Prefetch(keys[i].hash);
  }
}

bool Cache::Get(Caller caller, Key key, ItemVisitor visit) {
  return parts_->commands.Get(caller, key, visit);
}

bool Cache::Fetch(Caller caller, Key key, const FetchRequest& request, FetchVisitor visit) {
  return parts_->commands.Fetch(caller, key, request, visit);
}

Result Cache::Store(Caller caller, Key key, const StoreRequest& request) {
  return parts_->commands.Store(caller, key, request);
}

void Cache::RefuseTooLarge(Caller caller, Key key, StoreMode mode) {
  parts_->commands.RefuseTooLarge(caller, key, mode);
}

Result Cache::Delete(Caller caller, Key key, const DeleteRequest& request) {
  return parts_->commands.Delete(caller, key, request);
}

Result Cache::Arithmetic(Caller caller, Key key, const ArithmeticRequest& request) {
  return parts_->commands.Arithmetic(caller, key, request);
}

void Cache::Flush(Caller caller, Tick at) {
  Inventory& inventory = parts_->inventory;
  inventory.sequencer().Flush(caller, at);
  inventory.counters().Add(caller, kPoolClass, Event::kFlush);
  inventory.CallHousekeeper(false);
}

std::optional<Tick> Cache::pending_flush() const {
  return parts_->inventory.sequencer().pending_flush();
}

std::unique_ptr<Cursor> Cache::NewCursor() { return std::make_unique<Cursor>(parts_->inventory); }

void Cache::Visit(Tick now, Locator locator, ItemVisitor visit) {
  Inventory& inventory = parts_->inventory;
  HashTable& table = inventory.table();
  inventory.sequencer().Settle({.now = now});
  Stripe& stripe = table.stripe(locator);
  base::SpinGuard guard(stripe.lock);
  table.ForEachInBucket(stripe, locator, [&](Ref ref) {
    const Item& item = inventory.pool().At(ref);
    if (LocatorOf(table.Hash(item.key())) != locator) return;
    VisitIfLive(inventory, ref, locator, now, visit);
  });
}

void Cache::PrefetchLocated(std::span<const Locator> locators) const {
  const HashTable* const table = &parts_->inventory.table();
  std::array<Key, HashTable::kMostPrefetched> keys;
  const size_t count = std::min(locators.size(), keys.size());
  // Visit reads each chain to its end, as does the search for a key that is absent.
  for (size_t i = 0; i < count; ++i) keys[i] = {" ", locators[i]};
  HashTable::Prefetch({&table, 1}, std::span(keys).first(count));
}

bool Cache::Holds(Caller caller, Key key) {
  Inventory& inventory = parts_->inventory;
  inventory.sequencer().Settle(caller);
  Stripe& stripe = inventory.table().stripe(key.hash);
  base::SpinGuard guard(stripe.lock);
  const Ref ref = inventory.table().Find(stripe, key);
  return ref != kNoRef && !inventory.sequencer().IsDead(inventory.pool().At(ref), caller.now);
}

uint64_t Cache::item_count() const {
  uint64_t items = 0;
  for (SlabClass* slab_class : parts_->inventory.classes().All()) {
    base::SpinGuard guard(slab_class->lock);
    items += slab_class->lru.size();
  }
  return items;
}

Outcome Cache::Restore(Caller caller, Key key, std::string_view value, const ItemInfo& info) {
  return Fill(caller, key, {value, info}, /*gate=*/nullptr);
}

uint64_t Cache::cas_ceiling() const { return parts_->inventory.sequencer().ceiling(); }

void Cache::RaiseCasFloor(uint64_t floor) { parts_->inventory.sequencer().RaiseFloor(floor); }

std::vector<uint32_t> Cache::learned_sizes() const {
  std::vector<uint32_t> sizes;
  for (const ClassShape& shape : class_table()) {
    if (parts_->inventory.classes().learned(shape.id)) sizes.push_back(shape.chunk_size);
  }
  return sizes;
}

void Cache::AdoptLearnedSizes(std::span<const uint32_t> sizes) {
  if (!tuning().learn_classes) return;
  for (const uint32_t size : sizes) parts_->inventory.classes().Learn(size);
}

void Cache::SetChangeObserver(ChangeObserver* observer) {
  parts_->inventory.SetChangeObserver(observer);
}

void Cache::SetEvictionObserver(EvictionObserver* observer) {
  parts_->inventory.SetEvictionObserver(observer);
}

void Cache::SetBackup(Backup* backup) { parts_->inventory.SetBackup(backup); }

Inventory& Cache::inventory() const { return parts_->inventory; }

Spiller& Cache::spiller() const { return parts_->spiller; }

Outcome Cache::Fill(Caller caller, Key key, const FillRequest& request, const FillGate* gate) {
  if (request.info.stub) return parts_->spiller.Restore(caller, key, request, gate);
  if (request.packed == nullptr) return parts_->replacer.Restore(caller, key, request, gate);
  return RestorePacked(parts_->inventory, parts_->replacer, parts_->keeper, caller, key, request,
                       gate);
}

const CacheOptions& Cache::options() const { return parts_->options; }

Tuning Cache::tuning() const {
  base::MutexLock lock(parts_->mutex);
  return parts_->tuning;
}

void Cache::SetTuning(const Tuning& tuning) {
  base::MutexLock lock(parts_->mutex);
  parts_->tuning = tuning;
  parts_->inventory.SetPolicy(tuning);
  parts_->allocator.set_automove(tuning.automove);
  parts_->spiller.set_compress(tuning.compression);
  parts_->housekeeper.SetTuning(tuning);
  parts_->inventory.CallHousekeeper(true);
}

void Cache::RequestCrawl() { parts_->housekeeper.crawler().RequestFullCrawl(); }

ReassignOutcome Cache::ReassignPage(Caller caller, std::optional<ClassId> from, ClassId to) {
  Inventory& inventory = parts_->inventory;
  if (from == to) return ReassignOutcome::kSameClass;
  if ((from && !inventory.classes().listed(*from)) ||
      (to != kPoolClass && !inventory.classes().listed(to))) {
    return ReassignOutcome::kBadClass;
  }
  const std::optional<PageOffer> offer =
      parts_->mover.Offer(from ? ~ClassBit(*from) : ClassBit(to));
  if (!offer || offer->last_page) return ReassignOutcome::kNoSpare;
  // Neither the reserve nor a ban on evictions is a bar: the owner is asking.
  const std::optional<PageId> page =
      parts_->mover.Release(caller.now, offer->id, [] { return true; });
  if (!page) return ReassignOutcome::kBusy;
  if (to == kPoolClass) {
    inventory.source().Give(*page);
  } else {
    parts_->housekeeper.Grant(caller.now, to, *page);
  }
  return ReassignOutcome::kOk;
}

std::vector<Cache::ClassShape> Cache::class_table() const {
  const ClassTable& classes = parts_->inventory.classes();
  std::vector<ClassShape> table;
  for (ClassId id = 1; id <= kChainClass; ++id) {
    if (!classes.listed(id)) continue;
    const size_t chunk_size = classes.chunk_size(id);
    table.push_back({id, chunk_size, parts_->inventory.pool().page_size() / chunk_size});
  }
  return table;
}

CacheStats Cache::LifetimeStats() const {
  CacheStats stats = ReadStats(parts_->inventory, Now().now);
  stats.compression = parts_->packer.Stats();
  if (const FlashLink& flash = parts_->inventory.flash(); flash.store() != nullptr) {
    stats.flash = flash.store()->Stats();
    stats.flash->items = flash.stubs();
    stats.flash->value_bytes = flash.value_bytes();
    stats.flash->stub_bytes = flash.stub_bytes();
  }
  stats.pages += parts_->inventory.dictionary_pages();
  stats.releasing_page = parts_->mover.busy();
  stats.crawling = parts_->housekeeper.crawler().running();
  stats.crawls = parts_->housekeeper.crawler().crawls();
  stats.maintenance_runs = parts_->housekeeper.runs();
  return stats;
}

CacheStats Cache::Stats() const {
  base::MutexLock lock(parts_->mutex);
  CacheStats stats = LifetimeStats();
  SubtractCounts(parts_->baseline, stats);
  return stats;
}

void Cache::ResetStats() {
  base::MutexLock lock(parts_->mutex);
  parts_->baseline = LifetimeStats();
}

Housekeeper& Cache::housekeeper() const { return parts_->housekeeper; }

}  // namespace slabcached::cache
