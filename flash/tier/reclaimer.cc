#include "flash/tier/reclaimer.h"

#include <algorithm>
#include <chrono>
#include <cmath>
#include <string>
#include <string_view>

namespace slabcached::flash {
namespace {

using cache::FlashEvent;

// Of the room that evicting segments makes, over several of them. It bounds the write
// amplification.
constexpr float kRescuedShare = 1.0F / 3;
constexpr uint64_t kWindowSize = 256 << 10;
// While room is short, a tenant that has written nothing for this long gives up its open segment.
constexpr std::chrono::seconds kLongestIdleSegment(10);

// Reads one segment from front to back, a piece at a time.
class Window {
 public:
  Window(const Device& device, SegmentId segment, Complaints& failures)
      : device_(device), segment_(segment), failures_(failures) {}

  // What cannot be read is zeros. Valid until the next call.
  std::string_view At(uint64_t offset, uint64_t size) {
    if (offset + size > end_) {
      start_ = RoundDown(offset, kBlockSize);
      end_ = std::min(std::max(RoundUp(offset + size, kBlockSize), start_ + kWindowSize),
                      device_.segment_size());
      if (bytes_.size() < end_ - start_) bytes_ = Buffer(end_ - start_);
      const std::span<char> into = bytes_.span().first(end_ - start_);
      if (absl::Status status = device_.Read(segment_, start_, into); !status.ok()) {
        failures_.Make(std::string(status.message()) + "; values are lost");
        std::ranges::fill(into, 0);
      }
    }
    return {bytes_.data() + (offset - start_), size};
  }

 private:
  const Device& device_;
  const SegmentId segment_;
  Complaints& failures_;
  Buffer bytes_;
  uint64_t start_ = 0;
  uint64_t end_ = 0;
};

// One that writes needs room for its next segment.
bool AtLimit(const Share& share) {
  return share.held > share.limit || (share.held == share.limit && share.rounds_active != 0);
}

}  // namespace

uint32_t Reclaimer::FreeWanted(uint32_t segments, size_t writers) {
  // One is for rescues alone.
  return std::clamp<size_t>(std::min(segments / 64, 8U) + writers + 1, 2,
                            std::max(segments / 4, 2U));
}

bool Reclaimer::Step(const Tiers& tiers, size_t writers, absl::FunctionRef<bool()> go_on) {
  SegmentTable& table = common_.segments.table;
  const uint32_t wanted = FreeWanted(table.size(), writers);
  common_.segments.appender.EndSegments([&](const Share& share, std::chrono::nanoseconds idle) {
    const auto tier = tiers.find(share.owner);
    return tier == tiers.end() || tier->second->share().get() != &share || share.limit == 0 ||
           (table.free() < wanted && idle >= kLongestIdleSegment);
  });
  table.ReviewDistrusted();

  std::vector<Sealed> sealed = table.ListSealed();
  std::erase_if(sealed, [&](const Sealed& segment) {
    const auto tier = tiers.find(segment.entry.owner);
    if (tier != tiers.end() && segment.live_bytes != 0) return false;
    Free(segment, tier != tiers.end() ? tier->second : nullptr, FlashEvent::kSegmentReclaimed);
    return true;
  });
  const auto within_limit = [&](const Sealed& segment) {
    return !AtLimit(*tiers.at(segment.entry.owner)->share());
  };
  if (!std::ranges::all_of(sealed, within_limit)) {
    std::erase_if(sealed, within_limit);
  } else if (table.free() >= wanted) {
    for (const auto& [owner, tier] : tiers) {
      Share& share = *tier->share();
      if (table.free() > 2 * wanted && share.held + 2 < share.limit) share.crowded = false;
    }
    return false;
  }

  // Nothing could be rescued.
  if (common_.segments.appender.resting()) return false;
  const std::optional<Choice> choice = Choose(sealed, tiers);
  if (!choice) return false;
  Tier& tier = *tiers.at(choice->segment.entry.owner);
  Tally tally;
  if (!Empty(*choice, tier, tally, go_on)) return false;
  Free(choice->segment, &tier,
       tally.evicted != 0 ? FlashEvent::kSegmentEvicted : FlashEvent::kSegmentReclaimed);

  Share& share = *tier.share();
  if (choice->keeps_all) return true;
  share.crowded = true;
  const float rescued = static_cast<float>(tally.rescued_bytes) /
                        static_cast<float>(common_.segments.device->segment_size());
  share.rescue_debt = std::max(share.rescue_debt + rescued - kRescuedShare, 0.0F);
  // A segment with few of them counts for little.
  constexpr float kWeightOfThePast = 256;
  share.doubtful_read =
      (share.doubtful_read * kWeightOfThePast + static_cast<float>(tally.doubtful_used)) /
      (kWeightOfThePast + static_cast<float>(tally.doubtful));
  return true;
}

void Reclaimer::Free(const Sealed& segment, Tier* tier, FlashEvent event) {
  common_.segments.table.Free(segment.id);
  if (tier == nullptr) return;
  Share& share = *tier->share();
  // Only this thread lowers it. A tenant that has had the name before may have opened the segment.
  if (share.held != 0) --share.held;
  share.Add(event);
}

std::optional<Reclaimer::Choice> Reclaimer::Choose(std::span<const Sealed> sealed,
                                                   const Tiers& tiers) const {
  const uint64_t segment_size = common_.segments.device->segment_size();
  uint64_t newest = 0;
  for (const Sealed& segment : sealed) newest = std::max(newest, segment.entry.serial);

  const Sealed* emptiest = nullptr;
  const Sealed* oldest = nullptr;
  double highest = 0;
  for (const Sealed& segment : sealed) {
    const Share& share = *tiers.at(segment.entry.owner)->share();
    if (segment.spoiled) return Choice{segment, /*keeps_all=*/true};
    // A tenant's last segment would only be swapped for another.
    if (share.held > 1 && share.held <= share.limit &&
        (emptiest == nullptr || segment.live_bytes < emptiest->live_bytes)) {
      emptiest = &segment;
    }
    const double excess =
        AtLimit(share) ? share.held.load() : static_cast<double>(share.held) - share.reserve;
    const double score = excess * (static_cast<double>(newest - segment.entry.serial) + 1);
    if (score > highest) {
      highest = score;
      oldest = &segment;
    }
  }
  if (emptiest != nullptr && emptiest->live_bytes < segment_size / 2)
    return Choice{*emptiest, /*keeps_all=*/true};
  if (oldest == nullptr) return std::nullopt;
  const Share& share = *tiers.at(oldest->entry.owner)->share();
  // The bar rises with the debt, and so comes to rest where rescues take their share.
  const bool rescues = share.held > 1 && share.held <= share.limit;
  return Choice{*oldest, /*keeps_all=*/false,
                rescues ? share.rescue_debt * share.rescue_debt / 4 : HUGE_VAL};
}

bool Reclaimer::Empty(const Choice& choice, Tier& tier, Tally& tally,
                      absl::FunctionRef<bool()> go_on) {
  const Device& device = *common_.segments.device;
  const uint64_t unit = common_.segments.codec.unit();
  const SegmentEntry& entry = choice.segment.entry;
  Window window(device, choice.segment.id, failures_);
  // Past damage it looks for the next record. Stubs that it misses are found out when they are
  // read.
  for (uint64_t offset = 0; offset + Record::kHeaderSize <= device.segment_size();) {
    if (!go_on()) return false;
    const uint64_t salt = SaltOf(entry.owner, entry.serial, offset);
    const std::optional<size_t> size = Record::SizeAt(window.At(offset, Record::kHeaderSize), salt);
    const std::optional<Record> record = size && offset + *size <= device.segment_size()
                                             ? Record::Decode(window.At(offset, *size), salt)
                                             : std::nullopt;
    if (record) Settle(*record, offset, choice, tier, tally);
    offset += record ? RoundUp(*size, unit) : unit;
  }
  return true;
}

void Reclaimer::Settle(const Record& record, uint64_t offset, const Choice& choice, Tier& tier,
                       Tally& tally) {
  if (record.key().size() > cache::kMaxKeySize) return;
  SegmentLog& segments = common_.segments;
  const cache::Caller caller = tier.cache().Now();
  const cache::Key key = tier.cache().Hash(record.key());
  const std::optional<cache::Stubs::Found> found = tier.stubs().Find(caller, key);
  if (!found) return;
  const Place place = segments.codec.Decode(found->stub.place);
  if (place.segment != choice.segment.id || place.offset != offset) return;
  Share& share = *tier.share();
  // The stub may be left from an earlier use of the segment, and its key have had another value.
  const bool same =
      place.generation == choice.segment.entry.generation && found->cas == record.cas();

  tally.doubtful += record.doubtful();
  tally.doubtful_used += record.doubtful() && found->uses != 0;
  // One that has been used twice has likely been used more often.
  const double worth =
      found->uses * found->uses * tier.typical_size() / static_cast<double>(record.size());
  if (same && (choice.keeps_all || worth > choice.least_worth)) {
    const Record copy(record.key(), record.cas(), record.value_size(), record.payload(),
                      /*doubtful=*/false);
    // Rescues wait for the disk, where spills would give up.
    if (!segments.appender.HasRoom(share, 0)) segments.appender.WriteBatches(std::chrono::hours(1));
    if (const auto moved =
            segments.appender.Append(tier.share(), copy, Appender::Purpose::kRescue)) {
      tier.stubs().Move(caller, key, *found, segments.codec.Encode(*moved), choice.keeps_all);
      common_.budget.Spend(share, copy.size());
      tally.rescued_bytes += copy.size();
      share.Add(FlashEvent::kRescued);
      return;
    }
  }
  if (!tier.stubs().Drop(caller, key, *found)) return;
  ++tally.evicted;
  share.Add(FlashEvent::kEvicted);
  share.Add(FlashEvent::kEvictedBytes, record.size());
}

}  // namespace slabcached::flash
