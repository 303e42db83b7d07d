#include "cache/packer/dictionary_keeper.h"

namespace slabcached::cache {

namespace {

constexpr size_t kSlots = DictionarySlots::kSlots;

}  // namespace

DictionaryKeeper::~DictionaryKeeper() {
  for (const PageId page : pages_) inventory_.source().Give(page);
}

// In this order, since a lease ends only after its item is linked.
bool DictionaryKeeper::IsFree(size_t slot) const {
  return leases_[slot] == 0 && inventory_.dictionaries()[slot].items == 0;
}

std::optional<DictionaryKeeper::Lease> DictionaryKeeper::Admit(
    const std::shared_ptr<const Dictionary>& dictionary, uint64_t flushed_below, Tick now,
    bool may_evict) {
  if (dictionary == nullptr) return Lease(*this, 0, flushed_below);
  DictionarySlots& slots = inventory_.dictionaries();
  base::MutexLock lock(mutex_);
  for (size_t slot = 1; slot < kSlots && flushed_below == flushed_below_; ++slot) {
    const std::shared_ptr<const Dictionary>& held = slots[slot].dictionary;
    if (held == dictionary) return Lease(*this, slot, flushed_below);
  }
  DropUnneeded();
  size_t slot = 1;
  while (slot < kSlots && !IsFree(slot)) ++slot;
  const bool admitted = slot < kSlots && flushed_below == flushed_below_ &&
                        slots[slot].dictionary == nullptr &&
                        Pay(dictionary->footprint(), now, may_evict);
  if (!admitted) {
    Pay(0, now, /*may_evict=*/false);
    return std::nullopt;
  }
  slots[slot].dictionary = dictionary;
  ++count_;
  return Lease(*this, slot, flushed_below);
}

std::shared_ptr<const Dictionary> DictionaryKeeper::Get(const Lease& lease) const {
  base::MutexLock lock(mutex_);
  return inventory_.dictionaries()[lease.slot()].dictionary;
}

std::vector<DictionaryKeeper::Held> DictionaryKeeper::List() const {
  std::vector<Held> all;
  base::MutexLock lock(mutex_);
  for (size_t slot = 1; slot < kSlots; ++slot) {
    if (const auto& dictionary = inventory_.dictionaries()[slot].dictionary)
      all.push_back({slot, dictionary});
  }
  return all;
}

bool DictionaryKeeper::has_free_slot() const {
  base::MutexLock lock(mutex_);
  for (size_t slot = 1; slot < kSlots; ++slot) {
    if (IsFree(slot)) return true;
  }
  return false;
}

void DictionaryKeeper::Tidy(Tick now) {
  if (count_ == 0) return;
  base::MutexLock lock(mutex_);
  DropUnneeded();
  // The pool has shrunk, and wants its last pages back.
  std::erase_if(pages_, [this](PageId page) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
    const bool past_limit = page >= inventory_.pool().total_pages();
    if (past_limit) Return(page);
    return past_limit;
  });
  Pay(0, now, /*may_evict=*/true);
}

void DictionaryKeeper::DropUnneeded() {
  const uint64_t flushed_below = inventory_.sequencer().flushed_below();
  const bool flushed = std::exchange(flushed_below_, flushed_below) != flushed_below;
  // For whoever has just found an item alive.
  if (flushed && count_ != 0) inventory_.table().WaitForStripes();
  for (size_t slot = 1; slot < kSlots; ++slot) {
    std::shared_ptr<const Dictionary>& dictionary = inventory_.dictionaries()[slot].dictionary;
    if (dictionary == nullptr || !(flushed || IsFree(slot))) continue;
    dictionary.reset();
    --count_;
  }
}

bool DictionaryKeeper::Pay(size_t more, Tick now, bool may_evict) {
  size_t bytes = more;
  for (size_t slot = 1; slot < kSlots; ++slot) {
    if (const auto& dictionary = inventory_.dictionaries()[slot].dictionary)
      bytes += dictionary->footprint();
  }
  PagePool& pool = inventory_.pool();
  PageSource& source = inventory_.source();
  size_t owed = (bytes + pool.page_size() - 1) / pool.page_size();
  // A cache that has lost all else must be able to give these up too. Its leases will soon end.
  if (more == 0 && inventory_.pages() == pages_.size() && inventory_.dictionaries().items() == 0)
    owed = 0;
  for (; pages_.size() > owed; pages_.pop_back()) Return(pages_.back());
  while (pages_.size() < owed) {
    std::optional<PageId> page = source.TakeFree();
    if (!page && may_evict && source.MayEvict())
      page = source.Reclaim(now, kPoolClass, /*last_resort=*/false, own_pages_);
    if (!page) return false;
    pool.Discard(*page);
    pages_.push_back(*page);
    inventory_.CountDictionaryPages(1);
  }
  return true;
}

void DictionaryKeeper::Return(PageId page) {
  inventory_.CountDictionaryPages(-1);
  inventory_.source().Give(page);
}

}  // namespace slabcached::cache
