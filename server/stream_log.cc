#include "server/stream_log.h"

#include <fcntl.h>
#include <poll.h>
#include <unistd.h>

#include <cerrno>
#include <cstdint>
#include <ctime>
#include <utility>

#include "absl/strings/str_format.h"
#include "base/mutex.h"
#include "base/thread_name.h"

namespace slabcached::server {
namespace {

constexpr size_t kMaxMessageSize = 8192;

// The length of the first character if it is printable UTF-8, else 0.
size_t PrintableLength(std::string_view text) {
  const auto first = static_cast<uint8_t>(text[0]);
  if (first < 0x80) return first >= ' ' && first != 0x7F ? 1 : 0;
  const size_t length = first >= 0xF0 ? 4 : first >= 0xE0 ? 3 : 2;
  if (first < 0xC2 || first > 0xF4 || text.size() < length) return 0;
  uint32_t code = first & (0x7F >> length);
  for (const char next : text.substr(1, length - 1)) {
    if ((next & 0xC0) != 0x80) return 0;
    code = code << 6 | (next & 0x3F);
  }
  const uint32_t least = length == 2 ? 0xA0 : length == 3 ? 0x800 : 0x10000;
  const bool surrogate = code >= 0xD800 && code <= 0xDFFF;
  // Line separators, and the marks that reverse the direction of text.
  const bool layout = (code >= 0x2028 && code <= 0x202E) || (code >= 0x2066 && code <= 0x2069);
  return code >= least && code <= 0x10FFFF && !surrogate && !layout ? length : 0;
}

std::string Timestamp(std::chrono::nanoseconds wall) {
  const int64_t milliseconds = std::chrono::duration_cast<std::chrono::milliseconds>(wall).count();
  const time_t seconds = milliseconds / 1000;
  tm parts{};
  gmtime_r(&seconds, &parts);
  char text[32];
  strftime(text, sizeof text, "%FT%T", &parts);
  return absl::StrFormat("%s.%03dZ", text, milliseconds % 1000);
}

// On an error there is nowhere to report it, so the text is given up.
void WriteAll(int descriptor, std::string_view text) {
  while (!text.empty()) {
    const ssize_t written = write(descriptor, text.data(), text.size());
    if (written >= 0) {
      text.remove_prefix(written);
    } else if (errno == EAGAIN) {
      pollfd writable{.fd = descriptor, .events = POLLOUT, .revents = 0};
      poll(&writable, 1, -1);
    } else if (errno != EINTR) {
      return;
    }
  }
}

}  // namespace

std::string EscapeControls(std::string_view text) {
  std::string escaped;
  while (!text.empty()) {
    if (const size_t length = PrintableLength(text); length != 0) {
      escaped += text.substr(0, length);
      text.remove_prefix(length);
    } else {
      absl::StrAppendFormat(&escaped, "\\x%02x", static_cast<uint8_t>(text[0]));
      text.remove_prefix(1);
    }
  }
  return escaped;
}

struct StreamLog::Queue {
  explicit Queue(int target) : descriptor(fcntl(target, F_DUPFD_CLOEXEC, 3)) {}
  ~Queue() { close(descriptor); }

  // What to write next; empty once the log has ended.
  std::string Take() {
    const base::MutexLock lock(mutex);
    writing = false;
    changed.NotifyAll();
    while (lines.empty() && !ended) changed.Wait(mutex);
    if (dropped != 0) {
      absl::StrAppendFormat(&lines, "warning: %d lines were dropped while the log was stalled\n",
                            std::exchange(dropped, 0));
    }
    writing = true;
    return std::exchange(lines, {});
  }

  const int descriptor;
  base::Mutex mutex;
  base::CondVar changed;
  std::string lines ABSL_GUARDED_BY(mutex);
  uint64_t dropped ABSL_GUARDED_BY(mutex) = 0;
  bool writing ABSL_GUARDED_BY(mutex) = false;
  bool ended ABSL_GUARDED_BY(mutex) = false;
};

StreamLog::StreamLog(int descriptor, const base::Clock& clock)
    : clock_(clock), queue_(std::make_shared<Queue>(descriptor)), writer_([queue = queue_] {
        base::SetThreadName("log");
        for (std::string text; !(text = queue->Take()).empty();) WriteAll(queue->descriptor, text);
      }) {}

StreamLog::~StreamLog() {
  const bool drained = Flush(std::chrono::seconds(2));
  {
    const base::MutexLock lock(queue_->mutex);
    queue_->ended = true;
    queue_->changed.NotifyAll();
  }
  drained ? writer_.join() : writer_.detach();
}

bool StreamLog::Enabled(Level level) const {
  return static_cast<int>(level) <=
         static_cast<int>(Level::kInfo) + verbosity_.load(std::memory_order_relaxed);
}

void StreamLog::Write(Level level, std::string_view message) {
  if (!Enabled(level)) return;
  std::string line = EscapeControls(message.substr(0, kMaxMessageSize));
  line += message.size() > kMaxMessageSize ? "...\n" : "\n";
  // What -vv adds is bare, as in memcached, since scripts read the table of classes.
  if (level != Level::kDebug) {
    const char* label = level == Level::kError     ? "error: "
                        : level == Level::kWarning ? "warning: "
                                                   : "";
    line = absl::StrFormat("%s %s%s", Timestamp(clock_.Wall()), label, line);
  }
  // Chatter leaves room for what matters more.
  const size_t bound = level > Level::kInfo ? kMaxQueuedBytes / 2 : kMaxQueuedBytes;
  const base::MutexLock lock(queue_->mutex);
  if (queue_->lines.size() + line.size() > bound) {
    ++queue_->dropped;
    return;
  }
  queue_->lines += line;
  queue_->changed.NotifyAll();
}

bool StreamLog::Flush(std::chrono::milliseconds timeout) {
  const auto deadline = std::chrono::steady_clock::now() + timeout;
  const base::MutexLock lock(queue_->mutex);
  while (queue_->writing || !queue_->lines.empty()) {
    const std::chrono::nanoseconds left = deadline - std::chrono::steady_clock::now();
    if (left.count() <= 0) return false;
    queue_->changed.WaitFor(queue_->mutex, left);
  }
  return true;
}

void StreamLog::Redirect(int descriptor) {
  Flush(std::chrono::seconds(2));
  dup3(descriptor, queue_->descriptor, O_CLOEXEC);
}

}  // namespace slabcached::server
