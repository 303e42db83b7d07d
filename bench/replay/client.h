// Replays batches over one connection, in memcached's text protocol.

#ifndef SLABCACHED_BENCH_REPLAY_CLIENT_H_
#define SLABCACHED_BENCH_REPLAY_CLIENT_H_

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>

#include "absl/status/status.h"
#include "bench/random.h"
#include "bench/replay/batch.h"
#include "bench/replay/connection.h"

namespace slabcached::bench::replay {

class Client {
 public:
  explicit Client(const std::string& address) : connection_(address) {}

  // Sets `hit` on each request that looks for an item. The replies to plain writes are read later,
  // to save a round trip; each store that is refused then adds to `refused`, which must outlive the
  // client.
  void Serve(Batch batch, uint64_t& refused);
  void AwaitWrites();
  // Bytes in slab pages, if the server tells.
  std::optional<uint64_t> Memory() const;

  const absl::Status& status() const { return connection_.status(); }

 private:
  // Returns whether the batch has any.
  bool SendReads(Batch batch);
  void ReceiveValues(Batch batch);
  void SendChanges(Batch batch);
  void ReceiveChanges(Batch batch);
  // Whether the reply says that the key had an item.
  bool ReceiveChange();
  void AppendValue(const Request& request, std::string& text);
  void Unexpected(std::string_view reply);

  Connection connection_;
  Random random_{1};
  size_t awaited_writes_ = 0;
  uint64_t* refused_ = nullptr;
};

}  // namespace slabcached::bench::replay

#endif  // SLABCACHED_BENCH_REPLAY_CLIENT_H_
