// Who may ask what of the admin address.

#ifndef SLABCACHED_SERVER_ADMIN_ACCESS_H_
#define SLABCACHED_SERVER_ADMIN_ACCESS_H_

#include <cstdint>
#include <optional>
#include <string>

#include "server/admin/http.h"

namespace slabcached::admin {

enum class Audience : uint8_t {
  kAnyone,      // Health checks and the dashboard's own files, which tell nothing of tenants.
  kReaders,     // Need the token, unless the address is loopback.
  kOperators,   // Always need the token.
  kKeyReaders,  // So do these, since keys are users' data.
};

struct AccessPolicy {
  std::string host;         // As configured.
  std::string public_name;  // The host that browsers know a proxy by; empty if there is none.
  bool loopback = false;
  std::string token;  // Empty if there is none.
};

// The refusal, if there is one. Pages of other origins are refused whatever they send.
std::optional<Response> CheckAccess(const AccessPolicy& policy, const Request& request,
                                    Audience audience);

}  // namespace slabcached::admin

#endif  // SLABCACHED_SERVER_ADMIN_ACCESS_H_
