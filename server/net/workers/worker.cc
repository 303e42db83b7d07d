#include "server/net/workers/worker.h"

#include <pthread.h>

#include <csignal>
#include <future>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/base/thread_annotations.h"
#include "absl/container/flat_hash_map.h"
#include "absl/container/flat_hash_set.h"
#include "base/mutex.h"
#include "base/thread_name.h"
#include "server/net/sockets/doorbell.h"
#include "server/net/udp/ports.h"

namespace slabcached::net {

// What other threads have asked of a worker.
class Mailbox {
 public:
  struct Mail {
    std::vector<Accepted> arrivals;
    absl::flat_hash_set<uint64_t> wakes;
    std::optional<Listeners> udp;
    bool stop = false;
  };

  int fd() const { return doorbell_.fd(); }

  template <typename Edit>
  void Post(Edit edit) {
    base::MutexLock lock(mutex_);
    edit(mail_);
    if (!std::exchange(rung_, true)) doorbell_.Ring();
  }

  Mail Take() {
    base::MutexLock lock(mutex_);
    doorbell_.Silence();
    rung_ = false;
    return std::exchange(mail_, {});
  }

 private:
  const Doorbell doorbell_;
  base::Mutex mutex_;
  Mail mail_ ABSL_GUARDED_BY(mutex_);
  bool rung_ ABSL_GUARDED_BY(mutex_) = false;
};

namespace {

using Mail = Mailbox::Mail;

constexpr size_t kScratchBytes = size_t{256} << 10;
// Trimming the heap can take milliseconds, so it waits until the worker has been idle for this
// long.
constexpr std::chrono::seconds kQuietBeforeTrim{1};

// The state that only the worker's thread sees.
class WorkerLoop final : public Handler {
 public:
  WorkerLoop(uint32_t index, const ServerContext& server, std::shared_ptr<Mailbox> mailbox,
             WorkerCounters& counters, std::unique_ptr<Poller> poller)
      : Handler(mailbox->fd()),
        index_(index),
        mailbox_(std::move(mailbox)),
        context_{
            server,
            counters,
            EventLoop(std::move(poller)),
            {scratch_.get(), kScratchBytes},
            [this](uint64_t id) { mailbox_->Post([id](Mail& mail) { mail.wakes.insert(id); }); }},
        udp_({index, context_.loop, server.sessions, server.budget, context_.scratch,
              counters.bytes_read, counters.bytes_written}) {}

  absl::Status Prepare() {
    if (!context_.loop.poller().Add(*this)) return SystemError("cannot start a worker");
    context_.loop.poller().SetInput(*this, Poller::Input::kReadiness);
    return absl::OkStatus();
  }

  void Run() {
    EventLoop& loop = context_.loop;
    while (stop_at_ == kNever || (!connections_.empty() && loop.now() < stop_at_)) {
      const Time trim_at = context_.buffers.wants_trim() ? loop.now() + kQuietBeforeTrim : kNever;
      loop.RunOnce(std::min(stop_at_, trim_at));
      Reap();
      if (loop.now() >= trim_at) context_.buffers.Trim();
    }
    for (const auto& [id, connection] : connections_) connection->Close();
    Reap();
  }

  void OnReadable(bool) override {
    Mail mail = mailbox_->Take();
    context_.loop.poller().SetInput(*this, Poller::Input::kReadiness);
    for (Accepted& accepted : mail.arrivals) Open(std::move(accepted));
    for (const uint64_t id : mail.wakes) {
      if (const auto found = connections_.find(id); found != connections_.end()) {
        found->second->Wake();
      }
    }
    if (mail.udp) udp_.Serve(*mail.udp);
    if (mail.stop) {
      udp_.Serve({});
      stop_at_ = std::min(stop_at_, context_.loop.now() + context_.server.options.stop_timeout);
      for (const auto& [id, connection] : connections_) connection->Stop();
    }
  }

 private:
  void Open(Accepted accepted) {
    const uint64_t id = next_id_++;
    accepted.info.worker = index_;
    accepted.info.wake = [mailbox = mailbox_, id] {
      mailbox->Post([id](Mail& mail) { mail.wakes.insert(id); });
    };
    auto connection = std::make_unique<Connection>(id, std::move(accepted), context_);
    connections_.emplace(id, std::move(connection)).first->second->Start();
  }

  void Reap() {
    for (const uint64_t id : context_.closed) {
      context_.loop.Forget(*connections_.extract(id).mapped());
    }
    context_.closed.clear();
    udp_.Reap();
  }

  const uint32_t index_;
  const std::shared_ptr<Mailbox> mailbox_;
  const std::unique_ptr<char[]> scratch_{new char[kScratchBytes]};
  WorkerContext context_;
  UdpPorts udp_;
  absl::flat_hash_map<uint64_t, std::unique_ptr<Connection>> connections_;
  uint64_t next_id_ = 0;
  Time stop_at_ = kNever;
};

void SetUpThread(uint32_t index) {
  base::SetThreadName(("slab-worker" + std::to_string(index)).c_str());
  // OpenSSL writes without MSG_NOSIGNAL.
  sigset_t pipe;
  sigemptyset(&pipe);
  sigaddset(&pipe, SIGPIPE);
  pthread_sigmask(SIG_BLOCK, &pipe, nullptr);
}

}  // namespace

Worker::Worker(uint32_t index) : index_(index), mailbox_(std::make_shared<Mailbox>()) {}

Worker::~Worker() {
  RequestStop();
  Join();
}

absl::StatusOr<std::unique_ptr<Worker>> Worker::Start(uint32_t index, const ServerContext& server,
                                                      const PollerFactory& new_poller) {
  std::unique_ptr<Worker> worker(new Worker(index));
  if (worker->mailbox_->fd() < 0) return SystemError("cannot start a worker");
  std::promise<absl::Status> promise;
  std::future<absl::Status> started = promise.get_future();
  worker->thread_ =
      std::thread([&self = *worker, server, &new_poller, promise = std::move(promise)]() mutable {
        SetUpThread(self.index_);
        absl::StatusOr<std::unique_ptr<Poller>> poller = new_poller();
        if (!poller.ok()) return promise.set_value(poller.status());
        self.backend_ = (*poller)->name();
        WorkerLoop loop(self.index_, server, self.mailbox_, self.counters_, *std::move(poller));
        const absl::Status status = loop.Prepare();
        promise.set_value(status);
        if (status.ok()) loop.Run();
      });
  if (absl::Status status = started.get(); !status.ok()) return status;
  return worker;
}

void Worker::Adopt(Accepted accepted) {
  mailbox_->Post([&](Mail& mail) { mail.arrivals.push_back(std::move(accepted)); });
}

void Worker::ServeDatagrams(Listeners listeners) {
  mailbox_->Post([&](Mail& mail) { mail.udp = std::move(listeners); });
}

void Worker::RequestStop() {
  mailbox_->Post([](Mail& mail) { mail.stop = true; });
}

void Worker::Join() {
  if (thread_.joinable()) thread_.join();
}

void Worker::Report(Stats& stats) const {
  stats.backend = backend_;
  stats.bytes_read += counters_.bytes_read.value();
  stats.bytes_written += counters_.bytes_written.value();
  stats.idle_kicks += counters_.idle_kicks.value();
  stats.tls_handshake_errors += counters_.tls_handshake_errors.value();
  stats.tls_new_sessions += counters_.tls_new_sessions.value();
}

}  // namespace slabcached::net
