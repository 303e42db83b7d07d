#include "cache/housekeeper.h"

#include <algorithm>
#include <array>
#include <utility>

#include "cache/engine/spiller.h"
#include "cache/packer/dictionary_keeper.h"
#include "cache/packer/packer.h"
#include "cache/upkeep/invariants.h"

namespace slabcached::cache {

Housekeeper::Housekeeper(Inventory& inventory, PageMover& mover, DictionaryKeeper& keeper,
                         Packer& packer, const Tuning& tuning)
    : inventory_(inventory),
      mover_(mover),
      keeper_(keeper),
      packer_(packer),
      crawler_(inventory),
      learner_(inventory, mover) {
  SetTuning(tuning);
}

void Housekeeper::SetTuning(const Tuning& tuning) {
  crawl_ = tuning.crawler;
  learn_ = tuning.learn_classes;
  packer_.set_on(tuning.compression);
}

bool Housekeeper::Maintain(Tick now) {
  runs_.Add();
  bool more = inventory_.table().Resize(4096);
  for (SlabClass* slab_class : inventory_.classes().All()) {
    more |= ReturnSparePage(*slab_class, now);
  }
  keeper_.Tidy(now);
  if (Spiller* const spiller = inventory_.flash().spiller()) spiller->Maintain(now);
  more |= learner_.Step(now, learn_);
  if (inventory_.ghosts().fitted()) inventory_.FitGhosts();
  const uint64_t flushed_below = inventory_.sequencer().flushed_below();
  if (std::exchange(flushed_below_, flushed_below) != flushed_below) {
    inventory_.curve().OnFlush();
    inventory_.watch().OnFlush();
  }
  UpdateHitCurve();
  if (more) inventory_.CallHousekeeper(false);
  return more;
}

bool Housekeeper::ReturnSparePage(SlabClass& slab_class, Tick now) {
  {
    base::SpinGuard guard(slab_class.lock);
    const bool empty = slab_class.slab.used_chunks() == 0 && !slab_class.slab.pages().empty();
    if (!empty && slab_class.slab.free_chunks() < 2 * slab_class.slab.chunks_per_page())
      return false;
    // A class that was short of room a moment ago will use what it has.
    if (slab_class.last_pressure && now < *slab_class.last_pressure + kTicksPerSecond) {
      inventory_.CallHousekeeper(false);
      return false;
    }
  }
  const std::optional<PageId> page = mover_.Release(now, slab_class.id, NeverEvict);
  if (!page) {
    inventory_.CallHousekeeper(false);
    return false;
  }
  inventory_.source().Give(*page);
  return true;
}

Crawler::Work Housekeeper::Crawl(Caller caller, absl::FunctionRef<bool()> go_on) {
  // A cache that is only read has no other cause to call the maintainer.
  if (inventory_.curve().NeedsUpdate()) inventory_.CallHousekeeper(false);
  return crawler_.Crawl(caller, crawl_, go_on);
}

std::optional<std::chrono::nanoseconds> Housekeeper::Pack(Tick now, bool short_of_memory,
                                                          Compressor& compressor) {
  return packer_.Step(now, short_of_memory, compressor);
}

bool Housekeeper::PackAll(Tick now, absl::FunctionRef<bool()> go_on) {
  Compressor compressor;
  return packer_.PackAll(now, compressor, go_on);
}

CacheReport Housekeeper::Report() {
  const Counts<Event> unclassed = inventory_.counters().Sum(kPoolClass);
  CacheReport report{.reads = unclassed[Event::kGetMiss] + unclassed[Event::kGetAndTouchMiss] +
                              unclassed[Event::kTouchMiss] + unclassed[Event::kIncrementMiss] +
                              unclassed[Event::kDecrementMiss],
                     .far_hits = inventory_.watch().TakeMisses(),
                     .dictionary_pages = inventory_.dictionary_pages()};
  std::array<size_t, kClassIds> used_bytes{};
  for (SlabClass* slab_class : inventory_.classes().All()) {
    const Counts<Event> events = inventory_.counters().Sum(slab_class->id);
    ClassReport entry{.id = slab_class->id,
                      .hits = ReadHits(events) + events[Event::kTouchHit] +
                              events[Event::kIncrementHit] + events[Event::kDecrementHit]};
    base::SpinGuard guard(slab_class->lock);
    report.reads += entry.hits;
    report.inserted_bytes += slab_class->inserted_bytes;
    report.items += slab_class->lru.size();
    if (slab_class->slab.pages().empty()) continue;
    Describe(*slab_class, entry);
    used_bytes[entry.id] = entry.used_bytes;
    report.classes.push_back(entry);
  }
  // A class's memory grows about as its items' ages do.
  for (FarHit& hit : report.far_hits) {
    const double horizons = static_cast<double>(hit.distance) / inventory_.watch().lru_horizon();
    hit.distance = static_cast<uint64_t>(std::max(horizons - 1, 0.0) * used_bytes[hit.id]);
  }
  return report;
}

void Housekeeper::Describe(SlabClass& slab_class, ClassReport& report) {
  report.pages = slab_class.slab.pages().size();
  report.spare_pages = slab_class.slab.free_chunks() / slab_class.slab.chunks_per_page();
  report.edge_pages = report.ghost_pages = static_cast<double>(report.pages);
  report.ever_read = report.hits != 0;
  report.edge_hits = slab_class.events[ClassEvent::kMovedToWarm] +
                     slab_class.events[ClassEvent::kMovedToCold] +
                     slab_class.events[ClassEvent::kMovedWithinSegment];
  report.ghost_hits = slab_class.events[ClassEvent::kGhostAdmitted];
  report.evictions = slab_class.events[ClassEvent::kDirectReclaim];
  report.inserted_bytes = slab_class.inserted_bytes;
  report.items = slab_class.lru.size();
  report.packed_items = slab_class.lru.packed();
  report.used_bytes = slab_class.slab.used_chunks() * slab_class.slab.chunk_size();
  const size_t item_bytes = report.used_bytes / std::max<size_t>(slab_class.lru.size(), 1);
  report.kept_bytes = item_bytes * slab_class.lru.kept();
  report.top_bytes =
      item_bytes * (slab_class.lru.size(Place::kWarm) + slab_class.lru.size(Place::kPopular));
  // Stubs have a horizon of their own, so their memory is not the plan's to give.
  report.used_bytes -= slab_class.lru.size(Place::kStub) * slab_class.slab.chunk_size();
  report.evicted_bytes = slab_class.evicted_bytes;
  report.last_evicted_overdue = slab_class.last_evicted_overdue;
  report.offer = mover_.OfferOf(slab_class);
  // Unless a writer needs it, a page that the class has only just got goes back only for items that
  // are long past due.
  if (report.offer.spare && report.offer.overdue < 3) report.offer.overdue = 0;
}

void Housekeeper::SetHorizons(ClassId id, const Horizons& horizons) {
  SlabClass& slab_class = inventory_.classes().Get(id);
  base::SpinGuard guard(slab_class.lock);
  slab_class.lru.SetHorizons(horizons);
}

void Housekeeper::SetFloor(ClassId id, size_t pages) {
  SlabClass& slab_class = inventory_.classes().Get(id);
  base::SpinGuard guard(slab_class.lock);
  slab_class.floor_pages = pages;
}

void Housekeeper::SetWorth(ClassId id, double worth) {
  SlabClass& slab_class = inventory_.classes().Get(id);
  base::SpinGuard guard(slab_class.lock);
  slab_class.worth = worth;
}

void Housekeeper::Grant(Tick now, ClassId id, PageId page) {
  SlabClass& slab_class = inventory_.classes().Get(id);
  base::SpinGuard guard(slab_class.lock);
  inventory_.AddPage(slab_class, page);
  slab_class.last_pressure = now;
}

bool Housekeeper::LeavePagesFrom(Tick now, PageId limit,
                                 absl::FunctionRef<std::optional<PageId>()> replacement,
                                 absl::FunctionRef<bool()> may_evict) {
  constexpr size_t kMostInAStep = 16;
  size_t left = 0;
  for (SlabClass* slab_class : inventory_.classes().All()) {
    for (const PageId page : slab_class->Pages()) {
      if (page < limit || !mover_.CanRelease(*slab_class, page)) continue;
      if (!slab_class->HasSparePage()) {
        const std::optional<PageId> fresh = replacement();
        if (!fresh) return left != 0;
        Grant(now, slab_class->id, *fresh);
      }
      if (!mover_.ReleasePage(now, slab_class->id, page, may_evict)) return left != 0;
      inventory_.source().Give(page);
      if (++left == kMostInAStep) return true;
    }
  }
  return left != 0;
}

void Housekeeper::UpdateHitCurve() {
  const Counts<Event> unclassed = inventory_.counters().Sum(kPoolClass);
  const uint64_t misses = unclassed[Event::kGetMiss] + unclassed[Event::kGetAndTouchMiss];
  CurveEstimator::Actual actual{.reads = misses, .misses = misses};
  size_t items = 0;
  size_t bytes = 0;
  for (SlabClass* slab_class : inventory_.classes().All()) {
    const Counts<Event> events = inventory_.counters().Sum(slab_class->id);
    actual.reads += ReadHits(events);
    base::SpinGuard guard(slab_class->lock);
    items += slab_class->lru.size();
    bytes += slab_class->ItemBytes();
    actual.capacity +=
        slab_class->ItemBytes() + slab_class->slab.free_chunks() * slab_class->slab.chunk_size();
  }
  actual.mean_item_size = items == 0 ? 0 : bytes / items;
  inventory_.curve().Update(actual);
}

std::vector<CurvePoint> Housekeeper::EstimateHitCurve() {
  UpdateHitCurve();
  return inventory_.curve().Estimate();
}

void Housekeeper::CheckInvariants() { cache::CheckInvariants(inventory_); }

}  // namespace slabcached::cache
