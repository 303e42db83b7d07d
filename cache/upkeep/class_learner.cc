#include "cache/upkeep/class_learner.h"

#include <algorithm>
#include <utility>

namespace slabcached::cache {

namespace {

// The share of a page that one chunk costs.
double Footprint(size_t chunk_size, size_t page_size) {
  const size_t chunks = page_size / chunk_size;
  return static_cast<double>(page_size) / static_cast<double>(chunks);
}

}  // namespace

std::optional<ClassSplit> BestSplit(std::vector<uint32_t> sizes, size_t chunk_size,
                                    size_t smallest_chunk, size_t page_size) {
  std::sort(sizes.begin(), sizes.end());
  std::optional<ClassSplit> best;
  for (size_t i = 0; i < sizes.size(); ++i) {
    const size_t tight = std::max<size_t>((sizes[i] + 7) / 8 * 8, smallest_chunk);
    // As large as it can be with as many chunks to a page.
    const size_t candidate = page_size / (page_size / tight) / 8 * 8;
    const double saving = (Footprint(chunk_size, page_size) - Footprint(candidate, page_size)) *
                          static_cast<double>(i + 1) / static_cast<double>(sizes.size());
    if (saving > (best ? best->saving_per_item : 0)) best = {candidate, saving};
  }
  return best;
}

bool ClassLearner::Step(Tick now, bool learn) {
  if (refitting_ != nullptr) {
    RefitNextPage(now);
    return true;
  }
  if (!learn) return false;
  for (SlabClass* slab_class : inventory_.classes().All()) {
    if (slab_class->id != kChainClass &&
        (RetireIfUnused(*slab_class, now) || Examine(*slab_class))) {
      StartRefit(*slab_class);
      return true;
    }
  }
  return false;
}

double ClassLearner::Threshold() const {
  // The ids are few, so a large cache keeps them for large savings.
  return static_cast<double>(inventory_.pool().page_size()) *
         std::max(1.0, static_cast<double>(inventory_.pages()) / 400);
}

bool ClassLearner::Examine(SlabClass& slab_class) {
  const size_t page_size = inventory_.pool().page_size();
  ClassTable& classes = inventory_.classes();
  size_t items = 0;
  double threshold = Threshold();
  {
    base::SpinGuard guard(slab_class.lock);
    const size_t held = slab_class.slab.pages().size() * page_size;
    if (slab_class.inserted_bytes - examined_at_[slab_class.id] <
        std::max(page_size / 2, held / 16)) {
      return false;
    }
    examined_at_[slab_class.id] = slab_class.inserted_bytes;
    items = slab_class.lru.size();
    // Classes of packed items are full, so a new one leaves no page half empty.
    if (2 * slab_class.lru.packed() > items) threshold /= 2;
    const double waste =
        Footprint(slab_class.slab.chunk_size(), page_size) * static_cast<double>(items) -
        static_cast<double>(slab_class.ItemBytes());
    if (waste < threshold) return false;
  }
  const std::optional<ClassSplit> split =
      BestSplit(SampleSizes(slab_class), classes.chunk_size(slab_class.id),
                classes.smallest_learned(), page_size);
  if (!split || split->saving_per_item * static_cast<double>(items) < threshold) return false;
  ClassId target = classes.For(split->chunk_size);
  // It may be there already, if an earlier refit ran out of memory.
  if (classes.chunk_size(target) != split->chunk_size) target = classes.Learn(split->chunk_size);
  return classes.learned(target);
}

bool ClassLearner::RetireIfUnused(SlabClass& slab_class, Tick now) {
  ClassTable& classes = inventory_.classes();
  const ClassId id = slab_class.id;
  if (!classes.learned(id)) return false;
  if (!classes.listed(id)) {
    // An item was pinned last time, or there was nowhere to put it.
    if (now < retry_at_[id] || slab_class.Pages().empty()) return false;
    retry_at_[id] = now + 5 * kTicksPerSecond;
    return true;
  }
  const size_t page_size = inventory_.pool().page_size();
  const double saving_per_item = Footprint(classes.chunk_size(classes.next_larger(id)), page_size) -
                                 Footprint(classes.chunk_size(id), page_size);
  {
    base::SpinGuard guard(slab_class.lock);
    // Well below what it took to learn it, so that it does not come and go.
    if (saving_per_item * static_cast<double>(slab_class.lru.size()) > Threshold() / 3)
      return false;
  }
  classes.Unlist(id);
  return true;
}

std::vector<uint32_t> ClassLearner::SampleSizes(SlabClass& slab_class) {
  constexpr size_t kSamples = 512;
  const PagePool& pool = inventory_.pool();
  std::vector<uint32_t> sizes;
  for (size_t i = 0; i < kSamples; ++i) {
    random_ = random_ * 6364136223846793005 + 1442695040888963407;
    base::SpinGuard guard(slab_class.lock);
    const std::vector<PageId>& pages = slab_class.slab.pages();
    if (pages.empty()) break;
    const PageId page = pages[(random_ >> 40) % pages.size()];
    const uint32_t slot = (random_ >> 16) % slab_class.slab.chunks_per_page();
    if (slot >= pool.page(page).carved) continue;
    const Item& item = pool.At(pool.MakeRef(page, slot));
    // Without the stripe, the size may be a mix of two writes.
    if (item.linked()) sizes.push_back(std::min(item.stored_size(), slab_class.slab.chunk_size()));
  }
  return sizes;
}

void ClassLearner::StartRefit(SlabClass& slab_class) {
  refitting_ = &slab_class;
  pages_left_ = slab_class.Pages();
  // The oldest first, which keeps the items roughly in their order.
  std::reverse(pages_left_.begin(), pages_left_.end());
  moved_any_ = false;
}

void ClassLearner::RefitNextPage(Tick now) {
  if (pages_left_.empty()) {
    // Emptying pages on the way may have put items on pages that were already done.
    if (moved_any_) {
      // What stays may be worth another split.
      examined_at_[refitting_->id] = 0;
      return StartRefit(*refitting_);
    }
    const ClassId id = std::exchange(refitting_, nullptr)->id;
    while (const auto page = mover_.Release(now, id, NeverEvict)) {
      inventory_.source().Give(*page);
    }
    return;
  }
  const PageId page = pages_left_.back();
  pages_left_.pop_back();
  const size_t slots =
      inventory_.pool().page_size() / inventory_.classes().chunk_size(refitting_->id);
  for (uint32_t slot = 0; slot < slots; ++slot) {
    if (!RefitItem(inventory_.pool().MakeRef(page, slot), slot, now)) {
      base::SpinGuard guard(refitting_->lock);
      examined_at_[refitting_->id] = refitting_->inserted_bytes;
      pages_left_.clear();
      moved_any_ = false;
      return;
    }
  }
}

std::optional<ClassId> ClassLearner::BetterClass(size_t size) const {
  const ClassTable& classes = inventory_.classes();
  const ClassId id = classes.For(size);
  if (id == refitting_->id || id == kChainClass) return std::nullopt;
  // An item of a rare size that borrows its chunk stays.
  if (classes.listed(refitting_->id) && !classes.learned(id)) return std::nullopt;
  return id;
}

bool ClassLearner::RefitItem(Ref ref, uint32_t slot, Tick now) {
  const PagePool& pool = inventory_.pool();
  std::array<char, kMaxKeySize> key_text;
  Key key;
  std::optional<ClassId> target;
  {
    base::SpinGuard guard(refitting_->lock);
    const PageId page = pool.PageOf(ref);
    if (!refitting_->slab.Holds(page) || slot >= pool.page(page).carved) return true;
    const Item& item = pool.At(ref);
    if (item.linked() && item.pins() == 0) target = BetterClass(item.stored_size());
    if (!target) return true;
    key = inventory_.table().Hash({key_text.data(), item.key().copy(key_text.data(), kMaxKeySize)});
  }
  const Ref copy = TakeChunk(*target, now);
  if (copy == kNoRef) return false;

  Stripe& stripe = inventory_.table().stripe(key.hash);
  base::SpinGuard guard(stripe.lock);
  // Meanwhile the item may have moved, changed or gone.
  ref = inventory_.table().Find(stripe, key);
  if (ref == kNoRef || pool.At(ref).pins() != 0 || pool.At(ref).chained() ||
      inventory_.classes().For(pool.At(ref).stored_size()) != *target) {
    inventory_.Free(copy);
    return true;
  }
  pool.At(copy).CopyFrom(pool.At(ref));
  const Place queue = pool.At(ref).place();
  inventory_.Refit(stripe, key.hash, copy, ref, queue, now);
  moved_any_ = true;
  return true;
}

// The pages come from the old class, which is about to need fewer, or else from where a write
// would take one.
Ref ClassLearner::TakeChunk(ClassId id, Tick now) {
  SlabClass& slab_class = inventory_.classes().Get(id);
  PageSource& source = inventory_.source();
  std::optional<PageId> page;
  for (;;) {
    {
      base::SpinGuard guard(slab_class.lock);
      if (page) inventory_.AddPage(slab_class, *page);
      if (const Ref ref = slab_class.slab.Take(); ref != kNoRef) {
        inventory_.pool().At(ref).Reset(Place::kLoose);
        return ref;
      }
    }
    page = mover_.Release(now, refitting_->id, NeverEvict);
    if (!page) page = source.TakeFree();
    if (!page && source.MayEvict()) {
      PageSource& givers = inventory_.at_home(now) ? inventory_.home() : source;
      page = givers.Reclaim(now, id, /*last_resort=*/false, mover_);
    }
    if (!page) return kNoRef;
  }
}

}  // namespace slabcached::cache
