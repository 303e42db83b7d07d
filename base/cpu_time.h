#ifndef SLABCACHED_BASE_CPU_TIME_H_
#define SLABCACHED_BASE_CPU_TIME_H_

#include <chrono>
#include <ctime>

namespace slabcached::base {

inline std::chrono::nanoseconds ReadClock(clockid_t clock) {
  timespec time{};
  clock_gettime(clock, &time);
  return std::chrono::seconds(time.tv_sec) + std::chrono::nanoseconds(time.tv_nsec);
}

// What the calling thread, or all threads, have used so far. Each costs a system call.
inline std::chrono::nanoseconds ThreadCpuTime() { return ReadClock(CLOCK_THREAD_CPUTIME_ID); }
inline std::chrono::nanoseconds ProcessCpuTime() { return ReadClock(CLOCK_PROCESS_CPUTIME_ID); }

}  // namespace slabcached::base

#endif  // SLABCACHED_BASE_CPU_TIME_H_
