#include "cache/engine/command_rules.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <cstring>
#include <optional>

#include "absl/base/config.h"
#include "absl/strings/ascii.h"
#include "cache/engine/packed_copy.h"
#include "cache/flash_store.h"

namespace slabcached::cache {

namespace {

using Kind = FetchRequest::Kind;

// ThreadSanitizer cannot follow a sequence lock.
#ifdef ABSL_HAVE_THREAD_SANITIZER
constexpr bool kUnlockedReads = false;
#else
constexpr bool kUnlockedReads = true;
#endif

// Longer values are not read as numbers.
constexpr size_t kLongestNumber = 64;
static_assert(kLongestNumber < kSmallestPacked && kLongestNumber < kSmallestSpilled);

Event HitIn(Segment segment) { return static_cast<Event>(segment); }
static_assert(static_cast<Event>(Segment::kCold) == Event::kHitCold);

bool ReadsValue(const FetchRequest& request) {
  return request.reads_value && request.kind != Kind::kTouch && request.kind != Kind::kPeek;
}

bool HasValue(const FetchRequest& request, const Item& stub) {
  return request.fetched != nullptr && request.fetched->sequence == stub.sequence();
}

// A draft of the item as it is.
Draft Like(const Item& item) {
  return {.keep_old_value = true,
          .flags = item.flags(),
          .expiry = item.expiry(),
          .binary_key = item.binary_key()};
}

// As memcached reads a counter: spaces may come before it, and a space ends it.
std::optional<uint64_t> ParseNumber(std::string_view text) {
  while (!text.empty() && absl::ascii_isspace(text.front())) text.remove_prefix(1);
  if (!text.empty() && text.front() == '+') text.remove_prefix(1);
  const char* const end = text.data() + text.size();
  uint64_t number = 0;
  const auto [stop, error] = std::from_chars(text.data(), end, number);
  if (error != std::errc() || (stop != end && *stop != '\0' && !absl::ascii_isspace(*stop))) {
    return std::nullopt;
  }
  return number;
}

}  // namespace

// A read of a small item that is already marked as popular changes nothing, so it need not take the
// stripe's cache line from other cores: it copies the item, and checks that no writer was about.
bool CommandRules::GetUnlocked(Caller caller, Key key, ItemVisitor visit) {
  constexpr size_t kLargest = 1024;
  static_assert(kLargest < ItemView::kSmallestPinned);
  constexpr uint32_t kPopular = Item::kFetched | Item::kActive | Item::kVeryActive;
  if (!kUnlockedReads || !inventory_.policy().segmented) return false;
  const Stripe& stripe = inventory_.table().stripe(key.hash);
  const uint32_t version = stripe.lock.version();
  const auto [ref, item] = inventory_.table().FindUnlocked(stripe, version, key, kLargest);
  if (item == nullptr || (item->marks() & kPopular) != kPopular ||
      item->idle_seconds(caller.now) != 0) {
    return false;
  }
  const size_t size = item->stored_size();
  if (size > kLargest || item->chained() || item->packed()) return false;
  alignas(Item) std::array<char, kLargest> bytes;
  std::memcpy(bytes.data(), item->bytes(), size);
  const ClassId id = inventory_.pool().ClassOf(ref);
  const Item& copy = *reinterpret_cast<const Item*>(bytes.data());
  if (!stripe.lock.Unchanged(version) || inventory_.sequencer().IsDead(copy, caller.now))
    return false;

  const ItemView view = inventory_.View(copy, id, ref, key.hash, caller.now);
  visit(view);
  Count(caller, id, HitIn(view.info().segment));
  inventory_.SampleRead(caller, key.hash, copy, ref);
  return true;
}

bool CommandRules::Get(Caller caller, Key key, ItemVisitor visit) {
  inventory_.sequencer().Settle(caller);
  if (GetUnlocked(caller, key, visit)) return true;
  std::optional<PackedCopy> copy;
  {
    Stripe& stripe = inventory_.table().stripe(key.hash);
    base::SpinGuard guard(stripe.lock);
    const Ref ref = inventory_.FindLive(caller, stripe, key);
    if (ref == kNoRef) {
      Count(caller, kPoolClass, Event::kGetMiss);
      inventory_.NoteReadMiss(caller, key.hash);
      return false;
    }
    const ItemView view = inventory_.View(ref, key.hash, caller.now);
    if (inventory_.pool().At(ref).packed()) [[unlikely]] {
      if (inventory_.pool().At(ref).stub()) {
        Count(caller, kPoolClass, Event::kGetMiss);
        return false;
      }
      copy.emplace(inventory_, ref, key.hash, caller.now).CountAsRead();
    } else {
      visit(view);
    }
    Count(caller, view.info().class_id, HitIn(view.info().segment));
    inventory_.NoteRead(caller, key.hash, ref);
  }
  if (copy) visit(copy->view());
  return true;
}

bool CommandRules::Fetch(Caller caller, Key key, const FetchRequest& request, FetchVisitor visit) {
  inventory_.sequencer().Settle(caller);
  Outcome outcome = Outcome::kExists;
  while (outcome == Outcome::kExists) {
    if (FetchPresent(caller, key, request, visit)) return true;
    outcome = request.vivify ? Vivify(caller, key, request, visit) : Outcome::kNotFound;
  }
  if (request.kind != Kind::kPeek) {
    Count(caller, kPoolClass,
          request.kind == Kind::kGet     ? Event::kGetMiss
          : request.kind == Kind::kTouch ? Event::kTouchMiss
                                         : Event::kGetAndTouchMiss);
  }
  return outcome == Outcome::kOk;
}

bool CommandRules::FetchPresent(Caller caller, Key key, const FetchRequest& request,
                                FetchVisitor visit) {
  std::optional<PackedCopy> copy;
  std::optional<ItemView> fetched;
  FetchEffect effect;
  {
    Stripe& stripe = inventory_.table().stripe(key.hash);
    base::SpinGuard guard(stripe.lock);
    Ref ref = inventory_.FindLive(caller, stripe, key);
    const bool stub = ref != kNoRef && inventory_.pool().At(ref).stub();
    if (stub && !Serves(caller, stripe, key, request, ref)) [[unlikely]]
      ref = kNoRef;
    const bool peek = request.kind == Kind::kPeek;
    if (request.new_expiry && !peek) inventory_.NoteChange(caller, key);
    if (ref == kNoRef) {
      if (request.new_expiry && !peek) inventory_.backup().NoteMiss(caller, key);
      if (request.kind == Kind::kTouch) {
        inventory_.NoteMiss(caller, key.hash);
      } else if (!peek) {
        inventory_.NoteReadMiss(caller, key.hash);
      }
      return false;
    }
    if (!peek) effect = BeginFetch(caller, key, request, ref);
    const ItemView view = inventory_.View(ref, key.hash, caller.now);
    if (stub) [[unlikely]] {
      if (HasValue(request, inventory_.pool().At(ref))) {
        fetched = inventory_.StubView(ref, key, caller.now, request.fetched->value);
      } else {
        visit(inventory_.StubView(ref, key.hash, caller.now), effect);
      }
    } else if (inventory_.pool().At(ref).packed()) [[unlikely]] {
      copy.emplace(inventory_, ref, key.hash, caller.now);
      if (!peek && request.bump) copy->CountAsRead();
    } else {
      visit(view, effect);
    }
    if (!peek) FinishFetch(caller, key, request, ref, view.info(), effect);
  }
  if (copy) visit(copy->view(), effect);
  if (fetched) visit(*fetched, effect);
  return true;
}

bool CommandRules::Serves(Caller caller, Stripe& stripe, Key key, const FetchRequest& request,
                          Ref ref) {
  if (!ReadsValue(request) || HasValue(request, inventory_.pool().At(ref))) return true;
  // A miss that changes nothing can leave the item for the next read.
  if (request.new_expiry || request.vivify) inventory_.EvictStub(stripe, key.hash, ref, caller.now);
  return false;
}

FetchEffect CommandRules::BeginFetch(Caller caller, Key key, const FetchRequest& request, Ref ref) {
  Item& item = inventory_.pool().At(ref);
  FetchEffect effect{.previous_expiry = item.expiry()};
  if (request.may_win && (item.marks() & Item::kWinSent) == 0) {
    effect.won = (item.marks() & Item::kStale) != 0 ||
                 (request.recache_before &&
                  (*request.recache_before == kNever || item.expiry() < *request.recache_before));
  }
  if (request.new_expiry) {
    inventory_.backup().NoteTouch(caller, key, item, *request.new_expiry);
    inventory_.ChangeExpiry(ref, *request.new_expiry);
  }
  return effect;
}

void CommandRules::FinishFetch(Caller caller, Key key, const FetchRequest& request, Ref ref,
                               const ItemInfo& info, const FetchEffect& effect) {
  Count(caller, info.class_id,
        request.kind == Kind::kGet     ? HitIn(info.segment)
        : request.kind == Kind::kTouch ? Event::kTouchHit
                                       : Event::kGetAndTouchHit);
  if (effect.won) inventory_.pool().At(ref).Mark(Item::kWinSent);
  if (!request.bump) return;
  if (inventory_.pool().At(ref).stub()) [[unlikely]] {
    return inventory_.NoteStubRead(caller, key.hash, ref);
  }
  if (request.kind == Kind::kTouch || request.new_expiry) inventory_.NoteHold(caller, key, ref);
  inventory_.NoteRead(caller, key.hash, ref);
}

Outcome CommandRules::Vivify(Caller caller, Key key, const FetchRequest& request,
                             FetchVisitor visit) {
  const auto decide = [&](Ref old, Draft& draft) {
    draft = {
        .expiry = *request.vivify, .chosen_cas = request.new_cas, .binary_key = request.binary_key};
    return old == kNoRef ? Outcome::kOk : Outcome::kExists;
  };
  const auto written = [&](Ref ref) {
    visit(inventory_.View(ref, key.hash, caller.now),
          {.created = true, .won = true, .previous_expiry = *request.vivify});
    inventory_.pool().At(ref).Mark(Item::kWinSent | (request.bump ? Item::kFetched : 0));
    Count(caller, inventory_.pool().ClassOf(ref), Event::kItemStored);
  };
  return replacer_.Write(caller, key, decide, written).outcome;
}

Outcome CommandRules::DecideStore(const StoreRequest& request, Ref old, Draft& draft) const {
  const bool extends = request.mode == StoreMode::kAppend || request.mode == StoreMode::kPrepend;
  draft.looked = request.mode != StoreMode::kSet || request.if_cas;
  draft.before = request.value;
  draft.rest = request.rest;
  draft.flags = request.flags;
  draft.expiry = request.expiry;
  draft.chosen_cas = request.new_cas;
  draft.binary_key = request.binary_key;
  if (request.mode == StoreMode::kAdd) return old == kNoRef ? Outcome::kOk : Outcome::kExists;
  if (old == kNoRef) {
    const bool creates = extends ? request.vivify : request.mode == StoreMode::kSet;
    return creates && !request.if_cas ? Outcome::kOk : Outcome::kNotFound;
  }

  const Item& item = inventory_.pool().At(old);
  if (request.if_cas && *request.if_cas != item.cas()) {
    if (extends || !request.invalidate || *request.if_cas > item.cas())
      return Outcome::kCasMismatch;
    draft.expiry = item.expiry();
    draft.marks = Item::kStale | (item.marks() & Item::kWinSent);
  }
  if (extends) {
    draft = Like(item);
    draft.chosen_cas = request.new_cas;
    (request.mode == StoreMode::kAppend ? draft.after : draft.before) = request.value;
  }
  return Outcome::kOk;
}

Result CommandRules::Store(Caller caller, Key key, const StoreRequest& request) {
  ClassId met = kPoolClass;
  inventory_.NotePipeline(request.pipelined_bytes);
  const Result result = replacer_.Write(caller, key, [&](Ref old, Draft& draft) {
    const Outcome outcome = DecideStore(request, old, draft);
    if (outcome != Outcome::kOk && old != kNoRef) met = inventory_.pool().ClassOf(old);
    return outcome;
  });
  CountStore(caller, request, result, result.ok() ? result.class_id : met);
  if (result.outcome == Outcome::kTooLarge || result.outcome == Outcome::kNoMemory) {
    // The client meant to replace the old value, so serving it on would be stale.
    if (request.mode == StoreMode::kSet && !request.if_cas) Remove(caller, key, std::nullopt);
  }
  return result;
}

void CommandRules::CountStore(Caller caller, const StoreRequest& request, const Result& result,
                              ClassId met) {
  Count(caller, met, Event::kStore);
  if (result.ok()) Count(caller, met, Event::kItemStored);
  if (result.outcome == Outcome::kTooLarge) Count(caller, met, Event::kStoreTooLarge);
  if (result.outcome == Outcome::kNoMemory) Count(caller, met, Event::kStoreNoMemory);
  if (!request.if_cas || request.mode == StoreMode::kAdd) return;
  if (result.ok()) Count(caller, met, Event::kCasHit);
  if (result.outcome == Outcome::kCasMismatch) Count(caller, met, Event::kCasMismatch);
  if (result.outcome == Outcome::kNotFound) Count(caller, met, Event::kCasMiss);
}

void CommandRules::RefuseTooLarge(Caller caller, Key key, StoreMode mode) {
  Count(caller, kPoolClass, Event::kStoreTooLarge);
  if (mode == StoreMode::kSet) Remove(caller, key, std::nullopt);
}

Result CommandRules::Remove(Caller caller, Key key, std::optional<uint64_t> if_cas) {
  inventory_.sequencer().Settle(caller);
  Stripe& stripe = inventory_.table().stripe(key.hash);
  base::SpinGuard guard(stripe.lock);
  const Ref ref = inventory_.FindLive(caller, stripe, key);
  Result result{.outcome = Outcome::kNotFound};
  if (ref != kNoRef) {
    const Item& item = inventory_.pool().At(ref);
    if (if_cas && *if_cas != item.cas()) return {.outcome = Outcome::kCasMismatch};
    result = {.class_id = inventory_.pool().ClassOf(ref),
              .size = static_cast<uint32_t>(item.plain_size()),
              .expiry = item.expiry(),
              .cas = item.cas()};
    inventory_.Unlink(stripe, key.hash, ref);
  } else {
    inventory_.backup().NoteMiss(caller, key);
  }
  inventory_.NoteChange(caller, key);
  inventory_.NoteDelete(key.hash);
  return result;
}

Result CommandRules::Delete(Caller caller, Key key, const DeleteRequest& request) {
  const auto keep = [&](Ref old, Draft& draft) {
    if (old == kNoRef) return Outcome::kNotFound;
    const Item& item = inventory_.pool().At(old);
    if (request.if_cas && *request.if_cas != item.cas()) return Outcome::kCasMismatch;
    draft = Like(item);
    draft.keep_old_value = !request.drop_value;
    draft.expiry = request.new_expiry.value_or(item.expiry());
    draft.chosen_cas = request.new_cas;
    if (request.invalidate) draft.marks = Item::kStale;
    if (!request.drop_value) draft.marks |= item.marks() & Item::kFetched;
    return Outcome::kOk;
  };
  Result result{.outcome = Outcome::kNoMemory};
  if (request.invalidate || request.drop_value) result = replacer_.Write(caller, key, keep);
  // An item that cannot be marked must not stay as if it were fresh.
  if (result.outcome == Outcome::kNoMemory) result = Remove(caller, key, request.if_cas);
  if (result.ok()) Count(caller, result.class_id, Event::kDeleteHit);
  if (result.outcome == Outcome::kNotFound) Count(caller, kPoolClass, Event::kDeleteMiss);
  return result;
}

Result CommandRules::Arithmetic(Caller caller, Key key, const ArithmeticRequest& request) {
  std::array<char, kLongestNumber> text;
  uint64_t number = 0;
  const auto decide = [&](Ref old, Draft& draft) {
    size_t width = 0;
    if (old == kNoRef) {
      if (!request.vivify) return Outcome::kNotFound;
      number = request.initial;
      draft = {.expiry = *request.vivify, .binary_key = request.binary_key};
    } else {
      const Item& item = inventory_.pool().At(old);
      if (request.if_cas && *request.if_cas != item.cas()) return Outcome::kCasMismatch;
      width = item.plain_size();
      if (width > text.size()) return Outcome::kNotNumeric;
      const std::optional<uint64_t> current = ParseNumber(inventory_.Value(old).Next());
      if (!current) return Outcome::kNotNumeric;
      number = request.decrement ? *current - std::min(*current, request.delta)
                                 : *current + request.delta;
      draft = Like(item);
      draft.keep_old_value = false;
      draft.expiry = request.new_expiry.value_or(item.expiry());
      draft.marks = item.marks() & Item::kFetched;
    }
    // A shorter number is padded with spaces, as in memcached.
    text.fill(' ');
    const char* const end = std::to_chars(text.begin(), text.end(), number).ptr;
    draft.before = {text.data(), std::max<size_t>(end - text.data(), width)};
    draft.chosen_cas = request.new_cas;
    return Outcome::kOk;
  };
  Result result = replacer_.Write(caller, key, decide);
  result.number = number;
  if (result.outcome == Outcome::kNotFound || result.created) {
    Count(caller, kPoolClass, request.decrement ? Event::kDecrementMiss : Event::kIncrementMiss);
  } else if (result.ok()) {
    Count(caller, result.class_id, request.decrement ? Event::kDecrementHit : Event::kIncrementHit);
  }
  if (result.created) Count(caller, result.class_id, Event::kItemStored);
  return result;
}

}  // namespace slabcached::cache
