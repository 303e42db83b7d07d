#include "server/net/workers/worker.h"

#include <pthread.h>

#include <csignal>
#include <future>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "base/cpu_time.h"
#include "base/thread_name.h"
#include "server/net/udp/ports.h"

namespace slabcached::net {

namespace {

using Mail = Mailbox::Mail;

constexpr size_t kScratchBytes = size_t{256} << 10;
// Trimming the heap can take milliseconds, so it waits until the worker has been idle for this
// long.
constexpr std::chrono::seconds kQuietBeforeTrim{1};

// The state that only the worker's thread sees.
class WorkerLoop final : public Handler {
 public:
  WorkerLoop(uint32_t index, const ServerContext& server, Crew& crew, WorkerCounters& counters,
             std::unique_ptr<Poller> poller)
      : Handler(crew.mailboxes[index]->fd()),
        index_(index),
        crew_(crew),
        mailbox_(crew.mailboxes[index]),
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
      if (leaving_ != nullptr || loop.now() >= period_began_ + Loads::kPeriod) Balance();
      Reap();
      if (intermission_ != nullptr) Attend(*std::exchange(intermission_, nullptr));
      if (loop.now() >= trim_at) context_.buffers.Trim();
    }
    for (const auto& [id, connection] : connections_) connection->Close();
    Reap();
  }

  void OnReadable(bool) override {
    Mail mail = mailbox_->Take();
    context_.loop.poller().SetInput(*this, Poller::Input::kReadiness);
    if (mail.all_in != nullptr) Inherit(mail.inherited, *mail.all_in);
    for (Accepted& accepted : mail.arrivals) Open(std::move(accepted)).Start();
    if (mail.intermission != nullptr) intermission_ = std::move(mail.intermission);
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
  Connection& Open(Accepted accepted) {
    const uint64_t id = next_id_++;
    accepted.info.worker = index_;
    if (accepted.whereabouts == nullptr) accepted.whereabouts = std::make_shared<Whereabouts>();
    accepted.whereabouts->Set(mailbox_, id);
    accepted.info.wake = [whereabouts = accepted.whereabouts] { whereabouts->Wake(); };
    auto connection = std::make_unique<Connection>(id, std::move(accepted), context_);
    return *connections_.emplace(id, std::move(connection)).first->second;
  }

  void Balance() {
    const Time now = context_.loop.now();
    if (leaving_ != nullptr) return SendOff();
    const std::chrono::nanoseconds cpu_time = base::ThreadCpuTime();
    const double load =
        std::chrono::duration<double>(cpu_time - std::exchange(cpu_time_, cpu_time)) /
        (now - std::exchange(period_began_, now));
    std::vector<Connection*> active;
    std::vector<uint64_t> work;
    if (Loads::IsBusy(load) && stop_at_ == kNever) {
      for (const auto& [id, connection] : connections_) {
        if (const uint64_t done = connection->TakeWork(); done != 0) {
          active.push_back(connection.get());
          work.push_back(done);
        }
      }
    }
    // After a quiet spell, the counts go back further than the period.
    if (!std::exchange(was_busy_, Loads::IsBusy(load))) work.clear();
    if (const auto move = crew_.loads.Report(index_, load, work, now)) {
      leaving_ = active[move->connection];
      leaving_for_ = move->to;
      SendOff();
    }
  }

  void SendOff() {
    const bool too_late = context_.loop.now() >= period_began_ + Loads::kPeriod ||
                          intermission_ != nullptr || stop_at_ != kNever;
    std::optional<Accepted> moving;
    if (too_late) {
      leaving_->Stay();
    } else if (moving = leaving_->TryToLeave(); !moving) {
      return;
    }
    leaving_ = nullptr;
    if (moving && !crew_.mailboxes[leaving_for_]->Offer(*moving)) Open(*std::move(moving)).Start();
  }

  void Inherit(const std::vector<ConnectionState>& states, std::latch& all_in) {
    std::vector<Connection*> inherited;
    for (const ConnectionState& state : states) {
      inherited.push_back(&Open({Descriptor(state.fd),
                                 std::make_unique<PlainTransport>(state.fd),
                                 {.tenant = state.tenant,
                                  .fd = state.fd,
                                  .peer_address = state.peer_address,
                                  .listen_address = state.listen_address,
                                  .inherited = true,
                                  .wake = nullptr}}));
      inherited.back()->Import(state);
    }
    all_in.arrive_and_wait();
    for (Connection* connection : inherited) connection->Start();
  }

  // Returns how many connections had to be held when they were not fit for it.
  size_t HoldAll(Time deadline) {
    size_t unfit = 0;
    for (;;) {
      const bool late = std::chrono::steady_clock::now() >= deadline;
      bool still = true;
      for (const auto& [id, connection] : connections_) {
        connection->Hold(/*now=*/false);
        if (late && !connection->held()) ++unfit;
        connection->Hold(late);
        still &= connection->IsStill();
      }
      if (still) return unfit;
      context_.loop.RunOnce(std::chrono::steady_clock::now() + std::chrono::milliseconds(1));
      Reap();
    }
  }

  void Attend(Intermission& intermission) {
    using Order = Intermission::Order;
    Order order = intermission.Reply({.unfit = HoldAll(intermission.deadline())});
    if (order == Order::kExport) {
      Intermission::Answer answer;
      for (const auto& [id, connection] : connections_) {
        if (auto state = connection->Export()) answer.exported.push_back(*std::move(state));
      }
      order = intermission.Reply(std::move(answer));
    }
    if (order == Order::kResume) {
      mailbox_->Reopen();
      for (const auto& [id, connection] : connections_) connection->Resume();
    } else {
      udp_.Release();
      stop_at_ = std::chrono::steady_clock::now() + context_.server.options.stop_timeout;
      for (const auto& [id, connection] : connections_) connection->Release();
    }
    Reap();
  }

  void Reap() {
    for (const uint64_t id : context_.closed) {
      const auto closed = connections_.extract(id);
      if (closed.mapped().get() == leaving_) leaving_ = nullptr;
      context_.loop.Forget(*closed.mapped());
    }
    context_.closed.clear();
    udp_.Reap();
  }

  const uint32_t index_;
  Crew& crew_;
  const std::shared_ptr<Mailbox> mailbox_;
  const std::unique_ptr<char[]> scratch_{new char[kScratchBytes]};
  WorkerContext context_;
  UdpPorts udp_;
  absl::flat_hash_map<uint64_t, std::unique_ptr<Connection>> connections_;
  uint64_t next_id_ = 0;
  Time stop_at_ = kNever;
  std::shared_ptr<Intermission> intermission_;

  Time period_began_ = context_.loop.now();
  std::chrono::nanoseconds cpu_time_{0};
  bool was_busy_ = false;
  Connection* leaving_ = nullptr;
  uint32_t leaving_for_ = 0;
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

Worker::Worker(uint32_t index, std::shared_ptr<Crew> crew)
    : index_(index), crew_(std::move(crew)), mailbox_(crew_->mailboxes[index]) {}

Worker::~Worker() {
  RequestStop();
  Join();
}

absl::StatusOr<std::unique_ptr<Worker>> Worker::Start(uint32_t index, std::shared_ptr<Crew> crew,
                                                      const ServerContext& server,
                                                      const PollerFactory& new_poller) {
  std::unique_ptr<Worker> worker(new Worker(index, std::move(crew)));
  if (worker->mailbox_->fd() < 0) return SystemError("cannot start a worker");
  std::promise<absl::Status> promise;
  std::future<absl::Status> started = promise.get_future();
  worker->thread_ =
      std::thread([&self = *worker, server, &new_poller, promise = std::move(promise)]() mutable {
        SetUpThread(self.index_);
        absl::StatusOr<std::unique_ptr<Poller>> poller = new_poller();
        if (!poller.ok()) return promise.set_value(poller.status());
        self.backend_ = (*poller)->name();
        WorkerLoop loop(self.index_, server, *self.crew_, self.counters_, *std::move(poller));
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

void Worker::Inherit(std::vector<ConnectionState> connections, std::shared_ptr<std::latch> all_in) {
  mailbox_->Post([&](Mail& mail) {
    mail.inherited = std::move(connections);
    mail.all_in = std::move(all_in);
  });
}

void Worker::Attend(std::shared_ptr<Intermission> intermission) {
  mailbox_->Post([&](Mail& mail) { mail.intermission = std::move(intermission); });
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
