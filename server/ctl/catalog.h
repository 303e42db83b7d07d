// Every command of slabctl, with its help.

#ifndef SLABCACHED_SERVER_CTL_CATALOG_H_
#define SLABCACHED_SERVER_CTL_CATALOG_H_

#include <cstddef>
#include <span>
#include <string>
#include <string_view>

#include "server/ctl/command.h"

namespace slabcached::ctl {

inline constexpr char kDefaultAdmin[] = "127.0.0.1:11280";
// The package's token, for a server at the default address.
inline constexpr char kDefaultTokenFile[] = "/etc/slabcached/admin.token";

struct CommandSpec {
  std::string_view words;
  std::string_view operands;
  std::string_view summary;
  // Null for the offline snapshot commands, which read their own arguments.
  absl::Status (*run)(const Invocation&, const ApiClient&) = nullptr;
  size_t least_operands = 0;
  size_t most_operands = 0;
  // Its own options, with spaces. A name that ends in `=` takes a value.
  std::string_view options{};
  std::string_view details{};

  // Operands after the first are KEY=VALUE, which may also be written --KEY VALUE.
  bool takes_settings() const { return most_operands > 1; }
};

std::span<const CommandSpec> Catalog();

// Of all commands whose words start with `group`.
std::string GeneralHelp(std::string_view group = "");
std::string UsageLine(const CommandSpec& command);
std::string CommandHelp(const CommandSpec& command);

}  // namespace slabcached::ctl

#endif  // SLABCACHED_SERVER_CTL_CATALOG_H_
