#include "server/protocol/login.h"

#include <chrono>
#include <optional>
#include <string>
#include <utility>

#include "server/protocol/format.h"

namespace slabcached::protocol {
namespace {

using Next = net::Progress::Next;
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
Throttle& ThrottleFor(const Client& client, std::string_view name) {
  const Login* const login = client.directory()->FindLogin(name);
  const bool possible = login != nullptr && client.MayLogInTo(*login->entry);
  const net::ConnectionInfo& info = client.info();
  return client.context().LoginThrottle(info.peer_address,
                                        possible ? Concat(name, '@', info.tenant) : "");
}

class LoginJob final : public Job {
 public:
  LoginJob(Client& client, std::string_view name, std::string_view password, LoginReply reply)
      : client_(client),
        name_(name),
        password_(password),
        reply_(std::move(reply)),
        throttle_(ThrottleFor(client, name)) {
    const nanoseconds now = client.context().clock().Monotonic();
    const nanoseconds backlog = throttle_.Backlog(now, kBurst);
    hopeless_ = backlog > kLongestWait;
    prepaid_ = backlog > nanoseconds::zero() && !hopeless_;
    start_ = now + (prepaid_ ? throttle_.Book(now, kFailureCost, kBurst)
                             : std::min(backlog, kLongestWait));
  }

  std::optional<net::Progress> Run(net::ReplyBuffer& out) override {
    const nanoseconds now = client_.context().clock().Monotonic();
    if (now < start_) return net::Progress{.next = Next::kWait, .delay = start_ - now};
    const Verdict verdict = task_ ? task_->verdict.load() : Check();
    if (verdict == Verdict::kPending) return net::Progress{.next = Next::kWait};

    const LoginOutcome outcome = verdict == Verdict::kRight ? Accept() : Refuse(now);
    Lane& lane = client_.lane(client_.home());
    lane.logins.Add();
    if (outcome == LoginOutcome::kRefused) lane.failed_logins.Add();
    reply_(outcome, out);
    if (outcome == LoginOutcome::kTooManyConnections) return net::Progress{.next = Next::kClose};
    return std::nullopt;
  }

 private:
  Verdict Check() {
    directory_ = client_.directory();
    login_ = directory_->FindLogin(name_);
    if (hopeless_ || login_ == nullptr || !client_.MayLogInTo(*login_->entry)) {
      return Verdict::kWrong;
    }
    if (const std::optional<bool> right = login_->credential.Check(password_)) {
      return *right ? Verdict::kRight : Verdict::kWrong;
    }
    task_ = std::make_shared<HashChecker::Task>();
    task_->credential = {directory_, &login_->credential};
    task_->password = password_;
    task_->on_verdict = client_.info().wake;
    client_.context().hash_checker().Submit(task_);
    return Verdict::kPending;
  }

  LoginOutcome Accept() {
    if (prepaid_) throttle_.Refund(kFailureCost);
    const Client::Standing standing = client_.LogIn(*login_->entry->account);
    if (standing == Client::Standing::kWelcome) return LoginOutcome::kAccepted;
    return standing == Client::Standing::kGone ? LoginOutcome::kRefused
                                               : LoginOutcome::kTooManyConnections;
  }

  LoginOutcome Refuse(nanoseconds now) {
    if (!prepaid_ && !hopeless_) throttle_.Book(now, kFailureCost, kBurst);
    // An unknown name may be a password typed in the wrong place.
    client_.context().log().Verbose(Concat("failed login from ", client_.info().peer_address,
                                           " as ", login_ ? name_ : "an unknown user"));
    return LoginOutcome::kRefused;
  }

  Client& client_;
  const std::string name_;
  const std::string password_;
  const LoginReply reply_;
  Throttle& throttle_;
  nanoseconds start_{};
  bool prepaid_ = false;  // It was booked as a failure, to hold its place in the queue.
  bool hopeless_ = false;
  std::shared_ptr<const Directory> directory_;  // Owns `login_`.
  const Login* login_ = nullptr;
  std::shared_ptr<HashChecker::Task> task_;
};

}  // namespace

std::unique_ptr<Job> NewLogin(Client& client, std::string_view name, std::string_view password,
                              LoginReply reply) {
  return std::make_unique<LoginJob>(client, name, password, std::move(reply));
}

}  // namespace slabcached::protocol
