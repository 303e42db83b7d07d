// Feeds a tenant that is being warmed with what a lying slabcached or memcached might send.

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "base/check.h"
#include "cache/housekeeper.h"
#include "server/peer/sink/dialect.h"
#include "snapshot/format/encoding.h"

namespace slabcached::peer {
namespace {

// The pieces of the input are sent one at a time, each in the way that its first byte picks.
constexpr char kSeparator = '|';

// With the right lengths and checksum, which random bytes would seldom have.
void AddAsFrame(uint8_t choice, std::string_view piece, std::string& in) {
  const auto type = static_cast<FrameType>(choice % 13);
  if (type == FrameType{}) {
    in += piece;
  } else if (type == FrameType::kAskedItems || type == FrameType::kCopiedItems) {
    std::string block = "\2";
    snapshot::AppendText(block, piece);
    snapshot::Seal(block);
    AppendFrame(in, type, 0, std::string(1, '\0'), block);
  } else {
    AppendFrame(in, type, 0, piece);
  }
}

void Check(std::string_view input, bool memcached) {
  base::FakeClock clock;
  base::NullLog log;
  const auto registry = *tenants::Registry::Create({.memory = 2 << 20}, {{.name = "shop"}}, clock);
  cache::Cache& cache = registry->Find("shop")->cache();
  const auto terms = std::make_shared<Channel::Terms>(
      Channel::Terms{*registry, log, 0, std::make_shared<Inbox>(std::chrono::seconds(1))});
  const Channels channels{Channel::Attach(0, registry->Find("shop"), terms)};
  cache.Delete(cache.Now(), cache.Hash("a"));
  std::unique_ptr<Dialect> dialect =
      memcached ? NewMemcachedDialect(channels[0], 0) : NewPeerDialect(channels, {});
  const std::span<Pipe> pipes = dialect->pipes();
  SLAB_CHECK(dialect->Advance(clock.Monotonic()).ok());
  if (memcached) {
    pipes[2].in = "OK\r\n";
    SLAB_CHECK(dialect->Advance(clock.Monotonic()).ok());
    pipes[0].in = "END\r\nEND\r\n";
  } else {
    AppendFrame(pipes[0].in, FrameType::kOpened, 0, Opening().Encode());
  }

  const auto group = std::make_shared<tenants::ErrandGroup>(nullptr);
  std::vector<std::shared_ptr<tenants::Errand>> errands;
  while (dialect->Advance(clock.Monotonic()).ok() && !input.empty() && channels[0]->Tend()) {
    const cache::Key key = cache.Hash(errands.size() % 2 == 0 ? "a" : "b");
    errands.push_back(registry->Find("shop")->tiers().at(0)->Request(cache.Now(), key,
                                                                     tenants::Need::kValue, group));
    dialect->Ask(terms->inbox->Take(true), clock.Monotonic());
    const auto choice = static_cast<uint8_t>(input[0]);
    const std::string_view piece = input.substr(1, input.find(kSeparator, 1) - 1);
    input.remove_prefix(std::min(input.size(), piece.size() + 2));
    if (memcached) {
      pipes[choice % pipes.size()].in += piece;
    } else {
      AddAsFrame(choice, piece, pipes[0].in);
    }
    clock.Advance(std::chrono::milliseconds(15));
  }
  dialect.reset();
  channels[0]->End(WarmingStatus::State::kEnded, "");
  while (channels[0]->Tend()) {
  }
  for (const auto& errand : errands) SLAB_CHECK(errand->done());
  SLAB_CHECK(!cache.Holds(cache.Now(), cache.Hash("a")));
  cache.Get(cache.Now(), cache.Hash("b"), [](const cache::ItemView& item) {
    SLAB_CHECK(item.value().ToString().size() == item.info().size);
  });
  cache.housekeeper().CheckInvariants();
}

}  // namespace
}  // namespace slabcached::peer

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  const std::string input(data, data + size);
  slabcached::peer::Check(input, /*memcached=*/false);
  slabcached::peer::Check(input, /*memcached=*/true);
  return 0;
}
