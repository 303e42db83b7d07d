#include "cache/memory/page_source.h"

namespace slabcached::cache {

std::optional<PageId> PageSource::Reclaim(Tick now, ClassId id, bool last_resort, PageDonor& own) {
  uint64_t tried = ClassBit(id);
  while (const std::optional<PageOffer> offer = own.Offer(tried)) {
    if (offer->last_page && !last_resort) break;
    if (auto page = own.Release(now, offer->id, [this] { return MayEvict(); })) return page;
    tried |= ClassBit(offer->id);
  }
  return std::nullopt;
}

std::optional<PageId> PageSource::ReclaimOverdue(Tick now, ClassId /*id*/, double overdue,
                                                 PageDonor& own, uint64_t except) {
  const auto may_evict = [this] { return MayEvict(); };
  while (const std::optional<PageOffer> offer = own.Offer(except)) {
    except |= ClassBit(offer->id);
    if (!offer->Beats(overdue)) continue;
    const double least = offer->LeastOverdueFor(overdue);
    if (auto page = own.ReleaseOverdue(now, offer->id, least, may_evict)) return page;
  }
  return std::nullopt;
}

}  // namespace slabcached::cache
