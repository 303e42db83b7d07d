#include "snapshot/live/legacy.h"

#include "snapshot/format/encoding.h"

namespace slabcached::snapshot {

std::string EncodeLegacy(const Legacy& legacy) {
  std::string out;
  AppendVersion(out);
  AppendTenants(out, legacy.tenants);
  AppendVarint(out, legacy.with_orphans.size());
  for (const TenantId id : legacy.with_orphans) AppendFixed(out, id);
  for (const bool flag : {legacy.has_snapshot, legacy.changed, legacy.unpublished}) {
    AppendVarint(out, flag ? 1 : 0);
  }
  for (const uint64_t number :
       {legacy.cas_floor, legacy.added.journal_bytes, legacy.added.behind_items,
        legacy.added.behind_bytes, legacy.records, legacy.blocks}) {
    AppendVarint(out, number);
  }
  return out;
}

std::optional<Legacy> DecodeLegacy(std::string_view bytes) {
  ByteReader reader(bytes);
  const absl::StatusOr<uint32_t> version = ReadVersion(reader);
  if (!version.ok()) return std::nullopt;
  Legacy legacy;
  legacy.tenants = ReadTenants(reader, *version);
  for (size_t left = reader.Count(kFixedSize); left > 0; --left) {
    legacy.with_orphans.insert(reader.Fixed());
  }
  for (bool* flag : {&legacy.has_snapshot, &legacy.changed, &legacy.unpublished}) {
    *flag = reader.Varint() != 0;
  }
  for (uint64_t* number :
       {&legacy.cas_floor, &legacy.added.journal_bytes, &legacy.added.behind_items,
        &legacy.added.behind_bytes, &legacy.records, &legacy.blocks}) {
    *number = reader.Varint();
  }
  return reader.ok() ? std::optional(legacy) : std::nullopt;
}

}  // namespace slabcached::snapshot
