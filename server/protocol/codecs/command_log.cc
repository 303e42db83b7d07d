#include "server/protocol/codecs/command_log.h"

#include <algorithm>
#include <string>
#include <utility>

#include "server/protocol/wire/format.h"
#include "server/protocol/wire/scan.h"

namespace slabcached::protocol {
namespace {

constexpr std::string_view kOperatorCommands[] = {
    "stats",     "flush_all",      "watch", "shutdown", "refresh_certs",
    "verbosity", "cache_memlimit", "slabs", "lru",      "lru_crawler"};

void Log(const Client& client, std::string_view text) {
  client.pass().gate().log().Write(base::Log::Level::kDebug,
                                   Concat('<', client.info().fd, ' ', text));
}

bool HasLogins(const Client& client) {
  return client.settings().sasl || client.pass().directory()->has_logins();
}

std::string_view NameOf(cache::StoreMode mode) {
  switch (mode) {
    case cache::StoreMode::kAdd:
      return "ADD";
    case cache::StoreMode::kReplace:
      return "REPLACE";
    case cache::StoreMode::kAppend:
      return "APPEND";
    case cache::StoreMode::kPrepend:
      return "PREPEND";
    default:
      return "SET";
  }
}

std::string_view NameOf(const BinaryRequest& request) {
  // In the order of Operation.
  constexpr std::string_view kNames[] = {
      "(unknown)",       "GET",       "GAT",      "TOUCH",   "",     "DELETE", "INCREMENT",
      "DECREMENT",       "FLUSH",     "NOOP",     "VERSION", "QUIT", "STAT",   "VERBOSITY",
      "SASL_LIST_MECHS", "SASL_AUTH", "SASL_STEP"};
  static_assert(std::size(kNames) == static_cast<size_t>(Operation::kBadMagic));
  if (request.operation >= Operation::kBadMagic) return "(malformed)";
  if (request.operation == Operation::kStore) return NameOf(request.mode);
  return kNames[static_cast<size_t>(request.operation)];
}

}  // namespace

void CommandLog::Note(const Client& client, const TextRequest& request, std::string_view input,
                      Step step) {
  if (std::exchange(mid_line_, request.after != TextPlace::kLine)) return;
  std::string_view line = input.substr(0, kMaxLineSize);
  line = line.substr(0, line.find('\n'));
  if (line.ends_with('\r')) line.remove_suffix(1);
  const std::string_view word = Words(line).Next();
  // It can hold a password or the admin token.
  if (word == "peer") return Log(client, "peer (not shown)");
  if (!HasLogins(client)) return Log(client, line);

  const bool known =
      request.verb == Verb::kOther
          ? std::count(std::begin(kOperatorCommands), std::end(kOperatorCommands), word) != 0
          : request.verb < Verb::kOther;
  const bool has_value =
      request.verb == Verb::kStore || request.verb == Verb::kCas || request.verb == Verb::kMetaSet;
  const bool spilled =
      has_value && (step == Step::kHeadOnly || !request.whole || !request.terminated);
  const bool suspect = std::exchange(out_of_step_, !known || spilled);
  Log(client,
      known && !suspect ? std::string(line) : Concat('(', line.size(), " bytes, not shown)"));
}

void CommandLog::Note(const Client& client, const BinaryRequest& request, std::string_view, Step) {
  std::string text = Concat(NameOf(request), request.quiet ? "Q" : "");
  if (request.operation >= Operation::kGet && request.operation <= Operation::kDecrement) {
    text += Concat(' ', request.key);
  }
  if (request.operation == Operation::kStore) text += Concat(' ', request.value_size);
  if (request.operation == Operation::kStat && !request.name.empty())
    text += Concat(' ', request.name);
  Log(client, text);
}

}  // namespace slabcached::protocol
