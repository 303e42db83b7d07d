#include "tests/fuzz/session_check.h"

#include <string>

#include "base/check.h"
#include "tests/server/protocol/test_server.h"

namespace slabcached::protocol {
namespace {

// Built at run time and never compared with the input, so that the fuzzer cannot learn it.
std::string Secret() { return Repeat("\x01\xfe\x7f", 40); }

std::string Replies(Protocols protocols, std::string_view input, size_t piece_size) {
  TestServer server(
      {.settings = {.protocols = protocols},
       .access = {.accounts = {{.tenant = "open", .prefix = "o:"},
                               {.tenant = "user", .prefix = "u:", .password = "pw"},
                               {.tenant = "safe", .prefix = "s:", .password = Secret()}}},
       .memory = 1 << 20,
       .max_value_size = 1024});
  cache::Cache& safe = server.registry().Find("safe")->cache();
  SLAB_CHECK(safe.Store(safe.Now(), safe.Hash("s:k"), {.value = "private"}).ok());

  std::string replies = TestConnection(server).SendInPieces(input, piece_size);

  SLAB_CHECK(server.service().Stats("safe")->requests == 0);
  SLAB_CHECK(cache::GetHits(safe.Stats().events) == 0);
  std::string value;
  safe.Get(safe.Now(), safe.Hash("s:k"),
           [&value](const cache::ItemView& item) { value = item.value().ToString(); });
  SLAB_CHECK(value == "private");
  return replies;
}

}  // namespace

void CheckSession(Protocols protocols, std::string_view input) {
  const std::string whole = Replies(protocols, input, input.size() + 1);
  const std::string cut = Replies(protocols, input, input.size() % 7 + 1);
  // The general statistics hold CPU times.
  SLAB_CHECK(whole == cut || whole.find("rusage_user") != std::string::npos);
}

}  // namespace slabcached::protocol
