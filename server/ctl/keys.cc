// `slabctl keys`. The server has made the keys printable.

#include <thread>

#include "absl/strings/str_format.h"
#include "base/table.h"
#include "server/ctl/command.h"
#include "server/ctl/format.h"
#include "server/ctl/progress.h"

namespace slabcached::ctl {
namespace {

absl::StatusOr<Json> GetListing(const Invocation& call, const ApiClient& api, const char* kind) {
  std::string path = TenantPath(call) + "/keys/" + kind;
  char separator = '?';
  for (const char* option : {"time", "all", "prefix", "delimiter", "count"}) {
    if (!call.has(option)) continue;
    const std::string value = option == std::string_view("all") ? "true" : call.value(option);
    absl::StrAppendFormat(&path, "%c%s=%s", std::exchange(separator, '&'), option,
                          UrlEncode(value));
  }
  return api.CallAndWait("GET", path);
}

// A blank line and a table, whose last column has the `name` of each row.
template <typename Cells>
std::string Section(const Json& list, const char* name, base::Row heading, Cells cells) {
  const std::string alignment = std::string(heading.size() - 1, 'r') + 'l';
  std::vector<base::Row> rows{std::move(heading)};
  for (const Json& each : list.list()) {
    const std::string text = each[name].text();
    rows.emplace_back(cells(each)).push_back(text.empty() ? "(no prefix)" : text);
  }
  return rows.size() > 1 ? '\n' + base::Table(alignment, rows) : "";
}

std::string ShareOf(const Json& row, const Json& answer, const char* field) {
  return Percent(row[field].number() / answer["total"][field].number());
}

std::string DescribeHot(const Json& answer) {
  const Json total = answer["total"];
  const std::string time = Duration(answer["seconds"]);
  if (total["samples"].count() == 0) return "No requests in " + time + ".\n";
  const auto cells = [&](const Json& row) -> base::Row {
    return {Compact(row["requests"].number()), ShareOf(row, answer, "requests"),
            Percent(row["hit_ratio"]), Compact(row["writes"].number()), Bytes(row["value_bytes"])};
  };
  const auto heading = [](const char* name) -> base::Row {
    return {"REQUESTS/S", "SHARE", "HITS", "WRITES/S", "BYTES/S", name};
  };
  return absl::StrFormat(
             "%s requests a second, from %s%s in %s.%s\n", Compact(total["requests"].number()),
             answer["sampled"].number() < 1 ? "a sample of " : "all ", Grouped(total["samples"]),
             time, answer["keys"].list().empty() ? " No key stands out." : "") +
         Section(answer["keys"], "key", heading("KEY"), cells) +
         Section(answer["prefixes"], "prefix", heading("PREFIX"), cells);
}

std::string DescribeBig(const Json& answer) {
  const Json total = answer["total"];
  std::string text = Grouped(total["items"]) + " items in " + Bytes(total["memory_bytes"]);
  if (answer["sampled"].number() < 1) {
    text = "About " + text + ", from a sample of " + Percent(answer["sampled"]) +
           "; --all finds every large key";
  }
  return text + ".\n" +
         Section(answer["keys"], "key", {"VALUE", "MEMORY", "KEY"},
                 [](const Json& row) -> base::Row {
                   return {Bytes(row["value_bytes"]), Bytes(row["memory_bytes"])};
                 }) +
         Section(answer["prefixes"], "prefix", {"MEMORY", "SHARE", "ITEMS", "VALUES", "PREFIX"},
                 [&](const Json& row) -> base::Row {
                   return {Bytes(row["memory_bytes"]), ShareOf(row, answer, "memory_bytes"),
                           Grouped(row["items"]), Bytes(row["value_bytes"])};
                 });
}

absl::Status ConfirmDeletion(const Invocation& call, const ApiClient& api) {
  if (!MustConfirm(call)) return absl::OkStatus();
  const absl::StatusOr<Json> found = GetListing(call, api, "big");
  if (!found.ok()) return found.status();
  return AskYesOrNo(absl::StrFormat("Delete the keys of %s that start with %s (%s%s now)?",
                                    call.operands[0], Json::Quote(call.value("prefix")),
                                    (*found)["sampled"].number() < 1 ? "about " : "",
                                    Grouped((*found)["total"]["items"])));
}

// The deletion, once it is done.
absl::StatusOr<Json> AwaitDeletion(const ApiClient& api, const std::string& path,
                                   const std::string& id) {
  const ProgressLine line;
  constexpr char kAdvice[] = "; some of the keys may be left, so run this again";
  for (;; std::this_thread::sleep_for(kPollInterval)) {
    const absl::StatusOr<Json> answer = api.Get(path);
    if (!answer.ok()) {
      return absl::Status(answer.status().code(), std::string(answer.status().message()) + kAdvice);
    }
    Json ours;
    for (const Json& each : (*answer)["deletions"].list()) {
      if (each["id"].text() == id) ours = each;
    }
    if (ours.null()) return absl::AbortedError(std::string("the server has restarted") + kAdvice);
    const std::string state = ours["state"].text();
    if (state == "done") return ours;
    if (state == "failed") {
      return absl::AbortedError("the deletion did not finish: " + ours["cause"].text());
    }
    line.Show(state == "waiting" ? "waiting for the restore, or for other deletions"
                                 : Progress("deleting", ours["share"].number(),
                                            Grouped(ours["deleted"]) + " keys"));
  }
}

}  // namespace

absl::Status ShowHotKeys(const Invocation& call, const ApiClient& api) {
  return Print(call, GetListing(call, api, "hot"), DescribeHot);
}

absl::Status ShowBigKeys(const Invocation& call, const ApiClient& api) {
  return Print(call, GetListing(call, api, "big"), DescribeBig);
}

absl::Status DeleteKeys(const Invocation& call, const ApiClient& api) {
  if (call.value("prefix").empty()) {
    return absl::InvalidArgumentError("give a --prefix; `tenants flush` drops all keys");
  }
  if (call.options.count("prefix") > 1) return absl::InvalidArgumentError("give one --prefix");
  const absl::StatusOr<std::string> body = Json::Encode({{"prefix", call.value("prefix")}});
  if (!body.ok()) return absl::InvalidArgumentError("write bytes that are not UTF-8 as \\xNN");
  if (absl::Status status = ConfirmDeletion(call, api); !status.ok()) return status;

  const std::string path = TenantPath(call) + "/keys/deletions";
  absl::StatusOr<Json> deletion = api.Call("POST", path, *body);
  if (!deletion.ok() || call.has("no-wait")) {
    return Print(call, deletion,
                 [](const Json&) { return std::string("The deletion has started.\n"); });
  }
  deletion = AwaitDeletion(api, path, (*deletion)["id"].text());
  return Print(call, deletion, [](const Json& done) -> std::string {
    if (done["deleted"].count() == 0) {
      return "Deleted 0 keys. A prefix is the start of the whole key, the tenant's own prefix "
             "included, and has no wildcards.\n";
    }
    return "Deleted " + Grouped(done["deleted"]) +
           (done["deleted"].count() == 1 ? " key.\n" : " keys.\n");
  });
}

}  // namespace slabcached::ctl
