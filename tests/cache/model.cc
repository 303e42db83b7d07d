#include "tests/cache/model.h"

#include <algorithm>
#include <charconv>
#include <utility>

namespace slabcached::cache {
namespace {

constexpr size_t kLongestNumber = 64;

Result Describe(const Model::Entry& entry, bool created) {
  return {.created = created,
          .size = static_cast<uint32_t>(entry.value.size()),
          .expiry = entry.expiry,
          .cas = entry.cas};
}

bool Joins(StoreMode mode) { return mode == StoreMode::kAppend || mode == StoreMode::kPrepend; }

std::optional<uint64_t> ReadNumber(const std::string& text) {
  uint64_t number = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number);
  if (error != std::errc() || text.size() > kLongestNumber || (*end != '\0' && *end != ' '))
    return std::nullopt;
  return number;
}

}  // namespace

void Model::SetTime(Tick now) {
  now_ = now;
  if (pending_flush_) Flush(*pending_flush_);
}

void Model::Flush(Tick at) {
  pending_flush_ = at;
  if (at > now_) return;
  pending_flush_.reset();
  entries_.clear();
}

Model::Entry* Model::Find(const std::string& key) {
  const auto found = entries_.find(key);
  return found == entries_.end() || found->second.expiry <= now_ ? nullptr : &found->second;
}

Model::Entry& Model::Put(const std::string& key, Entry entry) {
  const Entry* old = Find(key);
  entry.tenure = old != nullptr ? old->tenure : ++tenures_;
  return entries_[key] = std::move(entry);
}

const std::map<std::string, Model::Entry>& Model::Live() {
  std::erase_if(entries_, [&](const auto& pair) { return pair.second.expiry <= now_; });
  return entries_;
}

std::optional<Model::Fetched> Model::Fetch(const std::string& key, const FetchRequest& request,
                                           uint64_t cas) {
  Entry* entry = Find(key);
  FetchEffect effect;
  if (entry == nullptr) {
    if (!request.vivify) return std::nullopt;
    entry = &Put(key, {.expiry = *request.vivify, .cas = request.new_cas.value_or(cas)});
    effect.created = true;
  }
  effect.previous_expiry = entry->expiry;
  const bool due = (request.may_win && entry->stale) ||
                   (request.recache_before && entry->expiry < *request.recache_before);
  effect.won = effect.created || (due && !entry->win_sent);
  entry->expiry = request.new_expiry.value_or(entry->expiry);
  Fetched fetched{*entry, effect};
  entry->win_sent |= effect.won;
  return fetched;
}

Outcome Model::Admit(const Entry* old, const StoreRequest& request) {
  if (request.mode == StoreMode::kAdd) return old == nullptr ? Outcome::kOk : Outcome::kExists;
  if (old == nullptr) {
    const bool creates = request.mode == StoreMode::kSet || (Joins(request.mode) && request.vivify);
    return creates && !request.if_cas ? Outcome::kOk : Outcome::kNotFound;
  }
  if (request.if_cas && *request.if_cas != old->cas &&
      !(request.invalidate && *request.if_cas < old->cas)) {
    return Outcome::kCasMismatch;
  }
  return Outcome::kOk;
}

Result Model::Store(const std::string& key, const StoreRequest& request, uint64_t cas) {
  const Entry* old = Find(key);
  if (const Outcome outcome = Admit(old, request); outcome != Outcome::kOk) {
    return {.outcome = outcome};
  }
  Entry entry{std::string(request.value), request.flags, request.expiry,
              request.new_cas.value_or(cas)};
  if (old != nullptr && Joins(request.mode)) {
    entry.value.insert(request.mode == StoreMode::kAppend ? 0 : entry.value.size(), old->value);
    entry.flags = old->flags;
    entry.expiry = old->expiry;
  }
  if (entry.value.size() > max_value_size_) {
    if (request.mode == StoreMode::kSet && !request.if_cas) Erase(key);
    return {.outcome = Outcome::kTooLarge};
  }
  if (old != nullptr && request.mode == StoreMode::kSet && request.if_cas &&
      *request.if_cas != old->cas) {
    entry.stale = true;
    entry.win_sent = old->win_sent;
    entry.expiry = old->expiry;
  }
  return Describe(Put(key, std::move(entry)), old == nullptr);
}

Result Model::Delete(const std::string& key, const DeleteRequest& request, uint64_t cas) {
  Entry* entry = Find(key);
  if (entry == nullptr) return {.outcome = Outcome::kNotFound};
  if (request.if_cas && *request.if_cas != entry->cas) return {.outcome = Outcome::kCasMismatch};
  if (!request.invalidate && !request.drop_value) {
    const Result result = Describe(*entry, false);
    Erase(key);
    return result;
  }
  if (request.drop_value) entry->value.clear();
  if (request.invalidate) {
    entry->stale = true;
    entry->win_sent = false;
  }
  entry->expiry = request.new_expiry.value_or(entry->expiry);
  entry->cas = request.new_cas.value_or(cas);
  return Describe(*entry, false);
}

Result Model::Arithmetic(const std::string& key, const ArithmeticRequest& request, uint64_t cas) {
  Entry* entry = Find(key);
  const bool created = entry == nullptr;
  uint64_t number = request.initial;
  if (created) {
    if (!request.vivify) return {.outcome = Outcome::kNotFound};
    entry = &Put(key, {.expiry = *request.vivify});
  } else {
    if (request.if_cas && *request.if_cas != entry->cas) return {.outcome = Outcome::kCasMismatch};
    const std::optional<uint64_t> old = ReadNumber(entry->value);
    if (!old) return {.outcome = Outcome::kNotNumeric};
    number = request.decrement ? *old - std::min(*old, request.delta) : *old + request.delta;
  }
  // As in memcached, a number that gets shorter is padded with spaces.
  const size_t width = entry->value.size();
  entry->value = std::to_string(number);
  entry->value.resize(std::max(width, entry->value.size()), ' ');
  entry->expiry = request.new_expiry.value_or(entry->expiry);
  entry->cas = request.new_cas.value_or(cas);
  Result result = Describe(*entry, created);
  result.number = number;
  return result;
}

}  // namespace slabcached::cache
