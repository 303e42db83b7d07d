#include "cache/packer/survey.h"

#include <algorithm>
#include <functional>
#include <string>
#include <vector>

namespace slabcached::cache {

namespace {

constexpr size_t kCountedInAClass = 24;
constexpr size_t kMostVisited = 50'000;
constexpr size_t kMostCollected = 16'384;
// The start of a long value says enough of it.
constexpr size_t kLongestSample = 16 << 10;
// How many items are looked at for each that is collected.
constexpr double kCandidates = 3;

size_t ItemsOf(SlabClass& slab_class) {
  base::SpinGuard guard(slab_class.lock);
  return slab_class.lru.size();
}

}  // namespace

size_t Survey::Below(size_t bound) {
  random_ = random_ * 6364136223846793005 + 1442695040888963407;
  return (random_ >> 24) % bound;
}

void Survey::VisitSome(SlabClass& slab_class, size_t stride,
                       absl::FunctionRef<void(const Item&)> visit) {
  const PagePool& pool = inventory_.pool();
  for (size_t start = 0;; start += stride) {
    const size_t chunk = start + Below(stride);
    base::SpinGuard guard(slab_class.lock);
    const size_t per_page = slab_class.slab.chunks_per_page();
    const std::vector<PageId>& pages = slab_class.slab.pages();
    if (chunk / per_page >= pages.size()) return;
    const PageId page = pages[chunk / per_page];
    if (chunk % per_page >= pool.page(page).carved) continue;
    const Item& item = pool.At(pool.MakeRef(page, chunk % per_page));
    if (item.linked() && item.place() != Place::kStub) visit(item);
  }
}

std::array<Survey::Population, kKinds> Survey::Count(Tick now) {
  std::array<Population, kKinds> populations{};
  std::array<std::array<double, kClassIds>, kKinds> by_class{};
  for (SlabClass* slab_class : inventory_.classes().All()) {
    const size_t items = ItemsOf(*slab_class);
    if (items == 0) continue;
    const size_t stride = items / kCountedInAClass + 1;
    std::vector<std::string> keys;
    VisitSome(*slab_class, stride, [&](const Item& item) { keys.emplace_back(item.key()); });
    for (const std::string& key : keys) {
      if (!reformer_.Read(key, now) || LooksRandom(reformer_.value())) continue;
      const size_t kind = KindOf(reformer_.value().size());
      const size_t size = reformer_.prefix_size() + reformer_.value().size();
      const auto bytes = static_cast<double>(size * stride);
      populations[kind].bytes += bytes;
      populations[kind].mean_prefix += bytes * static_cast<double>(reformer_.prefix_size());
      by_class[kind][inventory_.classes().For(size)] += bytes;
    }
  }
  for (size_t kind = 0; kind < kKinds; ++kind) {
    Population& population = populations[kind];
    population.mean_prefix /= std::max(population.bytes, 1.0);
    population.classes = std::ranges::count_if(
        by_class[kind], [&](double bytes) { return bytes > population.bytes / 32; });
  }
  return populations;
}

void Survey::Collect(size_t kind, const Population& population, size_t bytes, Tick now,
                     Samples& training, Samples& test) {
  struct Candidate {
    uint64_t sequence;
    uint32_t key_start;
    uint32_t key_size;
  };
  const size_t stride =
      std::max(static_cast<size_t>(population.bytes / (kCandidates * static_cast<double>(bytes))),
               inventory_.table().rough_items() / kMostVisited + 1);
  std::vector<Candidate> candidates;
  std::string keys;
  for (SlabClass* slab_class : inventory_.classes().All()) {
    VisitSome(*slab_class, stride, [&](const Item& item) {
      const size_t size = item.plain_size();
      if (size < kSmallestPacked || KindOf(size) != kind || keys.size() > bytes) return;
      candidates.push_back({item.sequence(), static_cast<uint32_t>(keys.size()),
                            static_cast<uint32_t>(item.key().size())});
      keys += item.key();
    });
  }
  std::ranges::sort(candidates, std::greater<>(), &Candidate::sequence);
  training.bytes.reserve(bytes + kLongestSample);
  size_t collected = 0;
  for (size_t next = 0;
       next < candidates.size() && training.bytes.size() < bytes && collected < kMostCollected;) {
    const Candidate& candidate = candidates[next++];
    // A dictionary of the latest alone would soon be out of date again.
    if (2 * training.bytes.size() >= bytes) {
      const size_t wanted = collected * (bytes - training.bytes.size()) / training.bytes.size() + 1;
      next += std::max<size_t>((candidates.size() - next) / wanted, 1) - 1;
    }
    if (!reformer_.Read(std::string_view(keys).substr(candidate.key_start, candidate.key_size),
                        now) ||
        LooksRandom(reformer_.value()))
      continue;
    (collected++ % 8 == 0 ? test : training).Add(reformer_.value().substr(0, kLongestSample));
  }
}

}  // namespace slabcached::cache
