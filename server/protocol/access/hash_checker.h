#ifndef SLABCACHED_SERVER_PROTOCOL_ACCESS_HASH_CHECKER_H_
#define SLABCACHED_SERVER_PROTOCOL_ACCESS_HASH_CHECKER_H_

#include <atomic>
#include <deque>
#include <functional>
#include <list>
#include <memory>
#include <optional>
#include <string>
#include <thread>

#include "base/mutex.h"
#include "server/protocol/access/credential.h"

namespace slabcached::protocol {

// Checks passwords against hashes on a thread of its own, so that no worker waits for Argon2.
// Credentials take turns: guesses at one do not hold up the others. Safe from any thread.
class HashChecker {
 public:
  enum class Verdict : uint8_t { kPending, kRight, kWrong };

  struct Task {
    std::shared_ptr<const Credential> credential;
    std::string password;
    std::function<bool()> check;  // In place of those two, for a user who is kept elsewhere.
    std::function<void()> on_verdict;
    std::atomic<Verdict> verdict{Verdict::kPending};
  };

  ~HashChecker();

  // A task that its owner has dropped is skipped.
  void Submit(const std::shared_ptr<Task>& task);

 private:
  struct Queue {
    const Credential* credential;
    std::deque<std::weak_ptr<Task>> tasks{};
  };

  // Waits for one. Null when it is time to stop.
  std::shared_ptr<Task> NextTask();

  base::Mutex mutex_;
  base::CondVar changed_;
  std::list<Queue> queues_ ABSL_GUARDED_BY(mutex_);
  bool stopping_ ABSL_GUARDED_BY(mutex_) = false;
  std::thread thread_;  // Started by the first task.
};

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_ACCESS_HASH_CHECKER_H_
