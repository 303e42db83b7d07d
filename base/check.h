// Aborts on a broken invariant, in every build. Never use it on what a client or a file can cause.

#ifndef SLABCACHED_BASE_CHECK_H_
#define SLABCACHED_BASE_CHECK_H_

#include <cstdio>
#include <cstdlib>

namespace slabcached::base {

[[noreturn]] inline void CheckFailed(const char* file, int line, const char* condition) {
  std::fprintf(stderr, "%s:%d: broken invariant: %s\n", file, line, condition);
  std::abort();
}

}  // namespace slabcached::base

#define SLAB_CHECK(condition)                           \
  (__builtin_expect(static_cast<bool>(condition), true) \
       ? void()                                         \
       : ::slabcached::base::CheckFailed(__FILE__, __LINE__, #condition))

#endif  // SLABCACHED_BASE_CHECK_H_
