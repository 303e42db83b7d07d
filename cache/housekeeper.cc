#include "cache/housekeeper.h"

#include <algorithm>
#include <utility>

#include "cache/upkeep/invariants.h"

namespace slabcached::cache {

namespace {

// LRU moves under one hold of a class's lock.
constexpr size_t kBatch = 64;

}  // namespace

Housekeeper::Housekeeper(Inventory& inventory, PageMover& mover, const Tuning& tuning)
    : inventory_(inventory), mover_(mover), crawler_(inventory), learner_(inventory, mover) {
  SetTuning(tuning);
}

void Housekeeper::SetTuning(const Tuning& tuning) {
  crawl_ = tuning.crawler;
  learn_ = tuning.learn_classes;
}

bool Housekeeper::Maintain(Tick now) {
  runs_.Add();
  bool more = inventory_.table().Resize(4096);
  for (SlabClass* slab_class : inventory_.classes().All()) {
    more |= Balance(*slab_class);
    more |= ReturnSparePage(*slab_class, now);
  }
  more |= learner_.Step(now, learn_);
  if (inventory_.near_ghosts().enabled()) inventory_.FitGhosts();
  const uint64_t flushed_below = inventory_.sequencer().flushed_below();
  if (std::exchange(flushed_below_, flushed_below) != flushed_below) inventory_.curve().OnFlush();
  UpdateHitCurve();
  if (more) inventory_.CallHousekeeper(false);
  return more;
}

bool Housekeeper::Balance(SlabClass& slab_class) {
  constexpr int kBatches = 64;
  for (int i = 0; i < kBatches; ++i) {
    base::SpinGuard guard(slab_class.lock);
    // Writers leave a few moves undone at most; more is the trace of a restore or a new setting.
    if (slab_class.lru.Balance(inventory_.policy(), kBatch) < kBatch) return false;
  }
  return true;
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

CacheReport Housekeeper::Report() {
  const Counts<Event> unclassed = inventory_.counters().Sum(kPoolClass).events;
  CacheReport report{.reads = unclassed[Event::kGetMiss] + unclassed[Event::kGetAndTouchMiss] +
                              unclassed[Event::kTouchMiss] + unclassed[Event::kIncrementMiss] +
                              unclassed[Event::kDecrementMiss],
                     .far_hits = inventory_.far_ghosts().TakeHits()};
  for (SlabClass* slab_class : inventory_.classes().All()) {
    const LaneCounters::Totals totals = inventory_.counters().Sum(slab_class->id);
    ClassReport entry{.id = slab_class->id,
                      .hits = ReadHits(totals.events) + totals.events[Event::kTouchHit] +
                              totals.events[Event::kIncrementHit] +
                              totals.events[Event::kDecrementHit],
                      .edge_hits = totals.edge_hits,
                      .ghost_hits = totals.ghost_hits};
    {
      base::SpinGuard guard(slab_class->lock);
      report.reads += entry.hits;
      report.inserted_bytes += slab_class->inserted_bytes;
      report.items += slab_class->lru.size();
      if (slab_class->slab.pages().empty()) continue;
      const double item_pages =
          (slab_class->lru.size() == 0
               ? 1
               : static_cast<double>(slab_class->slab.used_chunks()) / slab_class->lru.size()) /
          slab_class->slab.chunks_per_page();
      entry.pages = slab_class->slab.pages().size();
      entry.spare_pages = slab_class->slab.free_chunks() / slab_class->slab.chunks_per_page();
      entry.edge_pages = item_pages * std::max<size_t>(slab_class->lru.edge_target(), 1);
      entry.ghost_pages = item_pages * NearGhosts::NearItems(slab_class->lru.edge_target());
      entry.evictions = slab_class->events[ClassEvent::kDirectReclaim];
      entry.inserted_bytes = slab_class->inserted_bytes;
      entry.ever_read = slab_class->lru.SomeWereRead();
    }
    RefreshEdge(*slab_class, entry);
    report.classes.push_back(entry);
  }
  return report;
}

// Evictions keep an edge fresh. Without them, items that were hit would stay and count no more.
void Housekeeper::RefreshEdge(SlabClass& slab_class, const ClassReport& report) {
  EdgeMark& mark = edge_marks_[slab_class.id];
  size_t length = 0;
  {
    base::SpinGuard guard(slab_class.lock);
    length = slab_class.lru.edge_target();
  }
  const bool turned_over = report.evictions - mark.evictions >= length;
  const bool stale = report.edge_hits - mark.hits > length / 8;
  if (turned_over || stale) mark = {report.edge_hits, report.evictions};
  for (size_t left = stale && !turned_over ? length : 0; left != 0;) {
    const size_t steps = std::min(left, kBatch);
    base::SpinGuard guard(slab_class.lock);
    slab_class.lru.SweepEdge(inventory_.policy(), steps);
    left -= steps;
  }
  // Bounded, since readers can mark items as fast as this passes over them.
  for (size_t batches = 16 + length / 4; batches != 0; --batches) {
    base::SpinGuard guard(slab_class.lock);
    if (!slab_class.lru.FillEdge(inventory_.policy(), kBatch)) break;
  }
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
  const Counts<Event> unclassed = inventory_.counters().Sum(kPoolClass).events;
  const uint64_t misses = unclassed[Event::kGetMiss] + unclassed[Event::kGetAndTouchMiss];
  CurveEstimator::Actual actual{.reads = misses, .misses = misses};
  size_t items = 0;
  size_t bytes = 0;
  for (SlabClass* slab_class : inventory_.classes().All()) {
    const Counts<Event> events = inventory_.counters().Sum(slab_class->id).events;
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
