#include "flash/tier/tier.h"

#include <xxhash.h>

#include <algorithm>
#include <bit>
#include <string>
#include <utility>

namespace slabcached::flash {
namespace {

using cache::FlashEvent;
using tenants::Need;

// Reads within a stretch of this tenant's reads from flash, after which a value returns to memory.
// The stretch grows with its memory, and is short: a value that leaves again costs another write.
constexpr uint32_t kReadsToReturn = 3;
constexpr uint64_t kMemoryForEachRecentRead = 128 << 10;

}  // namespace

class Tier::Errand final : public Read {
 public:
  Errand(std::shared_ptr<tenants::ErrandGroup> group, Wanted wanted, Tier& tier,
         const cache::Stubs::Found& found, Need need)
      : Read(std::move(group), std::move(wanted)), tier_(tier), found_(found), need_(need) {}

  const cache::FetchedValue* Deliver(cache::Caller caller, cache::Key key) override {
    Share& share = *tier_.share_;
    if (!done() || result() == Result::kSkipped) {
      share.Add(FlashEvent::kGivenUp);
      return nullptr;
    }
    if (result() == Result::kLost) {
      tier_.stubs_.Drop(caller, key, found_);
      return nullptr;
    }
    share.Add(FlashEvent::kHit);
    fetched_ = {found_.sequence, value()};
    const bool needed = need_ == Need::kRewrite;
    if ((needed || tier_.IsReadOften(key.hash)) &&
        tier_.stubs_.BringBack(caller, key, fetched_, needed)) {
      share.Add(FlashEvent::kBroughtBack);
    }
    return &fetched_;
  }

 private:
  Tier& tier_;
  const cache::Stubs::Found found_;
  const Need need_;
  cache::FetchedValue fetched_;
};

Tier::Tier(std::shared_ptr<Common> common, tenants::Tenant& tenant)
    : common_(std::move(common)),
      tenant_(tenant),
      share_(std::make_shared<Share>(XXH3_64bits(tenant.name().data(), tenant.name().size()))),
      stubs_(tenant.cache(), *this) {}

bool Tier::Admits(const cache::SpillOffer& offer) {
  Share& share = *share_;
  if (!Takes(offer.size) || share.limit == 0) return false;
  bool admits = common_->budget.Allows(share, offer.read) &&
                common_->segments.appender.HasRoom(
                    share, Record::kHeaderSize + cache::kMaxKeySize + offer.size);
  if (admits && IsDoubtful(offer) && share.crowded) {
    // Steps of the golden ratio spread more evenly than random numbers.
    const double draw = draws_.fetch_add(0x9e3779b9, std::memory_order_relaxed) * 0x1p-32;
    admits = draw < ChanceOfAdmission(share, static_cast<double>(offer.size), typical_size());
  }
  if (!admits) share.Add(FlashEvent::kDeclined);
  return admits;
}

std::optional<uint64_t> Tier::Write(const cache::SpillOffer& offer, std::string_view key,
                                    uint64_t cas, std::string_view value, bool compress) {
  const std::optional<std::string> packed = compress ? Pack(value) : std::nullopt;
  const Record record(key, cas, value.size(), packed ? *packed : value, IsDoubtful(offer));
  const std::optional<Place> place =
      common_->segments.appender.Append(share_, record, Appender::Purpose::kSpill);
  if (!place) return std::nullopt;
  common_->budget.Spend(*share_, record.size());
  share_->Add(FlashEvent::kWritten);
  share_->Add(FlashEvent::kWrittenBytes, record.size());
  return common_->segments.codec.Encode(*place);
}

bool Tier::Inherits(cache::Stub stub) {
  const SegmentLog& segments = common_->segments;
  const std::optional<SegmentEntry> entry = segments.table.Find(segments.codec.Decode(stub.place));
  return common_->inheriting && share_->limit != 0 && entry && entry->owner == share_->owner;
}

void Tier::Count(cache::Stub stub, size_t key_size, int change) {
  const Place place = common_->segments.codec.Decode(stub.place);
  const int64_t bytes = change * static_cast<int64_t>(place.RecordSize(key_size, stub.size));
  common_->segments.table.CountLive(place, bytes);
  share_->live_bytes += bytes;
  items_ += change;
}

cache::FlashStats Tier::Stats() const {
  const Share& share = *share_;
  const uint64_t segment_size = common_->segments.device->segment_size();
  cache::FlashStats stats;
  stats.live_bytes = std::max<int64_t>(share.live_bytes, 0);
  stats.segments = share.held;
  stats.segment_size = segment_size;
  stats.reserve = share.reserve * segment_size;
  stats.max_bytes = share.limit * segment_size;
  stats.free_segments = common_->segments.table.free();
  stats.queued_reads = share.queued_reads;
  for (size_t i = 0; i < share.events.size(); ++i)
    stats.events[static_cast<FlashEvent>(i)] = share.events[i];
  std::ranges::copy(share.latency, stats.latency.begin());
  stats.latency_sum = std::chrono::nanoseconds(share.latency_nanoseconds);
  return stats;
}

bool Tier::MayHold(cache::Caller caller, cache::Key key, Need need) {
  return need != Need::kPresence && stubs_.Find(caller, key).has_value();
}

std::shared_ptr<tenants::Errand> Tier::Request(cache::Caller caller, cache::Key key, Need need,
                                               const std::shared_ptr<tenants::ErrandGroup>& group) {
  if (need == Need::kPresence) return nullptr;
  const std::optional<cache::Stubs::Found> found = stubs_.Find(caller, key);
  if (!found) return nullptr;
  const Place place = common_->segments.codec.Decode(found->stub.place);
  const std::optional<SegmentEntry> entry = common_->segments.table.Find(place);
  if (!entry) {
    if (!stubs_.Drop(caller, key, *found)) return Request(caller, key, need, group);
    share_->Add(FlashEvent::kStale);
    return nullptr;
  }
  const auto errand =
      std::make_shared<Errand>(group,
                               Read::Wanted{share_, place, entry->serial, std::string(key.text),
                                            found->cas, found->stub.size},
                               *this, *found, need);
  if (common_->readers.Add(errand)) return errand;
  share_->Add(FlashEvent::kGivenUp);
  errand->Finish();
  return nullptr;
}

bool Tier::IsReadOften(uint64_t hash) {
  std::call_once(recent_made_, [this] {
    recent_ = std::vector<std::atomic<uint32_t>>(std::bit_floor(
        std::clamp<uint64_t>(tenant_.held_bytes() / kMemoryForEachRecentRead, 128, 1 << 18)));
  });
  constexpr uint32_t kCountMask = 3;
  static_assert(kReadsToReturn <= kCountMask);
  std::atomic<uint32_t>& slot = recent_[hash & (recent_.size() - 1)];
  const uint32_t fingerprint = hash >> 32 & ~kCountMask;
  const uint32_t last = slot.load(std::memory_order_relaxed);
  const uint32_t reads = 1 + ((last & ~kCountMask) == fingerprint ? last & kCountMask : 0);
  slot.store(reads < kReadsToReturn ? fingerprint | reads : 0, std::memory_order_relaxed);
  return reads >= kReadsToReturn;
}

}  // namespace slabcached::flash
