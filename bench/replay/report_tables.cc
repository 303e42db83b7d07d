#include <algorithm>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "base/table.h"
#include "bench/replay/report.h"

namespace slabcached::bench::replay {
namespace {

using base::Row;
using tenants::MoveReason;

constexpr double kSizingFactors[] = {0.5, 1, 2, 4};

// Empty if there are only headings.
std::string Table(const std::vector<Row>& rows) {
  if (rows.size() == 1) return "";
  return "\n" + base::Table("l" + std::string(rows[0].size() - 1, 'r'), rows);
}

std::string Grouped(std::optional<uint64_t> number) {
  if (!number) return "-";
  std::string text = absl::StrCat(*number);
  for (size_t end = text.size(); end > 3; end -= 3) text.insert(end - 3, ",");
  return text;
}

std::string Percent(std::optional<double> ratio) {
  return ratio ? absl::StrFormat("%.2f%%", *ratio * 100) : "-";
}

std::string Mebibytes(std::optional<uint64_t> bytes) {
  return bytes ? absl::StrFormat("%.1f MiB", static_cast<double>(*bytes) / (1 << 20)) : "-";
}

Row TenantRow(const std::string& name, const Tally& tally, const TenantState& state) {
  Row row{name,
          Grouped(tally.requests),
          Grouped(tally.reads),
          Grouped(tally.misses),
          Percent(tally.hit_ratio()),
          state.shares_port ? "shared" : Mebibytes(state.memory),
          Grouped(state.refused_stores)};
  if (state.items) row.insert(row.end(), {Grouped(state.items), Grouped(state.evictions)});
  return row;
}

TenantState SumStates(const std::vector<TenantState>& states) {
  const auto add = [](std::optional<uint64_t>& sum, std::optional<uint64_t> part) {
    if (part) sum = sum.value_or(0) + *part;
  };
  TenantState sum;
  for (const TenantState& state : states) {
    add(sum.memory, state.memory);
    add(sum.items, state.items);
    add(sum.evictions, state.evictions);
    sum.refused_stores += state.refused_stores;
  }
  return sum;
}

std::string TenantTable(const Results& results) {
  std::vector<Row> rows{{"tenant", "requests", "reads", "misses", "hits", "memory", "refused"}};
  if (results.states.front().items) rows[0].insert(rows[0].end(), {"items", "evictions"});
  for (size_t i = 0; i < results.tenant_count(); ++i) {
    rows.push_back(TenantRow(results.name(i), results.counted[i], results.states[i]));
  }
  if (results.tenant_count() > 1) {
    rows.push_back(TenantRow("(all)", Sum(results.counted), SumStates(results.states)));
  }
  return Table(rows);
}

std::string MoveTable(const Results& results) {
  constexpr size_t kReasons = cache::Counts<MoveReason>::kSize;
  std::vector<Row> rows{{"pages in/out"}};
  for (size_t r = 0; r < kReasons; ++r) {
    rows[0].emplace_back(tenants::MoveReasonName(static_cast<MoveReason>(r)));
  }
  for (size_t i = 0; i < results.tenant_count(); ++i) {
    const std::optional<tenants::MoveCounts>& moves = results.states[i].moves;
    if (!moves) continue;
    Row& row = rows.emplace_back(Row{results.name(i)});
    for (size_t r = 0; r < kReasons; ++r) {
      const auto reason = static_cast<MoveReason>(r);
      row.push_back(absl::StrCat(moves->in[reason], "/", moves->out[reason]));
    }
  }
  return Table(rows);
}

std::string SizingTable(const Results& results) {
  std::vector<Row> rows{{"estimated hits"}};
  for (const double factor : kSizingFactors) rows[0].push_back(absl::StrCat(factor, "x memory"));
  for (size_t i = 0; i < results.tenant_count(); ++i) {
    const std::vector<tenants::SizingPoint>& curve = results.states[i].sizing;
    if (curve.empty()) continue;
    Row& row = rows.emplace_back(Row{results.name(i)});
    for (const double factor : kSizingFactors) {
      const auto point = std::find_if(curve.begin(), curve.end(),
                                      [&](const auto& each) { return each.factor == factor; });
      row.push_back(point == curve.end() ? "-" : Percent(point->hit_ratio));
    }
  }
  return Table(rows);
}

}  // namespace

std::string FormatTables(const Results& results) {
  const auto speed = static_cast<double>(results.requests) / results.real_seconds;
  return absl::StrFormat(
      "%s requests in %.1f s (%s a second); %.1f s on the cache's clock, counted from %.1f s.\n"
      "%s%s%s",
      Grouped(results.requests), results.real_seconds, Grouped(static_cast<uint64_t>(speed)),
      results.intervals.back().end_seconds, results.counted_from_seconds, TenantTable(results),
      MoveTable(results), SizingTable(results));
}

}  // namespace slabcached::bench::replay
