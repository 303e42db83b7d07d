#include "snapshot/format/record.h"

// It is on the path of requests.
#define XXH_INLINE_ALL
#include <xxhash.h>

#include <algorithm>

namespace slabcached::snapshot {
namespace {

// Touches give their expiry from the stamp, which is short: 0 for never, and 1 for one that has
// passed.
void AppendTouch(std::string& out, const Touch& touch, Time now) {
  AppendFixed(out, touch.hash);
  const Time left = std::max(touch.expiry - now, Time(0));
  AppendVarint(out, touch.expiry >= kEndOfTime ? 0 : left.count() + 1);
}

Touch ReadTouch(ByteReader& reader, Time now) {
  const uint64_t hash = reader.Fixed();
  const Time left = ReadTime(reader);
  return {hash, left == Time(0) ? kEndOfTime : std::min(now + left - Time(1), kEndOfTime)};
}

}  // namespace

uint64_t JournalHash(TenantId tenant, std::string_view key) {
  return XXH3_64bits_withSeed(key.data(), key.size(), tenant);
}

uint64_t ValueHash(uint64_t key_hash, uint64_t cas) {
  char bytes[kFixedSize];
  for (size_t i = 0; i < kFixedSize; ++i) bytes[i] = static_cast<char>(cas >> (8 * i));
  return XXH3_64bits_withSeed(bytes, sizeof(bytes), key_hash);
}

std::string EncodeJournalRecord(const JournalRecord& record) {
  std::string out;
  AppendVersion(out, std::ranges::any_of(record.blocks, [](const TenantBlock& each) {
                  return each.block.has_stubs;
                }));
  AppendStamp(out, record.stamp);
  AppendVarint(out, record.events.size());
  for (const TenantEvent& event : record.events) {
    AppendFixed(out, event.tenant);
    AppendVarint(out, event.emptied ? 1 : 0);
    AppendTime(out, event.pending_flush);
  }
  AppendVarint(out, record.hashes.size());
  AppendFixedArray(out, record.hashes);
  AppendVarint(out, record.round);
  AppendVarint(out, record.clean_stop ? 1 : 0);
  AppendVarint(out, record.roster_record);
  AppendVarint(out, record.roster ? 1 : 0);
  if (record.roster) AppendTenants(out, *record.roster);
  AppendVarint(out, record.touches.size());
  for (const Touch& touch : record.touches) AppendTouch(out, touch, record.stamp.time);
  AppendVarint(out, record.blocks.size());
  for (const auto& [tenant, block] : record.blocks) {
    AppendFixed(out, tenant);
    AppendBlock(out, block);
  }
  Seal(out);
  return out;
}

absl::StatusOr<JournalRecord> DecodeJournalRecord(std::string_view bytes) {
  const std::optional<std::string_view> body = Unseal(bytes);
  if (!body) return absl::DataLossError("a record has a wrong checksum");
  ByteReader reader(*body);
  JournalRecord record;
  const absl::StatusOr<uint32_t> version = ReadVersion(reader);
  if (!version.ok()) return version.status();
  record.version = *version;
  record.stamp = ReadStamp(reader);
  record.events.resize(reader.Count(kFixedSize + 2));
  for (TenantEvent& event : record.events) {
    event = {reader.Fixed(), reader.Varint(1) == 1, ReadTime(reader)};
  }
  record.hashes.resize(reader.Count(kFixedSize));
  for (uint64_t& hash : record.hashes) hash = reader.Fixed();
  if (*version > 1) {
    record.round = reader.Varint(INT64_MAX);
    record.clean_stop = reader.Varint(1) == 1;
    record.roster_record = reader.Varint();
    if (reader.Varint(1) == 1) record.roster = ReadTenants(reader, *version);
    record.touches.resize(reader.Count(kFixedSize + 1));
    for (Touch& touch : record.touches) touch = ReadTouch(reader, record.stamp.time);
    record.blocks.resize(reader.Count(2 * kFixedSize));
    for (TenantBlock& each : record.blocks) each = {reader.Fixed(), ReadBlock(reader, *version)};
  }
  if (!reader.finished()) return absl::DataLossError("a record is malformed");
  return record;
}

}  // namespace slabcached::snapshot
