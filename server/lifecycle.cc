#include "server/lifecycle.h"

#include <fcntl.h>
#include <unistd.h>

#include <chrono>
#include <csignal>
#include <cstdlib>
#include <future>
#include <utility>

#include "absl/strings/str_format.h"
#include "server/admin/server.h"
#include "server/application.h"
#include "server/describe.h"
#include "server/notifier.h"
#include "server/process.h"
#include "server/startup_pages.h"
#include "server/stream_log.h"
#include "server/version.h"

namespace slabcached::server {
namespace {

sigset_t AllSignals() {
  sigset_t set = StopSignals();
  sigaddset(&set, SIGHUP);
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

class Lifecycle {
 public:
  // `parent` is what Daemonize returned, or -1.
  Lifecycle(const config::Config& config, int parent)
      : process_(config.process),
        admin_(config.admin.listener),
        public_name_(config.admin.public_name),
        summary_(Summarize(config)),
        parent_(parent) {
    log_.SetVerbosity(config.service.verbosity);
    for (const std::string& warning : config.warnings) log_.Warning(warning);
  }

  int Run(config::Plan plan) {
    auto application = Application::Open(
        std::move(plan), [] { kill(getpid(), SIGTERM); }, clock_, log_);
    if (!application.ok()) return Fail(application.status());
    application_ = *std::move(application);
    if (const absl::Status status = StartAdmin(); !status.ok()) return Fail(status);
    pid_file_.emplace(process_.pid_file, log_);
    DropStartupPages();

    absl::Status status = WithProgress(&Application::Restore);
    if (status.ok() && !stop_requested_) status = Serve();
    if (stop_requested_ && absl::IsCancelled(status)) status = absl::OkStatus();

    notifier_.Stopping();
    application_->StopServing();
    const absl::Status saved = WithProgress(&Application::Save);
    if (!saved.ok()) log_.Error("the final save failed: " + std::string(saved.message()));
    if (!status.ok()) return Fail(status);
    log_.Info("stopped");
    return saved.ok() ? EXIT_SUCCESS : EXIT_FAILURE;
  }

 private:
  int Fail(const absl::Status& status) {
    log_.Error(std::string(status.message()));
    return EXIT_FAILURE;
  }

  // Before the restore, so that /readyz can tell of its progress.
  absl::Status StartAdmin() {
    if (!admin_) return absl::OkStatus();
    const config::Address& address = admin_->address;
    auto server =
        admin::Server::Start(address.host, address.port, public_name_, *application_, log_);
    if (!server.ok()) {
      return absl::UnavailableError(absl::StrFormat("%s: %s: %s", admin_->origin,
                                                    address.ToString(), server.status().message()));
    }
    admin_server_ = *std::move(server);
    log_.Info("the dashboard and the admin API are on http://" + address.ToString() + "/");
    return absl::OkStatus();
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

  absl::Status Serve() {
    if (absl::Status status = application_->Serve(); !status.ok()) return status;
    ApplyMemoryFlags(process_, log_);
    log_.Info(absl::StrFormat("slabcached %s is ready to serve %s, on %s", kVersion, summary_,
                              application_->network().stats().backend));
    if (parent_ >= 0) LeaveTerminal();
    while (notifier_.Ready(), NextSignal() == SIGHUP) {
      notifier_.Reloading();
      application_->Reload().IgnoreError();  // It has logged the outcome.
    }
    stop_requested_ = true;
    log_.Info("stopping");
    return absl::OkStatus();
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
  bool stop_requested_ = false;

  const base::SystemClock clock_;
  StreamLog log_{STDERR_FILENO, clock_};
  const Notifier notifier_{std::getenv("NOTIFY_SOCKET")};
  // Removed after the application has let go of its ports and its folder.
  std::optional<PidFile> pid_file_;
  std::unique_ptr<Application> application_;
  std::unique_ptr<admin::Server> admin_server_;
};

}  // namespace

int RunServer(config::Plan plan) {
  FillStandardDescriptors();
  TuneHeap();
  TakeOverSignals();
  const config::ProcessConfig& process = plan.config.process;
  const absl::StatusOr<int> parent = process.daemon ? Daemonize(process.core_dumps) : -1;
  if (!parent.ok()) {
    absl::FPrintF(stderr, "slabcached: %s\n", parent.status().message());
    return EXIT_FAILURE;
  }
  Lifecycle lifecycle(plan.config, *parent);
  return lifecycle.Run(std::move(plan));
}

}  // namespace slabcached::server
