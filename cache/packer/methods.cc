#include "cache/packer/methods.h"

#include <algorithm>
#include <numeric>
#include <utility>

namespace slabcached::cache {

namespace {

// Parts of the cache's memory: for the content of one dictionary, and for all that they take.
constexpr size_t kContentDivisor = 128;
constexpr size_t kAllDivisor = 32;
constexpr size_t kSmallestDictionary = 4 << 10;
constexpr size_t kSampleBytesPerByte = 12;
constexpr size_t kLeastSampleBytes = 256 << 10;
// A dictionary must save this many times what it takes, and leave at most this much of what the
// next best method would.
constexpr double kLeastReturn = 3;
constexpr double kMostOfNextBest = 0.9;
constexpr double kLargestShare = 0.8;

constexpr size_t kValuesInAStretch = 512;
constexpr double kWorse = 1.15;
constexpr uint32_t kFirstPatience = 1;
constexpr uint32_t kMostPatience = 64;
constexpr uint32_t kMostDoublingsOfPause = 5;
// For a new method to find its first item.
constexpr Tick kGrace = 3 * kTicksPerSecond;

}  // namespace

bool Methods::any() const {
  return std::ranges::any_of(kinds_, [](const Kind& kind) { return kind.lease.has_value(); });
}

void Methods::NoteResult(size_t kind, size_t plain_size, size_t packed_size) {
  Kind& known = kinds_[kind];
  known.plain_bytes += plain_size;
  known.packed_bytes += packed_size;
  if (++known.values < kValuesInAStretch || known.plain_bytes < held_bytes() / 8) return;
  const double share = static_cast<double>(std::exchange(known.packed_bytes, 0)) /
                       static_cast<double>(std::exchange(known.plain_bytes, 0));
  known.values = 0;
  if (!known.usual_share) known.usual_share = share;
  known.worse |= share > *known.usual_share * kWorse || share > 0.9;
}

void Methods::EndUnused(Tick now, bool all) {
  for (Kind& kind : kinds_) {
    if (!kind.lease) continue;
    const bool flushed = !kind.lease->good();
    const bool unused =
        inventory_.dictionaries()[kind.lease->slot()].items == 0 && now > kind.adopted_at + kGrace;
    if (!all && !flushed && !unused) continue;
    kind.lease.reset();
    kind.patience = 0;
    if (flushed) next_review_ = reviews_in_vain_ = 0;
  }
  for (size_t slot = 1; slot < DictionarySlots::kSlots && retiring_ != 0; ++slot) {
    if (inventory_.dictionaries()[slot].items == 0) retiring_ &= ~(1U << slot);
  }
}

void Methods::Hurry() {
  next_review_ = 0;
  for (Kind& kind : kinds_) {
    if (!kind.lease) kind.patience = 0;
  }
}

bool Methods::Due(const Kind& kind) const {
  const uint64_t written = inventory_.written_bytes() - kind.tried_at_written;
  if (!kind.lease) return kind.patience == 0 || written >= held_bytes() / 4;
  return kind.worse || written >= kind.patience * held_bytes();
}

bool Methods::ReviewDue(Tick now) const {
  return now >= next_review_ &&
         std::ranges::any_of(kinds_, [this](const Kind& kind) { return Due(kind); });
}

Methods::Changes Methods::Review(Tick now, Reformer& reformer, Compressor& compressor) {
  // Before the samples are taken, so that none of a flushed value gets into a dictionary.
  const uint64_t flushed_below = inventory_.sequencer().flushed_below();
  keeper_.Tidy(now);
  Survey survey(inventory_, reformer, ++reviews_);
  const std::array<Survey::Population, kKinds> populations = survey.Count(now);
  std::array<size_t, kKinds> order{};
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, {}, [&](size_t kind) { return -populations[kind].bytes; });
  bool changed = false;
  for (const size_t index : order) {
    Kind& kind = kinds_[index];
    if (!Due(kind)) continue;
    const uint32_t retiring = retiring_;
    const std::optional<Option> best = Choose(index, populations[index], survey, now, compressor);
    kind.values = kind.plain_bytes = kind.packed_bytes = 0;
    kind.usual_share.reset();
    // A better dictionary may be waiting for the room of one that has now been retired.
    kind.worse = retiring_ != retiring;
    kind.tried_at_written = inventory_.written_bytes();
    kind.patience = std::clamp(2 * kind.patience, kFirstPatience, kMostPatience);
    if (!best) {
      kind.lease.reset();
      continue;
    }
    if (kind.lease && keeper_.Get(*kind.lease) == best->dictionary) continue;
    auto lease = keeper_.Admit(best->dictionary, flushed_below, now, inventory_.has_run_out());
    if (!lease) continue;
    retiring_ &= ~(1U << lease->slot());
    kind.lease.emplace(*std::move(lease));
    kind.adopted_at = now;
    kind.patience = kFirstPatience;
    changed = true;
  }
  RetireUnprofitable();
  const bool useful = (changed || retiring_ != 0) && inventory_.dictionaries().items() != 0;
  reviews_in_vain_ = useful ? 0 : std::min(reviews_in_vain_ + 1, kMostDoublingsOfPause);
  next_review_ = now + (kTicksPerSecond * 3 / 10 << reviews_in_vain_);
  return {.adopted = changed, .retiring = retiring_ != 0};
}

std::optional<Methods::Option> Methods::Choose(size_t kind, const Survey::Population& population,
                                               Survey& survey, Tick now, Compressor& compressor) {
  // Each class that its items pass through, plain or packed, has a page that is half empty.
  const auto page_size = static_cast<double>(inventory_.pool().page_size());
  const double overhead = page_size * static_cast<double>(std::max<size_t>(population.classes, 1));
  if (population.bytes <= overhead) return std::nullopt;
  const size_t size =
      std::clamp(std::min(static_cast<size_t>(population.bytes), held_bytes()) / kContentDivisor,
                 kSmallestDictionary, Dictionary::kLargest);
  Samples training;
  Samples test;
  survey.Collect(kind, population, std::max(size * kSampleBytesPerByte, kLeastSampleBytes), now,
                 training, test);
  const auto prefix = static_cast<size_t>(population.mean_prefix);

  Option best = Try(nullptr, test, prefix, compressor);
  for (const auto& [slot, dictionary] : keeper_.List()) {
    if ((retiring_ >> slot & 1) != 0) continue;
    Option option = Try(dictionary, test, prefix, compressor);
    // One that hardly helps should be left to go with its items.
    if (option.share < best.share * (best.dictionary == nullptr ? kMostOfNextBest : 1))
      best = std::move(option);
  }
  const size_t footprint = Dictionary::FootprintFor(size);
  const double least_gain = kLeastReturn * static_cast<double>(footprint);
  if (footprint <= held_bytes() / kAllDivisor && best.share * population.bytes > least_gain) {
    ++trainings_;
    Option fresh = Try(Train(training, size), test, prefix, compressor);
    const double page = inventory_.dictionary_pages() == 0 ? page_size : 0;
    if (fresh.share <= best.share * kMostOfNextBest &&
        (best.share - fresh.share) * population.bytes >= std::max(least_gain, page) &&
        HasRoomFor(footprint, best.dictionary.get()))
      best = std::move(fresh);
  }
  if (best.share > kLargestShare || (1 - best.share) * population.bytes < overhead)
    return std::nullopt;
  return best;
}

Methods::Option Methods::Try(std::shared_ptr<const Dictionary> dictionary, const Samples& test,
                             size_t prefix, Compressor& compressor) const {
  const size_t smallest_chunk = inventory_.classes().smallest_chunk();
  size_t before = 1;
  size_t after = 1;
  std::string_view left = test.bytes;
  for (const size_t size : test.sizes) {
    const std::optional<std::string_view> packed = compressor.Pack(
        left.substr(0, size), dictionary, MostWorthPacking(prefix, size, smallest_chunk));
    left.remove_prefix(size);
    before += prefix + size;
    after += packed ? std::max(prefix + Item::kPackedHeaderSize + packed->size(), smallest_chunk)
                    : prefix + size;
  }
  return {std::move(dictionary), static_cast<double>(after) / static_cast<double>(before)};
}

bool Methods::InUse(size_t slot) const {
  return std::ranges::any_of(
      kinds_, [slot](const Kind& kind) { return kind.lease && kind.lease->slot() == slot; });
}

bool Methods::HasRoomFor(size_t footprint, const Dictionary* fallback) {
  const DictionarySlots& slots = inventory_.dictionaries();
  std::optional<size_t> least_used;
  for (const auto& [slot, dictionary] : keeper_.List()) {
    footprint += dictionary->footprint();
    if (!InUse(slot) && dictionary.get() != fallback &&
        (!least_used || slots[slot].items < slots[*least_used].items))
      least_used = slot;
  }
  const bool has_slot = keeper_.has_free_slot();
  if (has_slot && footprint <= held_bytes() / kAllDivisor) return true;
  if (least_used) retiring_ |= 1U << *least_used;
  // If all are in use, the one that it replaces can go next.
  return has_slot && !least_used;
}

void Methods::RetireUnprofitable() {
  for (const auto& [slot, dictionary] : keeper_.List()) {
    const DictionarySlots::Slot& use = inventory_.dictionaries()[slot];
    if (!InUse(slot) &&
        use.plain_bytes - use.packed_bytes < static_cast<int64_t>(2 * dictionary->footprint()))
      retiring_ |= 1U << slot;
  }
}

}  // namespace slabcached::cache
