// Numbers for people.

#ifndef SLABCACHED_SERVER_CTL_FORMAT_H_
#define SLABCACHED_SERVER_CTL_FORMAT_H_

#include <cstddef>
#include <string>

#include "server/ctl/json.h"

namespace slabcached::ctl {

// A null reads "-".
std::string Bytes(const Json& bytes);
std::string Percent(const Json& ratio);
std::string Duration(const Json& seconds);

std::string Percent(double ratio);
// "950", "12.3k", "4.5M".
std::string Compact(double number);
// "1,234,567".
std::string Grouped(const Json& count);
// `width` characters, of which the first `share` are filled.
std::string Bar(double share, size_t width);
// "saving [####....]  50%  DETAIL".
std::string Progress(const std::string& activity, double share, const std::string& detail);
// Of a list of strings, with commas.
std::string Joined(const Json& list);
// "12.0 MiB of 64.0 MiB in use", from the API's status.
std::string PoolUse(const Json& server);

}  // namespace slabcached::ctl

#endif  // SLABCACHED_SERVER_CTL_FORMAT_H_
