// Where the admin address's connections wait without holding a thread: until the head of their
// request has arrived, and after the answer until they close. Health checks queue apart from other
// requests, so neither idle clients nor slow requests keep one waiting. The connections' number,
// their time and their bytes are bounded.

#ifndef SLABCACHED_SERVER_ADMIN_LOBBY_H_
#define SLABCACHED_SERVER_ADMIN_LOBBY_H_

#include <array>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <deque>
#include <optional>
#include <string>
#include <vector>

#include "base/mutex.h"
#include "server/net/sockets/descriptor.h"
#include "server/net/sockets/doorbell.h"

namespace slabcached::admin {

using Deadline = std::chrono::steady_clock::time_point;

struct Visitor {
  net::Descriptor socket;  // Does not block.
  // A whole head, perhaps with part of the body, or else the start of a head that is too long.
  std::string received{};
  Deadline deadline{};
  bool answered = false;
};

enum class Queue : uint8_t { kHealthChecks, kOthers };

// One thread calls Run. The rest is safe from any thread.
class Lobby {
 public:
  explicit Lobby(net::Descriptor listener) : listener_(std::move(listener)) {}

  // Accepts and reads until Close.
  void Run();
  void Close();
  // While it does not accept, connections wait in the kernel. At first it does not.
  void SetAccepting(bool accepting);
  int listener() const { return listener_.get(); }

  // Waits for a request. Empty once the lobby is closed.
  std::optional<Visitor> Next(Queue queue);
  // Takes back an answered connection. Closing it with bytes unread could destroy the answer.
  void SeeOff(Visitor visitor);

 private:
  // False once closed.
  bool TakeAnswered();
  void WaitForEvents();
  void Accept();
  void Admit(Visitor visitor);
  // Whether the visitor is still waiting.
  bool Attend(Visitor& visitor);
  void Enqueue(Visitor visitor);

  const net::Descriptor listener_;
  const net::Doorbell doorbell_;
  std::atomic<bool> accepting_{false};
  // Run's own. The oldest is first.
  std::deque<Visitor> waiting_;
  Deadline accept_after_{};

  base::Mutex mutex_;
  base::CondVar arrived_;
  std::array<std::deque<Visitor>, 2> ready_ ABSL_GUARDED_BY(mutex_);  // By Queue.
  std::vector<Visitor> answered_ ABSL_GUARDED_BY(mutex_);
  bool closed_ ABSL_GUARDED_BY(mutex_) = false;
};

}  // namespace slabcached::admin

#endif  // SLABCACHED_SERVER_ADMIN_LOBBY_H_
