#include "snapshot/format/encoding.h"

#include <xxhash.h>

#include <bit>
#include <cstring>

#include "absl/strings/str_format.h"

namespace slabcached::snapshot {

namespace {

constexpr bool kLittleEndian = std::endian::native == std::endian::little;
// Version 1 opens with a varint instead, and would never pad one like this.
constexpr std::string_view kVersionMark("\x80\0", 2);

absl::Status CheckVersion(uint64_t version) {
  if (version <= kFormatVersionWithStubs) return absl::OkStatus();
  return absl::FailedPreconditionError(
      absl::StrFormat("it has format version %d, and this slabcached reads only up to %d", version,
                      kFormatVersionWithStubs));
}

}  // namespace

void AppendVarint(std::string& out, uint64_t value) {
  char bytes[kLongestVarint];
  out.append(bytes, PutVarint(bytes, value));
}

void AppendFixed(std::string& out, uint64_t value) {
  for (size_t i = 0; i < kFixedSize; ++i) out.push_back(static_cast<char>(value >> (8 * i)));
}

void AppendFixedArray(std::string& out, std::span<const uint64_t> values) {
  if constexpr (kLittleEndian) {
    out.append(reinterpret_cast<const char*>(values.data()), values.size_bytes());
  } else {
    for (const uint64_t value : values) AppendFixed(out, value);
  }
}

void AppendText(std::string& out, std::string_view text) {
  AppendVarint(out, text.size());
  out.append(text);
}

uint64_t ByteReader::Fixed() {
  const std::string_view bytes = Bytes(kFixedSize);
  uint64_t value = 0;
  if (ok_) std::memcpy(&value, bytes.data(), kFixedSize);
  return kLittleEndian ? value : __builtin_bswap64(value);
}

void AppendVersion(std::string& out, bool has_stubs) {
  out.append(kVersionMark);
  AppendVarint(out, has_stubs ? kFormatVersionWithStubs : kFormatVersion);
}

absl::StatusOr<uint32_t> ReadVersion(ByteReader& reader) {
  if (!reader.rest().starts_with(kVersionMark)) return 1;
  reader.Bytes(kVersionMark.size());
  const uint64_t version = reader.Varint();
  if (absl::Status known = CheckVersion(version); !known.ok()) return known;
  if (version < 2) return absl::DataLossError("its version is malformed");
  return static_cast<uint32_t>(version);
}

uint64_t Checksum(std::string_view bytes) { return XXH3_64bits(bytes.data(), bytes.size()); }

void Seal(std::string& bytes) { AppendFixed(bytes, Checksum(bytes)); }

uint64_t SealOf(std::string_view sealed) {
  if (sealed.size() < kFixedSize) return 0;
  return ByteReader(sealed.substr(sealed.size() - kFixedSize)).Fixed();
}

std::optional<std::string_view> Unseal(std::string_view sealed) {
  if (sealed.size() < kFixedSize) return std::nullopt;
  const std::string_view body = sealed.substr(0, sealed.size() - kFixedSize);
  if (Checksum(body) != SealOf(sealed)) return std::nullopt;
  return body;
}

std::string EncodeHeader(std::string_view magic, std::span<const uint64_t> fields,
                         uint64_t version) {
  std::string header(magic);
  AppendFixed(header, version);
  // Sealed on its own, so that every version can tell a newer format from a flipped bit.
  Seal(header);
  AppendFixedArray(header, fields);
  Seal(header);
  return header;
}

absl::Status DecodeHeader(std::string_view bytes, std::string_view magic,
                          std::span<uint64_t> fields) {
  absl::Status damaged = absl::DataLossError("the header is damaged or cut short");
  ByteReader reader(bytes);
  const bool ours = reader.Bytes(magic.size()) == magic;
  const uint64_t version = reader.Fixed();
  reader.Fixed();
  if (!ours || !reader.ok() || !Unseal(bytes.substr(0, 3 * kFixedSize))) return damaged;
  if (absl::Status known = CheckVersion(version); !known.ok()) return known;
  for (uint64_t& field : fields) field = reader.Fixed();
  reader.Fixed();
  if (!reader.ok() || !Unseal(bytes.substr(0, HeaderSize(fields.size())))) return damaged;
  return absl::OkStatus();
}

}  // namespace slabcached::snapshot
