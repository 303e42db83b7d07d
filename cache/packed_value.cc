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
constexpr size_t kBlockHeaderSize = 3;
constexpr uint32_t kLastCompressedBlock = 5;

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

bool PackedValue::UnpackTo(char* out) const {
  if (size < kSmallestPacked || size > kLargestPacked || bytes.size() >= size) return false;
  absl::FixedArray<char, 2048> frame(kFrameHeader.size() + kBlockHeaderSize + bytes.size());
  char* at = std::ranges::copy(kFrameHeader, frame.data()).out;
  const size_t block_header = bytes.size() << 3 | kLastCompressedBlock;
  for (size_t i = 0; i < kBlockHeaderSize; ++i) *at++ = static_cast<char>(block_header >> (8 * i));
  bytes.copy(at, bytes.size());
  return ZSTD_decompress_usingDDict(ThreadContext(), out, size, frame.data(), frame.size(),
                                    dictionary != nullptr ? dictionary->tables() : nullptr) == size;
}

}  // namespace slabcached::cache
