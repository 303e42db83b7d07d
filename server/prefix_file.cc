#include "server/prefix_file.h"

#include <unistd.h>

#include <utility>

#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "server/config/text_file.h"

namespace slabcached::server {
namespace {

// A line for each tenant: its name, a space, and its prefix with C's escapes.
std::string PathIn(const std::string& folder) { return folder + "/prefixes"; }

absl::StatusOr<protocol::Prefixes> Read(const std::string& path) {
  protocol::Prefixes prefixes;
  if (access(path.c_str(), F_OK) != 0) return prefixes;
  const absl::StatusOr<std::string> text = config::ReadTextFile(path);
  if (!text.ok()) return text.status();
  for (const absl::string_view line : absl::StrSplit(*text, '\n', absl::SkipEmpty())) {
    const std::pair<std::string, std::string> words = absl::StrSplit(line, ' ');
    if (!absl::CUnescape(words.second, &prefixes[words.first])) {
      return absl::DataLossError(path + ": is damaged");
    }
  }
  return prefixes;
}

}  // namespace

protocol::Prefixes ReadPrefixFile(const std::string& folder, base::Log& log) {
  absl::StatusOr<protocol::Prefixes> prefixes = Read(PathIn(folder));
  if (prefixes.ok()) return *std::move(prefixes);
  log.Warning(absl::StrCat("cannot tell whether prefixes have changed since the snapshot: ",
                           prefixes.status().message()));
  return {};
}

void WritePrefixFile(const std::string& folder, const protocol::Prefixes& prefixes,
                     base::Log& log) {
  const absl::StatusOr<protocol::Prefixes> saved = Read(PathIn(folder));
  if (saved.ok() && *saved == prefixes) return;
  std::string text;
  for (const auto& [tenant, prefix] : prefixes) {
    absl::StrAppend(&text, tenant, " ", absl::CEscape(prefix), "\n");
  }
  if (const absl::Status status = config::WritePrivateFile(PathIn(folder), text); !status.ok()) {
    log.Warning(absl::StrCat("cannot note the tenants' prefixes: ", status.message()));
  }
}

}  // namespace slabcached::server
