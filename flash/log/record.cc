#include "flash/log/record.h"

#include <xxhash.h>
#include <zstd.h>

#include <array>
#include <cstring>
#include <memory>

namespace slabcached::flash {
namespace {

// It runs on a worker, so speed counts for more than size.
constexpr int kLevel = 1;

uint32_t TagOf(uint64_t salt) { return salt >> 32; }

}  // namespace

uint64_t SaltOf(uint64_t owner, uint64_t serial, uint64_t offset) {
  const std::array<uint64_t, 2> position = {serial, offset};
  return XXH3_64bits_withSeed(position.data(), sizeof(position), owner);
}

Record::Record(std::string_view key, uint64_t cas, size_t value_size, std::string_view payload,
               bool doubtful)
    : header_{.checksum = 0,
              .tag = 0,
              .value_size = static_cast<uint32_t>(value_size),
              .cas = cas,
              .payload_size = static_cast<uint32_t>(payload.size()),
              .key_size = static_cast<uint16_t>(key.size()),
              .doubtful = doubtful},
      key_(key),
      payload_(payload) {
  const uint64_t seed =
      XXH3_64bits_withSeed(key.data(), key.size(), XXH3_64bits(&header_, sizeof(header_)));
  header_.checksum = XXH3_64bits(payload.data(), payload.size()) ^ seed;
}

std::optional<size_t> Record::SizeAt(std::string_view bytes, uint64_t salt) {
  Header header{};
  if (bytes.size() < sizeof(header)) return std::nullopt;
  std::memcpy(&header, bytes.data(), sizeof(header));
  if (header.tag != TagOf(salt)) return std::nullopt;
  return kHeaderSize + header.key_size + header.payload_size;
}

std::optional<Record> Record::Decode(std::string_view bytes, uint64_t salt) {
  const std::optional<size_t> size = SizeAt(bytes, salt);
  if (!size || *size > bytes.size()) return std::nullopt;
  Header header{};
  std::memcpy(&header, bytes.data(), sizeof(header));
  const Record record(bytes.substr(kHeaderSize, header.key_size), header.cas, header.value_size,
                      bytes.substr(kHeaderSize + header.key_size, header.payload_size),
                      header.doubtful != 0);
  if ((record.header_.checksum ^ salt) != header.checksum) return std::nullopt;
  return record;
}

void Record::EncodeTo(char* out, uint64_t salt) const {
  Header header = header_;
  header.checksum ^= salt;
  header.tag = TagOf(salt);
  std::memcpy(out, &header, sizeof(header));
  out += sizeof(header);
  out += key_.copy(out, key_.size());
  payload_.copy(out, payload_.size());
}

// The contexts are scratch space, which carries nothing from one use to the next.
std::optional<std::string> Pack(std::string_view value) {
  thread_local const std::unique_ptr<ZSTD_CCtx, decltype(&ZSTD_freeCCtx)> context(ZSTD_createCCtx(),
                                                                                  ZSTD_freeCCtx);
  if (context == nullptr) return std::nullopt;
  std::string frame(value.size() - value.size() / 8 - 1, '\0');
  const size_t size = ZSTD_compressCCtx(context.get(), frame.data(), frame.size(), value.data(),
                                        value.size(), kLevel);
  if (ZSTD_isError(size) != 0) return std::nullopt;
  frame.resize(size);
  return frame;
}

bool Unpack(const Record& record, char* out) {
  thread_local const std::unique_ptr<ZSTD_DCtx, decltype(&ZSTD_freeDCtx)> context(ZSTD_createDCtx(),
                                                                                  ZSTD_freeDCtx);
  return context != nullptr &&
         ZSTD_decompressDCtx(context.get(), out, record.value_size(), record.payload().data(),
                             record.payload().size()) == record.value_size();
}

}  // namespace slabcached::flash
