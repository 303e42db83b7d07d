#include "server/protocol/access/login.h"

#include <algorithm>

#include "server/protocol/wire/format.h"

namespace slabcached::protocol {
namespace {

using Verdict = HashChecker::Verdict;
using std::chrono::nanoseconds;

// Five failures are free; then there are ten attempts a second.
constexpr nanoseconds kFailureCost = std::chrono::milliseconds(100);
constexpr nanoseconds kBurst = 4 * kFailureCost;
// An attempt that would wait longer is refused unread, after this time.
constexpr nanoseconds kLongestWait = std::chrono::seconds(10);

// A name has a throttle for the shared listener and one for its tenant's own, so guesses at the one
// do not delay logins at the other. Names that cannot log in here count as one. Otherwise a host
// could delay a neighbour from its own listener, or fill the throttles that other hosts share.
Throttle& ThrottleFor(const Pass& pass, std::string_view name) {
  const Login* const login = pass.directory()->FindLogin(name);
  const bool possible = login != nullptr && pass.MayLogInTo(*login->entry);
  const net::ConnectionInfo& info = pass.info();
  return pass.gate().LoginThrottle(info.peer_address,
                                   possible ? Concat(name, '@', info.tenant) : "");
}

}  // namespace

LoginAttempt::LoginAttempt(Pass& pass, std::string_view name, std::string_view password)
    : pass_(pass), name_(name), password_(password), throttle_(ThrottleFor(pass, name)) {
  const nanoseconds now = pass.gate().clock().Monotonic();
  const nanoseconds backlog = throttle_.Backlog(now, kBurst);
  hopeless_ = backlog > kLongestWait;
  prepaid_ = backlog > nanoseconds::zero() && !hopeless_;
  start_ = now +
           (prepaid_ ? throttle_.Book(now, kFailureCost, kBurst) : std::min(backlog, kLongestWait));
}

LoginAttempt::Progress LoginAttempt::Advance() {
  const nanoseconds now = pass_.gate().clock().Monotonic();
  if (now < start_) return {.delay = start_ - now};
  const Verdict verdict = task_ ? task_->verdict.load() : Check();
  if (verdict == Verdict::kPending) return {};

  const LoginOutcome outcome = verdict == Verdict::kRight ? Accept() : Refuse(now);
  Lane& lane = pass_.home().account->lane(pass_.info().worker);
  lane.logins.Add();
  if (outcome == LoginOutcome::kRefused) lane.failed_logins.Add();
  return {.outcome = outcome};
}

Verdict LoginAttempt::Check() {
  directory_ = pass_.directory();
  login_ = directory_->FindLogin(name_);
  if (hopeless_ || login_ == nullptr || !pass_.MayLogInTo(*login_->entry)) {
    return Verdict::kWrong;
  }
  if (const std::optional<bool> right = login_->credential.Check(password_)) {
    return *right ? Verdict::kRight : Verdict::kWrong;
  }
  task_ = std::make_shared<HashChecker::Task>();
  task_->credential = {directory_, &login_->credential};
  task_->password = password_;
  task_->on_verdict = pass_.info().wake;
  pass_.gate().hash_checker().Submit(task_);
  return Verdict::kPending;
}

LoginOutcome LoginAttempt::Accept() {
  if (prepaid_) throttle_.Refund(kFailureCost);
  const Standing standing = pass_.LogIn(*login_->entry->account);
  if (standing == Standing::kWelcome) return LoginOutcome::kAccepted;
  return standing == Standing::kGone ? LoginOutcome::kRefused : LoginOutcome::kTooManyConnections;
}

LoginOutcome LoginAttempt::Refuse(nanoseconds now) {
  if (!prepaid_ && !hopeless_) throttle_.Book(now, kFailureCost, kBurst);
  // An unknown name may be a password typed in the wrong place.
  pass_.gate().log().Verbose(Concat("failed login from ", pass_.info().peer_address, " as ",
                                    login_ ? name_ : "an unknown user"));
  return LoginOutcome::kRefused;
}

}  // namespace slabcached::protocol
