#include <fcntl.h>
#include <poll.h>

#include <array>
#include <deque>
#include <string>
#include <utility>

#include "cache/drain.h"
#include "server/net/sockets/transport.h"
#include "server/peer/handover.h"
#include "server/peer/source/sender.h"

namespace slabcached::peer {
namespace {

using State = net::Transport::State;

constexpr std::string_view kCommandStart = "peer ";
// The taker asks all the time until it has everything.
constexpr int kPatienceMilliseconds = 60'000;

class DrainSupply final : public Supply {
 public:
  explicit DrainSupply(std::shared_ptr<tenants::Tenant> given)
      : Supply(std::move(given)), drain_(tenant().cache()) {}

  bool hands_over() const override { return true; }

  void Get(cache::Caller caller, cache::Key key, const cache::FetchedValue*,
           cache::ItemVisitor visit) override {
    drain_.Take(caller.now, key, visit);
  }

  // A flush that is pending is the taker's to carry out, or to replace.
  void Rewind(cache::Tick now) override { tenant().cache().Flush({.now = now}, cache::kNever); }

  bool Step(cache::Tick now, cache::ItemVisitor visit) override {
    const bool more = drain_.Step(now, visit);
    drain_.ReturnPages(now);
    return more;
  }

 private:
  cache::Drain drain_;
};

class Giver {
 public:
  Giver(int socket, tenants::Registry& registry)
      : socket_(socket),
        registry_(registry),
        sender_(
            registry,
            [&registry](std::string_view name) -> absl::StatusOr<std::unique_ptr<Supply>> {
              std::shared_ptr<tenants::Tenant> tenant = registry.Find(name);
              if (tenant == nullptr) return absl::NotFoundError("it is new");
              return std::make_unique<DrainSupply>(std::move(tenant));
            },
            nullptr) {}

  absl::Status Run() {
    while (Read() && !finished_ && Flush()) {
      if (steps_.empty()) {
        if (!Await(POLLIN)) break;
      } else {
        const std::string step = std::move(steps_.front());
        steps_.pop_front();
        if (!Answer(step) || !Flush()) break;
      }
    }
    return finished_ ? absl::OkStatus()
                     : absl::AbortedError("the new process went away before it had all items");
  }

 private:
  bool Await(short event) const {
    pollfd polled{socket_, event, 0};
    return poll(&polled, 1, kPatienceMilliseconds) != 0;
  }

  // Clients wait for the other commands, so those go ahead of the copy's steps.
  bool Read() {
    std::array<char, 64 << 10> buffer;
    const auto [bytes, state] = transport_.Read(buffer);
    in_.append(buffer.data(), bytes);
    size_t at = 0;
    for (size_t end = 0; (end = in_.find("\r\n", at)) != std::string::npos; at = end + 2) {
      std::string_view line = std::string_view(in_).substr(at, end - at);
      if (!line.starts_with(kCommandStart)) return false;
      line.remove_prefix(kCommandStart.size());
      if (line.starts_with("next ")) {
        steps_.emplace_back(line);
      } else if (line == "bye") {
        finished_ = true;
      } else if (!Answer(line)) {
        return false;
      }
    }
    in_.erase(0, at);
    return state != State::kEnded;
  }

  bool Answer(std::string_view command) {
    const cache::Caller caller{.now = cache::CurrentTick(registry_.clock())};
    if (!sender_.Begin(caller, command, out_)) return false;
    while (sender_.Continue(caller, out_) != Sender::Step::kDone) {
      if (!Flush()) return false;
    }
    return true;
  }

  bool Flush() {
    for (std::string_view left = out_; !left.empty();) {
      const auto [bytes, state] = transport_.Write({&left, 1});
      left.remove_prefix(bytes);
      if (state == State::kEnded) {
        // It says goodbye without waiting for the last steps.
        out_.clear();
        steps_.clear();
        return true;
      }
      if (state == State::kNeedsWrite && !Await(POLLOUT)) return false;
    }
    out_.clear();
    return true;
  }

  const int socket_;
  const tenants::Registry& registry_;
  net::PlainTransport transport_{socket_};
  Sender sender_;
  std::string in_;
  std::string out_;
  std::deque<std::string> steps_;
  bool finished_ = false;
};

}  // namespace

absl::Status GiveItems(int socket, tenants::Registry& registry) {
  fcntl(socket, F_SETFL, fcntl(socket, F_GETFL) | O_NONBLOCK);
  return Giver(socket, registry).Run();
}

}  // namespace slabcached::peer
