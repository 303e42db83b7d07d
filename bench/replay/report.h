// The results of a replay, for people and for programs.

#ifndef SLABCACHED_BENCH_REPLAY_REPORT_H_
#define SLABCACHED_BENCH_REPLAY_REPORT_H_

#include <string>

#include "bench/replay/run.h"

namespace slabcached::bench::replay {

std::string FormatTables(const Results& results);
std::string FormatJson(const Results& results);
// Hit ratio and memory over time.
std::string FormatSvg(const Results& results, const std::string& title);

}  // namespace slabcached::bench::replay

#endif  // SLABCACHED_BENCH_REPLAY_REPORT_H_
