// The 32 bytes at the start of every chunk, and the layout of what follows them:
//
//   header | [chain: value size, first part] | key | [client flags] | [chosen CAS] | value
//
// Optional fields are present only where they are needed. A value too large for one chunk goes on
// in parts: chunks of the same class, each a header and then value bytes. A packed value is never
// chained, and starts with three bytes that give its dictionary's slot and its plain size. A stub
// counts as packed, with four bits in the place of the slot, then the value's size and its place.
//
// The key's stripe lock guards the item, but for `prev`, `next` and its Place, which its class's
// lock guards. Becoming linked or unlinked takes both. Fields are atomic where the holder of one
// lock reads what the other guards.

#ifndef SLABCACHED_CACHE_MEMORY_ITEM_H_
#define SLABCACHED_CACHE_MEMORY_ITEM_H_

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <optional>
#include <string_view>

#include "cache/types.h"

namespace slabcached::cache {

// Names a chunk by its page and its slot in the page; see PagePool.
using Ref = uint32_t;
inline constexpr Ref kNoRef = 0;

// Where a chunk is. The first eleven are LRU queues, which cache/policy/lru.h explains, and an item
// in one is "linked".
enum class Place : uint8_t {
  kTrial,
  kReadOnce,
  kNewOnTrial,
  kTemp,
  kHot,
  kReused,
  kPopular,
  kWarm,
  kGuest,
  kPlain,
  kStub,
  kLoose,  // Being written, or unlinked and still pinned.
  kFree,   // `next` is the next free chunk of its page.
  kPart,   // `hash_next` is its item; `prev` and `next` are its neighbours in the chain.
};
inline constexpr size_t kQueues = static_cast<size_t>(Place::kLoose);

// The fields that decide an item's layout.
struct ItemLayout {
  std::string_view key;
  uint32_t flags = 0;
  std::optional<uint64_t> chosen_cas{};
  size_t value_size = 0;
  bool binary_key = false;
  bool packed = false;

  // Bytes before the value, if it is not chained.
  size_t prefix_size() const {
    return kItemHeaderSize + key.size() + (flags != 0 ? 4 : 0) + (chosen_cas ? 8 : 0);
  }
  size_t size() const { return prefix_size() + value_size; }
};

class Item {
 public:
  // Marks. The first three say how it has been used since it was queued.
  static constexpr uint32_t kActive = 1 << 4;      // Found.
  static constexpr uint32_t kVeryActive = 1 << 5;  // Found again.
  static constexpr uint32_t kRewritten = 1 << 6;
  static constexpr uint32_t kFetched = 1 << 7;
  static constexpr uint32_t kStale = 1 << 8;
  static constexpr uint32_t kWinSent = 1 << 9;
  static constexpr uint32_t kUseMarks = kActive | kVeryActive | kRewritten;
  static constexpr uint32_t kValueMarks = kFetched | kStale | kWinSent;
  static constexpr uint32_t kAllMarks = kUseMarks | kValueMarks;

  static constexpr size_t kLargestChunk = size_t{1} << 19;
  static constexpr size_t kChainFieldSize = 8;
  static constexpr uint32_t kMaxPins = 511;
  static constexpr int kSequenceBits = 55;
  static constexpr size_t kPackedHeaderSize = 3;
  static constexpr size_t kShortestStub = 9;
  static constexpr size_t kLongestStub = 11;

  std::atomic<Ref> hash_next;
  Ref prev;
  Ref next;

  // Makes a chunk that was free or never used an empty one at `place`.
  void Reset(Place place, bool chained = false) {
    shape_.store(chained ? kChained : 0, kRelaxed);
    state_.store(static_cast<uint32_t>(place), kRelaxed);
  }

  // Writes everything between the header and the value. `chunk_size` bounds a chained item's own
  // share of the value. The item is not pinned.
  void SetLayout(const ItemLayout& layout, size_t chunk_size) {
    uint32_t shape = chained() ? kChained : 0;
    size_t inline_size = layout.value_size;
    if (shape != 0) {
      Write(kItemHeaderSize, static_cast<uint32_t>(layout.value_size));
      inline_size = chunk_size - kChainFieldSize - layout.prefix_size();
    }
    size_t at = key_offset() + layout.key.size();
    if (layout.flags != 0) {
      shape |= kHasFlags;
      Write(at, layout.flags);
      at += sizeof(layout.flags);
    }
    if (layout.chosen_cas) {
      shape |= kHasCas;
      Write(at, *layout.chosen_cas);
    }
    if (layout.binary_key) shape |= kBinaryKey;
    if (layout.packed) shape |= kPacked;
    shape_.store(shape | static_cast<uint32_t>(inline_size), kRelaxed);
  }

  // Only while the item is loose.
  void SetKey(std::string_view key) {
    sequence_and_key_size_.store(key.size(), kRelaxed);
    std::memcpy(bytes() + key_offset(), key.data(), key.size());
  }
  std::string_view key() const { return {bytes() + key_offset(), key_size()}; }

  // Orders the item's last write against flushes, and is its CAS value unless a client chose one.
  uint64_t sequence() const { return (sequence_and_key_size_.load(kRelaxed) & ~kSaved) >> 8; }
  // The item is then not saved.
  void set_sequence(uint64_t sequence) {
    sequence_and_key_size_.store(sequence << 8 | key_size(), kRelaxed);
  }

  // See cache/backup.h.
  bool saved() const { return (sequence_and_key_size_.load(kRelaxed) & kSaved) != 0; }
  void set_saved(bool saved) {
    const uint64_t rest = sequence_and_key_size_.load(kRelaxed) & ~kSaved;
    sequence_and_key_size_.store(saved ? rest | kSaved : rest, kRelaxed);
  }

  Tick expiry() const { return expiry_.load(kRelaxed); }
  void set_expiry(Tick expiry) { expiry_.store(expiry, kRelaxed); }

  uint32_t flags() const { return Has(kHasFlags) ? Read<uint32_t>(key_offset() + key_size()) : 0; }
  uint64_t cas() const { return Has(kHasCas) ? Read<uint64_t>(value_offset() - 8) : sequence(); }
  bool has_chosen_cas() const { return Has(kHasCas); }
  bool binary_key() const { return Has(kBinaryKey); }

  bool packed() const { return Has(kPacked); }
  static std::array<char, kPackedHeaderSize> PackedHeader(size_t dictionary_slot,
                                                          size_t plain_size) {
    const size_t header = plain_size << kSlotBits | dictionary_slot;
    return {static_cast<char>(header), static_cast<char>(header >> 8),
            static_cast<char>(header >> 16)};
  }
  size_t dictionary_slot() const { return Read<uint8_t>(value_offset()) % (1 << kSlotBits); }
  // The size of the value as clients know it.
  size_t plain_size() const {
    if (!packed()) return value_size();
    const size_t at = value_offset();
    if (stub()) return StubValueSize({bytes() + at, inline_size()});
    return (Read<uint8_t>(at) | Read<uint8_t>(at + 1) << 8 | Read<uint8_t>(at + 2) << 16) >>
           kSlotBits;
  }
  // See cache/flash_store.h. Its bytes are part of the snapshot format: the mark and four bits of
  // the size, the place, and the rest of the size.
  bool stub() const { return packed() && (Read<uint8_t>(value_offset()) & kStubMark) == kStubMark; }
  static bool IsStub(std::string_view stub) {
    return (stub.size() == kShortestStub || stub.size() == kLongestStub) &&
           (stub[0] & kStubMark) == kStubMark && StubValueSize(stub) <= UINT32_MAX;
  }
  static size_t StubSize(size_t value_size) {
    return value_size >> 20 == 0 ? kShortestStub : kLongestStub;
  }
  static uint64_t StubPlace(const char* stub) { return GetLittle(stub + 1, kStubPlaceSize); }
  static size_t StubValueSize(std::string_view stub) {
    return GetLittle(stub.data() + 1 + kStubPlaceSize, stub.size() - 1 - kStubPlaceSize) << 4 |
           static_cast<uint8_t>(stub[0]) >> 4;
  }
  uint64_t stub_place() const { return StubPlace(bytes() + value_offset()); }
  void set_stub_place(uint64_t place) { PutLittle(value_offset() + 1, place, kStubPlaceSize); }
  // After SetLayout.
  void SetStub(uint64_t place, size_t size) {
    PutLittle(value_offset(), size << 4 | kStubMark, 1);
    set_stub_place(place);
    PutLittle(value_offset() + 1 + kStubPlaceSize, size >> 4, inline_size() - 1 - kStubPlaceSize);
  }

  // Whether packing this value has been found to gain nothing. A write takes the mark away.
  bool incompressible() const {
    const uint32_t form = shape_.load(kRelaxed) & kFormMask;
    return form == kIncompressible || form == kChainedIncompressible;
  }
  // For a plain value of a size that can be packed.
  void MarkIncompressible() {
    shape_.store(shape_.load(kRelaxed) | (chained() ? kChainedIncompressible : kIncompressible),
                 kRelaxed);
  }

  bool chained() const { return (shape_.load(kRelaxed) & kIncompressible) == kChained; }
  Ref first_part() const { return chained() ? Read<Ref>(kItemHeaderSize + 4) : kNoRef; }
  void set_first_part(Ref part) { Write(kItemHeaderSize + 4, part); }

  // Sets what follows this chunk in a chain, whether it is the item or a part.
  void set_following_part(Ref part) {
    if (place() == Place::kPart) {
      next = part;
    } else {
      set_first_part(part);
    }
  }

  size_t value_offset() const {
    return key_offset() + key_size() + (Has(kHasFlags) ? 4 : 0) + (Has(kHasCas) ? 8 : 0);
  }
  // The bytes of the value that are in this chunk.
  size_t inline_size() const {
    const uint32_t shape = shape_.load(kRelaxed);
    return shape & ((shape & kChained) != 0 ? kShortSizeMask : kInlineSizeMask);
  }
  size_t value_size() const { return chained() ? Read<uint32_t>(kItemHeaderSize) : inline_size(); }
  size_t stored_size() const { return value_offset() + value_size(); }

  char* bytes() { return reinterpret_cast<char*>(this); }
  const char* bytes() const { return reinterpret_cast<const char*>(this); }

  uint32_t pins() const { return shape_.load(kRelaxed) >> kPinShift; }
  void AddPin() { shape_.store(shape_.load(kRelaxed) + (1U << kPinShift), kRelaxed); }
  void DropPin() { shape_.store(shape_.load(kRelaxed) - (1U << kPinShift), kRelaxed); }

  Place place() const { return static_cast<Place>(state_.load(kRelaxed) & kPlaceMask); }
  bool linked() const { return place() < Place::kLoose; }
  uint32_t marks() const { return state_.load(kRelaxed) & kAllMarks; }
  uint32_t idle_seconds(Tick now) const {
    const uint32_t idle =
        (AccessField(now) - (state_.load(kRelaxed) & kAccessMask)) >> kAccessShift;
    // Another thread's clock reading may be a little ahead of ours.
    return idle > (kAccessMask >> kAccessShift) - 60 ? 0 : idle;
  }

  void MoveTo(Place place, uint32_t clear_marks = 0) {
    Update(kPlaceMask | clear_marks, static_cast<uint32_t>(place));
  }
  void Mark(uint32_t marks) { Update(0, marks); }
  void Unmark(uint32_t marks) { Update(marks, 0); }
  // Notes a read or write at `now`.
  void Access(Tick now, uint32_t set_marks, uint32_t clear_marks = 0) {
    Update(kAccessMask | clear_marks, AccessField(now) | set_marks);
  }

  // Only while the item is loose.
  void Backdate(uint32_t seconds) { state_.fetch_sub(seconds << kAccessShift, kRelaxed); }

  // Copies an item that is not pinned into a loose chunk: all but its links and its Place.
  void CopyFrom(const Item& from) {
    expiry_.store(from.expiry(), kRelaxed);
    sequence_and_key_size_.store(from.sequence_and_key_size_.load(kRelaxed), kRelaxed);
    shape_.store(from.shape_.load(kRelaxed), kRelaxed);
    Update(~kPlaceMask, from.state_.load(kRelaxed) & ~kPlaceMask);
    std::memcpy(bytes() + kItemHeaderSize, from.bytes() + kItemHeaderSize,
                from.value_offset() + from.inline_size() - kItemHeaderSize);
  }
  // Gives a loose item with the same key, and the same value in another form, the rest of `from`.
  void TakeOverFrom(const Item& from) {
    set_expiry(from.expiry());
    set_sequence(from.sequence());
    set_saved(from.saved());
    Update(~kPlaceMask, from.state_.load(kRelaxed) & ~kPlaceMask);
  }

 private:
  static constexpr auto kRelaxed = std::memory_order_relaxed;

  // sequence_and_key_size_
  static constexpr uint64_t kSaved = uint64_t{1} << 63;

  // shape_. Its low 20 bits are the size of an ordinary value, or else one of four forms and a
  // shorter size.
  static constexpr uint32_t kInlineSizeMask = kLargestChunk - 1;
  static constexpr uint32_t kShortSizeMask = (1 << 17) - 1;
  static constexpr uint32_t kFormMask = 7 << 17;
  static constexpr uint32_t kChained = 4 << 17;
  static constexpr uint32_t kChainedIncompressible = 5 << 17;
  static constexpr uint32_t kIncompressible = 6 << 17;
  static constexpr uint32_t kPacked = 7 << 17;
  static constexpr uint32_t kHasFlags = 1 << 20;
  static constexpr uint32_t kHasCas = 1 << 21;
  static constexpr uint32_t kBinaryKey = 1 << 22;
  static constexpr int kPinShift = 23;
  static constexpr int kSlotBits = 7;
  static constexpr uint8_t kStubMark = 15;  // No dictionary has this slot.
  static constexpr size_t kStubPlaceSize = 6;

  // state_: the Place, the marks, and the second of the last access.
  static constexpr uint32_t kPlaceMask = 15;
  static constexpr int kAccessShift = 10;
  static constexpr uint32_t kAccessMask = ~uint32_t{0} << kAccessShift;

  static uint32_t AccessField(Tick now) { return now / kTicksPerSecond << kAccessShift; }

  bool Has(uint32_t bits) const { return (shape_.load(kRelaxed) & bits) == bits; }
  size_t key_size() const { return sequence_and_key_size_.load(kRelaxed) & 0xff; }
  size_t key_offset() const { return kItemHeaderSize + (chained() ? kChainFieldSize : 0); }

  // Holders of either lock change state_. A popular item's stays the same, and is not written.
  void Update(uint32_t clear, uint32_t set) {
    uint32_t old = state_.load(kRelaxed);
    while (((old & ~clear) | set) != old &&
           !state_.compare_exchange_weak(old, (old & ~clear) | set, kRelaxed)) {
    }
  }

  static uint64_t GetLittle(const char* from, size_t count) {
    uint64_t value = 0;
    while (count != 0) value = value << 8 | static_cast<uint8_t>(from[--count]);
    return value;
  }
  void PutLittle(size_t offset, uint64_t value, size_t count) {
    for (size_t i = 0; i < count; ++i) bytes()[offset + i] = static_cast<char>(value >> (8 * i));
  }

  template <typename T>
  T Read(size_t offset) const {
    T value;
    std::memcpy(&value, bytes() + offset, sizeof(value));
    return value;
  }
  template <typename T>
  void Write(size_t offset, T value) {
    std::memcpy(bytes() + offset, &value, sizeof(value));
  }

  std::atomic<Tick> expiry_;
  std::atomic<uint64_t> sequence_and_key_size_;
  std::atomic<uint32_t> shape_;
  std::atomic<uint32_t> state_;
};

static_assert(sizeof(Item) == kItemHeaderSize);

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_MEMORY_ITEM_H_
