// Deletes a tenant's keys by their prefix, on a thread that lasts from the first deletion.
//
// A deletion is *done* once no item that had the prefix when it was asked for can be read, or can
// come back from this server's snapshot. For that it waits for a restore, and refuses a tenant that
// is being warmed. Its owner keeps it apart from upgrades.

#ifndef SLABCACHED_SERVER_KEYS_ERASER_H_
#define SLABCACHED_SERVER_KEYS_ERASER_H_

#include <cstdint>
#include <deque>
#include <memory>
#include <string>
#include <string_view>
#include <thread>
#include <vector>

#include "absl/status/statusor.h"
#include "base/log.h"
#include "base/mutex.h"
#include "server/peer/warmer.h"
#include "snapshot/manager.h"
#include "tenants/registry.h"

namespace slabcached::keys {

struct Deletion {
  enum class State : uint8_t { kWaiting, kDeleting, kDone, kFailed };

  std::string id;  // Random, so that no other process gives the same.
  std::string tenant;
  std::string prefix;
  State state = State::kWaiting;
  double share = 0;  // Of the tenant's keys, that it has looked at.
  uint64_t deleted = 0;
  std::string error{};

  bool over() const { return state >= State::kDone; }
};

// Safe from any thread. What it is given must outlive it; `snapshots` is null if they are off.
class Eraser {
 public:
  // Those that are not over, and the latest of the others.
  static constexpr size_t kMostDeletions = 256;

  Eraser(tenants::Registry& registry, uint32_t lane, snapshot::Manager* snapshots,
         const peer::Warmer& warmer, base::Log& log)
      : registry_(registry), lane_(lane), snapshots_(snapshots), warmer_(warmer), log_(log) {}
  ~Eraser() { Stop(); }

  // Does not block; deletions run one at a time. An error is kInvalidArgument, kNotFound,
  // kFailedPrecondition, kResourceExhausted or kUnavailable.
  absl::StatusOr<Deletion> Start(const std::string& tenant, const std::string& prefix);
  // Newest first.
  std::vector<Deletion> List(std::string_view tenant) const;
  bool busy() const;
  // Fails the deletions that are not over, and any to come. On return none is at work.
  void Stop();

 private:
  struct Job {
    Deletion deletion;
    std::weak_ptr<tenants::Tenant> tenant;
  };

  void Run();
  absl::Status Erase(Job& job);
  absl::Status CheckNotWarming(const std::string& tenant) const;

  tenants::Registry& registry_;
  const uint32_t lane_;
  snapshot::Manager* const snapshots_;
  const peer::Warmer& warmer_;
  base::Log& log_;

  mutable base::Mutex mutex_;
  base::CondVar changed_;
  // Oldest first. One that is not over stays where it is.
  std::deque<Job> jobs_ ABSL_GUARDED_BY(mutex_);
  bool stopped_ ABSL_GUARDED_BY(mutex_) = false;
  std::thread thread_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace slabcached::keys

#endif  // SLABCACHED_SERVER_KEYS_ERASER_H_
