#include "server/upgrade/processes.h"

#include <fcntl.h>
#include <poll.h>
#include <spawn.h>
#include <sys/auxv.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <climits>
#include <csignal>
#include <cstdlib>
#include <cstring>

#include "absl/strings/ascii.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"
#include "absl/strings/strip.h"

namespace slabcached::upgrade {
namespace {

constexpr char kVariable[] = "SLABCACHED_UPGRADE";  // Holds the version.
constexpr int kChannelFd = 3;
constexpr char kAnswerOpening[] = "upgrade protocols: ";
constexpr size_t kLongestAnswer = 4096;

std::vector<char*> Pointers(std::vector<std::string>& words) {
  std::vector<char*> pointers;
  pointers.reserve(words.size() + 1);
  for (std::string& word : words) pointers.push_back(word.data());
  pointers.push_back(nullptr);
  return pointers;
}

// Without a `version`, `socket` takes the program's output, and it gets a process group of its own.
// Unlike fork, this neither copies the cache's page tables nor holds up other threads.
absl::StatusOr<pid_t> Spawn(const std::string& program, std::vector<std::string> arguments,
                            int socket, uint32_t version) {
  std::vector<std::string> environment;
  for (char** entry = environ; *entry != nullptr; ++entry) environment.emplace_back(*entry);
  posix_spawn_file_actions_t files;
  posix_spawn_file_actions_init(&files);
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  if (version != 0) {
    environment.push_back(absl::StrFormat("%s=%d", kVariable, version));
    posix_spawn_file_actions_adddup2(&files, socket, kChannelFd);
  } else {
    posix_spawn_file_actions_adddup2(&files, socket, STDOUT_FILENO);
    posix_spawn_file_actions_adddup2(&files, socket, STDERR_FILENO);
    posix_spawn_file_actions_addopen(&files, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETPGROUP);
  }
  posix_spawn_file_actions_addclosefrom_np(&files, version != 0 ? kChannelFd + 1 : kChannelFd);
  pid_t child = 0;
  const int error = posix_spawn(&child, program.c_str(), &files, &attributes,
                                Pointers(arguments).data(), Pointers(environment).data());
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&files);
  if (error != 0) return net::SystemError("cannot run " + program, error);
  return child;
}

// Kills it if it still runs, and says how it ended.
std::string End(pid_t child) {
  kill(child, SIGKILL);
  int status = 0;
  TEMP_FAILURE_RETRY(waitpid(child, &status, 0));
  return WIFEXITED(status) ? absl::StrFormat("exited with status %d", WEXITSTATUS(status))
                           : absl::StrFormat("was ended by SIG%s", sigabbrev_np(WTERMSIG(status)));
}

absl::StatusOr<std::string> PutQuestion(const Origin& origin, const Patience& patience) {
  auto ends = NewSocketPair();
  if (!ends.ok()) return ends.status();
  const absl::StatusOr<pid_t> child =
      Spawn(origin.program, {origin.arguments[0], std::string(kQuestion)}, ends->second.get(), 0);
  if (!child.ok()) return child.status();
  ends->second = {};
  std::array<char, kLongestAnswer> answer;
  size_t size = 0;
  absl::Status status;
  while (size < answer.size() && (status = patience.Await(ends->first.get(), POLLIN)).ok()) {
    const ssize_t more = read(ends->first.get(), &answer[size], answer.size() - size);
    if (more <= 0) break;
    size += more;
  }
  kill(-*child, SIGKILL);
  End(*child);
  if (absl::IsDeadlineExceeded(status)) {
    return absl::DeadlineExceededError(origin.program + " did not answer in time");
  }
  if (!status.ok()) return status;
  return std::string(answer.data(), size);
}

absl::StatusOr<uint32_t> AgreeOnVersion(const Origin& origin, const Patience& patience) {
  const absl::StatusOr<std::string> answer = PutQuestion(origin, patience);
  if (!answer.ok()) return answer.status();
  for (absl::string_view line : absl::StrSplit(*answer, '\n')) {
    if (!absl::ConsumePrefix(&line, kAnswerOpening)) continue;
    const std::vector<std::string> theirs = absl::StrSplit(line, ' ');
    for (const uint32_t version : kProtocolVersions) {
      if (std::count(theirs.begin(), theirs.end(), std::to_string(version)) != 0) return version;
    }
    return absl::FailedPreconditionError(
        absl::StrFormat("%s speaks the versions %s of the protocol for upgrades, and this server "
                        "%s; restart instead",
                        origin.program, line, absl::StrJoin(kProtocolVersions, " ")));
  }
  const absl::string_view said = absl::StripAsciiWhitespace(*answer);
  return absl::FailedPreconditionError(absl::StrFormat(
      "%s cannot take over from a running server: it is an earlier release, or not slabcached, or "
      "does not start. Asked %s, it said \"%s\"",
      origin.program, kQuestion, said.substr(0, std::min<size_t>(said.find('\n'), 300))));
}

}  // namespace

std::string AnswerToQuestion() {
  return kAnswerOpening + absl::StrJoin(kProtocolVersions, " ") + "\n";
}

absl::StatusOr<std::unique_ptr<Successor>> Successor::Start(const Origin& origin, Offer offer,
                                                            const Patience& patience) {
  const absl::StatusOr<uint32_t> version = AgreeOnVersion(origin, patience);
  if (!version.ok()) return version.status();
  auto ends = NewSocketPair();
  if (!ends.ok()) return ends.status();
  const absl::StatusOr<pid_t> child =
      Spawn(origin.program, origin.arguments, ends->second.get(), *version);
  if (!child.ok()) return child.status();
  ends->second = {};
  std::unique_ptr<Successor> successor(new Successor(*child, std::move(ends->first)));
  offer.pid = getpid();
  offer.program = origin.program;
  offer.folder = origin.folder;
  absl::StatusOr<Ready> ready = successor->Ask<Ready>(std::move(offer), patience);
  if (!ready.ok()) return ready.status();
  successor->ready_ = *std::move(ready);
  return successor;
}

Successor::~Successor() {
  if (child_ != 0) End(child_);
}

absl::Status Successor::Commit() {
  absl::Status status = channel_.Send(upgrade::Commit{});
  if (!status.ok()) return Explain(status);
  child_ = 0;
  return status;
}

absl::Status Successor::Explain(const absl::Status& status) {
  if (absl::IsCancelled(status)) return status;
  std::string what = "gave up: " + std::string(status.message());
  if (absl::IsDeadlineExceeded(status)) what = "did not answer in time";
  if (absl::IsAborted(status)) what = child_ != 0 ? End(std::exchange(child_, 0)) : "has ended";
  return absl::FailedPreconditionError("the new process " + what);
}

absl::StatusOr<std::unique_ptr<Predecessor>> Predecessor::Find() {
  const char* const value = std::getenv(kVariable);
  if (value == nullptr) return nullptr;
  uint32_t version = 0;
  if (!absl::SimpleAtoi(value, &version) ||
      std::count(kProtocolVersions.begin(), kProtocolVersions.end(), version) == 0 ||
      fcntl(kChannelFd, F_SETFD, FD_CLOEXEC) != 0) {
    return absl::InvalidArgumentError(
        absl::StrFormat("%s is set, but no server that it can follow has started this", kVariable));
  }
  unsetenv(kVariable);
  std::unique_ptr<Predecessor> predecessor(new Predecessor(net::Descriptor(kChannelFd)));
  absl::StatusOr<Offer> offer = predecessor->channel_.Receive<Offer>();
  if (!offer.ok()) return offer.status();
  predecessor->offer_ = *std::move(offer);
  // Once there are threads, each doubling of the table of descriptors takes milliseconds.
  const uint64_t expected = predecessor->offer_.connections + predecessor->offer_.listeners.size();
  for (uint64_t size = 256; size < 4 * (expected + 256); size *= 2) {
    const net::Descriptor last(fcntl(kChannelFd, F_DUPFD_CLOEXEC, size - 1));
  }
  return predecessor;
}

void Predecessor::Fail(const absl::Status& cause) {
  channel_.Send(Failed{std::string(cause.message())}).IgnoreError();
}

Origin FindOrigin(int argc, char** argv, const Predecessor* predecessor) {
  Origin origin;
  origin.arguments.assign(argv, argv + argc);
  if (origin.arguments.empty()) origin.arguments.emplace_back();
  if (predecessor != nullptr) {
    origin.program = predecessor->offer().program;
    origin.folder = predecessor->offer().folder;
    return origin;
  }
  char folder[PATH_MAX];
  origin.folder = getcwd(folder, sizeof folder) != nullptr ? folder : ".";
  // What execve was given. argv[0] may be a bare name, or anything.
  const auto* const path = reinterpret_cast<const char*>(getauxval(AT_EXECFN));  // NOLINT
  origin.program = path != nullptr ? path : origin.arguments[0];
  if (!origin.program.starts_with('/')) origin.program = origin.folder + "/" + origin.program;
  return origin;
}

}  // namespace slabcached::upgrade
