// How keys of any bytes are shown to operators, and typed by them.

#ifndef SLABCACHED_SERVER_KEYS_KEY_TEXT_H_
#define SLABCACHED_SERVER_KEYS_KEY_TEXT_H_

#include <string>
#include <string_view>

namespace slabcached::keys {

// Printable ASCII without spaces. Any other byte reads \xNN, as does a backslash before an x.
std::string ToText(std::string_view key);
// Undoes it. What is not \xNN stands for itself.
std::string FromText(std::string_view text);

}  // namespace slabcached::keys

#endif  // SLABCACHED_SERVER_KEYS_KEY_TEXT_H_
