#include "server/protocol/codecs/ascii_login.h"

#include <string>
#include <string_view>

#include "server/protocol/wire/format.h"
#include "server/protocol/wire/messages.h"

namespace slabcached::protocol {
namespace {

// A set that waits to be told from a login.
struct HeldSet {
  std::string key;
  std::string value;
  uint32_t flags;
  cache::Tick expiry;
};

// The routes may have changed while it waited.
std::string_view Store(Client& client, const HeldSet& set) {
  const Target target = client.pass().Route(set.key);
  if (target.entry == nullptr) return kUnauthenticated;
  const cache::Result result =
      client.Store(target, {.value = set.value, .flags = set.flags, .expiry = set.expiry});
  if (result.outcome == cache::Outcome::kTooLarge) return kTooLargeToStore;
  return result.ok() ? "STORED" : kNoMemoryToStore;
}

}  // namespace

std::optional<LoginIntent> IntentOf(const Client& client, const TextRequest& request,
                                    const Target& target, bool opening) {
  const Pass& pass = client.pass();
  const Directory& directory = *pass.directory();
  const Login* const login = directory.FindLoginAtStart(request.value);
  if (login == nullptr || !request.terminated) return std::nullopt;

  // Clients log in first thing. A tenant that has only lost its password is no reason to refuse.
  const bool closed = login->entry != nullptr || directory.Find(login->name) == nullptr;
  if (opening && closed && pass.is_anonymous() && target.entry == &pass.home() &&
      !request.noreply) {
    return LoginIntent::kCertain;
  }
  // These two checks spare nearly all data the wait for a turn. They give away a password's length,
  // and one that the client has given itself.
  const std::string_view password = request.value.substr(login->name.size() + 1);
  if (!login->credential->MayHaveSize(password.size())) return std::nullopt;
  const Pass::OwnLogin* const own = pass.own_login();
  if (own != nullptr && own->name == login->name && !own->password.Matches(password)) {
    return std::nullopt;
  }
  return LoginIntent::kPossible;
}

Step RunAsciiLogin(Client& client, const TextRequest& request, LoginIntent intent, bool quiet,
                   net::ReplyBuffer& out) {
  if (!request.whole) return Step::kNeedValue;
  const size_t space = request.value.find(' ');
  if (!request.terminated || space == std::string_view::npos) {
    const std::string_view error =
        request.terminated ? "CLIENT_ERROR bad authentication token format" : kBadChunk;
    if (!quiet) Write(out, error, "\r\n");
    return Step::kNext;
  }
  const HeldSet set = {std::string(request.key), std::string(request.value), request.flags,
                       client.Expiry(request.exptime)};
  const auto reply = [&client, set, intent, quiet](LoginOutcome outcome, net::ReplyBuffer& later) {
    if (outcome == LoginOutcome::kTooManyConnections) {
      Write(later, kTooManyConnections, "\r\n");
      return false;
    }
    const bool refused = outcome == LoginOutcome::kRefused;
    std::string_view line = refused ? "CLIENT_ERROR authentication failure" : "STORED";
    if (outcome == LoginOutcome::kNoLogin) line = Store(client, set);
    if (!quiet) Write(later, line, "\r\n");
    // Untold, the client would go on to write to a tenant that it does not mean.
    return !(refused && quiet && intent == LoginIntent::kPossible);
  };
  client.set_job(NewLogin(client.pass(), request.value.substr(0, space),
                          request.value.substr(space + 1), intent, reply));
  return Step::kRestart;
}

}  // namespace slabcached::protocol
