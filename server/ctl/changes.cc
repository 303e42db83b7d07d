// The commands that change a server, and the hashing of passwords for them.

#include <unistd.h>

#include <algorithm>
#include <iostream>

#include "server/config/units.h"
#include "server/ctl/command.h"
#include "server/ctl/format.h"
#include "server/protocol/access/password.h"

namespace slabcached::ctl {
namespace {

using Settings = std::map<std::string, std::string>;

std::string Prompt(const char* prompt) {
  const char* typed = getpass(prompt);
  return typed != nullptr ? typed : "";
}

absl::StatusOr<std::string> ReadAndHashPassword() {
  std::string password;
  if (isatty(STDIN_FILENO)) {
    password = Prompt("Password: ");
    if (password != Prompt("Again: ")) return absl::AbortedError("the two passwords differ");
  } else {
    std::getline(std::cin, password);
  }
  // As the server reads a password_file.
  const std::string_view trimmed = config::Trim(password);
  if (trimmed.empty()) return absl::AbortedError("the password is empty");
  return protocol::HashPassword(trimmed);
}

absl::StatusOr<Settings> GatherSettings(const Invocation& call) {
  Settings settings;
  for (size_t i = 1; i < call.operands.size(); ++i) {
    const std::string& operand = call.operands[i];
    const size_t equals = operand.find('=');
    if (equals == 0 || equals == std::string::npos) {
      return absl::InvalidArgumentError("a setting is KEY=VALUE, as in limit=1GiB, not " + operand);
    }
    std::string key = operand.substr(0, equals);
    std::replace(key.begin(), key.end(), '-', '_');
    const std::string value = operand.substr(equals + 1);
    const auto [entry, added] = settings.emplace(key, value);
    if (added) continue;
    if (key != "listen") return absl::InvalidArgumentError(key + " is given twice");
    entry->second += "," + value;
  }
  if (settings.contains("name")) return absl::InvalidArgumentError("name is not a setting");
  if (call.has("ask-password")) {
    const absl::StatusOr<std::string> hash = ReadAndHashPassword();
    if (!hash.ok()) return hash.status();
    settings["password_hash"] = *hash;
  }
  return settings;
}

std::string DescribeChange(const Json& report) {
  for (const Json& warning : report["warnings"].list()) {
    std::cerr << "slabctl: warning: " << warning.text() << '\n';
  }
  std::string text;
  for (const auto& [key, label] : {std::pair{"added", "Added"},
                                   {"changed", "Changed"},
                                   {"removed", "Removed"},
                                   {"needs_restart", "Waiting for a restart"}}) {
    if (!report[key].list().empty()) text += label + (": " + Joined(report[key])) + '\n';
  }
  return text.empty() ? "Done; no tenant changed.\n" : text;
}

absl::Status SendSettings(const Invocation& call, const ApiClient& api, const char* method,
                          const std::string& path, const Settings& settings) {
  const absl::StatusOr<std::string> body = Json::Encode(settings);
  return body.ok() ? Print(call, api.Call(method, path, *body), DescribeChange) : body.status();
}

absl::Status Confirm(const Invocation& call, const ApiClient& api, const char* verb) {
  if (!MustConfirm(call)) return absl::OkStatus();
  const absl::StatusOr<Json> tenant = api.Get(TenantPath(call));
  if (!tenant.ok()) return tenant.status();
  return AskYesOrNo(verb + (' ' + (*tenant)["name"].text()) + ", and lose its " +
                    Grouped((*tenant)["items"]) + " items?");
}

}  // namespace

std::string TenantPath(const Invocation& call) { return "/tenants/" + UrlEncode(call.operands[0]); }

bool MustConfirm(const Invocation& call) { return !call.has("yes") && isatty(STDIN_FILENO); }

absl::Status AskYesOrNo(const std::string& question) {
  std::cerr << question << " [y/N] ";
  std::string answer;
  std::getline(std::cin, answer);
  answer = config::Fold(answer);
  return answer == "y" || answer == "yes" ? absl::OkStatus()
                                          : absl::AbortedError("nothing changed");
}

absl::Status AddTenant(const Invocation& call, const ApiClient& api) {
  absl::StatusOr<Settings> settings = GatherSettings(call);
  if (!settings.ok()) return settings.status();
  (*settings)["name"] = call.operands[0];
  return SendSettings(call, api, "POST", "/tenants", *settings);
}

absl::Status SetTenant(const Invocation& call, const ApiClient& api) {
  const absl::StatusOr<Settings> settings = GatherSettings(call);
  if (!settings.ok()) return settings.status();
  if (settings->empty()) return absl::InvalidArgumentError("name a setting, as in limit=1GiB");
  return SendSettings(call, api, "PATCH", TenantPath(call), *settings);
}

absl::Status RemoveTenant(const Invocation& call, const ApiClient& api) {
  if (absl::Status status = Confirm(call, api, "Remove"); !status.ok()) return status;
  return Print(call, api.Call("DELETE", TenantPath(call)), DescribeChange);
}

absl::Status FlushTenant(const Invocation& call, const ApiClient& api) {
  if (absl::Status status = Confirm(call, api, "Flush"); !status.ok()) return status;
  return Print(call, api.Call("POST", TenantPath(call) + "/flush"),
               [](const Json& answer) { return "Flushed: " + answer["flushed"].text() + '\n'; });
}

absl::Status Reload(const Invocation& call, const ApiClient& api) {
  return Print(call, api.Call("POST", "/reload"), DescribeChange);
}

absl::Status Upgrade(const Invocation& call, const ApiClient& api) {
  const std::string query =
      call.has("timeout") ? "?timeout=" + UrlEncode(call.value("timeout")) : "";
  absl::StatusOr<Json> report = api.CallAndWait("POST", "/upgrade" + query);
  if (report.status().message() == "there is no such path") {
    return absl::FailedPreconditionError("the running release cannot upgrade in place; restart it");
  }
  return Print(call, report, [](const Json& answer) {
    std::string text = "Upgraded to " + answer["version"].text() + ", process " +
                       std::to_string(answer["pid"].count()) + ", in " +
                       Duration(answer["seconds"]) + ": " + Grouped(answer["items"]) +
                       " items and " + Grouped(answer["connections"]) + " connections passed";
    for (const auto& [key, words] : {std::pair{"no_room", " items found no room"},
                                     {"closed_connections", " connections closed"}}) {
      if (answer[key].count() != 0) text += "; " + Grouped(answer[key]) + words;
    }
    return text + ".\n";
  });
}

absl::Status PrintPasswordHash(const Invocation& call, const ApiClient&) {
  const absl::StatusOr<std::string> hash = ReadAndHashPassword();
  if (!hash.ok()) return hash.status();
  return Print(call, Json::Parse("{\"password_hash\": " + Json::Quote(*hash) + "}"),
               [](const Json& answer) { return answer["password_hash"].text() + '\n'; });
}

}  // namespace slabcached::ctl
