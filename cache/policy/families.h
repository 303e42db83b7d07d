#ifndef SLABCACHED_CACHE_POLICY_FAMILIES_H_
#define SLABCACHED_CACHE_POLICY_FAMILIES_H_

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <string_view>

namespace slabcached::cache {

// Whether a write follows a miss of its key.
enum class Origin : uint8_t { kWrite, kRefill };

// Learns which writes a cache could lose without harm. Keys that have the same words, as
// `shop:page:17` or `user:17:session`, form a family; those of no common family form one together.
// Refills and other writes of a family are judged apart, and each is *replaceable* only once it has
// shown that:
//
// - refills, if keys that were lost and then wanted have come back by themselves;
// - other writes, if they have too, and a whole cache's worth has gone almost unread;
// - either, if a whole cache's worth has gone quite unread.
//
// Writes of a family that starts with a word but is not common are never replaceable. So a new kind
// of data is kept, whatever the cache has learned of others. Replaceable is safe from
// any thread; the rest is for one at a time.
class Families {
 public:
  // One origin of one family. An id passes to another family once its own has died out.
  using Id = uint8_t;

  bool Replaceable(std::string_view key, Origin origin) const {
    return (any_.load(std::memory_order_relaxed) & Bit(origin)) != 0 && LookUp(key, origin);
  }

  // These are told of a sample of the keys. `bytes` is what one stands for.
  Id NoteEntry(std::string_view key, Origin origin);
  void NoteRead(Id id, float bytes);
  void NoteUnread(Id id, float bytes);
  // A key was missed after its eviction.
  void NoteLoss(Id id, bool refilled);

  // The most that the cache could hold.
  void set_capacity(float bytes) { capacity_ = bytes; }

 private:
  static constexpr size_t kNamed = 32;
  static constexpr size_t kRest = kNamed;
  static constexpr uint32_t kVerdictBits = 3;

  // Recent counts.
  struct Record {
    float read_bytes = 0;
    float unread_bytes = 0;
    uint8_t refilled = 0;
    uint8_t abandoned = 0;
  };
  struct Family {
    uint32_t name = 0;
    uint8_t score = 0;  // Its entries, less those of its rivals for the slot.
    bool common = false;
    std::array<Record, 2> records{};
  };

  static uint32_t Bit(Origin origin) { return 1U << static_cast<int>(origin); }
  static uint32_t NameOf(std::string_view key);
  static size_t SlotOf(uint32_t name) { return (name >> 16) % kNamed; }
  bool LookUp(std::string_view key, Origin origin) const;
  Record& RecordOf(Id id) { return families_[id / 2].records[id % 2]; }
  bool Judge(const Family& family, Origin origin) const;
  void Publish(size_t slot);

  // For each common family, its name and a Bit for each origin that is replaceable.
  std::array<std::atomic<uint32_t>, kNamed + 1> verdicts_{};
  std::atomic<uint32_t> any_{0};
  alignas(64) std::array<Family, kNamed + 1> families_{};
  float capacity_ = 0;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_POLICY_FAMILIES_H_
