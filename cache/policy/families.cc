#include "cache/policy/families.h"

#include <algorithm>

#include "absl/strings/ascii.h"

namespace slabcached::cache {

namespace {

constexpr uint8_t kScoreToBeCommon = 4;
constexpr uint8_t kHighestScore = 64;
constexpr int kLossesToJudgeBy = 8;
constexpr int kLossesRemembered = 64;
// Shares of what was written. Of sessions, only those of people may ever be read.
constexpr float kAlmostUnread = 0.05;
constexpr float kQuiteUnread = 0.001;
constexpr size_t kLongestName = 32;

// Rather than with the letters of a random token.
bool StartsWithAWord(std::string_view key) {
  if (key.substr(0, kLongestName).find(':') != std::string_view::npos) return true;
  const auto first = std::ranges::find_if(key, absl::ascii_isalnum);
  const auto end = std::find_if_not(first, key.end(), absl::ascii_isalpha);
  const auto capitals = std::count_if(first, end, absl::ascii_isupper);
  return end - first >= 3 && (capitals * 4 <= end - first || capitals == end - first) &&
         (std::all_of(end, key.end(), absl::ascii_isdigit) || !absl::ascii_isdigit(*end));
}

}  // namespace

// The leading words, up to the first number that follows one, and any later word that stands
// between colons. 0 for a key that has none, as a hash or a UUID.
uint32_t Families::NameOf(std::string_view key) {
  uint32_t hash = 0;
  uint32_t stem = 0;  // Without the letters at its end that may be the start of a hash.
  uint32_t name = 0;
  size_t letters = 0;
  size_t at = 0;
  for (; at < std::min(key.size(), kLongestName); ++at) {
    const char c = key[at];
    if (absl::ascii_isalpha(c)) {
      hash = hash * 31 + c;
      ++letters;
      if (!absl::ascii_isxdigit(c)) stem = hash;
    } else if (!absl::ascii_isdigit(c)) {
      name = c == '-' ? stem : hash;
    } else if (letters >= 3 || (letters != 0 && name == hash)) {
      if (name == 0) name = stem;
      break;
    }
  }
  for (at = key.find(':', at); at != std::string_view::npos; at = key.find(':', at)) {
    uint32_t word = name;
    for (++at; at < key.size() && (absl::ascii_islower(key[at]) || key[at] == '_'); ++at)
      word = word * 31 + key[at];
    if (at == key.size() || key[at] == ':') name = word;
  }
  return name == 0 ? 0 : (name * 0x9e3779b1 | 1U << 31) & ~kVerdictBits;
}

bool Families::LookUp(std::string_view key, Origin origin) const {
  const uint32_t name = NameOf(key);
  uint32_t verdict = verdicts_[SlotOf(name)].load(std::memory_order_relaxed);
  if (name == 0 || (verdict & ~kVerdictBits) != name) {
    // It may be a few locks, which the sample would never show.
    if (name != 0 && origin == Origin::kWrite && StartsWithAWord(key)) return false;
    verdict = verdicts_[kRest].load(std::memory_order_relaxed);
  }
  return (verdict & Bit(origin)) != 0;
}

Families::Id Families::NoteEntry(std::string_view key, Origin origin) {
  size_t slot = kRest;
  if (const uint32_t name = NameOf(key); name != 0) {
    Family& family = families_[SlotOf(name)];
    if (family.name != name && (family.score == 0 || --family.score == 0)) {
      const bool was_common = family.common;
      family = {.name = name};
      if (was_common) Publish(SlotOf(name));
    }
    if (family.name == name) {
      family.score += family.score < kHighestScore;
      if (!family.common && family.score >= kScoreToBeCommon) {
        family = {.name = name, .score = family.score, .common = true};
        Publish(SlotOf(name));
      }
      if (family.common) slot = SlotOf(name);
    }
  }
  return slot * 2 + static_cast<size_t>(origin);
}

void Families::NoteRead(Id id, float bytes) {
  Record& record = RecordOf(id);
  record.read_bytes = std::min(record.read_bytes + bytes, capacity_);
  Publish(id / 2);
}

void Families::NoteUnread(Id id, float bytes) {
  Record& record = RecordOf(id);
  record.unread_bytes += bytes;
  if (const float keep = 2 * capacity_ / record.unread_bytes; keep < 1) {
    record.unread_bytes *= keep;
    record.read_bytes *= keep;
  }
  Publish(id / 2);
}

void Families::NoteLoss(Id id, bool refilled) {
  Record& record = RecordOf(id);
  ++(refilled ? record.refilled : record.abandoned);
  if (record.refilled + record.abandoned >= kLossesRemembered) {
    record.refilled /= 2;
    record.abandoned /= 2;
  }
  Publish(id / 2);
}

bool Families::Judge(const Family& family, Origin origin) const {
  const auto comes_back = [](int refilled, int abandoned) {
    return refilled >= kLossesToJudgeBy && abandoned * 4 <= refilled;
  };
  const Record& written = family.records[static_cast<size_t>(Origin::kWrite)];
  const Record& record = family.records[static_cast<size_t>(origin)];
  if (origin == Origin::kRefill &&
      (comes_back(record.refilled, record.abandoned) ||
       comes_back(record.refilled + written.refilled, record.abandoned + written.abandoned))) {
    return true;
  }
  const float unread_enough =
      comes_back(record.refilled, record.abandoned) ? kAlmostUnread : kQuiteUnread;
  return record.unread_bytes >= capacity_ &&
         record.read_bytes <= record.unread_bytes * unread_enough;
}

void Families::Publish(size_t slot) {
  const Family& family = families_[slot];
  uint32_t verdict = 0;
  if (family.common || slot == kRest) {
    verdict = family.name;
    for (const Origin origin : {Origin::kWrite, Origin::kRefill}) {
      if (Judge(family, origin)) verdict |= Bit(origin);
    }
  }
  if (verdicts_[slot].load(std::memory_order_relaxed) == verdict) return;
  verdicts_[slot].store(verdict, std::memory_order_relaxed);
  uint32_t any = 0;
  for (const std::atomic<uint32_t>& each : verdicts_) any |= each.load(std::memory_order_relaxed);
  any_.store(any & kVerdictBits, std::memory_order_relaxed);
}

}  // namespace slabcached::cache
