// The dashboard's files, which the build copies from dashboard/ into the program.

#ifndef SLABCACHED_SERVER_ADMIN_DASHBOARD_H_
#define SLABCACHED_SERVER_ADMIN_DASHBOARD_H_

#include <optional>
#include <string_view>

namespace slabcached::admin {

// `name` is a file's name, without a folder.
std::optional<std::string_view> FindDashboardFile(std::string_view name);

}  // namespace slabcached::admin

#endif  // SLABCACHED_SERVER_ADMIN_DASHBOARD_H_
