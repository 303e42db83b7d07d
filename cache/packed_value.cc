#include "cache/packed_value.h"

// For dictionaries that are not copied.
#define ZSTD_STATIC_LINKING_ONLY
#include <xxhash.h>
#include <zstd.h>

#include <algorithm>
#include <array>
#include <utility>

#include "absl/container/fixed_array.h"
#include "base/check.h"

namespace slabcached::cache {

namespace {

// The magic number, no optional field, and a window of 1 MiB.
constexpr std::string_view kFrameHeader("\x28\xb5\x2f\xfd\x00\x50", 6);
constexpr size_t kOptionalFieldsAt = 4;
constexpr size_t kHeadersSize = kFrameHeader.size() + 3;

// Of a frame's last block, which is compressed.
std::array<char, 3> BlockHeader(size_t size) {
  const size_t header = size << 3 | 5;
  return {static_cast<char>(header), static_cast<char>(header >> 8),
          static_cast<char>(header >> 16)};
}

// Scratch space of 100 kB, which carries nothing from one use to the next.
ZSTD_DCtx* ThreadContext() {
  thread_local const std::unique_ptr<ZSTD_DCtx, decltype(&ZSTD_freeDCtx)> context(ZSTD_createDCtx(),
                                                                                  ZSTD_freeDCtx);
  SLAB_CHECK(context != nullptr);
  return context.get();
}

}  // namespace

Dictionary::Dictionary(std::string bytes)
    : bytes_(std::move(bytes)),
      id_(XXH3_64bits(bytes_.data(), bytes_.size())),
      tables_(ZSTD_createDDict_byReference(bytes_.data(), bytes_.size())) {}

Dictionary::~Dictionary() { ZSTD_freeDDict(tables_); }

std::shared_ptr<const Dictionary> Dictionary::Parse(std::string bytes) {
  if (bytes.size() > kLargest || ZSTD_getDictID_fromDict(bytes.data(), bytes.size()) == 0)
    return nullptr;
  bytes.shrink_to_fit();
  const std::shared_ptr<const Dictionary> dictionary(new Dictionary(std::move(bytes)));
  return dictionary->tables_ != nullptr ? dictionary : nullptr;
}

size_t Dictionary::footprint() const { return FootprintFor(bytes_.size()); }

size_t Dictionary::FootprintFor(size_t bytes) {
  return bytes + ZSTD_estimateDDictSize(bytes, ZSTD_dlm_byRef);
}

std::optional<std::string_view> PackedValue::BytesOf(std::string_view frame) {
  if (frame.size() <= kHeadersSize || frame[kOptionalFieldsAt] != 0) return std::nullopt;
  const std::string_view block = frame.substr(kHeadersSize);
  const std::array<char, 3> header = BlockHeader(block.size());
  if (!frame.substr(kFrameHeader.size()).starts_with({header.data(), header.size()}))
    return std::nullopt;
  return block;
}

bool PackedValue::UnpackTo(char* out) const {
  if (size < kSmallestPacked || size > kLargestPacked || bytes.size() >= size) return false;
  absl::FixedArray<char, 2048> frame(kHeadersSize + bytes.size());
  char* at = std::ranges::copy(kFrameHeader, frame.data()).out;
  at = std::ranges::copy(BlockHeader(bytes.size()), at).out;
  bytes.copy(at, bytes.size());
  return ZSTD_decompress_usingDDict(ThreadContext(), out, size, frame.data(), frame.size(),
                                    dictionary != nullptr ? dictionary->tables() : nullptr) == size;
}

}  // namespace slabcached::cache
