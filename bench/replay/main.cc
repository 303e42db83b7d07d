// Trace replay. See docs/replay.md.

#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <fstream>
#include <iostream>

#include "absl/strings/str_format.h"
#include "bench/replay/command_line.h"
#include "bench/replay/report.h"
#include "bench/replay/run.h"

namespace slabcached::bench::replay {
namespace {

// One line that rewrites itself on a terminal, and a line now and then elsewhere.
class ProgressLine {
 public:
  ~ProgressLine() {
    if (terminal_ && shown_) std::cerr << "\r\33[K";
  }

  void Update(uint64_t requests, std::optional<double> part) {
    const Clock::time_point now = Clock::now();
    if (now - last_ < std::chrono::milliseconds(terminal_ ? 200 : 5000)) return;
    last_ = now;
    shown_ = true;
    std::string text = absl::StrFormat("%.2fM requests", static_cast<double>(requests) / 1e6);
    if (part && *part > 0) {
      const double spent = std::chrono::duration<double>(now - start_).count();
      absl::StrAppendFormat(&text, ", %.0f%%, %.0f s left", *part * 100, spent / *part - spent);
    }
    std::cerr << (terminal_ ? "\r\33[K" + text : text + "\n");
  }

 private:
  using Clock = std::chrono::steady_clock;

  const bool terminal_ = isatty(STDERR_FILENO) != 0;
  const Clock::time_point start_ = Clock::now();
  Clock::time_point last_ = start_;
  bool shown_ = false;
};

absl::StatusOr<Results> ReplayAsTold(const CommandLine& command) {
  const absl::StatusOr<Workload> workload = Resolve(command.draft);
  if (!workload.ok()) return workload.status();
  RunOptions options;
  options.track_memory = !command.plot.empty();
  for (size_t i = 0; i < workload->tenants.size(); ++i) {
    if (workload->tenants[i].name() == command.only) options.only = i;
  }
  if (!command.only.empty() && !options.only) {
    return absl::InvalidArgumentError("--only: there is no tenant " + command.only);
  }
  if (command.lru && !command.servers.empty()) {
    return absl::InvalidArgumentError("--lru and --server are both targets; give one");
  }
  const auto target = command.lru               ? NewLruTarget(*workload)
                      : command.servers.empty() ? NewEngineTarget(*workload)
                                                : NewServerTarget(*workload, command.servers);
  if (!target.ok()) return target.status();
  ProgressLine progress;
  if (!command.quiet) options.on_progress = std::bind_front(&ProgressLine::Update, &progress);
  return Replay(*workload, **target, options);
}

absl::Status WritePlot(const CommandLine& command, const Results& results) {
  std::ofstream file(command.plot);
  file << FormatSvg(results, command.title);
  file.close();
  if (file) return absl::OkStatus();
  return absl::UnavailableError("cannot write " + command.plot + ": " + std::strerror(errno));
}

absl::Status Main(const std::vector<std::string>& arguments) {
  // Under `bazel run`, paths mean what they meant where the user typed them.
  const char* directory = std::getenv("BUILD_WORKING_DIRECTORY");
  if (directory != nullptr && chdir(directory) != 0) return absl::ErrnoToStatus(errno, directory);
  const absl::StatusOr<CommandLine> command = ParseCommandLine(arguments);
  if (!command.ok()) return command.status();
  if (command->help || arguments.empty()) {
    std::cout << Usage();
    return absl::OkStatus();
  }
  if (!command->plot.empty() && !command->plot.ends_with(".svg")) {
    // Otherwise a forgotten value would make the plot overwrite a trace.
    return absl::InvalidArgumentError("--plot " + command->plot + ": the name must end in .svg");
  }
  const absl::StatusOr<Results> results = ReplayAsTold(*command);
  if (!results.ok()) return results.status();
  std::cout << (command->json ? FormatJson(*results) : FormatTables(*results)) << std::flush;
  if (!std::cout) return absl::UnavailableError("cannot write to standard output");
  return command->plot.empty() ? absl::OkStatus() : WritePlot(*command, *results);
}

}  // namespace
}  // namespace slabcached::bench::replay

int main(int argc, char** argv) {
  const absl::Status status = slabcached::bench::replay::Main({argv + 1, argv + argc});
  if (status.ok()) return EXIT_SUCCESS;
  std::cerr << "replay: " << status.message() << "\n";
  return EXIT_FAILURE;
}
