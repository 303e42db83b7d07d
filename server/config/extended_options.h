// memcached's -o options, and ours.

#ifndef SLABCACHED_SERVER_CONFIG_EXTENDED_OPTIONS_H_
#define SLABCACHED_SERVER_CONFIG_EXTENDED_OPTIONS_H_

#include <string>
#include <string_view>

#include "absl/status/status.h"
#include "server/config/flags.h"

namespace slabcached::config {

// Reads the argument of one -o. A later option beats an earlier one.
absl::Status ReadExtendedOptions(std::string_view list, CommandLine& line);

// memcached's checks across options, once all are read.
absl::Status CheckExtendedOptions(const CommandLine& line);

std::string ExtendedOptionsUsage();

}  // namespace slabcached::config

#endif  // SLABCACHED_SERVER_CONFIG_EXTENDED_OPTIONS_H_
