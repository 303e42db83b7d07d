// The keys that name a server to warm from. They are the same in a tenant's table, at the top of
// the file, and, without `warm_`, in the admin API.

#ifndef SLABCACHED_SERVER_CONFIG_WARM_KEYS_H_
#define SLABCACHED_SERVER_CONFIG_WARM_KEYS_H_

#include <map>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "server/peer/warming.h"

namespace slabcached::config {

class Reader;

// Nothing without `warm_from`.
std::optional<peer::Origin> ReadWarmKeys(Reader& keys);
// Relative paths are under `folder`.
absl::StatusOr<peer::Origin> ParseOrigin(const std::map<std::string, std::string>& values,
                                         const std::string& folder);

}  // namespace slabcached::config

#endif  // SLABCACHED_SERVER_CONFIG_WARM_KEYS_H_
