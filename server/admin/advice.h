// Puts a tenant's sizing curve into words, once for slabctl and the dashboard.

#ifndef SLABCACHED_SERVER_ADMIN_ADVICE_H_
#define SLABCACHED_SERVER_ADMIN_ADVICE_H_

#include <string>
#include <string_view>

#include "server/admin/survey.h"

namespace slabcached::admin {

struct Advice {
  std::string_view verdict;  // "grow", "fits", "shrink" or "unknown".
  std::string text;
};

Advice Advise(const TenantSurvey& tenant);

}  // namespace slabcached::admin

#endif  // SLABCACHED_SERVER_ADMIN_ADVICE_H_
