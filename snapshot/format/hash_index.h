#ifndef SLABCACHED_SNAPSHOT_FORMAT_HASH_INDEX_H_
#define SLABCACHED_SNAPSHOT_FORMAT_HASH_INDEX_H_

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <numeric>
#include <vector>

namespace slabcached::snapshot {

// Keeps the last value that was added for each of many well-mixed hashes. While it grows it takes
// at most about a quarter more than those pairs' own size, however often each hash is added.
template <typename Value>
class HashIndex {
 public:
  void Add(uint64_t hash, const Value& value) {
    Shard& shard = shards_[hash >> (64 - kShardBits)];
    std::vector<Entry>& entries = shard.entries;
    if (entries.size() == entries.capacity()) {
      shard.Settle();
      entries.reserve(entries.size() + entries.size() / 4 + 16);
    }
    entries.push_back({hash, value});
  }

  // Call it after the last Add and before Find.
  void Index() {
    size_ = 0;
    for (Shard& shard : shards_) {
      shard.Settle();
      shard.entries.shrink_to_fit();
      size_ += shard.entries.size();
      const int bits = static_cast<int>(std::bit_width(shard.entries.size() / 8 + 1));
      shard.shift = 64 - bits;
      shard.starts.assign((size_t{1} << bits) + 1, 0);
      for (const Entry& entry : shard.entries) ++shard.starts[shard.RunOf(entry.hash) + 1];
      std::partial_sum(shard.starts.begin(), shard.starts.end(), shard.starts.begin());
    }
  }

  // Null if there is none.
  const Value* Find(uint64_t hash) const {
    const Shard& shard = shards_[hash >> (64 - kShardBits)];
    const size_t run = shard.RunOf(hash);
    for (size_t i = shard.starts[run]; i < shard.starts[run + 1]; ++i) {
      if (shard.entries[i].hash == hash) return &shard.entries[i].value;
    }
    return nullptr;
  }

  // After Index.
  size_t size() const { return size_; }
  // How many pairs it has taken memory for.
  size_t capacity() const {
    size_t pairs = 0;
    for (const Shard& shard : shards_) pairs += shard.entries.capacity();
    return pairs;
  }

 private:
  // Only one shard at a time is sorted or copied.
  static constexpr int kShardBits = 10;

  struct Entry {
    uint64_t hash;
    Value value;
  };

  struct Shard {
    // Sorts the entries, and keeps the last of each hash.
    void Settle() {
      const auto less = [](const Entry& a, const Entry& b) { return a.hash < b.hash; };
      const auto added = entries.begin() + static_cast<std::ptrdiff_t>(settled);
      std::stable_sort(added, entries.end(), less);
      std::inplace_merge(entries.begin(), added, entries.end(), less);
      settled = 0;
      for (size_t i = 0; i < entries.size(); ++i) {
        if (i + 1 == entries.size() || entries[i + 1].hash != entries[i].hash) {
          entries[settled++] = entries[i];
        }
      }
      entries.resize(settled);
    }
    size_t RunOf(uint64_t hash) const { return hash << kShardBits >> shift; }

    std::vector<Entry> entries;
    size_t settled = 0;
    // Where the hashes with each value of the next bits start.
    std::vector<uint32_t> starts;
    int shift = 63;
  };

  std::vector<Shard> shards_ = std::vector<Shard>(size_t{1} << kShardBits);
  size_t size_ = 0;
};

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_FORMAT_HASH_INDEX_H_
