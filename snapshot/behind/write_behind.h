// Chooses what a round writes behind. The tenant that has had the fewest bytes goes next, with its
// hottest items, so all that want more than an equal share get the same.

#ifndef SLABCACHED_SNAPSHOT_BEHIND_WRITE_BEHIND_H_
#define SLABCACHED_SNAPSHOT_BEHIND_WRITE_BEHIND_H_

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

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
  // is narrower if the server is `busy`.
  absl::Status Run(std::span<Backlog* const> backlogs, uint64_t bytes, bool busy,
                   const Timeline& timeline, Write write);

 private:
  absl::Status Serve(std::vector<Backlog*> queue, uint64_t bytes, const Timeline& timeline,
                     Write write);

  BlockBuilder builder_;
  // What the last tenant to be served had had. One that was idle starts from here.
  uint64_t served_ = 0;
};

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_BEHIND_WRITE_BEHIND_H_
