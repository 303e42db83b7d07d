#ifndef SLABCACHED_BASE_CPU_TIME_H_
#define SLABCACHED_BASE_CPU_TIME_H_

#include <chrono>
#include <ctime>

namespace slabcached::base {

// What the calling thread has used so far. It costs a system call.
inline std::chrono::nanoseconds ThreadCpuTime() {
  timespec time{};
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
  return std::chrono::seconds(time.tv_sec) + std::chrono::nanoseconds(time.tv_nsec);
}

}  // namespace slabcached::base

#endif  // SLABCACHED_BASE_CPU_TIME_H_
