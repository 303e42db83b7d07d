#include "server/net/server.h"

#include <sys/socket.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <functional>
#include <utility>

#include "absl/base/thread_annotations.h"
#include "base/check.h"
#include "base/counter.h"
#include "base/mutex.h"
#include "server/net/buffers/buffer_budget.h"
#include "server/net/buffers/parking.h"
#include "server/net/events/poller.h"
#include "server/net/sockets/acceptor.h"
#include "server/net/sockets/listener.h"
#include "server/net/sockets/tls.h"
#include "server/net/workers/worker.h"

namespace slabcached::net {
namespace {

constexpr std::string_view kTooManyConnections = "ERROR Too many open connections\r\n";

absl::Status ListenOnAll(const Listeners& listeners, int backlog) {
  for (const auto& listener : listeners) {
    if (absl::Status status = listener->socket->Listen(backlog); !status.ok()) return status;
  }
  return absl::OkStatus();
}

void TellTooManyConnections(int fd) {
  send(fd, kTooManyConnections.data(), kTooManyConnections.size(), MSG_NOSIGNAL);
  // Closing with a request unread would send a reset instead of an orderly end.
  shutdown(fd, SHUT_WR);
  char request[4096];
  recv(fd, request, sizeof request, 0);
}

}  // namespace

// Lock order: refresh_mutex, the acceptor's lock, mutex, a worker's mailbox.
struct Server::Parts {
  Parts(const Options& initial, base::Log& initial_log) : options(initial), log(initial_log) {}

  absl::StatusOr<std::unique_ptr<Poller>> NewPoller();
  absl::Status StartWorkers();
  void Admit(Descriptor socket, const Address& peer, const Listener& via);
  void DealOutUdpSockets();
  void OpenPorts() {
    CurrentAcceptor().Watch(CurrentListeners());
    DealOutUdpSockets();
  }
  Acceptor& CurrentAcceptor() const {
    base::MutexLock lock(mutex);
    return *acceptor;
  }

  Listeners CurrentListeners() const {
    base::MutexLock lock(mutex);
    return listeners;
  }
  std::shared_ptr<const TlsContext> CurrentTls() const {
    base::MutexLock lock(mutex);
    return tls;
  }

  const Options options;
  base::Log& log;
  SessionFactory* sessions = nullptr;
  Backend backend = options.backend;
  BufferBudget budget{options.buffers};
  Parking parking;
  std::atomic<uint64_t> open_connections{0};
  base::Counter total_connections;
  base::Counter rejected_connections;
  bool running = false;
  std::shared_ptr<Intermission> intermission;  // During a pause.
  Listeners inherited;                         // Until TakeOver.

  // Keeps a refresh from putting back settings that a reload has just replaced.
  base::Mutex refresh_mutex;
  mutable base::Mutex mutex;
  Listeners listeners ABSL_GUARDED_BY(mutex);
  std::shared_ptr<const TlsContext> tls ABSL_GUARDED_BY(mutex);
  std::vector<std::unique_ptr<Worker>> workers ABSL_GUARDED_BY(mutex);
  // Made by Start, after any fork, and kept for its counts.
  std::unique_ptr<Acceptor> acceptor ABSL_GUARDED_BY(mutex);
};

absl::StatusOr<std::unique_ptr<Poller>> Server::Parts::NewPoller() {
  if (backend == Backend::kEpoll) return NewEpollPoller();
  absl::StatusOr<std::unique_ptr<Poller>> uring = NewUringPoller();
  if (uring.ok() || backend == Backend::kUring) return uring;
  log.Info(std::string(uring.status().message()) + "; using epoll");
  backend = Backend::kEpoll;
  return NewEpollPoller();
}

absl::Status Server::Parts::StartWorkers() {
  const ServerContext context{options, *sessions, budget, parking, open_connections};
  std::vector<std::unique_ptr<Worker>> started;
  std::shared_ptr<Crew> crew;
  while (started.size() < options.workers) {
    if (started.empty()) crew = std::make_shared<Crew>(options.workers);
    const Backend before = backend;
    auto worker = Worker::Start(started.size(), crew, context, [this] { return NewPoller(); });
    if (!worker.ok()) return worker.status();
    started.push_back(*std::move(worker));
    // A limit on locked memory can allow only some rings. All workers use one back end.
    if (backend != before && started.size() > 1) started.clear();
  }
  base::MutexLock lock(mutex);
  workers = std::move(started);
  return absl::OkStatus();
}

void Server::Parts::Admit(Descriptor socket, const Address& peer, const Listener& via) {
  const int fd = socket.get();
  if (open_connections >= options.max_connections) {
    rejected_connections.Add();
    sessions->OnDrop(via.tenant, SessionFactory::Drop::kTooManyConnections);
    if (!via.tls) TellTooManyConnections(fd);
    return;
  }
  std::unique_ptr<Transport> transport;
  if (!via.tls) {
    transport = std::make_unique<PlainTransport>(fd);
  } else if (const auto context = CurrentTls()) {
    transport = context->NewTransport(fd, via.traits);
  }
  if (transport == nullptr) return;

  const std::string& name = via.socket->name();
  ConnectionInfo info{.tenant = via.tenant,
                      .fd = fd,
                      .peer_address = peer.family() == AF_UNIX ? name : peer.ToString(),
                      .listen_address = name,
                      .tls = via.tls,
                      .traits = via.traits,
                      .wake = nullptr};
  ++open_connections;
  const uint64_t turn = total_connections.value();
  total_connections.Add();
  base::MutexLock lock(mutex);
  workers[turn % workers.size()]->Adopt({std::move(socket), std::move(transport), std::move(info)});
}

// One worker serves all of a socket, which keeps a client's datagrams in order.
void Server::Parts::DealOutUdpSockets() {
  base::MutexLock lock(mutex);
  std::vector<Listeners> shares(workers.size());
  for (const auto& listener : listeners) {
    if (listener->traits.udp) shares[listener->socket->fd() % shares.size()].push_back(listener);
  }
  for (size_t i = 0; i < shares.size(); ++i) workers[i]->ServeDatagrams(std::move(shares[i]));
}

Server::Server(const Options& options, base::Log& log)
    : parts_(std::make_unique<Parts>(options, log)) {
  SLAB_CHECK(options.workers > 0);
}

Server::~Server() { Stop(); }

absl::StatusOr<Server::Change> Server::Prepare(const std::vector<ListenerOptions>& listeners,
                                               const std::optional<TlsOptions>& tls,
                                               size_t* failed) {
  size_t unwanted = 0;
  size_t& culprit = failed != nullptr ? *failed : unwanted;
  Change change;
  if (tls) {
    auto context = TlsContext::Load(*tls);
    if (!context.ok()) return context.status();
    change.tls_ = *std::move(context);
  } else if (const auto secure = std::find_if(listeners.begin(), listeners.end(),
                                              std::mem_fn(&ListenerOptions::tls));
             secure != listeners.end()) {
    culprit = secure - listeners.begin();
    return absl::InvalidArgumentError("a TLS listener needs a certificate: set ssl_chain_cert");
  }
  auto bound = BindListeners(listeners, parts_->CurrentListeners(), parts_->options, culprit);
  if (!bound.ok()) return bound.status();
  change.listeners_ = *std::move(bound);
  if (parts_->running) {
    // Listening can fail, and Commit cannot.
    absl::Status status = ListenOnAll(change.listeners_, parts_->options.backlog);
    if (!status.ok()) return status;
  }
  return change;
}

void Server::Commit(Change change) {
  Acceptor* acceptor = nullptr;
  {
    base::MutexLock refresh_lock(parts_->refresh_mutex);
    base::MutexLock lock(parts_->mutex);
    parts_->listeners = change.listeners_;
    parts_->tls = std::move(change.tls_);
    acceptor = parts_->acceptor.get();
  }
  if (!parts_->running) return;
  acceptor->Watch(change.listeners_);
  parts_->DealOutUdpSockets();
}

absl::Status Server::Start(SessionFactory& sessions) {
  absl::Status status = StandBy(sessions);
  if (status.ok()) parts_->OpenPorts();
  return status;
}

absl::Status Server::StandBy(SessionFactory& sessions) {
  Parts& parts = *parts_;
  SLAB_CHECK(parts.sessions == nullptr);
  parts.sessions = &sessions;
  if (absl::Status status = parts.StartWorkers(); !status.ok()) return status;

  const Listeners listeners = parts.CurrentListeners();
  if (absl::Status status = ListenOnAll(listeners, parts.options.backlog); !status.ok()) {
    return status;
  }
  auto acceptor = std::make_unique<Acceptor>(std::bind_front(&Parts::Admit, &parts), parts.log);
  base::MutexLock lock(parts.mutex);
  parts.acceptor = std::move(acceptor);
  absl::Status status = parts.acceptor->Start();
  parts.running = status.ok();
  return status;
}

void Server::Stop() {
  Acceptor* acceptor = nullptr;
  std::vector<Worker*> workers;
  {
    base::MutexLock lock(parts_->mutex);
    parts_->listeners.clear();
    acceptor = parts_->acceptor.get();
    for (const auto& worker : parts_->workers) workers.push_back(worker.get());
  }
  // The threads take the lock, so they are joined without it.
  if (acceptor != nullptr) acceptor->Stop();
  for (Worker* worker : workers) worker->RequestStop();
  for (Worker* worker : workers) worker->Join();
  parts_->running = false;
}

std::vector<ListenerState> Server::ExportListeners() const {
  std::vector<ListenerState> states;
  for (const auto& listener : parts_->CurrentListeners()) {
    const ListenSocket& socket = *listener->socket;
    states.push_back({socket.fd(), socket.requested_name(), socket.name(), listener->tenant,
                      socket.file() != nullptr ? socket.file()->path() : ""});
  }
  return states;
}

size_t Server::Pause(std::chrono::milliseconds grace) {
  parts_->CurrentAcceptor().Watch({});
  parts_->intermission = std::make_shared<Intermission>(parts_->options.workers,
                                                        std::chrono::steady_clock::now() + grace);
  {
    base::MutexLock lock(parts_->mutex);
    for (const auto& worker : parts_->workers) worker->Attend(parts_->intermission);
  }
  return parts_->intermission->AwaitAnswers().unfit;
}

std::vector<ConnectionState> Server::ExportConnections() {
  parts_->intermission->Give(Intermission::Order::kExport);
  return parts_->intermission->AwaitAnswers().exported;
}

void Server::Resume() {
  std::exchange(parts_->intermission, nullptr)->Give(Intermission::Order::kResume);
  parts_->CurrentAcceptor().Watch(parts_->CurrentListeners());
}

void Server::Release() {
  for (const auto& listener : parts_->CurrentListeners()) {
    if (SocketFile* file = listener->socket->file()) file->Disown();
  }
  std::exchange(parts_->intermission, nullptr)->Give(Intermission::Order::kRelease);
  base::MutexLock lock(parts_->mutex);
  parts_->listeners.clear();
}

absl::Status Server::Inherit(const std::vector<ListenerState>& listeners) {
  for (const ListenerState& state : listeners) {
    absl::StatusOr<std::shared_ptr<ListenSocket>> socket = ListenSocket::Inherit(state);
    if (!socket.ok()) return socket.status();
    parts_->inherited.push_back(std::make_shared<Listener>(Listener{*socket, state.tenant}));
  }
  base::MutexLock lock(parts_->mutex);
  parts_->listeners = parts_->inherited;
  return absl::OkStatus();
}

void Server::TakeOver(std::vector<ConnectionState> connections) {
  Parts& parts = *parts_;
  std::vector<std::vector<ConnectionState>> shares(parts.options.workers);
  for (size_t i = 0; i < connections.size(); ++i) {
    shares[i % shares.size()].push_back(std::move(connections[i]));
  }
  parts.open_connections += connections.size();
  parts.total_connections.Add(connections.size());
  {
    const auto all_in = std::make_shared<std::latch>(shares.size());
    base::MutexLock lock(parts.mutex);
    for (size_t i = 0; i < shares.size(); ++i)
      parts.workers[i]->Inherit(std::move(shares[i]), all_in);
  }
  parts.OpenPorts();
  // Those that are not configured any more close here, and their files go.
  for (const auto& listener : std::exchange(parts.inherited, {})) {
    if (SocketFile* file = listener->socket->file()) file->Claim(parts.options.unix_mode);
  }
}

std::vector<BoundListener> Server::listeners() const {
  std::vector<BoundListener> bound;
  base::MutexLock lock(parts_->mutex);
  for (const auto& listener : parts_->listeners) {
    bound.push_back({listener->socket->name(), listener->socket->port(), listener->tenant,
                     listener->tls, listener->socket->fd()});
  }
  return bound;
}

uint64_t Server::descriptors_needed() const {
  // Each thread has a poller and a doorbell, and the acceptor needs one more to refuse a client.
  const uint64_t own = 2 * (uint64_t{parts_->options.workers} + 1) + 1;
  base::MutexLock lock(parts_->mutex);
  return parts_->options.max_connections + parts_->listeners.size() + own;
}

cache::PinHolders& Server::pin_holders() { return parts_->parking; }

Stats Server::stats() const {
  Stats stats;
  stats.max_connections = parts_->options.max_connections;
  stats.current_connections = parts_->open_connections;
  stats.total_connections = parts_->total_connections.value();
  stats.rejected_connections = parts_->rejected_connections.value();
  stats.buffers = parts_->budget.stats();
  base::MutexLock lock(parts_->mutex);
  for (const auto& worker : parts_->workers) worker->Report(stats);
  if (parts_->acceptor != nullptr) parts_->acceptor->Report(stats);
  if (parts_->tls != nullptr) {
    stats.tls_enabled = true;
    stats.seconds_since_certificate_refresh =
        (std::chrono::steady_clock::now() - parts_->tls->loaded_at()) / std::chrono::seconds(1);
  }
  return stats;
}

BufferStats Server::tenant_buffers(std::string_view tenant) const {
  return parts_->budget.stats(tenant);
}

absl::Status Server::RefreshCertificates() {
  base::MutexLock refresh_lock(parts_->refresh_mutex);
  const auto current = parts_->CurrentTls();
  if (current == nullptr) return absl::FailedPreconditionError("TLS is not enabled");
  auto fresh = TlsContext::Load(current->options());
  if (!fresh.ok()) return fresh.status();
  base::MutexLock lock(parts_->mutex);
  parts_->tls = *std::move(fresh);
  return absl::OkStatus();
}

}  // namespace slabcached::net
