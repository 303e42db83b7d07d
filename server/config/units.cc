#include "server/config/units.h"

#include <algorithm>
#include <cmath>
#include <optional>
#include <span>

#include "absl/strings/ascii.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_format.h"

namespace slabcached::config {
namespace {

struct Unit {
  std::string_view names;  // Each between spaces.
  uint64_t factor;
};

constexpr Unit kSizeUnits[] = {
    {" b byte bytes ", 1},
    {" k kb ki kib kilobyte kilobytes ", kKiB},
    {" m mb mi mib megabyte megabytes ", kMiB},
    {" g gb gi gib gigabyte gigabytes ", kGiB},
    {" t tb ti tib terabyte terabytes ", kGiB << 10},
};

constexpr Unit kTimeUnits[] = {
    {" ms msec millisecond milliseconds ", 1},
    {" s sec secs second seconds ", 1000},
    {" m min mins minute minutes ", 60'000},
    {" h hr hrs hour hours ", 3'600'000},
    {" d day days ", 86'400'000},
};

// Doubles hold every whole number up to here.
constexpr double kLargestQuantity = 0x1p53;
// Ten years, which leaves room to add it to any time in nanoseconds.
constexpr double kLongestDuration = 3650.0 * 86'400'000;

std::string_view TakeAnyOf(std::string_view& text, std::string_view characters) {
  const std::string_view taken = text.substr(0, text.find_first_not_of(characters));
  text = Trim(text.substr(taken.size()));
  return taken;
}

// Takes a number and its unit from the front of folded text. A `bare_unit` of 0 demands a unit.
std::optional<double> TakeQuantity(std::string_view& text, std::span<const Unit> units,
                                   uint64_t bare_unit) {
  double number = 0;
  if (!absl::SimpleAtod(std::string(TakeAnyOf(text, "0123456789.")), &number)) return std::nullopt;
  const std::string_view name = TakeAnyOf(text, "abcdefghijklmnopqrstuvwxyz");
  if (name.empty()) {
    return bare_unit != 0 && text.empty() ? std::optional(number * bare_unit) : std::nullopt;
  }
  for (const Unit& unit : units) {
    if (unit.names.find(absl::StrFormat(" %s ", name)) != std::string_view::npos) {
      return number * unit.factor;
    }
  }
  return std::nullopt;
}

absl::Status IsNot(std::string_view text, std::string_view what) {
  return absl::InvalidArgumentError(absl::StrFormat("\"%s\" is not %s", text.substr(0, 100), what));
}

}  // namespace

std::string_view Trim(std::string_view text) {
  for (size_t before = 0; before != text.size();) {
    before = text.size();
    for (const std::string_view space : {" ", "\t", "\r", "\n", "\u00A0", "\u202F"}) {
      while (text.starts_with(space)) text.remove_prefix(space.size());
      while (text.ends_with(space)) text.remove_suffix(space.size());
    }
  }
  return text;
}

std::string Fold(std::string_view text) { return absl::AsciiStrToLower(std::string(Trim(text))); }

absl::StatusOr<bool> ParseBool(std::string_view text) {
  const std::string word = Fold(text);
  if (word == "true" || word == "yes" || word == "on" || word == "1") return true;
  if (word == "false" || word == "no" || word == "off" || word == "0") return false;
  return IsNot(text, "true or false");
}

absl::StatusOr<uint64_t> ParseInteger(std::string_view text, uint64_t min, uint64_t max) {
  uint64_t value = 0;
  if (absl::SimpleAtoi(std::string(Trim(text)), &value) && value >= min && value <= max) {
    return value;
  }
  return IsNot(text, absl::StrFormat("a whole number from %d to %d", min, max));
}

absl::StatusOr<double> ParseNumber(std::string_view text) {
  double value = 0;
  if (absl::SimpleAtod(std::string(Trim(text)), &value) && std::isfinite(value)) return value;
  return IsNot(text, "a number such as 2 or 1.25");
}

absl::StatusOr<uint64_t> ParseSize(std::string_view text, uint64_t bare_unit) {
  const std::string folded = Fold(text);
  std::string_view rest = folded;
  const std::optional<double> bytes = TakeQuantity(rest, kSizeUnits, bare_unit);
  if (!bytes || !rest.empty() || *bytes > kLargestQuantity) {
    return IsNot(text, "a size such as 512k, 64MiB or 1.5 GB");
  }
  return static_cast<uint64_t>(std::ceil(*bytes));
}

absl::StatusOr<std::chrono::milliseconds> ParseDuration(std::string_view text) {
  const std::string folded = Fold(text);
  if (folded == "off" || folded == "never") return std::chrono::milliseconds(0);
  std::string_view rest = folded;
  double total = 0;
  // In "1h30" the 30 is more likely minutes than seconds, so only a lone number may be bare.
  uint64_t bare_unit = 1000;
  do {
    const std::optional<double> part = TakeQuantity(rest, kTimeUnits, bare_unit);
    if (!part) return IsNot(text, "a duration such as 90s, 10m or 1h30m");
    total += *part;
    bare_unit = 0;
  } while (!rest.empty());
  if (total > kLongestDuration) return IsNot(text, "a duration of at most 3650 days");
  // 0 means "off", which a tiny duration must not become.
  return std::chrono::milliseconds(total == 0 ? 0 : std::max(std::llround(total), 1LL));
}

std::string FormatSize(uint64_t bytes) {
  const char* unit = "B";
  for (const char* larger : {"KiB", "MiB", "GiB", "TiB"}) {
    if (bytes == 0 || bytes % kKiB != 0) break;
    bytes /= kKiB;
    unit = larger;
  }
  return absl::StrFormat("%d%s", bytes, unit);
}

}  // namespace slabcached::config
