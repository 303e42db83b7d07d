// Logins, for any protocol. After a few failures, attempts from the same host under the same name
// are spaced out, right ones too: otherwise a quick answer would give a guess away.

#ifndef SLABCACHED_SERVER_PROTOCOL_ACCESS_LOGIN_H_
#define SLABCACHED_SERVER_PROTOCOL_ACCESS_LOGIN_H_

#include <chrono>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "server/protocol/access/directory.h"
#include "server/protocol/access/hash_checker.h"
#include "server/protocol/access/pass.h"
#include "server/protocol/accounts/throttle.h"

namespace slabcached::protocol {

enum class LoginOutcome : uint8_t { kAccepted, kRefused, kTooManyConnections };

// It never blocks. For the connection's worker thread alone.
class LoginAttempt {
 public:
  struct Progress {
    std::optional<LoginOutcome> outcome{};
    // Without an outcome: how long to wait. With 0, the connection is woken when it is time.
    std::chrono::nanoseconds delay{0};
  };

  // `pass` must outlive the attempt. If that is accepted, the pass has the login's tenant as home.
  LoginAttempt(Pass& pass, std::string_view name, std::string_view password);

  // Call it until there is an outcome.
  Progress Advance();

 private:
  HashChecker::Verdict Check();
  LoginOutcome Accept();
  LoginOutcome Refuse(std::chrono::nanoseconds now);

  Pass& pass_;
  const std::string name_;
  const std::string password_;
  Throttle& throttle_;
  std::chrono::nanoseconds start_{};
  bool prepaid_ = false;  // It was booked as a failure, to hold its place in the queue.
  bool hopeless_ = false;
  std::shared_ptr<const Directory> directory_;  // Owns `login_`.
  const Login* login_ = nullptr;
  std::shared_ptr<HashChecker::Task> task_;
};

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_ACCESS_LOGIN_H_
