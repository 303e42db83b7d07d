// What each path of the admin address does. Safe from any thread but a worker.

#ifndef SLABCACHED_SERVER_ADMIN_ROUTES_H_
#define SLABCACHED_SERVER_ADMIN_ROUTES_H_

#include "base/log.h"
#include "server/admin/access.h"
#include "server/admin/http.h"
#include "server/control.h"

namespace slabcached::admin {

Audience AudienceOf(const Request& request);

// Answers a request that has passed CheckAccess.
Response Route(const Request& request, server::Control& control, base::Log& log);

}  // namespace slabcached::admin

#endif  // SLABCACHED_SERVER_ADMIN_ROUTES_H_
