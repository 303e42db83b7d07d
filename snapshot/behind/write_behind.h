// Chooses what a round writes behind. The tenant that has had the fewest bytes goes next, with its
// hottest items, so all that want more than an equal share get the same.

#ifndef SLABCACHED_SNAPSHOT_BEHIND_WRITE_BEHIND_H_
#define SLABCACHED_SNAPSHOT_BEHIND_WRITE_BEHIND_H_

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/container/flat_hash_set.h"
#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "snapshot/behind/backlog.h"
#include "snapshot/format/record.h"

namespace slabcached::snapshot {

// For one thread at a time.
class WriteBehind {
 public:
  // Takes a block and its entry, which lacks only its place and its round.
  using Write = absl::FunctionRef<absl::Status(std::string_view block, TenantBlock entry)>;

  // What a block costs the disk beyond its own size.
  static constexpr uint64_t kBlockOverhead = 48;

  // Writes until `bytes` are reached, nothing is left in the window, or a write fails. The window
  // is narrower if the server is `busy`. `volume` is where `write` puts the blocks: each gets the
  // dictionaries that its items need.
  absl::Status Run(std::span<Backlog* const> backlogs, uint64_t volume, uint64_t bytes, bool busy,
                   const Timeline& timeline, Write write);

 private:
  absl::Status Serve(std::vector<Backlog*> queue, uint64_t bytes, const Timeline& timeline,
                     Write write);
  // Writes the builder's items, after their dictionaries. Adds what that costs to `spent`.
  absl::Status WriteBlock(TenantId tenant, BlockEntry entry, Write write, uint64_t& spent);

  BlockBuilder builder_;
  uint64_t volume_ = 0;
  absl::flat_hash_set<std::pair<TenantId, uint64_t>> dictionaries_in_volume_;
  // What the last tenant to be served had had. One that was idle starts from here.
  uint64_t served_ = 0;
};

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_BEHIND_WRITE_BEHIND_H_
