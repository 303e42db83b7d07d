// Feeds the new process of an upgrade with any bytes: as messages, and as a connection's state.

#include <cstdint>
#include <string>

#include "base/check.h"
#include "server/net/interface/reply_buffer.h"
#include "server/upgrade/wire.h"
#include "tests/server/protocol/test_server.h"

namespace slabcached::upgrade {
namespace {

// Whatever decodes must survive another round trip.
template <typename Message>
void CheckMessage(const std::string& input) {
  Message message;
  if (!Decode({Message::kType, input, {10, 11, 12}}, message)) return;
  const Packet again = Encode(message);
  Message same;
  SLAB_CHECK(Decode(again, same));
  SLAB_CHECK(Encode(same).bytes == again.bytes);
}

// It is closed or served, and what it has to say afterwards can be passed on in turn.
void CheckSession(const std::string& input) {
  protocol::TestServer server(
      {.access = {.accounts = {{.tenant = "u", .password = "pw"}}}, .memory = 1 << 20});
  const auto session = server.service().Open({.inherited = true, .wake = [] {}});
  session->Import(input);
  net::ReplyBuffer out;
  const std::string_view requests = "a b\r\nset k 0 0 1\r\nx\r\nget k\r\n";
  SLAB_CHECK(session->Run(requests, out).consumed <= requests.size());
  net::ConnectionState state;
  if (session->portable()) session->Export(out, state);
}

}  // namespace
}  // namespace slabcached::upgrade

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  namespace upgrade = slabcached::upgrade;
  const std::string input(data, data + size);
  upgrade::CheckMessage<upgrade::Offer>(input);
  upgrade::CheckMessage<upgrade::WoundDown>(input);
  upgrade::CheckMessage<upgrade::Connections>(input);
  upgrade::CheckSession(input);
  return 0;
}
