#include "server/config/warm_keys.h"

#include <algorithm>

#include "absl/strings/ascii.h"
#include "server/config/address.h"
#include "server/config/reader.h"

namespace slabcached::config {
namespace {

bool IsOneWord(const std::string& text) {
  return std::all_of(text.begin(), text.end(), absl::ascii_isgraph);
}

bool ReadSource(Reader& keys, peer::Origin& origin) {
  const Setting* const setting = keys.Find("warm_from");
  const auto parse = [&](std::string_view text) {
    text = Trim(text);
    origin.tls = text.starts_with("tls:");
    return ParseAddress(text.substr(origin.tls ? 4 : 0), kDefaultPort, setting->folder);
  };
  Address address;
  if (setting == nullptr || !keys.Parse("warm_from", address, parse)) return false;
  if (address.is_unix() ? origin.tls : address.host.empty() || address.port == 0) {
    return keys.Fail("warm_from", "must be HOST:PORT, tls:HOST:PORT or unix:PATH");
  }
  origin.name = (origin.tls ? "tls:" : "") + address.ToString();
  origin.host = address.host;
  origin.port = address.port;
  origin.path = address.path;
  return true;
}

}  // namespace

std::optional<peer::Origin> ReadWarmKeys(Reader& keys) {
  peer::Origin origin;
  const bool named = ReadSource(keys, origin);
  const bool password = keys.Secret("warm_password", "warm_password_file", origin.password);
  if (keys.Text("warm_login", origin.login)) {
    if (!password) keys.Fail("warm_login", "needs warm_password or warm_password_file");
  } else if (password) {
    keys.Fail(keys.Find("warm_password") != nullptr ? "warm_password" : "warm_password_file",
              "needs warm_login");
  }
  if (keys.Secret("warm_token", "warm_token_file", origin.token) && !IsOneWord(origin.token)) {
    keys.Fail(keys.Find("warm_token") != nullptr ? "warm_token" : "warm_token_file",
              "an admin token is printable ASCII without spaces");
  }
  for (const auto& [key, path] :
       {std::pair{"warm_ca_cert", &origin.ca_cert}, {"warm_cert", &origin.cert}}) {
    if (keys.Path(key, *path) && named && !origin.tls) keys.Fail(key, "needs a source with tls:");
  }
  keys.Size("warm_rate", origin.bytes_per_second, 64 * kKiB, 1024 * kGiB);
  return named ? std::optional(origin) : std::nullopt;
}

absl::StatusOr<peer::Origin> ParseOrigin(const std::map<std::string, std::string>& values,
                                         const std::string& folder) {
  Settings settings;
  for (const auto& [key, value] : values) {
    if (!value.empty()) settings["warm_" + key] = {{value}, key.substr(0, 100), folder};
  }
  Reader keys(settings);
  const std::optional<peer::Origin> origin = ReadWarmKeys(keys);
  if (absl::Status status = keys.Finish(); !status.ok()) return status;
  if (!origin) return absl::InvalidArgumentError(R"(the body needs a "from")");
  return *origin;
}

}  // namespace slabcached::config
