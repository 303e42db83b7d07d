#include "server/protocol/reports/operator_commands.h"

#include <algorithm>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/strings/ascii.h"
#include "server/protocol/reports/dumps.h"
#include "server/protocol/reports/peer_command.h"
#include "server/protocol/reports/stats.h"
#include "server/protocol/reports/tuning_commands.h"
#include "server/protocol/reports/watch.h"
#include "server/protocol/wire/format.h"
#include "server/protocol/wire/messages.h"
#include "server/protocol/wire/scan.h"

namespace slabcached::protocol {
namespace {

// Each command returns its reply line, or nothing if it has answered in some other way.

std::string RefuseAmongTenants(std::string_view command) {
  return Concat("CLIENT_ERROR ", command, " affects every tenant, and this server has several");
}

// For text that may hold an operator's path.
std::string OneLine(std::string text) {
  std::replace_if(text.begin(), text.end(), absl::ascii_iscntrl, '?');
  return text;
}

std::string Describe(const absl::Status& status) { return OneLine(std::string(status.message())); }

void WriteStats(const StatList& stats, net::ReplyBuffer& out) {
  for (const auto& [name, value] : stats) Write(out, "STAT ", name, ' ', OneLine(value), "\r\n");
  if (!stats.continued()) Write(out, "END\r\n");
}

std::string_view StatsDetail(Client& client, Arguments arguments, net::ReplyBuffer& out) {
  Monitor& monitor = client.account().monitor();
  const std::string_view action = arguments.empty() ? "" : arguments[0];
  if (action == "on" || action == "off") {
    monitor.EnableDetail(action == "on");
    return kOk;
  }
  if (action != "dump") return "CLIENT_ERROR usage: stats detail on|off|dump";
  out.Append(monitor.prefix_stats().Dump());
  return {};
}

std::string_view StatsCachedump(Client& client, Arguments arguments) {
  if (!client.settings().dump_enabled) return "CLIENT_ERROR stats cachedump not allowed";
  if (arguments.size() < 2) return "CLIENT_ERROR bad command line";
  uint32_t id = 0;
  uint32_t limit = 0;
  if (!ParseNumber(arguments[0], id) || !ParseNumber(arguments[1], limit)) return kBadFormat;
  if (id >= cache::kClassIds) return "CLIENT_ERROR Illegal slab id";
  // libmemcached asks for every id in turn; most need no walk.
  for (const cache::ClassStats& slab : client.home().cache->Stats().classes) {
    if (slab.id != id || slab.items == 0) continue;
    client.set_job(NewCachedump(client, id, limit));
    return {};
  }
  return "END";
}

std::string_view Stats(Client& client, Arguments arguments, net::ReplyBuffer& out) {
  const std::string_view group = arguments.empty() ? "" : arguments[0];
  if (group == "detail") return StatsDetail(client, arguments.subspan(1), out);
  if (group == "cachedump") return StatsCachedump(client, arguments.subspan(1));
  if (group == "reset") {
    client.account().ResetStats();
    return "RESET";
  }
  return ReportStats(client, group, WriteStats, out) ? "" : kError;
}

std::string_view FlushAll(Client& client, Arguments arguments) {
  int64_t exptime = 0;
  if (!arguments.empty() && arguments[0] != "noreply" && !ParseNumber(arguments[0], exptime)) {
    return kBadExptime;
  }
  // It is neither worth waiting for, nor safe to take for "now".
  if (UnwrapExptime(exptime) != exptime) return kBadExptime;
  return client.Flush(exptime) ? kOk : "CLIENT_ERROR flush_all not allowed";
}

std::string_view Verbosity(Client& client, Arguments arguments) {
  uint32_t level = 0;
  if (arguments.size() > 2) return kError;
  if (!ParseNumber(arguments[0], level)) return kBadFormat;
  client.SetVerbosity(level);
  return kOk;
}

std::string CacheMemlimit(Client& client, Arguments arguments) {
  constexpr uint32_t kFewestMegabytes = 8;
  constexpr uint32_t kMostMegabytes = 1'000'000'000;
  uint32_t megabytes = 0;
  if (arguments.size() > 2 || !ParseNumber(arguments[0], megabytes)) return std::string(kError);
  if (!client.pass().alone()) return RefuseAmongTenants("cache_memlimit");
  if (megabytes < kFewestMegabytes) return "MEMLIMIT_TOO_SMALL cannot set maxbytes to less than 8m";
  if (megabytes > kMostMegabytes) {
    return "MEMLIMIT_ADJUST_FAILED input value is megabytes not bytes";
  }
  const absl::Status status = client.context().registry().SetMemory(uint64_t{megabytes} << 20);
  return status.ok() ? std::string(kOk) : Concat("MEMLIMIT_ADJUST_FAILED ", Describe(status));
}

std::string Shutdown(Client& client, Arguments arguments) {
  const auto& shutdown = client.context().hooks().shutdown;
  if (!client.settings().shutdown_enabled || !shutdown) return "SERVER_ERROR: shutdown not enabled";
  if (!client.pass().alone()) return RefuseAmongTenants("shutdown");
  const bool graceful = arguments.size() == 1 && arguments[0] == "graceful";
  if (!graceful && !arguments.empty()) return "CLIENT_ERROR invalid shutdown mode";
  shutdown(graceful);
  return {};
}

std::string RefreshCerts(Client& client) {
  const auto& network = client.context().hooks().network;
  if (!network || !network().stats().tls_enabled) return "Error TLS not enabled";
  if (!client.pass().alone()) return RefuseAmongTenants("refresh_certs");
  const absl::Status status = network().RefreshCertificates();
  return status.ok() ? std::string(kOk) : Concat("SERVER_ERROR ", Describe(status));
}

std::string Dispatch(Client& client, std::string_view name, Arguments arguments,
                     net::ReplyBuffer& out) {
  if (name == "stats") return std::string(Stats(client, arguments, out));
  if (name == "flush_all") return std::string(FlushAll(client, arguments));
  if (name == "watch") return std::string(StartWatch(client, arguments));
  if (name == "shutdown") return Shutdown(client, arguments);
  if (name == "refresh_certs") return RefreshCerts(client);
  const auto with_arguments = [&](auto command) {
    return arguments.empty() ? std::string(kBadFormat) : std::string(command(client, arguments));
  };
  if (name == "verbosity") return with_arguments(Verbosity);
  if (name == "cache_memlimit") return with_arguments(CacheMemlimit);
  if (name == "slabs") return with_arguments(RunSlabs);
  if (name == "lru") return with_arguments(RunLru);
  if (name == "lru_crawler") return with_arguments(RunLruCrawler);
  return std::string(name.empty() ? kBadFormat : kError);
}

bool TakesNoreply(std::string_view name) {
  return name == "flush_all" || name == "verbosity" || name == "cache_memlimit" ||
         name == "slabs" || name == "lru" || name == "refresh_certs";
}

}  // namespace

bool RunOperatorCommand(Client& client, std::string_view line, net::ReplyBuffer& out) {
  Words words(line);
  // To memcached, a line of one letter is as malformed as an empty one.
  const std::string_view name = line.size() == 1 ? "" : words.Next();
  if (name == "peer") return RunPeerCommand(client, words.rest(), out);
  std::vector<std::string_view> arguments;
  for (std::string_view word = words.Next(); !word.empty(); word = words.Next()) {
    arguments.push_back(word);
  }
  const std::string_view last = arguments.empty() ? "" : arguments.back();
  // A web page can make a browser send a request whose body would be run as commands.
  if (last.starts_with("HTTP/")) return false;

  const std::string reply = Dispatch(client, name, arguments, out);
  if (!reply.empty() && !(last == "noreply" && TakesNoreply(name))) Write(out, reply, "\r\n");
  return true;
}

}  // namespace slabcached::protocol
