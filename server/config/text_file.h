// The one place that reads and writes the text files of the configuration.

#ifndef SLABCACHED_SERVER_CONFIG_TEXT_FILE_H_
#define SLABCACHED_SERVER_CONFIG_TEXT_FILE_H_

#include <cstddef>
#include <string>
#include <string_view>

#include "absl/status/status.h"
#include "absl/status/statusor.h"

namespace slabcached::config {

inline constexpr size_t kMaxFileSize = size_t{4} << 20;

// Gives text with "\n" line ends and no byte-order mark. UTF-16 and UTF-32 become UTF-8.
absl::StatusOr<std::string> DecodeText(std::string bytes);

// Reads and decodes a file of at most kMaxFileSize. An error starts with the path.
absl::StatusOr<std::string> ReadTextFile(const std::string& path);

// The single line of a password or token file, without the white space around it.
absl::StatusOr<std::string> ReadSecretFile(const std::string& path);

// Replaces the file atomically and durably, readable by this user alone. Makes its folder if the
// folder's parent exists.
absl::Status WritePrivateFile(const std::string& path, std::string_view text);

// Removes the file durably, if it is there.
absl::Status RemoveFile(const std::string& path);

// `path` if it is absolute, else `path` under `folder`.
std::string ResolvePath(std::string_view folder, std::string_view path);
// Of an absolute path.
std::string FolderOf(const std::string& path);

}  // namespace slabcached::config

#endif  // SLABCACHED_SERVER_CONFIG_TEXT_FILE_H_
