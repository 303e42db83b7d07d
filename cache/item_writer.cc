#include "cache/item_writer.h"

#include <algorithm>
#include <cstring>
#include <utility>

namespace slabcached::cache {

namespace {

// A longer value is copied before its stripe is locked, where it can be.
constexpr size_t kLongestCopyUnderLock = 8192;

// Writes a value into an item's chunk and on into its parts.
class ValueWriter {
 public:
  ValueWriter(const PagePool& pool, Item& item)
      : pool_(pool),
        at_(item.bytes() + item.value_offset()),
        room_(item.inline_size()),
        next_(item.first_part()) {}

  void Append(std::string_view bytes) {
    while (!bytes.empty()) {
      if (room_ == 0) {
        Item& part = pool_.At(next_);
        at_ = part.bytes() + kItemHeaderSize;
        room_ = pool_.ChunkSizeOf(next_) - kItemHeaderSize;
        next_ = part.next;
      }
      const size_t copied = bytes.copy(at_, room_);
      bytes.remove_prefix(copied);
      at_ += copied;
      room_ -= copied;
    }
  }

 private:
  const PagePool& pool_;
  char* at_;
  size_t room_;
  Ref next_;
};

}  // namespace

class ItemWriter::Spare {
 public:
  explicit Spare(ItemStore& store) : store_(store) {}
  Spare(const Spare&) = delete;
  Spare& operator=(const Spare&) = delete;
  ~Spare() { Reset(kNoRef); }

  Ref get() const { return ref_; }
  Ref Release() { return std::exchange(ref_, kNoRef); }
  void Reset(Ref ref) {
    if (ref_ != kNoRef) store_.Free(ref_);
    ref_ = ref;
  }

 private:
  ItemStore& store_;
  Ref ref_ = kNoRef;
};

Result ItemWriter::Write(Caller caller, Key key, Decide decide, Written written) {
  store_.sequencer().Settle(caller);
  Stripe& stripe = store_.table().stripe(key.hash);
  Spare spare(store_);
  bool filled = false;
  // It goes round again only if another write to the key got in between.
  for (;;) {
    Draft draft;
    ItemLayout layout;
    {
      base::SpinGuard guard(stripe.lock);
      const uint64_t sequence = store_.sequencer().Next(stripe);
      const Ref old = store_.FindLive(caller, stripe, key);
      Outcome outcome = decide(old, draft);
      if (outcome == Outcome::kNotFound) store_.NoteChange(caller, key);
      if (outcome != Outcome::kOk) return {.outcome = outcome};
      layout = LayoutOf(key, draft, old);
      if (layout.value_size > max_value_size_) return {.outcome = Outcome::kTooLarge};

      Ref ref = kNoRef;
      if (old != kNoRef && CanOverwrite(old, layout, draft)) {
        Overwrite(old, layout, draft);
        ref = old;
      } else if (spare.get() != kNoRef && allocator_.Suits(spare.get(), layout.size())) {
        ref = spare.Release();
        if (!filled || draft.keep_old_value) Fill(ref, layout, draft, old);
      }
      if (ref != kNoRef) {
        Commit(caller, stripe, key, draft, sequence, old, ref);
        written(ref);
        return {.created = old == kNoRef,
                .class_id = store_.pool().ClassOf(ref),
                .size = static_cast<uint32_t>(layout.value_size),
                .expiry = draft.expiry,
                .cas = draft.chosen_cas.value_or(sequence)};
      }
    }
    HelpTableGrow();
    spare.Reset(kNoRef);
    spare.Reset(allocator_.Allocate(caller.now, layout.size()));
    if (spare.get() == kNoRef) return {.outcome = Outcome::kNoMemory};
    // Such a draft does not depend on the old item, so the next one will be the same.
    filled = !draft.keep_old_value && layout.value_size > kLongestCopyUnderLock;
    if (filled) Fill(spare.get(), layout, draft, kNoRef);
  }
}

ItemLayout ItemWriter::LayoutOf(Key key, const Draft& draft, Ref old) const {
  const size_t kept = draft.keep_old_value ? store_.pool().At(old).value_size() : 0;
  return {.key = key.text,
          .flags = draft.flags,
          .chosen_cas = draft.chosen_cas,
          .value_size = draft.before.size() + kept + draft.after.size(),
          .binary_key = draft.binary_key};
}

bool ItemWriter::CanOverwrite(Ref old, const ItemLayout& layout, const Draft& draft) const {
  const Item& item = store_.pool().At(old);
  if (item.pins() != 0 || item.chained() || layout.size() > store_.pool().ChunkSizeOf(old)) {
    return false;
  }
  // Where nothing may be evicted, there may be no other chunk to be had.
  const PageSource& source = store_.source();
  const bool may_evict = source.MayEvict();
  if (!may_evict && (!store_.pool().has_room() || store_.pages() >= source.max_pages()))
    return true;
  return (!may_evict || draft.before.size() + draft.after.size() <= kLongestCopyUnderLock) &&
         (layout.size() == item.stored_size() ||
          store_.classes().For(layout.size()) == store_.pool().ClassOf(old));
}

void ItemWriter::Overwrite(Ref old, const ItemLayout& layout, const Draft& draft) {
  Item& item = store_.pool().At(old);
  const auto growth = static_cast<int64_t>(layout.size() - item.stored_size());
  if (growth != 0) store_.ClassOf(old).resized_bytes.fetch_add(growth, std::memory_order_relaxed);
  char* const value = item.bytes() + layout.prefix_size();
  char* const kept = value + draft.before.size();
  const char* const old_value = item.bytes() + item.value_offset();
  if (draft.keep_old_value && kept != old_value) std::memmove(kept, old_value, item.inline_size());
  item.SetLayout(layout, 0);
  draft.before.copy(value, draft.before.size());
  draft.after.copy(value + layout.value_size - draft.after.size(), draft.after.size());
}

void ItemWriter::Fill(Ref ref, const ItemLayout& layout, const Draft& draft, Ref old) {
  const PagePool& pool = store_.pool();
  Item& item = pool.At(ref);
  item.SetKey(layout.key);
  item.SetLayout(layout, pool.ChunkSizeOf(ref));
  ValueWriter writer(pool, item);
  writer.Append(draft.before);
  if (draft.keep_old_value) {
    for (ValueReader reader = store_.Value(old); reader.left() != 0;) writer.Append(reader.Next());
  }
  writer.Append(draft.after);
}

Place ItemWriter::QueueFor(Tick expiry, Tick now) const {
  const bool brief =
      expiry != kNever && RemainingSeconds(expiry, now) < store_.policy().temporary_ttl;
  return brief ? Place::kTemp : Place::kHot;
}

void ItemWriter::Commit(Caller caller, Stripe& stripe, Key key, const Draft& draft,
                        uint64_t sequence, Ref old, Ref ref) {
  Item& item = store_.pool().At(ref);
  item.set_sequence(sequence);
  Place queue = QueueFor(draft.expiry, caller.now);
  if (ref == old) {
    item.Access(caller.now, draft.marks | Item::kRewritten, Item::kAllMarks & ~Item::kKeyMarks);
    store_.ChangeExpiry(ref, draft.expiry);
    if (!store_.policy().segmented) {
      store_.Requeue(ref, Place::kCold);
    } else if (item.place() <= Place::kHot && item.place() != queue) {
      store_.Requeue(ref, queue);
    }
  } else {
    item.set_expiry(draft.expiry);
    item.Access(caller.now, draft.marks);
    if (old != kNoRef) {
      const Item& previous = store_.pool().At(old);
      item.Mark(previous.marks() & Item::kKeyMarks);
      if (previous.place() == Place::kWarm) queue = Place::kWarm;
      store_.Unlink(stripe, key.hash, old);
    }
    store_.Link(stripe, key.hash, ref, queue, ItemStore::Arrival::kWritten);
  }
  store_.NoteChange(caller, key);
  HitCurve& curve = store_.curve();
  if (curve.Samples(key.hash)) curve.OnWrite(key.hash, item.stored_size(), draft.expiry);
}

void ItemWriter::HelpTableGrow() {
  if (store_.table().Overloaded()) store_.table().Resize(64);
}

Outcome ItemWriter::Restore(Caller caller, Key key, std::string_view value, const ItemInfo& info) {
  if (value.size() > max_value_size_) return Outcome::kTooLarge;
  store_.sequencer().Settle(caller);
  // A restore outruns the maintainer, and long chains would slow it down.
  if (store_.table().NeedsResize()) store_.table().Resize(64);
  const bool own_cas = store_.sequencer().IsPastAndLive(info.cas);
  const Draft draft{.before = value,
                    .flags = info.flags,
                    .chosen_cas = own_cas ? std::nullopt : std::optional(info.cas),
                    .binary_key = info.binary_key};
  const ItemLayout layout = LayoutOf(key, draft, kNoRef);
  Spare spare(store_);
  spare.Reset(allocator_.Allocate(caller.now, layout.size(), Allocator::Effort::kFreeMemoryOnly));
  if (spare.get() == kNoRef) return Outcome::kNoMemory;
  Fill(spare.get(), layout, draft, kNoRef);
  Item& item = store_.pool().At(spare.get());
  item.set_expiry(info.expiry);
  item.Access(caller.now, (info.fetched ? Item::kFetched : 0) | (info.active ? Item::kActive : 0) |
                              (info.stale ? Item::kStale : 0) |
                              (info.win_sent ? Item::kWinSent : 0));
  item.Backdate(info.idle_seconds);

  Stripe& stripe = store_.table().stripe(key.hash);
  base::SpinGuard guard(stripe.lock);
  item.set_sequence(own_cas ? info.cas : store_.sequencer().Next(stripe));
  if (store_.FindLive(caller, stripe, key) != kNoRef) return Outcome::kExists;
  store_.Link(stripe, key.hash, spare.Release(), static_cast<Place>(info.segment),
              ItemStore::Arrival::kRestored);
  return Outcome::kOk;
}

}  // namespace slabcached::cache
