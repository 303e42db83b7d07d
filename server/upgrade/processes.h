// How the two processes of an upgrade find each other.
//
// The old one first runs the program with kQuestion alone, which any other program or an earlier
// release rejects, and to which this one prints the versions that it speaks. Only then is it
// started with the server's arguments, and with the version and its end of the channel in the
// environment.

#ifndef SLABCACHED_SERVER_UPGRADE_PROCESSES_H_
#define SLABCACHED_SERVER_UPGRADE_PROCESSES_H_

#include <sys/types.h>

#include <memory>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "server/upgrade/channel.h"
#include "server/upgrade/messages.h"

namespace slabcached::upgrade {

inline constexpr std::string_view kQuestion = "--upgrade-protocols";
std::string AnswerToQuestion();

// How the first process was started.
struct Origin {
  std::string program;  // Absolute, and with its links not followed.
  std::vector<std::string> arguments;
  std::string folder;
};

// The new process, as the old one sees it. For one thread at a time.
class Successor {
 public:
  // Starts the program, and waits until it is ready. It inherits the caller's signal mask.
  static absl::StatusOr<std::unique_ptr<Successor>> Start(const Origin& origin, Offer offer,
                                                          const Patience& patience);
  // Kills it, unless it has been given the Commit.
  ~Successor();

  const Ready& ready() const { return ready_; }

  // Sends one message and waits for the next. An error's message is for the operator.
  template <typename Answer, typename Message>
  absl::StatusOr<Answer> Ask(Message message, const Patience& patience) {
    const absl::Status sent = channel_.Send(std::move(message), patience);
    // One that has ended may have said why.
    if (!sent.ok() && !absl::IsAborted(sent)) return Explain(sent);
    absl::StatusOr<Answer> answer = channel_.Receive<Answer>(patience);
    return answer.ok() ? answer : Explain(answer.status());
  }
  // Success is the point of no return.
  absl::Status Commit();

 private:
  Successor(pid_t child, net::Descriptor socket) : child_(child), channel_(std::move(socket)) {}
  absl::Status Explain(const absl::Status& status);

  pid_t child_;  // 0 once it is not ours to end.
  Channel channel_;
  Ready ready_;
};

// The old process, as the new one sees it. For one thread at a time.
class Predecessor {
 public:
  // Null if this process is not part of an upgrade. Call it before any thread starts.
  static absl::StatusOr<std::unique_ptr<Predecessor>> Find();

  const Offer& offer() const { return offer_; }
  Channel& channel() { return channel_; }
  // Tells why this process gives up.
  void Fail(const absl::Status& cause);

 private:
  explicit Predecessor(net::Descriptor socket) : channel_(std::move(socket)) {}

  Channel channel_;
  Offer offer_;
};

// From main's arguments, and the working directory.
Origin FindOrigin(int argc, char** argv, const Predecessor* predecessor);

}  // namespace slabcached::upgrade

#endif  // SLABCACHED_SERVER_UPGRADE_PROCESSES_H_
