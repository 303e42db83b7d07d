#ifndef SLABCACHED_TESTS_FUZZ_SESSION_CHECK_H_
#define SLABCACHED_TESTS_FUZZ_SESSION_CHECK_H_

#include <string_view>

#include "server/protocol/interface/settings.h"

namespace slabcached::protocol {

// Sends `input` to a fresh server's shared listener whole, and to another's in small pieces. Aborts
// if the replies differ, or if anything of a tenant with a password is shown or changed.
void CheckSession(Protocols protocols, std::string_view input);

}  // namespace slabcached::protocol

#endif  // SLABCACHED_TESTS_FUZZ_SESSION_CHECK_H_
