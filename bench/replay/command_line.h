#ifndef SLABCACHED_BENCH_REPLAY_COMMAND_LINE_H_
#define SLABCACHED_BENCH_REPLAY_COMMAND_LINE_H_

#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "bench/replay/draft.h"

namespace slabcached::bench::replay {

struct CommandLine {
  Draft draft;
  std::vector<std::string> servers;  // None means in process.
  std::string only;
  std::string plot;
  std::string title;  // Made of the inputs' names.
  bool lru = false;   // A plain LRU instead of the engine.
  bool json = false;
  bool quiet = false;
  bool help = false;
};

std::string_view Usage();

// Also reads the workload files that the arguments name.
absl::StatusOr<CommandLine> ParseCommandLine(const std::vector<std::string>& arguments);

}  // namespace slabcached::bench::replay

#endif  // SLABCACHED_BENCH_REPLAY_COMMAND_LINE_H_
