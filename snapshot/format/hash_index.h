#ifndef SLABCACHED_SNAPSHOT_FORMAT_HASH_INDEX_H_
#define SLABCACHED_SNAPSHOT_FORMAT_HASH_INDEX_H_

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <numeric>
#include <vector>

namespace slabcached::snapshot {

// Keeps the last value that was added for each of many well-mixed hashes, in little more than the
// pairs' own size.
template <typename Value>
class HashIndex {
 public:
  void Add(uint64_t hash, const Value& value) { entries_.push_back({hash, value}); }

  // Call it after the last Add and before Find.
  void Index() {
    const int bits = static_cast<int>(std::bit_width(entries_.size() / 256 + 1));
    shift_ = 64 - bits;
    CountStarts(bits);
    // Runs that are sorted one by one stay in the processor's cache.
    std::vector<Entry> sorted(entries_.size());
    std::vector<size_t> next = starts_;
    for (const Entry& entry : entries_) sorted[next[entry.hash >> shift_]++] = entry;
    entries_.clear();
    for (size_t top = 0; top + 1 < starts_.size(); ++top) {
      Entry* const end = sorted.data() + starts_[top + 1];
      std::stable_sort(sorted.data() + starts_[top], end,
                       [](const Entry& a, const Entry& b) { return a.hash < b.hash; });
      for (const Entry* each = sorted.data() + starts_[top]; each != end; ++each) {
        if (each + 1 == end || each[1].hash != each->hash) entries_.push_back(*each);
      }
    }
    const int finer = static_cast<int>(std::bit_width(entries_.size() / 8 + 1));
    shift_ = 64 - finer;
    CountStarts(finer);
  }

  // Null if there is none.
  const Value* Find(uint64_t hash) const {
    const size_t top = hash >> shift_;
    for (size_t i = starts_[top]; i < starts_[top + 1]; ++i) {
      if (entries_[i].hash == hash) return &entries_[i].value;
    }
    return nullptr;
  }

  size_t size() const { return entries_.size(); }

 private:
  struct Entry {
    uint64_t hash;
    Value value;
  };

  void CountStarts(int bits) {
    starts_.assign((size_t{1} << bits) + 1, 0);
    for (const Entry& entry : entries_) ++starts_[(entry.hash >> shift_) + 1];
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
  }

  std::vector<Entry> entries_;
  // Where the hashes with each value of the top bits start.
  std::vector<size_t> starts_;
  int shift_ = 63;
};

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_FORMAT_HASH_INDEX_H_
