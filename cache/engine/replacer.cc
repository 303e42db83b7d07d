#include "cache/engine/replacer.h"

#include <algorithm>
#include <cstring>
#include <memory>
#include <utility>

#include "absl/container/inlined_vector.h"
#include "cache/engine/packed_copy.h"

namespace slabcached::cache {

namespace {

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
      const std::span<char> room = Take(bytes.size());
      bytes.remove_prefix(bytes.copy(room.data(), room.size()));
    }
  }

  // The next piece of room, of at most `bytes`.
  std::span<char> Take(size_t bytes) {
    if (room_ == 0) {
      Item& part = pool_.At(next_);
      at_ = part.bytes() + kItemHeaderSize;
      room_ = pool_.ChunkSizeOf(next_) - kItemHeaderSize;
      next_ = part.next;
    }
    const std::span<char> piece(at_, std::min(bytes, room_));
    at_ += piece.size();
    room_ -= piece.size();
    return piece;
  }

 private:
  const PagePool& pool_;
  char* at_;
  size_t room_;
  Ref next_;
};

}  // namespace

class Replacer::Spare {
 public:
  explicit Spare(Inventory& inventory) : inventory_(inventory) {}
  Spare(const Spare&) = delete;
  Spare& operator=(const Spare&) = delete;
  // It outlasts every lock of its write.
  ~Spare() {
    Reset(kNoRef);
    inventory_.WakeIfDue();
  }

  Ref get() const { return ref_; }
  Ref Release() { return std::exchange(ref_, kNoRef); }
  void Reset(Ref ref) {
    if (ref_ != kNoRef) inventory_.Free(ref_);
    ref_ = ref;
  }

 private:
  Inventory& inventory_;
  Ref ref_ = kNoRef;
};

Result Replacer::Write(Caller caller, Key key, Decide decide, Written written) {
  inventory_.sequencer().Settle(caller);
  Stripe& stripe = inventory_.table().stripe(key.hash);
  Spare spare(inventory_);
  bool filled = false;
  std::unique_ptr<PackedCopy> packed;  // The old item, if the new one needs its value.
  // It goes round again only if another write to the key got in between.
  for (;;) {
    Draft draft;
    ItemLayout layout;
    {
      base::SpinGuard guard(stripe.lock);
      const uint64_t sequence = inventory_.sequencer().Next(stripe);
      const Ref old = inventory_.FindLive(caller, stripe, key);
      Outcome outcome = decide(old, draft);
      if (outcome != Outcome::kOk) {
        if (outcome == Outcome::kNotFound) {
          inventory_.NoteChange(caller, key);
          inventory_.backup().NoteMiss(caller, key);
        }
        if (old == kNoRef) inventory_.NoteMiss(caller, key.hash);
        if (old != kNoRef) inventory_.NoteHold(caller, key, old);
        return {.outcome = outcome};
      }
      if (draft.keep_old_value && inventory_.pool().At(old).stub()) [[unlikely]] {
        inventory_.EvictStub(stripe, key.hash, old, caller.now);
        continue;
      }
      layout = LayoutOf(key, draft, old);
      if (layout.value_size > max_value_size_) return {.outcome = Outcome::kTooLarge};

      Ref ref = kNoRef;
      const bool needs_unpacking = draft.keep_old_value && inventory_.pool().At(old).packed();
      if (needs_unpacking &&
          (!packed || packed->sequence() != inventory_.pool().At(old).sequence())) {
        packed = std::make_unique<PackedCopy>(inventory_, old, key.hash, caller.now);
      } else if (old != kNoRef && CanOverwrite(old, layout, draft)) {
        Overwrite(old, layout, draft);
        ref = old;
      } else if (spare.get() != kNoRef &&
                 (draft.rest != nullptr || allocator_.Suits(spare.get(), layout.size()))) {
        ref = spare.Release();
        if (draft.keep_old_value) {
          Fill(ref, layout, draft,
               needs_unpacking ? packed->view().value() : inventory_.Value(old));
        } else if (!filled) {
          Fill(ref, layout, draft);
        }
      }
      if (ref != kNoRef) {
        Commit(caller, stripe, key, draft, sequence, old, ref);
        written(ref);
        return {.created = old == kNoRef,
                .class_id = inventory_.pool().ClassOf(ref),
                .size = static_cast<uint32_t>(layout.value_size),
                .expiry = draft.expiry,
                .cas = draft.chosen_cas.value_or(sequence)};
      }
      // Or the room that it needs could be made by spilling the very value.
      if (draft.keep_old_value && inventory_.flash().spiller() != nullptr)
        inventory_.NoteHold(caller, key, old);
    }
    if (packed) packed->Unpack();
    HelpTableGrow();
    spare.Reset(kNoRef);
    spare.Reset(allocator_.Allocate(caller.now, layout.size()));
    if (spare.get() == kNoRef) return {.outcome = Outcome::kNoMemory};
    // Such a draft does not depend on the old item, so the next one will be the same.
    filled = draft.rest != nullptr ||
             (!draft.keep_old_value && layout.value_size > kLongestCopyUnderLock);
    if (filled) Fill(spare.get(), layout, draft);
    if (draft.rest != nullptr && !ReadRest(spare.get(), draft))
      return {.outcome = Outcome::kNotFound};
  }
}

ItemLayout Replacer::LayoutOf(Key key, const Draft& draft, Ref old) const {
  const size_t kept = draft.keep_old_value ? inventory_.pool().At(old).plain_size() : 0;
  return {.key = key.text,
          .flags = draft.flags,
          .chosen_cas = draft.chosen_cas,
          .value_size = draft.before.size() + kept + draft.after.size() +
                        (draft.rest != nullptr ? draft.rest->size() : 0),
          .binary_key = draft.binary_key,
          .packed = draft.packed};
}

bool Replacer::CanOverwrite(Ref old, const ItemLayout& layout, const Draft& draft) const {
  const Item& item = inventory_.pool().At(old);
  if (draft.rest != nullptr || item.pins() != 0 || item.chained() || item.packed() ||
      layout.size() > inventory_.pool().ChunkSizeOf(old)) {
    return false;
  }
  // Where nothing may be evicted, there may be no other chunk to be had.
  const PageSource& source = inventory_.source();
  const bool may_evict = source.MayEvict();
  if (!may_evict && (!inventory_.pool().has_room() || inventory_.pages() >= source.max_pages()))
    return true;
  return (!may_evict || draft.before.size() + draft.after.size() <= kLongestCopyUnderLock) &&
         (layout.size() == item.stored_size() ||
          inventory_.classes().For(layout.size()) == inventory_.pool().ClassOf(old));
}

void Replacer::Overwrite(Ref old, const ItemLayout& layout, const Draft& draft) {
  Item& item = inventory_.pool().At(old);
  const auto growth = static_cast<int64_t>(layout.size() - item.stored_size());
  if (growth != 0)
    inventory_.ClassOf(old).resized_bytes.fetch_add(growth, std::memory_order_relaxed);
  char* const value = item.bytes() + layout.prefix_size();
  char* const kept = value + draft.before.size();
  const char* const old_value = item.bytes() + item.value_offset();
  if (draft.keep_old_value && kept != old_value) std::memmove(kept, old_value, item.inline_size());
  item.SetLayout(layout, 0);
  draft.before.copy(value, draft.before.size());
  draft.after.copy(value + layout.value_size - draft.after.size(), draft.after.size());
}

void Replacer::Fill(Ref ref, const ItemLayout& layout, const Draft& draft, ValueReader old_value) {
  const PagePool& pool = inventory_.pool();
  Item& item = pool.At(ref);
  item.SetKey(layout.key);
  item.SetLayout(layout, pool.ChunkSizeOf(ref));
  ValueWriter writer(pool, item);
  writer.Append(draft.before);
  while (old_value.left() != 0) writer.Append(old_value.Next());
  writer.Append(draft.after);
}

bool Replacer::ReadRest(Ref ref, const Draft& draft) {
  ValueWriter writer(inventory_.pool(), inventory_.pool().At(ref));
  for (size_t left = draft.before.size(); left != 0;) left -= writer.Take(left).size();
  absl::InlinedVector<std::span<char>, 64> pieces;
  for (size_t left = draft.rest->size(); left != 0; left -= pieces.back().size()) {
    pieces.push_back(writer.Take(left));
  }
  return draft.rest->ReadInto(pieces);
}

void Replacer::Commit(Caller caller, Stripe& stripe, Key key, const Draft& draft, uint64_t sequence,
                      Ref old, Ref ref) {
  Item& item = inventory_.pool().At(ref);
  inventory_.backup().NoteWrite(caller, key, old == kNoRef ? nullptr : &inventory_.pool().At(old));
  item.set_sequence(sequence);
  item.Access(caller.now, draft.marks, Item::kValueMarks);
  if (ref == old) {
    inventory_.ChangeExpiry(ref, draft.expiry);
    inventory_.NoteOverwrite(caller, key, ref, draft.looked);
  } else {
    item.set_expiry(draft.expiry);
    if (old == kNoRef && draft.looked) inventory_.NoteMiss(caller, key.hash);
    inventory_.LinkWritten(caller, stripe, key, ref, old, draft.looked);
  }
  inventory_.NoteChange(caller, key, draft.keep_old_value ? Change::kAny : Change::kNewValue);
}

Outcome Replacer::Reform(Tick now, Key key, uint64_t sequence, const Draft& draft,
                         Allocator::Effort effort, absl::FunctionRef<bool()> still_good) {
  const ItemLayout layout = LayoutOf(key, draft, kNoRef);
  Spare spare(inventory_);
  spare.Reset(allocator_.Allocate(now, layout.size(), effort));
  // A chunk of a much larger class would undo the gain.
  if (spare.get() == kNoRef ||
      (draft.packed && inventory_.pool().ChunkSizeOf(spare.get()) >
                           2 * layout.size() + inventory_.classes().smallest_chunk()))
    return Outcome::kNoMemory;
  Fill(spare.get(), layout, draft);
  Stripe& stripe = inventory_.table().stripe(key.hash);
  base::SpinGuard guard(stripe.lock);
  const Ref old = inventory_.table().Find(stripe, key);
  if (old == kNoRef || inventory_.pool().At(old).sequence() != sequence ||
      inventory_.pool().At(old).stub() || !still_good())
    return Outcome::kNotFound;
  inventory_.LinkReformed(stripe, key.hash, spare.Release(), old, now);
  return Outcome::kOk;
}

Ref Replacer::Build(Tick now, Key key, const Draft& draft, Allocator::Effort effort) {
  const ItemLayout layout = LayoutOf(key, draft, kNoRef);
  const Ref ref = allocator_.Allocate(now, layout.size(), effort);
  if (ref != kNoRef) Fill(ref, layout, draft);
  return ref;
}

void Replacer::HelpTableGrow() {
  if (inventory_.table().Overloaded()) inventory_.table().Resize(64);
}

Outcome Replacer::Restore(Caller caller, Key key, const FillRequest& request, const FillGate* gate,
                          bool packed, absl::FunctionRef<bool()> still_good) {
  const std::string_view value = request.value;
  const ItemInfo& info = request.info;
  if (value.size() > max_value_size_) return Outcome::kTooLarge;
  inventory_.sequencer().Settle(caller);
  // A restore outruns the maintainer, and long chains would slow it down.
  if (inventory_.table().NeedsResize()) inventory_.table().Resize(64);
  const bool own_cas = inventory_.sequencer().IsPastAndLive(info.cas);
  const Draft draft{.before = value,
                    .flags = info.flags,
                    .chosen_cas = own_cas ? std::nullopt : std::optional(info.cas),
                    .binary_key = info.binary_key,
                    .packed = packed};
  const ItemLayout layout = LayoutOf(key, draft, kNoRef);
  Spare spare(inventory_);
  spare.Reset(allocator_.AllocateFree(caller.now, layout.size(), request.chunk_size));
  if (spare.get() == kNoRef && request.makes_room) {
    spare.Reset(allocator_.Allocate(
        caller.now, layout.size(),
        request.spares_others ? Allocator::Effort::kOnceAtHome : Allocator::Effort::kOnce));
  }
  if (spare.get() == kNoRef) return Outcome::kNoMemory;
  Fill(spare.get(), layout, draft);
  Item& item = inventory_.pool().At(spare.get());
  item.set_expiry(info.expiry);
  item.Access(caller.now, (info.fetched ? Item::kFetched : 0) | MarksForRestored(info) |
                              (info.stale ? Item::kStale : 0) |
                              (info.win_sent ? Item::kWinSent : 0));
  item.Backdate(info.idle_seconds);

  Stripe& stripe = inventory_.table().stripe(key.hash);
  base::SpinGuard guard(stripe.lock);
  item.set_sequence(own_cas ? info.cas : inventory_.sequencer().Next(stripe));
  if ((gate != nullptr && !gate->Admits(key.hash)) || !still_good()) return Outcome::kExists;
  if (inventory_.FindLive(caller, stripe, key) != kNoRef) return Outcome::kExists;
  item.set_saved(request.saved);
  if (!request.saved) inventory_.backup().NoteWrite(caller, key, /*old=*/nullptr);
  inventory_.LinkRestored(stripe, key.hash, spare.Release(),
                          QueueForRestored(info, inventory_.policy()), request.awaited);
  return Outcome::kOk;
}

}  // namespace slabcached::cache
