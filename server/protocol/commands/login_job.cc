#include "server/protocol/commands/login_job.h"

#include <optional>
#include <utility>

namespace slabcached::protocol {
namespace {

using Next = net::Progress::Next;

class LoginJob final : public Job {
 public:
  LoginJob(Pass& pass, std::string_view name, std::string_view password, LoginIntent intent,
           LoginReply reply)
      : attempt_(pass, name, password, intent), reply_(std::move(reply)) {}

  std::optional<net::Progress> Run(net::ReplyBuffer& out) override {
    const auto [outcome, delay] = attempt_.Advance();
    if (!outcome) return net::Progress{.next = Next::kWait, .delay = delay};
    if (!reply_(*outcome, out)) return net::Progress{.next = Next::kClose};
    return std::nullopt;
  }

  Sequel sequel() const override { return Sequel::kRerun; }

 private:
  LoginAttempt attempt_;
  const LoginReply reply_;
};

}  // namespace

std::unique_ptr<Job> NewLogin(Pass& pass, std::string_view name, std::string_view password,
                              LoginIntent intent, LoginReply reply) {
  return std::make_unique<LoginJob>(pass, name, password, intent, std::move(reply));
}

}  // namespace slabcached::protocol
