#include "server/ctl/screen.h"

#include <poll.h>
#include <sys/ioctl.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include <iostream>
#include <vector>

#include "absl/strings/str_split.h"

namespace slabcached::ctl {
namespace {

// The other screen, with no cursor and no wrapping of lines, and back.
constexpr char kEnterScreen[] = "\x1b[?1049h\x1b[?25l\x1b[?7l";
constexpr char kLeaveScreen[] = "\x1b[?7h\x1b[?25h\x1b[?1049l";

}  // namespace

Screen::Screen() {
  sigset_t stop;
  sigemptyset(&stop);
  for (const int signal : {SIGINT, SIGQUIT, SIGTERM}) sigaddset(&stop, signal);
  sigprocmask(SIG_BLOCK, &stop, &mask_before_);
  signals_ = net::Descriptor(signalfd(-1, &stop, SFD_CLOEXEC));

  tcgetattr(STDIN_FILENO, &modes_before_);
  termios modes = modes_before_;
  modes.c_lflag &= ~(ICANON | ECHO);
  // Ctrl-Z would leave the shell on our screen.
  modes.c_cc[VSUSP] = _POSIX_VDISABLE;
  tcsetattr(STDIN_FILENO, TCSANOW, &modes);
  std::cout << kEnterScreen;
}

Screen::~Screen() {
  std::cout << kLeaveScreen << std::flush;
  tcsetattr(STDIN_FILENO, TCSAFLUSH, &modes_before_);
  sigprocmask(SIG_SETMASK, &mask_before_, nullptr);
}

void Screen::Draw(const std::string& text) const {
  winsize size{};
  ioctl(STDOUT_FILENO, TIOCGWINSZ, &size);
  const size_t height = size.ws_row > 1 ? size.ws_row : 24;
  std::vector<std::string> lines = absl::StrSplit(text, '\n');
  if (lines.size() > height) {
    lines[height - 1] = "... and " + std::to_string(lines.size() - height) + " more";
    lines.resize(height);
  }
  std::string frame = "\x1b[H";
  for (const std::string& line : lines) frame += "\x1b[K" + line + "\n";
  frame.pop_back();
  std::cout << frame << "\x1b[J" << std::flush;
}

bool Screen::Wait(std::chrono::milliseconds time) const {
  pollfd watched[] = {{signals_.get(), POLLIN, 0}, {STDIN_FILENO, POLLIN, 0}};
  if (poll(watched, 2, time.count()) <= 0) return true;
  if (watched[0].revents != 0) {
    signalfd_siginfo taken;
    return read(signals_.get(), &taken, sizeof taken) < 0;
  }
  char key = 0;
  return read(STDIN_FILENO, &key, 1) == 1 && key != 'q';
}

}  // namespace slabcached::ctl
