#include <sys/epoll.h>

#include <algorithm>
#include <array>
#include <climits>
#include <span>
#include <utility>

#include "server/net/events/poller.h"
#include "server/net/sockets/descriptor.h"

namespace slabcached::net {
namespace {

// Edge-triggered, so that a handler stops and resumes reading without a system call.
constexpr uint32_t kReadEvents = EPOLLIN | EPOLLRDHUP | EPOLLET;
constexpr uint32_t kBroken = EPOLLHUP | EPOLLERR;

class EpollPoller final : public Poller {
 public:
  explicit EpollPoller(Descriptor epoll) : epoll_(std::move(epoll)) {}

  std::string_view name() const override { return "epoll"; }
  bool Add(Handler& handler) override { return Control(EPOLL_CTL_ADD, handler, kReadEvents); }
  void Remove(Handler& handler) override { Control(EPOLL_CTL_DEL, handler, 0); }
  void SetInput(Handler&, Input) override {}
  void AwaitWritable(Handler& handler) override {
    Control(EPOLL_CTL_MOD, handler, kReadEvents | EPOLLOUT);
  }
  bool QueueSend(Handler&, std::string_view) override { return false; }
  void Flush() override {}

  void Wait(std::optional<std::chrono::nanoseconds> timeout) override {
    const int64_t milliseconds =
        timeout ? std::chrono::ceil<std::chrono::milliseconds>(*timeout).count() : -1;
    count_ = std::max(0, epoll_wait(epoll_.get(), events_.data(), events_.size(),
                                    std::min<int64_t>(milliseconds, INT_MAX)));
  }

  void Dispatch() override {
    for (const epoll_event& event : std::span(events_).first(count_)) {
      Handler& handler = *static_cast<Handler*>(event.data.ptr);
      const uint32_t happened = event.events;
      if ((handler.poller_slot & EPOLLOUT) != 0 && (happened & (EPOLLOUT | kBroken)) != 0) {
        Control(EPOLL_CTL_MOD, handler, kReadEvents);
        handler.OnWritable();
      }
      if (handler.poller_slot != 0 && (happened & ~EPOLLOUT) != 0) {
        handler.OnReadable((happened & (EPOLLRDHUP | kBroken)) != 0);
      }
    }
  }

 private:
  // The handler's slot holds the events that it is registered for.
  bool Control(int operation, Handler& handler, uint32_t events) {
    handler.poller_slot = events;
    epoll_event event{.events = events, .data = {.ptr = &handler}};
    return epoll_ctl(epoll_.get(), operation, handler.fd(), &event) == 0;
  }

  const Descriptor epoll_;
  std::array<epoll_event, 256> events_;
  int count_ = 0;
};

}  // namespace

absl::StatusOr<std::unique_ptr<Poller>> NewEpollPoller() {
  Descriptor epoll(epoll_create1(EPOLL_CLOEXEC));
  if (!epoll) return SystemError("cannot use epoll");
  return std::make_unique<EpollPoller>(std::move(epoll));
}

}  // namespace slabcached::net
