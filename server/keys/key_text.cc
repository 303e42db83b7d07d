#include "server/keys/key_text.h"

#include "absl/strings/ascii.h"
#include "absl/strings/escaping.h"

namespace slabcached::keys {

std::string ToText(std::string_view key) {
  std::string text;
  for (; !key.empty(); key.remove_prefix(1)) {
    if (absl::ascii_isgraph(key[0]) && !key.starts_with("\\x")) {
      text += key[0];
    } else {
      text += "\\x" + absl::BytesToHexString({key.data(), 1});
    }
  }
  return text;
}

std::string FromText(std::string_view text) {
  std::string key;
  while (!text.empty()) {
    const bool escaped = text.size() >= 4 && text.starts_with("\\x") &&
                         absl::ascii_isxdigit(text[2]) && absl::ascii_isxdigit(text[3]);
    key += escaped ? absl::HexStringToBytes({text.data() + 2, 2})[0] : text[0];
    text.remove_prefix(escaped ? 4 : 1);
  }
  return key;
}

}  // namespace slabcached::keys
