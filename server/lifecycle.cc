#include "server/lifecycle.h"

#include <fcntl.h>
#include <malloc.h>
#include <unistd.h>

#include <chrono>
#include <csignal>
#include <cstdlib>
#include <cstring>
#include <future>
#include <utility>

#include "absl/strings/match.h"
#include "absl/strings/str_format.h"
#include "server/admin/server.h"
#include "server/application.h"
#include "server/describe.h"
#include "server/stream_log.h"
#include "server/system/notifier.h"
#include "server/system/process.h"
#include "server/system/startup_pages.h"
#include "server/upgrade/stand_in.h"
#include "server/version.h"

namespace slabcached::server {
namespace {

sigset_t AllSignals() {
  sigset_t set = StopSignals();
  sigaddset(&set, SIGHUP);
  sigaddset(&set, SIGUSR2);
  return set;
}

// Every thread inherits the mask, so a signal stays pending until the main thread asks for it.
void TakeOverSignals() {
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);
  const sigset_t all = AllSignals();
  sigprocmask(SIG_BLOCK, &all, nullptr);
}

bool TakeStopSignal() {
  const sigset_t stop = StopSignals();
  const timespec no_wait{};
  return sigtimedwait(&stop, nullptr, &no_wait) > 0;
}

// To a process that has taken over. It has just been upgraded, so that signal is not among them.
void ForwardSignals(pid_t successor) {
  sigset_t set = StopSignals();
  sigaddset(&set, SIGHUP);
  const timespec no_wait{};
  for (int signal = 0; (signal = sigtimedwait(&set, nullptr, &no_wait)) > 0;)
    kill(successor, signal);
}

// Whether whoever started the server follows it to another process, as systemd does by MAINPID.
bool IsFollowed() {
  const char* const started = std::getenv("SYSTEMD_EXEC_PID");
  // A container's runtime passes the socket on, but watches the container's first process.
  return std::getenv("NOTIFY_SOCKET") != nullptr && std::getenv("container") == nullptr &&
         (started == nullptr || started == std::to_string(getpid()));
}

class Lifecycle {
 public:
  // `parent` is what Daemonize returned, or -1.
  Lifecycle(const config::Config& config, int parent, upgrade::Origin origin,
            upgrade::Predecessor* predecessor, upgrade::StandIn& stand_in)
      : process_(config.process),
        admin_(config.admin.listener),
        public_name_(config.admin.public_name),
        summary_(Summarize(config)),
        parent_(parent),
        origin_(std::move(origin)),
        predecessor_(predecessor),
        stand_in_(stand_in) {
    log_.SetVerbosity(config.service.verbosity);
    for (const std::string& warning : config.warnings) log_.Warning(warning);
  }

  int Run(config::Plan plan) {
    auto application = Application::Open(
        std::move(plan), [] { kill(getpid(), SIGTERM); }, clock_, log_, predecessor_);
    if (!application.ok()) return Fail(application.status());
    application_ = *std::move(application);
    if (const absl::Status status = StartAdmin(); !status.ok()) return Fail(status);
    DropStartupPages();

    const auto announce = [this] {
      AcceptAdmins(true);
      pid_file_.emplace(process_.pid_file, log_);
    };
    absl::Status status;
    if (predecessor_ != nullptr) {
      if (status = application_->TakeOver(announce); !status.ok()) return Fail(status);
    } else {
      announce();
      status = WithProgress(&Application::Restore);
      if (status.ok() && !stop_requested_) status = application_->Serve();
    }
    if (status.ok() && !stop_requested_) Serve();
    if (replaced_) {
      application_->StopServing();
      return replaced_->ok() ? EXIT_SUCCESS : EXIT_FAILURE;
    }
    if (stop_requested_ && absl::IsCancelled(status)) status = absl::OkStatus();

    notifier_.Stopping();
    application_->StopServing();
    const absl::Status saved = WithProgress(&Application::Save);
    if (!saved.ok()) log_.Error("the final save failed: " + std::string(saved.message()));
    if (!status.ok()) return Fail(status);
    log_.Info("stopped");
    return saved.ok() ? EXIT_SUCCESS : EXIT_FAILURE;
  }

  // The process that has taken over, or 0.
  pid_t successor() const { return successor_; }

 private:
  int Fail(const absl::Status& status) {
    if (predecessor_ != nullptr) predecessor_->Fail(status);
    log_.Error(std::string(status.message()));
    return EXIT_FAILURE;
  }

  // Before the restore, so that /readyz can tell of its progress.
  absl::Status StartAdmin() {
    int inherited = predecessor_ != nullptr ? predecessor_->offer().admin_socket : -1;
    if (inherited >= 0 &&
        (!admin_ || admin_->address.ToString() != predecessor_->offer().admin_address)) {
      close(std::exchange(inherited, -1));
    }
    if (!admin_) return absl::OkStatus();
    const config::Address& address = admin_->address;
    auto server = admin::Server::Start(address.host, address.port, inherited, public_name_,
                                       *application_, log_);
    if (!server.ok()) {
      return absl::UnavailableError(absl::StrFormat("%s: %s: %s", admin_->origin,
                                                    address.ToString(), server.status().message()));
    }
    admin_server_ = *std::move(server);
    log_.Info("the dashboard and the admin API are on http://" + address.ToString() + "/");
    return absl::OkStatus();
  }

  void AcceptAdmins(bool on) {
    if (admin_server_) admin_server_->SetAccepting(on);
  }

  // Runs a restore or a save. Meanwhile a stop signal cancels a restore, and the service manager
  // is asked for more time for as long as the work advances.
  absl::Status WithProgress(absl::Status (Application::*work)()) {
    snapshot::Manager* snapshots = application_->snapshots();
    if (snapshots == nullptr) return (*application_.*work)();
    std::future<absl::Status> result = std::async(std::launch::async, work, application_.get());
    std::string shown;
    do {
      if (TakeStopSignal() && !std::exchange(stop_requested_, true)) snapshots->CancelRestore();
      const snapshot::Report report = snapshots->report();
      const bool saving = work == &Application::Save && !snapshots->restoring();
      const std::string status =
          absl::StrFormat("%s: %d of %d items", saving ? "saving" : "restoring",
                          report.progress.done, report.progress.total);
      if (status != std::exchange(shown, status)) notifier_.Working(status);
    } while (result.wait_for(std::chrono::milliseconds(200)) != std::future_status::ready);
    return result.get();
  }

  void Serve() {
    ApplyMemoryFlags(process_, log_);
    log_.Info(absl::StrFormat("slabcached %s is ready to serve %s, on %s", kVersion, summary_,
                              application_->network().stats().backend));
    if (parent_ >= 0) LeaveTerminal();
    notifier_.Ready();
    while (!replaced_ && !stop_requested_) {
      const int signal = NextSignal();
      if (signal == SIGHUP) {
        notifier_.Reloading();
        application_->Reload().IgnoreError();  // It has logged the outcome.
        notifier_.Ready();
      } else if (signal == SIGUSR2) {
        upgrade::Desk& desk = application_->desk();
        desk.Answer(Upgrade(desk.Begin().value_or(upgrade::kDefaultTimeout)));
      } else {
        stop_requested_ = true;
        log_.Info("stopping");
      }
    }
  }

  absl::StatusOr<upgrade::Report> Upgrade(std::chrono::milliseconds timeout) {
    const auto began_at = std::chrono::steady_clock::now();
    log_.Info("upgrade: starting " + origin_.program);
    upgrade::Report report;
    auto successor = HandOver({began_at + timeout, IsStopPending}, report);
    if (!successor.ok()) {
      application_->AbandonUpgrade();
      AcceptAdmins(true);
      std::string cause(successor.status().message());
      if (!process_.user.empty() && absl::StrContains(cause, std::strerror(EACCES))) {
        cause += "; unlike the first start, an upgrade has only the rights of " + process_.user;
      }
      log_.Error("upgrade failed, and this process serves on: " + cause);
      return absl::FailedPreconditionError(cause);
    }

    report.pid = (*successor)->ready().pid;
    report.version = (*successor)->ready().version;
    std::future<absl::Status> given =
        std::async(std::launch::async, [&] { return application_->GiveAway(**successor, report); });
    notifier_.HandOverTo(report.pid);
    do {
      ForwardSignals(report.pid);
    } while (given.wait_for(std::chrono::milliseconds(10)) != std::future_status::ready);
    replaced_ = given.get();
    successor_ = report.pid;
    if (!replaced_->ok()) {
      const std::string cause(replaced_->message());
      log_.Error("upgrade failed after the new process had taken over: " + cause);
      return absl::InternalError("this process has stopped serving, and " + cause);
    }
    report.duration =
        std::chrono::ceil<std::chrono::milliseconds>(std::chrono::steady_clock::now() - began_at);
    log_.Info(absl::StrFormat("upgraded: process %d, of %s, has taken %d connections and the items",
                              report.pid, report.version, report.connections));
    return report;
  }

  // Up to the point of no return.
  absl::StatusOr<std::unique_ptr<upgrade::Successor>> HandOver(const upgrade::Patience& patience,
                                                               upgrade::Report& report) {
    upgrade::Offer offer;
    absl::Status status = application_->BeginUpgrade(offer);
    if (status.ok() && predecessor_ == nullptr && parent_ < 0 && !IsFollowed()) {
      status = stand_in_.Volunteer();
    }
    if (!status.ok()) return status;
    offer.stand_in = stand_in_.fd();
    if (admin_) {
      offer.admin_address = admin_->address.ToString();
      offer.admin_socket = admin_server_->listener();
    }
    auto successor = upgrade::Successor::Start(origin_, std::move(offer), patience);
    if (!successor.ok()) return successor;
    if (status = application_->HandOver(**successor, patience, report); !status.ok()) return status;
    AcceptAdmins(false);
    stand_in_.Name((*successor)->ready().pid);
    if (status = (*successor)->Commit(); status.ok()) return successor;
    stand_in_.Name(getpid());
    return status;
  }

  int NextSignal() {
    const sigset_t all = AllSignals();
    const timespec poll{.tv_sec = 0, .tv_nsec = 20'000'000};
    while (!application_->FinishStart()) {
      if (const int signal = sigtimedwait(&all, nullptr, &poll); signal > 0) return signal;
    }
    int signal = 0;
    sigwait(&all, &signal);
    return signal;
  }

  // As in memcached, a daemon keeps its standard error only with -v.
  void LeaveTerminal() {
    const int null = open("/dev/null", O_RDWR | O_CLOEXEC);
    dup2(null, STDIN_FILENO);
    dup2(null, STDOUT_FILENO);
    if (!log_.Enabled(base::Log::Level::kVerbose)) {
      log_.Redirect(null);
      dup2(null, STDERR_FILENO);
    }
    close(null);
    ReleaseParent(parent_);
  }

  const config::ProcessConfig process_;
  const std::optional<config::Listener> admin_;
  const std::string public_name_;
  const std::string summary_;
  const int parent_;
  const upgrade::Origin origin_;
  upgrade::Predecessor* const predecessor_;
  upgrade::StandIn& stand_in_;
  bool stop_requested_ = false;
  // Once another process has taken over: its id, and how the rest went.
  pid_t successor_ = 0;
  std::optional<absl::Status> replaced_;

  const base::SystemClock clock_;
  StreamLog log_{STDERR_FILENO, clock_};
  const Notifier notifier_{std::getenv("NOTIFY_SOCKET")};
  // Removed after the application has let go of its ports and its folder.
  std::optional<PidFile> pid_file_;
  std::unique_ptr<Application> application_;
  std::unique_ptr<admin::Server> admin_server_;
};

}  // namespace

int RunServer(config::Plan plan, upgrade::Origin origin, upgrade::Predecessor* predecessor) {
  FillStandardDescriptors();
  TuneHeap();
  TakeOverSignals();
  const config::ProcessConfig& process = plan.config.process;
  const absl::StatusOr<int> parent =
      process.daemon && predecessor == nullptr ? Daemonize(process.core_dumps) : -1;
  if (!parent.ok()) {
    absl::FPrintF(stderr, "slabcached: %s\n", parent.status().message());
    return EXIT_FAILURE;
  }
  upgrade::StandIn stand_in(predecessor != nullptr ? predecessor->offer().stand_in : -1);
  auto lifecycle =
      std::make_unique<Lifecycle>(plan.config, *parent, std::move(origin), predecessor, stand_in);
  const int status = lifecycle->Run(std::move(plan));
  const pid_t successor = lifecycle->successor();
  lifecycle.reset();
  if (successor == 0) return status;
  if (!stand_in.is_self()) {
    ForwardSignals(successor);
    return status;
  }
#ifdef __GLIBC__
  malloc_trim(0);
#endif
  DropStartupPages();
  return stand_in.Run(AllSignals());
}

}  // namespace slabcached::server
