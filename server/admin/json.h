// The API's documents, as docs/admin-api.md lists them. Only json.cc knows the JSON library.

#ifndef SLABCACHED_SERVER_ADMIN_JSON_H_
#define SLABCACHED_SERVER_ADMIN_JSON_H_

#include <cstdint>
#include <span>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "server/admin/http.h"
#include "server/admin/survey.h"

namespace slabcached::admin {

Response ErrorResponse(int status, std::string_view message);

std::string HealthJson();
std::string ReadinessJson(const ServerSurvey& server);
// For a server that serves, but is not as warm as was asked.
std::string NotWarmJson(double share);
std::string WarmingsJson(const peer::Warmer::Report& warmings);
std::string StatusJson(const ServerSurvey& server);
std::string TenantsJson(const ServerSurvey& server, std::span<const TenantSurvey> tenants);
// With its classes and its settings.
std::string TenantJson(const TenantSurvey& tenant);
std::string SlabsJson(std::span<const TenantSurvey> tenants);
std::string MovesJson(std::span<const tenants::PageMove> moves);
std::string SnapshotJson(const ServerSurvey& server);
std::string SaveRequestJson(uint64_t ticket);
std::string FlushJson(std::string_view tenant);
std::string HotKeysJson(const keys::HotKeys& hot);
std::string BigKeysJson(const keys::BigKeys& big);
std::string DeletionJson(const keys::Deletion& deletion);
std::string DeletionsJson(std::span<const keys::Deletion> deletions);
std::string ChangeJson(const server::ChangeReport& report);
std::string UpgradeJson(const upgrade::Report& report);

// Reads an object of settings. `listen` may be a list, which becomes text with commas. Null
// becomes the empty text.
absl::StatusOr<server::KeyValues> ParseSettings(const std::string& body);

}  // namespace slabcached::admin

#endif  // SLABCACHED_SERVER_ADMIN_JSON_H_
