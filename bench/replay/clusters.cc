#include "bench/replay/clusters.h"

#include <map>
#include <utility>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "bench/line_reader.h"

namespace slabcached::bench::replay {
namespace {

using Row = std::map<std::string, std::string>;

struct Column {
  const char* heading;
  const char* key;
  const char* unit = "";
};

constexpr Column kColumns[] = {
    {"key_bytes", "key_size"}, {"value_bytes", "value_size"},
    {"kqps", "share"},         {"one_hit_wonder_percent", "one_hit", "%"},
    {"common_ttls", "ttl"},    {"zipf_alpha", "zipf"},
};

// The statistics give only the mean.
constexpr char kValueSpread[] = "0.5";

std::vector<std::string> SplitCells(std::string_view line) {
  std::vector<std::string> cells(1);
  bool quoted = false;
  for (const char c : line) {
    if (c == '"') {
      quoted = !quoted;
    } else if (c == ',' && !quoted) {
      cells.emplace_back();
    } else {
      cells.back() += c;
    }
  }
  for (std::string& cell : cells) absl::StripAsciiWhitespace(&cell);
  return cells;
}

absl::StatusOr<Settings> RowSettings(Row& row, const std::string& origin) {
  Settings settings{{"value_spread", kValueSpread, origin}};
  for (const Column& column : kColumns) {
    const std::string& cell = row[column.heading];
    if (!cell.empty() && cell != "NA") settings.push_back({column.key, cell + column.unit, origin});
  }
  double writes = 0;
  double deletes = 0;
  for (const auto part : absl::StrSplit(row["operations"], ' ', absl::SkipEmpty())) {
    const std::pair<std::string, std::string> halves = absl::StrSplit(part, ':');
    double share = 0;
    if (!absl::SimpleAtod(halves.second, &share)) {
      return BadSetting({"operations", row["operations"], origin},
                        "expected shares such as \"get:0.9 set:0.1\"");
    }
    if (halves.first == "get" || halves.first == "gets") continue;
    (halves.first == "delete" ? deletes : writes) += share;
  }
  settings.push_back({"writes", absl::StrCat(writes), origin});
  settings.push_back({"deletes", absl::StrCat(deletes), origin});
  return settings;
}

}  // namespace

absl::StatusOr<Settings> ClusterSettings(const std::string& path, const std::string& name) {
  LineReader reader(path);
  const std::vector<std::string> headings = SplitCells(reader.Next().value_or(""));
  while (const auto line = reader.Next()) {
    const std::vector<std::string> cells = SplitCells(*line);
    Row row;
    for (size_t i = 0; i < cells.size() && i < headings.size(); ++i) row[headings[i]] = cells[i];
    if (row["cluster"] == name) return RowSettings(row, reader.Position());
  }
  if (!reader.status().ok()) return reader.status();
  return absl::NotFoundError(absl::StrCat(path, " has no row with ", name, " under `cluster`"));
}

}  // namespace slabcached::bench::replay
