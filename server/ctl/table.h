// Lays text out in columns.

#ifndef SLABCACHED_SERVER_CTL_TABLE_H_
#define SLABCACHED_SERVER_CTL_TABLE_H_

#include <string>
#include <string_view>
#include <vector>

namespace slabcached::ctl {

using Row = std::vector<std::string>;

// `alignment` has an `l` or an `r` for each column.
std::string Table(std::string_view alignment, const std::vector<Row>& rows);

}  // namespace slabcached::ctl

#endif  // SLABCACHED_SERVER_CTL_TABLE_H_
