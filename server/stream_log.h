// A log on a descriptor, which a thread of its own writes. Callers never wait for the descriptor:
// while it stalls, lines queue up to a bound, and those beyond it are dropped and counted.

#ifndef SLABCACHED_SERVER_STREAM_LOG_H_
#define SLABCACHED_SERVER_STREAM_LOG_H_

#include <atomic>
#include <chrono>
#include <cstddef>
#include <memory>
#include <string>
#include <string_view>
#include <thread>

#include "base/clock.h"
#include "base/log.h"

namespace slabcached::server {

// Writes control characters and bytes that are not UTF-8 as \xNN, so that text stays on its line
// and cannot steer a terminal.
std::string EscapeControls(std::string_view text);

class StreamLog final : public base::Log {
 public:
  static constexpr size_t kMaxQueuedBytes = size_t{1} << 20;

  // `clock` must outlive the log. It writes to its own duplicate of `descriptor`.
  StreamLog(int descriptor, const base::Clock& clock);
  // Waits up to two seconds for the queue to drain.
  ~StreamLog() override;

  bool Enabled(Level level) const override;
  void Write(Level level, std::string_view message) override;

  // 1 is -v, and 2 is -vv.
  void SetVerbosity(int verbosity) { verbosity_.store(verbosity, std::memory_order_relaxed); }
  // Waits until all lines so far are written; false if that takes over `timeout`.
  bool Flush(std::chrono::milliseconds timeout);
  // Later lines go to a duplicate of this descriptor.
  void Redirect(int descriptor);

 private:
  // Shared with the thread, which outlives the log if it is stuck in a write.
  struct Queue;

  const base::Clock& clock_;
  std::atomic<int> verbosity_{0};
  const std::shared_ptr<Queue> queue_;
  std::thread writer_;
};

}  // namespace slabcached::server

#endif  // SLABCACHED_SERVER_STREAM_LOG_H_
