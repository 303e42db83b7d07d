// Small helpers for passing errors up.

#ifndef SLABCACHED_SNAPSHOT_ERRORS_H_
#define SLABCACHED_SNAPSHOT_ERRORS_H_

#include <string>
#include <string_view>

#include "absl/status/status.h"

#define SLAB_RETURN_IF_ERROR(expression)                                    \
  do {                                                                      \
    if (absl::Status failure = (expression); !failure.ok()) return failure; \
  } while (false)

namespace slabcached::snapshot {

inline std::string Message(const absl::Status& status) { return std::string(status.message()); }

// The same error, with "`context`: " before its message.
inline absl::Status Within(std::string_view context, const absl::Status& status) {
  if (status.ok()) return status;
  return {status.code(), std::string(context) + ": " + Message(status)};
}

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_ERRORS_H_
