// How an upgrade went.

#ifndef SLABCACHED_SERVER_UPGRADE_REPORT_H_
#define SLABCACHED_SERVER_UPGRADE_REPORT_H_

#include <chrono>
#include <cstdint>
#include <string>

namespace slabcached::upgrade {

// For the new program to start.
inline constexpr std::chrono::milliseconds kDefaultTimeout = std::chrono::seconds(30);

struct Report {
  // Of the new process.
  int pid = 0;
  std::string version;
  // Those that passed, and those that were closed.
  uint64_t connections = 0;
  uint64_t closed = 0;
  uint64_t items = 0;
  uint64_t no_room = 0;
  std::chrono::milliseconds duration{};
};

}  // namespace slabcached::upgrade

#endif  // SLABCACHED_SERVER_UPGRADE_REPORT_H_
