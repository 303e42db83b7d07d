#include "server/program.h"

#include <sysexits.h>

#include <cstdio>
#include <string>
#include <utility>

#include "absl/strings/str_format.h"
#include "server/application.h"
#include "server/config/changes.h"
#include "server/config/flags.h"
#include "server/config/units.h"
#include "server/describe.h"
#include "server/lifecycle.h"
#include "server/protocol/wire/messages.h"
#include "server/stream_log.h"
#include "server/system/identity.h"
#include "server/version.h"

namespace slabcached::server {
namespace {

constexpr char kLibraries[] = R"(It uses these libraries, under their own licences:
  Abseil, OpenSSL                                      Apache-2.0
  RocksDB (unless built without it)                    Apache-2.0 or GPL-2.0
  cpp-httplib, nlohmann-json, prometheus-cpp, toml++   MIT
  liburing                                             MIT or LGPL-2.1
  libsodium                                            ISC
  zstd                                                 BSD-3-Clause
  LZ4, xxHash                                          BSD-2-Clause
  Cyrus SASL (unless built without it)                 BSD-3-Clause-Attribution
)";

int Refuse(const absl::Status& status, upgrade::Predecessor* predecessor) {
  if (predecessor != nullptr) predecessor->Fail(status);
  absl::FPrintF(stderr, "slabcached: %s\n", EscapeControls(std::string(status.message())));
  return EX_USAGE;
}

std::string UserIn(const config::Settings& settings) {
  const auto found = settings.find("user");
  if (found == settings.end() || found->second.values.empty()) return "";
  return std::string(config::Trim(found->second.values.front()));
}

// What a reload keeps, an upgrade keeps too.
absl::Status Inherit(const upgrade::Offer& offer, config::Sources& sources) {
  if (sources.file.empty() && offer.config_had_keys) {
    return absl::InvalidArgumentError(sources.flags.config_file +
                                      ": is empty; to return to the defaults, restart");
  }
  sources.overrides.insert(offer.overrides.begin(), offer.overrides.end());
  sources.default_listener |= offer.default_listener && !sources.file.server.contains("listen");
  return absl::OkStatus();
}

// In two steps, since the config file may name the user who can read the files that it names.
absl::StatusOr<config::Plan> ReadPlan(const config::CommandLine& flags,
                                      const snapshot::StoreRegistry& stores,
                                      const upgrade::Predecessor* predecessor) {
  absl::StatusOr<config::Sources> sources;
  absl::Status status = WithRightsOf(UserIn(flags.settings), [&] {
    sources = config::ReadSources(flags, stores);
    return sources.status();
  });
  if (status.ok() && predecessor != nullptr) status = Inherit(predecessor->offer(), *sources);
  if (!status.ok()) return status;
  absl::StatusOr<config::Plan> plan;
  status = WithRightsOf(UserIn(sources->ServerSettings()), [&] {
    plan = config::PlanStart(*sources);
    return plan.status();
  });
  if (!status.ok()) return status;
  return plan;
}

// Scripts take memcached's version from the first line of -V or -h.
std::string Title(config::ProgramName name) {
  return name == config::ProgramName::kOwn
             ? absl::StrFormat("slabcached %s\n", kVersion)
             : absl::StrFormat("memcached %s\n", protocol::kProtocolVersion);
}

int CheckOrServe(const config::CommandLine& flags, const snapshot::StoreRegistry& stores,
                 upgrade::Origin origin, upgrade::Predecessor* predecessor) {
  absl::StatusOr<config::Plan> plan = ReadPlan(flags, stores, predecessor);
  if (!plan.ok()) return Refuse(plan.status(), predecessor);
  base::NullLog no_log;
  if (absl::Status status = ValidateParts(*plan, no_log); !status.ok()) {
    return Refuse(status, predecessor);
  }
  if (flags.action == config::CommandLine::Action::kServe) {
    return RunServer(*std::move(plan), std::move(origin), predecessor);
  }
  for (const std::string& warning : plan->config.warnings) {
    absl::FPrintF(stderr, "slabcached: warning: %s\n", EscapeControls(warning));
  }
  absl::PrintF("ok: %s\n", Summarize(plan->config));
  return EX_OK;
}

}  // namespace

int Main(int argc, char** argv, const snapshot::StoreRegistry& stores) {
  const config::ProgramName name = config::ProgramNameOf(argc > 0 ? argv[0] : "");
  if (argc > 1 && argv[argc - 1] == upgrade::kQuestion) {
    absl::PrintF("%s", upgrade::AnswerToQuestion());
    return EX_OK;
  }
  const auto predecessor = upgrade::Predecessor::Find();
  if (!predecessor.ok()) return Refuse(predecessor.status(), nullptr);
  upgrade::Origin origin = upgrade::FindOrigin(argc, argv, predecessor->get());
  const absl::StatusOr<config::CommandLine> flags =
      config::ParseCommandLine({argv + 1, argv + argc}, origin.folder, name);
  if (!flags.ok()) return Refuse(flags.status(), predecessor->get());
  switch (flags->action) {
    case config::CommandLine::Action::kHelp:
      absl::PrintF("%s", Title(name));
      if (name != config::ProgramName::kOwn)
        absl::PrintF("This is %s", Title(config::ProgramName::kOwn));
      absl::PrintF("%s", config::Usage(name));
      return EX_OK;
    case config::CommandLine::Action::kVersion:
      absl::PrintF("%s", Title(name));
      return EX_OK;
    case config::CommandLine::Action::kLicense:
      absl::PrintF("slabcached %s\n%s", kVersion, kLibraries);
      return EX_OK;
    default:
      return CheckOrServe(*flags, stores, std::move(origin), predecessor->get());
  }
}

}  // namespace slabcached::server
