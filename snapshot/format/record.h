// A record of the journal: what changed in one round, and the blocks that were written behind.

#ifndef SLABCACHED_SNAPSHOT_FORMAT_RECORD_H_
#define SLABCACHED_SNAPSHOT_FORMAT_RECORD_H_

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "snapshot/format/manifest.h"

namespace slabcached::snapshot {

// How the journal names a key. It is seeded with the tenant's id, which no client can learn.
uint64_t JournalHash(TenantId tenant, std::string_view key);
// How it names one value of a key, given the key's JournalHash.
uint64_t ValueHash(uint64_t key_hash, uint64_t cas);

// What has happened to a whole tenant.
struct TenantEvent {
  TenantId tenant = 0;
  // Its blocks of earlier rounds are void.
  bool emptied = false;
  Time pending_flush = kEndOfTime;
};

struct Touch {
  uint64_t hash = 0;  // A ValueHash.
  Time expiry = kEndOfTime;
};

struct TenantBlock {
  TenantId tenant = 0;
  BlockEntry block;
};

// With its roster, the last record says all that a server needs before it takes requests.
struct JournalRecord {
  uint32_t version = kFormatVersion;
  Stamp stamp{};
  // Version 1 knows only the round 1.
  Round round = 1;
  bool clean_stop = false;
  // The tenants that are followed from now on, without blocks. All others are gone for good.
  std::optional<std::vector<TenantEntry>> roster{};
  // 1 more than the number of the last record with a roster; 0 if the manifest's tenants stand.
  uint64_t roster_record = 0;
  // A tenant that has none has no pending flush. In version 1 it keeps the one that it had.
  std::vector<TenantEvent> events{};
  // Copies of these keys from earlier rounds are void.
  std::vector<uint64_t> hashes{};
  // In order. They apply to copies from earlier rounds.
  std::vector<Touch> touches{};
  std::vector<TenantBlock> blocks{};
};

std::string EncodeJournalRecord(const JournalRecord& record);
absl::StatusOr<JournalRecord> DecodeJournalRecord(std::string_view bytes);

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_FORMAT_RECORD_H_
