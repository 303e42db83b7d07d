// The manifest, which says what a snapshot holds.

#ifndef SLABCACHED_SNAPSHOT_FORMAT_MANIFEST_H_
#define SLABCACHED_SNAPSHOT_FORMAT_MANIFEST_H_

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "snapshot/format/encoding.h"
#include "snapshot/format/timeline.h"

namespace slabcached::snapshot {

// Random, and kept for as long as the journal follows a tenant without a gap. A tenant that comes
// back under the same name has another.
using TenantId = uint64_t;
TenantId NewTenantId();

// Orders copies against changes. The journal takes the changes so far in rounds, which it counts
// across runs. A block has the last round that was taken before its items were read, so just the
// changes of later rounds can have put it out of date.
using Round = uint64_t;

// What a block holds.
enum class BlockKind : uint8_t { kItems, kDictionary };

struct BlockEntry {
  // For a block that was written behind; 0 for one of a save.
  uint64_t volume = 0;
  uint64_t number = 0;
  uint64_t checksum = 0;
  uint64_t bytes = 0;
  uint64_t items = 0;
  uint8_t heat = 0;  // 0 is the hottest.
  BlockKind kind = BlockKind::kItems;
  bool has_stubs = false;
  Round round = 0;
  Time written_at{};
};

struct TenantEntry {
  std::string name;
  TenantId id = 0;
  // When its server was last known to run, and whether the server then stopped in good order.
  Time alive_at{};
  bool clean_stop = false;
  Time pending_flush = kEndOfTime;
  uint64_t cas_ceiling = 0;
  uint64_t held_bytes = 0;
  // Blocks from before this round were left out for an earlier downtime, of this length.
  Round shelved_before = 0;
  Time shelved_for{};
  std::vector<uint32_t> learned_sizes{};
  // Hottest first.
  std::vector<BlockEntry> blocks{};

  uint64_t items() const;
  uint64_t bytes() const;
};

struct Manifest {
  uint32_t version = kFormatVersion;
  Time begun_at{};
  Stamp published_at;
  // The last before the publication.
  Round round = 0;
  // The snapshot uses no earlier one.
  uint64_t first_volume = 0;
  // Of the pool that the items were in; 0 if that is not known.
  uint64_t page_size = 0;
  std::vector<TenantEntry> tenants;
  // Journal records from while the save ran. They come before those in the store's journal.
  std::vector<BlockEntry> journal_blocks;

  uint64_t items() const;
  // Of the items' blocks.
  uint64_t bytes() const;
};

std::string EncodeManifest(const Manifest& manifest);
absl::StatusOr<Manifest> DecodeManifest(std::string_view bytes);

// The parts that journal records have too.
void AppendTime(std::string& out, Time time);
Time ReadTime(ByteReader& reader);
void AppendStamp(std::string& out, Stamp stamp);
Stamp ReadStamp(ByteReader& reader);
void AppendBlock(std::string& out, const BlockEntry& block);
BlockEntry ReadBlock(ByteReader& reader, uint32_t version);
void AppendTenants(std::string& out, std::span<const TenantEntry> tenants);
std::vector<TenantEntry> ReadTenants(ByteReader& reader, uint32_t version);

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_FORMAT_MANIFEST_H_
