#include "server/protocol/access/login.h"

#include <functional>

#include "server/protocol/wire/format.h"

namespace slabcached::protocol {
namespace {

using Verdict = HashChecker::Verdict;
using std::chrono::nanoseconds;

// An attempt that has waited this long is refused unread.
constexpr nanoseconds kLongestWait = std::chrono::seconds(10);

// A name has a line for the shared listener and one for its tenant's own, so guesses at the one do
// not delay logins at the other. Names that cannot log in here count as one, as do the outside
// users of each tenant, and what may be data counts apart. Otherwise a host could delay a
// neighbour's logins from its own listener, or fill the lines that other hosts share.
std::string LineFor(const Pass& pass, std::string_view name, LoginIntent intent) {
  const std::string& listener = pass.info().tenant;
  if (intent == LoginIntent::kPossible) return Concat("? ", pass.tenant_name(), '@', listener);
  const Login* const login = pass.directory()->FindLogin(name);
  if (login == nullptr && pass.gate().settings().outside_users) {
    const Entry* const entry = pass.directory()->FindForOutsideUser(name);
    if (entry == nullptr || !pass.MayLogInTo(*entry)) return "";
    return Concat("* ", entry->account->tenant().name(), '@', listener);
  }
  const bool possible = login != nullptr && login->name == name && login->entry != nullptr &&
                        pass.MayLogInTo(*login->entry);
  return possible ? Concat(name, '@', listener) : "";
}

// A datagram's sender can be forged, so all count as one host.
std::string_view SenderOf(const net::ConnectionInfo& info) {
  return info.traits.udp ? std::string_view("udp:") : info.peer_address;
}

}  // namespace

LoginAttempt::LoginAttempt(Pass& pass, std::string_view name, std::string_view password,
                           LoginIntent intent)
    : pass_(pass),
      name_(name),
      password_(password),
      intent_(intent),
      begun_(pass.gate().clock().Monotonic()),
      ticket_(pass.gate().login_queue(), SenderOf(pass.info()), LineFor(pass, name, intent),
              pass.info().wake) {}

LoginAttempt::Progress LoginAttempt::Advance() {
  if (task_) {
    const Verdict verdict = task_->verdict.load();
    if (verdict == Verdict::kPending) return {};
    if (verdict == Verdict::kRight) ticket_.Refund();
    return {.outcome = Conclude(verdict == Verdict::kRight)};
  }
  const nanoseconds now = pass_.gate().clock().Monotonic();
  const std::optional<bool> right = Check();
  if (intent_ == LoginIntent::kCertain && now - begun_ >= kLongestWait) {
    return {.outcome = Conclude(false)};
  }
  const nanoseconds wait = ticket_.TakeTurn(now, /*failed=*/!right.value_or(false));
  if (wait != nanoseconds::zero()) return {.delay = wait};
  if (right) return {.outcome = Conclude(*right)};
  SubmitHash();
  return {};
}

std::optional<bool> LoginAttempt::Check() {
  directory_ = pass_.directory();
  login_ = directory_->FindLogin(name_);
  if (login_ == nullptr) return CheckOutside();
  if (intent_ == LoginIntent::kCertain && !MayAccept()) return false;
  return login_->credential->Check(password_);
}

std::optional<bool> LoginAttempt::CheckOutside() {
  if (intent_ != LoginIntent::kCertain || !pass_.gate().settings().outside_users) return false;
  outside_ = {.name = name_, .entry = directory_->FindForOutsideUser(name_)};
  if (outside_.entry == nullptr || !pass_.MayLogInTo(*outside_.entry)) return false;
  login_ = &outside_;
  return std::nullopt;
}

void LoginAttempt::SubmitHash() {
  task_ = std::make_shared<HashChecker::Task>();
  task_->credential = login_->credential;
  task_->password = password_;
  if (login_ == &outside_) {
    task_->check = std::bind_front(pass_.gate().settings().outside_users, name_, password_);
  }
  task_->on_verdict = pass_.info().wake;
  pass_.gate().hash_checker().Submit(task_);
}

bool LoginAttempt::MayAccept() const {
  if (login_->name != name_) return false;
  if (login_->entry != nullptr) return pass_.MayLogInTo(*login_->entry);
  // The tenant needs no password any more, and the client is there already.
  return pass_.tenant_name() == name_ && pass_.home_is_open();
}

LoginOutcome LoginAttempt::Conclude(bool right) {
  if (!right && intent_ == LoginIntent::kPossible) return LoginOutcome::kNoLogin;
  const LoginOutcome outcome = right && MayAccept() ? Accept() : LoginOutcome::kRefused;
  Lane& lane = pass_.home().account->lane(pass_.worker());
  lane.logins.Add();
  if (outcome != LoginOutcome::kRefused) return outcome;
  lane.failed_logins.Add();
  // An unknown name may be a password typed in the wrong place.
  pass_.gate().log().Verbose(Concat("failed login from ", pass_.info().peer_address, " as ",
                                    login_ && login_ != &outside_ ? name_ : "an unknown user"));
  return outcome;
}

LoginOutcome LoginAttempt::Accept() {
  if (login_->entry == nullptr) return LoginOutcome::kAccepted;
  const Standing standing = pass_.LogIn(*login_->entry->account);
  if (standing == Standing::kGone) return LoginOutcome::kRefused;
  if (standing != Standing::kWelcome) return LoginOutcome::kTooManyConnections;
  pass_.RememberLogin(name_, password_);
  return LoginOutcome::kAccepted;
}

}  // namespace slabcached::protocol
