#include "bench/records.h"

#include "bench/line_reader.h"

namespace slabcached::bench {

absl::StatusOr<std::shared_ptr<const Records>> Records::Read(const std::string& path) {
  auto records = std::make_shared<Records>();
  LineReader reader(path);
  while (const std::optional<std::string_view> line = reader.Next()) {
    records->bytes_ += *line;
    records->starts_.push_back(records->bytes_.size());
  }
  if (!reader.status().ok()) return reader.status();
  if (records->bytes_.empty())
    return absl::InvalidArgumentError(path + ": there is no record in it");
  return records;
}

}  // namespace slabcached::bench
