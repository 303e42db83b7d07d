#include "server/net/udp/ports.h"

#include <sys/socket.h>

#include <cerrno>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "server/net/udp/exchange.h"

namespace slabcached::net {
namespace {

constexpr int kExchangesInATurn = 16;
// For each tenant that is waited for, and again for all that do not wait.
constexpr size_t kMostUnfinished = 256;

}  // namespace

class UdpPorts::Port final : public Task {
 public:
  Port(std::shared_ptr<const Listener> listener, const Context& context)
      : Task(listener->socket->fd()), context_(context), listener_(std::move(listener)) {}

  void set_listener(std::shared_ptr<const Listener> listener) { listener_ = std::move(listener); }

  void Abandon() {
    readable_ = false;
    unfinished_.clear();
    group_sizes_.clear();
  }

  void OnReadable(bool) override {
    readable_ = true;
    context_.loop.Queue(*this);
  }

  void OnTimer() override { context_.loop.Queue(*this); }

  void Turn() override {
    for (int count = 0; count < kExchangesInATurn && ResumeOne(); ++count) {
    }
    for (int count = 0; count < kExchangesInATurn && readable_ && ReceiveOne(); ++count) {
    }
    if (readable_ || IsDue()) return context_.loop.Queue(*this);
    if (!unfinished_.empty()) context_.loop.SetTimer(*this, unfinished_.begin()->first);
  }

 private:
  struct Unfinished {
    std::unique_ptr<Exchange> exchange;
    std::unique_ptr<BufferLease> lease{};
    std::string group{};  // The tenant that it waits for, if any.
  };

  Time now() const { return context_.loop.now(); }
  bool IsDue() const { return !unfinished_.empty() && unfinished_.begin()->first <= now(); }

  // These three return whether the turn goes on.
  bool ResumeOne() {
    if (!IsDue()) return false;
    Unfinished work = std::move(unfinished_.extract(unfinished_.begin()).mapped());
    if (--group_sizes_[work.group] == 0) group_sizes_.erase(work.group);
    return Advance(std::move(work));
  }

  bool ReceiveOne() {
    Address peer{.udp = true};
    const std::span<char> into = context_.scratch;
    const ssize_t size = recvfrom(fd(), into.data(), into.size(), 0, peer.raw(), &peer.size);
    if (size < 0) {
      readable_ = errno != EAGAIN;
      if (!readable_) context_.loop.poller().SetInput(*this, Poller::Input::kReadiness);
      return false;
    }
    context_.bytes_read.Add(size);
    const std::string_view datagram(into.data(), size);
    // One forged sender could set two servers answering each other's errors for ever.
    if (!Exchange::IsRequest(datagram) || peer.port() == listener_->socket->port()) return true;
    std::unique_ptr<Session> session =
        context_.sessions.Open({.tenant = listener_->tenant,
                                .fd = fd(),
                                .peer_address = peer.ToString(),
                                .listen_address = listener_->socket->name(),
                                .traits = listener_->traits,
                                .worker = context_.worker,
                                .wake = [] {}});
    return Advance({std::make_unique<Exchange>(datagram, std::move(session), fd(), peer,
                                               context_.bytes_written, now())});
  }

  // What has to wait is charged to its tenant, and is dropped if there is no room for it.
  bool Advance(Unfinished work) {
    const std::optional<Time> next = work.exchange->Advance(now());
    const bool light = !work.exchange->heavy();
    if (!next) return light;
    const std::string_view named = work.exchange->tenant();
    const std::string_view tenant = named.empty() ? listener_->tenant : named;
    if (work.lease == nullptr) work.lease = std::make_unique<BufferLease>(context_.budget, tenant);
    work.lease->MoveTo(tenant);
    work.lease->Resize(work.exchange->footprint());
    work.group = work.exchange->waiting() ? tenant : "";
    size_t& group_size = group_sizes_[work.group];
    if (group_size == 0 || (group_size < kMostUnfinished && work.lease->HasRoom())) {
      ++group_size;
      unfinished_.emplace(*next, std::move(work));
    }
    return light;
  }

  const Context& context_;
  std::shared_ptr<const Listener> listener_;
  std::multimap<Time, Unfinished> unfinished_;  // By when they go on.
  std::map<std::string, size_t> group_sizes_;
  bool readable_ = false;
};

UdpPorts::UdpPorts(const Context& context) : context_(context) {}

UdpPorts::~UdpPorts() = default;

void UdpPorts::Serve(const Listeners& listeners) {
  auto previous = std::exchange(ports_, {});
  for (const auto& listener : listeners) {
    const int fd = listener->socket->fd();
    if (auto kept = previous.extract(fd)) {
      kept.mapped()->set_listener(listener);
      ports_.insert(std::move(kept));
    } else if (auto port = std::make_unique<Port>(listener, context_);
               context_.loop.poller().Add(*port)) {
      port->OnReadable(false);
      ports_[fd] = std::move(port);
    }
  }
  for (auto& [fd, port] : previous) {
    port->Abandon();
    context_.loop.poller().Remove(*port);
    closed_.push_back(std::move(port));
  }
}

void UdpPorts::Release() {
  for (auto& [fd, port] : std::exchange(ports_, {})) {
    port->Abandon();
    context_.loop.poller().Release(*port);
    closed_.push_back(std::move(port));
  }
}

void UdpPorts::DestroyClosed() {
  for (const auto& port : closed_) context_.loop.Forget(*port);
  closed_.clear();
}

}  // namespace slabcached::net
