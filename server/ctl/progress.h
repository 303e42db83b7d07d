// The line on which a command that waits shows how far the server has got.

#ifndef SLABCACHED_SERVER_CTL_PROGRESS_H_
#define SLABCACHED_SERVER_CTL_PROGRESS_H_

#include <unistd.h>

#include <chrono>
#include <iostream>
#include <string>

namespace slabcached::ctl {

inline constexpr std::chrono::milliseconds kPollInterval(100);

// It is on standard error if that is a terminal, and is erased at its end.
class ProgressLine {
 public:
  ProgressLine() = default;
  ProgressLine(const ProgressLine&) = delete;
  ProgressLine& operator=(const ProgressLine&) = delete;
  ~ProgressLine() { Show(""); }

  void Show(const std::string& text) const {
    if (shown_) std::cerr << "\r\x1b[K" << text;
  }

 private:
  const bool shown_ = isatty(STDERR_FILENO);
};

}  // namespace slabcached::ctl

#endif  // SLABCACHED_SERVER_CTL_PROGRESS_H_
