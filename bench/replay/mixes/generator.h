#ifndef SLABCACHED_BENCH_REPLAY_MIXES_GENERATOR_H_
#define SLABCACHED_BENCH_REPLAY_MIXES_GENERATOR_H_

#include <cstdint>
#include <string>

#include "bench/replay/draft.h"

namespace slabcached::bench::replay {

// A workload of one to four streams of everyday traffic, of random kinds, sizes, rates, delays,
// TTLs and phases, in one tenant or several. The same seed gives the same mix.
Draft GenerateMix(uint64_t seed);

// As a workload file.
std::string FormatMix(const Draft& draft);

}  // namespace slabcached::bench::replay

#endif  // SLABCACHED_BENCH_REPLAY_MIXES_GENERATOR_H_
