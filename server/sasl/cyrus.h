// Checks passwords with Cyrus SASL, under the application name `memcached`. So it obeys
// memcached.conf in $SASL_CONF_PATH or /etc/sasl2, and knows the users that saslpasswd2 makes.

#ifndef SLABCACHED_SERVER_SASL_CYRUS_H_
#define SLABCACHED_SERVER_SASL_CYRUS_H_

#include "absl/status/statusor.h"
#include "base/log.h"
#include "server/protocol/interface/settings.h"

namespace slabcached::sasl {

// The library has one state for the process, which ends with the last copy of the result: open one
// at a time. `log` must outlive it. A build without the library gives kUnimplemented.
absl::StatusOr<protocol::PasswordCheck> OpenCyrus(base::Log& log);

}  // namespace slabcached::sasl

#endif  // SLABCACHED_SERVER_SASL_CYRUS_H_
