// Lays text out in columns.

#ifndef SLABCACHED_BASE_TABLE_H_
#define SLABCACHED_BASE_TABLE_H_

#include <string>
#include <string_view>
#include <vector>

namespace slabcached::base {

using Row = std::vector<std::string>;

// `alignment` has an `l` or an `r` for each column.
std::string Table(std::string_view alignment, const std::vector<Row>& rows);

}  // namespace slabcached::base

#endif  // SLABCACHED_BASE_TABLE_H_
