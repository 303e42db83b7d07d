#include "server/program.h"

#include <sysexits.h>
#include <unistd.h>

#include <climits>
#include <cstdio>
#include <string>
#include <utility>

#include "absl/strings/str_format.h"
#include "server/application.h"
#include "server/config/changes.h"
#include "server/config/flags.h"
#include "server/describe.h"
#include "server/lifecycle.h"
#include "server/stream_log.h"
#include "server/version.h"

namespace slabcached::server {
namespace {

constexpr char kLibraries[] = R"(It uses these libraries, under their own licences:
  Abseil, OpenSSL                                      Apache-2.0
  RocksDB (unless built without it)                    Apache-2.0 or GPL-2.0
  cpp-httplib, nlohmann-json, prometheus-cpp, toml++   MIT
  liburing                                             MIT or LGPL-2.1
  libsodium                                            ISC
  LZ4, xxHash                                          BSD-2-Clause
)";

int Refuse(const absl::Status& status) {
  absl::FPrintF(stderr, "slabcached: %s\n", EscapeControls(std::string(status.message())));
  return EX_USAGE;
}

int CheckOrServe(const config::CommandLine& flags, const snapshot::StoreRegistry& stores) {
  absl::StatusOr<config::Plan> plan = config::PlanStart(flags, stores);
  if (!plan.ok()) return Refuse(plan.status());
  base::NullLog no_log;
  if (absl::Status status = ValidateParts(*plan, no_log); !status.ok()) return Refuse(status);
  if (flags.action == config::CommandLine::Action::kServe) return RunServer(*std::move(plan));
  for (const std::string& warning : plan->config.warnings) {
    absl::FPrintF(stderr, "slabcached: warning: %s\n", EscapeControls(warning));
  }
  absl::PrintF("ok: %s\n", Summarize(plan->config));
  return EX_OK;
}

}  // namespace

int Main(int argc, char** argv, const snapshot::StoreRegistry& stores) {
  char folder[PATH_MAX];
  const absl::StatusOr<config::CommandLine> flags = config::ParseCommandLine(
      {argv + 1, argv + argc}, getcwd(folder, sizeof folder) != nullptr ? folder : ".");
  if (!flags.ok()) return Refuse(flags.status());
  switch (flags->action) {
    case config::CommandLine::Action::kHelp:
      absl::PrintF("slabcached %s\n%s", kVersion, config::Usage());
      return EX_OK;
    case config::CommandLine::Action::kVersion:
      absl::PrintF("slabcached %s\n", kVersion);
      return EX_OK;
    case config::CommandLine::Action::kLicense:
      absl::PrintF("slabcached %s\n%s", kVersion, kLibraries);
      return EX_OK;
    default:
      return CheckOrServe(*flags, stores);
  }
}

}  // namespace slabcached::server
