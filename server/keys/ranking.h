// Adds up figures by key or by prefix, and finds the heaviest, in bounded memory.

#ifndef SLABCACHED_SERVER_KEYS_RANKING_H_
#define SLABCACHED_SERVER_KEYS_RANKING_H_

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <utility>

#include "absl/container/flat_hash_map.h"
#include "server/keys/listing.h"

namespace slabcached::keys {

// `Figures` has += and weight(). With too many names it forgets the lighter half, so a name that
// comes back after that is counted short.
template <typename Figures>
class Ranking {
 public:
  explicit Ranking(size_t most_names) : most_names_(most_names) {}

  void Add(std::string_view name, const Figures& figures) {
    const absl::string_view key(name.data(), name.size());
    if (const auto found = sums_.find(key); found != sums_.end()) {
      found->second += figures;
      return;
    }
    if (sums_.size() == most_names_) {
      Rows<Figures> kept = Take(most_names_ / 2);
      floor_ = kept.back().second.weight();
      for (auto& row : kept) sums_.insert(std::move(row));
    }
    sums_.emplace(key, figures);
  }

  // Half as many names as it can hold are at least this heavy.
  uint64_t floor() const { return floor_; }

  // Heaviest first. It is left empty.
  Rows<Figures> Take(size_t count) {
    Rows<Figures> rows(sums_.begin(), sums_.end());
    sums_.clear();
    count = std::min(count, rows.size());
    std::partial_sort(
        rows.begin(), rows.begin() + count, rows.end(), [](const auto& a, const auto& b) {
          return a.second.weight() != b.second.weight() ? a.second.weight() > b.second.weight()
                                                        : a.first < b.first;
        });
    rows.resize(count);
    return rows;
  }

 private:
  const size_t most_names_;
  uint64_t floor_ = 0;
  absl::flat_hash_map<std::string, Figures> sums_;
};

}  // namespace slabcached::keys

#endif  // SLABCACHED_SERVER_KEYS_RANKING_H_
