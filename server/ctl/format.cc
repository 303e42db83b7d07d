#include "server/ctl/format.h"

#include <algorithm>
#include <chrono>
#include <cmath>

#include "absl/strings/str_format.h"
#include "snapshot/describe.h"

namespace slabcached::ctl {

std::string Bytes(const Json& bytes) {
  return bytes.null() ? "-" : snapshot::DescribeBytes(bytes.count());
}

std::string Percent(const Json& ratio) { return ratio.null() ? "-" : Percent(ratio.number()); }

std::string Duration(const Json& seconds) {
  if (seconds.null()) return "-";
  return snapshot::DescribeDuration(
      std::chrono::milliseconds(std::llround(seconds.number() * 1e3)));
}

std::string Percent(double ratio) { return absl::StrFormat("%.1f%%", 100 * ratio); }

std::string Compact(double number) {
  if (number < 999.5) return absl::StrFormat("%.0f", number);
  for (const char unit : {'k', 'M', 'G'}) {
    number /= 1000;
    if (number < 999.95) return absl::StrFormat("%.1f%c", number, unit);
  }
  return absl::StrFormat("%.1fT", number / 1000);
}

std::string Grouped(const Json& count) {
  std::string digits = std::to_string(count.count());
  for (size_t end = digits.size(); end > 3; end -= 3) digits.insert(end - 3, ",");
  return digits;
}

std::string Bar(double share, size_t width) {
  const size_t filled = share > 0 ? std::lround(std::min(share, 1.0) * width) : 0;
  return std::string(filled, '#') + std::string(width - filled, '.');
}

std::string Progress(const std::string& activity, double share, const std::string& detail) {
  return absl::StrFormat("%s [%s] %3.0f%%  %s", activity, Bar(share, 30), 100 * share, detail);
}

std::string Joined(const Json& list) {
  std::string text;
  for (const Json& element : list.list()) text += (text.empty() ? "" : ", ") + element.text();
  return text;
}

std::string PoolUse(const Json& server) {
  return Bytes(server["used_bytes"]) + " of " + Bytes(server["memory_bytes"]) + " in use";
}

}  // namespace slabcached::ctl
