// Logins, for any protocol.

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
#include "server/protocol/access/login_queue.h"
#include "server/protocol/access/pass.h"

namespace slabcached::protocol {

enum class LoginIntent : uint8_t {
  kCertain,
  // It is a login only if the password is right, and otherwise data. Storing it would tell that it
  // is wrong, so it takes its turn as any guess does.
  kPossible,
};

// kNoLogin is only for LoginIntent::kPossible.
enum class LoginOutcome : uint8_t { kAccepted, kRefused, kTooManyConnections, kNoLogin };

// It never blocks. For the connection's worker thread alone.
class LoginAttempt {
 public:
  struct Progress {
    std::optional<LoginOutcome> outcome{};
    // Without an outcome: how long to wait. With 0, the connection is woken when it is time.
    std::chrono::nanoseconds delay{0};
  };

  // `pass` must outlive the attempt. If that is accepted, the pass has the login's tenant as home.
  LoginAttempt(Pass& pass, std::string_view name, std::string_view password, LoginIntent intent);

  // Call it until there is an outcome.
  Progress Advance();

 private:
  // Whether the password is right; empty if only its hash can tell.
  std::optional<bool> Check();
  std::optional<bool> CheckOutside();
  void SubmitHash();
  bool MayAccept() const;
  LoginOutcome Conclude(bool right);
  LoginOutcome Accept();

  Pass& pass_;
  const std::string name_;
  const std::string password_;
  const LoginIntent intent_;
  const std::chrono::nanoseconds begun_;
  LoginQueue::Ticket ticket_;
  std::shared_ptr<const Directory> directory_;  // Owns `login_`.
  const Login* login_ = nullptr;
  Login outside_;  // What `login_` points to for a name that the directory lacks.
  std::shared_ptr<HashChecker::Task> task_;
};

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_ACCESS_LOGIN_H_
