#include "server/ctl/snapshot_output.h"

#include <nlohmann/json.hpp>
#include <vector>

#include "absl/strings/str_format.h"
#include "base/table.h"
#include "server/stream_log.h"
#include "snapshot/describe.h"

namespace slabcached::ctl {
namespace {

using JsonValue = nlohmann::json;
using server::EscapeControls;
using snapshot::DescribeBytes;
using snapshot::DescribeDuration;
using std::to_string;

std::string InspectionTable(const snapshot::Listing& listing) {
  std::vector<base::Row> rows = {
      {"TENANT", "ITEMS", "ON DISK", "IN MEMORY", "STOP", "DOWN FOR", "FLUSH"}};
  for (const snapshot::TenantListing& tenant : listing.tenants) {
    std::string flush = tenant.emptied ? "emptied" : "-";
    if (tenant.flush_in) flush = "in " + DescribeDuration(*tenant.flush_in);
    rows.push_back({EscapeControls(tenant.name), to_string(tenant.saved_items),
                    DescribeBytes(tenant.bytes), DescribeBytes(tenant.held_bytes),
                    tenant.clean_stop ? "clean" : "crash", DescribeDuration(tenant.downtime),
                    flush});
  }
  return base::Table("lrrrrrr", rows);
}

std::string CountsTable(const snapshot::Listing& listing, const char* good) {
  std::vector<base::Row> rows = {{"TENANT", "ITEMS", good, "EXPIRED", "CHANGED", "DAMAGED"}};
  for (const snapshot::TenantListing& tenant : listing.tenants) {
    const snapshot::ItemCounts& items = tenant.items;
    rows.push_back({EscapeControls(tenant.name), to_string(tenant.saved_items),
                    to_string(items.restored), to_string(items.expired), to_string(items.changed),
                    to_string(items.damaged)});
  }
  return base::Table("lrrrrr", rows);
}

double Seconds(std::chrono::milliseconds time) {
  return std::chrono::duration<double>(time).count();
}

JsonValue TenantAsJson(const snapshot::TenantListing& tenant, ListingKind kind) {
  JsonValue json;
  json["name"] = tenant.name;
  json["items"] = tenant.saved_items;
  json["bytes"] = tenant.bytes;
  json["memory_bytes"] = tenant.held_bytes;
  json["clean_stop"] = tenant.clean_stop;
  json["emptied"] = tenant.emptied;
  json["downtime_seconds"] = Seconds(tenant.downtime);
  json["flush_in_seconds"] = tenant.flush_in ? JsonValue(Seconds(*tenant.flush_in)) : JsonValue();
  if (kind == ListingKind::kInspected) return json;
  json["good_items"] = tenant.items.restored;
  json["expired_items"] = tenant.items.expired;
  json["changed_items"] = tenant.items.changed;
  json["damaged_items"] = tenant.items.damaged;
  json["damaged_blocks"] = tenant.items.damaged_blocks;
  return json;
}

std::string Dump(const JsonValue& json) {
  return json.dump(2, ' ', /*ensure_ascii=*/true, JsonValue::error_handler_t::replace) + '\n';
}

}  // namespace

std::string ListingAsText(const snapshot::Listing& listing, ListingKind kind) {
  if (kind == ListingKind::kCopied) return CountsTable(listing, "COPIED");
  std::string text =
      absl::StrFormat("Format %d, %s store, saved %s ago. Journal: %d changed keys, %s.\n\n",
                      listing.format_version, listing.store_name, DescribeDuration(listing.age),
                      listing.changed_keys, DescribeBytes(listing.journal_bytes));
  if (kind == ListingKind::kInspected) return text + InspectionTable(listing);
  text += CountsTable(listing, "GOOD");
  if (listing.damage.empty()) return text + "\nNo damage found.\n";
  return text +
         absl::StrFormat("\nDamaged blocks: %d. A restore skips them.\n", listing.damage.size());
}

std::string ListingAsJson(const snapshot::Listing& listing, ListingKind kind) {
  JsonValue json;
  json["format_version"] = listing.format_version;
  json["store"] = listing.store_name;
  json["age_seconds"] = Seconds(listing.age);
  json["journal_bytes"] = listing.journal_bytes;
  json["changed_keys"] = listing.changed_keys;
  json["tenants"] = JsonValue::array();
  for (const auto& tenant : listing.tenants) json["tenants"].push_back(TenantAsJson(tenant, kind));
  if (kind != ListingKind::kInspected) json["damage"] = listing.damage;
  return Dump(json);
}

std::string ErrorAsJson(const std::string& message) { return Dump({{"error", message}}); }

}  // namespace slabcached::ctl
