#include "cache/memory/page_source.h"

namespace slabcached::cache {

std::optional<PageId> PageSource::Reclaim(Tick now, ClassId id, bool last_resort, PageDonor& own) {
  TriedClasses tried(ClassBit(id));
  while (const std::optional<PageOffer> offer = own.Offer(tried.bits())) {
    if (offer->last_page && !last_resort) break;
    if (auto page = own.Release(now, offer->id, [&] { return !offer->spare && MayEvict(); }))
      return page;
    offer->spare ? tried.Failed(*offer) : tried.Skip(*offer);
  }
  return std::nullopt;
}

std::optional<PageId> PageSource::ReclaimOverdue(Tick now, ClassId /*id*/, double overdue,
                                                 PageDonor& own, uint64_t except) {
  const auto may_evict = [this] { return MayEvict(); };
  TriedClasses tried(except);
  while (const std::optional<PageOffer> offer = own.Offer(tried.bits())) {
    if (!offer->Beats(overdue)) {
      tried.Skip(*offer);
      continue;
    }
    const double least = offer->LeastOverdueFor(overdue, tried.failures(*offer));
    if (auto page = own.ReleaseOverdue(now, offer->id, least, may_evict)) return page;
    tried.Failed(*offer);
  }
  return std::nullopt;
}

}  // namespace slabcached::cache
