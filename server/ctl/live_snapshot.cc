// The snapshot commands that need a running server.

#include <thread>

#include "absl/strings/str_format.h"
#include "base/table.h"
#include "server/ctl/command.h"
#include "server/ctl/format.h"
#include "server/ctl/progress.h"

namespace slabcached::ctl {
namespace {

std::string DescribeActivity(const Json& state) {
  const Json progress = state["progress"];
  if (progress.null()) return state["activity"].text();
  const double share = progress["done"].number() / std::max(progress["total"].number(), 1.0);
  return Progress(
      state["activity"].text(), share,
      Compact(progress["done"].number()) + " of " + Compact(progress["total"].number()) + " items");
}

std::string DescribeRestore(const Json& restore) {
  if (restore.null()) return "not finished";
  if (!restore["cold_start_cause"].null()) return "cold: " + restore["cold_start_cause"].text();
  std::string text = Grouped(restore["restored"]) + " items in " + Duration(restore["seconds"]);
  if (restore["after_crash"].flag()) text += ", after a crash";
  for (const auto& [key, words] : {std::pair{"expired", " had expired"},
                                   {"changed", " had changed"},
                                   {"no_room", " found no room"},
                                   {"skipped", " were skipped"},
                                   {"damaged", " were damaged"}}) {
    if (restore[key].count() != 0) text += "; " + Grouped(restore[key]) + words;
  }
  return text;
}

std::string DescribeState(const Json& state) {
  if (!state["enabled"].flag()) return "Snapshots are off.\n";
  const Json latest = state["latest"];
  const Json kept = state["crash_would_keep"];
  const Json written = state["written_bytes"];
  std::vector<base::Row> rows{
      {"Store", state["store"].text() + " in " + state["path"].text()},
      {"Activity", DescribeActivity(state)},
      {"Snapshot", latest.null()
                       ? "none"
                       : absl::StrFormat("%s items in %s, %s old", Grouped(latest["items"]),
                                         Bytes(latest["bytes"]), Duration(latest["age_seconds"]))},
      {"Journal", Bytes(latest["journal_bytes"])},
      {"Behind", latest.null() ? "-"
                               : Grouped(latest["behind_items"]) + " copies in " +
                                     Bytes(latest["behind_bytes"])},
      {"Crash keeps", absl::StrFormat("%.1f%%, %s of %s items", 100 * kept["share"].number(),
                                      Grouped(kept["items"]), Grouped(kept["of"]))},
      {"Written", absl::StrFormat("%s behind, %s in saves, %s of journal", Bytes(written["behind"]),
                                  Bytes(written["saves"]), Bytes(written["journal"]))},
      {"Budget",
       state["write_budget"].count() == 0 ? "off" : Bytes(state["write_budget"]) + " a second"},
      {"Saves", Grouped(state["saves"]) + " done, " + Grouped(state["save_failures"]) + " failed"},
      {"Restored", DescribeRestore(state["restore"])}};
  for (const auto& [key, label] :
       {std::pair{"last_save_error", "Save error"}, {"last_journal_error", "Journal error"}}) {
    if (!state[key].null()) rows.push_back({label, state[key].text()});
  }
  return base::Table("ll", rows);
}

std::string DescribeSaved(const Json& state) {
  return absl::StrFormat("Saved %s items, %s, in %s.\n", Grouped(state["latest"]["items"]),
                         Bytes(state["latest"]["bytes"]), Duration(state["last_save_seconds"]));
}

// The state once the save with this ticket has ended.
absl::StatusOr<Json> AwaitSave(const ApiClient& api, uint64_t ticket) {
  const ProgressLine line;
  for (uint64_t seen = 0;; std::this_thread::sleep_for(kPollInterval)) {
    absl::StatusOr<Json> state = api.Get("/snapshot");
    if (!state.ok()) return state;
    line.Show(DescribeActivity(*state));
    const uint64_t ended = (*state)["saves"].count() + (*state)["save_failures"].count();
    if (ended >= ticket) return state;
    // At most one save, which was already under way, comes before ours.
    if (ended < std::exchange(seen, ended) || ended + 2 < ticket || !(*state)["enabled"].flag()) {
      return absl::AbortedError("the server restarted during the save");
    }
  }
}

}  // namespace

absl::Status SaveSnapshot(const Invocation& call, const ApiClient& api) {
  const absl::StatusOr<Json> request = api.Call("POST", "/snapshot");
  if (!request.ok() || call.has("no-wait")) {
    return Print(call, request, [](const Json&) { return std::string("A save was requested.\n"); });
  }
  const absl::StatusOr<Json> state = AwaitSave(api, (*request)["ticket"].count());
  if (state.ok() && !(*state)["last_save_error"].null()) {
    return absl::AbortedError("the save failed: " + (*state)["last_save_error"].text());
  }
  return Print(call, state, DescribeSaved);
}

absl::Status ShowSnapshot(const Invocation& call, const ApiClient& api) {
  return Print(call, api.Get("/snapshot"), DescribeState);
}

}  // namespace slabcached::ctl
