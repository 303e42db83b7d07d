#ifndef SLABCACHED_BASE_THREAD_NAME_H_
#define SLABCACHED_BASE_THREAD_NAME_H_

#include <pthread.h>

namespace slabcached::base {

// Names the calling thread for top, perf and debuggers. At most 15 characters.
inline void SetThreadName(const char* name) { pthread_setname_np(pthread_self(), name); }

}  // namespace slabcached::base

#endif  // SLABCACHED_BASE_THREAD_NAME_H_
