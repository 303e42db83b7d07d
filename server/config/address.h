// Reads addresses: `HOST:PORT`, `[IPV6]:PORT`, `*:PORT`, a port alone (on loopback), a host alone,
// and `unix:PATH`. The port -1 is any that is free. No name is looked up.

#ifndef SLABCACHED_SERVER_CONFIG_ADDRESS_H_
#define SLABCACHED_SERVER_CONFIG_ADDRESS_H_

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "server/config/config.h"

namespace slabcached::config {

inline constexpr std::string_view kLoopback = "127.0.0.1";

// A host alone gets `default_port`, which may be 0. A relative path is under `folder`.
absl::StatusOr<Address> ParseAddress(std::string_view text, uint16_t default_port,
                                     std::string_view folder);

// An address after any of these marks: `tls:`, `btls:`, `mtls:` or `notls:`; `udp:`;
// `proto[NAME]:`; and `tag[NAME]:`, which means nothing here. Without one of the first, TCP takes
// `tls_by_default`.
absl::StatusOr<Listener> ParseListener(std::string_view text, uint16_t default_port,
                                       std::string_view folder, bool tls_by_default);

// The address after its marks, of which `notls:` is left out.
std::string FormatListener(const Listener& listener);

// The entries of a list with commas, trimmed, without the empty ones.
std::vector<std::string> SplitList(std::string_view text, std::string_view separators = ",");

}  // namespace slabcached::config

#endif  // SLABCACHED_SERVER_CONFIG_ADDRESS_H_
