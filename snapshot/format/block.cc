#include "snapshot/format/block.h"

#include <lz4.h>

#include <algorithm>
#include <optional>
#include <utility>

#include "base/check.h"

namespace slabcached::snapshot {
namespace {

// A block's first byte.
enum BlockBit : uint8_t {
  kLz4 = 1 << 0,
  kVersion2 = 1 << 1,
};

// How an item's value is stored.
enum Form : uint8_t { kPlain, kPacked, kPackedWithDictionary, kStub };
// Chunks' sizes are multiples of this.
constexpr uint32_t kChunkUnit = 8;

// The low two bits of an item's state byte are its segment.
enum StateBit : uint8_t {
  kSegmentBits = 3,
  kFetched = 1 << 2,
  kActive = 1 << 3,
  kStale = 1 << 4,
  kWinSent = 1 << 5,
  kBinaryKey = 1 << 6,
  kExpires = 1 << 7,
};
static_assert(static_cast<int>(cache::Segment::kTemp) == 0 &&
                  static_cast<int>(cache::Segment::kHot) == 1 &&
                  static_cast<int>(cache::Segment::kWarm) == 2 &&
                  static_cast<int>(cache::Segment::kCold) == 3,
              "these numbers are part of the format");

constexpr size_t kLongestItemPrefix = 3 + 7 * kLongestVarint + kFixedSize;
// LZ4 cannot do better, so a block that claims more is refused before any allocation.
constexpr size_t kBestRatio = 255;
// Only the part in use is resident.
constexpr size_t kFirstBuffer = 256 << 10;
// A buffer that one large value has stretched beyond this is given back.
constexpr size_t kLargestKeptBuffer = 512 << 10;

uint8_t StateOf(const cache::ItemInfo& info, bool expires) {
  return static_cast<uint8_t>(info.segment) | (info.fetched ? kFetched : 0) |
         (info.active ? kActive : 0) | (info.stale ? kStale : 0) | (info.win_sent ? kWinSent : 0) |
         (info.binary_key ? kBinaryKey : 0) | (expires ? kExpires : 0);
}

bool ReadItem(ByteReader& reader, bool version2, SavedItem& item) {
  const uint8_t key_size = reader.Byte();
  const uint8_t state = reader.Byte();
  if (version2) {
    const uint8_t form = reader.Byte();
    const bool packed = form == kPacked || form == kPackedWithDictionary;
    item.info.stub = form == kStub;
    if (packed) item.packed.size = reader.Varint(cache::kLargestPacked);
    if (form == kPackedWithDictionary) item.dictionary_id = reader.Fixed();
    if (form > kStub || (packed && item.packed.size == 0)) return false;
    item.chunk_size = reader.Varint(UINT32_MAX / kChunkUnit) * kChunkUnit;
  }
  cache::ItemInfo& info = item.info;
  info.segment = static_cast<cache::Segment>(state & kSegmentBits);
  info.fetched = (state & kFetched) != 0;
  info.active = (state & kActive) != 0;
  info.stale = (state & kStale) != 0;
  info.win_sent = (state & kWinSent) != 0;
  info.binary_key = (state & kBinaryKey) != 0;
  info.flags = reader.Varint(UINT32_MAX);
  info.cas = reader.Varint();
  info.idle_seconds = reader.Varint(UINT32_MAX);
  if ((state & kExpires) != 0) item.expiry = Time(reader.Varint(kEndOfTime.count()));
  const uint64_t value_size = reader.Varint();
  item.key = reader.Bytes(key_size);
  item.value = item.packed.bytes = reader.Bytes(value_size);
  return reader.ok() && key_size != 0 && key_size <= cache::kMaxKeySize;
}

// Appends nothing, and returns false, unless it saves space.
bool AppendCompressed(std::string& block, std::string_view plain) {
  const size_t start = block.size();
  block.resize(start + plain.size());
  const int size =
      LZ4_compress_default(plain.data(), block.data() + start, static_cast<int>(plain.size()),
                           static_cast<int>(plain.size()));
  block.resize(start + size);
  return size != 0;
}

}  // namespace

// Five degrees of use, each split four ways by how long ago that was.
uint8_t HeatOf(const cache::ItemInfo& info) {
  size_t use = 4;
  // A stub keeps a whole value for a few bytes.
  if (info.active || info.stub) {
    use = 0;
  } else if (info.segment == cache::Segment::kWarm) {
    use = 1;
  } else if (info.fetched) {
    use = 2;
  } else if (info.segment != cache::Segment::kCold) {
    use = 3;
  }
  size_t age = 0;
  for (const uint32_t seconds : {30, 300, 3600}) age += info.idle_seconds >= seconds ? 1 : 0;
  return 4 * use + age;
}

std::string EncodeDictionary(const cache::Dictionary& dictionary) {
  std::string block(dictionary.bytes());
  Seal(block);
  return block;
}

std::shared_ptr<const cache::Dictionary> DecodeDictionary(std::string_view block) {
  const std::optional<std::string_view> body = Unseal(block);
  return body ? cache::Dictionary::Parse(std::string(*body)) : nullptr;
}

void BlockBuilder::Add(std::string_view key, cache::ValueReader value, const cache::ItemInfo& info,
                       Time expiry, uint32_t chunk_size) {
  Append(key, value, nullptr, info, expiry, chunk_size);
}

void BlockBuilder::Add(std::string_view key, const cache::PackedValue& value,
                       const cache::ItemInfo& info, Time expiry, uint32_t chunk_size) {
  if (value.dictionary != nullptr &&
      std::ranges::find(dictionaries_, value.dictionary) == dictionaries_.end())
    dictionaries_.push_back(value.dictionary);
  Append(key, {nullptr, value.bytes, 0, value.bytes.size()}, &value, info, expiry, chunk_size);
}

void BlockBuilder::Add(const cache::ItemView& item, Time expiry) {
  if (const cache::PackedValue* packed = item.packed()) {
    return Add(item.key(), *packed, item.info(), expiry, item.chunk_size());
  }
  Add(item.key(), item.info().stub ? item.stub() : item.value(), item.info(), expiry,
      item.chunk_size());
}

void BlockBuilder::Append(std::string_view key, cache::ValueReader value,
                          const cache::PackedValue* packed, const cache::ItemInfo& info,
                          Time expiry, uint32_t chunk_size) {
  const size_t needed = size_ + kLongestItemPrefix + key.size() + value.left();
  if (needed > buffer_.size()) Grow(needed);
  const bool expires = expiry < kEndOfTime;
  char* out = buffer_.data() + size_;
  *out++ = static_cast<char>(key.size());
  *out++ = static_cast<char>(StateOf(info, expires));
  has_stubs_ |= info.stub;
  const Form form = info.stub                       ? kStub
                    : packed == nullptr             ? kPlain
                    : packed->dictionary == nullptr ? kPacked
                                                    : kPackedWithDictionary;
  *out++ = static_cast<char>(form);
  if (packed != nullptr) out = PutVarint(out, packed->size);
  if (form == kPackedWithDictionary) {
    for (size_t i = 0; i < kFixedSize; ++i)
      *out++ = static_cast<char>(packed->dictionary->id() >> (8 * i));
  }
  out = PutVarint(out, chunk_size / kChunkUnit);
  out = PutVarint(out, info.flags);
  out = PutVarint(out, info.cas);
  out = PutVarint(out, info.idle_seconds);
  if (expires) out = PutVarint(out, expiry.count());
  out = PutVarint(out, value.left());
  out += key.copy(out, key.size());
  size_ = value.CopyTo(out) - buffer_.data();
  ++items_;
}

void BlockBuilder::Grow(size_t needed) {
  std::optional<cache::Mapping> larger =
      cache::Mapping::Allocate(std::max({needed, 2 * buffer_.size(), kFirstBuffer}));
  SLAB_CHECK(larger.has_value());
  std::copy_n(buffer_.data(), size_, larger->data());
  std::swap(buffer_, *larger);
}

void BlockBuilder::Finish(std::string& block) {
  SLAB_CHECK(size_ <= kLargestBlock);
  const std::string_view plain(buffer_.data(), size_);
  block.reserve(1 + kLongestVarint + size_ + kFixedSize);
  block.assign(1, kVersion2 | kLz4);
  AppendVarint(block, size_);
  if (!AppendCompressed(block, plain)) {
    block[0] = kVersion2;
    block.append(plain);
  }
  Seal(block);
  size_ = items_ = 0;
  has_stubs_ = false;
  if (buffer_.size() > kLargestKeptBuffer) buffer_ = {};
}

bool BlockDecoder::Expand(bool compressed, ByteReader& reader, std::string_view& plain) {
  const size_t size = reader.Varint(largest_);
  plain = reader.rest();
  if (!reader.ok() || plain.size() > size) return false;
  if (!compressed) return plain.size() == size;
  if (size > plain.size() * kBestRatio) return false;
  buffer_.resize(size);
  const int expanded = LZ4_decompress_safe(plain.data(), buffer_.data(),
                                           static_cast<int>(plain.size()), static_cast<int>(size));
  plain = buffer_;
  return expanded == static_cast<int>(size);
}

absl::Status BlockDecoder::Decode(std::string_view block, std::vector<SavedItem>& items) {
  items.clear();
  const std::optional<std::string_view> body = Unseal(block);
  if (!body) return absl::DataLossError("wrong checksum");
  std::string_view plain;
  ByteReader outer(*body);
  const uint8_t bits = outer.Byte();
  if (bits > (kVersion2 | kLz4) || !Expand((bits & kLz4) != 0, outer, plain)) {
    return absl::DataLossError("it does not decompress");
  }
  for (ByteReader reader(plain); !reader.finished();) {
    if (!ReadItem(reader, (bits & kVersion2) != 0, items.emplace_back())) {
      items.clear();
      return absl::DataLossError("an item is malformed");
    }
  }
  return absl::OkStatus();
}

}  // namespace slabcached::snapshot
