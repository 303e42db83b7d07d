// Numbers in words, for the log and for slabctl.

#ifndef SLABCACHED_SNAPSHOT_DESCRIBE_H_
#define SLABCACHED_SNAPSHOT_DESCRIBE_H_

#include <chrono>
#include <cstdint>
#include <string>

#include "snapshot/report.h"

namespace slabcached::snapshot {

// "1.5 MiB"
std::string DescribeBytes(uint64_t bytes);
// "0.25 s", "12 min", "3.5 h"
std::string DescribeDuration(std::chrono::milliseconds duration);
// "; left out: 3 expired, 1 for lack of room", or nothing if no item was.
std::string DescribeLeftOut(const ItemCounts& counts);

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_DESCRIBE_H_
