// Tables for a terminal.

#ifndef SLABCACHED_BASE_COLUMNS_H_
#define SLABCACHED_BASE_COLUMNS_H_

#include <algorithm>
#include <cstddef>
#include <string>
#include <vector>

namespace slabcached::base {

// A line for each row, with the first column aligned left and the others right. A byte is taken to
// be one character wide.
inline std::string AlignColumns(const std::vector<std::vector<std::string>>& rows) {
  std::vector<size_t> widths;
  for (const auto& row : rows) {
    widths.resize(std::max(widths.size(), row.size()));
    for (size_t i = 0; i < row.size(); ++i) widths[i] = std::max(widths[i], row[i].size());
  }
  std::string text;
  for (const auto& row : rows) {
    for (size_t i = 0; i < row.size(); ++i) {
      const size_t padding = widths[i] - row[i].size();
      if (i == 0) {
        text.append(row[i]).append(padding, ' ');
      } else {
        text.append(2 + padding, ' ').append(row[i]);
      }
    }
    text += '\n';
  }
  return text;
}

}  // namespace slabcached::base

#endif  // SLABCACHED_BASE_COLUMNS_H_
