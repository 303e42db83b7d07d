#include "snapshot/format/manifest.h"

#include "base/random.h"

namespace slabcached::snapshot {
namespace {

// No entry of a list of blocks or tenants is shorter.
constexpr size_t kShortestEntry = kFixedSize + 2;

// The kind of a block of items that has stubs among them.
constexpr uint64_t kKindWithStubs = 2;

template <typename Entry, typename Measure>
uint64_t Sum(const std::vector<Entry>& entries, Measure measure) {
  uint64_t sum = 0;
  for (const Entry& entry : entries) sum += measure(entry);
  return sum;
}

void AppendBlocks(std::string& out, const std::vector<BlockEntry>& blocks) {
  AppendVarint(out, blocks.size());
  for (const BlockEntry& block : blocks) AppendBlock(out, block);
}

std::vector<BlockEntry> ReadBlocks(ByteReader& reader, uint32_t version) {
  std::vector<BlockEntry> blocks(reader.Count(kShortestEntry));
  for (BlockEntry& block : blocks) block = ReadBlock(reader, version);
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
  AppendVarint(out, tenant.shelved_before);
  AppendTime(out, tenant.shelved_for);
  AppendVarint(out, tenant.learned_sizes.size());
  for (const uint32_t size : tenant.learned_sizes) AppendVarint(out, size);
  AppendBlocks(out, tenant.blocks);
}

TenantEntry ReadTenant(ByteReader& reader, uint32_t version) {
  TenantEntry tenant;
  tenant.name = reader.Text();
  tenant.id = reader.Fixed();
  tenant.alive_at = ReadTime(reader);
  tenant.clean_stop = reader.Varint(1) == 1;
  tenant.pending_flush = ReadTime(reader);
  tenant.cas_ceiling = reader.Varint(INT64_MAX);
  tenant.held_bytes = reader.Varint();
  if (version > 1) {
    tenant.shelved_before = reader.Varint(INT64_MAX);
    tenant.shelved_for = ReadTime(reader);
  }
  tenant.learned_sizes.resize(reader.Count(1));
  for (uint32_t& size : tenant.learned_sizes) size = reader.Varint(UINT32_MAX);
  tenant.blocks = ReadBlocks(reader, version);
  return tenant;
}

}  // namespace

TenantId NewTenantId() { return base::RandomWord(); }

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

void AppendTime(std::string& out, Time time) {
  AppendVarint(out, std::clamp(time, Time(0), kEndOfTime).count());
}

Time ReadTime(ByteReader& reader) { return Time(reader.Varint(kEndOfTime.count())); }

void AppendStamp(std::string& out, Stamp stamp) {
  AppendTime(out, stamp.time);
  AppendTime(out, stamp.wall);
}

Stamp ReadStamp(ByteReader& reader) { return {ReadTime(reader), ReadTime(reader)}; }

void AppendBlock(std::string& out, const BlockEntry& block) {
  AppendVarint(out, block.number);
  AppendFixed(out, block.checksum);
  AppendVarint(out, block.bytes);
  AppendVarint(out, block.items);
  AppendVarint(out, block.heat);
  AppendVarint(out, block.has_stubs ? kKindWithStubs : static_cast<uint64_t>(block.kind));
  AppendVarint(out, block.volume);
  AppendVarint(out, block.round);
  AppendTime(out, block.written_at);
}

BlockEntry ReadBlock(ByteReader& reader, uint32_t version) {
  BlockEntry block;
  block.number = reader.Varint();
  block.checksum = reader.Fixed();
  block.bytes = reader.Varint(UINT32_MAX);
  block.items = reader.Varint(UINT32_MAX);
  block.heat = reader.Varint(UINT8_MAX);
  if (version == 1) return block;
  const uint64_t kind = reader.Varint(version >= kFormatVersionWithStubs
                                          ? kKindWithStubs
                                          : static_cast<uint64_t>(BlockKind::kDictionary));
  block.has_stubs = kind == kKindWithStubs;
  block.kind = block.has_stubs ? BlockKind::kItems : static_cast<BlockKind>(kind);
  block.volume = reader.Varint(INT64_MAX);
  block.round = reader.Varint(INT64_MAX);
  block.written_at = ReadTime(reader);
  return block;
}

void AppendTenants(std::string& out, std::span<const TenantEntry> tenants) {
  AppendVarint(out, tenants.size());
  for (const TenantEntry& tenant : tenants) AppendTenant(out, tenant);
}

std::vector<TenantEntry> ReadTenants(ByteReader& reader, uint32_t version) {
  std::vector<TenantEntry> tenants(reader.Count(kShortestEntry));
  for (TenantEntry& tenant : tenants) tenant = ReadTenant(reader, version);
  return tenants;
}

std::string EncodeManifest(const Manifest& manifest) {
  std::string out;
  AppendVersion(out, std::ranges::any_of(manifest.tenants, [](const TenantEntry& tenant) {
                  return std::ranges::any_of(tenant.blocks, &BlockEntry::has_stubs);
                }));
  AppendTime(out, manifest.begun_at);
  AppendStamp(out, manifest.published_at);
  AppendVarint(out, manifest.round);
  AppendVarint(out, manifest.first_volume);
  AppendVarint(out, manifest.page_size);
  AppendTenants(out, manifest.tenants);
  AppendBlocks(out, manifest.journal_blocks);
  Seal(out);
  return out;
}

absl::StatusOr<Manifest> DecodeManifest(std::string_view bytes) {
  const std::optional<std::string_view> body = Unseal(bytes);
  if (!body) return absl::DataLossError("wrong checksum");
  ByteReader reader(*body);
  Manifest manifest;
  const absl::StatusOr<uint32_t> version = ReadVersion(reader);
  if (!version.ok()) return version.status();
  manifest.version = *version;
  manifest.begun_at = ReadTime(reader);
  manifest.published_at = ReadStamp(reader);
  if (*version > 1) {
    manifest.round = reader.Varint(INT64_MAX);
    manifest.first_volume = reader.Varint(INT64_MAX);
    manifest.page_size = reader.Varint();
  }
  manifest.tenants = ReadTenants(reader, *version);
  manifest.journal_blocks = ReadBlocks(reader, *version);
  if (!reader.finished()) return absl::DataLossError("it is malformed");
  if (*version > 1) return manifest;
  for (TenantEntry& tenant : manifest.tenants) {
    for (BlockEntry& block : tenant.blocks) block.written_at = manifest.begun_at;
  }
  return manifest;
}

}  // namespace slabcached::snapshot
