// The manifest, which says what a snapshot holds, and the records of its journal.

#ifndef SLABCACHED_SNAPSHOT_FORMAT_MANIFEST_H_
#define SLABCACHED_SNAPSHOT_FORMAT_MANIFEST_H_

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "snapshot/format/timeline.h"

namespace slabcached::snapshot {

// Random, and kept for as long as the journal follows a tenant without a gap. A tenant that comes
// back under the same name has another.
using TenantId = uint64_t;
TenantId NewTenantId();

// How the journal names a key. It is seeded with the tenant's id, which no client can learn.
uint64_t JournalHash(TenantId tenant, std::string_view key);

struct BlockEntry {
  uint64_t number = 0;
  uint64_t checksum = 0;
  uint64_t bytes = 0;
  uint64_t items = 0;
  uint8_t heat = 0;  // 0 is the hottest.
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
  std::vector<uint32_t> learned_sizes{};
  // Hottest first.
  std::vector<BlockEntry> blocks{};

  uint64_t items() const;
  uint64_t bytes() const;
};

struct Manifest {
  Time begun_at{};
  Stamp published_at;
  std::vector<TenantEntry> tenants;
  // Journal records from while the save ran. They come before those in the store's journal.
  std::vector<BlockEntry> journal_blocks;

  uint64_t items() const;
  // Of the items' blocks.
  uint64_t bytes() const;
};

// What has happened to a whole tenant.
struct TenantEvent {
  TenantId tenant = 0;
  // None of its saved items may be restored.
  bool emptied = false;
  // Replaces the one before.
  Time pending_flush = kEndOfTime;
};

struct JournalRecord {
  Stamp stamp;
  std::vector<TenantEvent> events;
  std::vector<uint64_t> hashes;
};

std::string EncodeManifest(const Manifest& manifest);
absl::StatusOr<Manifest> DecodeManifest(std::string_view bytes);

void EncodeJournalRecord(Stamp stamp, std::span<const TenantEvent> events,
                         std::span<const uint64_t> hashes, std::string& out);
absl::StatusOr<JournalRecord> DecodeJournalRecord(std::string_view bytes);

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_FORMAT_MANIFEST_H_
