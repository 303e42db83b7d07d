#include <algorithm>
#include <cmath>
#include <iterator>
#include <numeric>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "bench/replay/report.h"

namespace slabcached::bench::replay {
namespace {

// Okabe and Ito's colours, which colour-blind readers can tell apart. Grey is for the rest.
constexpr const char* kColours[] = {"#0072b2", "#e69f00", "#009e73", "#d55e00",
                                    "#56b4e9", "#cc79a7", "#b8a800", "#999999"};
constexpr double kLeft = 60;
constexpr double kRight = 720;
constexpr double kPanelHeight = 220;
constexpr double kHitsTop = 70;
constexpr double kMemoryTop = 350;
constexpr size_t kLongestLabel = 22;

// One tenant, or all those that have no colour of their own.
struct Series {
  std::string label;
  std::vector<size_t> tenants;
};

// Bytes that are not printable ASCII become '?', so that the file is always well formed.
std::string Escape(const std::string& text) {
  std::string escaped;
  for (const char c : text) {
    if (c == '<' || c == '>' || c == '&') {
      absl::StrAppend(&escaped, "&#", static_cast<int>(c), ";");
    } else {
      escaped += c >= ' ' && c <= '~' ? c : '?';
    }
  }
  return escaped;
}

// 1, 2 or 5 times a power of ten, giving at most eight steps.
double GridStep(double most) {
  const double power = std::pow(10, std::floor(std::log10(most / 8)));
  for (const double step : {power, 2 * power, 5 * power}) {
    if (most / step <= 8) return step;
  }
  return 10 * power;
}

std::vector<Series> ChooseSeries(const Results& results) {
  std::vector<size_t> order(results.tenant_count());
  std::iota(order.begin(), order.end(), 0);
  const size_t colours = std::size(kColours);
  if (order.size() > colours) {
    std::stable_sort(order.begin(), order.end(), [&](size_t a, size_t b) {
      return results.counted[a].requests > results.counted[b].requests;
    });
  }
  std::vector<Series> series;
  for (const size_t tenant : order) {
    if (series.size() < colours) {
      series.push_back({results.name(tenant).substr(0, kLongestLabel), {tenant}});
    } else {
      series.back().tenants.push_back(tenant);
      series.back().label = absl::StrCat(series.back().tenants.size(), " others");
    }
  }
  return series;
}

double Mebibytes(const Interval& interval, const Series& series) {
  uint64_t bytes = 0;
  for (const size_t tenant : series.tenants) {
    if (tenant < interval.memory.size()) bytes += interval.memory[tenant].value_or(0);
  }
  return static_cast<double>(bytes) / (1 << 20);
}

class Plot {
 public:
  explicit Plot(const Results& results)
      : results_(results),
        series_(ChooseSeries(results)),
        all_{"all", std::vector<size_t>(results.tenant_count())},
        seconds_(std::max(results.intervals.back().end_seconds, 1e-3)) {
    std::iota(all_.tenants.begin(), all_.tenants.end(), 0);
  }

  std::string Draw(const std::string& title) && {
    svg_ = absl::StrFormat(
        "<svg xmlns='http://www.w3.org/2000/svg' width='900' height='620' viewBox='0 0 900 620' "
        "font-family='sans-serif' font-size='12' fill='#222'>\n<title>%s</title>\n"
        "<rect width='900' height='620' fill='white'/>\n",
        Escape(title));
    Text(kLeft, 28, title, "font-size='16' font-weight='bold'");
    DrawHits();
    DrawMemory();
    Text((kLeft + kRight) / 2, kMemoryTop + kPanelHeight + 38, "seconds", "text-anchor='middle'");
    return svg_ + "</svg>\n";
  }

 private:
  struct Panel {
    double top;
    double most;
    double Y(double value) const { return top + kPanelHeight * (1 - value / most); }
  };

  double X(double seconds) const { return kLeft + (kRight - kLeft) * seconds / seconds_; }

  void Text(double x, double y, const std::string& text, const char* attributes = "") {
    absl::StrAppendFormat(&svg_, "<text x='%.1f' y='%.1f' %s>%s</text>\n", x, y, attributes,
                          Escape(text));
  }

  void DrawAxes(const Panel& panel, const std::string& heading) {
    Text(kLeft, panel.top - 12, heading, "font-weight='bold'");
    const double value_step = GridStep(panel.most);
    for (int i = 0; i * value_step <= panel.most; ++i) {
      const double y = panel.Y(i * value_step);
      absl::StrAppendFormat(&svg_, "<path d='M%g %.1fH%g' stroke='#ddd'/>\n", kLeft, y, kRight);
      Text(kLeft - 8, y + 4, absl::StrCat(i * value_step), "text-anchor='end'");
    }
    const double time_step = GridStep(seconds_);
    for (int i = 0; i * time_step <= seconds_ * 1.001; ++i) {
      Text(X(i * time_step), panel.Y(0) + 18, absl::StrCat(i * time_step), "text-anchor='middle'");
    }
  }

  void DrawHits() {
    const Panel panel{kHitsTop, 100};
    if (const double x = X(results_.counted_from_seconds); x >= kLeft + 1) {
      absl::StrAppendFormat(&svg_, "<path d='M%.1f %gH%gv%gH%.1fz' fill='#f2f2f2'/>\n", x,
                            panel.top, kRight, kPanelHeight, x);
      Text(kRight, panel.top - 12, "shaded: counted", "text-anchor='end' fill='#666'");
    }
    DrawAxes(panel, "Hit ratio, %");
    for (size_t i = 0; i < series_.size(); ++i) DrawHitLine(panel, series_[i], kColours[i], i);
    if (series_.size() > 1) DrawHitLine(panel, all_, "black", series_.size());
  }

  // The line has gaps where there were no reads.
  void DrawHitLine(const Panel& panel, const Series& series, const char* colour, size_t place) {
    std::string path;
    bool drawing = false;
    for (const Interval& interval : results_.intervals) {
      Tally tally;
      for (const size_t tenant : series.tenants) tally += interval.tallies[tenant];
      if (const std::optional<double> ratio = tally.hit_ratio()) {
        absl::StrAppendFormat(&path, "%c%.1f %.1f", drawing ? 'L' : 'M', X(interval.end_seconds),
                              panel.Y(*ratio * 100));
      }
      drawing = tally.reads != 0;
    }
    absl::StrAppendFormat(
        &svg_, "<path d='%s' fill='none' stroke='%s' stroke-width='%g' stroke-linejoin='round'/>\n",
        path, colour, &series == &all_ ? 2.5 : 1.5);
    const double y = panel.top + 20 * static_cast<double>(place);
    absl::StrAppendFormat(&svg_, "<rect x='%g' y='%g' width='12' height='12' fill='%s'/>\n",
                          kRight + 16, y, colour);
    Text(kRight + 34, y + 10, series.label);
  }

  // Each band is drawn down to the axis, the highest first, so that no seams show.
  void DrawMemory() {
    double most = 1;
    for (const Interval& interval : results_.intervals) {
      most = std::max(most, Mebibytes(interval, all_));
    }
    const Panel panel{kMemoryTop, std::ceil(most / GridStep(most)) * GridStep(most)};
    DrawAxes(panel, "Memory, MiB");
    const bool shared = std::any_of(results_.states.begin(), results_.states.end(),
                                    [](const TenantState& state) { return state.shares_port; });
    const std::vector<Series> bands = shared ? std::vector{all_} : series_;
    for (size_t band = bands.size(); band-- > 0;) {
      std::string path =
          absl::StrFormat("M%.1f %g", X(results_.intervals[0].end_seconds), panel.Y(0));
      for (const Interval& interval : results_.intervals) {
        double height = 0;
        for (size_t i = 0; i <= band; ++i) height += Mebibytes(interval, bands[i]);
        absl::StrAppendFormat(&path, "L%.1f %.1f", X(interval.end_seconds), panel.Y(height));
      }
      absl::StrAppendFormat(&svg_, "<path d='%sV%gz' fill='%s'/>\n", path, panel.Y(0),
                            shared ? "#555" : kColours[band]);
    }
  }

  const Results& results_;
  const std::vector<Series> series_;
  Series all_;
  const double seconds_;
  std::string svg_;
};

}  // namespace

std::string FormatSvg(const Results& results, const std::string& title) {
  return Plot(results).Draw(title);
}

}  // namespace slabcached::bench::replay
