#include "server/admin/routes.h"

#include <string_view>
#include <utility>

#include "absl/strings/numbers.h"
#include "server/admin/dashboard.h"
#include "server/admin/json.h"
#include "server/admin/metrics.h"
#include "server/admin/survey.h"
#include "server/config/units.h"
#include "server/keys/key_text.h"

namespace slabcached::admin {
namespace {

struct Call {
  const Request& request;
  server::Control& control;
  base::Log& log;
  std::string tenant;  // What stood for the `*` of the route.
};

Response Failure(const absl::Status& status) {
  const std::string message(status.message());
  if (absl::IsInvalidArgument(status)) return ErrorResponse(400, message);
  if (absl::IsNotFound(status)) return ErrorResponse(404, message);
  if (absl::IsAlreadyExists(status)) return ErrorResponse(409, message);
  if (absl::IsResourceExhausted(status)) return ErrorResponse(429, message);
  return ErrorResponse(absl::IsUnavailable(status) ? 503 : 500, message);
}

// For work whose kFailedPrecondition says that the server has refused it, and serves on.
Response Refusal(const absl::Status& status) {
  return absl::IsFailedPrecondition(status) ? ErrorResponse(409, std::string(status.message()))
                                            : Failure(status);
}

Response Changed(const absl::StatusOr<server::ChangeReport>& report, int status = 200) {
  return report.ok() ? Response{status, ChangeJson(*report)} : Failure(report.status());
}

Response NoSuchTenant(const std::string& name) { return Failure(tenants::NoSuchTenant(name)); }

bool IsServing(const Call& call) {
  return call.control.phase() == server::Phase::kServing && !call.control.handing_over();
}
Response NotServing() {
  return ErrorResponse(503, "the server is starting or stopping, or is being upgraded");
}

Response GetHealth(const Call&) { return {.body = HealthJson()}; }

Response GetReadiness(const Call& call) {
  const ServerSurvey server = SurveyServer(call.control);
  if (const auto asked = call.request.query.find("warm"); asked != call.request.query.end()) {
    double wanted = 0;
    if (!absl::SimpleAtod(asked->second, &wanted) || !(wanted >= 0 && wanted <= 1)) {
      return ErrorResponse(400, "warm must be a share from 0 to 1, as in ?warm=0.9");
    }
    const double share = IsServing(call) ? call.control.warmer().StartShare() : 1;
    if (share < wanted) return {503, NotWarmJson(share)};
  }
  return {server.phase == server::Phase::kServing ? 200 : 503, ReadinessJson(server)};
}

Response GetMetrics(const Call& call) {
  return {.body = MetricsText(SurveyServer(call.control), SurveyTenants(call.control)),
          .type = kMetricsType};
}

Response GetStatus(const Call& call) { return {.body = StatusJson(SurveyServer(call.control))}; }

Response GetTenants(const Call& call) {
  return {.body = TenantsJson(SurveyServer(call.control), SurveyTenants(call.control))};
}

Response GetTenant(const Call& call) {
  const std::optional<TenantSurvey> tenant = SurveyTenant(call.control, call.tenant);
  return tenant ? Response{.body = TenantJson(*tenant)} : NoSuchTenant(call.tenant);
}

Response GetSlabs(const Call& call) {
  const auto wanted = call.request.query.find("tenant");
  if (wanted == call.request.query.end()) return {.body = SlabsJson(SurveyTenants(call.control))};
  const std::optional<TenantSurvey> tenant = SurveyTenant(call.control, wanted->second);
  return tenant ? Response{.body = SlabsJson({&*tenant, 1})} : NoSuchTenant(wanted->second);
}

Response GetMoves(const Call& call) {
  return {.body = MovesJson(call.control.registry().RecentMoves())};
}

Response GetSnapshot(const Call& call) {
  return {.body = SnapshotJson(SurveyServer(call.control))};
}

Response AddTenant(const Call& call) {
  absl::StatusOr<server::KeyValues> settings = ParseSettings(call.request.body);
  if (!settings.ok()) return Failure(settings.status());
  const auto name = settings->extract("name");
  if (name.empty()) return ErrorResponse(400, R"(the body needs a "name")");
  return Changed(call.control.AddTenant(name.mapped(), *settings), 201);
}

Response SetTenant(const Call& call) {
  const absl::StatusOr<server::KeyValues> settings = ParseSettings(call.request.body);
  if (!settings.ok()) return Failure(settings.status());
  return Changed(call.control.SetTenant(call.tenant, *settings));
}

Response RemoveTenant(const Call& call) { return Changed(call.control.RemoveTenant(call.tenant)); }

Response FlushTenant(const Call& call) {
  if (!IsServing(call)) return NotServing();
  const auto tenant = call.control.registry().Find(call.tenant);
  if (tenant == nullptr) return NoSuchTenant(call.tenant);
  tenant->cache().Flush(tenant->cache().Now(call.control.spare_lane()));
  call.log.Info("the admin API flushed " + call.tenant);
  // The final save begins after the phase has changed, so it has the flush if that is yet to come.
  if (!IsServing(call)) {
    return ErrorResponse(
        503, "the server is stopping, and may have saved the items; flush again after its start");
  }
  return {.body = FlushJson(call.tenant)};
}

// Of the route's tenant, or of all.
Response GetWarmings(const Call& call) {
  peer::Warmer::Report report = call.control.warmer().report();
  if (!call.tenant.empty()) {
    if (call.control.registry().Find(call.tenant) == nullptr) return NoSuchTenant(call.tenant);
    std::erase_if(report, [&](const auto& each) { return each.first != call.tenant; });
  }
  return {.body = WarmingsJson(report)};
}

Response StartWarming(const Call& call) {
  const absl::StatusOr<server::KeyValues> source = ParseSettings(call.request.body);
  const absl::Status status =
      source.ok() ? call.control.StartWarming(call.tenant, *source) : source.status();
  return status.ok() ? Response{202, GetWarmings(call).body} : Failure(status);
}

Response StopWarming(const Call& call) {
  peer::Warmer& warmer = call.control.warmer();
  warmer.Stop(call.tenant.empty() ? warmer.active() : std::vector{call.tenant});
  return GetWarmings(call);
}

std::string Parameter(const Call& call, const std::string& name, const std::string& otherwise) {
  const auto given = call.request.query.find(name);
  return given == call.request.query.end() ? otherwise : given->second;
}

absl::StatusOr<keys::Question> QuestionOf(const Call& call) {
  keys::Question question{call.tenant, keys::FromText(Parameter(call, "prefix", ""))};
  const absl::StatusOr<uint64_t> rows =
      config::ParseInteger(Parameter(call, "count", "20"), 1, 1000);
  if (!rows.ok()) return absl::InvalidArgumentError("count is a number from 1 to 1000");
  question.rows = *rows;
  const std::string delimiter = keys::FromText(Parameter(call, "delimiter", ":"));
  if (delimiter.size() != 1) return absl::InvalidArgumentError("delimiter is one character");
  question.delimiter = delimiter[0];
  const auto tenants = call.control.DescribeTenants();
  if (const auto found = tenants->find(call.tenant); found != tenants->end()) {
    question.route = found->second.prefix;
  }
  return question;
}

Response GetHotKeys(const Call& call) {
  const absl::StatusOr<keys::Question> question = QuestionOf(call);
  if (!question.ok()) return Failure(question.status());
  const auto time = config::ParseDuration(Parameter(call, "time", "2s"));
  if (!time.ok() || time->count() == 0 || *time > std::chrono::minutes(1)) {
    return ErrorResponse(400, "time is a time of up to 1m, such as 10s");
  }
  if (!IsServing(call)) return NotServing();
  const absl::StatusOr<keys::HotKeys> hot = call.control.inspector().Hot(*question, *time);
  // After an upgrade's pause, the requests and the items go to another process.
  if (!IsServing(call)) return NotServing();
  return hot.ok() ? Response{.body = HotKeysJson(*hot)} : Failure(hot.status());
}

Response GetBigKeys(const Call& call) {
  const absl::StatusOr<keys::Question> question = QuestionOf(call);
  if (!question.ok()) return Failure(question.status());
  const absl::StatusOr<bool> all = config::ParseBool(Parameter(call, "all", "false"));
  if (!all.ok()) return ErrorResponse(400, "all is true or false");
  if (!IsServing(call)) return NotServing();
  const absl::StatusOr<keys::BigKeys> big = call.control.inspector().Big(*question, *all);
  if (!IsServing(call)) return NotServing();
  return big.ok() ? Response{.body = BigKeysJson(*big)} : Failure(big.status());
}

Response DeleteKeys(const Call& call) {
  const absl::StatusOr<server::KeyValues> body = ParseSettings(call.request.body);
  if (!body.ok()) return Failure(body.status());
  if (body->size() != 1 || !body->contains("prefix")) {
    return ErrorResponse(400, R"(the body needs a "prefix", and nothing else)");
  }
  const absl::StatusOr<keys::Deletion> deletion =
      call.control.DeleteKeys(call.tenant, keys::FromText(body->at("prefix")));
  return deletion.ok() ? Response{202, DeletionJson(*deletion)} : Refusal(deletion.status());
}

Response GetDeletions(const Call& call) {
  if (call.control.registry().Find(call.tenant) == nullptr) return NoSuchTenant(call.tenant);
  return {.body = DeletionsJson(call.control.eraser().List(call.tenant))};
}

Response SaveSnapshot(const Call& call) {
  snapshot::Manager* snapshots = call.control.snapshots();
  if (snapshots == nullptr) {
    return ErrorResponse(409, "snapshots are off: set path under [snapshot], or --snapshot-dir");
  }
  return IsServing(call) ? Response{202, SaveRequestJson(snapshots->RequestSave())} : NotServing();
}

Response Reload(const Call& call) { return Changed(call.control.Reload()); }

Response Upgrade(const Call& call) {
  absl::StatusOr<std::chrono::milliseconds> timeout = upgrade::kDefaultTimeout;
  if (const auto given = call.request.query.find("timeout"); given != call.request.query.end()) {
    timeout = config::ParseDuration(given->second);
  }
  if (!timeout.ok() || timeout->count() == 0 || *timeout > std::chrono::minutes(10)) {
    return ErrorResponse(400, "timeout is a time of up to 10m, such as 30s");
  }
  const absl::StatusOr<upgrade::Report> report = call.control.Upgrade(*timeout);
  return report.ok() ? Response{.body = UpgradeJson(*report)} : Refusal(report.status());
}

struct Rule {
  std::string_view method;
  std::string_view path;  // A `*` stands for a tenant's name.
  Response (*answer)(const Call&);
  bool shows_keys = false;
};

constexpr Rule kRules[] = {
    {"GET", "/healthz", GetHealth},
    {"GET", "/readyz", GetReadiness},
    {"GET", "/metrics", GetMetrics},
    {"GET", "/api/v1/status", GetStatus},
    {"GET", "/api/v1/tenants", GetTenants},
    {"POST", "/api/v1/tenants", AddTenant},
    {"GET", "/api/v1/tenants/*", GetTenant},
    {"PATCH", "/api/v1/tenants/*", SetTenant},
    {"DELETE", "/api/v1/tenants/*", RemoveTenant},
    {"POST", "/api/v1/tenants/*/flush", FlushTenant},
    {"GET", "/api/v1/tenants/*/warming", GetWarmings},
    {"POST", "/api/v1/tenants/*/warming", StartWarming},
    {"DELETE", "/api/v1/tenants/*/warming", StopWarming},
    {"GET", "/api/v1/tenants/*/keys/hot", GetHotKeys, true},
    {"GET", "/api/v1/tenants/*/keys/big", GetBigKeys, true},
    {"GET", "/api/v1/tenants/*/keys/deletions", GetDeletions, true},
    {"POST", "/api/v1/tenants/*/keys/deletions", DeleteKeys},
    {"GET", "/api/v1/warming", GetWarmings},
    {"POST", "/api/v1/warming", StartWarming},
    {"DELETE", "/api/v1/warming", StopWarming},
    {"GET", "/api/v1/slabs", GetSlabs},
    {"GET", "/api/v1/moves", GetMoves},
    {"GET", "/api/v1/snapshot", GetSnapshot},
    {"POST", "/api/v1/snapshot", SaveSnapshot},
    {"POST", "/api/v1/reload", Reload},
    {"POST", "/api/v1/upgrade", Upgrade},
};

// What stands for the `*`, if the path matches.
std::optional<std::string> Match(std::string_view pattern, std::string_view path) {
  const size_t star = pattern.find('*');
  if (star == std::string_view::npos) return pattern == path ? std::optional("") : std::nullopt;
  if (!path.starts_with(pattern.substr(0, star))) return std::nullopt;
  const std::string_view name = path.substr(star, path.find('/', star) - star);
  if (name.empty() || path.substr(star + name.size()) != pattern.substr(star + 1)) {
    return std::nullopt;
  }
  return std::string(name);
}

std::optional<Response> DashboardFile(const Request& request) {
  if (request.method != "GET" || !request.path.starts_with('/')) return std::nullopt;
  const std::string name = request.path == "/" ? "index.html" : request.path.substr(1);
  const std::optional<std::string_view> text = FindDashboardFile(name);
  if (!text) return std::nullopt;
  const std::string type = name.ends_with(".js")    ? "text/javascript"
                           : name.ends_with(".css") ? "text/css"
                           : name.ends_with(".svg") ? "image/svg+xml"
                                                    : "text/html";
  return Response{.body = std::string(*text), .type = type + "; charset=utf-8"};
}

}  // namespace

Audience AudienceOf(const Request& request) {
  if (request.method != "GET") return Audience::kOperators;
  for (const Rule& rule : kRules) {
    if (rule.shows_keys && Match(rule.path, request.path)) return Audience::kKeyReaders;
  }
  const bool open = IsHealthCheck(request.path) || DashboardFile(request);
  return open ? Audience::kAnyone : Audience::kReaders;
}

Response Route(const Request& request, server::Control& control, base::Log& log) {
  if (std::optional<Response> file = DashboardFile(request)) return *std::move(file);
  std::string allowed;
  for (const Rule& rule : kRules) {
    std::optional<std::string> tenant = Match(rule.path, request.path);
    if (!tenant) continue;
    if (rule.method == request.method) return rule.answer({request, control, log, *tenant});
    allowed.append(allowed.empty() ? "" : ", ").append(rule.method);
  }
  if (allowed.empty()) return ErrorResponse(404, "there is no such path");
  Response response = ErrorResponse(405, "this path takes " + allowed);
  response.headers["Allow"] = allowed;
  return response;
}

}  // namespace slabcached::admin
