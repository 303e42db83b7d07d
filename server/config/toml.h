// Between TOML text and settings. Only this file knows toml++.

#ifndef SLABCACHED_SERVER_CONFIG_TOML_H_
#define SLABCACHED_SERVER_CONFIG_TOML_H_

#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "server/config/setting.h"

namespace slabcached::config {

// Of tables, arrays and dotted keys.
inline constexpr int kMaxNesting = 8;

// Keys ignore letter case, and take `-` for `_`.
std::string NormalizeKey(std::string_view key);

// `file` names the text in messages. Relative paths will be under `folder`.
absl::StatusOr<Document> ParseToml(std::string_view text, const std::string& file,
                                   const std::string& folder);

// One line a key, such that ParseToml gives the same values back.
std::string FormatToml(const Settings& settings);

}  // namespace slabcached::config

#endif  // SLABCACHED_SERVER_CONFIG_TOML_H_
