// `slabctl tenants warm`.

#include <thread>

#include "base/table.h"
#include "server/config/text_file.h"
#include "server/config/units.h"
#include "server/ctl/command.h"
#include "server/ctl/format.h"
#include "server/ctl/progress.h"

namespace slabcached::ctl {
namespace {

// For a source that has never answered.
constexpr int kPollsForAConnection = 30;

std::string DescribeWarmings(const Json& answer) {
  std::vector<base::Row> rows{{"TENANT", "FROM", "STATE", "DONE", "COPIED", "VOIDED", ""}};
  for (const Json& each : answer["warmings"].list()) {
    rows.push_back({each["tenant"].text(), each["from"].text(), each["state"].text(),
                    Percent(each["share"]), Grouped(each["copied"]), Grouped(each["voided"]),
                    each["note"].text()});
  }
  return rows.size() > 1 ? base::Table("lllrrrl", rows) : "Nothing has been warmed.\n";
}

absl::StatusOr<std::string> SourceOf(const Invocation& call) {
  std::map<std::string, std::string> source{{"from", call.value("from")},
                                            {"login", call.value("login")},
                                            {"ca_cert", call.value("ca-cert")},
                                            {"cert", call.value("cert")},
                                            {"rate", call.value("rate")}};
  for (const auto& [option, key] :
       {std::pair{"password-file", "password"}, {"from-token-file", "token"}}) {
    if (!call.has(option)) continue;
    const absl::StatusOr<std::string> secret = config::ReadSecretFile(call.value(option));
    if (!secret.ok()) return absl::AbortedError(secret.status().message());
    source[key] = *secret;
  }
  return Json::Encode(source);
}

// The warmings, once none is copying.
absl::StatusOr<Json> AwaitCopies(const ApiClient& api, const std::string& path) {
  const ProgressLine line;
  for (int unreachable = 0;; std::this_thread::sleep_for(kPollInterval)) {
    absl::StatusOr<Json> answer = api.Get(path);
    if (!answer.ok()) return answer;
    double items = 0;
    double done = 0;
    bool busy = false;
    std::string trouble;
    for (const Json& each : (*answer)["warmings"].list()) {
      items += each["source_items"].number();
      done += each["source_items"].number() * each["share"].number();
      const bool connecting = each["state"].text() == "connecting";
      busy |= connecting || each["state"].text() == "copying";
      if (connecting && !each["note"].null())
        trouble = each["from"].text() + ": " + each["note"].text();
    }
    if (!busy) return answer;
    unreachable = trouble.empty() ? 0 : unreachable + 1;
    if (unreachable == kPollsForAConnection) {
      return absl::AbortedError(trouble + "; the server goes on trying, unless you --stop it");
    }
    line.Show(Progress("warming", done / std::max(items, 1.0),
                       Compact(done) + " of " + Compact(items) + " items"));
  }
}

absl::Status Start(const Invocation& call, const ApiClient& api, const std::string& path) {
  const absl::StatusOr<std::string> source = SourceOf(call);
  if (!source.ok()) return source.status();
  absl::StatusOr<Json> answer = api.Call("POST", path, *source);
  if (!answer.ok() || call.has("no-wait")) return Print(call, answer, DescribeWarmings);
  answer = AwaitCopies(api, path);
  if (absl::Status status = Print(call, answer, DescribeWarmings); !status.ok()) return status;
  // With --all, a tenant that the source lacks is no failure.
  const std::vector<Json> warmings = (*answer)["warmings"].list();
  for (const Json& each : warmings) {
    if (each["share"].number() == 1) return absl::OkStatus();
  }
  return absl::AbortedError(warmings.empty() ? "the tenant is gone" : warmings[0]["note"].text());
}

}  // namespace

absl::Status WarmTenant(const Invocation& call, const ApiClient& api) {
  const bool changes = call.has("from") || call.has("stop");
  if (call.has("from") && call.has("stop")) {
    return absl::InvalidArgumentError("give --from or --stop, not both");
  }
  if (call.has("all") ? !call.operands.empty() : changes && call.operands.empty()) {
    return absl::InvalidArgumentError("name one tenant, or say --all");
  }
  const std::string path = (call.operands.empty() ? "" : TenantPath(call)) + "/warming";
  if (call.has("from")) return Start(call, api, path);
  return Print(call, api.Call(changes ? "DELETE" : "GET", path), DescribeWarmings);
}

}  // namespace slabcached::ctl
