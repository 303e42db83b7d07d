#include "cache/compression/compressor.h"

// For dictionaries that are not copied, and a trainer whose time and memory can be chosen.
#define ZDICT_STATIC_LINKING_ONLY
#define ZSTD_STATIC_LINKING_ONLY
#include <zdict.h>
#include <zstd.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <utility>

#include "base/check.h"

namespace slabcached::cache {

namespace {

constexpr int kLevel = 3;
constexpr size_t kMostBytesOfTables = size_t{2} << 20;

}  // namespace

bool LooksRandom(std::string_view value) {
  // From all over, since a header or an image may be only a part of it.
  constexpr size_t kPieces = 8;
  constexpr size_t kPieceSize = 32;
  const size_t step = std::max(value.size() / kPieces, kPieceSize);
  std::array<bool, 256> seen{};
  size_t looked_at = 0;
  for (size_t piece = 0; piece < kPieces && piece * step < value.size(); ++piece) {
    for (const char byte : value.substr(piece * step, kPieceSize)) {
      seen[static_cast<uint8_t>(byte)] = true;
      ++looked_at;
    }
  }
  const double expected = 256 * (1 - std::exp(-static_cast<double>(looked_at) / 256));
  return static_cast<double>(std::ranges::count(seen, true)) > expected * 0.85;
}

std::shared_ptr<const Dictionary> Train(const Samples& samples, size_t size) {
  if (samples.sizes.empty()) return nullptr;
  // The segments that it is made of are about a value long.
  const size_t mean = samples.bytes.size() / samples.sizes.size();
  ZDICT_fastCover_params_t parameters{};
  parameters.k = std::min(std::clamp<size_t>(mean, 128, 1536), size / 4);
  parameters.d = 8;
  parameters.f = 17;
  parameters.accel = 2;
  parameters.zParams.compressionLevel = kLevel;
  std::string bytes(size, '\0');
  const size_t made =
      ZDICT_trainFromBuffer_fastCover(bytes.data(), bytes.size(), samples.bytes.data(),
                                      samples.sizes.data(), samples.sizes.size(), parameters);
  if (ZDICT_isError(made) != 0) return nullptr;
  bytes.resize(made);
  return Dictionary::Parse(std::move(bytes));
}

void Compressor::Free::operator()(ZSTD_CCtx_s* context) const { ZSTD_freeCCtx(context); }
void Compressor::Free::operator()(ZSTD_CDict_s* tables) const { ZSTD_freeCDict(tables); }

Compressor::Compressor() = default;
Compressor::~Compressor() = default;

const ZSTD_CDict* Compressor::TablesFor(const std::shared_ptr<const Dictionary>& dictionary) {
  if (dictionary == nullptr) return nullptr;
  for (auto each = prepared_.rbegin(); each != prepared_.rend(); ++each) {
    if (each->dictionary.owner_before(dictionary) || dictionary.owner_before(each->dictionary))
      continue;
    std::rotate(each.base() - 1, each.base(), prepared_.end());
    return prepared_.back().tables.get();
  }
  Tidy();
  const std::string_view bytes = dictionary->bytes();
  std::unique_ptr<ZSTD_CDict, Free> tables(
      ZSTD_createCDict_byReference(bytes.data(), bytes.size(), kLevel));
  if (tables == nullptr) return nullptr;
  prepared_.push_back({dictionary, std::move(tables)});
  size_t total = 0;
  for (const Prepared& each : prepared_) total += ZSTD_sizeof_CDict(each.tables.get());
  while (total > kMostBytesOfTables && prepared_.size() > 1) {
    total -= ZSTD_sizeof_CDict(prepared_.front().tables.get());
    prepared_.erase(prepared_.begin());
  }
  return prepared_.back().tables.get();
}

std::optional<std::string_view> Compressor::Pack(
    std::string_view value, const std::shared_ptr<const Dictionary>& dictionary, size_t most) {
  if (context_ == nullptr) {
    context_.reset(ZSTD_createCCtx());
    SLAB_CHECK(context_ != nullptr);
    ZSTD_CCtx_setParameter(context_.get(), ZSTD_c_compressionLevel, kLevel);
    ZSTD_CCtx_setParameter(context_.get(), ZSTD_c_contentSizeFlag, 0);
    ZSTD_CCtx_setParameter(context_.get(), ZSTD_c_dictIDFlag, 0);
  }
  const ZSTD_CDict* const tables = TablesFor(dictionary);
  if (tables == nullptr && dictionary != nullptr) return std::nullopt;
  ZSTD_CCtx_reset(context_.get(), ZSTD_reset_session_only);
  if (ZSTD_isError(ZSTD_CCtx_refCDict(context_.get(), tables)) != 0) return std::nullopt;
  frame_.resize(std::max(frame_.size(), ZSTD_compressBound(value.size())));
  const size_t size =
      ZSTD_compress2(context_.get(), frame_.data(), frame_.size(), value.data(), value.size());
  if (ZSTD_isError(size) != 0) return std::nullopt;
  const std::optional<std::string_view> bytes = PackedValue::BytesOf({frame_.data(), size});
  return bytes && bytes->size() <= most ? bytes : std::nullopt;
}

void Compressor::Tidy() {
  std::erase_if(prepared_, [](const Prepared& each) { return each.dictionary.expired(); });
}

}  // namespace slabcached::cache
