// Takes over the terminal for a live view, and gives it back as it was, also after Ctrl-C or
// SIGTERM. Standard input and output must be a terminal.

#ifndef SLABCACHED_SERVER_CTL_SCREEN_H_
#define SLABCACHED_SERVER_CTL_SCREEN_H_

#include <termios.h>

#include <chrono>
#include <csignal>
#include <string>

#include "server/net/sockets/descriptor.h"

namespace slabcached::ctl {

class Screen {
 public:
  Screen();
  Screen(const Screen&) = delete;
  Screen& operator=(const Screen&) = delete;
  ~Screen();

  // Replaces what is shown with as much of `text` as fits.
  void Draw(const std::string& text) const;
  // False if the user wants to leave.
  bool Wait(std::chrono::milliseconds time) const;

 private:
  termios modes_before_{};
  sigset_t mask_before_{};
  net::Descriptor signals_;
};

}  // namespace slabcached::ctl

#endif  // SLABCACHED_SERVER_CTL_SCREEN_H_
