// Brings the admin API's request for an upgrade to the main thread, which SIGUSR2 wakes, and the
// outcome back. Safe from any thread.

#ifndef SLABCACHED_SERVER_UPGRADE_DESK_H_
#define SLABCACHED_SERVER_UPGRADE_DESK_H_

#include <chrono>
#include <memory>
#include <optional>

#include "absl/status/statusor.h"
#include "base/mutex.h"
#include "server/upgrade/report.h"

namespace slabcached::upgrade {

class Desk {
 public:
  // Blocks until Answer or Close.
  absl::StatusOr<Report> Ask(std::chrono::milliseconds timeout);

  // For the main thread. Begin returns the timeout of whoever has asked, if anyone has.
  std::optional<std::chrono::milliseconds> Begin();
  // Also drops the signals that have asked for an upgrade meanwhile.
  void Answer(absl::StatusOr<Report> outcome);
  // Refuses all requests from now on.
  void Close();

 private:
  struct Request {
    std::chrono::milliseconds timeout;
    std::optional<absl::StatusOr<Report>> outcome{};
  };

  base::Mutex mutex_;
  base::CondVar answered_;
  std::shared_ptr<Request> request_ ABSL_GUARDED_BY(mutex_);
  bool busy_ ABSL_GUARDED_BY(mutex_) = false;
  bool closed_ ABSL_GUARDED_BY(mutex_) = false;
};

}  // namespace slabcached::upgrade

#endif  // SLABCACHED_SERVER_UPGRADE_DESK_H_
