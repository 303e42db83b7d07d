// Reads numbers, sizes and durations as people type them: in either letter case, and with spaces
// around them or before the unit. An error quotes the text and shows a form that works.

#ifndef SLABCACHED_SERVER_CONFIG_UNITS_H_
#define SLABCACHED_SERVER_CONFIG_UNITS_H_

#include <chrono>
#include <cstdint>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"

namespace slabcached::config {

inline constexpr uint64_t kKiB = uint64_t{1} << 10;
inline constexpr uint64_t kMiB = uint64_t{1} << 20;
inline constexpr uint64_t kGiB = uint64_t{1} << 30;

// Without the white space around it, no-break spaces included.
std::string_view Trim(std::string_view text);
// Trimmed, in lower case.
std::string Fold(std::string_view text);

absl::StatusOr<bool> ParseBool(std::string_view text);
absl::StatusOr<uint64_t> ParseInteger(std::string_view text, uint64_t min, uint64_t max);
// Finite.
absl::StatusOr<double> ParseNumber(std::string_view text);
// `1g`, `1 GB` and `1GiB` are all 2^30, as in memcached. A bare number counts `bare_unit` bytes.
absl::StatusOr<uint64_t> ParseSize(std::string_view text, uint64_t bare_unit = 1);
// `90s`, `10 min`, `1h30m`. A bare number is seconds; `off` and `never` are 0.
absl::StatusOr<std::chrono::milliseconds> ParseDuration(std::string_view text);

// Exact, in the largest unit that divides it, so that ParseSize reads it back.
std::string FormatSize(uint64_t bytes);

}  // namespace slabcached::config

#endif  // SLABCACHED_SERVER_CONFIG_UNITS_H_
