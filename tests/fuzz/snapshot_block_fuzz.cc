// Feeds the decoders of blocks, manifests and journal records, under checksums that are right.

#include <cstdint>
#include <string>
#include <vector>

#include "base/check.h"
#include "snapshot/format/block.h"
#include "snapshot/format/encoding.h"
#include "snapshot/format/manifest.h"
#include "snapshot/format/record.h"

namespace slabcached::snapshot {
namespace {

std::string Sealed(std::string bytes) {
  Seal(bytes);
  return bytes;
}

std::string Encode(const std::vector<SavedItem>& items) {
  BlockBuilder builder;
  for (const SavedItem& item : items) {
    if (item.packed.size != 0) {
      builder.Add(item.key, item.packed, item.info, item.expiry, item.chunk_size);
      continue;
    }
    builder.Add(item.key, cache::ValueReader(nullptr, item.value, 0, item.value.size()), item.info,
                item.expiry, item.chunk_size);
  }
  std::string block;
  builder.Finish(block);
  return block;
}

// Whatever decodes must suit the cache, and survive another round trip.
void CheckBlock(const std::string& block) {
  BlockDecoder decoder;
  std::vector<SavedItem> items;
  if (!decoder.Decode(block, items).ok()) {
    SLAB_CHECK(items.empty());
    return;
  }
  for (const SavedItem& item : items) {
    SLAB_CHECK(!item.key.empty() && item.key.size() <= cache::kMaxKeySize);
    std::vector<char> plain(item.packed.size);
    item.packed.UnpackTo(plain.data());
  }
  const std::string again = Encode(items);
  SLAB_CHECK(decoder.Decode(again, items).ok());
  SLAB_CHECK(Encode(items) == again);
}

void CheckManifestAndRecord(const std::string& input) {
  if (const auto manifest = DecodeManifest(Sealed(input)); manifest.ok()) {
    const std::string again = EncodeManifest(*manifest);
    SLAB_CHECK(EncodeManifest(DecodeManifest(again).value()) == again);
  }
  if (const auto record = DecodeJournalRecord(Sealed(input)); record.ok()) {
    const std::string again = EncodeJournalRecord(*record);
    SLAB_CHECK(EncodeJournalRecord(DecodeJournalRecord(again).value()) == again);
  }
}

void Check(const std::string& input) {
  CheckBlock(input);
  CheckBlock(Sealed(input));
  // As the items of an uncompressed block, which random bytes would seldom reach.
  std::string plain(1, '\0');
  AppendText(plain, input);
  CheckBlock(Sealed(plain));
  plain[0] = '\2';
  CheckBlock(Sealed(plain));

  // As a dictionary, with what follows its magic number for a value too.
  const cache::PackedValue packed{DecodeDictionary(Sealed("\x37\xa4\x30\xec" + input)), input,
                                  4096};
  packed.UnpackTo(std::vector<char>(packed.size).data());

  CheckManifestAndRecord(input);
  std::string versioned;
  AppendVersion(versioned);
  CheckManifestAndRecord(versioned + input);
}

}  // namespace
}  // namespace slabcached::snapshot

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  slabcached::snapshot::Check(std::string(data, data + size));
  return 0;
}
