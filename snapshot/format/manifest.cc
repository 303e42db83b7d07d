#include "snapshot/format/manifest.h"

// It is on the path of every write.
#define XXH_INLINE_ALL
#include <xxhash.h>

#include <random>

#include "snapshot/format/encoding.h"

namespace slabcached::snapshot {
namespace {

// No entry of a list of blocks, tenants or events is shorter.
constexpr size_t kShortestEntry = kFixedSize + 2;

template <typename Entry, typename Measure>
uint64_t Sum(const std::vector<Entry>& entries, Measure measure) {
  uint64_t sum = 0;
  for (const Entry& entry : entries) sum += measure(entry);
  return sum;
}

void AppendTime(std::string& out, Time time) {
  AppendVarint(out, std::clamp(time, Time(0), kEndOfTime).count());
}

Time ReadTime(ByteReader& reader) { return Time(reader.Varint(kEndOfTime.count())); }

void AppendStamp(std::string& out, Stamp stamp) {
  AppendTime(out, stamp.time);
  AppendTime(out, stamp.wall);
}

Stamp ReadStamp(ByteReader& reader) { return {ReadTime(reader), ReadTime(reader)}; }

void AppendBlocks(std::string& out, const std::vector<BlockEntry>& blocks) {
  AppendVarint(out, blocks.size());
  for (const BlockEntry& block : blocks) {
    AppendVarint(out, block.number);
    AppendFixed(out, block.checksum);
    AppendVarint(out, block.bytes);
    AppendVarint(out, block.items);
    AppendVarint(out, block.heat);
  }
}

std::vector<BlockEntry> ReadBlocks(ByteReader& reader) {
  std::vector<BlockEntry> blocks(reader.Count(kShortestEntry));
  for (BlockEntry& block : blocks) {
    block.number = reader.Varint();
    block.checksum = reader.Fixed();
    block.bytes = reader.Varint(UINT32_MAX);
    block.items = reader.Varint(UINT32_MAX);
    block.heat = reader.Varint(UINT8_MAX);
  }
  return blocks;
}

void AppendTenant(std::string& out, const TenantEntry& tenant) {
  AppendText(out, tenant.name);
  AppendFixed(out, tenant.id);
  AppendTime(out, tenant.alive_at);
  AppendVarint(out, tenant.clean_stop ? 1 : 0);
  AppendTime(out, tenant.pending_flush);
  AppendVarint(out, tenant.cas_ceiling);
  AppendVarint(out, tenant.held_bytes);
  AppendVarint(out, tenant.learned_sizes.size());
  for (const uint32_t size : tenant.learned_sizes) AppendVarint(out, size);
  AppendBlocks(out, tenant.blocks);
}

TenantEntry ReadTenant(ByteReader& reader) {
  TenantEntry tenant;
  tenant.name = reader.Text();
  tenant.id = reader.Fixed();
  tenant.alive_at = ReadTime(reader);
  tenant.clean_stop = reader.Varint(1) == 1;
  tenant.pending_flush = ReadTime(reader);
  tenant.cas_ceiling = reader.Varint(INT64_MAX);
  tenant.held_bytes = reader.Varint();
  tenant.learned_sizes.resize(reader.Count(1));
  for (uint32_t& size : tenant.learned_sizes) size = reader.Varint(UINT32_MAX);
  tenant.blocks = ReadBlocks(reader);
  return tenant;
}

}  // namespace

TenantId NewTenantId() {
  std::random_device source;
  return std::uniform_int_distribution<TenantId>()(source);
}

uint64_t JournalHash(TenantId tenant, std::string_view key) {
  return XXH3_64bits_withSeed(key.data(), key.size(), tenant);
}

uint64_t TenantEntry::items() const {
  return Sum(blocks, [](const BlockEntry& block) { return block.items; });
}

uint64_t TenantEntry::bytes() const {
  return Sum(blocks, [](const BlockEntry& block) { return block.bytes; });
}

uint64_t Manifest::items() const {
  return Sum(tenants, [](const TenantEntry& tenant) { return tenant.items(); });
}

uint64_t Manifest::bytes() const {
  return Sum(tenants, [](const TenantEntry& tenant) { return tenant.bytes(); });
}

std::string EncodeManifest(const Manifest& manifest) {
  std::string out;
  AppendTime(out, manifest.begun_at);
  AppendStamp(out, manifest.published_at);
  AppendVarint(out, manifest.tenants.size());
  for (const TenantEntry& tenant : manifest.tenants) AppendTenant(out, tenant);
  AppendBlocks(out, manifest.journal_blocks);
  Seal(out);
  return out;
}

absl::StatusOr<Manifest> DecodeManifest(std::string_view bytes) {
  const std::optional<std::string_view> body = Unseal(bytes);
  if (!body) return absl::DataLossError("wrong checksum");
  ByteReader reader(*body);
  Manifest manifest;
  manifest.begun_at = ReadTime(reader);
  manifest.published_at = ReadStamp(reader);
  manifest.tenants.resize(reader.Count(kShortestEntry));
  for (TenantEntry& tenant : manifest.tenants) tenant = ReadTenant(reader);
  manifest.journal_blocks = ReadBlocks(reader);
  if (!reader.finished()) return absl::DataLossError("it is malformed");
  return manifest;
}

void EncodeJournalRecord(Stamp stamp, std::span<const TenantEvent> events,
                         std::span<const uint64_t> hashes, std::string& out) {
  out.clear();
  AppendStamp(out, stamp);
  AppendVarint(out, events.size());
  for (const TenantEvent& event : events) {
    AppendFixed(out, event.tenant);
    AppendVarint(out, event.emptied ? 1 : 0);
    AppendTime(out, event.pending_flush);
  }
  AppendVarint(out, hashes.size());
  out.reserve(out.size() + hashes.size_bytes() + kFixedSize);
  AppendFixedArray(out, hashes);
  Seal(out);
}

absl::StatusOr<JournalRecord> DecodeJournalRecord(std::string_view bytes) {
  const std::optional<std::string_view> body = Unseal(bytes);
  if (!body) return absl::DataLossError("a record has a wrong checksum");
  ByteReader reader(*body);
  JournalRecord record;
  record.stamp = ReadStamp(reader);
  record.events.resize(reader.Count(kShortestEntry));
  for (TenantEvent& event : record.events) {
    event = {reader.Fixed(), reader.Varint(1) == 1, ReadTime(reader)};
  }
  record.hashes.resize(reader.Count(kFixedSize));
  for (uint64_t& hash : record.hashes) hash = reader.Fixed();
  if (!reader.finished()) return absl::DataLossError("a record is malformed");
  return record;
}

}  // namespace slabcached::snapshot
