#include "server/sasl/cyrus.h"

namespace slabcached::sasl {

absl::StatusOr<protocol::PasswordCheck> OpenCyrus(base::Log&) {
  return absl::UnimplementedError("this program was built without Cyrus SASL");
}

}  // namespace slabcached::sasl
